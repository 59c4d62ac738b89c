"""Other values of the price model's constants, on the year before each published test period.

    python benchmarks/markets_tuning.py DATA [--europe PRICES] [NAME=VALUE ...]

Each line changes one constant of `qdesn.markets.tuning`, and gives the AQL over the default's. With
`--europe`, 16 of the 38 zones count too, from July 2023 to April 2024.
"""

import argparse
import json
from pathlib import Path
from unittest.mock import patch

import numpy as np
from price_sets import TESTS, aql, market

import qdesn
from qdesn.markets.tuning import TUNING

TRIED = {
    "weights_memory": (90,),
    "weights_penalty": (0.001, 0.03),
    "profile_penalty": (0, 0.3, 100),
    "profile_memory": (21,),
    "holidays_abroad": (0.6,),
    "window_days": (21, 28),
    "same_hour_days": (63, 120),
    "input_relevance": (0.25, 0.8),
    "projection_penalty": (150, 700),
    "projection_memory": (180,),
    "row_weight": (1,),
}
ZONES = "AT BG DE_LU DK_1 ES FI FR GR HU IT_NORD IT_SICI LT NO_2 NO_4 PL SE_3"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("changes", nargs="*")
    parser.add_argument("--europe", type=Path)
    given = parser.parse_args()
    markets = {name: market(name, given.data.resolve(), earlier_days=364) for name in TESTS}
    if given.europe:
        markets["Europe"] = {
            "prices": {"file": str(given.europe.resolve())},
            "regions": ZONES.split(),
        }
        markets["Europe"]["folds"] = [{"test": ["2023-07-01", "2024-04-30"]}]

    def losses() -> np.ndarray:
        return np.array(
            [aql(qdesn.forecast_market(**m).sel(model="qdesn")) for m in markets.values()]
        )

    default = losses()
    print("default", *(f"{name} {loss:.3f}" for name, loss in zip(markets, default, strict=True)))
    for change in given.changes or [f"{n}={v}" for n, values in TRIED.items() for v in values]:
        name, _, value = change.partition("=")
        with patch.object(TUNING, name, json.loads(value)):
            print(change, (losses() / default).round(3), flush=True)


if __name__ == "__main__":
    main()
