"""Rolling-origin backtests, and selection among models by them."""

from collections.abc import Mapping, Sequence
from typing import Any, cast, get_args

import numpy as np
import pandas as pd
import xarray as xr

from qdesn import limits
from qdesn.errors import QdesnError
from qdesn.forecasting.baselines import baseline
from qdesn.forecasting.fitted import Fitted
from qdesn.forecasting.history import History
from qdesn.forecasting.model import QDESN
from qdesn.forecasting.settings import Baseline, Forecaster
from qdesn.scoring import transforms
from qdesn.scoring.tables import score


def backtest(
    model: QDESN,
    series: Any,
    past_covariates: Any = None,
    future_covariates: Any = None,
    *,
    start: Any,
    end: Any = None,
    step: int = 1,
    refit_every: int | None = None,
    baselines: Baseline | Sequence[Baseline] = ("persistence", "climatology"),
) -> xr.Dataset:
    """Forecast from every `step`-th origin from `start` to `end`, each from its own past alone.

    The model's settings are fitted at the first origin, and again every `refit_every` origins;
    `model` itself is left as it was. Origins without an observation are skipped. The result holds
    `forecast` (model, origin, lead, quantile) and `observed` (origin, lead); see `qdesn.score`.
    """
    baselines = [cast(Baseline, baselines)] if isinstance(baselines, str) else baselines
    if unknown := set(baselines) - set(get_args(Baseline)):
        raise QdesnError(f"unknown baselines {sorted(unknown)}; choose from {get_args(Baseline)}")
    if refit_every is not None:
        _check_count("refit_every", refit_every)
    history = History.of(series, past_covariates, future_covariates, model.settings.transform)
    origins = _origins(history, start, end, step)
    return run_backtest(
        history, model.settings, origins, refit_every, list(dict.fromkeys(baselines))
    )


def run_backtest(
    history: History,
    settings: Forecaster,
    origins: np.ndarray,
    refit_every: int | None = None,
    baselines: Sequence[Baseline] = (),
) -> xr.Dataset:
    """`backtest`, from the rows `origins` of a checked history."""
    shape = (1 + len(baselines), len(origins), settings.horizon, len(settings.quantiles))
    limits.check_size("forecast values", int(np.prod(shape)), limits.CELLS // 10, "Raise the step.")
    forecasts = np.empty(shape)
    size = refit_every or len(origins)
    for first in range(0, len(origins), size):
        block = slice(first, first + size)
        rows = origins[block]
        fitted = Fitted.fit(history.until(rows[0] + 1), settings)
        fitted = fitted._replace(history=history.until(rows[-1] + 1))
        forecasts[0, block] = fitted.forecast(rows)
        for index, name in enumerate(baselines, start=1):
            quantiles = baseline(
                name,
                fitted.record,
                rows[0] + 1,
                rows,
                settings.horizon,
                settings.quantiles,
                settings.seed,
            )
            forecasts[index, block] = transforms.inverse(quantiles, settings.transform)
    leads = np.arange(1, settings.horizon + 1)
    targets = origins[:, None] + leads
    if history.future_names:
        forecasts[:, targets >= len(history.future)] = np.nan
    observed = np.pad(history.values, (0, settings.horizon), constant_values=np.nan)[targets]
    return xr.Dataset(
        {
            "forecast": (("model", "origin", "lead", "quantile"), forecasts, history.attributes),
            "observed": (("origin", "lead"), observed, history.attributes),
        },
        coords={
            "model": ["qdesn", *baselines],
            "origin": history.timeline.stamps(origins),
            "lead": leads,
            "quantile": list(settings.quantiles),
            "time": (("origin", "lead"), history.timeline.stamps(targets)),
        },
        attrs={"transform": settings.transform},
    )


def select(
    candidates: Mapping[str, QDESN],
    series: Any,
    past_covariates: Any = None,
    future_covariates: Any = None,
    *,
    start: Any,
    end: Any = None,
    step: int = 1,
) -> pd.DataFrame:
    """Validation scores of named candidates, the best first: `candidates[table.index[0]]`.

    Each is fitted up to `start`, and scored on outcomes up to `end`. Nothing later is used, so
    the time after `end` stays fit for testing.
    """
    tasks = {
        (c.settings.horizon, c.settings.quantiles, c.settings.transform)
        for c in candidates.values()
    }
    if len(tasks) != 1:
        raise QdesnError("give candidates that share their horizon, quantiles and transform")
    history = History.of(series, past_covariates, future_covariates, tasks.pop()[2])
    if end is not None:
        history = history.until(
            history.timeline.first_row_from(end, len(history.values), "end", "right")
        )
    origins = _origins(history, start, None, step)
    scores = {
        name: validate(history, model.settings, origins) for name, model in candidates.items()
    }
    return pd.DataFrame(scores).T.rename_axis("candidate").sort_values("check_loss", kind="stable")


def validate(history: History, settings: Forecaster, origins: np.ndarray) -> dict[str, float]:
    """The scores by which candidates are compared."""
    overall = score(run_backtest(history, settings, origins)).iloc[0]
    return {name: float(overall[name]) for name in ("check_loss", "acrps", "coverage")}


def _check_count(name: str, count: Any) -> None:
    if not isinstance(count, int | np.integer) or count < 1:
        raise QdesnError(f"{name} must be a whole number, at least 1; got {count!r}")


def _origins(history: History, start: Any, end: Any, step: int) -> np.ndarray:
    _check_count("step", step)
    timeline, size = history.timeline, len(history.values)
    stop = size - 1 if end is None else timeline.first_row_from(end, size - 1, "end", "right")
    rows = np.arange(timeline.first_row_from(start, size, "start"), stop, step)
    rows = rows[np.isfinite(history.values[rows])]
    if not len(rows) or rows[0] < 2:
        first, last = timeline.times(np.array([0, size - 1]))
        asked = f"start is {start}" + (f" and end {end}" if end else "")
        raise QdesnError(
            f"{asked}, but the series runs from {first} to {last}. "
            "Choose a start before the end, with data on both sides of it."
        )
    return rows
