"""Laplace approximations in two or three dimensions, by Newton steps on finite differences."""

import math
from collections.abc import Callable
from itertools import combinations

import numpy as np

Objective = Callable[[np.ndarray], float]


class Laplace:
    """N(mode, root root'), moved towards the top of a log density.

    Differences are taken `width` standard deviations apart, so they follow the density's scale.
    """

    def __init__(self, mode: np.ndarray, root: np.ndarray, width: float) -> None:
        self.mode = mode
        self.root = root
        self.width = width
        self._pace = 1.0
        self._last_move = np.zeros(len(mode))

    def step(self, objective: Objective, first_is_settled: bool = False) -> float:
        """Take one Newton step and return its length in standard deviations.

        If `first_is_settled`, the slope in the first coordinate is known to be zero here.
        """
        height, gradient, curvature = self._derivatives(objective)
        if not np.isfinite(curvature).all():
            self.root = self.root / 4
            return math.inf
        tilt = np.linalg.solve(self.root.T, gradient)[0] if first_is_settled else 0.0
        gradient -= tilt * self.root[0]
        values, vectors = np.linalg.eigh(curvature)
        # Away from the top the density need not be concave: go uphill, and widen only gradually.
        values = np.maximum(np.abs(values), 0.25)
        # At a kink, full steps go back and forth for ever.
        turned = gradient @ np.linalg.solve(self.root, self._last_move) < 0
        self._pace = self._pace / 2 if turned else min(1.0, 1.3 * self._pace)
        root = self.root @ vectors / values ** (self._pace / 2)
        standard = self._pace * values ** (self._pace / 2 - 1) * (gradient @ vectors)
        # A triangular root keeps the differences' directions, and so their errors, from jumping.
        triangle = np.linalg.qr(root.T).R
        self.root = triangle.T * np.sign(np.diag(triangle))
        for _ in range(40):
            move = root @ standard
            if objective(self.mode + move) - tilt * move[0] > height - 0.5 * self.width**2:
                self.mode = self.mode + move
                self._last_move = move
                return float(np.linalg.norm(standard))
            standard /= 2
        return 0.0

    def climb(self, objective: Objective, precision: float, steps: int = 50) -> None:
        """Step until a move is shorter than `precision` standard deviations."""
        for _ in range(steps):
            if self.step(objective) < precision:
                break

    def expect(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The Delta rule: f(mode) + tr(∇²f Σ) / 2."""
        centre = function(self.mode)
        bends = (
            function(self.mode + axis) + function(self.mode - axis) - 2 * centre
            for axis in self.width * self.root.T
        )
        return centre + sum(bends) / (2 * self.width**2)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """(size, coordinate) draws."""
        return self.mode + rng.standard_normal((size, len(self.mode))) @ self.root.T

    def _derivatives(self, objective: Objective) -> tuple[float, np.ndarray, np.ndarray]:
        """Height, gradient and negative Hessian, in the coordinates that `root` standardises."""
        axes = self.width * self.root.T
        height = objective(self.mode)
        up, down = (np.array([objective(self.mode + a) for a in side]) for side in (axes, -axes))
        with np.errstate(invalid="ignore"):
            curvature = np.diag(2 * height - up - down)
            for i, j in combinations(range(len(axes)), 2):
                both = axes[i] + axes[j]
                bend = 2 * height - objective(self.mode + both) - objective(self.mode - both)
                curvature[i, j] = curvature[j, i] = (bend - curvature[i, i] - curvature[j, j]) / 2
            return height, (up - down) / (2 * self.width), curvature / self.width**2
