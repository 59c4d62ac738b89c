"""What the past covariates add to the smoothers' hints."""

import numpy as np

from qdesn.features.gaps import forward_filled
from qdesn.features.lags import earlier
from qdesn.features.scaling import ratio
from qdesn.features.smoothing import moving_averages
from qdesn.forecasting.data.record import Record

_QUICK_AND_SLOW = np.array([4.0, 30.0])  # the spans of a covariate's means
_SWING_SPAN = np.array([60.0])  # of the mean size of its departures from the slow one


def covariate_hints(record: Record) -> np.ndarray:
    """How far (time, column) each covariate that is not known ahead lies from its slow mean."""
    past = forward_filled(record.past[:, : record.only_past])
    if not past.size:
        return past
    first = past[np.isfinite(past).argmax(axis=0), np.arange(past.shape[1])]
    past = np.nan_to_num(past - first)
    quick, slow = np.hsplit(moving_averages(past, _QUICK_AND_SLOW), 2)
    swing = moving_averages(np.abs(past - slow), _SWING_SPAN)
    columns = [ratio(each, swing) for each in (past - slow, earlier(past) - slow, quick - slow)]
    return 2 * np.arcsinh(np.hstack(columns))
