"""The default river model's quantiles and sample paths, from its components."""

from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np
import xarray as xr
from scipy.special import ndtri

from qdesn.errors import warn
from qdesn.features.gaps import resized
from qdesn.rivers.combination import Blend, Cases, Combination, is_raw_alone
from qdesn.rivers.observations import Observations
from qdesn.scoring.paths import sample_paths

MOST_PAST = 600  # forecasts that the combination learns from
_FEWEST_PAST = 10
_GAUGE_WEIGHT = 0.15  # beside raw members, which may be far off, until their skill is known


def combined_forecasts(
    view: xr.Dataset, parts: xr.Dataset, unit: float, days: Sequence[date], calibrate: bool
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each origin: quantiles (lead, level) and paths (draw, lead) in m³/s, and the components'
    weights (component, lead). `parts` has the components from those origins and from past ones."""
    known, names = Observations.of(view).in_units_of(unit), parts["component"].values.tolist()
    rows, levels = known.rows(parts.indexes["day"]), parts["level"].values
    cases, leads = (
        Cases(parts["quantiles"].values, parts["cues"].values),
        np.arange(1, parts.sizes["lead"] + 1),
    )
    raw_alone = any(is_raw_alone(name, names) for name in names)
    gauge_weight = (
        1 if "weather_forecasts" in view or len(names) == 1 else _GAUGE_WEIGHT * raw_alone
    )
    combination = Combination(names, levels, len(leads)).trust_gauge(gauge_weight)
    archived = (
        np.flatnonzero(np.isin(parts["day"], _issued(view))) if calibrate else np.empty(0, int)
    )
    fits, missing = {0: combination.prior}, []
    for day, index in zip(days, np.searchsorted(rows, known.rows(days)), strict=True):
        count = _learnt_from(np.searchsorted(archived, index))
        if count not in fits:
            past = archived[:count][-MOST_PAST:]
            gauge = resized(known.gauge[: rows[past[-1]] + 1], rows[past[-1]] + 1 + len(leads))
            fits[count] = combination.fit(
                cases.at(past), gauge[rows[past, None] + leads], rows[past]
            )
        blend = combination.apply(fits[count], cases.at([index]))
        quantiles = blend.quantiles[0]
        template = _template(
            blend, parts["members"].values[index], parts["template"].values, levels
        )
        missing += [day] * bool(np.isnan(quantiles[0, 0]))
        flows = (
            unit * np.expm1(each.clip(0, 50))
            for each in (quantiles, sample_paths(quantiles, levels, template))
        )
        yield next(flows), next(flows), blend.weights[0]
    if missing:
        warn(
            f"no forecast from {len(missing)} origins, first {missing[0]}: the gauge stopped "
            "too long before."
        )


def _issued(view: xr.Dataset) -> np.ndarray:
    dims = [dim for dim in view.dims if str(dim).startswith(("origin", "issued"))]
    return np.concatenate([np.empty(0, "M8[ns]"), *(view[dim].values for dim in dims)])


def _learnt_from(past: int) -> int:
    """The combination is fitted again when the archive has grown by ten, and later by thirty."""
    step = _FEWEST_PAST if past < 120 else 30
    return int(past // step * step)


def _template(
    blend: Blend, members: np.ndarray, errors: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """(draw, lead): members' paths, drawn by their components' weights, plus past errors.

    The errors supply the share of the spread that the members do not explain.
    """
    draws, weights = len(errors), blend.weights[0]
    apart = np.nan_to_num(members - members.mean(axis=-1, keepdims=True))
    shares = np.cumsum(weights.mean(axis=1)) / max(weights.mean(axis=1).sum(), 1e-9)
    component = np.searchsorted(shares, (np.arange(draws) + 0.5) / draws).clip(max=len(shares) - 1)
    paths = apart[component, :, np.arange(draws) % members.shape[-1]]
    spread = np.nan_to_num(np.ptp(blend.quantiles[0], axis=-1)) / np.ptp(ndtri(levels))
    rest = np.sqrt(np.maximum(spread**2 - paths.var(axis=0), (0.3 * spread) ** 2))
    return paths + rest * errors[np.random.default_rng(0).permutation(draws)]
