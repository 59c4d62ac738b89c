"""A reservoir that runs on through the horizon, driven by the covariates and by its own forecast.

Its lower layer remembers the covariates alone, at many time scales: for a river, wetness and snow.
The upper layer mixes that memory with the series' latest values, and a robust ridge regression
reads the next change from it. From an origin, each predicted value is fed back for the next step.
Covariates that are known ahead take their values, and the others those usual for the season.

The paths are features of the quantile readouts. On the fitting rows they are made out of fold, so
that the readouts learn how far to trust them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qdesn.features.calendars import waves
from qdesn.features.lags import earlier
from qdesn.features.scaling import Scaler
from qdesn.features.smoothing import decaying_sums, moving_averages

_LOWER_UNITS, _UPPER_UNITS = 100, 300
_LEAKS = np.geomspace(0.02, 1, _LOWER_UNITS, dtype="f4")
_SPANS = np.array([1.0, 3.0, 10.0, 30.0])  # of the series' means that are fed back
_WINDOW = 3  # latest steps of the covariates that the upper layer sees directly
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

    def along(self, driven_series: DrivenSeries) -> np.ndarray:
        """`paths` from every row of a record that starts where the fitting data started."""
        rows = len(driven_series.target)
        (known, horizon, _) = self.fitted.shape
        return np.concatenate(
            [self.fitted[:rows], self.paths(driven_series, np.arange(known, rows), horizon)]
        )

    def paths(self, driven_series: DrivenSeries, rows: np.ndarray, horizon: int) -> np.ndarray:
        """(row, lead, 2): the reservoirs' mean forecast from each row, and their spread."""
        result = np.empty((len(self.reservoirs), len(rows), horizon), "f4")
        back = _WINDOW
        means = moving_averages(driven_series.target[:, None], _SPANS)
        memories = [reservoir.memory(*_so_far(driven_series)) for reservoir in self.reservoirs]
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            times = (rows[some, None] + np.arange(1 - back, horizon + 1)).clip(
                0, len(driven_series.future) - 1
            )
            future = driven_series.future[times]
            covariates = np.dstack(
                [self._expected(driven_series, rows[some], times), future]
            ).astype("f4")
            seasons = _seasons(driven_series.phases[times.ravel()]).reshape(*times.shape, -1)
            start = means[rows[some]], earlier(driven_series.target)[rows[some]]
            for each, memory, path in zip(self.reservoirs, memories, result, strict=True):
                state = memory[np.maximum(rows[some] - back, 0)]
                readout = each.readout[:1]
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
        lowest = np.minimum(self.bounds[0], means[:, 0])
        highest = np.maximum(self.bounds[1], means[:, 0])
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
        latest = means[:, :1]
        rows = len(means)
        change = 0.7 * np.arcsinh((latest - before[:, None]) / self.typical_change)
        driving = [
            _compressed(window).reshape(rows, -1),
            window[:, 1:].reshape(rows, -1) / 2,
            seasons,
        ]
        fed_back = [self.level_weight * latest, change, 1.5 * (latest - means[:, 1:])]
        return np.hstack([*driving, *fed_back, np.full((rows, 1), 3.0)], dtype="f4")

    def _expected(
        self, driven_series: DrivenSeries, rows: np.ndarray, times: np.ndarray
    ) -> np.ndarray:
        """The past covariates at `times` (row, step): as they were, then fading to the usual."""
        known = np.minimum(times, rows[:, None])
        usual = self.usual[_bins(driven_series.phases)]
        anomaly = driven_series.past[known] - usual[known]
        return usual[times] + anomaly * self.persistence ** (times - known)[..., None]


def path_features(target: np.ndarray, paths: np.ndarray, typical_change: float) -> np.ndarray:
    """(row, lead, feature) from `Rollout.paths`. The first is the path's recent movement."""
    change = paths[..., 0] - target[:, None]
    steps = np.diff(change, axis=1, prepend=0)
    rises = np.maximum(steps, 0)
    size = np.abs(change)
    activity = decaying_sums(np.abs(steps).T, np.full(len(steps), 0.7)).T / typical_change
    features = [activity, 0.3 * np.sqrt(activity), 3 * change, size, np.sqrt(size), steps, rises]
    return np.stack([*features, rises.cumsum(axis=1), 5 * paths[..., 1]], axis=-1, dtype="f4")


def _so_far(driven_series: DrivenSeries) -> tuple[np.ndarray, np.ndarray]:
    rows = len(driven_series.target)
    return np.hstack([driven_series.past, driven_series.future[:rows]]), _seasons(
        driven_series.phases[:rows]
    )


def _seasons(phases: np.ndarray) -> np.ndarray:
    return 0.7 * np.hstack([phases[:, :0], *(waves(phase, 1) for phase in phases.T)])


def _bins(phases: np.ndarray) -> np.ndarray:
    return (phases[:, :1].sum(axis=1) * _SEASON_BINS).astype(int) % _SEASON_BINS


def _compressed(covariates: np.ndarray) -> np.ndarray:
    """With the tails drawn in, lest a storm saturate the units."""
    return 1.3 * np.arcsinh(0.6 * covariates)
