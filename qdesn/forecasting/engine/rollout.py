"""The network, run over the past and on through the horizon on its own forecasts.

Its lower layers remember the covariates and the seasons: for a river, wetness and snow. The top
layer mixes that memory with the latest values, and a ridge regression reads the next change from
the features. After an origin, each predicted value is fed back for the next step. Covariates that
are known ahead take their values, and the others those that are usual for the season.

Each fitting row is predicted by a regression that did not see its fold, so that the quantile
readout learns how far to trust the paths.

*Inputs* enter the lowest layer. *Skip inputs* go straight to the top layer and to the regression.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qdesn.compiled import kernel
from qdesn.features.lags import earlier
from qdesn.features.smoothing import moving_averages
from qdesn.forecasting.calendar.seasons import harmonics, lagged_periods
from qdesn.forecasting.engine.scales import (
    Scales,
    StandardSeries,
    UsualCovariates,
    same_phase,
    seasonal_profiles,
)
from qdesn.inference.linalg.ridge import learn_penalties, ridge, sums_of_products
from qdesn.reservoir.network import Network
from qdesn.reservoir.settings import Reservoir

_WINDOW = 3  # latest steps of the covariates that the top layer sees directly
_SPANS = np.array([1.0, 3.0, 10.0, 30.0])  # of the series' means that are fed back
_FOLDS, _BLOCKS = 4, 16  # the fitting rows are cut into blocks, which go to the folds in turn
# The sizes of the inputs, chosen on the gauges' earlier years.
_MEMORY_SPREAD = 0.25
_SEASON_SIZE = 0.7
_LEVEL_SIZE = 1.5
_CHANGE_SIZE = 0.7
_COVARIATE_SIZE = 0.8
_UNCOMPRESSED_SIZE = 0.5
_COMPRESSION = 0.6  # a covariate's tails are drawn in from 1 / this, lest a storm saturate units
_ROBUST_FROM = 0.3  # the error, in typical changes, beyond which a row's weight falls
_START_PENALTY, _LEAST_PENALTY = 5.0, 0.01  # of the ridge, which learns one for each layer
_MARGIN_BELOW, _MARGIN_ABOVE = 0.3, 1.0  # by which a path may pass the range of the values so far


class DrivenSeries(NamedTuple):
    """A series with the covariates that enter the network, and what was measured on it."""

    series: StandardSeries
    scales: Scales
    usual: UsualCovariates
    relevant: np.ndarray  # (past covariate,)

    def along_record(self) -> tuple[np.ndarray, np.ndarray]:
        """The network's inputs and skip inputs (time, input), from which each row is predicted."""
        series = self.series
        rows = np.arange(len(series.target))
        covariates = np.hstack([series.past[:, : series.only_past], series.future[rows]])
        padded = np.pad(covariates[:, self.relevant], [(_WINDOW - 1, 0), (0, 0)], mode="edge")
        inputs, outside = _from_outside(padded, self.season_waves[rows])
        profiles = self.profiles(rows[:, None] - 1, rows[:, None])[:, 0]
        means = earlier(self.means)
        before = earlier(series.target, 2)
        fed_back = _fed_back(means, before, profiles, *self.feedback_scales(len(rows)))
        return inputs, np.hstack([outside, fed_back])

    @property
    def change(self) -> np.ndarray:
        """The step (time,) to each row, in typical changes."""
        return (self.series.target - earlier(self.series.target)) / self.scales.typical_change

    @property
    def season_waves(self) -> np.ndarray:
        """The first harmonic (time + ahead, column) of each season."""
        return _SEASON_SIZE * harmonics(self.series.phases, self.series.periods, most=1)

    @property
    def means(self) -> np.ndarray:
        """The means (time, span) that are fed back. The first is the value itself."""
        return moving_averages(self.series.target[:, None], _SPANS)

    def feedback_scales(self, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """For each of so many rows, the typical change and the weight of the level."""
        level_size = _LEVEL_SIZE if self.scales.keeps_level else 0.0
        return np.full(rows, self.scales.typical_change), np.full(rows, level_size)

    def profiles(self, origins: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The seasonal profiles (origin, step, 2, column) a step before `times`, and at them."""
        parts = [np.empty((*times.shape, 2, 0))]
        for period in lagged_periods(self.series.periods):
            rows = same_phase(self.series, origins, times, period)
            both = np.stack([np.maximum(rows - 1, 0), rows], axis=-1)
            parts.append(seasonal_profiles(self.series, period)[both])
        return np.concatenate(parts, axis=-1)


class Starts(NamedTuple):
    """All that the network needs to run on from some origins, perhaps of several series."""

    states: np.ndarray  # (origin, reservoir, unit): of the layers that remember
    step_readouts: np.ndarray  # (origin,): the place of each one's
    folds: np.ndarray  # (origin, lead): that of each target row, or 0 after the fitting rows
    inputs: np.ndarray  # (origin, lead, input)
    outside: np.ndarray  # (origin, lead, input): the skip inputs that are not fed back
    profiles: np.ndarray  # (origin, lead, 2, column)
    means: np.ndarray  # (origin, span)
    before: np.ndarray  # (origin,): the value a step before
    typical_change: np.ndarray  # (origin,)
    level_size: np.ndarray  # (origin,)
    limits: np.ndarray  # (origin, 2): between which a path stays


def draw_networks(
    driven: DrivenSeries, spec: Reservoir, seeds: Sequence[int]
) -> tuple[Network, ...]:
    """A network for each seed, with its lower layers standardised on one series' fitting rows."""
    inputs, skip_inputs = driven.along_record()
    inputs = inputs.astype("f4")
    drawn = (
        Network.draw(spec, inputs.shape[1], seed, inputs, skip_inputs.shape[1]) for seed in seeds
    )
    return tuple(network.standardised(inputs, _MEMORY_SPREAD) for network in drawn)


class Steps(NamedTuple):
    """The steps of some series from which a step readout learns."""

    driven: DrivenSeries
    learnable: np.ndarray  # (time,)
    folds: np.ndarray  # (time,)


def fit_step_readout(
    networks: Sequence[Network], each: Sequence[Steps], penalty: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The regressions of the next change on each network's features, and their penalties.

    The coefficients (reservoir, 1 + fold, feature) come from all rows, and then without each fold.
    The penalties are learnt unless they are given.
    """
    folds = np.concatenate([steps.folds[steps.learnable] for steps in each])
    by_fold = folds.argsort(kind="stable")
    edges = np.searchsorted(folds[by_fold], np.arange(1, _FOLDS + 2))
    parts = [*map(slice, edges, edges[1:])]
    change = np.concatenate([steps.driven.change[steps.learnable] for steps in each])
    change = change[by_fold].astype("f4")
    inputs = [[values.astype("f4") for values in steps.driven.along_record()] for steps in each]
    weights = robust_weights(change)
    coefficients = []
    for number, network in enumerate(networks):
        designs = []
        for (lower_inputs, skip_inputs), steps in zip(inputs, each, strict=True):
            blocks = network.advance(lower_inputs, network.split(None), skip_inputs)[1]
            blocks.append(skip_inputs)
            designs.append(np.hstack(blocks)[steps.learnable])
        design = np.concatenate(designs)[by_fold]
        # The first network finds the weights in a second pass, and they serve the others too.
        for _ in range(2 if number == 0 else 1):
            fold_sums = [sums_of_products(design[own], change[own], weights[own]) for own in parts]
            sums = sum(fold_sums[1:], fold_sums[0])
            if penalty is None:
                groups = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
                penalty = learn_penalties(sums, len(change), groups, _START_PENALTY, _LEAST_PENALTY)
            whole = ridge(sums, penalty)
            weights = robust_weights(change - design @ whole.astype("f4"))
        assert penalty is not None
        coefficients.append([whole, *(ridge(sums - fold, penalty) for fold in fold_sums)])
    assert penalty is not None
    return np.array(coefficients, "f4"), penalty


class Runner:
    """The networks, run over one series' record."""

    def __init__(
        self,
        networks: Sequence[Network],
        driven: DrivenSeries,
        step_readout: int,
        folds: np.ndarray,
        precision: type,
    ) -> None:
        """Run the lower layers over the record. `folds` (time + ahead,) are from `row_folds`."""
        self._networks = networks
        self._driven = driven
        self._step_readout = step_readout
        self._folds = folds
        self._precision = precision
        inputs, skip_inputs = driven.along_record()
        inputs = inputs.astype(precision)
        self._skip_inputs: np.ndarray = skip_inputs.astype(precision)
        self._states = [
            _memory(network, inputs, network.initial_state, self._skip_inputs)
            for network in networks
        ]

    def starts(self, origins: np.ndarray, horizon: int, futures: np.ndarray | None) -> Starts:
        """What the networks need to run on from the `origins`.

        `futures` (origin, step, covariate) replaces the covariates that are known ahead. Its last
        steps are the leads, and those before replace the rows up to the origin as well.
        """
        driven = self._driven
        series = driven.series
        # The lower layers run again over so many steps up to the origin, on the scenario.
        back = 0 if futures is None else futures.shape[1] - horizon - (_WINDOW - 1)
        times = origins[:, None] + np.arange(2 - _WINDOW - back, horizon + 1)
        times = times.clip(0, len(series.future) - 1)
        expected = driven.usual.expected(series, origins, times)
        known = series.future[times] if futures is None else futures
        covariates = np.dstack([expected, known])[..., driven.relevant]
        covariates = covariates.astype(self._precision)
        times = times[:, _WINDOW - 1 :]
        inputs, outside = _from_outside(covariates, driven.season_waves[times])
        states = [own[np.maximum(origins - back, 0)] for own in self._states]
        if back:
            fed_back = self._skip_inputs[times[:, :back], outside.shape[-1] :]
            skip_inputs = np.dstack([outside[:, :back], fed_back])
            states = [
                _memory(network, inputs[:, :back], state, skip_inputs)[:, -1]
                for network, state in zip(self._networks, states, strict=True)
            ]
        latest = series.target[origins]
        lowest = np.minimum(driven.scales.lowest, latest) - _MARGIN_BELOW
        highest = np.maximum(driven.scales.highest, latest) + _MARGIN_ABOVE
        targets = times[:, back:]
        typical_change, level_size = driven.feedback_scales(len(origins))
        starts = Starts(
            states=np.stack(states, axis=1),
            step_readouts=np.full(len(origins), self._step_readout),
            folds=self._folds[targets],
            inputs=inputs[:, back:],
            outside=outside[:, back:],
            profiles=driven.profiles(origins[:, None], targets),
            means=driven.means[origins],
            before=earlier(series.target)[origins],
            typical_change=typical_change,
            level_size=level_size,
            limits=np.column_stack([lowest, highest]),
        )
        return Starts(*(each.astype(self._precision, copy=False) for each in starts))


def roll(networks: Sequence[Network], step_readouts: np.ndarray, starts: Starts) -> np.ndarray:
    """Each network's path (origin, lead, reservoir), on the standardised scale.

    `step_readouts` is (readout, reservoir, 1 + fold, feature).
    """
    origins, horizon, _ = starts.inputs.shape
    paths = np.empty((origins, horizon, len(networks)))
    speeds = (1 / _SPANS).astype(starts.means.dtype)
    readouts = starts.step_readouts.astype(int)
    folds = np.array(starts.folds.T, int, order="C")
    for number, network in enumerate(networks):
        states = network.split(starts.states[:, number])
        coefficients = step_readouts[:, number].astype(speeds.dtype, order="C")
        means = starts.means
        before = starts.before
        for lead in range(horizon):
            profiles = starts.profiles[:, lead]
            fed_back = _fed_back(means, before, profiles, starts.typical_change, starts.level_size)
            skip_inputs = np.hstack([starts.outside[:, lead], fed_back])[:, None]
            states, blocks = network.advance(starts.inputs[:, [lead]], states, skip_inputs)
            states = [state[:, 0] for state in states]
            before = means[:, 0]
            change = _read_out([*blocks, skip_inputs], coefficients, readouts, folds[lead])
            value = np.clip(before + starts.typical_change * change, *starts.limits.T)
            means = means + speeds * (value[:, None] - means)
            paths[:, lead, number] = value
    return paths


def _read_out(
    blocks: Sequence[np.ndarray], coefficients: np.ndarray, readouts: np.ndarray, folds: np.ndarray
) -> np.ndarray:
    """The product of each row's features (row, 1, column) with its own `coefficients`."""
    total = np.zeros(len(folds), coefficients.dtype)
    first = 0
    for block in blocks:
        _add_products(
            total, np.ascontiguousarray(block[:, 0]), coefficients, readouts, folds, first
        )
        first += block.shape[-1]
    return total


@kernel
def _add_products(
    total: np.ndarray,
    features: np.ndarray,
    coefficients: np.ndarray,
    readouts: np.ndarray,
    folds: np.ndarray,
    first: int,
) -> None:
    for row in range(len(total)):
        own = coefficients[readouts[row], folds[row], first:]
        product = total[row]
        for column in range(features.shape[1]):
            product += features[row, column] * own[column]
        total[row] = product


def _memory(
    network: Network, inputs: np.ndarray, start: np.ndarray, skip_inputs: np.ndarray
) -> np.ndarray:
    """The states (..., time, unit) of the layers that remember."""
    states = network.advance(inputs, network.split(start), skip_inputs, only_memory=True)[0]
    return np.concatenate(states, axis=-1)


def _from_outside(covariates: np.ndarray, seasons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inputs, and the skip inputs that are not fed back, both (..., time, input).

    `covariates` (..., time, covariate) starts `_WINDOW` − 1 steps before `seasons`.
    """
    steps = seasons.shape[-2]
    compressed = np.arcsinh(_COMPRESSION * covariates) * (_COVARIATE_SIZE / _COMPRESSION)
    window = [compressed[..., first : first + steps, :] for first in range(_WINDOW)]
    plain = [_UNCOMPRESSED_SIZE * covariates[..., k : k + steps, :] for k in range(1, _WINDOW)]
    inputs = np.concatenate([window[-1], seasons], axis=-1, dtype=covariates.dtype)
    return inputs, np.concatenate([*window, *plain, seasons], axis=-1, dtype=covariates.dtype)


def _fed_back(
    means: np.ndarray,
    before: np.ndarray,
    profiles: np.ndarray,
    typical_change: np.ndarray,
    level_size: np.ndarray,
) -> np.ndarray:
    """The skip inputs (row, input) that come from the series itself, and a constant."""
    latest = means[:, :1]
    columns = [
        level_size[:, None] * latest,
        _CHANGE_SIZE * np.arcsinh((latest - before[:, None]) / typical_change[:, None]),
        _LEVEL_SIZE * (latest - means[:, 1:]),
        _CHANGE_SIZE * (profiles[:, 1] - profiles[:, 0]) / typical_change[:, None],
        _LEVEL_SIZE * (profiles[:, 0] - latest),
        np.ones_like(latest),
    ]
    return np.hstack(columns)


def row_folds(rows: int, first: int, fit_rows: int) -> np.ndarray:
    """The fold of each of so many rows: from 1 for those that were fitted on, and else 0."""
    since = np.arange(rows) - first
    fitted = fit_rows - first
    return np.where((since >= 0) & (since < fitted), 1 + since * _BLOCKS // fitted % _FOLDS, 0)


def robust_weights(errors: np.ndarray) -> np.ndarray:
    """Weights of mean 1 that make least squares act like least absolute errors."""
    weights = 1 / np.hypot(1, errors / _ROBUST_FROM)
    return weights / weights.mean()
