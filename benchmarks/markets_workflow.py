"""The whole market workflow against LightGBM: AQL and core-seconds, in the same run.

PRICES is a table in the PriceFM layout. The workflow's time counts Snakemake and every job, from
reading the table to the report. LightGBM's counts only its features, fits and predictions, and
`--peer-region` keeps it to some regions.
"""

import numpy as np
from boosting import boosted_aql
from european_zones import AUCTION_CLOCK, TEST, market_of, run_market, scores_in
from runner import Data, run, scratch_folder
from timing import Stopwatch

from qdesn.markets.panel import read_panel


def main(
    prices: Data,
    region: list[str] | None = None,
    peer_region: list[str] | None = None,
    test: tuple[str, str] = TEST,
    timezone: str = AUCTION_CLOCK,
) -> None:
    with scratch_folder() as folder:
        seconds = run_market(folder, market_of(prices, region, test, timezone)).core_seconds
        scores = scores_in(folder)
    print(scores.groupby("model")[["aql", "aqcr", "mae", "rmse", "coverage"]].mean().round(3))
    ours = scores[scores["model"] == "qdesn"].set_index("region")["aql"]
    each = seconds / len(ours)
    print(f"workflow: {len(ours)} regions in {seconds:.0f} core-seconds, {each:.1f} a region")

    panel = read_panel(prices, zone=timezone)[0]
    regions = peer_region or list(ours.index)
    with Stopwatch() as watch:
        peer = np.mean([boosted_aql(panel, name, list(test)) for name in regions])
    peer_each = watch.seconds / len(regions)
    print(f"on {len(regions)} regions: AQL {ours[regions].mean():.3f}, LightGBM's {peer:.3f}")
    print(f"LightGBM: {peer_each:.1f} core-seconds a region; ratio {each / peer_each:.2f}")


if __name__ == "__main__":
    run(main)
