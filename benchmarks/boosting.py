"""The rivers' peer: LightGBM quantile regression of the change in a transformed flow."""

import lightgbm
import numpy as np
import pandas as pd

from qdesn.forecasting.settings import DEFAULT_LEVELS

_TREES = {"num_leaves": 15, "learning_rate": 0.05, "min_data_in_leaf": 30}
_QUIET = {"num_threads": 1, "verbose": -1}


def boosted_quantiles(
    flow: pd.Series, weather: pd.DataFrame, origins: np.ndarray, lead: int, known: bool = False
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
    design, change = pd.concat(columns, axis=1).to_numpy(), (flow.shift(-lead) - flow).to_numpy()
    rows = np.flatnonzero(np.isfinite(change[: origins[0] + 1 - lead]))
    data = lightgbm.Dataset(design[rows], change[rows])
    fits = (
        lightgbm.train(_TREES | _QUIET | {"objective": "quantile", "alpha": level}, data, 200)
        for level in DEFAULT_LEVELS
    )
    changes = np.column_stack([fit.predict(design[origins], num_threads=1) for fit in fits])
    return np.sort(changes) + flow.to_numpy()[origins, None]
