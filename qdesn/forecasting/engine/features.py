"""The feature map: all that is taken from the fitting data before the quantile readouts."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from qdesn.errors import QdesnError
from qdesn.features.lags import earlier
from qdesn.forecasting import safeguards
from qdesn.forecasting.engine import columns
from qdesn.forecasting.engine.columns import LOOKBACK, Bounds, Groups
from qdesn.forecasting.engine.ranges import CovariateLimits
from qdesn.forecasting.engine.relevance import relevant_covariates
from qdesn.forecasting.engine.rollout import (
    Driven,
    Runner,
    Starts,
    Steps,
    draw_networks,
    fit_step_readout,
    roll,
    row_folds,
)
from qdesn.forecasting.engine.scales import Scales, UsualCovariates
from qdesn.forecasting.engine.tracking import stride
from qdesn.forecasting.record import Record
from qdesn.forecasting.seasons import shown_seasons, whole_periods
from qdesn.forecasting.settings import Features
from qdesn.forecasting.smoothing.cycles import common_shapes
from qdesn.forecasting.structure.model import Structure
from qdesn.reservoir.diagnostics import diagnose
from qdesn.reservoir.network import Network

# The trust in a series' network grows with the log of its pairs of values a horizon apart, from
# none to full between these numbers.
_PAIRS_FOR_ANY_TRUST, _PAIRS_FOR_FULL_TRUST = 110, 600
# A series has a step readout of its own if it has these rows, or has at most so many others beside
# it. Otherwise it shares one, which learns from about so many rows of them all.
_ROWS_FOR_OWN, _FEW_SERIES, _SHARED_ROWS = 2000, 20, 40_000
_RESERVOIRS_WITH_COVARIATES = 3
_SEARCHED = 10  # the longest series, in which seasons and relevant covariates are looked for
_LEAST_COMPLETE = 0.5  # the share of rows with every covariate, under which bridged ones count too
# The latest rows of a series that are learnt from: its share of the table's, within these limits.
# On hourly prices and loads, older ones added nothing.
_TABLE_ROWS = 100_000
_ROWS_A_SERIES = 8000, 24_000
_WARM_UP = 3000  # rows before an origin from which the network runs, since it forgets older ones
_ORIGINS_AT_ONCE = 512  # whose states fit the processor's cache


class Request(NamedTuple):
    """Forecasts that are wanted of one series."""

    record: Record
    member: int  # its place among the series of the fit, or −1
    origins: np.ndarray  # rows that have a value
    # (origin, `LOOKBACK` + lead, covariate): a scenario for the covariates that are known ahead
    futures: np.ndarray | None = None

    def at(self, chosen: slice | np.ndarray) -> Self:
        """With only some of the origins."""
        futures = None if self.futures is None else self.futures[chosen]
        return self._replace(origins=self.origins[chosen], futures=futures)

    def outcomes(self, horizon: int) -> np.ndarray:
        """What followed (origin, lead); NaN where that is missing."""
        record = self.record.without_spikes()
        values = record.target
        times = self.origins[:, None] + np.arange(1, horizon + 1)
        return np.pad(values, (0, horizon), constant_values=np.nan)[times]


class NetworkSeries(NamedTuple):
    """What is fitted to each series that is long enough for the network."""

    member: int
    trust: float  # from 0 to 1, by its length
    scales: Scales
    usual: UsualCovariates
    bounds: Bounds
    step_readout: int  # its place among the `step_readouts`

    @property
    def has_own_readout(self) -> bool:
        """Whether it shares its step readout with no other series."""
        return self.step_readout >= 0


class NetworkRows(NamedTuple):
    """What the networks say from some origins. Arrays are (origin, lead), in the target's unit."""

    path: np.ndarray
    volatility: np.ndarray  # about 1
    unit: np.ndarray  # (origin,): the standard deviation of the series
    groups: Groups  # (origin, chosen lead, column)


class FeatureMap(NamedTuple):
    """The series of a table share the networks' weights."""

    horizon: int
    lags: int
    fit_rows: np.ndarray  # (member,)
    washouts: np.ndarray  # (member,)
    limits: CovariateLimits
    seasons: np.ndarray  # the places of the seasons that the networks read
    relevant: np.ndarray  # (past covariate,): whether they read it
    # (past covariate,): whether the readout goes without it too. That is so if it wanders and shows
    # no effect, since it would explain the slow part of the errors by chance.
    ignored: np.ndarray
    networks: tuple[Network, ...]
    step_readouts: np.ndarray  # (readout, reservoir, 1 + fold, feature)
    long_series: list[NetworkSeries]
    structure: tuple[Structure, ...]  # one, or none where an application wants the network alone
    shapes: np.ndarray  # (cycle, slot): the seasons that the series have in common

    @classmethod
    def fit(
        cls, records: Sequence[Record], settings: Features, horizon: int, smooths: bool = True
    ) -> Self:
        """Measure records that end where the fitting data ends, with rows ahead for the leads."""
        rows = np.array([len(record.target) for record in records])
        structure: tuple[Structure, ...] = ()
        if smooths:
            structure = (Structure.fit([record.without_spikes() for record in records], horizon),)
        trust = np.array(
            [network_trust(each.target, horizon) if smooths else 1.0 for each in records]
        )
        by_length = [int(m) for m in np.argsort(-rows, kind="stable") if trust[m] > 0]
        shown = {s for m in by_length[:_SEARCHED] for s in shown_seasons(records[m])}
        shown |= {*range(len(settings.seasons or ()))}
        blank = cls(
            horizon=horizon,
            lags=settings.lags,
            fit_rows=rows,
            washouts=np.array([*map(settings.washout_for, rows)]),
            limits=CovariateLimits.measure(records),
            seasons=np.array(sorted(shown), int),
            relevant=np.zeros(records[0].past.shape[1], bool),
            ignored=np.zeros(records[0].past.shape[1], bool),
            networks=(),
            step_readouts=np.zeros(0),
            long_series=[],
            structure=structure,
            shapes=np.zeros(0),
        )
        records = [blank.without_events(record, member) for member, record in enumerate(records)]
        if smooths:
            blank = blank._replace(shapes=common_shapes([own.without_spikes() for own in records]))
        if not by_length:
            return blank
        return blank._with_networks(records, by_length, trust, settings)

    def _with_networks(
        self, records: Sequence[Record], members: list[int], trust: np.ndarray, settings: Features
    ) -> Self:
        """The first of the `members`, the longest, sets the networks' scales and penalties."""

        def measured(member: int) -> Driven:
            record = records[member].since(self.first_row(member)).with_seasons(self.seasons)
            scales = Scales.measure(record)
            series = scales.apply(record)
            return Driven(series, scales, UsualCovariates.measure(series), self.relevant)

        searched = {member: measured(member) for member in members[:_SEARCHED]}
        tests = [relevant_covariates(d.series, d.scales.typical_change) for d in searched.values()]
        relevant = np.any(tests, axis=0)
        wanders = np.all([d.scales.past_wandering.wanders for d in searched.values()], axis=0)
        ignored = wanders & ~relevant
        relevant[[*records[0].derived]] = False
        usual = _RESERVOIRS_WITH_COVARIATES if relevant.any() else 1
        seeds = range(settings.seed, settings.seed + (settings.reservoirs or usual))
        longest = searched[members[0]]._replace(relevant=relevant)
        networks = draw_networks(longest, settings.reservoir, seeds)
        long_series = []
        own_steps: list[Steps] = []
        sharing: list[Steps] = []
        for member in members:
            driven = (searched.get(member) or measured(member))._replace(relevant=relevant)
            record = records[member].since(self.first_row(member))
            learnable = _learnable(record, relevant, self.washouts[member])
            if not learnable.any():
                raise QdesnError(
                    f"the series is too short: after a washout of {self.washouts[member]} rows, no "
                    "two values follow each other. Give a longer series, or lower `washout`."
                )
            steps = Steps(driven, learnable, row_folds(len(learnable), 0, len(learnable)))
            has_own = len(members) <= _FEW_SERIES or self.fit_rows[member] >= _ROWS_FOR_OWN
            long_series.append(
                NetworkSeries(
                    member=member,
                    trust=float(trust[member]),
                    scales=driven.scales,
                    usual=driven.usual,
                    bounds=Bounds.measure(columns.at_origin(driven.series, self.lags)),
                    step_readout=len(own_steps) if has_own else -1,
                )
            )
            (own_steps if has_own else sharing).append(steps)
        step_readouts = []
        penalty = None
        for steps in own_steps:
            coefficients, penalty = fit_step_readout(networks, [steps], penalty)
            step_readouts.append(coefficients)
        if sharing:
            stride = 1 + sum(len(steps.learnable) for steps in sharing) // _SHARED_ROWS
            step_readouts.append(fit_step_readout(networks, sharing[::stride], None)[0])
        return self._replace(
            relevant=relevant,
            ignored=ignored,
            networks=networks,
            step_readouts=np.array(step_readouts),
            long_series=long_series,
        )

    def first_row(self, member: int) -> int:
        """The first row of a series that the network and the readout learn from."""
        most = np.clip(_TABLE_ROWS // len(self.fit_rows), *_ROWS_A_SERIES)
        return max(int(self.fit_rows[member] - most), 0)

    def events(self, record: Record, member: int) -> tuple[np.ndarray, np.ndarray]:
        """What indicators and holidays add (time + ahead,), and the posterior variance of that."""
        mean, variance = np.zeros((2, len(record.future)))
        for structure in self.structure:
            for effect in structure.event_effects(record, member):
                mean += effect.mean
                variance += effect.variance
        return mean, variance

    def without_events(self, record: Record, member: int) -> Record:
        """The record that all first forecasts and the readout see. A rare event would otherwise
        count for only the structural model's share of their blend."""
        effect = self.events(record, member)[0]
        return record._replace(target=record.target - effect[: len(record.target)])

    def with_effect(self, request: Request) -> tuple[Record, np.ndarray]:
        """A request's record without absurd values, and its other regressors' effect (time,)."""
        record = self.limits.within(request.record, request.member).without_spikes()
        effects = self.structure[0].other_effects(record, request.member)
        return record, sum((effect.mean for effect in effects), np.zeros(len(record.future)))

    def repeating_periods(self, record: Record) -> list[int]:
        """The seasons' lengths in whole steps, if the longest series has been through them."""
        return [
            period for _, period in whole_periods(record.periods) if period < self.fit_rows.max()
        ]

    def long_series_by_member(self) -> dict[int, NetworkSeries]:
        """The series that have a network, by their place in the fit."""
        return {own.member: own for own in self.long_series}

    def driven(self, record: Record, own: NetworkSeries) -> Driven:
        """A record as the networks read it."""
        record = self.limits.within(record, own.member)
        series = own.scales.apply(record.with_seasons(self.seasons))
        return Driven(series, own.scales, own.usual, self.relevant)

    def network_rows(
        self,
        requests: Sequence[Request],
        leads: Sequence[np.ndarray],
        horizon: int,
        precision: type,
    ) -> NetworkRows:
        """For series that have a network. Columns are made for each one's `leads` (origin, n)."""
        by_member = self.long_series_by_member()
        groups: list[Groups] = []
        facts = []

        def starts() -> Iterator[Starts]:
            for request, own_leads in zip(requests, leads, strict=True):
                own = by_member[request.member]
                fitted = self.first_row(own.member), self.fit_rows[own.member]
                folds = row_folds(len(request.record.future), *fitted)
                skipped = max(request.origins.min(initial=len(folds)) - _WARM_UP, 0)
                origins = request.origins - skipped
                request = request._replace(origins=origins)
                driven = self.driven(request.record.since(skipped), own)
                futures = self._scenario(request, driven)
                groups.append(self._own_columns(driven, own, origins, own_leads, futures))
                recent = columns.recent_movement(driven.series, own.scales.mean_change)[origins]
                constants = (
                    own.scales.mean_change,
                    *own.scales.target.centre,
                    *own.scales.target.spread,
                )
                facts.append(np.broadcast_arrays(driven.series.target[origins], recent, *constants))
                runner = Runner(self.networks, driven, own.step_readout, folds[skipped:], precision)
                for first in range(0, len(origins), _ORIGINS_AT_ONCE):
                    some = slice(first, first + _ORIGINS_AT_ONCE)
                    scenario = None if futures is None else futures[some]
                    yield runner.starts(origins[some], horizon, scenario)

        batches = _batched(starts())
        paths = np.concatenate([roll(self.networks, self.step_readouts, each) for each in batches])
        latest, recent, mean_change, centre, unit = np.hstack(facts)
        of_paths, volatility = columns.of_paths(paths - latest[:, None, None], recent, mean_change)
        chosen = np.concatenate(leads)[..., None] - 1
        joined = {name: np.concatenate([own[name] for own in groups]) for name in groups[0]}
        joined["network"] = np.take_along_axis(of_paths, chosen, axis=1).astype("f4")
        path = centre[:, None] + unit[:, None] * paths.mean(axis=-1)
        return NetworkRows(path, volatility, unit, joined)

    def _own_columns(
        self,
        driven: Driven,
        own: NetworkSeries,
        origins: np.ndarray,
        leads: np.ndarray,
        futures: np.ndarray | None,
    ) -> Groups:
        series = driven.series
        so_far = own.bounds.apply(columns.at_origin(series, self.lags))
        groups = {name: values[origins, None] for name, values in so_far.items()}
        groups |= columns.at_target(series, origins, leads)
        if futures is None:
            times = np.minimum(origins[:, None] + leads, len(series.future) - 1)
            known = columns.known_columns(series.future)[times]
        else:
            rows = np.arange(len(origins))[:, None]
            known = columns.known_columns(futures)[rows, LOOKBACK - 1 + leads]
        for number in range(known.shape[2]):
            groups[f"covariate {series.only_past + number}, ahead"] = known[:, :, number]
        for structure in self.structure:
            # An indicator's effect has been taken out, but it may still bear on the spread.
            for number in (
                series.only_past + np.flatnonzero(structure.layout.is_indicator)
            ).tolist():
                del groups[f"covariate {number}, so far"]
                groups[f"covariate {number}, ahead"] = groups[f"covariate {number}, ahead"][..., :1]
        for number in np.flatnonzero(self.ignored).tolist():
            groups.pop(f"covariate {number}, so far", None)
            groups.pop(f"covariate {number}, ahead", None)
        return {
            name: np.broadcast_to(values.astype("f4"), (*leads.shape, values.shape[-1]))
            for name, values in groups.items()
            if values.shape[-1]
        }

    def _scenario(self, request: Request, driven: Driven) -> np.ndarray | None:
        """A request's `futures`, as the network reads them."""
        if request.futures is None:
            return None
        before = driven.series.future_trend[np.maximum(request.origins - LOOKBACK, 0)]
        futures = self.limits.clip(request.futures, request.member)
        standard = driven.scales.future.standardise(futures)
        return driven.scales.future_wandering.carry_on(standard, before)

    def as_compared(self, record: Record) -> Record:
        """A record as the safeguards read it, to compare the network with naive forecasts."""
        return record.without_spikes().with_seasons(self.seasons)

    def behind_naive(self, request: Request, errors: np.ndarray) -> np.ndarray:
        """`safeguards.behind_naive` (time,), from a request's `errors` (origin, lead).

        The lead is the last that is known by the next check. At lead 1 of finely sampled data, no
        model can keep up with the last value.
        """
        rows, lead = len(request.record.target), stride(self.horizon)
        by_row = np.full(rows + lead, np.nan)
        by_row[request.origins + lead] = np.abs(errors[:, lead - 1])
        return safeguards.behind_naive(self.as_compared(request.record), by_row[:rows], lead)

    def diagnose(self, record: Record, member: int) -> list[list[dict[str, float]]]:
        """The diagnostics of each network's layers, on one series that has them."""
        inputs, skip_inputs = self.driven(
            record, self.long_series_by_member()[member]
        ).along_record()
        washout = self.washouts[member]
        return [diagnose(network, inputs, washout, skip_inputs) for network in self.networks]


def network_trust(target: np.ndarray, horizon: int) -> float:
    """From 0 to 1: how far a series is long enough for the network. With 0 it gets none."""
    known = np.isfinite(target)
    pairs = min((known[lead:] & known[:-lead]).sum() for lead in (1, horizon))
    if pairs <= _PAIRS_FOR_ANY_TRUST or np.nanmin(target) == np.nanmax(target):
        return 0.0
    return float(
        np.interp(np.log(pairs), np.log([_PAIRS_FOR_ANY_TRUST, _PAIRS_FOR_FULL_TRUST]), [0, 1])
    )


def _learnable(record: Record, relevant: np.ndarray, washout: int) -> np.ndarray:
    """Whether the step to each row is known, with what drove it, and lies after the washout."""
    read = relevant[record.past.shape[1] - record.future.shape[1] :]
    is_known = record._replace(future=record.future[:, read]).complete
    if is_known.mean() < _LEAST_COMPLETE * np.isfinite(record.target).mean():
        is_known = np.isfinite(record.target)
    learnable = is_known & earlier(is_known)
    learnable[: max(washout, 1)] = False
    return learnable


def _batched(parts: Iterator[Starts]) -> Iterator[Starts]:
    """Small parts joined, so that many series share each product."""
    waiting: list[Starts] = []
    for part in parts:
        waiting.append(part)
        if sum(len(each.means) for each in waiting) >= _ORIGINS_AT_ONCE / 2:
            yield Starts(*map(np.concatenate, zip(*waiting, strict=True)))
            waiting = []
    if waiting:
        yield Starts(*map(np.concatenate, zip(*waiting, strict=True)))
