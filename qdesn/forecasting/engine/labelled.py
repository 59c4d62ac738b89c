"""An engine's states, features and coefficients, with the names and units that users read."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from qdesn.forecasting.data.record import Record
from qdesn.forecasting.engine import columns
from qdesn.forecasting.engine.features import FeatureMap
from qdesn.forecasting.engine.readout import GRID
from qdesn.forecasting.engine.readouts import Readouts
from qdesn.reservoir.network import Network

_MEANS = [f"mean of {span} steps" for span in (3, 10, 30, 100)]
# By the end of a group's name. The columns of any other group are numbered.
_COLUMNS = {
    "recent movement": ["last change", *(f"root of the {each}" for each in _MEANS), "high level"],
    "so far": ["value", "compressed value", *_MEANS],
    "ahead": [
        "value",
        *(f"mean of {steps} steps" for steps in (2, 4, 8, 16, 32)),
        *(f"rise above the mean of {steps} steps" for steps in (2, 8)),
        "levelled value",
        "levelled mean of 8 steps",
    ],
    "network": [
        "change",
        "size of the change",
        "root of that size",
        "activity",
        "step",
        "rise",
        "sum of the rises",
        "disagreement of the reservoirs",
    ],
    "network against smoothing": ["distance", "size of the distance"],
    "volatility": ["log variance", "constant"],
}


def unit_labels(widths: Sequence[int], prefix: str = "") -> dict[str, tuple[str, np.ndarray]]:
    """The coordinates `unit` and `layer` of states whose layers are so wide, lowest first."""
    places = [(layer, unit) for layer, width in enumerate(widths, 1) for unit in range(width)]
    names = [f"{prefix}layer {layer}, unit {unit + 1}" for layer, unit in places]
    layers = [layer for layer, _ in places]
    return {"unit": ("unit", np.array(names)), "layer": ("unit", np.array(layers))}


def labelled_features(
    feature_map: FeatureMap,
    record: Record,
    times: np.ndarray,
    covariates: Sequence[str],
    prefix: str = "",
) -> xr.Dataset:
    """`states` (time, unit) and `features` (time, feature) of the longest series' fitted rows.

    The states are those of the first reservoir, which stands for any others. `times` are those of
    the `record`, and `covariates` name its past ones. Each label starts with the `prefix`.
    """
    own = feature_map.long_series[0]
    first = feature_map.first_row(own.member)
    driven = feature_map.driven(feature_map.without_events(record, own.member).since(first), own)
    inputs, skip_inputs = (values.astype("f4") for values in driven.along_record())
    network: Network = feature_map.networks[0]
    layers = network.advance(inputs, network.split(None), skip_inputs)[0]
    groups = own.bounds.apply(columns.at_origin(driven.series, feature_map.lags))
    widths = [values.shape[1] for values in groups.values()]
    names = [prefix + name for name in _names([*groups], widths, covariates)]
    states = {"long_name": "state of the reservoir", "units": "1"}
    features = {"long_name": "what the readout knows at this origin, standardised", "units": "1"}
    return xr.Dataset(
        {
            "states": (("time", "unit"), np.hstack(layers), states),
            "features": (("time", "feature"), np.hstack([*groups.values()], dtype="f4"), features),
        },
        {"time": times[first:], "feature": names, **unit_labels(network.spec.units, prefix)},
    )


def labelled_coefficients(readouts: Readouts, covariates: Sequence[str]) -> xr.Dataset:
    """`coefficients` and their `standard_deviation` (lead, quantile, feature), at the knots."""
    names = _names(readouts.group_names, readouts.group_widths.tolist(), covariates)
    deviations = [
        [np.linalg.norm(fit.covariance_root(level), axis=1) for level in range(len(GRID))]
        for fit in readouts.fits
    ]
    dims = "lead", "quantile", "feature"
    meaning = "on the first forecast's error, in its expected size"
    means = {"long_name": f"posterior mean of the effect {meaning}", "units": "1"}
    spreads = {"long_name": "posterior standard deviation of the coefficient", "units": "1"}
    return xr.Dataset(
        {
            "coefficients": (dims, np.array([fit.coefficients for fit in readouts.fits]), means),
            "standard_deviation": (dims, np.array(deviations), spreads),
        },
        {"lead": readouts.knots, "quantile": GRID, "feature": ["intercept", *names]},
    )


def _names(groups: Sequence[str], widths: Sequence[int], covariates: Sequence[str]) -> list[str]:
    """Each column as "group: column", with the covariates' names in place of their numbers."""

    def covariate(found: re.Match[str]) -> str:
        number = int(found[1])
        return covariates[number] if number < len(covariates) else found[0]

    return [
        f"{re.sub(r'covariate ([0-9]+)', covariate, group)}: {column}"
        for group, width in zip(groups, widths, strict=True)
        for column in _columns_of(group, width)
    ]


def _columns_of(group: str, width: int) -> list[str]:
    known = _COLUMNS.get(group.rpartition(", ")[2], [])
    if group == "recent values":
        changes = [f"change {lag} back" for lag in range(width - 1 - len(_MEANS))]
        known = ["level", *changes, *(f"above the {each}" for each in _MEANS)]
    return known if len(known) == width else [f"column {n + 1}" for n in range(width)]
