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
from qdesn.rivers.archive import Files, gather
from qdesn.rivers.observations import OBSERVED, Observations, assemble
from qdesn.rivers.paper import published
from qdesn.rivers.schedule import choose_origins, refit_periods
from qdesn.rivers.settings import River
from qdesn.sources.archive import list_ensembles
from qdesn.sources.river import read_gauge, read_history, read_weather

_READERS: dict[str, Any] = {"gauge": read_gauge, "history": read_history, "weather": read_weather}


class RiverCase(Case):
    """The data holds the `OBSERVED` series, and `members` (origin, lead, member), in m³/s."""

    def __init__(self, case: str, settings: River, folder: Path) -> None:
        self.settings, self.horizon = settings, settings.horizon
        paths = {name: source.path(case, name) for name, source in settings.sources().items()}
        dataset, issued = _read_observations(settings, paths), None
        if forecasts := settings.forecasts:
            files: Files = {}
            # A forecast that was really issued takes the place of a reforecast from its origin.
            for name, source in [("reforecasts", forecasts.reforecasts), ("forecasts", forecasts)]:
                if source:
                    listed = list_ensembles(paths[name])
                    files |= {origin: (path, source) for origin, path in listed.items()}
            dataset, issued = dataset.assign(gather(files, Data.earlier(folder))), list(listed)
        known = Observations.of(dataset)
        self.origins = choose_origins(known, issued, settings.origins)
        if issued:
            members = dataset["members"].sel(origin=np.array(self.origins, "M8[ns]"))
            if (longest := int(members.notnull().any(["origin", "member"]).sum())) < self.horizon:
                warn(f"the ensembles have {longest} days, so that is the horizon.")
                self.horizon = longest
        self.periods = refit_periods(known, self.origins, settings.refit, self.horizon)
        self.data, self.days = Data(dataset, folder), len(known.gauge)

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
        return self.case.data.on(day, OBSERVED)

    def from_origins(self, period: Period) -> dict[str, Any]:
        """What a function that forecasts from the period's origins takes, besides those `days`."""
        view = self.case.data.daily(period.days, [*OBSERVED, "members"])
        return {"view": view, "horizon": self.case.horizon, "levels": self.case.settings.quantiles}


def as_flows(
    quantiles: Mapping[str, np.ndarray], origins: Sequence[date | str], levels: Sequence[float]
) -> xr.Dataset:
    """Forecasts in m³/s, from each model's quantiles (origin, lead, level) of log(1 + flow)."""
    return labelled({model: np.expm1(each) for model, each in quantiles.items()}, origins, levels)


def _read_observations(settings: River, paths: Mapping[str, Path]) -> xr.Dataset:
    tables: dict[str, Any] = dict.fromkeys(OBSERVED)
    given = {name: path for name, path in paths.items() if name in OBSERVED}
    for name, path in given.items():
        tables[name] = table = _READERS[name](path, getattr(settings, name))
        if len(gaps := table.index[table.isna().to_numpy().reshape(len(table), -1).any(axis=1)]):
            warn(
                f"{path}: {len(gaps)} of {len(table)} days lack a value, the first on "
                f"{gaps[0]:%Y-%m-%d}. Gaps are bridged from earlier values, and never scored."
            )
    try:
        return assemble(**tables, delays=settings.input_delays())
    except QdesnError as error:
        raise QdesnError(f"{', '.join(map(str, given.values()))}: {error}") from None
