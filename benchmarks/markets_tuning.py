"""Other values of the price model's constants, on the year before each published test period.

DATA holds the published sets, and each of CHANGES is NAME=VALUE for one constant of
`qdesn.markets.tuning`. A line gives that change's AQL over the default's. With `--europe PRICES`,
16 of the 38 zones count too, from July 2023 to April 2024.
"""

import json
from pathlib import Path
from unittest.mock import patch

import numpy as np
from price_sets import TESTS, aql, market
from runner import Data, Names, run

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
    "state_factor": (1, 3),
    "projection_memory": (180,),
    "row_weight": (1,),
}
ZONES = "AT BG DE_LU DK_1 ES FI FR GR HU IT_NORD IT_SICI LT NO_2 NO_4 PL SE_3"


def main(data: Data, changes: Names = None, europe: Path | None = None) -> None:
    markets = {name: market(name, data, earlier_days=364) for name in TESTS}
    if europe:
        markets["Europe"] = {
            "prices": {"file": str(europe.resolve())},
            "regions": ZONES.split(),
            "folds": [{"test": ["2023-07-01", "2024-04-30"]}],
        }

    def losses() -> np.ndarray:
        results = (qdesn.forecast_market(**settings) for settings in markets.values())
        return np.array([aql(each.sel(model="qdesn")) for each in results])

    default = losses()
    print("default", *(f"{name} {loss:.3f}" for name, loss in zip(markets, default, strict=True)))
    usual_changes = [f"{name}={value}" for name, values in TRIED.items() for value in values]
    for change in changes or usual_changes:
        name, _, value = change.partition("=")
        with patch.object(TUNING, name, json.loads(value)):
            print(change, (losses() / default).round(3), flush=True)


if __name__ == "__main__":
    run(main)
