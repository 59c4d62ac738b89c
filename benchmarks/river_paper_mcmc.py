"""How the paper's river model mixes under MCMC, and how near its VB comes, at a moderate size.

FOLDER is as for river_paper.py. The model has 126 columns, fitted to the days from July 2017.
"""

from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import runner
from arviz_stats.base import array_stats
from river_paper import river_in
from timing import Stopwatch

from qdesn import MCMC
from qdesn.forecasting.files.flattening import unpack
from qdesn.inference.models.two_source.model import Posterior, fit_two_sources
from qdesn.inference.models.two_source.settings import TwoSourceReadout
from qdesn.inference.models.two_source.stack import Data
from qdesn.pipeline.execution import execute
from qdesn.pipeline.store import load
from qdesn.rivers.paper import published
from qdesn.rivers.paper.features import Features
from qdesn.rivers.paper.settings import PaperFeatures
from qdesn.workflow.plan_job import plan_case

DRAWS = MCMC().draws
SMALLER = {"reservoir": {"units": 30}, "reservoir_lags": 30, "readout_lags": 10, "washout": 11_000}


def features_at(folder: Path, origin: str) -> Features:
    """By the workflow's own task."""
    river = river_in(folder) | {"origins": [origin], "models": ["paper"], "paper": SMALLER}
    with runner.scratch_folder() as work, chdir(work):
        pending = plan_case("rivers/river", river).pending
        task = next(each for each in pending if each.rule == "build_river_paper_features")
        execute(task)
        stored = load(Path(task.path))
    return unpack(Features, stored, "features", PaperFeatures(**SMALLER).reservoir)


def quantities(posterior: Posterior, data: Data) -> dict[str, np.ndarray]:
    """Draws (quantity, chain, draw)."""
    coefficients, path, sigma, _ = posterior.draws
    forecast = posterior.ahead(data)[0].reshape(path.shape)
    named = {"forecast": forecast, "path": path, "coefficients": coefficients, "σ": sigma}
    return {name: np.moveaxis(draws, -1, 0) for name, draws in named.items()}


def compare(exact: np.ndarray, approximate: np.ndarray) -> dict[str, float]:
    """Distances are between the means, in the chains' standard deviations."""
    sd = exact.std(axis=(1, 2))
    size = array_stats.ess(exact)
    distance = np.abs(approximate.mean(axis=(1, 2)) - exact.mean(axis=(1, 2))) / sd
    return {
        "highest R-hat": array_stats.rhat(exact).max(),
        "median ESS": np.median(size),
        "least ESS": size.min(),
        "median distance": np.median(distance),
        "largest distance": distance.max(),
        "median ratio of sd": np.median(approximate.std(axis=(1, 2)) / sd),
    }


def main(
    folder: runner.Data,
    origin: str = published.ORIGIN,
    level: list[float] | None = None,
    draws: int = DRAWS,
) -> None:
    features = features_at(folder, origin)
    for each in level or (0.5, 0.95):
        data = features.data(PaperFeatures(**SMALLER), each)
        approximate = quantities(fit_two_sources(data, each, TwoSourceReadout(), 0), data)
        with Stopwatch() as watch:
            chains = fit_two_sources(data, each, TwoSourceReadout(method=MCMC(draws=draws)), 0)
        exact = quantities(chains, data)
        table = pd.DataFrame({name: compare(exact[name], approximate[name]) for name in exact}).T
        print(f"level {each}: {watch.seconds:.0f} s of CPU; mixed: {chains.converged}")
        print(table.round(2).to_string(), flush=True)


if __name__ == "__main__":
    runner.run(main)
