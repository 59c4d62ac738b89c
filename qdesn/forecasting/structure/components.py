"""The components of the Gaussian process, each given by its autocovariance.

The process is fitted to a series' changes, so it needs no mean and may hold a random walk.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

_ROUGH_SCALES = (3, 15, 80, 400)  # steps over which a rough departure from the level fades
_SMOOTH_SCALES = (1, 3, 12, 50)
_DRIFT_SCALE = 40  # steps over which a trend fades
_SEASON_MEMORIES = (1, 5, 200)  # cycles over which a season's shape is forgotten
# The shares of its cycle over which a season's shape is alike. A sharp shape has one step.
_ROUGH_WIDTH = 1 / 24
_SMOOTH_WIDTH = 1 / 6

LEVEL = -1


class Components(NamedTuple):
    """The process's components, each scaled so that its one-step change has variance 1."""

    seasons: np.ndarray  # (component,): the place of each one's season, or `LEVEL`
    of_values: np.ndarray  # (component, lag): autocovariances, up to a constant
    of_changes: np.ndarray  # (component, lag)


@lru_cache(8)
def components(periods: tuple[float, ...], lags: int) -> Components:
    """The components of a series with these seasons. Callers share the cached arrays."""
    lag = np.arange(lags + 1.0)
    shapes = [_of_level(lag), *(_of_season(lag, period) for period in periods)]
    seasons = np.repeat([LEVEL, *range(len(periods))], [*map(len, shapes)])
    of_values = np.vstack(shapes)
    of_values /= 2 * (of_values[:, :1] - of_values[:, 1:2])
    mirrored = np.hstack([of_values[:, 1:2], of_values])
    return Components(seasons, of_values, -np.diff(mirrored, n=2))


def _of_level(lag: np.ndarray) -> Sequence[np.ndarray]:
    noise = (lag == 0).astype(float)
    random_walk = -lag
    trend = -lag - _DRIFT_SCALE * np.expm1(-lag / _DRIFT_SCALE)
    rough = [np.exp(-lag / scale) for scale in _ROUGH_SCALES]
    smooth = [_matern(lag / scale) for scale in _SMOOTH_SCALES]
    return [noise, random_walk, trend, *rough, *smooth]


def _of_season(lag: np.ndarray, period: float) -> Sequence[np.ndarray]:
    """Shapes of several widths, each forgotten at several speeds."""
    cycles = lag / period
    apart = np.abs(cycles - np.round(cycles))
    shapes = [np.maximum(1 - period * apart, 0)]
    if period * _ROUGH_WIDTH >= 1:
        shapes.append(np.exp(-apart / _ROUGH_WIDTH) + np.exp((apart - 1) / _ROUGH_WIDTH))
    evolving_smoothly = []
    if period * _SMOOTH_WIDTH >= 1:
        shapes.append(np.exp((np.cos(2 * np.pi * cycles) - 1) / (2 * np.pi * _SMOOTH_WIDTH) ** 2))
        evolving_smoothly = [shapes[-1] * _matern(cycles)]
    forgotten = [
        shape * np.exp(-cycles / memory) for shape in shapes for memory in _SEASON_MEMORIES
    ]
    return forgotten + evolving_smoothly


def _matern(distance: np.ndarray) -> np.ndarray:
    """The Matérn covariance of order 3/2, whose paths have a slope."""
    return (1 + distance) * np.exp(-distance)
