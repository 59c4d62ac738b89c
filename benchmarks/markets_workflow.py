"""The whole market workflow against LightGBM: AQL and core-seconds, in the same run.

python benchmarks/markets_workflow.py PRICES FOLDER [--regions A B] [--peer-regions A B]

The workflow's time counts Snakemake and every job, from reading the table to the report.
LightGBM's counts only its features, fits and predictions.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from boosting import boosted_aql
from markets_accuracy import run_market, scores_in

from qdesn.markets.panel import read_panel


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prices", type=Path, help="a table in the PriceFM layout")
    parser.add_argument("folder", type=Path, help="a new folder for the workflow's results")
    parser.add_argument("--test", nargs=2, default=["2024-05-01", "2024-08-31"])
    parser.add_argument("--regions", nargs="+")
    parser.add_argument("--peer-regions", nargs="+", help="time LightGBM on these only")
    parser.add_argument("--timezone", default="Europe/Berlin", help="Etc/GMT-1 is the benchmark's")
    given = parser.parse_args()
    market = {"prices": {"file": str(given.prices.resolve())}, "regions": given.regions}
    market["timezone"] = given.timezone
    seconds = run_market(given.folder, market | {"folds": [{"test": given.test}]}).core_seconds
    scores = scores_in(given.folder)
    print(scores.groupby("model")[["aql", "aqcr", "mae", "rmse", "coverage"]].mean().round(3))
    ours = scores[scores["model"] == "qdesn"].set_index("region")["aql"]
    each = seconds / len(ours)
    print(f"workflow: {len(ours)} regions in {seconds:.0f} core-seconds, {each:.1f} a region")

    panel = read_panel(given.prices, zone=given.timezone)[0]
    regions = given.peer_regions or list(ours.index)
    started = time.process_time()
    peer = np.mean([boosted_aql(panel, region, given.test) for region in regions])
    peer_each = (time.process_time() - started) / len(regions)
    print(f"on {len(regions)} regions: AQL {ours[regions].mean():.3f}, LightGBM's {peer:.3f}")
    print(f"LightGBM: {peer_each:.1f} core-seconds a region; ratio {each / peer_each:.2f}")


if __name__ == "__main__":
    main()
