"""The peer for rivers and prices: LightGBM quantile regression."""

import lightgbm
import numpy as np
import pandas as pd
import xarray as xr

from qdesn.features.lags import earlier
from qdesn.features.smoothing import recent
from qdesn.forecasting.settings import DEFAULT_LEVELS
from qdesn.markets.days import PriceScale, columns, daily_mean
from qdesn.markets.panel import day_numbers
from qdesn.markets.settings import Market
from qdesn.scoring.scores import check_loss

_TREES = {"num_leaves": 15, "learning_rate": 0.05, "min_data_in_leaf": 30}
_QUIET = {"num_threads": 1, "verbose": -1}


def boosted_quantiles(
    flow: pd.Series, weather: pd.DataFrame, origins: np.ndarray, lead: int, *, known: bool
) -> np.ndarray:
    """(origin, level) from the rows `origins`: 200 trees a level, fitted up to the first of them.

    With `known`, it also sees the weather up to the target day.
    """
    angle = pd.Series(2 * np.pi * flow.index.day_of_year / 365.25, flow.index)
    columns = [
        flow,
        *(flow.diff(days) for days in (1, 2, 3, 7, 14, 30)),
        np.sin(angle),
        np.cos(angle),
    ]
    columns += [flow - flow.rolling(days, min_periods=1).mean() for days in (90, 365)]
    columns += [weather.rolling(days).mean() for days in (1, 2, 3, 7, 30, 120)]
    if known:
        columns += [weather.shift(back - lead) for back in range(3)]
        columns += [weather.rolling(days).mean().shift(-lead) for days in (5, lead)]
    design = pd.concat(columns, axis=1).to_numpy()
    change = (flow.shift(-lead) - flow).to_numpy()
    rows = np.flatnonzero(np.isfinite(change[: origins[0] + 1 - lead]))
    data = lightgbm.Dataset(design[rows], change[rows])
    fits = (
        lightgbm.train(_TREES | _QUIET | {"objective": "quantile", "alpha": level}, data, 200)
        for level in DEFAULT_LEVELS
    )
    changes = np.column_stack([fit.predict(design[origins], num_threads=1) for fit in fits])
    return np.sort(changes) + flow.to_numpy()[origins, None]


def boosted_aql(panel: xr.Dataset, region: str, test: list[str], every: int = 10_000) -> float:
    """300 trees for each level, on lagged prices and residual loads, fitted `every` so many days
    on the last three years."""
    own = panel.sel(region=region)
    levels = Market.model_fields["quantiles"].default
    prices = own["price"].values
    residual = (panel["load"] - panel["solar"] - panel["wind"]).values
    scale = PriceScale.of(prices)
    near = residual[own["borders"].values <= 1]
    parts = [scale.apply(earlier(prices, days)) for days in (1, 2, 3, 7)]
    parts += [daily_mean(parts[0]), parts[0][:, -1:], own["step"].values]
    parts += [own["day.weekday"].values[:, None], own["solar"].values, own["wind"].values]
    for load in (near.sum(axis=0), *near):
        parts += [load, load - earlier(load), load - recent(daily_mean(load), 4)]
    design = columns(parts)
    (first, last) = day_numbers(panel, test)
    scaled = np.zeros((len(levels), *prices.shape))
    for cutoff in range(first, last + 1, every):
        past = slice(max(cutoff - 1095, 7), cutoff)
        ahead = slice(cutoff, min(cutoff + every, last + 1))
        data = lightgbm.Dataset(np.concatenate(design[past]), scale.apply(prices)[past].ravel())
        for row, level in zip(scaled, levels, strict=True):
            options = {"objective": "quantile", "alpha": level, "learning_rate": 0.05}
            model = lightgbm.train(options | _QUIET, data, 300)
            row[ahead].flat = model.predict(np.concatenate(design[ahead]), num_threads=1)
    quantiles = np.sort(np.moveaxis(scale.invert(scaled), 0, -1))
    return float(np.nanmean(check_loss(quantiles, own["target"].values, levels)[first : last + 1]))
