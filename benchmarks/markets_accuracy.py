"""AQL of the price models and their variants on one window, computed in one process.

python benchmarks/markets_accuracy.py PRICES [--test FIRST LAST] [--regions A B] [--variants A B]
"""

import argparse
import time
from typing import Any

import numpy as np
import xarray as xr
from qdesn.markets.forecast import forecast_prices

from qdesn.markets.curves import supply_curves
from qdesn.markets.features import build_features
from qdesn.markets.models import paper
from qdesn.markets.models.qdesn import fit_readouts
from qdesn.markets.panel import day_number, read_panel
from qdesn.markets.schedule import Period, plan
from qdesn.markets.settings import Market
from qdesn.scoring.scores import check_loss, coverage, crossing_rate

# The `qdesn` options of each variant.
VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "once": {"refit_every": None, "calibrate": False},
    "joint": {"readout": {"joint": True}},
    "exal": {"readout": {"likelihood": "exal"}},
    "one_unit": {"reservoir": {"units": 1}},
    "paper": {},
}


def recommended(
    panel: xr.Dataset, curves: xr.Dataset, region: str, market: Market, period: Period
) -> np.ndarray:
    """What the workflow computes for `qdesn`."""
    options = market.qdesn
    frozen_from = None if options.refit_every else str(period.cutoffs[0])
    features = build_features(panel, curves, region, options.reservoir, market.seed, frozen_from)
    fits = fit_readouts(features, period.cutoffs, market.quantiles, options.readout, market.seed)
    return forecast_prices(features, fits, day_number(panel, period.last), options.calibrate)


def article(panel: xr.Dataset, region: str, market: Market, period: Period) -> np.ndarray:
    """What the workflow computes for `paper`."""
    validation = [str(day) for day in period.validation]
    features = paper.choose_features(panel, region, validation, market.paper, market.seed)
    fits = paper.fit_levels(features, market.quantiles, market.paper, market.seed)
    days = (day_number(panel, day) for day in (period.cutoffs[0], period.last))
    return paper.forecast_prices(features, fits, *days)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prices", help="a table in the PriceFM layout")
    parser.add_argument("--test", nargs=2, default=["2024-05-01", "2024-08-31"])
    parser.add_argument("--regions", nargs="+")
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    given = parser.parse_args()
    panel, survey = read_panel(given.prices, regions=given.regions)
    curves = supply_curves(panel, list(survey.starts))
    for name in given.variants:
        folds = [{"test": given.test}]
        market = Market(prices={"file": given.prices}, folds=folds, qdesn=VARIANTS[name])
        period = plan(market, survey, "paper" if name == "paper" else "qdesn")["1"]
        started, scores = time.process_time(), []
        for region in survey.starts:
            if name == "paper":
                quantiles = article(panel, region, market, period)
            else:
                quantiles = recommended(panel, curves, region, market, period)
            prices = panel["target"].sel(region=region, day=slice(*given.test)).values
            quantiles = quantiles[: len(prices)]
            loss = check_loss(quantiles, prices, market.quantiles)
            held = coverage(quantiles[..., 0], quantiles[..., -1], prices)
            scores.append([np.nanmean(each) for each in (loss, crossing_rate(quantiles), held)])
        aql, crossed, held = np.mean(scores, axis=0)
        seconds = (time.process_time() - started) / len(scores)
        print(
            f"{name:9} AQL {aql:.3f}  AQCR {crossed:.2%}  80% coverage {held:.3f}  "
            f"{seconds:.1f} s a region",
            flush=True,
        )


if __name__ == "__main__":
    main()
