"""The forecasts that the default river model combines, on the river's own scale.

- `gauge`: the engine on the gauge and the weather. With weather forecasts it learns from the
  weather that followed, and each scenario takes its place at an origin.
- `learnt`, for each system with a history: the engine with that history known over the days ahead.
  Each of the system's members takes its place at an origin.
- `raw`, for each system: its members as they are.

With scenarios or members, a component is the mixture over them.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.features.gaps import latest_observed
from qdesn.forecasting.data.record import Record
from qdesn.forecasting.engine.columns import LOOKBACK
from qdesn.forecasting.engine.model import Engine
from qdesn.forecasting.engine.readout import LEVELS
from qdesn.forecasting.engine.request import Request
from qdesn.forecasting.evaluation.baselines import climatology, persistence
from qdesn.forecasting.guards.safeguards import levelled_above_record
from qdesn.rivers.ensembles import ERROR_PREDICTORS, MEMBERS, Archive, resampled
from qdesn.rivers.input_names import systems_with
from qdesn.rivers.input_sets import InputSet, Scales
from qdesn.rivers.observations import Observations
from qdesn.rivers.weather import WeatherScenarios
from qdesn.scoring.distribution import Distribution
from qdesn.scoring.rearrange import Rearrangement

_ORIGINS_AT_ONCE = 50  # each has `MEMBERS` scenarios, so this bounds the memory

# From the origin's row, the row of the gauge's last value, and a number of steps: scenarios
# (member, `LOOKBACK` + step, covariate) for what is known ahead.
Scenarios = Callable[[int, int, int], np.ndarray]


class Component(NamedTuple):
    """Arrays by origin, with NaN where there is no forecast."""

    quantiles: np.ndarray  # (origin, lead, level), at the readout's `LEVELS`
    members: np.ndarray  # (origin, lead, member): the median of each one's forecast
    error_predictors: np.ndarray  # (origin, predictor): what hints at its next errors
    run_age: np.ndarray  # (origin,): the steps since the run that it rests on, if any

    @classmethod
    def blank(cls, origins: int, horizon: int) -> Self:
        """With no forecast from any origin."""
        return cls(
            np.full((origins, horizon, len(LEVELS)), np.nan),
            np.full((origins, horizon, MEMBERS), np.nan),
            np.zeros((origins, ERROR_PREDICTORS)),
            np.zeros(origins),
        )

    def move_towards(self, other: "Component", places: np.ndarray, shares: np.ndarray) -> None:
        """Move the forecasts at some `places` by these `shares` of the way to the `other`'s."""
        for own, theirs in [(self.quantiles, other.quantiles), (self.members, other.members)]:
            own[places] += shares[:, None, None] * (theirs - own[places])


def forecast_components(
    view: xr.Dataset,
    engines: Mapping[InputSet, Engine],
    spares: Mapping[InputSet, Engine],
    scales: Scales,
    origins: np.ndarray,
    calibrate: bool,
    ordering: Rearrangement,
) -> dict[str, Component]:
    """Each component from the rows `origins`. The first of the `engines` is the gauge's.

    The `spares` do without the gauges upstream, and count by the share of those that are missing.
    """
    components = {
        inputs.name: _of_engine(view, engine, inputs, scales, origins, calibrate, ordering)
        for inputs, engine in engines.items()
    }
    missing = scales.gauges(view).share_missing()[origins] if spares else np.zeros(0)
    lacking = np.flatnonzero(missing)
    for inputs, engine in spares.items() if len(lacking) else ():
        spare = _of_engine(view, engine, inputs, scales, origins[lacking], calibrate, ordering)
        components[inputs.name].move_towards(spare, lacking, missing[lacking])
    gauge = components["gauge"].quantiles
    horizon = gauge.shape[1]
    known = Observations.of(view).on(scales.gauge)
    systems = systems_with(view, "members")
    is_stale = np.isnan(gauge[:, 0, 0])
    if is_stale.any():
        fit_rows = next(iter(engines.values())).feature_map.fit_rows[0]
        record = known.record(seasons=["year"], ahead=horizon)
        gauge[is_stale] = _from_an_old_reading(record, fit_rows, origins[is_stale], horizon)
    for system in systems:
        archive = Archive(view, known, horizon, system, scales.gauge.unit)
        components[f"raw{system}"] = _of_raw_members(archive, known, origins, gauge)
        for name in {f"raw{system}", f"learnt{system}"} & set(components):
            components[name].run_age[:] = [archive.age(origin) for origin in origins]
    return components


def _of_engine(
    view: xr.Dataset,
    engine: Engine,
    inputs: InputSet,
    scales: Scales,
    origins: np.ndarray,
    calibrate: bool,
    ordering: Rearrangement,
) -> Component:
    """Where the gauge stops short of an origin, the forecast sets out from its last value, at
    longer leads. Once that gap exceeds the horizon, there is none."""
    horizon = inputs.horizon
    history_scale = scales.of_history(inputs.system)
    known = Observations.of(view, inputs.system).on(history_scale)
    record = inputs.record(view, scales)
    scenarios, delay = None, 0
    if inputs.history_ahead:
        archive = Archive(view, known, horizon, inputs.system, history_scale.unit)
        scenarios = _history_then_members(archive, known, corrected=calibrate)
        delay = known.delays["history"]
    elif inputs.weather_ahead:
        scenarios = WeatherScenarios(view, known, engine.feature_map.fit_rows[0]).around
        delay = known.delays["weather"]
    tracking = engine.track(Request(record, 0, origins), ordering, delay) if calibrate else None
    starts = latest_observed(record.target)[origins]
    gaps = np.where(starts >= 0, origins - starts, horizon + 1)
    record_flow = np.fmax.accumulate(record.target)[origins]

    def forecast(rows: np.ndarray, gap: int, futures: np.ndarray | None = None) -> Distribution:
        request = Request(record, 0, rows, futures)
        [prediction] = engine.forecast([request], ordering, [tracking], gap + horizon)
        return prediction.distribution.at(np.s_[:, gap:])

    def over_scenarios(some: np.ndarray, gap: int, scenarios: Scenarios) -> Distribution:
        """(origin, lead, member)."""
        futures = np.array([scenarios(origins[i], starts[i], gap + horizon) for i in some])
        rows = np.repeat(starts[some], MEMBERS)
        quantiles = forecast(rows, gap, np.nan_to_num(np.concatenate(futures))).values
        quantiles = quantiles.reshape(len(some), MEMBERS, horizon, -1).swapaxes(1, 2)
        first_covariate = futures[:, :, -horizon:, 0].swapaxes(1, 2)
        quantiles[np.isnan(first_covariate)] = np.nan
        highest = record_flow[some, None, None]
        if inputs.history_ahead and known.history is not None:
            # A member above its own system's record foretells a flow above the gauge's.
            simulated = np.fmax.accumulate(known.as_arrived(known.history, "history"))
            highest = highest + np.fmax(first_covariate - simulated[origins[some], None, None], 0)
        return levelled_above_record(Distribution(quantiles, LEVELS), highest)

    result = Component.blank(len(origins), horizon)
    for gap in np.unique(gaps[gaps <= horizon]):
        alike = np.flatnonzero(gaps == gap)
        if scenarios is None:
            plain = levelled_above_record(forecast(starts[alike], gap), record_flow[alike, None])
            result.quantiles[alike] = plain.values
            result.members[alike] = plain.median[..., None]
            continue
        for first in range(0, len(alike), _ORIGINS_AT_ONCE):
            some = alike[first : first + _ORIGINS_AT_ONCE]
            each = over_scenarios(some, gap, scenarios)
            result.quantiles[some] = each.mixture().values
            result.members[some] = each.median
    return result


def _from_an_old_reading(
    record: Record, fit_rows: int, origins: np.ndarray, horizon: int
) -> np.ndarray:
    """Quantiles (origin, lead, level) where the gauge stopped too long ago for an engine.

    Persistence gives way to the season as the flow's autocorrelation fades.
    """
    levels = LEVELS.tolist()
    gaps = origins - latest_observed(record.target)[origins]
    steps = gaps[:, None] + np.arange(1, horizon + 1)
    past = pd.Series(record.target[:fit_rows])
    distinct, which = np.unique(steps, return_inverse=True)
    correlations = np.nan_to_num([past.autocorr(int(lag)) for lag in distinct]).clip(0)
    memory = correlations[which.reshape(steps.shape)][..., None]
    lasting = persistence(record.target, fit_rows, origins, horizon, levels)
    usual = climatology(record, fit_rows, origins, horizon, levels)
    return np.where(memory > 0, memory * lasting + (1 - memory) * usual, usual)


def _history_then_members(archive: Archive, known: Observations, corrected: bool) -> Scenarios:
    """The history as it was known at the origin, and then each member."""
    history, delay = known.history, known.delays["history"]
    present = known.present_simulation()
    assert history is not None

    def around(origin: int, start: int, steps: int) -> np.ndarray:
        days = np.arange(start + 1 - LOOKBACK, origin + 1).clip(0)
        paths = np.full((MEMBERS, LOOKBACK + steps, 1), np.nan)
        members = archive.members(origin)
        if len(members):
            members = archive.corrected_members(origin, history, delay) if corrected else members
            arrived = (days <= origin - delay) & np.isfinite(history[days])
            paths[:, : len(days), 0] = np.where(arrived, history[days], present[days])
            paths[:, len(days) : len(days) + len(members), 0] = resampled(members).T
        return paths

    return around


def _of_raw_members(
    archive: Archive, known: Observations, origins: np.ndarray, gauge: np.ndarray
) -> Component:
    """`gauge` (origin, lead, level) holds the quantiles of the gauge's component."""
    raw = Component.blank(len(origins), horizon=gauge.shape[1])
    for index, origin in enumerate(origins):
        members = archive.members(origin)
        leads = len(members)
        if leads:
            raw.quantiles[index, :leads] = _member_quantiles(members, gauge[index, :leads])
            raw.members[index, :leads] = resampled(members)
            raw.error_predictors[index] = archive.error_predictors(origin, known.gauge)
    return raw


def _member_quantiles(members: np.ndarray, gauge: np.ndarray) -> np.ndarray:
    """The quantiles (lead, level) of n members (lead, member).

    Few cannot show their spread, so they get 1/n of the variance of the `gauge`'s quantiles too.
    """
    quantiles = np.quantile(members, LEVELS, axis=1).T
    median = quantiles[:, LEVELS == 0.5]
    borrowed = (gauge - gauge[:, LEVELS == 0.5]) / np.sqrt(members.shape[1])
    return median + np.sign(LEVELS - 0.5) * np.hypot(quantiles - median, borrowed)
