"""What a set of flow paths says about a whole spell: floods, the peak and the volume."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from qdesn.errors import QdesnError
from qdesn.rivers.settings import ReturnPeriod, Threshold
from qdesn.thresholds import Limit

_DAY = 86_400  # seconds
SPELL = ("chance_on", "chance_by", "chance_dry", "peak", "volume")
_FEWEST_YEARS = 5


def limits_of(thresholds: Mapping[str, Threshold], flows: np.ndarray) -> list[Limit]:
    """Each threshold in m³/s. Return periods are those of the daily `flows` that a fit sees."""
    return [
        Limit(name, return_level(flows, each.return_period, name))
        if isinstance(each, ReturnPeriod)
        else Limit.of(name, each)
        for name, each in thresholds.items()
    ]


def return_level(flows: np.ndarray, years: float, name: str) -> float:
    """The flow passed once in so many years: a Gumbel fitted to annual maxima by L-moments.

    Years count back from the last day. One with under 80% of the usual days is left out.
    """
    by_year = flows[len(flows) % 365 :].reshape(-1, 365)
    days = np.isfinite(by_year).sum(axis=1)
    usable = (days > 0) & (days >= 0.8 * np.median(days[days > 0]) if days.any() else False)
    if (count := usable.sum()) < _FEWEST_YEARS:
        raise QdesnError(
            f"thresholds: {name!r} is a return period, which needs {_FEWEST_YEARS} years of flows "
            f"before the first fit; there are {count}. Give it in m³/s."
        )
    maxima = np.sort(np.nanmax(by_year[usable], axis=1))
    scale = np.mean(np.linspace(-1, 1, count) * maxima) / np.log(2)
    return float(max(maxima.mean() - scale * (np.euler_gamma + np.log(-np.log1p(-1 / years))), 0))


def summarise(
    paths: Sequence[np.ndarray],
    horizon: int,
    levels: Sequence[float],
    limits: Sequence[Limit],
) -> xr.Dataset:
    """The `SPELL` variables, from each origin's paths (draw, lead) in m³/s. They may end early."""
    chance_by = np.full((len(paths), len(limits), horizon), np.nan)
    chance_on = chance_by.copy()
    dry, (peak, volume) = (
        np.full((len(paths), horizon), np.nan),
        np.full((2, len(paths), horizon, len(levels)), np.nan),
    )
    for index, own in enumerate(paths):
        leads = int(np.isfinite(own).all(axis=0).cumprod().sum()) if len(own) else 0
        if leads:
            own, highest = own[:, :leads], np.maximum.accumulate(own[:, :leads], axis=1)
            for number, limit in enumerate(limits):
                passed = limit.is_passed_by(own)
                chance_on[index, number, :leads] = passed.mean(axis=0)
                chance_by[index, number, :leads] = np.maximum.accumulate(passed, 1).mean(axis=0)
            dry[index, :leads] = (own == 0).mean(axis=0)
            peak[index, :leads] = np.quantile(highest, levels, axis=0).T
            volume[index, :leads] = np.quantile(_DAY * own.cumsum(axis=1), levels, axis=0).T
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


def agreeing_with(spells: xr.Dataset, quantiles: np.ndarray) -> xr.Dataset:
    """What `summarise` gave, freed of the rounding that a finite number of paths brings.

    A peak is at least each day's quantile (origin, lead, level), and the first day's spell is that
    day.
    """
    peak = np.maximum(spells["peak"].values, quantiles)
    volume = spells["volume"].values.copy()
    peak[:, 0] = quantiles[:, 0]
    volume[:, 0] = _DAY * quantiles[:, 0]
    return spells.assign(
        peak=spells["peak"].copy(data=np.maximum.accumulate(peak, axis=1)),
        volume=spells["volume"].copy(data=np.maximum.accumulate(volume, axis=1)),
    )
