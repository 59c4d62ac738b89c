"""The diagnostics of a river's default model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.forecasting.settings import Features
from qdesn.report.blocks import Block, Details, Table, Text


def fit_blocks(features: xr.Dataset, fits: Sequence[xr.Dataset]) -> list[Block]:
    """Convergence of the readouts, the reservoir's diagnostics, and the selection if one ran."""
    levels, cutoff = pd.concat(map(_convergence, fits)), features.attrs["cutoff"]
    layers = pd.DataFrame(
        {"reservoir": reservoir, "layer": layer} | found
        for reservoir, each in enumerate(features.attrs["diagnostics"], start=1)
        for layer, found in enumerate(each, start=1)
    ).rename(columns=lambda name: name.replace("_", " "))
    blocks: list[Block] = [
        Text(text=f"The fit saw {features.attrs['rows']:,} days, up to {cutoff}."),
        Table.of(
            levels, "Readouts at each level: one for each lead and reservoir.", {"level": "g"}
        ),
        Table.of(
            layers,
            "The reservoir's layers. Saturated and near-constant are shares; forgetting is the "
            "number of days until the initial state no longer matters.",
            {
                "saturated": ".1%",
                "near constant": ".1%",
                "forgetting steps": ".0f",
                "condition number": ".2g",
            },
        ),
    ]
    if candidates := features.attrs["selection"]:
        caption = (
            f"Candidates, scored from {candidates[0]['first_origin']} to {cutoff}, "
            "before every origin of this fit. The first was chosen."
        )
        blocks.append(
            Table.of(pd.DataFrame(map(_candidate, candidates)), caption, {"check loss": ".4g"})
        )
    failed = int((levels["readouts"] - levels["converged"]).sum())
    warning = Text(text=f"{failed} readouts did not converge; see the diagnostics.", warning=True)
    return [
        *([warning] if failed else []),
        Details(summary="Fit diagnostics of qdesn", blocks=blocks),
    ]


def _convergence(fit: xr.Dataset) -> pd.DataFrame:
    converged, iterations = (
        np.concatenate([values for key, values in fit.items() if str(key).endswith(name)])
        for name in ("converged", "iterations")
    )
    return pd.DataFrame(
        {
            "level": fit["readouts.0.levels"].to_numpy(),
            "readouts": converged[..., 0].size,
            "converged": converged.sum(axis=(0, 1)),
            "mean iterations": iterations.mean(axis=(0, 1)),
            "most iterations": iterations.max(axis=(0, 1)),
        }
    )


def _candidate(result: dict[str, Any]) -> dict[str, object]:
    settings = Features(**result["settings"])
    chosen = settings.reservoir.model_dump(exclude_defaults=True) or {
        "units": settings.reservoir.units
    }
    words = (
        f"{key} {'/'.join(map(str, value)) if isinstance(value, tuple) else value}"
        for key, value in chosen.items()
    )
    return {
        "reservoir": ", ".join(words),
        "seed": settings.seed,
        "check loss": result["check_loss"],
    }
