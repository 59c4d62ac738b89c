"""The price models' features and fits, as users read them. Times are on the market's clock."""

import numpy as np
import xarray as xr

_STATE = "reservoir: "  # starts the name of a state in the default model's design
_CLOCK = {"long_name": "time on the market's clock"}


def labelled_features(result: xr.Dataset) -> xr.Dataset:
    """The default model's design by hour: the top layer's `states`, and the other `features`."""
    names = result["feature"].values.astype(str)
    is_state = np.char.startswith(names, _STATE)
    design = result["design"].values.reshape(-1, len(names))
    states = {"long_name": "the states of the reservoir's top layer", "units": "1"}
    features = {"long_name": "the readout's other columns", "units": "1"}
    location = {"long_name": "first forecast, as asinh((price - centre) / scale)", "units": "1"}
    money = {"units": "as the prices"}
    return xr.Dataset(
        {
            "states": (("time", "unit"), design[:, is_state], states),
            "features": (("time", "feature"), design[:, ~is_state], features),
            "location": ("time", result["hourly"].values.ravel(), location),
            "centre": ("time", np.repeat(result["centre"].values, 24), money),
            "scale": ("time", np.repeat(result["scale"].values, 24), money),
        },
        {
            "time": ("time", _times(result["day"].values, 24), _CLOCK),
            "unit": names[is_state],
            "feature": names[~is_state],
        },
        result.attrs,
    )


def labelled_fit(result: xr.Dataset, features: xr.Dataset) -> xr.Dataset:
    """The default model's `coefficients`. They are NaN if there were too few hours to fit on."""
    names = ["intercept", *features["feature"].values]
    levels = list(result.attrs["levels"])
    coefficients = np.full((len(levels), len(names)), np.nan)
    if "coefficients" in result:
        coefficients = result["coefficients"].values
    meaning = {"long_name": "posterior mean of the effect on the location's error", "units": "1"}
    return xr.Dataset(
        {"coefficients": (("quantile", "feature"), coefficients, meaning)},
        {"quantile": levels, "feature": names},
        {"region": features.attrs["region"], "cutoff": result.attrs["cutoff"]},
    )


def labelled_paper_features(result: xr.Dataset) -> xr.Dataset:
    """At each step, its day's `states`, its other `features`, and its scaled `target`."""
    days, steps, covariates = result["covariates"].shape
    states = {"long_name": "the top layer's state at the end of the day before", "units": "1"}
    scaled = {"long_name": "less the median, over the interquartile range", "units": "1"}
    return xr.Dataset(
        {
            "states": (("time", "unit"), np.repeat(result["state"].values, steps, axis=0), states),
            "features": (
                ("time", "feature"),
                result["covariates"].values.reshape(days * steps, covariates),
                scaled,
            ),
            "target": ("time", result["target"].values.ravel(), scaled),
        },
        {
            "time": ("time", _times(result["day"].values, steps), _CLOCK),
            "unit": _unit_names(result),
            "feature": result["covariate"].values,
        },
        _paper_attributes(result),
    )


def labelled_paper_fit(result: xr.Dataset, features: xr.Dataset) -> xr.Dataset:
    """Each level's `coefficients`, `likelihood` and validation `loss`."""
    clock = ["clock: share of the day", "clock: sine", "clock: cosine"]
    steps = [f"clock: step {step + 1}" for step in range(features.sizes["step"])]
    names = ["intercept", *_unit_names(features), *features["covariate"].values, *clock, *steps]
    coefficients = np.column_stack([result["intercept"], result["slope"]])
    meaning = {"long_name": "posterior mean of the effect on the scaled price", "units": "1"}
    return xr.Dataset(
        {
            "coefficients": (("quantile", "feature"), coefficients, meaning),
            "likelihood": result["likelihood"],
            "loss": result["loss"].assign_attrs(units="as the prices"),
        },
        {"feature": names},
        _paper_attributes(features),
    )


def _unit_names(features: xr.Dataset) -> list[str]:
    return [f"{_STATE}unit {unit + 1}" for unit in range(features.sizes["unit"])]


def _paper_attributes(features: xr.Dataset) -> dict[str, str | float]:
    choice = features.attrs["choice"]
    return {
        "region": choice["region"],
        "predictors": choice["predictors"],
        "price_centre": features["centre"].item(),
        "price_scale": features["scale"].item(),
    }


def _times(days: np.ndarray, steps: int) -> np.ndarray:
    """The time (day × step,) of every step of the `days`, each of which has so many `steps`."""
    within = np.arange(steps) * np.timedelta64(24 * 60 // steps, "m")
    return (days[:, None] + within).ravel()
