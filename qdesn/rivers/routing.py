"""What the water that is already on its way says of the next steps at a river's gauge.

How soon a wave arrives, and how much of it, depends on the state of the river. So a reservoir mixes
the upstream readings with the gauge's own and with the weather, and a ridge regression reads the
gauge's coming changes from it. Those become columns of the engine's quantile readout. Each fitting
row is predicted by a regression that did not see its fold, so the readout learns how far to trust
them.

With a step under a day, much of the next steps' water has already fallen or melted, so such a river
gets these columns even with no gauge upstream.

The engine's own network does not read the gauges upstream. It would learn each step from their
readings of that same step, which no forecast has. On the Severn that lost all the gain at lead 2.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from qdesn.features.gaps import forward_filled, latest_observed, resized
from qdesn.features.lags import earlier
from qdesn.features.scaling import Scaler
from qdesn.features.smoothing import moving_averages
from qdesn.forecasting.engine.rollout import robust_weights, row_folds
from qdesn.inference.linalg.ridge import ridge, sums_of_products
from qdesn.reservoir.network import Network
from qdesn.reservoir.settings import Reservoir

# These were chosen on the Severn's years before those that benchmarks/upstream.py scores.
_RESERVOIR = Reservoir(
    units=(800,), leak=(1.0,), spectral_radius=(0.0,), input_scale=(0.55,), bias_scale=(0.7,)
)
_PENALTY = 3.0
_SPANS = np.array([4.0, 30.0])  # steps, of the means from which distances are taken
_LAGS = 3  # latest steps of the weather and of the gauge's changes
_COMPRESSION = 2.0  # standard deviations, beyond which an input's tail is drawn in
_LONGEST_TRAVEL = 4  # days, up to which changes are predicted
_MOST_ROWS = 24_000  # the latest, which are learnt from, as in the engine
_ROWS_AT_ONCE = 4000  # whose states are held in memory


class Gauges(NamedTuple):
    """What had arrived by each step. Each gauge is on its own scale, with NaN for its gaps."""

    own: np.ndarray  # (time,)
    upstream: np.ndarray  # (time, gauge)
    weather: np.ndarray  # (time, variable)

    def staleness(self) -> np.ndarray:
        """How old each reading (time, gauge) is: 0 if it is new, and nearer to 1 the older."""
        latest = latest_observed(self.upstream)
        age = np.arange(len(latest))[:, None] - latest
        return np.where(latest < 0, 1, 1 - 0.5**age)

    def share_missing(self) -> np.ndarray:
        """The share (time,) of the gauges upstream that had no reading when the river's own last
        did, which is where a forecast sets out from."""
        return np.isnan(self.upstream).mean(axis=1)[latest_observed(self.own)]

    def upstream_columns(self) -> tuple[np.ndarray, np.ndarray]:
        """How far each gauge upstream lies above the river's own, and its change (time, gauge).

        One that has no reading is taken to have moved as the river's own did.
        """
        own = _filled(self.own[:, None])
        above_own = _filled(self.upstream - own)
        upstream = own + above_own
        return above_own, upstream - earlier(upstream)

    def inputs(self) -> np.ndarray:
        """The reservoir's inputs (time, input). The weather's root keeps light rain visible."""
        own = _filled(self.own[:, None])
        own_change = own - earlier(own)
        above_own, changes = self.upstream_columns()
        weather = _filled(np.sign(self.weather) * np.sqrt(np.abs(self.weather)))
        parts = [own, _above_means(own), above_own, _above_means(above_own)]
        parts += [changes, earlier(changes), moving_averages(weather, _SPANS)]
        parts += [earlier(each, lag) for each in (own_change, weather) for lag in range(_LAGS)]
        return np.hstack(parts)


class Routing(NamedTuple):
    """The fitted regressions. The reservoir is drawn again from its `seed`."""

    seed: int
    fit_rows: int
    leads: np.ndarray
    scaler: Scaler
    coefficients: np.ndarray  # (1 + fold, feature, lead): from all rows, then without each fold

    @classmethod
    def fit(cls, gauges: Gauges, leads: np.ndarray, seed: int) -> Self:
        """The regressions on `gauges` that end where the fitting data ends."""
        rows = len(gauges.own)
        first = max(rows - _MOST_ROWS, 0)
        scaler = Scaler.measure(gauges.inputs()[first:])
        blank = cls(seed, rows, leads, scaler, np.zeros(0))
        features = np.concatenate(list(blank._features(gauges, first)), dtype="f4")
        folds = blank._folds(rows)[first:]
        changes = [resized(gauges.own[lead:], rows) - gauges.own for lead in leads]
        fits = [_regressions(features, change[first:], folds) for change in changes]
        return blank._replace(coefficients=np.stack(fits, axis=-1))

    def columns(self, gauges: Gauges) -> np.ndarray:
        """The engine's further covariates (time, column), as `column_names` lists them."""
        rows = len(gauges.own)
        by_fold = np.concatenate(
            [features @ self.coefficients for features in self._features(gauges, 0)], axis=1
        )
        changes = by_fold[self._folds(rows), np.arange(rows)]
        return np.hstack([changes, *gauges.upstream_columns(), gauges.staleness()])

    def _folds(self, rows: int) -> np.ndarray:
        return row_folds(rows, max(self.fit_rows - _MOST_ROWS, 0), self.fit_rows)

    def _features(self, gauges: Gauges, first: int) -> Iterator[np.ndarray]:
        """The features (row, feature) in pieces, from the `first` row on."""
        standard = self.scaler.apply(gauges.inputs())
        compressed = _COMPRESSION * np.arcsinh(standard / _COMPRESSION)
        inputs = np.hstack([compressed, gauges.staleness()])
        network = Network.draw(_RESERVOIR, inputs.shape[1], self.seed)
        for start in range(first, len(inputs), _ROWS_AT_ONCE):
            some = inputs[start : start + _ROWS_AT_ONCE]
            yield np.hstack([network.run(some)[0], some, np.ones((len(some), 1))])


def routed_leads(horizon: int, steps_a_day: int) -> np.ndarray:
    """The leads 1, 2, 4 and so on, as far as a wave may be seen coming."""
    longest = min(horizon, _LONGEST_TRAVEL * steps_a_day)
    return 2 ** np.arange(longest.bit_length())


def column_names(leads: np.ndarray, gauges: Sequence[str]) -> list[str]:
    """The names of `Routing.columns`, for `gauges` of these names."""
    return [
        *(f"routed change to lead {lead}" for lead in leads),
        *(f"{name} less gauge" for name in gauges),
        *(f"change of {name}" for name in gauges),
        *(f"staleness of {name}" for name in gauges),
    ]


def _regressions(features: np.ndarray, change: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """The coefficients (1 + fold, feature) of one lead. A second pass weighs large errors less."""
    is_known = np.isfinite(change)
    size = (change[is_known].std() if is_known.any() else 0) or 1.0
    target = np.nan_to_num(change / size).astype("f4")
    weights = is_known * robust_weights(target)
    first_fit = ridge(sums_of_products(features, target, weights), _PENALTY)
    weights = is_known * robust_weights(target - features @ first_fit.astype("f4"))
    each_fold = (folds == fold for fold in range(1, folds.max() + 1))
    by_fold = [sums_of_products(features[own], target[own], weights[own]) for own in each_fold]
    sums = np.sum(by_fold, axis=0)
    without_each = [ridge(sums - left_out, _PENALTY) for left_out in by_fold]
    return size * np.array([ridge(sums, _PENALTY), *without_each])


def _filled(values: np.ndarray) -> np.ndarray:
    """The `values` (time, column) with each gap filled from before it, or else with 0."""
    return np.nan_to_num(forward_filled(values))


def _above_means(values: np.ndarray) -> np.ndarray:
    return np.tile(values, len(_SPANS)) - moving_averages(values, _SPANS)
