"""The AQL of the price models and their variants on one window, each by a run of the workflow.

PRICES is a table in the PriceFM layout, and NAMES chooses among the variants.
"""

from typing import Any

from european_zones import AUCTION_CLOCK, TEST, market_of, run_market, scores_in
from runner import Data, Names, chosen, run, scratch_folder

VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "once": {"qdesn": {"refit_every": None, "calibrate": False}},
    "joint": {"qdesn": {"readout": {"joint": True}}},
    "exal": {"qdesn": {"readout": {"likelihood": "exal"}}},
    "late": {"covariates": {"wind": 1, "solar": 1}},
    "paper": {"models": ["paper"]},
    "paper_vague": {
        "models": ["paper"],
        "paper": {"prior": {"kind": "horseshoe"}, "gamma_prior": {"family": "flat"}},
    },
}


def main(
    prices: Data,
    names: Names = None,
    region: list[str] | None = None,
    test: tuple[str, str] = TEST,
    timezone: str = AUCTION_CLOCK,
) -> None:
    market = market_of(prices, region, test, timezone)
    with scratch_folder() as folder:
        for name, variant in chosen(VARIANTS, names).items():
            run_market(folder, market | variant)
            by_model = scores_in(folder).groupby("model", sort=False)
            print(name, by_model[["aql", "aqcr", "coverage"]].mean().round(4), sep="\n", flush=True)


if __name__ == "__main__":
    run(main)
