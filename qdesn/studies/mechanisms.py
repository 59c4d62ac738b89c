"""The joint study's eight mechanisms, y_t = a'z_t + (b'z_t) e_t, and their true quantiles.

z_t holds 1, the last value L, a trend, a 24-step cycle and |L|/(1 + |L|); two mechanisms add
features of their own. Steps are counted from 1, as in the paper.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qdesn.scoring.scores import trapezoid_weights
from qdesn.studies.laws import (
    GAUSSIAN,
    SPIKE_AND_SLAB,
    Law,
    NormalMixture,
    StudentT,
    TwoExponentials,
)

LEVELS = (0.05, 0.10, 0.25, 0.50, 0.75, 0.90, 0.95)
_STEPS, _SHIFT, _PERIOD = 12_000, 8160, 24
# The process forgets its start within a hundred steps, so the unused ones are not simulated.
_FIRST_STEP = 9501
FIT = slice(10_501 - _FIRST_STEP, 11_001 - _FIRST_STEP)
SCORED = slice(FIT.stop, FIT.stop + 990)
CYCLE_COLUMNS = slice(2, 4)  # of `MechanismSeries.features`


def _no_features(step: int, last: float, sine: float) -> tuple[float, ...]:
    return ()


def _regime_features(step: int, last: float, sine: float) -> tuple[float, ...]:
    return float(step > _SHIFT), max(0, step - _SHIFT) / (_STEPS - _SHIFT)


def _nonlinear_features(step: int, last: float, sine: float) -> tuple[float, ...]:
    return last**2 / (1 + last**2), math.sin(last), sine * last / (1 + abs(last))


class Mechanism(NamedTuple):
    """A location–scale autoregression."""

    law: Law  # of e_t, with variance 1
    location: tuple[float, ...]  # a
    scale: tuple[float, ...]  # b
    extra_features: Callable[[int, float, float], tuple[float, ...]] = _no_features


_SKEWED_SPREAD = math.hypot(1 / 0.3, 1 / 0.7)
MECHANISMS = {
    "gaussian": Mechanism(
        GAUSSIAN, (0.05, 0.42, 0.03, 0.28, -0.08, 0.02), (0.55, 0, 0.01, 0.02, 0.03, 0.04)
    ),
    "laplace": Mechanism(
        TwoExponentials(math.sqrt(0.5), math.sqrt(0.5)),
        (0.02, 0.40, 0.02, 0.30, -0.10, 0.03),
        (0.60, 0, 0.02, 0.03, 0.03, 0.05),
    ),
    "gaussian_mixture": Mechanism(
        SPIKE_AND_SLAB.standardized(),
        (0.04, 0.36, 0.03, 0.24, -0.06, 0.02),
        (0.70, 0, 0.01, 0.02, 0.02, 0.04),
    ),
    "student_t": Mechanism(
        StudentT(5), (0.10, 0.50, 0.04, 0.30, -0.10, 0.02), (0.60, 0, 0.03, 0.02, 0.05, 0.08)
    ),
    "asymmetric_laplace": Mechanism(
        TwoExponentials(1 / 0.3 / _SKEWED_SPREAD, 1 / 0.7 / _SKEWED_SPREAD),
        (0.05, 0.45, 0.03, 0.32, -0.05, 0.02),
        (0.58, 0, 0.02, 0.03, 0.04, 0.10),
    ),
    "persistent_heavy_tails": Mechanism(
        StudentT(3.5), (0.08, 0.68, 0.02, 0.18, -0.05, 0.02), (0.68, 0, 0.03, 0.02, 0.04, 0.10)
    ),
    "regime_shift": Mechanism(
        StudentT(5),
        (0.03, 0.38, 0.02, 0.20, -0.07, 0.02, 0.35, -0.06),
        (0.64, 0, 0.02, 0.03, 0.04, 0.08, 0.12, 0.03),
        _regime_features,
    ),
    "nonlinear": Mechanism(
        NormalMixture((0.15, 0.85), (-0.3, 0.7), (0.8, 3.5)).standardized(),
        (0.02, 0.30, 0.02, 0.24, -0.04, 0.02, -0.10, 0.12, 0.08),
        (0.74, 0, 0.02, 0.04, 0.04, 0.06, 0.04, 0.03, 0.04),
        _nonlinear_features,
    ),
}


class MechanismSeries(NamedTuple):
    """A simulated series with its true one-step distributions. `FIT` and `SCORED` index it."""

    values: np.ndarray
    features: np.ndarray  # z_t without the constant (time, feature)
    location: np.ndarray
    scale: np.ndarray
    law: Law

    def true_quantiles(self, rows: slice) -> np.ndarray:
        """The oracle paths (time, level)."""
        return self.location[rows, None] + self.scale[rows, None] * self.law.quantile(LEVELS)

    def dgp_score(self, quantiles: np.ndarray) -> np.ndarray:
        """S_DGP: the aCRPS that `quantiles` (..., scored row, level) earn in expectation."""
        scale = self.scale[SCORED]
        standard = (quantiles - self.location[SCORED, None]) / scale[:, None]
        losses = self.law.expected_check_loss(standard, LEVELS)
        return 2 * (losses @ trapezoid_weights(LEVELS)) @ scale / scale.size

    def oracle_score(self) -> np.ndarray:
        """The least S_DGP: that of the true quantiles."""
        return self.dgp_score(self.true_quantiles(SCORED))


def simulate(case: str, seed: int) -> MechanismSeries:
    """One series of the mechanism named `case`."""
    mechanism = MECHANISMS[case]
    coefficients = np.array([mechanism.location, mechanism.scale])
    errors = mechanism.law.sample(SCORED.stop, np.random.default_rng(seed))
    values = np.empty(errors.size)
    features = np.empty((errors.size, coefficients.shape[1]))
    last = 0.0
    for row, error in enumerate(errors):
        step = _FIRST_STEP + row
        angle = 2 * math.pi * (step - 1) / _PERIOD
        trend = -1 + 2 * (step - 1) / (_STEPS - 1)
        sine = math.sin(angle)
        size = abs(last) / (1 + abs(last))
        extra = mechanism.extra_features(step, last, sine)
        features[row] = (1, last, trend, sine, math.cos(angle), size, *extra)
        location, scale = coefficients @ features[row]
        values[row] = last = float(location + scale * error)
    location, scale = coefficients @ features.T
    return MechanismSeries(values, features[:, 1:], location, scale, mechanism.law)
