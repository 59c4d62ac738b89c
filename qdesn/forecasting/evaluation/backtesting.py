"""Rolling-origin backtests, and selection among models by them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, cast, get_args

import numpy as np
import pandas as pd
import xarray as xr

from qdesn import limits
from qdesn.errors import QdesnError
from qdesn.forecasting.calendar.seasons import choose_seasons
from qdesn.forecasting.calendar.timeline import Timeline
from qdesn.forecasting.data.collection import Collection, Split, placed
from qdesn.forecasting.data.frames import picked
from qdesn.forecasting.data.history import History
from qdesn.forecasting.evaluation.baselines import baseline
from qdesn.forecasting.fits.fitted import Fitted
from qdesn.forecasting.fits.panel import Panel
from qdesn.forecasting.model import QDESN
from qdesn.forecasting.settings import Baseline, Forecaster
from qdesn.scoring import transforms
from qdesn.scoring.tables import score
from qdesn.wording import moment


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
    id: Hashable | None = None,
    target: Hashable | None = None,
) -> xr.Dataset:
    """Forecast from every `step`-th origin from `start` to `end`, each from its own past alone.

    The model's settings are fitted at the first origin, and again every `refit_every` origins;
    `model` itself is left as it was. Origins without an observation are skipped. The result holds
    `forecast` (model, origin, lead, quantile) and `observed` (origin, lead); see `qdesn.score`.

    Many series, given as to `QDESN.fit`, share their origins and add the dimension `series`. Each
    fit sees every series up to its origin only.
    """
    baselines = [cast(Baseline, baselines)] if isinstance(baselines, str) else baselines
    if unknown := set(baselines) - set(get_args(Baseline)):
        raise QdesnError(f"unknown baselines {sorted(unknown)}; choose from {get_args(Baseline)}")
    if refit_every is not None:
        _check_count("refit_every", refit_every)
    baselines = list(dict.fromkeys(baselines))
    settings = model.settings
    if split := Split.of(series, id, target):
        collection = Collection.of(split, past_covariates, future_covariates, settings.transform)
        return _backtest_many(collection, settings, start, end, step, refit_every, baselines)
    lone = picked(series, target)
    history = History.of(lone, past_covariates, future_covariates, settings.transform)
    origins = _origins(history.timeline, np.isfinite(history.values), start, end, step)
    return run_backtest(history, settings, origins, refit_every, baselines)


def run_backtest(
    history: History,
    settings: Forecaster,
    origins: np.ndarray,
    refit_every: int | None = None,
    baselines: Sequence[Baseline] = (),
) -> xr.Dataset:
    """The result of `backtest`, from the rows `origins` of a checked history."""
    forecasts = _blank(settings, baselines, len(origins))
    weights = np.full(len(origins), np.nan)
    for block in _blocks(origins, refit_every):
        rows = origins[block]
        fitted = Fitted.fit(history.until(rows[0] + 1), settings)
        fitted = fitted._replace(history=history.until(rows[-1] + 1))
        forecasts[0, block], weights[block] = fitted.forecast(rows)
        forecasts[1:, block] = _baselines(baselines, fitted.history, rows, settings)
    _blank_beyond_covariates(forecasts, history, origins)
    observed = _outcomes(history, origins, settings.horizon)
    result = _labelled(
        forecasts, observed, history.timeline, origins, settings, baselines, history.attributes
    )
    return result.assign_coords(smoothing_weight=("origin", weights))


def _backtest_many(
    collection: Collection,
    settings: Forecaster,
    start: Any,
    end: Any,
    step: int,
    refit_every: int | None = None,
    baselines: Sequence[Baseline] = (),
) -> xr.Dataset:
    histories = collection.histories
    grid, firsts = placed(collection.first.timeline, histories.values())
    starts = dict(zip(histories, firsts, strict=True))
    seen = np.zeros(max(starts[label] + len(own.values) for label, own in histories.items()), bool)
    for label, own in histories.items():
        seen[starts[label] + np.flatnonzero(np.isfinite(own.values))] = True
    origins = _origins(grid, seen, start, end, step)
    places = {label: place for place, label in enumerate(collection.labels)}
    forecasts = _blank(settings, baselines, len(places), len(origins))
    observed = np.full(forecasts.shape[1:-1], np.nan)
    weights = np.full(observed.shape[:-1], np.nan)
    for block in _blocks(origins, refit_every):
        cutoff = origins[block[0]] + 1
        known = {
            k: own.until(cutoff - starts[k]) for k, own in histories.items() if starts[k] < cutoff
        }
        panel = Panel.fit(collection._replace(histories=known), settings)
        panel = panel._replace(collection=collection)
        rows = {}  # each series' origins, as its own rows
        chosen = {}  # their places among all the origins
        for label, own in histories.items():
            local = origins[block] - starts[label]
            usable = np.isin(local, np.flatnonzero(np.isfinite(own.values)))
            if usable.any():
                rows[label] = local[usable]
                chosen[label] = block[usable]
        for label, ours in panel.forecast(rows).items():
            theirs = _baselines(baselines, histories[label], rows[label], settings)
            every = np.concatenate([ours.quantiles()[None], theirs])
            _blank_beyond_covariates(every, histories[label], rows[label])
            outcomes = _outcomes(histories[label], rows[label], settings.horizon)
            observed[places[label], chosen[label]] = outcomes
            forecasts[:, places[label], chosen[label]] = every
            weights[places[label], chosen[label]] = ours.smoothing_weight
    zone = {"timezone": grid.zone} if grid.zone else {}
    result = _labelled(forecasts, observed, grid, origins, settings, baselines, zone)
    labels = pd.Index(collection.labels, tupleize_cols=False).values
    return result.assign_coords(series=labels, smoothing_weight=(("series", "origin"), weights))


def _blank(settings: Forecaster, baselines: Sequence[Baseline], *sizes: int) -> np.ndarray:
    """An array (model, *sizes, lead, level) of NaN, for the forecasts."""
    shape = (1 + len(baselines), *sizes, settings.horizon, len(settings.quantiles))
    limits.check_size("forecast values", int(np.prod(shape)), limits.CELLS // 10, "Raise the step.")
    return np.full(shape, np.nan)


def _blocks(origins: np.ndarray, refit_every: int | None) -> list[np.ndarray]:
    """The places of the origins that share each fit."""
    places = np.arange(len(origins))
    return np.split(places, places[:: refit_every or len(places)][1:])


def _baselines(
    names: Sequence[Baseline], history: History, rows: np.ndarray, settings: Forecaster
) -> np.ndarray:
    """The baselines' quantiles (baseline, origin, lead, level), fitted at the first of `rows`."""
    past = transforms.forward(history.values[: rows[0] + 1], settings.transform)
    seasons = choose_seasons(settings, past, history.timeline) if names else ()
    record = history.record(settings.transform, seasons, settings.horizon)
    horizon = settings.horizon
    levels = settings.quantiles
    quantiles = np.empty((len(names), len(rows), horizon, len(levels)))
    for place, name in enumerate(names):
        quantiles[place] = baseline(name, record, len(past), rows, horizon, levels, settings.seed)
    return transforms.inverse(quantiles, settings.transform)


def _outcomes(history: History, origins: np.ndarray, horizon: int) -> np.ndarray:
    """The values (origin, lead) that followed the origins, with NaN after the history's end."""
    targets = origins[:, None] + np.arange(1, horizon + 1)
    return np.pad(history.values, (0, horizon), constant_values=np.nan)[targets]


def _blank_beyond_covariates(forecasts: np.ndarray, history: History, origins: np.ndarray) -> None:
    """Blank the `forecasts` (model, origin, lead, level) that reach past the future covariates."""
    if history.future_names:
        targets = origins[:, None] + np.arange(1, forecasts.shape[2] + 1)
        forecasts[:, targets >= len(history.future)] = np.nan


def _labelled(
    forecasts: np.ndarray,
    observed: np.ndarray,
    timeline: Timeline,
    origins: np.ndarray,
    settings: Forecaster,
    baselines: Sequence[Baseline],
    attributes: Mapping[str, Any],
) -> xr.Dataset:
    leads = np.arange(1, settings.horizon + 1)
    dims = ("series", "origin", "lead") if observed.ndim == 3 else ("origin", "lead")
    return xr.Dataset(
        {
            "forecast": (("model", *dims, "quantile"), forecasts, attributes),
            "observed": (dims, observed, attributes),
        },
        coords={
            "model": ["qdesn", *baselines],
            "origin": timeline.stamps(origins),
            "lead": leads,
            "quantile": list(settings.quantiles),
            "time": (("origin", "lead"), timeline.stamps(origins[:, None] + leads)),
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
    id: Hashable | None = None,
    target: Hashable | None = None,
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
    [(_, _, transform)] = tasks
    scores = {}
    if split := Split.of(series, id, target):
        collection = Collection.of(split, past_covariates, future_covariates, transform)
        for name, model in candidates.items():
            result = _backtest_many(collection, model.settings, start, end, step)
            in_time = end is None or result["time"] <= result["origin"][-1].drop_vars("origin")
            scores[name] = _overall(result.assign(observed=result["observed"].where(in_time)))
    else:
        history = History.of(picked(series, target), past_covariates, future_covariates, transform)
        if end is not None:
            rows = history.timeline.first_row_from(end, len(history.values), "end", "right")
            history = history.until(rows)
        origins = _origins(history.timeline, np.isfinite(history.values), start, None, step)
        scores = {
            name: validate(history, own.settings, origins) for name, own in candidates.items()
        }
    return pd.DataFrame(scores).T.rename_axis("candidate").sort_values("check_loss", kind="stable")


def validate(history: History, settings: Forecaster, origins: np.ndarray) -> dict[str, float]:
    """The scores by which candidates are compared."""
    return _overall(run_backtest(history, settings, origins))


def _overall(result: xr.Dataset) -> dict[str, float]:
    overall = score(result).iloc[0]
    return {name: float(overall[name]) for name in ("check_loss", "acrps", "coverage")}


def _check_count(name: str, count: Any) -> None:
    if not isinstance(count, int | np.integer) or count < 1:
        raise QdesnError(f"{name} must be a whole number, at least 1; got {count!r}")


def _origins(
    timeline: Timeline, observed: np.ndarray, start: Any, end: Any, step: int
) -> np.ndarray:
    _check_count("step", step)
    size = len(observed)
    stop = size - 1 if end is None else timeline.first_row_from(end, size - 1, "end", "right")
    rows = np.arange(timeline.first_row_from(start, size, "start"), stop, step)
    rows = rows[observed[rows]]
    if not len(rows) or rows[0] < 2:
        first, last = timeline.times(np.array([0, size - 1]))
        asked = f"start is {start}" + (f" and end {end}" if end else "")
        raise QdesnError(
            f"{asked}, but the series runs from {moment(first)} to {moment(last)}. "
            "Choose a start before the end, with data on both sides of it."
        )
    return rows
