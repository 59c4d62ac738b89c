"""AQL of the price models and their variants on one window, each by a run of the workflow.

python benchmarks/markets_accuracy.py PRICES [--test FIRST LAST] [--regions A B] [--variants A B]
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from commands import Cost, workflow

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


def run_market(folder: Path, market: dict[str, Any], *options: str) -> Cost:
    """Run one market, called `europe`."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.yaml").write_text(yaml.safe_dump({"markets": {"europe": market}}))
    return workflow(folder, *options)


def scores_in(folder: Path) -> pd.DataFrame:
    """Of the last `run_market`."""
    return pd.read_csv(folder / "results/markets/europe/scores.csv")


def main(folder: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prices", type=Path, help="a table in the PriceFM layout")
    parser.add_argument("--test", nargs=2, default=["2024-05-01", "2024-08-31"])
    parser.add_argument("--regions", nargs="+")
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    parser.add_argument("--timezone", default="Europe/Berlin", help="Etc/GMT-1 is the benchmark's")
    given = parser.parse_args()
    market = {"prices": {"file": str(given.prices.resolve())}, "regions": given.regions}
    market["timezone"] = given.timezone
    for name in given.variants:
        run_market(folder, market | {"folds": [{"test": given.test}]} | VARIANTS[name])
        means = scores_in(folder).groupby("model", sort=False)[["aql", "aqcr", "coverage"]].mean()
        print(name, means.round(4), sep="\n", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
