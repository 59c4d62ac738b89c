"""A river's ensemble forecasts and reforecasts, as one array."""

import hashlib
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from qdesn import limits
from qdesn.rivers.observations import FLOW
from qdesn.sources.river import read_ensemble
from qdesn.sources.settings import EnsembleSource

Files = dict[date, tuple[Path, EnsembleSource]]


def gather(files: Files, earlier: xr.Dataset | None) -> xr.Dataset:
    """`members` (origin, lead, member), padded with NaN, and a `digest` of each origin's file.

    Only the files that `earlier`, a result of this function, lacks are parsed.
    """
    parsed = {}
    if earlier is not None and "members" in earlier:
        parsed = dict(zip(earlier["digest"].to_numpy(), earlier["members"].to_numpy(), strict=True))
    origins = sorted(files)
    digests, ensembles = [], []
    for origin in origins:
        path, source = files[origin]
        options = source.model_dump_json(exclude={"directory", "glofas", "reforecasts"})
        content = f"{origin} {options}".encode() + path.read_bytes()
        digests.append(hashlib.sha256(content).hexdigest()[:16])
        known = parsed.get(digests[-1])
        ensembles.append(
            read_ensemble(path, source).to_numpy() if known is None else trimmed(known)
        )
        limits.check_size(f"{path}: members", ensembles[-1].shape[1], limits.MEMBERS, "Keep fewer.")
    leads, size = np.max([(0, 0), *(ensemble.shape for ensemble in ensembles)], axis=0)
    limits.check_size("ensemble values", len(origins) * leads * size, limits.CELLS, "Keep fewer.")
    members = np.full((len(origins), leads, size), np.nan)
    for slot, ensemble in zip(members, ensembles, strict=True):
        slot[: ensemble.shape[0], : ensemble.shape[1]] = ensemble
    return xr.Dataset(
        {
            "members": (("origin", "lead", "member"), members, FLOW | {"delay": 0}),
            "digest": ("origin", np.array(digests, dtype=str)),
        },
        coords={"origin": pd.DatetimeIndex(origins).as_unit("ns"), "lead": np.arange(1, leads + 1)},
    )


def trimmed(members: np.ndarray) -> np.ndarray:
    """One origin's (lead, member), without its padding."""
    present = np.isfinite(members)
    return members[present.any(axis=1)][:, present.any(axis=0)]
