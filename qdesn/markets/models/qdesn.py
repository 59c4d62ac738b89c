"""The default price model's tasks: supply curves, features, quantile readouts and forecasts."""

from collections.abc import Sequence
from datetime import date, timedelta
from functools import cache
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from qdesn.errors import QdesnError
from qdesn.forecasting.engine.readout import (
    GRID,
    LEVELS,
    ErrorScale,
    excesses,
    measure_tails,
    with_tails,
)
from qdesn.forecasting.guards.calibration import calibrate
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
from qdesn.wording import counted

_LEAST_SPREAD = 0.01  # on the price scale, by which calibration can leave a band of no width


class Qdesn(PriceModel):
    """Curves and features grow by a row each day. A fit depends on the rows before its cutoff."""

    def __init__(self, case: MarketCase) -> None:
        super().__init__(case)
        self.options = case.settings.qdesn
        first = case.data.dataset.indexes["day"][0].date()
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
        names = self.input_names(period)
        view = self._views[names]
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
        cost = Cost(0.02, self.case.megabytes, seconds_a_day=0.003)
        view = self._views[names]
        task = Task("trace_market_curves", supply_curves, cost, view=view, region=region)
        return task.about(Subject("qdesn", region))


MODEL = Qdesn


class _Refits(NamedTuple):
    """A period's readouts, each of which is in force from its cutoff until the next."""

    cutoffs: np.ndarray  # (fit,): positions along the features' days
    readouts: list[PriceReadout | None]  # None where there were too few hours to fit on
    attributes: list[dict]  # of each one's first result from `fit_levels`

    @classmethod
    def of(cls, fits: list[xr.Dataset], features: xr.Dataset) -> Self:
        """The readouts of `fits` that are ordered by cutoff, and then by level."""
        by_cutoff: dict[str, list[xr.Dataset]] = {}
        for fit in fits:
            by_cutoff.setdefault(fit.attrs["cutoff"], []).append(fit)
        readouts = [
            PriceReadout.joined(own) if own[0].attrs["hours"] >= LEAST_HOURS else None
            for own in by_cutoff.values()
        ]
        attributes = [own[0].attrs for own in by_cutoff.values()]
        return cls(day_numbers(features, [*by_cutoff]), readouts, attributes)

    def in_force(self, days: np.ndarray) -> np.ndarray:
        """The place (day,) of the readout that is in force on each of the days."""
        return np.searchsorted(self.cutoffs, days, side="right") - 1

    def quantiles(
        self, design: np.ndarray, days: np.ndarray, rearrangement: Rearrangement
    ) -> np.ndarray:
        """The quantiles (day, hour, level) of these days' errors, each by the fit of its time."""
        quantiles = np.full((len(days), 24, len(GRID)), np.nan)
        for number, readout in enumerate(self.readouts):
            own = self.in_force(days) == number
            if readout and own.any():
                quantiles[own] = readout.quantiles(design[days[own]], rearrangement)
        return quantiles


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
    """Ordered quantiles for the `days`, those of whole days, and the last day's sample paths.

    `fits` are ordered by cutoff, and then by level. Each fit's forecasts are calibrated on those
    made since `reach` days before its cutoff. If `reach` is None, they are not calibrated.
    """
    refits = _Refits.of(fits, features)
    wanted = day_numbers(features, days)
    residual = residuals(view, features)
    design = features["design"].values
    locations = features["location"].values
    steps = residual.shape[1]
    quantiles = []
    whole_days = []
    chances_negative = []
    for number in np.unique(refits.in_force(wanted)):
        readout = refits.readouts[number]
        if readout is None:
            raise _too_few_hours(features.attrs["region"], refits.attributes[number])
        cutoff = refits.cutoffs[number]
        own_days = wanted[refits.in_force(wanted) == number]
        first_checked = max(cutoff - (reach or 0), refits.cutoffs[0])
        checked = np.arange(first_checked, own_days[-1] + 1)
        on_grid = each_step(refits.quantiles(design, checked, rearrangement), steps)
        if reach is not None:
            on_grid = rearrange(_calibrated(on_grid, residual[checked], GRID), rearrangement)

        # The tails come from the days that the fit saw, and the template from all before a day.
        past = np.arange(max(cutoff - TRAINING_DAYS, 0), own_days[-1] + 1)
        was_seen = past < cutoff
        fitted = each_step(readout.quantiles(design[past], rearrangement), steps)
        scale = ErrorScale(readout.unit, readout.unit)
        tails = _tails(fitted[was_seen], residual[past[was_seen]], scale)
        in_hindsight = Distribution(with_tails(fitted, tails, scale), LEVELS)
        past_logits = in_hindsight.logits(residual[past])
        for day in own_days:
            today = features.isel(day=[day])
            errors = Distribution(with_tails(on_grid[day - first_checked], tails, scale), LEVELS)
            quantiles.append(_in_prices(today, errors.quantiles(levels).T).T)
            ranks = template(past_logits[: day - past[0]], locations[past[0] : day + 1], seed)
            paths = _in_prices(today, errors.paths(ranks))
            of_whole_day, chance_negative = whole_day(paths, view["repeats"].values[day], levels)
            whole_days.append(of_whole_day)
            chances_negative.append(chance_negative)

    result = as_prices({"qdesn": np.array(quantiles)}, days, levels, **features.attrs)
    effects = np.column_stack([features["centre"][wanted], features["effect"].values[wanted]])
    return result.assign(
        whole_day=(("series", "origin", "quantity", "quantile"), np.array([whole_days])),
        chance_negative=(("series", "origin"), np.array([chances_negative])),
        effect=(("series", "origin", "driver"), effects[None]),
        paths=(("draw", "lead"), paths.astype("f4")),
    ).assign_coords(quantity=[*QUANTITIES], driver=["recent level", *features["driver"].values])


def _too_few_hours(region: str, fit: dict) -> QdesnError:
    return QdesnError(
        f"{region} has {counted(fit['hours'], 'hour')} of prices to learn from in the two years "
        f"before {fit['cutoff']}, and needs {LEAST_HOURS}. Forecast later days, or leave it out "
        "of `regions`."
    )


def _tails(quantiles: np.ndarray, errors: np.ndarray, scale: ErrorScale) -> np.ndarray:
    """`measure_tails` of errors (day, step), with their quantiles (day, step, level)."""
    known = np.isfinite(errors)
    weights = np.full(known.sum(), TUNING.row_weight * 24 / errors.shape[1])
    return measure_tails(excesses(quantiles[known], errors[known], scale), weights)


def _calibrated(quantiles: np.ndarray, outcomes: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The `quantiles` (day, step, level), adjusted by earlier days' outcomes. They may cross."""
    steps = quantiles.shape[1]
    flat = quantiles.reshape(-1, len(levels))
    rows_before_the_day = np.arange(len(flat)) // steps * steps
    memory = CALIBRATION_DAYS * steps
    flat = calibrate(flat, outcomes.ravel(), rows_before_the_day, levels, memory, _LEAST_SPREAD)
    return flat.reshape(quantiles.shape)


def _in_prices(today: xr.Dataset, offsets: np.ndarray) -> np.ndarray:
    """The prices (..., step) that lie these `offsets` from one day's location."""
    widening = each_step(today["widening"].values, offsets.shape[-1])
    return price_scale(today).invert(today["location"].values + widening * offsets)
