"""Labelled forecasts as tables: their scores, and their values for spreadsheets.

Results are a dataset of `forecast` (model, [series,] origin, lead, quantile) and `observed`, with
the attribute `transform`. A cell is one series, origin and lead.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.errors import QdesnError, warn
from qdesn.scoring import scores, transforms
from qdesn.scoring.rearrange import interpolate_levels

DIMS = ("model", "series", "origin", "lead", "quantile")


def score(forecasts: xr.Dataset, by: str | None = None) -> pd.DataFrame:
    """Mean scores of each model in a backtest, or in a river's or a market's results.

    `by` splits them by "lead", "origin" or "series"; a market's by "region", "day", "hour" or
    "fold". Losses are on the scale of the dataset's transform. `coverage` and `interval_score` are
    those of the central interval that should cover `nominal`: 90%, or the widest that the levels
    give. `nse` and `kge`, or a market's `mae` and `rmse`, judge the median in the series' own
    unit. `n` counts the scored outcomes: those that every model forecast.
    """
    if is_market(forecasts):
        return _score_market(forecasts, by)
    if "observed" not in getattr(forecasts, "data_vars", ()) or "lead" not in forecasts.dims:
        raise QdesnError(
            "`score` takes a backtest, or a river's or a market's results, with the outcomes."
        )
    if by not in (None, "lead", "origin", *{"series"} & set(forecasts.dims)):
        raise QdesnError(f'by must be "lead", "origin", None or, of many, "series"; got {by!r}')
    table = _central_scores(with_dims(forecasts, "model", "origin"), by)
    if "river" in forecasts.attrs and forecasts["forecast"].attrs.get("units") == "m":
        table["kge"] = np.nan  # its ratio of means would depend on the datum of a water level
    return table.drop(columns=["mae", "rmse"])


def is_market(results: object) -> bool:
    """Whether these are a market's results, which run along the time of delivery."""
    return isinstance(results, xr.Dataset) and {"region", "day", "hour"} <= set(results.coords)


def with_dims(results: xr.Dataset, *names: str) -> xr.Dataset:
    """The results with those dimensions again that selecting one label has taken from them."""
    for name in names:
        if name in results.coords and name not in results.dims:
            has_it = ["forecast"] if name == "model" else ["forecast", "observed"]
            expanded = {each: results[each].expand_dims(name) for each in has_it}
            results = results.drop_vars([name, *has_it]).assign(expanded)
    return results


def _score_market(results: xr.Dataset, by: str | None) -> pd.DataFrame:
    if by not in (None, "region", "day", "hour", "fold"):
        raise QdesnError(f'for a market, by is "region", "day", "hour", "fold" or None; got {by!r}')
    prices = with_dims(results[["forecast", "observed"]], "model", "region")
    # Each time of delivery is a cell.
    prices = prices.rename_dims(region="series", time="origin").assign_attrs(transform="identity")
    return _central_scores(prices, by).drop(columns=["nse", "kge"])


def _central_scores(results: xr.Dataset, by: str | None) -> pd.DataFrame:
    levels = results["quantile"].to_numpy()
    nominal = round(min(0.9, 1 - 2 * levels[0], 2 * levels[-1] - 1), 9)
    band = ((1 - nominal) / 2, (1 + nominal) / 2) if nominal > 0 else None
    if results["observed"].isnull().all():
        warn("no forecast has an outcome to score. Forecast from earlier `origins`, or `folds`.")
    return score_table(shared(results), [by] if by else [], band)


def shared(results: xr.Dataset) -> xr.Dataset:
    """With only those outcomes that every model forecast."""
    complete = results["forecast"].notnull().all(["model", "quantile"])
    return results.assign(observed=results["observed"].where(complete))


def score_table(
    results: xr.Dataset, by: Sequence[str], band: tuple[float, float] | None
) -> pd.DataFrame:
    """Mean scores for each model and each value of the coordinates `by`.

    `band` is the pair of levels whose interval is judged, and `nominal` their difference.
    """
    levels = results["quantile"].to_numpy()
    observed = cells(results, "observed")
    rows = []
    nominal = round(band[1] - band[0], 9) if band else np.nan
    for model in results["model"].to_numpy():
        own = results.sel(model=model)
        each = cell_scores(own, band)
        median = np.nan * observed
        if levels[0] <= 0.5 <= levels[-1]:
            median = interpolate_levels(cells(own, "forecast"), levels, [0.5])[:, 0]
        groups = labels(own, by).groupby(list(by), observed=True).indices if by else {(): ...}
        for label, group in groups.items():
            kept = np.isfinite(each["check_loss"][group])
            middle = median[group][kept]
            outcome = observed[group][kept]
            rows.append(
                {
                    "model": str(model),
                    **dict(zip(by, [label] if len(by) == 1 else label, strict=True)),
                }
                | {"n": int(kept.sum())}
                | {name: _mean(values[group][kept]) for name, values in each.items()}
                | {"nominal": nominal}
                | {"nse": scores.nse(middle, outcome), "kge": scores.kge(middle, outcome)}
                | {
                    "mae": _mean(abs(middle - outcome)),
                    "rmse": _mean((middle - outcome) ** 2) ** 0.5,
                }
            )
    return pd.DataFrame(
        rows, columns=None if rows else ["model", *by, "n", *each, "nominal", "mae", "rmse"]
    )


def cell_scores(own: xr.Dataset, band: tuple[float, float] | None = None) -> dict[str, np.ndarray]:
    """One model's scores in each cell, on the transform's scale."""
    levels = own["quantile"].to_numpy()
    quantiles, outcome = (
        transforms.forward(cells(own, name).astype(float), own.attrs["transform"])
        for name in ("forecast", "observed")
    )
    lower, upper = interpolate_levels(quantiles, levels, band).T if band else [np.nan * outcome] * 2
    return {
        "check_loss": scores.check_loss(quantiles, outcome, levels).mean(axis=-1),
        "acrps": scores.acrps(quantiles, outcome, levels),
        "interval_score": scores.interval_score(lower, upper, outcome, np.ptp(band or 0)),
        "crossing_rate": scores.crossing_rate(quantiles),
        "coverage": scores.coverage(lower, upper, outcome),
    }


def cells(results: xr.Dataset, name: str) -> np.ndarray:
    """A variable as (cell, ...)."""
    variable = results[name].variable.transpose(*DIMS, missing_dims="ignore")
    return variable.values.reshape(-1, *variable.shape[results["observed"].ndim :])


def labels(own: xr.Dataset, names: Sequence[str]) -> pd.DataFrame:
    """The value of each coordinate `names` in each cell, as categories in their order."""
    sizes = {dim: own.sizes[dim] for dim in DIMS[1:4] if dim in own.dims}
    columns = {}
    for name in names:
        variable = own[name].variable
        codes, values = pd.factorize(variable.values.ravel(), sort=name != "series")
        spread = xr.Variable(variable.dims, codes.reshape(variable.shape)).set_dims(sizes)
        columns[name] = pd.Categorical.from_codes(spread.values.ravel(), values)
    return pd.DataFrame(columns)


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if values.size else np.nan


def long_table(forecast: xr.DataArray) -> pd.DataFrame:
    """Columns [model, series,] origin, lead, time, quantile, value; times in the series' zone."""
    ordered = forecast.transpose(*DIMS, missing_dims="ignore")
    columns = {}
    for name in ("model", "series", "origin", "lead", "time", "quantile"):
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
