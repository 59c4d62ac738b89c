"""Labelled forecasts as tables: their scores, and their values for spreadsheets."""

from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.errors import QdesnError
from qdesn.scoring import scores, transforms

_DIMS = ("model", "origin", "lead", "quantile")


def score(forecasts: xr.Dataset, by: Literal["lead", "origin"] | None = None) -> pd.DataFrame:
    """Mean scores of each model in a backtest or a river's forecasts; `by` splits them further.

    Losses are on the scale of the dataset's transform. `coverage` and `interval_score` are those
    of the central interval that should cover `nominal`: 90%, or the widest that the levels give.
    `nse` and `kge` judge the median in the series' own unit. `n` counts the scored outcomes:
    those that every model forecast.
    """
    if by not in (None, "lead", "origin"):
        raise QdesnError(f'by must be "lead", "origin" or None; got {by!r}')
    levels, transform = forecasts["quantile"].to_numpy(), forecasts.attrs["transform"]
    shared = forecasts["forecast"].notnull().all(["model", "quantile"])
    observed = forecasts["observed"].where(shared).transpose(*_DIMS[1:3]).to_numpy()
    outcome = transforms.forward(observed, transform)
    nominal = round(min(0.9, 1 - 2 * levels[0], 2 * levels[-1] - 1), 9)
    groups: list[tuple[dict[str, object], tuple[int | slice, ...]]] = [({}, ())]
    if by:
        before = (slice(None),) if by == "lead" else ()
        groups = [({by: label}, (*before, i)) for i, label in enumerate(forecasts[by].to_numpy())]
    rows = []
    for model, values in zip(
        forecasts["model"].to_numpy(),
        forecasts["forecast"].transpose(*_DIMS).to_numpy(),
        strict=True,
    ):
        each = _pointwise(transforms.forward(values, transform), outcome, levels, nominal)
        median = (
            scores.central_interval(values, levels, 0)[0] if nominal >= 0 else np.nan * observed
        )
        scored = np.isfinite(each["check_loss"])
        for label, part in groups:
            kept = scored[part]
            rows.append(
                {"model": str(model), **label, "n": int(kept.sum())}
                | {name: s[part][kept].mean() if kept.any() else np.nan for name, s in each.items()}
                | {
                    "nominal": nominal if nominal > 0 else np.nan,
                    "nse": scores.nse(median[part], observed[part]),
                    "kge": scores.kge(median[part], observed[part]),
                }
            )
    return pd.DataFrame(rows)


def _pointwise(
    quantiles: np.ndarray, outcome: np.ndarray, levels: np.ndarray, nominal: float
) -> dict[str, np.ndarray]:
    lower = upper = np.full_like(outcome, np.nan)
    if nominal > 0:
        lower, upper = scores.central_interval(quantiles, levels, nominal)
    return {
        "check_loss": scores.check_loss(quantiles, outcome, levels).mean(axis=-1),
        "acrps": scores.acrps(quantiles, outcome, levels),
        "interval_score": scores.interval_score(lower, upper, outcome, nominal),
        "crossing_rate": scores.crossing_rate(quantiles),
        "coverage": scores.coverage(lower, upper, outcome),
    }


def long_table(forecast: xr.DataArray) -> pd.DataFrame:
    """Columns [model,] origin, lead, time, quantile, value; times in the series' own zone."""
    ordered = forecast.transpose(*_DIMS, missing_dims="ignore")
    columns = {}
    for name in ("model", "origin", "lead", "time", "quantile"):
        if name in ordered.coords:
            coordinate = ordered[name].variable
            labels = _texts(coordinate.to_numpy().ravel(), forecast.attrs.get("timezone"))
            spread = coordinate.copy(data=labels.reshape(coordinate.shape)).set_dims(ordered.sizes)
            columns[name] = spread.to_numpy().ravel()
    return pd.DataFrame(columns | {"value": ordered.to_numpy().ravel()}).dropna(subset="value")


def _texts(values: np.ndarray, zone: str | None) -> np.ndarray:
    """Times as text, once each; other labels as they are."""
    if values.dtype.kind != "M":
        return values
    times = pd.DatetimeIndex(values)
    return (
        (times.tz_localize("UTC").tz_convert(zone) if zone else times).astype(str).to_numpy(object)
    )
