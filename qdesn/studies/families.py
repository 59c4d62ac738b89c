"""The single-quantile study's three families: a drifting trend and season, plus errors."""

import math
from typing import NamedTuple

import numpy as np

from qdesn.inference.models.dynamic.blocks import Block, harmonic, local_trend, superpose
from qdesn.studies.laws import SPIKE_AND_SLAB, Law, NormalMixture, TwoExponentials

LEVELS = (0.05, 0.25, 0.50)
PERIODS = (90, 45)
_WARMUP, _KEPT = 2000, 10_000
_STATE_NOISE = (0.005, 0.00002, 0.004, 0.004, 0.003, 0.003)  # standard deviations


class Family(NamedTuple):
    """A raw error distribution (H) and the state that the path starts from."""

    law: Law
    level: float
    slope: float
    harmonics: tuple[tuple[float, float], ...]  # amplitude and phase


FAMILIES = {
    "gaussian": Family(NormalMixture((1.0,), (0.0,), (10.0,)), 40, 0.012, ((24, 0.35), (8, -0.8))),
    "laplace": Family(TwoExponentials(10, 10), 35, 0.011, ((28, -0.15), (10, 0.75))),
    "gaussian_mixture": Family(SPIKE_AND_SLAB, 45, 0.014, ((32, 0.85), (12, -1.25))),
}


class FamilySeries(NamedTuple):
    """A simulated path μ_t and its raw errors, shared by the three levels."""

    path: np.ndarray
    errors: np.ndarray
    law: Law

    def values(self, level: float) -> np.ndarray:
        """The responses whose `level` quantile is the path."""
        return self.path + self.errors - self.law.quantile(level)


def state_blocks(trend_discount: float = 1.0, season_discount: float = 1.0) -> list[Block]:
    """The simulator's state model, which DQLM and exDQLM are given."""
    return [local_trend(trend_discount), *(harmonic(p, season_discount) for p in PERIODS)]


def simulate(case: str, seed: int) -> FamilySeries:
    """The 10,000 retained steps of the family named `case`."""
    family = FAMILIES[case]
    rng = np.random.default_rng(seed)
    transition, loading = superpose(state_blocks())
    waves = [
        size * wave(phase) for size, phase in family.harmonics for wave in (math.cos, math.sin)
    ]
    state = np.array([family.level, family.slope, *waves])
    states = rng.standard_normal((_WARMUP + _KEPT, state.size)) * _STATE_NOISE
    for shocked in states:
        shocked += transition @ state
        state = shocked
    return FamilySeries(states[_WARMUP:] @ loading, family.law.sample(_KEPT, rng), family.law)
