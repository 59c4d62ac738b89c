"""The paper's two feature maps, and the regression problem that they make of a river."""

from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qdesn import limits
from qdesn.errors import QdesnError, warn
from qdesn.features.gaps import forward_filled
from qdesn.features.scaling import Scaler
from qdesn.inference.models.two_source.stack import Data, Future
from qdesn.reservoir.network import Network
from qdesn.rivers.paper.inputs import Inputs
from qdesn.rivers.paper.path import Continuation
from qdesn.rivers.paper.settings import PaperFeatures
from qdesn.wording import counted

_GAUGE = 0  # its column in `Features.series`
_DISCREPANCY = 1  # likewise
_AMPLE_DAYS = 4  # for each column of a block. It was set by judgement, and not tuned.
_PATH_CELLS = 20_000_000  # of the path's Jacobian
_SHRINK = "`readout_lags`, `reservoir: {units: ...}` and `washout` under `paper`"


class Features(NamedTuple):
    """What the fits of one origin share. Lags are left for them to build: they are bulky."""

    network: Network  # the gauge's
    state: np.ndarray  # of that network, on the gauge's last day
    reference_states: np.ndarray  # (past, feature)
    discrepancy_states: np.ndarray  # (past + step, feature)
    series: np.ndarray  # (past + step, 2 + variable): gauge, discrepancy, weather; standardised
    scaler: Scaler  # of those
    gauge: np.ndarray  # (past,), NaN on days that are not fitted
    history: np.ndarray  # (past,), likewise
    members: np.ndarray  # (step, member)
    anchors: np.ndarray  # (past + step,): what GloFAS's quantile has beyond x'β + w'α

    @classmethod
    def build(cls, inputs: Inputs, settings: PaperFeatures) -> Self:
        """Draw both reservoirs and run them over the record."""
        check_sizes(inputs, settings)
        past = len(inputs.gauge)
        steps = len(inputs.members)
        flows = np.column_stack([inputs.gauge, inputs.history - inputs.gauge])
        scaler = Scaler.measure(np.column_stack([flows, inputs.weather[:past]]))
        flows = np.pad(flows, [(0, steps), (0, 0)], constant_values=np.nan)
        # In a gap, and after the record, a series stays at its last value.
        flows = forward_filled(flows)
        series = scaler.apply(np.column_stack([flows, inputs.weather]))
        series[past:, _GAUGE] = 0
        anchors = np.concatenate([[0], flows[:-1, _DISCREPANCY]])
        if settings.anchor == "future":
            anchors[:past] = 0
        seeds = np.random.SeedSequence(settings.seed).generate_state(2)
        network, reference_states, state = _run(series[:past], _GAUGE, past, settings, seeds[0])
        _, discrepancy_states, _ = _run(series, _DISCREPANCY, past, settings, seeds[1])
        fitted = _fitted_days(inputs, settings)
        return cls(
            network=network,
            state=state,
            reference_states=reference_states,
            discrepancy_states=discrepancy_states,
            series=series,
            scaler=scaler,
            gauge=np.where(fitted, inputs.gauge, np.nan),
            history=np.where(fitted, inputs.history, np.nan),
            members=inputs.members,
            anchors=anchors,
        )

    def data(self, settings: PaperFeatures, level: float) -> Data:
        """The regression problem. Only the first guess at the path depends on the level."""
        past = len(self.gauge)
        direct = [_lags(self.series, own, settings.readout_lags) for own in (_GAUGE, _DISCREPANCY)]
        ones = np.ones((len(self.series), 1))
        reference = np.hstack(
            [ones[:past], self.reference_states, direct[_GAUGE][:past]], dtype="f4"
        )
        discrepancy = np.hstack([ones, self.discrepancy_states, direct[_DISCREPANCY]], dtype="f4")
        recent = self.series[max(past - settings.reservoir_lags, 0) :]
        continuation = Continuation(
            self.network,
            self.state,
            _lags(recent, _GAUGE, settings.reservoir_lags)[-len(self.members) :],
            direct[_GAUGE][past:].copy(),
            settings.reservoir_lags,
            settings.readout_lags,
            self.scaler.centre[_GAUGE],
            self.scaler.spread[_GAUGE],
        ).folded()
        members = self.members - self.anchors[past:, None]
        issued = np.isfinite(members).any(axis=1)
        last = self.scaler.invert(self.series[past - 1])[_GAUGE]
        start = np.full(len(members), last)
        start[issued] = np.maximum(np.nanquantile(members[issued], level, axis=1), 0)
        return Data(
            reference,
            discrepancy[:past],
            self.gauge,
            self.history - self.anchors[:past],
            Future(continuation, discrepancy[past:], members, start),
        )


def block_columns(settings: PaperFeatures, variables: int) -> int:
    """Columns of each block: an intercept, the states, own lags from 1 and weather lags from 0."""
    spec = settings.reservoir
    states = spec.units[-1] + sum(spec.reduced_units or spec.units[:-1])
    return 1 + states + settings.readout_lags + variables * (settings.readout_lags + 1)


def check_sizes(inputs: Inputs, settings: PaperFeatures) -> None:
    """Refuse a record too short for the settings, and a model too large to fit."""
    variables = inputs.weather.shape[1]
    columns = block_columns(settings, variables)
    origin = f"{inputs.origin:%Y-%m-%d}"
    steps = len(inputs.members)
    usable = _fitted_days(inputs, settings) & np.isfinite(inputs.gauge + inputs.history)
    found = (
        f"up to {origin}, every input is there on {counted(usable.sum(), 'day')} after the "
        f"washout of {settings.washout}, and `paper` has {columns:,} columns in each block"
    )
    if usable.sum() < columns:
        raise QdesnError(
            f"{found}. It needs a day for each at the least, and {_AMPLE_DAYS} are better. "
            f"Give a longer record, or lower {_SHRINK}."
        )
    fewer = "Lower `readout_lags` or `reservoir_lags`, or give fewer weather columns."
    limits.check_size("columns of `paper`", 2 * columns, limits.COLUMNS, fewer)
    cells = len(inputs.days) * (1 + variables) * (settings.reservoir_lags + 1)
    limits.check_size("reservoir inputs of `paper`", cells, limits.CELLS // 10, fewer)
    limits.check_size(
        f"(the {steps} days from the gauge's last value to the last lead of {origin})² × columns",
        steps**2 * columns,
        _PATH_CELLS,
        "Lower `horizon`, or leave out origins that are long after the gauge stops.",
    )
    if usable.sum() < _AMPLE_DAYS * columns:
        warn(f"{found}, so it may overfit. Consider lowering {_SHRINK}.")


def _fitted_days(inputs: Inputs, settings: PaperFeatures) -> np.ndarray:
    """Whether each past day is fitted. The first never is, since it has no lag and no anchor."""
    return inputs.weather_known & (np.arange(len(inputs.gauge)) >= max(settings.washout, 1))


def _lags(series: np.ndarray, own: int, lags: int) -> np.ndarray:
    """Column `own` at lags from 1, then each weather column at lags from 0; 0 before day one."""
    padded = np.pad(series.T, [(0, 0), (lags, 0)])
    windows = sliding_window_view(padded, lags + 1, axis=1)[..., ::-1]
    return np.hstack([windows[own, :, 1:], *windows[2:]])


def _run(
    series: np.ndarray, own: int, past: int, settings: PaperFeatures, seed: int
) -> tuple[Network, np.ndarray, np.ndarray]:
    """A reservoir driven by column `own`, its features, and its last state."""
    inputs = _lags(series, own, settings.reservoir_lags)
    network = Network.draw(settings.reservoir, inputs.shape[1], int(seed), inputs[:past])
    states, state = network.run(inputs)
    return network, states.astype(np.float32), state
