"""Verification of the chances of passing thresholds within a lead.

Results hold `chance_by` (model, origin, threshold, lead), `threshold_flow` (origin, threshold) and
`observed` (origin, lead). Where `threshold_is_low`, a threshold is passed by falling below it.
"""

import numpy as np
import pandas as pd
import xarray as xr

_BIN_EDGES = (0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 1 + 1e-9)


def passed_by(results: xr.Dataset) -> xr.DataArray:
    """1 if the threshold was passed by that lead, else 0.

    It is missing after a day without an observation, whatever else happened, and wherever one of
    the models that give chances gave none.
    """
    observed = results["observed"]
    limits = results["threshold_flow"]
    is_low = results.get("threshold_is_low", False)
    passed = xr.where(is_low, observed < limits, observed > limits).cumsum("lead") > 0
    shared = results["chance_by"].dropna("model", how="all").notnull().all("model")
    return passed.where((observed.isnull().cumsum("lead") == 0) & shared)


def brier_scores(results: xr.Dataset) -> pd.DataFrame:
    """By model, threshold and lead: origins scored, those that passed, and the Brier score."""
    passed = passed_by(results)
    chances = results["chance_by"].dropna("model", how="all")
    squares = (chances - passed) ** 2
    count = squares.count("origin")
    table = xr.Dataset({"n": count, "events": passed.sum("origin").astype(int)})
    table["mean_chance"] = chances.where(passed.notnull()).sum("origin") / count.where(count > 0)
    table["brier"] = squares.sum("origin") / count.where(count > 0)
    table = table.reset_coords(drop=True)
    return table.to_dataframe(["model", "threshold", "lead"]).reset_index().query("n > 0")


def reliability(chances: np.ndarray, passed: np.ndarray) -> pd.DataFrame:
    """In bins of the chance: its mean, the share that passed, and their number."""
    pairs = pd.DataFrame({"chance": chances.ravel(), "share": passed.ravel()}).dropna()
    bins = pairs.groupby(np.digitize(pairs["chance"], _BIN_EDGES))
    return bins.mean().assign(n=bins.size())
