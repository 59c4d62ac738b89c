"""The forecasts that the default river model combines, on the river's own scale.

- `gauge`: direct readouts on the gauge and the weather. With weather forecasts they learn from the
  weather that followed, and each scenario takes its place at an origin.
- `learnt`, for each system with a history: readouts that learn the gauge from that history over the
  days ahead. Each of the system's members takes its place at an origin.
- `raw`, for each system: its members as they are.

With scenarios or members, a component is the mixture over them.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.errors import QdesnError, warn
from qdesn.features.gaps import latest_observed
from qdesn.forecasting.baselines import climatology
from qdesn.forecasting.direct.features import LOOKBACK
from qdesn.forecasting.direct.model import Direct, Predictor
from qdesn.forecasting.record import Record
from qdesn.forecasting.seasons import choose_seasons
from qdesn.forecasting.settings import Features, Season
from qdesn.rivers.ensembles import CUES, MEMBERS, Archive, resampled
from qdesn.rivers.observations import Observations
from qdesn.rivers.weather import WeatherScenarios
from qdesn.scoring.rearrange import Rearrangement
from qdesn.scoring.tails import mixture_quantiles

_ORIGINS_AT_ONCE = 40
_HISTORY_UNITS = (1, 3, 10, 30, 100)  # in the gauge's


class Scales(NamedTuple):
    """What a fit takes from its data first. Flows are modelled as log(1 + flow / their unit)."""

    unit: float
    history_units: dict[str, float]  # by system
    seasons: Sequence[Season]

    @classmethod
    def measure(cls, view: xr.Dataset, settings: Features) -> Self:
        """From a view that is to be fitted on, after checking it."""
        known = Observations.of(view)
        for name in view:
            if view[name].isnull().all("time").any():
                raise QdesnError(
                    f"a column of the {str(name).replace('.', ' of ')} has no value up to "
                    f"{view.attrs['day']}, where the fitting data ends. Give a longer record, or "
                    "leave it out."
                )
        if np.nanmax(known.gauge) == np.nanmin(known.gauge):
            warn("the flow has never changed, so its forecast shows no real uncertainty.")
        unit, systems = known.unit(), _systems(view, "history")
        units = {system: _history_unit(Observations.of(view, system), unit) for system in systems}
        seasons = choose_seasons(settings, known.in_units_of(unit).gauge, known.timeline)
        return cls(unit, units, seasons)

    def of_history(self, system: str) -> float:
        """A system's unit."""
        return self.history_units.get(system, self.unit)


def _history_unit(known: Observations, unit: float) -> float:
    """The one on whose scale the history's weekly changes are most like the gauge's.

    A history whose low flows say little gets a large one, which flattens them.
    """

    def likeness(candidate: float) -> float:
        flows = {"gauge": known.in_units_of(unit).gauge}
        changes = pd.DataFrame(flows).assign(history=known.in_units_of(candidate).history).diff(7)
        return np.nan_to_num(changes.corr().iloc[0, 1])

    return max((unit * times for times in _HISTORY_UNITS), key=likeness)


def _systems(view: xr.Dataset, variable: str) -> list[str]:
    return [str(name).removeprefix(variable) for name in view if str(name).startswith(variable)]


class Learner(NamedTuple):
    """What one set of readouts reads: a `system`'s history, and what is known ahead."""

    system: str  # "" for `forecasts`, else a dot and its name in `other_ensembles`
    history_ahead: bool
    weather_ahead: tuple[str, ...]
    horizon: int

    @property
    def name(self) -> str:
        """Of its component."""
        return f"learnt{self.system}" if self.history_ahead else "gauge"

    def record(self, view: xr.Dataset, scales: Scales) -> Record:
        """As the forecaster reads a view."""
        known = Observations.of(view, self.system)
        ahead = np.isin(view["variable"], self.weather_ahead) if "weather" in view else None
        coarse = known.in_units_of(scales.of_history(self.system))
        record = coarse.record(scales.seasons, self.horizon, self.history_ahead, ahead)
        return record._replace(target=known.in_units_of(scales.unit).gauge)


class Component(NamedTuple):
    """Arrays by origin, with NaN where there is no forecast."""

    quantiles: np.ndarray  # (origin, lead, level)
    members: np.ndarray  # (origin, lead, member): the middle of each one's forecast
    cues: np.ndarray  # (origin, cue): what hints at its next errors


def forecast_components(
    view: xr.Dataset,
    models: Mapping[Learner, Direct],
    scales: Scales,
    origins: np.ndarray,
    calibrate: bool,
    rearrangement: Rearrangement,
) -> tuple[dict[str, Component], np.ndarray]:
    """Each component from the rows `origins`, and the template of the first one's errors."""
    components, template, unit = {}, None, scales.unit
    for learner, model in models.items():
        horizon, history_unit = learner.horizon, scales.of_history(learner.system)
        known = Observations.of(view, learner.system).in_units_of(history_unit)
        record, futures, delay = learner.record(view, scales), None, 0
        if learner.history_ahead:
            archive = Archive(view, known, horizon, learner.system, history_unit)
            futures, delay = _with_members(archive, known, calibrate), known.delays["history"]
        elif learner.weather_ahead:
            scenarios = WeatherScenarios(view, known, model.feature_map.fit_rows)
            futures, delay = scenarios.around, known.delays["weather"]
        predictor = Predictor(model, record, calibrate, rearrangement, delay)
        components[learner.name] = _predicted(
            model, predictor, record, known, origins, learner, futures
        )
        template = predictor.template(0) if template is None else template
    systems = _systems(view, "members")
    levels, known = model.readouts.levels, Observations.of(view).in_units_of(unit)
    if systems and (stale := np.isnan(components["gauge"].quantiles[:, 0, 0])).any():
        # Members need something beside them, since they may be far off.
        usual = known.record(["year"], horizon), model.feature_map.fit_rows, origins[stale], horizon
        components["gauge"].quantiles[stale] = climatology(*usual, list(levels))
    for system in systems:
        archive, raw = Archive(view, known, horizon, system, unit), _blank(origins, horizon, levels)
        for index, origin in enumerate(origins):
            if len(members := archive.members(origin)):
                own = components["gauge"].quantiles[index, : len(members)]
                raw.quantiles[index, : len(members)] = _of_few(members, levels, own)
                raw.members[index, : len(members)] = resampled(members)
                raw.cues[index] = archive.cues(origin, known.gauge)
        components[f"raw{system}"] = raw
    assert template is not None
    return components, template


def _of_few(members: np.ndarray, levels: np.ndarray, gauge: np.ndarray) -> np.ndarray:
    """Quantiles (lead, level) of n members. Few cannot show their spread, so they get 1/n of the
    variance of the `gauge`'s own quantiles as well."""
    quantiles, middle = np.quantile(members, levels, axis=1).T, levels == 0.5
    extra = (gauge - gauge[:, middle]) / np.sqrt(members.shape[1])
    median = quantiles[:, middle]
    return median + np.sign(levels - 0.5) * np.hypot(quantiles - median, extra)


def _blank(origins: np.ndarray, horizon: int, levels: np.ndarray) -> Component:
    arrays = (np.full((len(origins), horizon, size), np.nan) for size in (len(levels), MEMBERS))
    return Component(next(arrays), next(arrays), np.zeros((len(origins), CUES)))


def _predicted(
    model: Direct,
    predictor: Predictor,
    record: Record,
    known: Observations,
    origins: np.ndarray,
    learner: Learner,
    futures: Callable[[int, int, int], np.ndarray] | None,
) -> Component:
    """Where the gauge stops short of an origin, the forecast sets out from its last value, at
    longer leads. Once that gap exceeds the horizon, there is none."""
    horizon, levels = learner.horizon, model.readouts.levels
    result, starts = _blank(origins, horizon, levels), latest_observed(record.target)[origins]
    gaps, highest = origins - starts, np.fmax.accumulate(record.target)[origins]
    for gap in np.unique(gaps[(gaps <= horizon) & (starts >= 0)]):
        alike, leads = (
            np.flatnonzero((gaps == gap) & (starts >= 0)),
            gap + np.arange(1, horizon + 1),
        )
        if futures is None:
            curves = np.stack([predictor.quantiles(starts[alike], lead) for lead in leads], axis=1)
            result.quantiles[alike] = curves = _restrained(curves, highest[alike, None, None])
            result.members[alike] = curves[..., levels == 0.5]
            continue
        for some in np.array_split(alike, -(-len(alike) // _ORIGINS_AT_ONCE)):
            ahead = np.array([futures(origins[i], starts[i], gap + horizon) for i in some])
            rows, ceiling = np.repeat(starts[some], MEMBERS), highest[some, None, None]
            scenario = model.feature_map.scenario(
                record, rows, np.nan_to_num(np.concatenate(ahead))
            )
            curves = np.array([predictor.quantiles(rows, lead, scenario) for lead in leads])
            curves = curves.reshape(horizon, len(some), MEMBERS, -1).swapaxes(0, 1)
            given = ahead[:, :, -horizon:, 0].swapaxes(1, 2)
            if learner.history_ahead and known.history is not None:
                record_so_far = np.fmax.accumulate(known.as_arrived(known.history, "history"))
                ceiling = ceiling + np.maximum(given - record_so_far[origins[some], None, None], 0)
            curves = _restrained(curves, ceiling[..., None]) + 0 * given[..., None]
            result.quantiles[some] = mixture_quantiles(curves, levels)
            result.members[some] = curves[..., levels == 0.5][..., 0]
    return result


def _restrained(quantiles: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
    """Keep a third of what passes the ceiling: the record flow, plus a member's own excess.

    The readouts are linear in log flow, and overshoot in the largest floods.
    """
    return np.minimum(quantiles, ceiling + (quantiles - ceiling) / 3)


def _with_members(
    archive: Archive, known: Observations, corrected: bool
) -> Callable[[int, int, int], np.ndarray]:
    """As `WeatherScenarios.around`: the history as known at the origin, then each member."""
    history, present, delay = known.history, known.present_simulation(), known.delays["history"]
    assert history is not None

    def around(origin: int, start: int, steps: int) -> np.ndarray:
        days = np.arange(start + 1 - LOOKBACK, origin + 1).clip(0)
        paths = np.full((MEMBERS, LOOKBACK + steps, 1), np.nan)
        if len(members := archive.members(origin)):
            members = archive.corrected_members(origin, history, delay) if corrected else members
            arrived = (days <= origin - delay) & np.isfinite(history[days])
            paths[:, : len(days), 0] = np.where(arrived, history[days], present[days])
            paths[:, len(days) : len(days) + len(members), 0] = resampled(members).T
        return paths

    return around
