"""A river as a case of the pipeline: its inputs, its schedule, and what its models share."""

from collections.abc import Collection, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from qdesn import issued
from qdesn.errors import warn
from qdesn.pipeline.contract import Case, Levels, Model, Period, Steps, expand
from qdesn.pipeline.export import labelled
from qdesn.pipeline.tasks import Cost, Task
from qdesn.pipeline.view import Data, View, known_on
from qdesn.rivers.archive import run_in_force
from qdesn.rivers.checking import checked
from qdesn.rivers.input_names import systems_with, upstream_in
from qdesn.rivers.lateness import recent_doubts, tell_of_late_inputs
from qdesn.rivers.limits import as_modelled
from qdesn.rivers.observations import FLOW, OBSERVED, Observations
from qdesn.rivers.paper import published
from qdesn.rivers.reading import RiverInputs
from qdesn.rivers.schedule import choose_origins, refit_periods
from qdesn.rivers.settings import River
from qdesn.rivers.units import Units
from qdesn.thresholds import Limit
from qdesn.wording import stamp


class RiverCase(Case):
    """The data is that of `RiverInputs`, once `checked`.

    `systems` lists the endings of the ensembles that it has, "" being that of `forecasts`.
    """

    def __init__(
        self, case: str, settings: River, folder: Path, absent: Collection[str] = ()
    ) -> None:
        self.settings = settings
        self.own_models = settings.own_models
        self._case = case
        # The runs that were read last time need not be read again.
        has_runs = settings.forecasts or settings.other_ensembles
        earlier = Data.earlier(folder) if has_runs else None
        inputs = RiverInputs(case, settings, earlier, absent)
        dataset = checked(inputs.dataset, settings.checks, settings.units)
        self.units = Units.of(dataset, settings.units)
        self.step = self.units.step
        self.thresholds = as_modelled(settings.thresholds, self.units)
        self.systems = sorted(systems_with(dataset, "members"))
        weather_issued = list(dataset.indexes["issued"]) if "issued" in dataset else []
        # Without the runs that a range of origins rests on, only the present is forecast.
        origins = "latest" if settings.forecasts and not inputs.issued else settings.origins
        # A reading that the checks set aside still says which morning it is.
        as_read = Observations.of(inputs.dataset)
        self.origins = choose_origins(
            as_read, inputs.issued, origins, settings.horizon, weather_issued
        )
        self.horizon = settings.horizon if weather_issued else self._reach_of_runs(inputs.dataset)
        known = Observations.of(dataset)
        first = issued.first_origin(case) if settings.origins in (None, "latest") else None
        first_issued = pd.Timestamp(first) if first and settings.is_live else None
        self.periods = refit_periods(
            known, self.origins, settings.refit, self.horizon, first_issued
        )
        if settings.is_live:
            dataset = _without_unlearnt_weather(dataset, self.periods[0].cutoffs[0])
        self.data = Data(dataset, folder)
        self.days = len(known.gauge)
        self.first_day = known.start
        self.observed = [*OBSERVED, *(f"history{system}" for system in self.systems if system)]
        self.observed += [f"gauge{ending}" for ending in upstream_in(dataset)]
        self.archives = [*(f"members{system}" for system in self.systems), "weather_forecasts"]
        tell_of_late_inputs(dataset, self.origins[-1], self.horizon)

    def _reach_of_runs(self, dataset: xr.Dataset) -> int:
        """The horizon, cut to the leads that the origins' runs had when they were issued."""
        runs = [run_in_force(dataset, origin) for origin in self.origins]
        lengths = [len(members) + int(age) for members, age in runs if len(members)]
        others = [dataset.sizes[f"lead{system}"] for system in self.systems if system]
        longest = max([*lengths, *others]) if lengths else self.settings.horizon
        if longest < self.settings.horizon:
            reach = self.step.text(longest)
            warn(f"the ensembles reach only {reach} ahead, so that is the horizon.", "forecasts")
        return min(longest, self.settings.horizon)

    def origins_with_members(self) -> list[pd.Timestamp]:
        """The origins at which a sound run of `forecasts` has leads left."""
        return [day for day in self.origins if len(run_in_force(self.data.dataset, day)[0])]

    def _models(self) -> list[str]:
        """The models that the inputs allow. `qdesn` stands in where no other can forecast."""
        models = list(self.settings.models)
        if "paper" not in models:
            return models
        served = self.origins_with_members() if "history" in self.data.dataset else []
        if lacking := sorted(set(self.origins) - set(served)):
            which = stamp(lacking[-1])
            if len(lacking) > 1:
                which = f"{len(lacking):,} origins, the last being {which}"
            warn(
                f"`paper` makes no forecast from {which}, since it needs the history and a run.",
                time=stamp(lacking[-1]),
            )
            if lacking[-1] == self.origins[-1]:
                models = list(dict.fromkeys(["qdesn", *models]))
        return [name for name in models if served or name != "paper"]

    def results(self) -> dict[str, Any]:
        models = self._models()
        planned = expand(self, [*models, "baselines"])
        latest = planned.get("qdesn", [])[-1:]
        shown = {self.origins[-1].date(), date.fromisoformat(published.ORIGIN)}
        firsts, last = issued.earlier_files(self._case, stamp(self.origins[-1]), self.step.per_day)
        count = len(self.origins)
        cost = Cost(seconds=0.3 + 0.01 * count + 0.02 * len(firsts), megabytes=count / 2)
        paper_steps = [steps for steps in planned.get("paper", []) if steps.period.days[0] in shown]
        return {
            "cost": cost,
            "data": self.data.in_hindsight(),
            "models": models,
            "forecasts": [steps.forecast for each in planned.values() for steps in each],
            "without_doubtful": self._without_doubtful(models[0], planned[models[0]][-1]),
            "cutoffs": [period.cutoffs[0] for period in self.periods for _ in period.days],
            "settings": self.settings,
            "latest_fit": [task for steps in latest for task in (steps.features, *steps.fits)],
            "paper_fits": [fit for steps in paper_steps for fit in steps.fits],
            "first_issued": firsts,
            "last_issued": last,
        }

    def _without_doubtful(self, name: str, steps: Steps) -> Task | None:
        doubtful = recent_doubts(self.data.dataset, self.origins[-1])
        if not doubtful:
            return None
        model: Any = self.model(name)
        return model.predict_without(doubtful, steps)


class FlowModel(Model[RiverCase]):
    """Unless it says otherwise, a model is fitted level by level, as often as `refit` says."""

    def periods(self) -> Sequence[Period]:
        return self.case.periods

    def level_groups(self) -> Sequence[Levels]:
        return [(level,) for level in self.case.settings.quantiles]

    def predict_without(self, doubtful: Sequence[date], steps: Steps) -> Task | None:
        """The last forecast of `steps` again, without these readings, if the model can do that."""
        return None

    def observed(self, day: date) -> View:
        """The gauges, the history and the weather, as known at an origin."""
        return self.case.data.on(day, self.case.observed)

    def from_origins(self, period: Period) -> dict[str, Any]:
        """What a function that forecasts from the period's origins takes, besides those `days`."""
        view = self.case.data.daily(period.days, [*self.case.observed, *self.case.archives])
        return {"view": view, "horizon": self.case.horizon, "levels": self.case.settings.quantiles}


def _without_unlearnt_weather(dataset: xr.Dataset, cutoff: date) -> xr.Dataset:
    """The data, less the weather and its forecasts if a column has no value for the fit to see."""
    if "weather" not in dataset:
        return dataset
    is_empty = known_on(dataset[["weather"]], cutoff)["weather"].isnull().all("time")
    if not is_empty.any():
        return dataset
    column = dataset["variable"].values[is_empty.values][0]
    warn(
        f"the forecast goes on without `weather`. Its {column} has no value up to {stamp(cutoff)}, "
        "where the fitting data ends. Give a longer record, or leave the column out.",
        "weather",
        failed=True,
    )
    return dataset.drop_dims(["variable", "issued"], errors="ignore")


def with_spells(
    forecasts: xr.Dataset, spells: Mapping[str, xr.Dataset], limits: Sequence[Limit]
) -> xr.Dataset:
    """The `forecasts`, with what `floods.summarise` gave for some models and with the `limits`."""
    stacked = xr.concat([*spells.values()], xr.DataArray([*spells], dims="model", name="model"))
    each_origin = forecasts.sizes["origin"], 1
    flows = np.tile([limit.value for limit in limits], each_origin)
    is_low = np.tile(np.array([limit.is_low for limit in limits], bool), each_origin)
    forecasts = forecasts.assign(stacked.reindex(model=forecasts["model"]))
    dims = "origin", "threshold"
    return forecasts.assign(threshold_flow=(dims, flows, FLOW), threshold_is_low=(dims, is_low))


def as_flows(
    quantiles: Mapping[str, np.ndarray], origins: Sequence[date | str], levels: Sequence[float]
) -> xr.Dataset:
    """Forecasts in m³/s, from each model's quantiles (origin, lead, level) of log(1 + flow)."""
    return labelled({model: np.expm1(each) for model, each in quantiles.items()}, origins, levels)
