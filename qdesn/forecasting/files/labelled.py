"""The states and coefficients of a fitted `QDESN`, as users read them."""

import numpy as np
import xarray as xr

from qdesn.forecasting.engine.labelled import labelled_coefficients, labelled_features
from qdesn.forecasting.engine.model import Engine
from qdesn.forecasting.fits.fitted import Fitted
from qdesn.forecasting.fits.panel import Panel


def labelled_fit(state: Fitted | Panel) -> xr.Dataset:
    """The direct strategy's `coefficients`; and, if any series has a network, the `states` of the
    longest, which the attribute `series` names."""
    engine = state.model
    assert isinstance(engine, Engine)
    history = state.collection.first if isinstance(state, Panel) else state.history
    covariates = [*history.past_names, *history.future_names]
    fit = labelled_coefficients(engine.readouts, covariates)
    if not engine.feature_map.long_series:
        return fit
    if isinstance(state, Panel):
        label = state.members[engine.feature_map.long_series[0].member]
        history = state.collection.histories[label]
        record = state.record(label)
    else:
        label = history.name
        record = state.record
    times = history.timeline.stamps(np.arange(len(record.target)))
    features = labelled_features(engine.feature_map, record, times, covariates)
    features = features.rename(feature="origin_feature")
    return fit.merge(features).assign_attrs(series=str(label))
