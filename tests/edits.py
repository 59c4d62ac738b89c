"""A small river and market with every model, and random things that happen to them."""

import copy
import os
from pathlib import Path

import numpy as np
import pandas as pd

from qdesn.markets.simulate import simulate_market
from qdesn.pipeline.layout import remove
from qdesn.rivers.examples import simulate_catchment

CATCHMENT = simulate_catchment(years=3, origins=8, horizon=2, members=3)
PRICES = simulate_market(days=60)
CONFIG = {
    "rivers": {
        "brook": {name: {"file": f"{name}.csv"} for name in ("gauge", "history", "weather")}
        | {
            "forecasts": {"directory": "forecasts"},
            "origins": {"start": "2024-11-26"},
            "models": ["qdesn", "paper"],
            "horizon": 2,
            "quantiles": [0.05, 0.5],
            "qdesn": {"reservoir": {"units": 10}, "reservoirs": 1},
            "paper": {
                "reservoir": {"units": 12},
                "reservoir_lags": 3,
                "readout_lags": 1,
                "washout": 9,
                "future_weather": {"directory": "rain"},
                "method": {"kind": "vb", "draws": 20, "max_iterations": 5},
            },
        }
    },
    "markets": {
        "grid": {
            "prices": {"file": "prices.csv"},
            "neighbours": {"North": ["South"]},
            "regions": ["North"],
            "folds": [{"test": ["2024-02-12", "2024-12-31"]}],
            "models": ["qdesn", "paper"],
            "quantiles": [0.1, 0.5],
            "qdesn": {"reservoir": {"units": [20, 12]}, "refit_every": 7},
            "paper": {"reservoirs": [{"units": 12}], "likelihoods": ["al"]},
        }
    },
}
SETTINGS = [
    ("rivers.brook.quantiles", [0.5, 0.95]),
    ("rivers.brook.refit", "monthly"),
    ("rivers.brook.delays", {"weather": 2}),
    ("rivers.brook.thresholds", {"flood": 30}),
    ("rivers.brook.qdesn.calibrate", False),
    ("rivers.brook.qdesn.seed", 1),
    ("rivers.brook.paper.anchor", "future"),
    ("markets.grid.timezone", "Europe/Lisbon"),
    ("markets.grid.regions", ["South", "North"]),
    ("markets.grid.seed", 1),
    ("markets.grid.covariates", {"wind": 1}),
    ("markets.grid.qdesn.refit_every", None),
    ("markets.grid.paper.predictors", ["own"]),
]


class Project:
    """Writes its inputs to a folder. Every file gets the same old date, as from a backup."""

    def __init__(self, folder, seed=0):
        self.folder = folder
        self.rng = np.random.default_rng(seed)
        self.tables = {
            f"{name}.csv": getattr(CATCHMENT, name).copy() for name in CATCHMENT._fields[:3]
        }
        for origin, members in CATCHMENT.forecasts.items():
            self.tables[f"forecasts/{origin:%F}.csv"] = members.copy()
            self.tables[f"rain/{origin:%F}.csv"] = members.iloc[:, :1].set_axis(
                ["precipitation"], axis=1
            )
        self.tables["prices.csv"] = PRICES.copy()
        self.today = 3  # the number of the newest origin
        self.changed = set()  # the numbers of the `SETTINGS` that are on
        self.write()

    @property
    def config(self):
        config = copy.deepcopy(CONFIG)
        for key, value in (SETTINGS[number] for number in self.changed):
            *groups, name = key.split(".")
            place = config
            for group in groups:
                place = place[group]
            place[name] = value
        return config

    def write(self, folder=None):
        origin = list(CATCHMENT.forecasts)[self.today]
        for name, table in self.tables.items():
            path = (folder or self.folder) / name
            path.parent.mkdir(parents=True, exist_ok=True)
            if name == "prices.csv":
                table = table[: 24 * (46 + self.today)].copy()
                table.loc[table.index[-24:], ["North-price", "South-price"]] = np.nan
            elif "/" not in name:
                table = table[:origin]
            elif pd.Timestamp(Path(name).stem) > origin:
                path.unlink(missing_ok=True)
                continue
            table.to_csv(path, float_format="%010.3f")  # an edit keeps the size too
            os.utime(path, (1e9, 1e9))

    def edit(self):
        """Move a day on or back, revise a value, or turn a setting on or off."""
        match self.rng.integers(4):
            case 0:
                self.today = int(np.clip(self.today + self.rng.choice([-1, 1, 1, 2]), 2, 7))
            case 1:
                self.changed ^= {int(self.rng.integers(len(SETTINGS)))}
            case _:
                day = f"{list(CATCHMENT.forecasts)[self.rng.integers(self.today + 1)]:%F}"
                names = [
                    "gauge",
                    "history",
                    "weather",
                    "prices",
                    "prices",
                    f"forecasts/{day}",
                    f"rain/{day}",
                ]
                table = self.tables[f"{self.rng.choice(names)}.csv"]
                back = int(len(table) * self.rng.random() ** 3)
                table.iloc[-1 - back - 300 * (len(table) > 1000 + back)] *= 1.5
        self.write()

    def delete(self, *places):
        """Remove a file or a folder from under these."""
        if found := sorted(path for place in places for path in (self.folder / place).rglob("*")):
            remove(found[self.rng.integers(len(found))])


def assert_same_tables(folder, fresh):
    """To rounding: a product over one row is summed in another order than over many."""
    for name in ("forecasts.csv", "scores.csv"):
        made, expected = (pd.read_csv(place / name) for place in (folder, fresh))
        pd.testing.assert_frame_equal(made, expected, rtol=1e-4, atol=1e-3)
