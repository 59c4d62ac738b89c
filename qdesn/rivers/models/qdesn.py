"""The default river model's tasks: selection, features, readouts and forecasts."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import xarray as xr

from qdesn.errors import QdesnError, warn
from qdesn.forecasting.direct.features import FeatureMap
from qdesn.forecasting.direct.model import Direct, Predictor
from qdesn.forecasting.direct.readouts import Readouts, fit_readouts, join_levels
from qdesn.forecasting.packing import pack, unpack
from qdesn.forecasting.settings import Features
from qdesn.inference.settings import Readout
from qdesn.pipeline.contract import Levels, Period
from qdesn.pipeline.selection import ranked, scored
from qdesn.pipeline.tasks import Cost, Task
from qdesn.pipeline.view import known_on
from qdesn.reservoir.diagnostics import concerns
from qdesn.rivers import forecasting
from qdesn.rivers.case import FlowModel, as_flows
from qdesn.rivers.ensembles import Archive
from qdesn.rivers.observations import Observations
from qdesn.scoring.scores import check_loss


class Qdesn(FlowModel):
    """Direct readouts on the gauge, with GloFAS as a covariate known ahead."""

    def level_groups(self) -> Sequence[Levels]:
        levels = self.case.settings.fitted_levels()
        return [levels] if self.case.settings.qdesn.joint else [(level,) for level in levels]

    def features(self, series: str, period: Period) -> Task:
        river, options = self.case.settings, self.case.settings.qdesn
        shared: dict[str, Any] = {"view": self.observed(period.cutoffs[0])}
        shared |= {"horizon": self.case.horizon, "with_ensemble": river.forecasts is not None}
        trial = {"readout": options.readout(), "levels": river.quantiles}
        trial["validation_days"] = options.selection and options.selection.validation_days
        cost = self._cost(river.quantiles)
        candidates = [
            Task("fit_river_candidate", validate, cost, settings=each, **shared, **trial)
            for each in options.candidates()
        ]
        shared |= {"settings": options.features(), "candidates": candidates}
        return Task("build_river_features", build_features, self._cost([0.5], 0.2), **shared)

    def fit(self, features: Task, cutoff: date, levels: Levels) -> Task:
        river = self.case.settings
        middle = min(river.fitted_levels(), key=lambda level: abs(level - 0.5))
        return Task(
            "fit_river",
            fit_levels,
            self._cost(levels),
            view=self.observed(cutoff),
            features=features,
            levels=levels,
            readout=river.qdesn.readout(),
            measure_widening=river.qdesn.calibrate and middle in levels,
        )

    def predict(self, series: str, period: Period, features: Task, fits: list[Task]) -> Task:
        arguments = self.from_origins(period) | {"features": features, "fits": fits}
        cost = Cost(0.2, self.case.days / 50, 0.02 if self.case.settings.forecasts else 0.005)
        calibrate = self.case.settings.qdesn.calibrate
        return Task("forecast_river", forecast, cost, **arguments, calibrate=calibrate)

    def _cost(self, levels: Sequence[float], seconds: float | None = None) -> Cost:
        options, rows = self.case.settings.qdesn, min(self.case.days, 20_000)
        fits = len(levels) * self.case.horizon * options.method.effort
        megabytes = self.case.days * (sum(options.reservoir.units) + 500) / 25_000
        return Cost(options.reservoirs * (seconds or fits * rows / 5e5), megabytes)


MODEL = Qdesn


def validate(
    view: xr.Dataset,
    horizon: int,
    with_ensemble: bool,
    settings: Features,
    readout: Readout,
    levels: Levels,
    validation_days: int,
) -> xr.Dataset:
    """A candidate's mean check loss over the view's last days, when fitted on those before.

    GloFAS's history stands in for the ensemble.
    """
    known = Observations.of(view)
    split = len(known.gauge) - validation_days
    if split < validation_days / 2:
        raise QdesnError(
            f"the record up to {view.attrs['day']} has {len(known.gauge)} days, too few to keep "
            f"{validation_days} for validation. Lower `validation_days`."
        )
    before = Observations.of(known_on(view, known.day(split - 1)))
    record, seasons = forecasting.fitting_record(before, settings, horizon, with_ensemble)
    feature_map = FeatureMap.fit(record, settings)
    readouts = fit_readouts(
        feature_map.apply(record), horizon, levels, readout, settings.seed, False
    )
    whole = known.record(seasons, horizon, with_ensemble)
    predictor = Predictor(Direct(feature_map, readouts), whole, False)
    origins = np.arange(split - 1, len(known.gauge) - horizon)
    losses = [
        check_loss(predictor.quantiles(origins, lead), known.gauge[origins + lead], levels)
        for lead in range(1, horizon + 1)
    ]
    first = str(known.day(split - 1))
    return scored(np.nanmean(losses), settings=settings.model_dump(), first_origin=first)


def build_features(
    view: xr.Dataset,
    horizon: int,
    with_ensemble: bool,
    settings: Features,
    candidates: list[xr.Dataset],
) -> xr.Dataset:
    """The feature map of the best candidate, or else of `settings`, and its diagnostics."""
    selection, known = ranked(candidates), Observations.of(view)
    chosen = Features(**selection[0]["settings"]) if selection else settings
    record, seasons = forecasting.fitting_record(known, chosen, horizon, with_ensemble)
    feature_map = FeatureMap.fit(record, chosen)
    diagnostics = feature_map.diagnose(record)
    for concern in concerns(diagnostics[0], feature_map.washout):
        warn(concern)
    return pack(feature_map, "map").assign_attrs(
        cutoff=view.attrs["day"],
        settings=chosen.model_dump(),
        record=(seasons, horizon, with_ensemble),
        diagnostics=diagnostics,
        selection=selection,
    )


def fit_levels(
    view: xr.Dataset, features: xr.Dataset, levels: Levels, readout: Readout, measure_widening: bool
) -> xr.Dataset:
    """The readouts of some levels, for every lead."""
    settings, (_, horizon, _) = Features(**features.attrs["settings"]), features.attrs["record"]
    record = Observations.of(view).record(*features.attrs["record"])
    columns = unpack(FeatureMap, features, "map", settings.reservoir).apply(record)
    readouts = fit_readouts(columns, horizon, levels, readout, settings.seed, measure_widening)
    return pack(readouts, "readouts")


def forecast(
    view: xr.Dataset,
    features: xr.Dataset,
    fits: list[xr.Dataset],
    horizon: int,
    levels: Levels,
    calibrate: bool,
    days: list[date],
) -> xr.Dataset:
    """Forecasts from the origins `days`."""
    known, spec = Observations.of(view), Features(**features.attrs["settings"]).reservoir
    readouts = join_levels([unpack(Readouts, fit, "readouts", spec) for fit in fits])
    model, seasons = (
        Direct(unpack(FeatureMap, features, "map", spec), readouts),
        features.attrs["record"][0],
    )
    archive, rows = Archive.of(view, known, horizon), known.rows(days)
    quantiles = forecasting.forecast(model, seasons, known, archive, rows, horizon, calibrate)
    return as_flows({"qdesn": quantiles[..., np.isin(readouts.levels, levels)]}, days, levels)
