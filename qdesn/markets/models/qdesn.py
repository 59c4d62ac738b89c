"""The default price model's tasks: supply curves, features, quantile readouts and forecasts."""

from collections.abc import Sequence
from datetime import date, timedelta
from functools import cache

import numpy as np
import xarray as xr

from qdesn.errors import QdesnError
from qdesn.forecasting.calibration import calibrate
from qdesn.forecasting.readout import GRID, LEVELS, ErrorScale, excesses, measure_tails, with_tails
from qdesn.markets.case import MarketCase, PriceModel, as_prices
from qdesn.markets.curves import supply_curves
from qdesn.markets.days import each_step
from qdesn.markets.features import build_features, price_scale, residuals
from qdesn.markets.labelled import labelled_features, labelled_fit
from qdesn.markets.panel import day_numbers, neighbours_of
from qdesn.markets.readouts import LEAST_HOURS, TRAINING_DAYS, PriceReadout, fit_levels
from qdesn.markets.schedule import CALIBRATION_DAYS, calibration_reach, days_between, refit_periods
from qdesn.markets.tuning import TUNING
from qdesn.markets.whole_days import QUANTITIES, template, whole_day
from qdesn.pipeline.contract import Levels, Period
from qdesn.pipeline.subjects import Subject
from qdesn.pipeline.tasks import Cost, Task, looks_only_back
from qdesn.scoring.distribution import Distribution
from qdesn.scoring.rearrange import Rearrangement, rearrange

_LEAST_SPREAD = 0.01  # on the price scale, by which calibration can leave a band of no width


class Qdesn(PriceModel):
    """Curves and features grow by a row each day. A fit depends on the rows before its cutoff."""

    def __init__(self, case: MarketCase) -> None:
        super().__init__(case)
        self.options, first = case.settings.qdesn, case.data.dataset.indexes["day"][0].date()
        self._curves = cache(self._trace)
        last_days = {self.input_names(period): period.days[-1] for period in self.periods()}
        self._views = {
            names: case.data.daily(days_between(first, last), names)
            for names, last in last_days.items()
        }

    def periods(self) -> Sequence[Period]:
        return refit_periods(self.case.settings.folds, self.case.extent, self.options.refit_every)

    def level_groups(self) -> Sequence[Levels]:
        levels = tuple(GRID.tolist())
        return self.grouped(levels) if self.case.settings.levels_per_job else [levels]

    def features(self, series: str, period: Period) -> Task:
        regions = [series, *neighbours_of(self.case.data.dataset, series)]
        view = self._views[names := self.input_names(period)]
        # Features that keep learning serve every period; frozen ones serve their own.
        frozen_from = None if self.options.refit_every else period.cutoffs[0]
        task = Task(
            "build_market_features",
            build_features,
            Cost(0.1, self.case.megabytes + 0.4 * len(view.days), seconds_a_day=0.002),
            view=view,
            curves=[self._curves(region, names) for region in regions],
            reservoir=self.options.reservoir,
            seed=self.case.settings.seed,
            frozen_from=frozen_from,
        )
        subject = Subject("qdesn", series, str(frozen_from or ""))
        return task.about(subject).labelled_by(labelled_features)

    def fit(self, features: Task, cutoff: date, levels: Levels) -> Task:
        job_group = self.job_group(features.upstream[0].arguments["region"], levels)
        return Task(
            "fit_market",
            fit_levels,
            Cost(
                0.05 * len(levels) * self.options.readout.method.effort,
                self.case.megabytes,
                job_group=job_group,
            ),
            view=self.case.data.on(cutoff, ["target"]),
            features=features.until(cutoff - timedelta(1)),
            levels=levels,
            readout=self.options.readout,
            seed=self.case.settings.seed,
        ).labelled_by(labelled_fit)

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
        task = Task("trace_market_curves", supply_curves, cost, view=view, region=region)
        return task.about(Subject("qdesn", region))


MODEL = Qdesn


@looks_only_back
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
    by_cutoff: dict[str, list[xr.Dataset]] = {}
    for fit in fits:
        by_cutoff.setdefault(fit.attrs["cutoff"], []).append(fit)
    cutoffs, wanted = day_numbers(features, [*by_cutoff]), day_numbers(features, days)
    readouts = [
        PriceReadout.joined(own) if own[0].attrs["hours"] >= LEAST_HOURS else None
        for own in by_cutoff.values()
    ]
    residual = residuals(view, features)
    design, locations = features["design"].values, features["location"].values
    steps = residual.shape[1]

    def in_force(rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(cutoffs, rows, side="right") - 1

    def as_forecast(rows: np.ndarray) -> np.ndarray:
        """The quantiles (day, step, level) of these days' errors, each by the fit of its time."""
        hourly = np.full((len(rows), 24, len(GRID)), np.nan)
        for number, readout in enumerate(readouts):
            own = in_force(rows) == number
            if readout and own.any():
                hourly[own] = readout.quantiles(design[rows[own]], rearrangement)
        return each_step(hourly, steps)

    quantiles, summaries = [], []
    for number in np.unique(in_force(wanted)):
        own, readout = wanted[in_force(wanted) == number], readouts[number]
        if readout is None:
            raise _too_few_hours(features, [*by_cutoff.values()][number][0])
        cutoff = cutoffs[number]
        rows = np.arange(max(cutoff - (reach or 0), cutoffs[0]), own[-1] + 1)
        curves = as_forecast(rows)
        if reach is not None:
            curves = rearrange(_calibrated(curves, residual[rows], GRID), rearrangement)

        # The tails come from the days that the fit saw, and the template from all before a day.
        past = np.arange(max(cutoff - TRAINING_DAYS, 0), own[-1] + 1)
        fitted = each_step(readout.quantiles(design[past], rearrangement), steps)
        scale = ErrorScale(readout.unit, readout.unit)
        tails = _tails(fitted[past < cutoff], residual[past[past < cutoff]], scale)
        in_hindsight = Distribution(with_tails(fitted, tails, scale), LEVELS)
        places = in_hindsight.logits(residual[past])
        for day in own:
            today = features.isel(day=[day])
            errors = Distribution(with_tails(curves[day - rows[0]], tails, scale), LEVELS)
            quantiles.append(_in_prices(today, errors.quantiles(levels).T).T)
            ranks = template(places[: day - past[0]], locations[past[0] : day + 1], seed)
            paths = _in_prices(today, errors.paths(ranks))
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


def _too_few_hours(features: xr.Dataset, fit: xr.Dataset) -> QdesnError:
    return QdesnError(
        f"{features.attrs['region']} has {fit.attrs['hours']} hours of prices to learn from in the "
        f"two years before {fit.attrs['cutoff']}, and needs {LEAST_HOURS}. Forecast later days, or "
        "leave it out of `regions`."
    )


def _tails(quantiles: np.ndarray, errors: np.ndarray, scale: ErrorScale) -> np.ndarray:
    """`measure_tails` of errors (day, step), with their quantiles (day, step, level)."""
    known = np.isfinite(errors)
    weights = np.full(known.sum(), TUNING.row_weight * 24 / errors.shape[1])
    return measure_tails(excesses(quantiles[known], errors[known], scale), weights)


def _calibrated(curves: np.ndarray, outcomes: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Each day of (day, step, level), by the outcomes of the days before it. They may cross."""
    flat, steps = curves.reshape(-1, len(levels)), curves.shape[1]
    known = np.arange(len(flat)) // steps * steps
    flat = calibrate(flat, outcomes.ravel(), known, levels, CALIBRATION_DAYS * steps, _LEAST_SPREAD)
    return flat.reshape(curves.shape)


def _in_prices(today: xr.Dataset, offsets: np.ndarray) -> np.ndarray:
    """From (..., step) around one day's location."""
    widening = each_step(today["widening"].values, offsets.shape[-1])
    return price_scale(today).invert(today["location"].values + widening * offsets)
