"""The default river model's features and fits, as users read them."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from qdesn.forecasting.engine.features import FeatureMap
from qdesn.forecasting.engine.labelled import labelled_coefficients, labelled_features
from qdesn.forecasting.engine.model import Engine
from qdesn.rivers.input_sets import InputSet, Scales
from qdesn.rivers.observations import Observations


def features_of(
    view: xr.Dataset, maps: Mapping[InputSet, FeatureMap], scales: Scales
) -> xr.Dataset:
    """Every component's `states` and `features` side by side. Each label starts with its name."""
    timeline = Observations.of(view).timeline
    parts = []
    for inputs, feature_map in maps.items():
        record = inputs.record(view, scales)
        times = timeline.stamps(np.arange(len(record.target)))
        names = inputs.covariate_names(view, scales)
        part = labelled_features(feature_map, record, times, names, prefix=f"{inputs.name}: ")
        parts.append(part.assign_coords(component=("unit", [inputs.name] * part.sizes["unit"])))
    states = xr.concat([part["states"] for part in parts], "unit")
    features = xr.concat([part["features"] for part in parts], "feature")
    return xr.Dataset({"states": states, "features": features}, attrs={"cutoff": view.attrs["day"]})


def fit_of(view: xr.Dataset, engines: Mapping[InputSet, Engine], scales: Scales) -> xr.Dataset:
    """Every component's coefficients, with NaN for a feature or a lead that it lacks."""
    parts = [
        labelled_coefficients(engine.readouts, inputs.covariate_names(view, scales))
        for inputs, engine in engines.items()
    ]
    features = list(dict.fromkeys(name for part in parts for name in part["feature"].values))
    fit = xr.concat([part.reindex(feature=features) for part in parts], "component", join="outer")
    fit = fit.assign_coords(component=[inputs.name for inputs in engines])
    return fit.assign_attrs(cutoff=view.attrs["day"])
