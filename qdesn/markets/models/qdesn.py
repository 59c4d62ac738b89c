"""The default price model's tasks: supply curves, features, quantile readouts and forecasts."""

from collections.abc import Sequence
from datetime import date, timedelta
from functools import cache

import numpy as np
import xarray as xr

from qdesn.errors import QdesnError
from qdesn.forecasting.calibration import calibrate
from qdesn.inference.models.regression.model import QuantileRegression
from qdesn.inference.settings import Readout
from qdesn.markets.case import MarketCase, PriceModel, as_prices
from qdesn.markets.curves import supply_curves
from qdesn.markets.days import each_step
from qdesn.markets.features import build_features, price_scale, residuals
from qdesn.markets.panel import day_numbers, neighbours_of
from qdesn.markets.schedule import CALIBRATION_DAYS, calibration_reach, days_between, refit_periods
from qdesn.markets.whole_days import QUANTITIES, template, whole_day
from qdesn.pipeline.contract import Levels, Period
from qdesn.pipeline.tasks import Cost, Task
from qdesn.scoring.paths import at_levels, places_among, sample_paths
from qdesn.scoring.rearrange import Rearrangement, rearrange

_TRAINING_DAYS = 730
_LEAST_ROWS = 7 * 24
_MOST_LEVELS = 9
_KNOTS = (0.01, 0.04, 0.1, 0.25, 0.5, 0.75, 0.9, 0.96, 0.99)


class Qdesn(PriceModel):
    """Curves and features grow by a row each day. A fit depends on the rows before its cutoff."""

    def __init__(self, case: MarketCase) -> None:
        super().__init__(case)
        self.options, first = case.settings.qdesn, case.data.dataset.indexes["day"][0].date()
        self._levels, self._curves = fitted_levels(case.settings.quantiles), cache(self._trace)
        last_days = {self.input_names(period): period.days[-1] for period in self.periods()}
        self._views = {
            names: case.data.daily(days_between(first, last), names)
            for names, last in last_days.items()
        }

    def periods(self) -> Sequence[Period]:
        return refit_periods(self.case.settings.folds, self.case.extent, self.options.refit_every)

    def level_groups(self) -> Sequence[Levels]:
        return [self._levels] if self.options.readout.joint else self.grouped(self._levels)

    def features(self, series: str, period: Period) -> Task:
        regions = [series, *neighbours_of(self.case.data.dataset, series)]
        view = self._views[names := self.input_names(period)]
        return Task(
            "build_market_features",
            build_features,
            Cost(0.1, self.case.megabytes + 0.4 * len(view.days), seconds_a_day=0.002),
            view=view,
            curves=[self._curves(region, names) for region in regions],
            reservoir=self.options.reservoir,
            seed=self.case.settings.seed,
            # Features that keep learning serve every period; frozen ones serve their own.
            frozen_from=None if self.options.refit_every else period.cutoffs[0],
        )

    def fit(self, features: Task, cutoff: date, levels: Levels) -> Task:
        lane = self.lane(features.upstream[0].arguments["region"], levels)
        return Task(
            "fit_market",
            fit_levels,
            Cost(
                0.08 * len(levels) * self.options.readout.method.effort,
                self.case.megabytes,
                lane=lane,
            ),
            view=self.case.data.on(cutoff, ["target"]),
            features=features.until(cutoff - timedelta(1)),
            levels=levels,
            readout=self.options.readout,
            seed=self.case.settings.seed,
        )

    def predict(self, series: str, period: Period, features: Task, fits: list[Task]) -> Task:
        return Task(
            "forecast_market",
            forecast,
            Cost(0.05 + 0.003 * len(period.days), self.case.megabytes),
            view=self.case.data.on(period.days[-1], ["target", "repeats"]),
            features=features.until(period.days[-1]),
            fits=fits,
            days=period.days,
            levels=self.case.settings.quantiles,
            reach=calibration_reach(self.options.refit_every) if self.options.calibrate else None,
            rearrangement=self.case.settings.rearrangement or "sort",
            seed=self.case.settings.seed,
        )

    def _trace(self, region: str, names: tuple[str, ...]) -> Task:
        cost, view = Cost(0.02, self.case.megabytes, seconds_a_day=0.003), self._views[names]
        return Task("trace_market_curves", supply_curves, cost, view=view, region=region)


MODEL = Qdesn


def fitted_levels(levels: Levels) -> Levels:
    """Few levels get company, since paths need a whole curve. Many are read from a few."""
    if len(levels) > _MOST_LEVELS:
        levels = levels[0], *(k for k in _KNOTS if levels[0] < k < levels[-1]), levels[-1]
    whole = len(levels) > 2 and levels[0] <= 0.1 and levels[-1] >= 0.9
    return levels if whole else tuple(sorted({*levels, 0.1, 0.5, 0.9}))


def fit_levels(
    view: xr.Dataset, features: xr.Dataset, levels: Levels, readout: Readout, seed: int
) -> xr.Dataset:
    """Posterior means, from the last two years of the `features`."""
    design = features["design"].values
    residual, (day, hour) = residuals(view, features), np.indices(design.shape[:2])
    # One step of each hour, a different one each day: finer data then costs no more than hourly.
    per_hour = residual.shape[1] // 24
    target = residual[day, hour * per_hour + (day + hour) % per_hour]
    rows = (day >= len(design) - _TRAINING_DAYS) & np.isfinite(target)
    coefficients = np.full((len(levels), 1 + design.shape[-1]), np.nan)
    if rows.sum() >= _LEAST_ROWS:
        fit = QuantileRegression(levels, seed=seed, **dict(readout)).fit(design[rows], target[rows])
        coefficients = np.column_stack([fit.intercept_, fit.coef_])
    return xr.Dataset(
        {"coefficients": (("level", "column"), coefficients)},
        {"column": ["intercept", *features["feature"].values]},
        {"cutoff": view.attrs["day"], "levels": levels, "hours": int(rows.sum())},
    )


def forecast(
    view: xr.Dataset,
    features: xr.Dataset,
    fits: list[xr.Dataset],
    days: list[date],
    levels: Levels,
    reach: int | None,
    seed: int,
    rearrangement: Rearrangement = "sort",
) -> xr.Dataset:
    """Ordered quantiles for the `days`, what `whole_days` gives, and the last day's `paths`.

    `fits` go by cutoff, then by level. Each one's days are calibrated on the forecasts from `reach`
    days before it on; with None, not at all.
    """
    fitted = np.array(sorted({level for fit in fits for level in fit.attrs["levels"]}))
    by_cutoff = {fit.attrs["cutoff"]: fit.attrs["hours"] for fit in fits}
    cutoffs, wanted = day_numbers(features, [*by_cutoff]), day_numbers(features, days)
    readouts = np.concatenate([fit["coefficients"].values for fit in fits])
    readouts = readouts.reshape(len(cutoffs), len(fitted), -1).swapaxes(1, 2)
    residual = residuals(view, features)
    design, locations = features["design"].values, features["location"].values

    def in_force(rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(cutoffs, rows, side="right") - 1

    def offsets(rows: np.ndarray, readout: np.ndarray) -> np.ndarray:
        hourly = design[rows] @ readout[..., 1:, :] + readout[..., :1, :]
        return each_step(rearrange(hourly, rearrangement), residual.shape[1])

    quantiles, summaries = [], []
    for fit, (cutoff, hours) in enumerate(by_cutoff.items()):
        if not len(own := wanted[in_force(wanted) == fit]):
            continue
        if hours < _LEAST_ROWS:
            raise QdesnError(
                f"{features.attrs['region']} has {hours} hours of prices to learn from in the two "
                f"years before {cutoff}, and needs {_LEAST_ROWS}. Forecast later days, or leave "
                "it out of `regions`."
            )
        rows = np.arange(max(cutoffs[fit] - (reach or 0), cutoffs[0]), own[-1] + 1)
        curves = offsets(rows, readouts[in_force(rows)])
        if reach is not None:
            curves = rearrange(_calibrated(curves, residual[rows], fitted), rearrangement)
        past = np.arange(max(cutoffs[fit] - _TRAINING_DAYS, 0), own[-1] + 1)
        places = places_among(offsets(past, readouts[fit]), residual[past], fitted)
        for day in own:
            today, curve = features.isel(day=[day]), curves[day - rows[0]]
            quantiles.append(_in_prices(today, at_levels(curve, fitted, levels).T).T)
            ranks = template(places[: day - past[0]], locations[past[0] : day + 1], seed)
            paths = _in_prices(today, sample_paths(curve, fitted, ranks))
            summaries.append(whole_day(paths, view["repeats"].values[day], levels))
    result = as_prices({"qdesn": np.array(quantiles)}, days, levels, **features.attrs)
    summary, negative = (np.array(each)[None] for each in zip(*summaries, strict=True))
    effects = features["effect"].values[wanted]
    return result.assign(
        whole_day=(("series", "origin", "quantity", "quantile"), summary),
        chance_negative=(("series", "origin"), negative),
        effect=(("series", "origin", "driver"), np.c_[features["centre"][wanted], effects][None]),
        paths=(("draw", "lead"), paths.astype("f4")),
    ).assign_coords(quantity=[*QUANTITIES], driver=["recent level", *features["driver"].values])


def _calibrated(curves: np.ndarray, outcomes: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Each day of (day, step, level), by the outcomes of the days before it. They may cross."""
    flat, steps = curves.reshape(-1, len(levels)), curves.shape[1]
    known = np.arange(len(flat)) // steps * steps
    flat = calibrate(flat, outcomes.ravel(), known, levels, CALIBRATION_DAYS * steps, 0.01)
    return flat.reshape(curves.shape)


def _in_prices(today: xr.Dataset, offsets: np.ndarray) -> np.ndarray:
    """From (..., step) around one day's location."""
    widening = each_step(today["widening"].values, offsets.shape[-1])
    return price_scale(today).invert(today["location"].values + widening * offsets)
