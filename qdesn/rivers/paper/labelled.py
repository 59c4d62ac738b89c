"""The features and fits of the paper's river model, as users read them."""

import numpy as np
import xarray as xr

from qdesn.forecasting.files.flattening import unpack
from qdesn.rivers.paper.features import Features
from qdesn.rivers.paper.settings import PaperFeatures

_BLOCKS = ("discrepancy", "reference")  # in the order of the coefficients, α and then β


def labelled_features(result: xr.Dataset) -> xr.Dataset:
    """Both reservoirs' `states`, and the `features` whose lags drive them and enter the readout.

    The reference's states after the record depend on the level's path, and are NaN here.
    """
    settings = PaperFeatures.model_validate_json(result.attrs["settings"])
    built = unpack(Features, result, "features", settings.reservoir)
    ahead = [(0, len(built.members)), (0, 0)]
    reference = np.pad(built.reference_states, ahead, constant_values=np.nan)
    units = [f"{block}: {name}" for block in _BLOCKS for name in _state_names(settings)]
    states = {"long_name": "the reservoirs' states, as the readout sees them", "units": "1"}
    series = {"long_name": "the series that are lagged, standardised", "units": "1"}
    return xr.Dataset(
        {
            "states": (("time", "unit"), np.hstack([built.discrepancy_states, reference]), states),
            "features": (("time", "feature"), built.series.astype("f4"), series),
        },
        {
            "time": result["time"],
            "unit": units,
            "component": ("unit", np.repeat(_BLOCKS, reference.shape[1])),
            "feature": ["gauge", "discrepancy", *result.attrs["weather"]],
        },
        {"cutoff": result.attrs["origin"], "settings": result.attrs["settings"]},
    )


def labelled_fit(result: xr.Dataset, features: xr.Dataset) -> xr.Dataset:
    """What `fit_level` gave, with its `coefficients` by quantile and feature."""
    settings = PaperFeatures.model_validate_json(result.attrs["settings"])
    lags = range(settings.readout_lags + 1)
    weather = [f"{name}, lag {lag}" for name in features.attrs["weather"] for lag in lags]
    names = []
    for block, series in zip(_BLOCKS, ("discrepancy", "gauge"), strict=True):
        own_lags = [f"{series}, lag {lag}" for lag in lags[1:]]
        columns = ["intercept", *_state_names(settings), *own_lags, *weather]
        names += [f"{block}: {column}" for column in columns]
    meaning = {"long_name": "posterior mean of the effect", "units": "log(1 + m3 s-1)"}
    coefficients = ("quantile", "feature"), result["coefficients"].values[None], meaning
    labelled = result.drop_vars("coefficients").assign(coefficients=coefficients)
    return labelled.assign_coords(quantile=[result.attrs["level"]], feature=names)


def _state_names(settings: PaperFeatures) -> list[str]:
    """The top layer comes first, and then the lower ones as they are reduced."""
    spec = settings.reservoir
    lower = enumerate(spec.reduced_units or spec.units[:-1], start=1)
    widths = [(len(spec.units), spec.units[-1]), *lower]
    return [f"layer {layer}, unit {unit + 1}" for layer, width in widths for unit in range(width)]
