"""Accuracy of each method against reference posteriors.

FOLDER holds design.csv (`y` and features) and summaries.csv (mean and sd of the fitted 0.25
quantile at every tenth row, by likelihood and prior). Where it has no posterior for a model,
this package's sampler stands in. It is also the reference for the default VB's horseshoe on
further simulated designs.
"""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from inference import simulate
from runner import Data, run

from qdesn import MCMC, VB, Horseshoe, QuantileRegression, Ridge

PRIORS = [Ridge(variance=1.0), Horseshoe(global_scale=0.1, slab_variance=1.0)]
METHODS = {"MCMC": MCMC(draws=5000), "default VB": VB(draws=20_000)}
METHODS["mean field"] = VB(scheme="mean_field", draws=20_000)


def summary(fit: QuantileRegression, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Posterior mean and standard deviation of the fitted quantiles, flattened."""
    return fit.predict(X).ravel(), fit.predict_draws(X).std(axis=0).ravel()


def compare(found: tuple[np.ndarray, ...], exact: tuple[np.ndarray, ...]) -> str:
    """The error and the spread of one `summary` against another."""
    error = np.abs((found[0] - exact[0]) / exact[1]).max()
    ratio = found[1] / exact[1]
    return f"error {error:.2f}, spread {ratio.min():.2f} to {ratio.max():.2f}"


def sparse(rows: int, columns: int, signals: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """Independent features, of which the first few matter, and t(5) noise."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, columns))
    return X, X[:, : len(signals)] @ np.array(signals) + rng.standard_t(5, rows)


def other_designs() -> None:
    """The default VB under the default horseshoe, at about 50 rows of each design."""
    three = [0.1, 0.5, 0.9]
    for name, (X, y), levels in [
        ("sparse", sparse(300, 60, [1, -0.7, 0.5, 0.2, 0.1]), [0.25]),
        ("no signal", sparse(300, 30, []), [0.25]),
        ("wide", sparse(60, 100, [2, -1.5, 1]), [0.25]),
        ("reservoir", simulate(1000, 60), [0.25]),
        ("sparse, joint", sparse(300, 12, [1, -0.5, 0.2]), three),
        ("reservoir, joint", simulate(500, 30), three),
    ]:
        model = partial(QuantileRegression, levels, prior=Horseshoe(), joint=True)
        found, exact = (
            summary(model(method=METHODS[method]).fit(X, y), X[:: len(X) // 50])
            for method in ("default VB", "MCMC")
        )
        print(f"{name:16} {X.shape}: {compare(found, exact)}")


def main(folder: Data) -> None:
    table, summaries = (pd.read_csv(folder / name) for name in ("design.csv", "summaries.csv"))
    X = table.drop(columns="y")
    y = table["y"]
    rows = summaries[summaries["quantity"].str.startswith("q_row")]
    print("error: largest, in reference sds; spread: range of sd / reference sd")
    for likelihood, prior in product(("al", "exal"), PRIORS):
        reference = rows[(rows["likelihood"] == likelihood) & (rows["prior"] == prior.kind)]
        for name, method in METHODS.items():
            fit = QuantileRegression(
                [0.25], likelihood=likelihood, prior=prior, standardize=False, method=method
            ).fit(X, y)
            mean, sd = summary(fit, X[::10])
            if reference.empty:
                reference = pd.DataFrame({"mean": mean, "sd": sd})
                verdict = "stands in"
            else:
                verdict = compare((mean, sd), (reference["mean"], reference["sd"]))
            gamma = fit.posterior_["gamma"]
            shape = f"; γ {gamma.mean():.2f} ± {gamma.std():.2f}" if likelihood == "exal" else ""
            print(f"{likelihood:4} {prior.kind:9} {name:10}: {verdict}{shape}")
    other_designs()


if __name__ == "__main__":
    run(main)
