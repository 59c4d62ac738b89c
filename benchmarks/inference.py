"""Speed of the quantile regression, beside its peers in the same run.

NAMES chooses among `sampler`, `variational` and `scaling`.

Times are CPU times on one thread. A "Gram product" is one double-precision `dsyrk` on the same
design. `--design` is a CSV file with a column `y` and features; without it, and for the larger
sizes, the data are simulated. The peers are R's MCMCpack (skipped if absent) and statsmodels.
"""

import shutil
import subprocess
import tracemalloc
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from runner import Names, chosen, run, scratch_folder
from statsmodels.regression.quantile_regression import QuantReg
from timing import cpu_seconds, gram_seconds

from qdesn import MCMC, Horseshoe, QuantileRegression, Ridge

LEVEL = 0.25
LEVELS = [0.05, 0.15, 0.35, 0.5, 0.65, 0.8, 0.95]
REFERENCE_PRIORS = [Ridge(variance=1.0), Horseshoe(global_scale=0.1, slab_variance=1.0)]
DRAWS, WARMUP = 4500, 500

# Prints CPU seconds, then the effective size of the median coefficient.
MCMCPACK = """
suppressMessages(library(MCMCpack))
arguments <- commandArgs(TRUE)
table <- read.csv(arguments[1])
settings <- as.numeric(arguments[-1])
time <- system.time(draws <- MCMCquantreg(
  y ~ ., table, tau = settings[1], burnin = settings[2], mcmc = settings[3], B0 = 1))
cat(time[["user.self"]] + time[["sys.self"]], median(effectiveSize(draws)))
"""


def simulate(rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Collinear reservoir states, and a target with heavy-tailed noise whose size varies."""
    rng = np.random.default_rng(0)
    washout = 200
    units = columns - 3
    steps = rows + washout
    rain = rng.exponential(size=steps) * (rng.random(steps) < 0.2)
    season = np.sin(np.arange(steps) / 20)
    noise = rng.standard_t(3, steps)
    y = np.zeros(steps + 1)
    for t in range(steps):
        mean = 0.8 * y[t] + 0.5 * np.tanh(rain[t]) + 0.2 * season[t]
        y[t + 1] = mean + 0.1 * (0.3 + rain[t]) * noise[t]
    inputs = np.column_stack([y[:-1], rain, season])
    inputs = (inputs - inputs.mean(axis=0)) / inputs.std(axis=0)
    recurrent = rng.normal(size=(units, units)) * (rng.random((units, units)) < 0.1)
    recurrent *= 0.9 / np.abs(np.linalg.eigvals(recurrent)).max()
    states = 0.3 * inputs @ rng.normal(size=(3, units)) + 0.2 * rng.normal(size=units)
    for t in range(1, steps):
        states[t] = 0.7 * states[t - 1] + 0.3 * np.tanh(recurrent @ states[t - 1] + states[t])
    return np.hstack([states, inputs])[washout:], y[washout + 1 :]


def mcmcpack(X: np.ndarray, y: np.ndarray) -> tuple[float, float] | None:
    """Seconds a sweep of `MCMCquantreg` (AL, ridge), and its effective share of draws."""
    if not shutil.which("Rscript"):
        return None
    with scratch_folder() as folder:
        table = Path(folder, "design.csv")
        script = Path(folder, "sample.R")
        pd.DataFrame(X).assign(y=y).to_csv(table, index=False)
        script.write_text(MCMCPACK)
        command = ["Rscript", script, table, *map(str, (LEVEL, WARMUP, DRAWS))]
        result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        return None
    seconds, size = map(float, result.stdout.split())
    return seconds / (DRAWS + WARMUP), size / DRAWS


def sampler(X: np.ndarray, y: np.ndarray) -> None:
    """A whole MCMC fit, with its variational start and its check of mixing, over its sweeps."""
    gram = gram_seconds(X)
    peer = mcmcpack(X, y)
    print(f"\nMCMC at {X.shape}; a Gram product takes {gram * 1e6:.0f} µs")
    print("targets: AL ≤ 2.5 and exAL ≤ 5 Gram products; effective share of σ and γ ≥ 5%")
    if peer:
        print(f"MCMCpack: {peer[0] / gram:.1f} Gram products; effective share: β {peer[1]:.0%}")
    else:
        print("MCMCpack is not installed (Debian: r-cran-mcmcpack)")
    for likelihood in ("al", "exal"):
        for prior, given in [*product(REFERENCE_PRIORS, [False]), (REFERENCE_PRIORS[0], True)]:
            model = QuantileRegression(
                [LEVEL], likelihood=likelihood, prior=prior, standardize=False
            )
            model.set_params(method=MCMC(draws=10, warmup=0, chains=1)).fit(X, y)  # compile
            model.set_params(method=MCMC(draws=DRAWS, warmup=WARMUP, chains=1, given_latents=given))
            sweep = cpu_seconds(partial(model.fit, X, y)) / (DRAWS + WARMUP)
            share = model.diagnostics_.sel(diagnostic="ess_bulk").median() / DRAWS
            print(
                f"{likelihood:4} {prior.kind:9}{' given latents' if given else ''}: "
                f"{sweep / gram:.1f} Gram products"
                + (f", {peer[0] / sweep:.1f} times as fast as MCMCpack" if peer else "")
                + f"; effective share: β {share['beta']:.0%}, σ {share['sigma']:.0%}"
                + (f", γ {share['gamma']:.0%}" if likelihood == "exal" else "")
            )


def variational(X: np.ndarray, y: np.ndarray) -> None:
    """The default scheme: the dearest of three levels fitted alone, and seven fitted together."""
    print("\nDefault VB, in Gram products a level")
    print("targets: ≤ 30 at 12,495 × 843; ≤ 20 at 93,408 × 223")
    sizes = [(1000, 60), (12_000, 150), (12_495, 843), (93_408, 223)]
    for features, target in [(X, y), *(simulate(*size) for size in sizes)]:
        gram = gram_seconds(features)
        repeats = 5 if features.size < 10**5 else 1
        print(f"{features.shape}: a Gram product takes {gram * 1e3:.3g} ms")
        for likelihood, prior in [("al", Ridge()), ("al", Horseshoe()), ("exal", Ridge())]:
            model = partial(QuantileRegression, likelihood=likelihood, prior=prior)
            model().fit(X, y)  # compile
            *alone, together = (
                cpu_seconds(partial(model(levels).fit, features, target), repeats) / len(levels)
                for levels in ([0.05], [0.5], [0.95], LEVELS)
            )
            print(
                f"  {likelihood:4} {prior.kind:9}: alone {max(alone) / gram:.1f}, "
                f"together {together / gram:.1f} ({together * 1e3:.1f} ms)"
            )
        if features.size < 5e6:  # beyond this the peer takes many minutes
            peer = QuantReg(target, np.column_stack([np.ones(len(target)), features]))
            theirs = cpu_seconds(partial(peer.fit, LEVEL), repeats)
            ours = cpu_seconds(partial(QuantileRegression([LEVEL]).fit, features, target), repeats)
            print(f"  statsmodels QuantReg: {theirs / gram:.0f}, {theirs / ours:.0f} times ours")


def cost(model: QuantileRegression, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Seconds, and peak bytes of arrays beyond X and y."""
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([cpu_seconds(partial(model.fit, X, y)), peak])


def scaling(X: np.ndarray, y: np.ndarray) -> None:
    """Growth with ten times the rows, and for the joint model with ten times the levels."""
    print("\nGrowth at ten times the size; target: about tenfold at most")
    short = MCMC(draws=40, warmup=0, chains=1)
    QuantileRegression(method=short).fit(X, y)  # compile
    features, target = simulate(93_408, 223)
    for name, model, rows in [
        ("VB", QuantileRegression([LEVEL]), 9340),
        ("MCMC", QuantileRegression([LEVEL], method=short), 2000),
    ]:
        small, large = (cost(model, features[:n], target[:n]) for n in (rows, 10 * rows))
        time, memory = large / small
        print(
            f"{name}, {rows} to {10 * rows} rows: time × {time:.1f}, memory × {memory:.1f} "
            f"(to {large[1] / 1e6:.0f} MB)"
        )
    for name, options in [
        ("VB", {}),
        ("MCMC", {"method": short.model_copy(update={"draws": 200})}),
    ]:
        small, large = (
            cost(QuantileRegression(np.linspace(0.1, 0.9, count), joint=True, **options), X, y)
            for count in (4, 40)
        )
        print(
            "joint {}, 4 to 40 levels: time × {:.1f}, memory × {:.1f}".format(name, *large / small)
        )


def main(names: Names = None, design: Path | None = None) -> None:
    X, y = simulate(500, 50)
    if design:
        table = pd.read_csv(design)
        X = table.drop(columns="y").to_numpy()
        y = table["y"].to_numpy()
    # Chains that are only timed are too short to mix, and statsmodels reaches its iteration limit.
    warnings.filterwarnings(
        "ignore", "the fit has not converged.*MCMC|Maximum number of iterations"
    )
    topics = {topic.__name__: topic for topic in (sampler, variational, scaling)}
    for topic in chosen(topics, names).values():
        topic(X, y)


if __name__ == "__main__":
    run(main)
