"""Forecasts to beat. Each takes a record and gives (origin, lead, level) on its scale."""

from collections.abc import Sequence

import numpy as np

from qdesn.features.gaps import latest_observed
from qdesn.forecasting.calendar.seasons import lagged_periods
from qdesn.forecasting.data.record import Record
from qdesn.forecasting.settings import Baseline
from qdesn.inference.settings import Likelihood

_SEASON_WINDOW = 1 / 24  # of a cycle on either side: about 15 days of the year
_SEASON_BINS = 366
_FEWEST_NEIGHBOURS = 20


def baseline(
    name: Baseline,
    record: Record,
    fit_rows: int,
    origins: np.ndarray,
    horizon: int,
    levels: Sequence[float],
    seed: int = 0,
) -> np.ndarray:
    """The named baseline, fitted on the first `fit_rows` rows."""
    if name == "persistence":
        return persistence(record.target, fit_rows, origins, horizon, levels)
    if name == "climatology":
        return climatology(record, fit_rows, origins, horizon, levels)
    from qdesn.forecasting.evaluation.dynamic import dynamic_quantiles

    likelihood: Likelihood = "al" if name == "dqlm" else "exal"
    return dynamic_quantiles(
        record.target, fit_rows, origins, horizon, levels, record.periods, likelihood, seed
    )


def persistence(
    target: np.ndarray, fit_rows: int, origins: np.ndarray, horizon: int, levels: Sequence[float]
) -> np.ndarray:
    """The latest value, plus the quantiles of past changes over as many steps."""
    latest = latest_observed(target)[origins]
    steps = (origins - latest)[:, None] + np.arange(1, horizon + 1)
    past = target[:fit_rows]
    distinct, which = np.unique(steps, return_inverse=True)
    changes = np.array([_quantiles(past[step:] - past[:-step], levels) for step in distinct])
    # Further than the past reaches, they spread as a random walk's do.
    walk = np.nan_to_num(_quantiles(np.diff(past), levels)) * np.sqrt(distinct)[:, None]
    changes = np.where(np.isnan(changes), walk, changes)
    return target[latest, None, None] + changes[which.reshape(steps.shape)]


def climatology(
    record: Record, fit_rows: int, origins: np.ndarray, horizon: int, levels: Sequence[float]
) -> np.ndarray:
    """Quantiles of the past values near the same point of the longest season; or of them all."""
    past = record.target[:fit_rows]
    targets = origins[:, None] + np.arange(1, horizon + 1)
    if not record.periods:
        return np.tile(_quantiles(past, levels), (*targets.shape, 1))
    longest = int(np.argmax(record.periods))
    shortest = int(np.argmin(record.periods))
    # A short season must match to the step; a long one, within a window.
    steps = (lagged_periods((record.periods[shortest],)) or [1])[0]
    slot = np.round(record.phases[:, shortest] * steps) % steps
    exact = lagged_periods((record.periods[longest],))
    bins, window = (exact[0], 0) if exact else (_SEASON_BINS, _SEASON_WINDOW)
    phase = np.round(record.phases[:, longest] * bins) / bins
    wanted = np.column_stack([phase[targets].ravel(), slot[targets].ravel()])
    distinct, which = np.unique(wanted, axis=0, return_inverse=True)
    observed = np.flatnonzero(np.isfinite(past))
    table = []
    for target_phase, target_slot in distinct:
        rows = observed[slot[observed] == target_slot]
        rows = rows if len(rows) >= _FEWEST_NEIGHBOURS // 2 else observed
        distance = np.abs((phase[rows] - target_phase + 0.5) % 1 - 0.5)
        enough = min(_FEWEST_NEIGHBOURS, len(rows)) - 1
        reach = max(window, np.partition(distance, enough)[enough])
        table.append(_quantiles(past[rows[distance <= reach + 1e-9]], levels))
    return np.array(table)[which.reshape(targets.shape)]


def _quantiles(values: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    observed = values[np.isfinite(values)]
    return np.quantile(observed, levels) if observed.size else np.full(len(levels), np.nan)
