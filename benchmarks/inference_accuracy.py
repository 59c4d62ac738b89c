"""Accuracy of each method against reference posteriors.

    python benchmarks/inference_accuracy.py FOLDER

FOLDER holds design.csv (`y` and features) and summaries.csv (mean and sd of the fitted 0.25
quantile at every tenth row, by likelihood and prior). Where it has no posterior for a model,
this package's sampler stands in.
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from qdesn import MCMC, VB, Horseshoe, QuantileRegression, Ridge

PRIORS = [Ridge(variance=1.0), Horseshoe(global_scale=0.1, slab_variance=1.0)]
METHODS = {"MCMC": MCMC(draws=5000), "default VB": VB(draws=20_000)}
METHODS["mean field"] = VB(scheme="mean_field", draws=20_000)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    table, summaries = (pd.read_csv(folder / name) for name in ("design.csv", "summaries.csv"))
    X, y = table.drop(columns="y"), table["y"]
    rows = summaries[summaries["quantity"].str.startswith("q_row")]
    print("error: largest, in reference sds; spread: range of sd / reference sd")
    for likelihood, prior in product(("al", "exal"), PRIORS):
        reference = rows[(rows["likelihood"] == likelihood) & (rows["prior"] == prior.kind)]
        for name, method in METHODS.items():
            fit = QuantileRegression(
                [0.25], likelihood=likelihood, prior=prior, standardize=False, method=method
            ).fit(X, y)
            mean, sd = fit.predict(X[::10])[:, 0], fit.predict_draws(X[::10])[..., 0].std(axis=0)
            if reference.empty:
                reference, verdict = pd.DataFrame({"mean": mean, "sd": sd}), "stands in"
            else:
                error = np.abs((mean - reference["mean"]) / reference["sd"]).max()
                ratio = sd / reference["sd"]
                verdict = f"error {error:.2f}, spread {ratio.min():.2f} to {ratio.max():.2f}"
            gamma = fit.posterior_["gamma"]
            shape = f"; γ {gamma.mean():.2f} ± {gamma.std():.2f}" if likelihood == "exal" else ""
            print(f"{likelihood:4} {prior.kind:9} {name:10}: {verdict}{shape}")


if __name__ == "__main__":
    main()
