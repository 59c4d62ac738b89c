"""What a set of flow paths says about a whole spell: floods, the peak and the volume."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from qdesn.steps import DAILY, Step
from qdesn.thresholds import Limit

SPELL = ("chance_on", "chance_by", "chance_dry", "peak", "volume")
ONLY_OF_FLOWS = ("chance_dry", "volume")  # they mean nothing for paths of a water level


def summarise(
    paths: Sequence[np.ndarray],
    horizon: int,
    levels: Sequence[float],
    limits: Sequence[Limit],
    step: Step = DAILY,
) -> xr.Dataset:
    """The `SPELL` variables, from each origin's paths (draw, lead) in m³/s. They may end early."""
    chance_by = np.full((len(paths), len(limits), horizon), np.nan)
    chance_on = chance_by.copy()
    seconds = step.length.total_seconds()
    dry = np.full((len(paths), horizon), np.nan)
    peak = np.full((len(paths), horizon, len(levels)), np.nan)
    volume = peak.copy()
    for index, own in enumerate(paths):
        leads = _whole_leads(own)
        if not leads:
            continue
        flows = own[:, :leads]
        for number, limit in enumerate(limits):
            passed = limit.is_passed_by(flows)
            chance_on[index, number, :leads] = passed.mean(axis=0)
            chance_by[index, number, :leads] = np.maximum.accumulate(passed, axis=1).mean(axis=0)
        highest = np.maximum.accumulate(flows, axis=1)
        dry[index, :leads] = (flows == 0).mean(axis=0)
        peak[index, :leads] = np.quantile(highest, levels, axis=0).T
        volume[index, :leads] = np.quantile(seconds * flows.cumsum(axis=1), levels, axis=0).T
    return xr.Dataset(
        {
            "chance_on": (("origin", "threshold", "lead"), chance_on, {"units": "1"}),
            "chance_by": (("origin", "threshold", "lead"), chance_by, {"units": "1"}),
            "chance_dry": (("origin", "lead"), dry, {"units": "1"}),
            "peak": (("origin", "lead", "quantile"), peak, {"units": "m3 s-1"}),
            "volume": (("origin", "lead", "quantile"), volume, {"units": "m3"}),
        },
        {"threshold": np.array([limit.name for limit in limits], str)},
    )


def _whole_leads(paths: np.ndarray) -> int:
    """The number of leads before the first that one of the `paths` (draw, lead) lacks."""
    if not len(paths):
        return 0
    return int(np.isfinite(paths).all(axis=0).cumprod().sum())


def agreeing_with(spells: xr.Dataset, quantiles: np.ndarray, step: Step) -> xr.Dataset:
    """What `summarise` gave, freed of the rounding that a finite number of paths brings.

    A peak is at least each step's quantile (origin, lead, level), and the first step's spell is
    that step.
    """
    peak = np.maximum(spells["peak"].values, quantiles)
    volume = spells["volume"].values.copy()
    peak[:, 0] = quantiles[:, 0]
    volume[:, 0] = step.length.total_seconds() * quantiles[:, 0]
    return spells.assign(
        peak=spells["peak"].copy(data=np.maximum.accumulate(peak, axis=1)),
        volume=spells["volume"].copy(data=np.maximum.accumulate(volume, axis=1)),
    )
