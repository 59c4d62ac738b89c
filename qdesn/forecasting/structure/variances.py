"""The variance of each component, learnt from the series' periodograms (Whittle's likelihood)."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import next_fast_len, rfft

from qdesn.forecasting.structure.components import components

_ITERATIONS = 40
_PRIOR_WEIGHT = 2.0  # the independent values of a component that the other series are worth
_FAST_SWINGS = 3.0  # a frequency of n cycles in the horizon has the weight 1 / (1 + this n)
_LEAST_POWER = 1e-9
_LENGTHS_PER_DOUBLING = 8  # that series are cut to, so that those of like length share their work


def learn_variances(
    changes: Sequence[np.ndarray], periods: tuple[float, ...], horizon: int
) -> np.ndarray:
    """The variances (series + 1, component), from each series' changes, of mean square 1.

    The last row is the typical series', towards which each one is drawn.
    """
    lengths = np.array([_rounded_down(len(own)) for own in changes])
    alike = []
    for length in np.unique(lengths[lengths > 0]):
        members = np.flatnonzero(lengths == length)
        latest = np.array([changes[member][-length:] for member in members.tolist()])
        periodograms = np.abs(transformed(latest)) ** 2
        basis = spectra(periods, length).astype("f4")
        weighted = basis * frequency_weights(basis.shape[1], horizon).astype("f4")
        alike.append((members, periodograms.astype("f4"), basis, weighted))
    count = len(components(periods, 1).seasons)
    variances = np.full((len(changes), count), 1 / count, "f4")
    # A series cannot tell a season that it has not been through from a trend.
    cycles = np.append(periods, 0)[components(periods, 1).seasons]  # 0 for those of the level
    is_shown = lengths[:, None] >= cycles
    is_shown |= lengths[:, None] == lengths.max()
    variances *= is_shown
    for _ in range(_ITERATIONS):
        typical = _typical(variances, is_shown)
        for members, periodograms, basis, weighted in alike:
            own = variances[members]
            precision = 1 / (own @ basis + _LEAST_POWER)
            # As in MacKay's updates: a sum of squares, over the values that the data determines.
            squares = own**2 * ((periodograms * precision**2) @ weighted.T) / 2
            determined = own * (precision @ weighted.T) / 2
            updated = (squares + _PRIOR_WEIGHT * typical) / (determined + _PRIOR_WEIGHT)
            variances[members] = np.maximum(updated, _LEAST_POWER) * is_shown[members]
    return np.vstack([variances, _typical(variances, is_shown)]).astype(float)


def frequency_weights(count: int, horizon: int) -> np.ndarray:
    """The weights of so many frequencies, from 0 to a half. Swings that are over well within the
    horizon count less, since the likelihood would otherwise serve the first lead alone."""
    return 1 / (1 + _FAST_SWINGS * horizon * np.linspace(0, 0.5, count))


def transformed(changes: np.ndarray) -> np.ndarray:
    """The Fourier transform (..., frequency) of `changes` (..., time), at twice the resolution."""
    length = changes.shape[-1]
    return rfft(changes, next_fast_len(2 * length, real=True)) / np.sqrt(length)


def spectra(periods: tuple[float, ...], length: int) -> np.ndarray:
    """The periodogram (component, frequency) that each component gives a series of this length.

    Unlike the spectral density, it allows for the leakage between frequencies.
    """
    covariances = components(periods, 1 << int(length).bit_length()).of_changes[:, :length]
    tapered = covariances * (1 - np.arange(length) / length)
    tapered[:, 0] /= 2
    return np.maximum(2 * np.sqrt(length) * transformed(tapered).real, _LEAST_POWER)


def _typical(variances: np.ndarray, is_shown: np.ndarray) -> np.ndarray:
    """The square of the mean standard deviation, which a few extreme series move little."""
    return np.sqrt(variances).mean(axis=0, where=is_shown) ** 2


def _rounded_down(length: int) -> int:
    step = max((1 << length.bit_length()) // (2 * _LENGTHS_PER_DOUBLING), 1)
    return length // step * step
