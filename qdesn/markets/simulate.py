"""A simulated market, for the offline example and for tests."""

import numpy as np
import pandas as pd

from qdesn.storage import write_csv

# Each region's peak load, solar capacity and wind capacity, in MW.
_REGIONS = {"North": (20_000, 3_000, 14_000), "South": (30_000, 20_000, 6_000)}


def simulate_market(
    days: int = 240, minutes: int = 60, seed: int = 0, with_gas: bool = False
) -> pd.DataFrame:
    """Two coupled regions in the PriceFM layout, from 2024-01-01. The last day has no prices.

    Prices follow a convex supply curve of residual load, which a drifting fuel price scales.
    Surplus sun and wind make them negative, and outages make them spike.
    """
    rng = np.random.default_rng(seed)
    steps = 1440 // minutes
    day = np.arange(days * steps) / steps
    hour = 24 * (day % 1)
    summer = -np.cos(2 * np.pi * (day + 10) / 365)

    def weather(days_apart: float) -> np.ndarray:
        knots = np.arange(0, days + 2 * days_apart, days_apart)
        return np.interp(day, knots, rng.standard_normal(len(knots)))

    peaks = 0.17 * np.exp(-(((hour - 10) / 4) ** 2)) + 0.22 * np.exp(-(((hour - 19) / 3) ** 2))
    demand = (0.7 + peaks - 0.06 * summer) * np.where(day % 7 >= 5, 0.87, 1)
    sun = np.maximum(np.cos(2 * np.pi * (hour - 12.5) / 24) + 0.3 * summer, 0) / 1.3
    table: dict[str, np.ndarray] = {}
    tightness = {}
    storms = weather(1.5)
    for region, (peak, panels, turbines) in _REGIONS.items():
        load = peak * demand * (1 + 0.02 * weather(2))
        solar = panels * sun / (1 + np.exp(-1 - weather(1)))
        wind = turbines / (1 + np.exp(0.7 - storms - 0.7 * weather(0.5)))
        tightness[region] = (load - solar - wind) / peak + 0.03 * weather(0.25)
        table |= {f"{region}-load": load, f"{region}-solar": solar, f"{region}-wind": wind}
    fuel = 80 * np.exp(0.15 * weather(20))
    shared = np.mean(list(tightness.values()), axis=0)
    for region, own in tightness.items():
        margin = (own + shared) / 2 + 0.15 * (weather(0.2) > 2)
        price = fuel * (2 * (margin - 0.22) + 14 * np.maximum(margin - 0.65, 0) ** 2)
        price = np.where(price < 0, 0.3 * price, price) + 2 * rng.standard_t(4, len(day))
        table[f"{region}-price"] = np.where(day < days - 1, price, np.nan)
    if with_gas:
        table["gas"] = np.repeat(0.4 * fuel[::steps], steps)
    times = pd.date_range("2023-12-31 23:00", periods=len(day), freq=f"{minutes}min", tz="UTC")
    return pd.DataFrame(table, times.rename("time_utc")).sort_index(axis=1).round(2)


def write_market(table: str) -> None:
    """The job that writes the example. It ends in summer, when Berlin's days start at 22:00 UTC."""
    market = simulate_market(with_gas=True)[:-1]
    market.loc[market.index[-24:], market.columns.str.endswith("price")] = np.nan
    write_csv(market.reset_index(), table)
