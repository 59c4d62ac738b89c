"""A series and its covariates as plain arrays, and their causal cleaning."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qdesn.compiled import kernel
from qdesn.features.gaps import decaying_gaps, forward_filled
from qdesn.features.scaling import Scaler

# No measurement is on record for these limits. They are meant to lie far beyond what a series
# usually does, and so to catch typing errors and wrong units.
_OUTLIER_SPANS = 4.0  # times the 1–99% range: a `Cleaner`'s reach
_MEDIAN_WINDOW = 5
_ABSURD = 50.0  # times the largest earlier value
_VALUES_BEFORE_SPIKE = 5  # other than 0, which a series needs before any value can be absurd
_DWARFING = 50  # times the 5–95% range, beyond which the 1–99% range is taken to hold outliers
_OUTCOME_LEEWAY = 12  # times the usual reach, for the values that the readouts learn
# So many zeros, and then so many other values running, are rare in a series of scattered sales.
_ZEROS_BEFORE_OPENING, _VALUES_TO_OPEN = 10, 3


class Record(NamedTuple):
    """Rows on a regular grid, NaN where missing. `future` and `phases` run past the target."""

    target: np.ndarray  # (time,), transformed
    past: np.ndarray  # (time, covariate): known up to the origin; the last are `future`'s so far
    future: np.ndarray  # (time + ahead, covariate): known ahead of time
    phases: np.ndarray  # (time + ahead, season), in cycles
    periods: tuple[float, ...]  # the seasons' lengths in steps
    clock: np.ndarray | None = None  # (time + ahead,): steps ahead of UTC, where the clock changes
    # The places of past covariates that are worked out from the target. The network must not read
    # them, since it would learn each step from that step's own outcome.
    derived: tuple[int, ...] = ()
    holidays: np.ndarray | None = None  # (time + ahead, holiday, shift): the day itself comes first

    @property
    def only_past(self) -> int:
        """The number of covariates that are not known ahead."""
        return self.past.shape[1] - self.future.shape[1]

    @property
    def complete(self) -> np.ndarray:
        """Whether each row (time,) has its value, and every covariate that is known ahead."""
        return np.isfinite(self.target + self.future[: len(self.target)].sum(axis=1))

    def since(self, row: int) -> Self:
        """The record without the rows before this one."""
        along_time: dict[str, Any] = {
            k: v[row:] for k, v in self._asdict().items() if isinstance(v, np.ndarray)
        }
        return self._replace(**along_time)

    def with_seasons(self, places: np.ndarray) -> Self:
        """The record with only the seasons at these places."""
        periods = tuple(self.periods[place] for place in places)
        return self._replace(phases=self.phases[:, places], periods=periods)

    def open_from(self) -> int | None:
        """The row by which a series has shown that its leading zeros came before it existed, as a
        shop's do before it opens. None if it has no such zeros."""
        opening = int(np.argmax(np.abs(self.target) > 0))
        first_values = self.target[opening : opening + _VALUES_TO_OPEN]
        has_waited = np.count_nonzero(self.target[:opening] == 0) >= _ZEROS_BEFORE_OPENING
        if has_waited and np.count_nonzero(np.abs(first_values) > 0) == _VALUES_TO_OPEN:
            return opening + _VALUES_TO_OPEN - 1
        return None

    def once_open(self) -> Self:
        """The record with its zeros before opening marked missing, since they say nothing."""
        row = self.open_from()
        if row is None:
            return self
        target = self.target.copy()
        target[: row + 1 - _VALUES_TO_OPEN] = np.nan
        return self._replace(target=target)

    def without_spikes(self) -> Self:
        """The record with each of the target's `spikes` replaced by the value before it."""
        absurd = spikes(self.target)
        others = (
            forward_filled(np.where(absurd, np.nan, self.target)) if absurd.any() else self.target
        )
        return self._replace(target=np.where(absurd, others, self.target))


@kernel
def spikes(values: np.ndarray) -> np.ndarray:
    """Whether each value (time,) dwarfs all earlier ones, as a typing error does.

    A second such value straight after the first is taken to be real.
    """
    marks = np.zeros(len(values), np.bool_)
    largest = 0.0
    seen = 0
    follows_spike = False
    for row, value in enumerate(values):
        if value != value:  # NaN
            continue
        is_absurd = seen >= _VALUES_BEFORE_SPIKE and abs(value) > _ABSURD * largest
        marks[row] = is_absurd and not follows_spike
        follows_spike = marks[row]
        if not marks[row] and value != 0:
            largest = max(largest, abs(value))
            seen += 1
    return marks


class Cleaner(NamedTuple):
    """Standardises columns, tames wild values and fills gaps. A row uses no later row."""

    centre: np.ndarray
    spread: np.ndarray
    reach: np.ndarray  # how far a value may lie from the median of the latest five
    persistence: np.ndarray  # lag-one autocorrelation

    @classmethod
    def measure(cls, values: np.ndarray) -> Self:
        """The cleaner of the fitting data (time, column)."""
        if values.shape[1] == 0:
            return cls(*np.empty((4, 0)))
        values = np.where(np.isnan(values).all(axis=0), 0, values)
        levels = [0, 0.01, 0.05, 0.95, 0.99, 1]
        quantiles = np.nanquantile(values, levels, axis=0, method="nearest")
        lowest, very_low, low, high, very_high, highest = quantiles
        inner = high - low
        outer = very_high - very_low
        span = np.where((inner > 0) & (outer > _DWARFING * inner), inner, outer)
        reach = _OUTLIER_SPANS * np.where(span > 0, span, highest - lowest)
        reach = np.where(reach > 0, reach, np.inf)
        tamed = np.clip(values, low - reach, high + reach)
        scaler = Scaler.measure(tamed)
        scores = scaler.apply(tamed)
        products = scores[1:] * scores[:-1]
        pairs = np.maximum(np.isfinite(products).sum(axis=0), 1)
        persistence = np.clip(np.nansum(products, axis=0) / pairs, 0, 1)
        return cls(scaler.centre, scaler.spread, reach, persistence)

    def apply(self, values: np.ndarray, leeway: float = 1) -> np.ndarray:
        """Clean `values` (time, column), with `leeway` times the usual reach.

        A gap decays from the last value towards the mean.
        """
        if not values.size:
            return values
        scores = self.standardise(values)
        filled = np.nan_to_num(forward_filled(scores))
        padded = np.pad(filled, [(_MEDIAN_WINDOW - 1, 0), (0, 0)])
        latest = np.sort(sliding_window_view(padded, _MEDIAN_WINDOW, axis=0))
        usual = latest[..., _MEDIAN_WINDOW // 2]
        reach = leeway * self.reach / self.spread
        tamed = np.where(np.isnan(scores), np.nan, np.clip(filled, usual - reach, usual + reach))
        return decaying_gaps(tamed, self.persistence)

    def outcomes(self, target: np.ndarray) -> np.ndarray:
        """A target (time,) as the readouts learn it: rare events in full, absurd ones capped."""
        return self.apply(target[:, None], leeway=_OUTCOME_LEEWAY)[:, 0]

    def standardise(self, values: np.ndarray) -> np.ndarray:
        """Standardise, and no more."""
        return Scaler(self.centre, self.spread).apply(values)

    def invert(self, scores: np.ndarray) -> np.ndarray:
        """Undo the standardising."""
        return Scaler(self.centre, self.spread).invert(scores)
