"""The whole market workflow against LightGBM: AQL and core-seconds, in the same run.

python benchmarks/markets_workflow.py PRICES FOLDER [--regions A B] [--peer-regions A B]

The workflow's time counts Snakemake and every job, from reading the table to the report.
LightGBM's counts only its features, fits and predictions.
"""

import argparse
import time
from pathlib import Path

import lightgbm
import numpy as np
import xarray as xr
from markets_accuracy import run_market, scores_in

from qdesn.features.moving import earlier, recent
from qdesn.markets.days import HOURS, columns, daily_mean, hourly_mean
from qdesn.markets.neighbourhood import HourlyMarket, Neighbourhood
from qdesn.markets.panel import day_numbers, read_panel
from qdesn.markets.settings import Market
from qdesn.scoring.scores import check_loss

LEVELS = Market.model_fields["quantiles"].default


def boosted_aql(panel: xr.Dataset, region: str, test: list[str]) -> float:
    """300 trees for each level, fitted once on hourly prices, lags and residual loads."""
    market = HourlyMarket(panel)
    around, own = Neighbourhood(market, region), market.regions.index(region)
    prices, scale = around.prices, around.scale
    yesterday = scale.apply(earlier(prices))
    parts = [scale.apply(earlier(prices, days)) for days in (1, 2, 3, 7)]
    parts += [daily_mean(yesterday), yesterday[:, -1:], HOURS, market.calendar.weekday]
    parts += [market.solar[own], market.wind[own]]
    near = around.crossed <= 1
    for load in (around.total(near, market.residual), *market.residual[near]):
        parts += [load, load - earlier(load), load - recent(daily_mean(load), 4)]
    design, (first, last) = columns(parts), day_numbers(panel, test)
    training, testing = (
        d.reshape(-1, len(parts)) for d in (design[7:first], design[first : last + 1])
    )
    data = lightgbm.Dataset(training, scale.apply(prices)[7:first].ravel())
    scaled = np.zeros((len(LEVELS), *prices.shape))
    for row, level in zip(scaled, LEVELS, strict=True):
        options = {"objective": "quantile", "alpha": level, "learning_rate": 0.05}
        model = lightgbm.train(options | {"num_threads": 1, "verbose": -1}, data, 300)
        row[first : last + 1] = model.predict(testing, num_threads=1).reshape(-1, 24)
    quantiles = np.sort(np.moveaxis(scale.invert(scaled), 0, -1))
    losses = check_loss(quantiles, hourly_mean(panel["target"].values[own]), LEVELS)
    return float(np.nanmean(losses[first : last + 1]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prices", type=Path, help="a table in the PriceFM layout")
    parser.add_argument("folder", type=Path, help="a new folder for the workflow's results")
    parser.add_argument("--test", nargs=2, default=["2024-05-01", "2024-08-31"])
    parser.add_argument("--regions", nargs="+")
    parser.add_argument("--peer-regions", nargs="+", help="time LightGBM on these only")
    given = parser.parse_args()
    market = {"prices": {"file": str(given.prices.resolve())}, "regions": given.regions}
    seconds = run_market(given.folder, market | {"folds": [{"test": given.test}]}).core_seconds
    scores = scores_in(given.folder)
    print(scores.groupby("model")[["aql", "aqcr", "mae", "rmse", "coverage"]].mean().round(3))
    ours = scores[scores["model"] == "qdesn"].set_index("region")["aql"]
    each = seconds / len(ours)
    print(f"workflow: {len(ours)} regions in {seconds:.0f} core-seconds, {each:.1f} a region")

    panel, regions = read_panel(given.prices)[0], given.peer_regions or list(ours.index)
    started = time.process_time()
    peer = np.mean([boosted_aql(panel, region, given.test) for region in regions])
    peer_each = (time.process_time() - started) / len(regions)
    print(f"on {len(regions)} regions: AQL {ours[regions].mean():.3f}, LightGBM's {peer:.3f}")
    print(f"LightGBM: {peer_each:.1f} core-seconds a region; ratio {each / peer_each:.2f}")


if __name__ == "__main__":
    main()
