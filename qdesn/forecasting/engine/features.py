"""The feature map: all that is taken from the fitting data before the quantile readouts.

A *member* is a series' place among those of the fit. A *long* series has enough values for the
network. A *step readout* is the ridge regression that reads the next change from the network.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from qdesn.errors import QdesnError
from qdesn.features.lags import earlier
from qdesn.forecasting.calendar.seasons import shown_seasons, whole_periods
from qdesn.forecasting.data.record import Record
from qdesn.forecasting.engine import columns
from qdesn.forecasting.engine.columns import Bounds
from qdesn.forecasting.engine.ranges import CovariateLimits
from qdesn.forecasting.engine.relevance import relevant_covariates
from qdesn.forecasting.engine.request import Request
from qdesn.forecasting.engine.rollout import (
    DrivenSeries,
    Steps,
    draw_networks,
    fit_step_readout,
    row_folds,
)
from qdesn.forecasting.engine.scales import Scales, UsualCovariates
from qdesn.forecasting.engine.tracking import stride
from qdesn.forecasting.guards import safeguards
from qdesn.forecasting.settings import Features
from qdesn.forecasting.smoothing.cycles import common_shapes
from qdesn.forecasting.structure.model import Structure
from qdesn.reservoir.diagnostics import diagnose
from qdesn.reservoir.network import Network
from qdesn.wording import counted

# The trust in a series' network grows with the log of its pairs of values a horizon apart, from
# none to full between these numbers.
_PAIRS_FOR_ANY_TRUST, _PAIRS_FOR_FULL_TRUST = 110, 600
# A series has a step readout of its own if it has these rows, or has at most so many others beside
# it. Otherwise it shares one, which learns from about so many rows of them all.
_ROWS_FOR_OWN, _FEW_SERIES, _SHARED_ROWS = 2000, 20, 40_000
SHARED_READOUT = -1  # the place of that shared one, which is the last of the step readouts
_RESERVOIRS_WITH_COVARIATES = 3
_SEARCHED = 10  # the longest series, in which seasons and relevant covariates are looked for
_LEAST_COMPLETE = 0.5  # the share of rows with every covariate, under which bridged ones count too
# The latest rows of a series that are learnt from: its share of the table's, within these limits.
# On hourly prices and loads, older ones added nothing.
_TABLE_ROWS = 100_000
_ROWS_A_SERIES = 8000, 24_000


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
        return self.step_readout != SHARED_READOUT


class FeatureMap(NamedTuple):
    """What is fitted before the readouts. The series of a table share the networks' weights."""

    horizon: int
    lags: int
    fit_rows: np.ndarray  # (member,): how many rows each series had at the fit
    washouts: np.ndarray  # (member,): the first rows, which only warm the network up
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
        cls, records: Sequence[Record], settings: Features, horizon: int, *, blends: bool = True
    ) -> Self:
        """Fit on records that end where the fitting data ends, with rows ahead for the leads.

        Without `blends`, the network is the only first forecast, and every series gets one.
        """
        rows = np.array([len(record.target) for record in records])
        structure: tuple[Structure, ...] = ()
        trust = np.ones(len(records))
        if blends:
            structure = (Structure.fit([record.without_spikes() for record in records], horizon),)
            trust = np.array([network_trust(record.target, horizon) for record in records])
        longest_first = np.argsort(-rows, kind="stable").tolist()
        long_members = [member for member in longest_first if trust[member] > 0]
        shown = set(range(len(settings.seasons or ())))  # the seasons that the user names
        for member in long_members[:_SEARCHED]:
            shown.update(shown_seasons(records[member]))
        without_networks = cls(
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
        records = [
            without_networks.without_events(record, member) for member, record in enumerate(records)
        ]
        if blends:
            without_networks = without_networks._replace(
                shapes=common_shapes([own.without_spikes() for own in records])
            )
        if not long_members:
            return without_networks
        return without_networks._with_networks(records, long_members, trust, settings)

    def _with_networks(
        self, records: Sequence[Record], members: list[int], trust: np.ndarray, settings: Features
    ) -> Self:
        """This map with networks for the `members`, which are given longest first.

        The longest sets the networks' scales and the step readouts' penalties.
        """
        measured = {member: self._measured(records[member], member) for member in members}
        searched = [measured[member] for member in members[:_SEARCHED]]
        relevant, ignored = _sort_covariates(searched, records[0].derived)
        every_driven = {member: own._replace(relevant=relevant) for member, own in measured.items()}
        default_count = _RESERVOIRS_WITH_COVARIATES if relevant.any() else 1
        seeds = range(settings.seed, settings.seed + (settings.reservoirs or default_count))
        networks = draw_networks(every_driven[members[0]], settings.reservoir, seeds)

        long_series = []
        own_steps: list[Steps] = []
        shared_steps: list[Steps] = []
        for member, driven in every_driven.items():
            steps = self._steps(records[member], member, driven)
            if len(members) <= _FEW_SERIES or self.fit_rows[member] >= _ROWS_FOR_OWN:
                step_readout = len(own_steps)
                own_steps.append(steps)
            else:
                step_readout = SHARED_READOUT
                shared_steps.append(steps)
            long_series.append(
                NetworkSeries(
                    member=member,
                    trust=float(trust[member]),
                    scales=driven.scales,
                    usual=driven.usual,
                    bounds=Bounds.measure(columns.at_origin(driven.series, self.lags)),
                    step_readout=step_readout,
                )
            )
        return self._replace(
            relevant=relevant,
            ignored=ignored,
            networks=networks,
            step_readouts=_fit_step_readouts(networks, own_steps, shared_steps),
            long_series=long_series,
        )

    def _measured(self, record: Record, member: int) -> DrivenSeries:
        """A series' fitting rows, standardised by the scales that are measured on them."""
        record = record.since(self.first_row(member)).with_seasons(self.seasons)
        scales = Scales.measure(record)
        series = scales.apply(record)
        return DrivenSeries(series, scales, UsualCovariates.measure(series), self.relevant)

    def _steps(self, record: Record, member: int, driven: DrivenSeries) -> Steps:
        """The steps of a series from which a step readout can learn."""
        washout = int(self.washouts[member])
        learnable = _learnable(record.since(self.first_row(member)), driven.relevant, washout)
        if not learnable.any():
            raise QdesnError(
                f"the series is too short: after a washout of {counted(washout, 'row')}, no two "
                "values follow each other. Give a longer series, or lower `washout`."
            )
        rows = len(learnable)
        return Steps(driven, learnable, row_folds(rows, first=0, fit_rows=rows))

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
        """The record less the effects of its indicators and holidays.

        This is what all first forecasts and the readout see. A rare event would otherwise count for
        only the structural model's share of their blend.
        """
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

    def driven(self, record: Record, own: NetworkSeries) -> DrivenSeries:
        """A record as the networks read it."""
        record = self.limits.within(record, own.member)
        series = own.scales.apply(record.with_seasons(self.seasons))
        return DrivenSeries(series, own.scales, own.usual, self.relevant)

    def as_compared(self, record: Record) -> Record:
        """A record as the safeguards read it, to compare the network with naive forecasts."""
        return record.without_spikes().with_seasons(self.seasons)

    def behind_naive(self, request: Request, errors: np.ndarray) -> np.ndarray:
        """`safeguards.behind_naive` (time,), from a request's `errors` (origin, lead).

        The lead is the last that is known by the next check. At lead 1 of finely sampled data, no
        model can keep up with the last value.
        """
        rows = len(request.record.target)
        lead = stride(self.horizon)
        by_row = np.full(rows + lead, np.nan)
        by_row[request.origins + lead] = np.abs(errors[:, lead - 1])
        return safeguards.behind_naive(self.as_compared(request.record), by_row[:rows], lead)

    def diagnose(self, record: Record, member: int) -> list[list[dict[str, float]]]:
        """The diagnostics of each network's layers, on one series that has them."""
        own = self.long_series_by_member()[member]
        inputs, skip_inputs = self.driven(record, own).along_record()
        washout = self.washouts[member]
        return [diagnose(network, inputs, washout, skip_inputs) for network in self.networks]


def network_trust(target: np.ndarray, horizon: int) -> float:
    """How far a series is long enough for the network, from 0 to 1. With 0 it gets none."""
    known = np.isfinite(target)
    pairs = min((known[lead:] & known[:-lead]).sum() for lead in (1, horizon))
    if pairs <= _PAIRS_FOR_ANY_TRUST or np.nanmin(target) == np.nanmax(target):
        return 0.0
    return float(
        np.interp(np.log(pairs), np.log([_PAIRS_FOR_ANY_TRUST, _PAIRS_FOR_FULL_TRUST]), [0, 1])
    )


def _sort_covariates(
    searched: Sequence[DrivenSeries], derived: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """A `FeatureMap`'s `relevant` and `ignored` (past covariate,), from tests on some series."""
    tests = [relevant_covariates(own.series, own.scales.typical_change) for own in searched]
    relevant = np.any(tests, axis=0)
    wanders = np.all([own.scales.past_wandering.wanders for own in searched], axis=0)
    ignored = wanders & ~relevant
    relevant[list(derived)] = False
    return relevant, ignored


def _fit_step_readouts(
    networks: Sequence[Network], own_steps: Sequence[Steps], shared_steps: Sequence[Steps]
) -> np.ndarray:
    """A step readout for each of the `own_steps`, and then one for any `shared_steps` together."""
    step_readouts = []
    penalty = None  # the first series learns it for the others
    for steps in own_steps:
        coefficients, penalty = fit_step_readout(networks, [steps], penalty)
        step_readouts.append(coefficients)
    if shared_steps:
        thinning = 1 + sum(len(steps.learnable) for steps in shared_steps) // _SHARED_ROWS
        coefficients, _ = fit_step_readout(networks, shared_steps[::thinning], penalty=None)
        step_readouts.append(coefficients)
    return np.array(step_readouts)


def _learnable(record: Record, relevant: np.ndarray, washout: int) -> np.ndarray:
    """Whether the step to each row is known, with what drove it, and lies after the washout."""
    read = relevant[record.only_past :]
    is_known = record._replace(future=record.future[:, read]).complete
    if is_known.mean() < _LEAST_COMPLETE * np.isfinite(record.target).mean():
        is_known = np.isfinite(record.target)
    learnable = is_known & earlier(is_known)
    learnable[: max(washout, 1)] = False
    return learnable
