"""A reservoir that runs on through the horizon, driven by the covariates and by its own forecast.

Its lower layer remembers the covariates alone, at many time scales: for a river, wetness and snow.
The upper layer mixes that memory with the series' latest values, and a robust ridge regression
reads the next change from it. From an origin, each predicted value is fed back for the next step.
Covariates that are known ahead take their values, and the others those usual for the season.

The paths are features of the quantile readouts. On the fitting rows they are made out of fold, so
that the readouts learn how far to trust them.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solve

from qdesn.features.calendars import waves
from qdesn.features.moving import decaying_sums, earlier, moving_averages
from qdesn.features.scaling import Scaler

FEWEST_ROWS = 500  # with fewer, there is too little to learn the dynamics from
MOST_STEPS = 5_000_000  # rows × leads

_RESERVOIRS, _LOWER_UNITS, _UPPER_UNITS = 3, 100, 300
_LEAKS = np.geomspace(0.02, 1, _LOWER_UNITS, dtype="f4")
_SPANS = np.array([1.0, 3.0, 10.0, 30.0])  # of the series' means that are fed back
_WINDOW = 3  # latest steps of the covariates that the upper layer sees directly
_PENALTY, _FOLDS, _BLOCKS = 5.0, 4, 16
_SEASON_BINS = 48
_ROWS_AT_ONCE = 1024


class DrivenSeries(NamedTuple):
    """A series and what drives it, cleaned and standardised."""

    target: np.ndarray  # (time,)
    past: np.ndarray  # (time, covariate): not known ahead
    future: np.ndarray  # (time + ahead, covariate)
    phases: np.ndarray  # (time + ahead, season), the longest season first


class FeedbackReservoir(NamedTuple):
    """One draw of the weights, and its readout."""

    lower: np.ndarray  # (input, unit), the bias last
    scaler: Scaler  # of the lower states
    upper: np.ndarray  # (input, unit), the bias last
    readout: np.ndarray  # (fold, unit + input); fold 0 saw every row

    def drive(self, covariates: np.ndarray, seasons: np.ndarray) -> np.ndarray:
        """What each lower unit moves towards."""
        inputs = np.hstack([_compressed(covariates), seasons], dtype="f4")
        return np.tanh(inputs @ self.lower[:-1] + self.lower[-1])

    def memory(self, covariates: np.ndarray, seasons: np.ndarray) -> np.ndarray:
        """The lower states (time, unit) along a record."""
        return decaying_sums(_LEAKS * self.drive(covariates, seasons), 1 - _LEAKS).astype("f4")

    def regressors(self, memory: np.ndarray, direct: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The upper states, and their inputs."""
        inputs = np.hstack([0.3 * self.scaler.apply(memory), direct], dtype="f4")
        return np.tanh(inputs @ self.upper), inputs


class Rollout(NamedTuple):
    """The fitted reservoirs, and all that they take from the fitting data."""

    reservoirs: tuple[FeedbackReservoir, ...]
    typical_change: float
    level_weight: float  # 0 for a series that wanders
    bounds: np.ndarray  # (2,): of the series so far
    usual: np.ndarray  # (season bin, past covariate): medians
    persistence: np.ndarray  # (past covariate,): of departures from those
    fitted: np.ndarray  # (row, lead, 2): `paths` from the fitting rows, out of fold

    @classmethod
    def fit(
        cls, course: DrivenSeries, observed: np.ndarray, horizon: int, keeps_level: bool, seed: int
    ) -> Self:
        """`observed` marks the rows that can be learnt from."""
        rows, (target, past) = len(course.target), course[:2]
        bins = _bins(course.phases[:rows])
        apart = np.abs((bins - np.arange(_SEASON_BINS)[:, None] + 24) % _SEASON_BINS - 24)
        usual = np.array([np.median(past[each <= each.min() + 2], axis=0) for each in apart])
        anomaly = past - usual[bins]
        persistence = (anomaly[1:] * anomaly[:-1]).sum(axis=0) / ((anomaly**2).sum(axis=0) + 1e-9)
        change, bounds = np.diff(target, prepend=target[0]), np.quantile(target, [0, 1])
        typical_change = float(change.std()) or 1.0
        blank = cls((), typical_change, 1.5 * keeps_level, bounds, usual, persistence.clip(0), bins)
        covariates, seasons = _so_far(course)
        window = np.stack([earlier(covariates, back) for back in reversed(range(_WINDOW))], axis=1)
        means = earlier(moving_averages(target[:, None], _SPANS))
        direct = blank._direct(window, seasons, means, earlier(target, 2))
        learnt = observed & earlier(observed) & (np.arange(rows) >= 1 / _LEAKS[0])
        folds = 1 + np.arange(rows) * _BLOCKS // rows % _FOLDS
        reservoirs = []
        for rng in np.random.default_rng(seed).spawn(_RESERVOIRS):
            reservoir = _draw(rng, covariates.shape[1] + seasons.shape[1], direct.shape[1])
            memory = reservoir.memory(covariates, seasons)
            reservoir = reservoir._replace(scaler=Scaler(memory.mean(0), memory.std(0) + 1e-3))
            design = np.hstack(reservoir.regressors(memory, direct))[learnt]
            readout = _robust_ridge(design, change[learnt] / blank.typical_change, folds[learnt])
            reservoirs.append(reservoir._replace(readout=readout))
        whole = blank._replace(reservoirs=tuple(reservoirs))
        early = np.arange(max(rows - horizon, 0))  # the later rows' covariates are yet to come
        return whole._replace(fitted=whole.paths(course, early, horizon, folds=folds[early]))

    def along(self, course: DrivenSeries) -> np.ndarray:
        """`paths` from every row of a record that starts where the fitting data started."""
        rows, (known, horizon, _) = len(course.target), self.fitted.shape
        return np.concatenate(
            [self.fitted[:rows], self.paths(course, np.arange(known, rows), horizon)]
        )

    def paths(
        self,
        course: DrivenSeries,
        rows: np.ndarray,
        horizon: int,
        futures: np.ndarray | None = None,
        folds: np.ndarray | None = None,
    ) -> np.ndarray:
        """(row, lead, 2): the reservoirs' mean forecast from each row, and their spread.

        `futures` (row, step, covariate) replaces the covariates that are known ahead. Its last
        steps are the leads, and any before those replace the days up to the row as well.
        """
        result = np.empty((len(self.reservoirs), len(rows), horizon), "f4")
        folds = np.zeros(len(rows), int) if folds is None else folds
        back = _WINDOW if futures is None else futures.shape[1] - horizon
        means = moving_averages(course.target[:, None], _SPANS)
        memories = [reservoir.memory(*_so_far(course)) for reservoir in self.reservoirs]
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            times = (rows[some, None] + np.arange(1 - back, horizon + 1)).clip(
                0, len(course.future) - 1
            )
            future = course.future[times] if futures is None else futures[some]
            covariates = np.dstack([self._expected(course, rows[some], times), future]).astype("f4")
            seasons = _seasons(course.phases[times.ravel()]).reshape(*times.shape, -1)
            start = means[rows[some]], earlier(course.target)[rows[some]]
            for each, memory, path in zip(self.reservoirs, memories, result, strict=True):
                state = memory[np.maximum(rows[some] - back, 0)]
                readout = each.readout[folds[some]]
                steps = self._roll(each, readout, state, covariates, seasons, back, *start)
                path[some] = np.column_stack(list(steps))
        return np.stack([result.mean(axis=0), result.std(axis=0)], axis=-1)

    def _roll(
        self,
        reservoir: FeedbackReservoir,
        readout: np.ndarray,
        memory: np.ndarray,
        covariates: np.ndarray,
        seasons: np.ndarray,
        back: int,
        means: np.ndarray,
        before: np.ndarray,
    ) -> Iterator[np.ndarray]:
        lowest, highest = (
            np.minimum(self.bounds[0], means[:, 0]),
            np.maximum(self.bounds[1], means[:, 0]),
        )
        for step in range(covariates.shape[1]):
            memory = memory + _LEAKS * (
                reservoir.drive(covariates[:, step], seasons[:, step]) - memory
            )
            if step >= back:
                window = covariates[:, step + 1 - _WINDOW : step + 1]
                states, inputs = reservoir.regressors(
                    memory, self._direct(window, seasons[:, step], means, before)
                )
                change = np.vecdot(states, readout[:, :_UPPER_UNITS])
                change += np.vecdot(inputs, readout[:, _UPPER_UNITS:])
                before = means[:, 0]
                value = np.clip(before + self.typical_change * change, lowest - 0.3, highest + 1)
                means = means + (value[:, None] - means) / _SPANS
                yield value

    def _direct(
        self, window: np.ndarray, seasons: np.ndarray, means: np.ndarray, before: np.ndarray
    ) -> np.ndarray:
        """What the upper layer sees besides the memory. The series and a constant come last."""
        latest, rows = means[:, :1], len(means)
        change = 0.7 * np.arcsinh((latest - before[:, None]) / self.typical_change)
        driving = [
            _compressed(window).reshape(rows, -1),
            window[:, 1:].reshape(rows, -1) / 2,
            seasons,
        ]
        fed_back = [self.level_weight * latest, change, 1.5 * (latest - means[:, 1:])]
        return np.hstack([*driving, *fed_back, np.full((rows, 1), 3.0)], dtype="f4")

    def _expected(self, course: DrivenSeries, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The past covariates at `times` (row, step): as they were, then fading to the usual."""
        known = np.minimum(times, rows[:, None])
        usual = self.usual[_bins(course.phases)]
        anomaly = course.past[known] - usual[known]
        return usual[times] + anomaly * self.persistence ** (times - known)[..., None]


def path_features(target: np.ndarray, paths: np.ndarray, typical_change: float) -> np.ndarray:
    """(row, lead, feature) from `Rollout.paths`. The first is the path's recent movement."""
    change = paths[..., 0] - target[:, None]
    steps = np.diff(change, axis=1, prepend=0)
    rises, size = np.maximum(steps, 0), np.abs(change)
    activity = decaying_sums(np.abs(steps).T, np.full(len(steps), 0.7)).T / typical_change
    features = [activity, 0.3 * np.sqrt(activity), 3 * change, size, np.sqrt(size), steps, rises]
    return np.stack([*features, rises.cumsum(axis=1), 5 * paths[..., 1]], axis=-1, dtype="f4")


def _so_far(course: DrivenSeries) -> tuple[np.ndarray, np.ndarray]:
    rows = len(course.target)
    return np.hstack([course.past, course.future[:rows]]), _seasons(course.phases[:rows])


def _seasons(phases: np.ndarray) -> np.ndarray:
    return 0.7 * np.hstack([phases[:, :0], *(waves(phase, 1) for phase in phases.T)])


def _bins(phases: np.ndarray) -> np.ndarray:
    return (phases[:, :1].sum(axis=1) * _SEASON_BINS).astype(int) % _SEASON_BINS


def _compressed(covariates: np.ndarray) -> np.ndarray:
    """With the tails drawn in, lest a storm saturate the units."""
    return 1.3 * np.arcsinh(0.6 * covariates)


def _draw(rng: np.random.Generator, inputs: int, direct: int) -> FeedbackReservoir:
    """Each group of a layer's inputs gets a set share of its variance."""

    def weights(units: int, *groups: tuple[int, float]) -> np.ndarray:
        blocks = [rng.normal(0, scale / np.sqrt(count), (count, units)) for count, scale in groups]
        return np.vstack(blocks, dtype="f4")

    own = len(_SPANS) + 1
    lower = weights(_LOWER_UNITS, (inputs, 0.7), (1, 0.7))
    upper = weights(
        _UPPER_UNITS, (_LOWER_UNITS, 0.7), (direct - own - 1, 0.8), (own, 0.7), (1, 0.33)
    )
    return FeedbackReservoir(lower, Scaler(np.zeros(0), np.ones(0)), upper, np.empty(0))


def _robust_ridge(design: np.ndarray, target: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Coefficients from all rows, then without each fold. Two reweightings tame large errors."""

    def solved(sums: np.ndarray) -> np.ndarray:
        precision = sums[:-1, :-1] + _PENALTY * np.eye(len(sums) - 1)
        return solve(precision, sums[-1, :-1], assume_a="sym").astype("f4")

    rows, weights = np.column_stack([design, target.astype("f4")]), np.ones(len(target))
    for _ in range(3):
        weighted = rows * np.sqrt(weights / weights.mean())[:, None].astype("f4")
        parts = [weighted[folds == fold] for fold in range(1, _FOLDS + 1)]
        sums = np.array([part.T @ part for part in parts], float)
        whole = solved(total := sums.sum(axis=0))
        weights = 1 / np.hypot(1, (target - design @ whole) / 0.3)
    return np.array([whole, *(solved(total - each) for each in sums)])
