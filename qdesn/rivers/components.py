"""The forecasts that the default river model combines, on the river's own scale.

- `gauge`: the engine on the gauge and the weather. With weather forecasts it learns from the
  weather that followed, and each scenario takes its place at an origin.
- `learnt`, for each system with a history: the engine with that history known over the days ahead.
  Each of the system's members takes its place at an origin.
- `raw`, for each system: its members as they are.

With scenarios or members, a component is the mixture over them.
"""

import warnings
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
    """One component's forecasts from some origins, with NaN where it has none."""

    quantiles: np.ndarray  # (origin, lead, level), at the readout's `LEVELS`
    members: np.ndarray  # (origin, lead, member): the median of each one's forecast
    error_predictors: np.ndarray  # (origin, predictor): what hints at its next errors
    run_age: np.ndarray  # (origin,): the steps since the run that it rests on, if any

    @classmethod
    def blank(cls, origins: int, horizon: int) -> Self:
        """A component with no forecast from any origin."""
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
    rearrangement: Rearrangement,
) -> dict[str, Component]:
    """Each component from the rows `origins`. The first of the `engines` is the gauge's.

    The `spares` do without the gauges upstream, and count by the share of those that are missing.
    """

    def of_engine(engine: Engine, inputs: InputSet, rows: np.ndarray) -> Component:
        return _EngineRun(view, engine, inputs, scales, rows, calibrate, rearrangement).component()

    components = {
        inputs.name: of_engine(engine, inputs, origins) for inputs, engine in engines.items()
    }
    if spares:
        share_missing = scales.gauges(view).share_missing()[origins]
        lacking = np.flatnonzero(share_missing)
        if len(lacking):
            for inputs, engine in spares.items():
                spare = of_engine(engine, inputs, origins[lacking])
                components[inputs.name].move_towards(spare, lacking, share_missing[lacking])
    gauge = components["gauge"].quantiles
    horizon = gauge.shape[1]
    known = Observations.of(view).on(scales.gauge)
    is_stale = np.isnan(gauge[:, 0, 0])
    if is_stale.any():
        fit_rows = next(iter(engines.values())).feature_map.fit_rows[0]
        record = known.record(seasons=["year"], ahead=horizon)
        gauge[is_stale] = _from_an_old_reading(record, fit_rows, origins[is_stale], horizon)
    for system in systems_with(view, "members"):
        archive = Archive(view, known, horizon, system, scales.gauge.unit)
        components[f"raw{system}"] = _of_raw_members(archive, known, origins, gauge)
        for name in {f"raw{system}", f"learnt{system}"} & set(components):
            components[name].run_age[:] = [archive.age(origin) for origin in origins]
    return components


class _EngineRun:
    """One engine's forecasts from the rows `origins`.

    Where the gauge stops short of an origin, the forecast sets out from its last value, at longer
    leads. Once that gap exceeds the horizon, there is none.
    """

    def __init__(
        self,
        view: xr.Dataset,
        engine: Engine,
        inputs: InputSet,
        scales: Scales,
        origins: np.ndarray,
        calibrate: bool,
        rearrangement: Rearrangement,
    ) -> None:
        self._engine = engine
        self._origins = origins
        self._horizon = inputs.horizon
        self._rearrangement = rearrangement
        self._record = inputs.record(view, scales)
        self._starts = latest_observed(self._record.target)[origins]
        self._highest_flows = np.fmax.accumulate(self._record.target)[origins]
        self._highest_simulated: np.ndarray | None = None
        self._scenarios: Scenarios | None = None
        history_scale = scales.of_history(inputs.system)
        known = Observations.of(view, inputs.system).on(history_scale)
        delay = 0
        if inputs.history_ahead:
            assert known.history is not None
            archive = Archive(view, known, inputs.horizon, inputs.system, history_scale.unit)
            self._scenarios = _history_then_members(archive, known, corrected=calibrate)
            simulated = known.as_arrived(known.history, "history")
            self._highest_simulated = np.fmax.accumulate(simulated)[origins]
            delay = known.delays["history"]
        elif inputs.weather_ahead:
            self._scenarios = WeatherScenarios(view, known, engine.feature_map.fit_rows[0]).around
            delay = known.delays["weather"]
        self._tracking = None
        if calibrate:
            self._tracking = engine.track(Request(self._record, 0, origins), rearrangement, delay)

    def component(self) -> Component:
        """The forecasts from all origins. Those with the same gap are made together."""
        result = Component.blank(len(self._origins), self._horizon)
        gaps = np.where(self._starts >= 0, self._origins - self._starts, self._horizon + 1)
        for gap in np.unique(gaps[gaps <= self._horizon]):
            places = np.flatnonzero(gaps == gap)
            if self._scenarios is None:
                forecast = self._forecast(self._starts[places], gap)
                forecast = levelled_above_record(forecast, self._highest_flows[places, None])
                result.quantiles[places] = forecast.values
                result.members[places] = forecast.median[..., None]
                continue
            for first in range(0, len(places), _ORIGINS_AT_ONCE):
                batch = places[first : first + _ORIGINS_AT_ONCE]
                by_member = self._by_member(batch, gap, self._scenarios)
                result.quantiles[batch] = by_member.mixture().values
                result.members[batch] = by_member.median
        return result

    def _forecast(
        self, rows: np.ndarray, gap: int, futures: np.ndarray | None = None
    ) -> Distribution:
        """The distribution (row, lead) at the leads after a `gap` from each of the `rows`."""
        request = Request(self._record, 0, rows, futures)
        steps = gap + self._horizon
        [prediction] = self._engine.forecast(
            [request], self._rearrangement, [self._tracking], steps
        )
        return prediction.distribution.at(np.s_[:, gap:])

    def _by_member(self, places: np.ndarray, gap: int, scenarios: Scenarios) -> Distribution:
        """The distribution (origin, lead, member) from the origins at these `places`."""
        horizon = self._horizon
        futures = np.array(
            [scenarios(self._origins[i], self._starts[i], gap + horizon) for i in places]
        )
        rows = np.repeat(self._starts[places], MEMBERS)
        quantiles = self._forecast(rows, gap, np.nan_to_num(np.concatenate(futures))).values
        quantiles = quantiles.reshape(len(places), MEMBERS, horizon, -1).swapaxes(1, 2)
        first_covariate = futures[:, :, -horizon:, 0].swapaxes(1, 2)
        quantiles[np.isnan(first_covariate)] = np.nan  # beyond the end of a run
        highest = self._highest_flows[places, None, None]
        if self._highest_simulated is not None:
            # A member above its own system's record foretells a flow above the gauge's.
            excess = first_covariate - self._highest_simulated[places, None, None]
            highest = highest + np.fmax(excess, 0)
        return levelled_above_record(Distribution(quantiles, LEVELS), highest)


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
    # A record of one season has no pairs at some lags, which then count as no memory.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        correlations = np.nan_to_num([past.autocorr(int(lag)) for lag in distinct]).clip(0)
    memory = correlations[which.reshape(steps.shape)][..., None]
    persisting = persistence(record.target, fit_rows, origins, horizon, levels)
    usual = climatology(record, fit_rows, origins, horizon, levels)
    return np.where(memory > 0, memory * persisting + (1 - memory) * usual, usual)


def _history_then_members(archive: Archive, known: Observations, corrected: bool) -> Scenarios:
    """Scenarios of the history as it was known at the origin, followed by each member."""
    history = known.history
    delay = known.delays["history"]
    present = known.present_simulation()
    assert history is not None

    def around(origin: int, start: int, steps: int) -> np.ndarray:
        days = np.arange(start + 1 - LOOKBACK, origin + 1).clip(0)
        paths = np.full((MEMBERS, LOOKBACK + steps, 1), np.nan)
        members = archive.members(origin)
        if len(members):
            if corrected:
                members = archive.corrected_members(origin, history, delay)
            arrived = (days <= origin - delay) & np.isfinite(history[days])
            paths[:, : len(days), 0] = np.where(arrived, history[days], present[days])
            paths[:, len(days) : len(days) + len(members), 0] = resampled(members).T
        return paths

    return around


def _of_raw_members(
    archive: Archive, known: Observations, origins: np.ndarray, gauge: np.ndarray
) -> Component:
    """The raw members as a component, given the `gauge` component's (origin, lead, level)."""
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
