"""A river as a case of the pipeline: its inputs, its schedule, and what its models share."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from qdesn.errors import QdesnError, warn
from qdesn.pipeline.contract import Case, Levels, Model, Period, expand
from qdesn.pipeline.export import labelled
from qdesn.pipeline.tasks import Cost
from qdesn.pipeline.view import Data, View
from qdesn.rivers.archive import gather_flows, gather_weather, trimmed
from qdesn.rivers.observations import FLOW, OBSERVED, Observations, assemble
from qdesn.rivers.paper import published
from qdesn.rivers.schedule import choose_origins, refit_periods
from qdesn.rivers.settings import River
from qdesn.sources.river import read_gauge, read_history, read_weather
from qdesn.sources.settings import HistorySource
from qdesn.sources.unstated_units import compare_with_gauge

_READERS: dict[str, Any] = {"gauge": read_gauge, "history": read_history, "weather": read_weather}


class RiverCase(Case):
    """The data holds the `OBSERVED` series, `members` and `weather_forecasts`.

    A system under `other_ensembles` has its own `history` and `members`, whose names end in a dot
    and its name. `systems` lists those endings, "" being that of `forecasts`.
    """

    def __init__(self, case: str, settings: River, folder: Path) -> None:
        self.settings, self.horizon, sources = settings, settings.horizon, settings.sources()
        paths = {name: source.path(case, name) for name, source in sources.items()}
        dataset, earlier = _read_observations(settings, paths), Data.earlier(folder)
        issued: list[date] = []
        self.systems = {"": ""} if settings.forecasts else {}
        self.systems |= {f".{name}": f"{name}/" for name in settings.other_ensembles}
        for system, prefix in reversed(self.systems.items()):
            names = [
                name for name in (f"{prefix}reforecasts", f"{prefix}forecasts") if name in paths
            ]
            archives: list[Any] = [(paths[name], sources[name]) for name in names]
            members, issued = gather_flows(archives, system, earlier, dataset["gauge"].to_series())
            dataset = dataset.assign(members)
        weather_issued = []
        if source := settings.weather_forecasts:
            variables = dataset["variable"].values.tolist()
            dataset = dataset.assign(gather_weather(paths["weather_forecasts"], source, variables))
            weather_issued = list(dataset.indexes["issued"].date)
        known = Observations.of(dataset)
        self.origins = choose_origins(known, issued, settings.origins, self.horizon, weather_issued)
        if issued and not weather_issued:
            chosen = dataset["members"].sel(origin=np.array(self.origins, "M8[ns]"))
            others = [dataset.sizes[f"lead{system}"] for system in self.systems if system]
            longest = max([len(trimmed(chosen.max("origin").values)), *others])
            if longest < self.horizon:
                warn(f"the ensembles have {longest} days, so that is the horizon.")
                self.horizon = longest
        self.periods = refit_periods(known, self.origins, settings.refit, self.horizon)
        self.data, self.days = Data(dataset, folder), len(known.gauge)
        self.first_day = known.day(0)
        self.observed = [*OBSERVED, *(f"history{system}" for system in self.systems if system)]
        self.archives = [*(f"members{system}" for system in self.systems), "weather_forecasts"]

    def results(self) -> dict[str, Any]:
        planned = expand(self, "qdesn.rivers", self.settings.models)
        latest = planned.get("qdesn", [])[-1:]
        shown = {self.origins[-1], date.fromisoformat(published.ORIGIN)}
        return {
            "cost": Cost(0.4 + 0.01 * len(self.origins), len(self.origins) / 2),
            "data": self.data.in_hindsight(),
            "forecasts": [steps.forecast for each in planned.values() for steps in each],
            "cutoffs": [period.cutoffs[0] for period in self.periods for _ in period.days],
            "settings": self.settings,
            "latest_fit": [task for steps in latest for task in (steps.features, *steps.fits)],
            "paper_fits": [
                fit for s in planned.get("paper", []) if s.period.days[0] in shown for fit in s.fits
            ],
        }


class FlowModel(Model[RiverCase]):
    """Unless it says otherwise, a model is fitted level by level, as often as `refit` says."""

    def periods(self) -> Sequence[Period]:
        return self.case.periods

    def level_groups(self) -> Sequence[Levels]:
        return [(level,) for level in self.case.settings.quantiles]

    def observed(self, day: date) -> View:
        """The gauge, the history and the weather, as known on a day."""
        return self.case.data.on(day, self.case.observed)

    def from_origins(self, period: Period) -> dict[str, Any]:
        """What a function that forecasts from the period's origins takes, besides those `days`."""
        view = self.case.data.daily(period.days, [*self.case.observed, *self.case.archives])
        return {"view": view, "horizon": self.case.horizon, "levels": self.case.settings.quantiles}


def with_spells(
    forecasts: xr.Dataset, spells: Mapping[str, xr.Dataset], thresholds: Mapping[str, float]
) -> xr.Dataset:
    """With what `floods.summarise` gave for some of the models, and each `threshold_flow`."""
    stacked = xr.concat([*spells.values()], xr.DataArray([*spells], dims="model", name="model"))
    flows = np.tile([*thresholds.values()], (forecasts.sizes["origin"], 1))
    forecasts = forecasts.assign(stacked.reindex(model=forecasts["model"]))
    return forecasts.assign(threshold_flow=(("origin", "threshold"), flows, FLOW))


def as_flows(
    quantiles: Mapping[str, np.ndarray], origins: Sequence[date | str], levels: Sequence[float]
) -> xr.Dataset:
    """Forecasts in m³/s, from each model's quantiles (origin, lead, level) of log(1 + flow)."""
    return labelled({model: np.expm1(each) for model, each in quantiles.items()}, origins, levels)


def _read_observations(settings: River, paths: Mapping[str, Path]) -> xr.Dataset:
    tables: dict[str, Any] = {}
    sources, delays = settings.sources(), settings.input_delays()
    given = {name: path for name, path in paths.items() if name.rpartition("/")[2] in OBSERVED}
    for name, path in given.items():
        tables[name] = table = _READERS[name.rpartition("/")[2]](path, sources[name])
        if len(gaps := table.index[table.isna().to_numpy().reshape(len(table), -1).any(axis=1)]):
            warn(
                f"{path}: {len(gaps)} of {len(table)} days lack a value, the first on "
                f"{gaps[0]:%Y-%m-%d}. Gaps are bridged from earlier values, and never scored."
            )
    try:
        dataset = assemble(tables["gauge"], tables.get("history"), tables.get("weather"), delays)
    except QdesnError as error:
        raise QdesnError(f"{', '.join(map(str, given.values()))}: {error}") from None
    for name, source in sources.items():
        if isinstance(source, HistorySource):
            compare_with_gauge(tables[name], tables["gauge"], paths[name], source)
    for system in settings.other_ensembles:
        if (name := f"{system}/history") in tables:
            flows = tables[name].reindex(dataset.indexes["time"]).to_numpy()
            dataset[f"history.{system}"] = "time", flows, FLOW | {"delay": delays[name]}
    return dataset
