"""Costs at the article's size: 15-minute steps, 973 training days, 38 regions and three folds.

PRICES is an hourly table in the PriceFM layout. It is upsampled by interpolation, and repeated to
fill 2022 to 2025. It then has the right size for timing, and says nothing about accuracy.
"""

import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from european_zones import run_market
from runner import Data, prepare_process, run, scratch_folder
from timing import cpu_seconds, gram_seconds

from qdesn import QuantileRegression
from qdesn.markets.models import paper
from qdesn.markets.panel import read_panel
from qdesn.markets.settings import PaperPrices
from qdesn.sources.tables import read_table

CONFIG = Path(__file__).parents[1] / "config/paper_markets.yaml"


def write_upsampled(hourly: Path, path: Path) -> None:
    """Four years at 15-minute steps."""
    table = read_table(hourly).resample("15min").asfreq().interpolate(limit=3)
    times = pd.date_range("2021-12-31 23:00", "2025-12-31 22:45", freq="15min", tz="UTC")
    table = table.iloc[np.arange(len(times)) % (len(table) // 672 * 672)]
    table.set_axis(times.rename("time_utc")).reset_index().to_parquet(path)


def one_level(folder: Path, level: float, likelihood: str) -> tuple[float, float]:
    """CPU-seconds of one fit from a cold start, and the process's peak memory in MB (Linux)."""
    prepare_process()
    design = np.load(folder / "design.npy")
    target = np.load(folder / "target.npy")
    options = PaperPrices()
    fit = QuantileRegression(
        [level],
        likelihood=likelihood,
        prior=options.prior,
        gamma_prior=options.gamma_prior,
        method=options.method,
        standardize=False,
    )
    fit.fit(design[:2000, :5], target[:2000])  # loads the compiled code
    seconds = cpu_seconds(lambda: fit.fit(design, target), repeats=1)
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return seconds, int(peak) / 1024


def measure(prices: Path, region: str, folder: Path) -> None:
    write_upsampled(prices, folder / "prices.parquet")
    config = yaml.safe_load(CONFIG.read_text())["markets"]["pricefm"]
    config["prices"] = {"file": "prices.parquet"}
    run_market(folder, config, "--until", "plan")
    graph = run_market(folder, config, "--dry-run")
    jobs = re.findall(r"total\s+(\d+)", graph.output)[-1]
    print(f"the graph: {jobs} jobs in {graph.seconds:.1f} s")
    for model in config["models"]:
        alone = config | {"regions": [region], "folds": config["folds"][1:2], "models": [model]}
        print(f"{model}, fold 2: {run_market(folder, alone).core_seconds:.0f} core-seconds")

    choice = paper.Choice(
        region=region,
        validation=config["folds"][0]["validation"],
        reservoir=PaperPrices().reservoirs[0],
        predictors="own",
        seed=0,
    )
    features = paper.build_features(read_panel(folder / "prices.parquet")[0], choice)
    training = features.isel(day=slice(1, 974))
    design = paper.stacked_design(training)
    np.save(folder / "design.npy", design)
    np.save(folder / "target.npy", training["target"].to_pandas().ffill().to_numpy().ravel())
    gram = gram_seconds(np.column_stack([np.ones(len(design)), design]))
    print(f"{len(design):,} × {design.shape[1] + 1}: one Gram product takes {gram:.3f} s")
    for likelihood, level in (("al", 0.5), ("al", 0.1), ("al", 0.9), ("exal", 0.1)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            seconds, peak = process.submit(one_level, folder, level, likelihood).result()
        print(f"{likelihood} at {level}: {seconds:.2f} s, {seconds / gram:.1f} Gram, {peak:.0f} MB")


def main(prices: Data, region: str = "DE_LU") -> None:
    with scratch_folder() as folder:
        measure(prices, region, folder)


if __name__ == "__main__":
    run(main)
