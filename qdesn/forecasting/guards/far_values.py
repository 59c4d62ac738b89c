"""Forecasts from covariate values that lie far outside the fitted range.

The engine takes such a value at its limit. Its true effect is unknown, so that forecast is mixed
with one in which the value is missing, and the user is warned.
"""

from collections.abc import Sequence

import numpy as np

from qdesn.forecasting.data.history import History
from qdesn.forecasting.engine.model import Engine, Prediction
from qdesn.forecasting.engine.readout import LEVELS
from qdesn.forecasting.engine.request import Request
from qdesn.forecasting.engine.tracking import Tracking
from qdesn.scoring.distribution import Distribution
from qdesn.scoring.rearrange import Ordering
from qdesn.wording import moment

_FAR_MEMORY = 7  # steps for which a far value bears on the forecasts after it
# The chance given to a far value having no effect. With a third, an 80% band holds the usual level.
_NO_EFFECT = 1 / 3


def far_rows(engine: Engine, request: Request, steps: int) -> np.ndarray:
    """The row (origin, covariate) of the latest far value that bears on each forecast, or 0."""
    record, member, origins, _ = request
    limits = engine.feature_map.limits
    if not record.past.size:
        return np.zeros((len(origins), 0), int)

    def latest(is_far: np.ndarray, until: np.ndarray) -> np.ndarray:
        rows = np.maximum.accumulate(is_far * np.arange(len(is_far))[:, None])[until]
        return rows * (rows > origins[:, None] - _FAR_MEMORY)

    past = latest(limits.is_far(record.past, member)[:, : record.only_past], origins)
    ahead = latest(limits.is_far(record.future, member), origins + steps)
    return np.hstack([past, ahead])


def allowing_no_effect(
    engine: Engine,
    requests: Sequence[Request],
    predictions: Sequence[Prediction],
    far: Sequence[np.ndarray],
    trackings: Sequence[Tracking | None],
    ordering: Ordering,
) -> list[Prediction]:
    """Each forecast, which takes `far` values at their limit, mixed with one without them."""
    limits = engine.feature_map.limits
    affected = {
        place: np.flatnonzero(own.any(axis=1)) for place, own in enumerate(far) if own.any()
    }
    mixed = [*predictions]
    if not affected:
        return mixed
    without = []
    for place, origins in affected.items():
        request = requests[place].at(origins)
        without.append(request._replace(record=limits.without_far(request.record, request.member)))
    steps = predictions[0].quantiles.shape[1]
    others = engine.forecast(without, ordering, [trackings[place] for place in affected], steps)
    for (place, origins), other in zip(affected.items(), others, strict=True):
        quantiles = mixed[place].quantiles.copy()
        both = Distribution(np.stack([quantiles[origins], other.quantiles], axis=-2), LEVELS)
        quantiles[origins] = both.mixture([1 - _NO_EFFECT, _NO_EFFECT]).values
        mixed[place] = mixed[place]._replace(quantiles=quantiles)
    return mixed


def far_warnings(engine: Engine, request: Request, history: History, far: np.ndarray) -> list[str]:
    """A warning for each of the user's covariates that has any `far` rows."""
    names = *history.past_names, *history.future_names
    columns = *history.past.T, *history.future.T
    warnings = []
    for name, column, rows in zip(names, columns, far.T, strict=False):
        if rows.any():
            row = rows[rows > 0][:1]
            fitted = column[: engine.feature_map.fit_rows[request.member]]
            [time] = history.timeline.times(row)
            warnings.append(
                f"the covariate {name} is {column[row[0]]:g} at {moment(time)}, "
                f"but lay between {np.fmin.reduce(fitted):g} and {np.fmax.reduce(fitted):g} when "
                f"{history.name} was fitted. The effect of such a value is unknown, so the "
                "forecast limits that effect, and also allows that there is none. Check the value "
                "and its unit."
            )
    return warnings
