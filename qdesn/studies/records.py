"""What a study's fits hand to its summary: draws of each criterion, and their seeds."""

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr


class Criterion(NamedTuple):
    """One criterion of one fit."""

    case: str
    replicate: int
    model: str
    method: str
    level: float  # NaN for a criterion of the whole grid
    metric: str
    specification: str  # what was chosen on validation data, if anything
    values: np.ndarray  # (chain, draw); one number for a criterion of the point path


LABELS = Criterion._fields[:-1]


class Trial(NamedTuple):
    """One simulated series, on which every model is compared."""

    case: str
    replicate: int
    seed: int

    def seed_for(self, *purpose: object) -> int:
        """A seed that depends on the trial and the `purpose` alone, not on what else is run."""
        name = " ".join(map(str, (self.case, self.replicate, *purpose)))
        sequence = np.random.SeedSequence([zlib.crc32(name.encode()), self.seed])
        return int(sequence.generate_state(1)[0])

    def records(
        self,
        model: str,
        method: str,
        criteria: dict[str, np.ndarray],
        level: float = math.nan,
        specification: str = "",
    ) -> list[Criterion]:
        """A record for each of the `criteria`."""
        fit = (self.case, self.replicate, model, method, level)
        return [
            Criterion(*fit, metric, specification, np.array(values, dtype=float, ndmin=2))
            for metric, values in criteria.items()
        ]


def packed(records: Sequence[Criterion]) -> xr.Dataset:
    """Criteria as a contiguous ragged array."""
    labels = {name: ("record", [getattr(each, name) for each in records]) for name in LABELS}
    chains, draws = zip(*(each.values.shape for each in records), strict=True)
    values = np.concatenate([each.values.ravel() for each in records])
    return xr.Dataset(
        {
            **labels,
            "chains": ("record", list(chains)),
            "draws": ("record", list(draws)),
            "value": ("sample", values, {"units": "1"}),
        }
    )


def unpacked(dataset: xr.Dataset) -> list[Criterion]:
    """The inverse of `packed`."""
    chains = dataset["chains"].values
    pieces = np.split(dataset["value"].values, np.cumsum(chains * dataset["draws"].values)[:-1])
    values = [piece.reshape(count, -1) for piece, count in zip(pieces, chains, strict=True)]
    labels = [dataset[name].values.tolist() for name in LABELS]
    return [Criterion(*fields) for fields in zip(*labels, values, strict=True)]
