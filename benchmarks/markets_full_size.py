"""Costs at the article's size: 15-minute steps, 973 training days, 38 regions and three folds.

python benchmarks/markets_full_size.py HOURLY_PRICES FOLDER [--region DE_LU]

The table is upsampled by interpolation, and repeated to fill 2022 to 2025. It has the right size,
so it serves for timing, and says nothing about accuracy.
"""

import argparse
import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from markets_accuracy import article, recommended
from markets_workflow import snakemake_seconds
from threadpoolctl import threadpool_limits
from timing import cpu_seconds, gram_seconds

from qdesn import QuantileRegression
from qdesn.markets.curves import supply_curves
from qdesn.markets.models import paper
from qdesn.markets.schedule import Survey, plan
from qdesn.markets.settings import Market, PaperPrices
from qdesn.sources.tables import read_table
from qdesn.storage import read_netcdf

CONFIG = Path(__file__).parents[1] / "config/paper_markets.yaml"


def write_upsampled(hourly: Path, path: Path) -> None:
    """Four years at 15-minute steps."""
    table = read_table(hourly).resample("15min").asfreq().interpolate(limit=3)
    times = pd.date_range("2021-12-31 23:00", "2025-12-31 22:45", freq="15min", tz="UTC")
    table = table.iloc[np.arange(len(times)) % (len(table) // 672 * 672)]
    table.set_axis(times.rename("time_utc")).reset_index().to_parquet(path)


def one_level(folder: Path, level: float, likelihood: str) -> tuple[float, float]:
    """CPU-seconds of one fit from a cold start, and the process's peak memory in MB (Linux)."""
    design, target = np.load(folder / "design.npy"), np.load(folder / "target.npy")
    options = PaperPrices()
    fit = QuantileRegression(
        [level],
        likelihood=likelihood,
        prior=options.prior,
        method=options.method,
        standardize=False,
    )
    fit.fit(design[:2000, :5], target[:2000])  # loads the compiled code
    seconds = cpu_seconds(lambda: fit.fit(design, target), repeats=1)
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return seconds, int(peak) / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prices", type=Path, help="an hourly table in the PriceFM layout")
    parser.add_argument("folder", type=Path, help="a new folder for the work")
    parser.add_argument("--region", default="DE_LU")
    given = parser.parse_args()
    folder, region = given.folder, given.region
    folder.mkdir(parents=True, exist_ok=True)
    write_upsampled(given.prices, folder / "prices.parquet")
    config = yaml.safe_load(CONFIG.read_text())["markets"]["pricefm"]
    config["prices"] = {"file": "prices.parquet"}
    work = "results/markets/europe/work"
    snakemake_seconds(folder, config, f"{work}/survey.json")
    for per_job in (7, 1):
        seconds = snakemake_seconds(folder, config | {"levels_per_job": per_job}, "--dry-run")
        jobs = re.findall(r"total\s+(\d+)", (folder / "snakemake.log").read_text())[-1]
        print(f"DAG with {per_job} levels to a job: {jobs} jobs in {seconds:.1f} s")

    market, panel = Market(**config), read_netcdf(folder / work / "panel.nc", "market panel")
    validation, reservoir = ("2024-09-01", "2024-12-31"), market.paper.reservoirs[0]
    features = paper.build_features(panel, region, validation, reservoir, "own", 0)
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

    survey = Survey.model_validate_json((folder / work / "survey.json").read_bytes())
    with threadpool_limits(1):
        started = time.process_time()
        curves = supply_curves(panel, [region])
        tracing = (time.process_time() - started) / curves.sizes["region"]
    middle = {model: plan(market, survey, model)["2"] for model in market.models}
    costs = {
        "qdesn": tracing / 3
        + cpu_seconds(lambda: recommended(panel, curves, region, market, middle["qdesn"]), 1),
        "paper": cpu_seconds(lambda: article(panel, region, market, middle["paper"]), 1),
    }
    for model, seconds in costs.items():
        print(f"{model}, fold 2: {seconds:.1f} s; 114 such take {114 * seconds / 60:.0f} minutes")


if __name__ == "__main__":
    main()
