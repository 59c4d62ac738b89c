"""What the working likelihoods do to coverage, on simulated data whose quantiles are known.

NAMES chooses between two parts.

`bands`: how often a 90% credible band holds the true quantile, plain and with the sandwich.
`likelihoods`: where AL and exAL put their quantiles, and how far those are from the true ones.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from runner import Names, chosen, run
from scipy import stats

from qdesn import MCMC, VB, ExAL, Horseshoe, QuantileRegression, Ridge

BAND_LEVELS = [0.1, 0.5, 0.9]
TAIL_LEVELS = [0.01, 0.05, 0.25, 0.5, 0.95]
NEW_ROWS = 100


class Design(NamedTuple):
    """y = mean + spread × error. Both are linear in X, so every quantile is."""

    rows: int
    features: int
    errors: Any
    spread: Callable[[np.ndarray], np.ndarray] = lambda X: np.ones(len(X))
    correlation: float = 0.0

    def draw(self, rng: np.random.Generator, rows: int) -> tuple[np.ndarray, ...]:
        """X in (0, 1), and each row's mean and spread. Three features move the mean."""
        own = rng.normal(size=(rows, self.features))
        common = rng.normal(size=(rows, 1))
        X = stats.norm.cdf((1 - self.correlation) ** 0.5 * own + self.correlation**0.5 * common)
        return X, 1 + X[:, :3] @ [4, -2, 1], self.spread(X)

    def sample(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """X and y."""
        X, mean, spread = self.draw(rng, self.rows)
        return X, mean + spread * self.errors.ppf(rng.random(self.rows))


def fan(X: np.ndarray) -> np.ndarray:
    """Noise that grows tenfold along the first feature."""
    return 0.2 + 1.8 * X[:, 0]


def two_ways(X: np.ndarray) -> np.ndarray:
    """Noise that grows with one feature and falls with another."""
    return 1.2 + X[:, 0] - X[:, 1]


UNEVEN = {
    "normal, 200 × 3": Design(200, 3, stats.norm(), fan),
    "normal, 2,000 × 5": Design(2000, 5, stats.norm(), fan),
    "t(3), 500 × 5": Design(500, 5, stats.t(3), two_ways),
    "skewed, 500 × 5": Design(500, 5, stats.gamma(2), fan),
    "correlated t(5), 1,000 × 10": Design(1000, 10, stats.t(5), two_ways, 0.8),
    "normal, 1,000 × 30": Design(1000, 30, stats.norm(), fan),
}


def bands(replicates: int = 300) -> None:
    """Coverage at new rows, over replicates of each design."""
    print(f"\nCoverage of 90% bands at levels {BAND_LEVELS}, in %; target with the sandwich: 87-93")
    for (name, design), prior in product(UNEVEN.items(), (Ridge(), Horseshoe())):
        rng = np.random.default_rng(0)
        covered = np.empty((replicates, 2, len(BAND_LEVELS)))
        for replicate in covered:
            data = design.sample(rng)
            (X, mean, spread) = design.draw(rng, NEW_ROWS)
            truth = mean[:, None] + spread[:, None] * design.errors.ppf(BAND_LEVELS)
            fit = QuantileRegression(BAND_LEVELS, prior=prior, method=VB(draws=500), sandwich=True)
            adjusted = fit.fit(*data).credible_band(X)
            plain = np.quantile(fit.predict_draws(X), [0.05, 0.95], axis=0)
            for share, (lower, upper) in zip(replicate, (plain, adjusted), strict=True):
                share[:] = 100 * ((lower < truth) & (truth < upper)).mean(axis=0)
        plain, adjusted = covered.mean(axis=0).round(1)
        error = stats.sem(covered[:, 1]).max()
        print(f"{name:28} {prior.kind:9}: plain {plain}, sandwich {adjusted} ± {error:.1f}")


def likelihoods(replicates: int = 20) -> None:
    """The true probability below each fitted quantile, and its root mean square error."""
    print(f"\nLevels {TAIL_LEVELS} on 2,000 × 5 with even noise")
    laws = {"normal": stats.norm(), "t(3)": stats.t(3), "exAL": ExAL(0.25, gamma=1.5)}
    runs = [(name, VB(), replicates) for name in laws] + [("normal", MCMC(chains=1), 4)]
    for (name, method, count), likelihood in product(runs, ("al", "exal")):
        design = Design(2000, 5, laws[name])
        rng = np.random.default_rng(0)
        fitted = []
        for _ in range(count):
            data = design.sample(rng)
            (X, mean, _) = design.draw(rng, NEW_ROWS)
            fit = QuantileRegression(TAIL_LEVELS, likelihood=likelihood, method=method).fit(*data)
            fitted.append(fit.predict(X) - mean[:, None])
        below = design.errors.cdf(fitted).mean(axis=(0, 1))
        error = np.sqrt(np.mean((fitted - design.errors.ppf(TAIL_LEVELS)) ** 2, axis=(0, 1)))
        print(
            f"{name:6} {method.kind:4} {likelihood:4}: below {below.round(3)}, "
            f"0.05 to 0.95 covers {below[-1] - below[1]:.1%}, error {error.round(3)}"
        )


def main(names: Names = None) -> None:
    for topic in chosen({"bands": bands, "likelihoods": likelihoods}, names).values():
        topic()


if __name__ == "__main__":
    run(main)
