"""How often the checks flag real data, and how often they catch made-up faults in it.

GAUGES is a folder of tables with date, discharge, precipitation and temperature. Each `--ensembles`
is a folder with gauge.csv and forecasts.csv.gz, and each `--prices` is a market's table.
"""

from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from runner import Data, run
from scored_river import gauge_files

import qdesn
from qdesn.checks.runs import judge_runs
from qdesn.checks.settings import Checks
from qdesn.checks.verdicts import counts_as_missing
from qdesn.markets.panel import read_panel
from qdesn.rivers.checking import checked
from qdesn.rivers.observations import assemble
from qdesn.rivers.reading import RiverInputs
from qdesn.rivers.settings import River
from qdesn.sources.settings import FUNDAMENTALS, QUANTITIES

TRIALS = 10  # mornings on which each fault is put into each gauge
STUCK_DAYS = 14


def _last(change: Callable[[pd.Series], float]) -> Callable[[pd.Series], pd.Series]:
    return lambda flow: flow.mask(flow.index == flow.index[-1], change(flow))


FAULTS = {
    "drops to 0": _last(lambda flow: 0),
    "is 35 times too low": _last(lambda flow: flow.iloc[-1] / 35.3),
    "is 35 times too high": _last(lambda flow: flow.iloc[-1] * 35.3),
    "spikes to twice the record": _last(lambda flow: 2 * flow.max()),
    "reads 9999": _last(lambda flow: 9999),
    f"sticks for {STUCK_DAYS} days": lambda flow: flow.mask(
        flow.index > flow.index[-STUCK_DAYS], flow.iloc[-STUCK_DAYS]
    ),
}


def judged(flow: pd.Series, weather: pd.DataFrame | None) -> tuple[xr.Dataset, xr.Dataset]:
    data = assemble(flow, None, weather, {})
    return data, checked(data, Checks())


def false_flags(table: pd.DataFrame, with_weather: bool) -> dict[str, int]:
    weather = table.drop(columns="discharge") if with_weather else None
    before, after = judged(table["discharge"], weather)
    flow = before["gauge"].to_series().dropna()
    kept = after["gauge"].to_series().dropna()
    maxima = flow.groupby(flow.index.year).idxmax()
    return {
        "days": len(flow),
        "doubtful": int(after["doubtful"].sum()),
        "set aside": len(flow) - len(kept),
        "annual maxima": len(maxima),
        "maxima set aside": int((~maxima.isin(kept.index)).sum()),
        "weather set aside": int(before["weather"].count() - after["weather"].count())
        if with_weather
        else 0,
    }


def caught(table: pd.DataFrame, rng: np.random.Generator) -> Counter[str]:
    """Mornings are drawn from the second half of the record, where the flow is above its median."""
    flow = table["discharge"]
    is_flowing = (flow > flow.median()) & (flow.rolling(STUCK_DAYS).min() > 0)
    found: Counter[str] = Counter()
    for day in rng.choice(
        flow.index[is_flowing & (flow.index > flow.index[len(flow) // 2])], TRIALS
    ):
        for name, fault in FAULTS.items():
            last = judged(fault(flow[:day]), table[:day][["precipitation"]])[1].isel(time=-1)
            found[name] += bool(last["gauge"].isnull() or last["doubtful"])
    return found


def show_gauges(folder: Path) -> None:
    tables = {file.stem: qdesn.read_table(file) for file in gauge_files(folder)}
    for with_weather in (True, False):
        counts = pd.DataFrame({name: false_flags(t, with_weather) for name, t in tables.items()}).T
        counts.loc["all"] = counts.sum()
        counts["flagged in 1,000"] = (
            1000 * (counts["doubtful"] + counts["set aside"]) / counts["days"]
        )
        print(f"\nWith{'' if with_weather else 'out'} the weather\n{counts.round(2).to_string()}")
    rng = np.random.default_rng(0)
    found: Counter[str] = Counter()
    for table in tables.values():
        found.update(caught(table, rng))
    for name, count in found.items():
        print(f"The gauge {name}: flagged on {count} of {TRIALS * len(tables)} mornings")


def show_ensembles(site: Path) -> None:
    river = River(gauge={"file": site / "gauge.csv"}, forecasts={"file": site / "forecasts.csv.gz"})
    data = RiverInputs("rivers/site", river, None).dataset
    after = checked(data, Checks())
    members = data["members"].values
    changed = (np.isnan(members) != np.isnan(after["members"].values)).any(axis=(1, 2))
    print(
        f"\n{site.name}: {changed.sum()} of {len(members)} real runs lose members or are left out"
    )
    rows = (data.indexes["origin"] - data.indexes["time"][0]).days.to_numpy()
    ends = np.random.default_rng(0).integers(len(rows) // 2, len(rows), 5 * TRIALS)
    for name, factor in {
        "zeros": 0,
        "35 times too high": 35.3,
        "35 times too low": 1 / 35.3,
    }.items():
        count = 0
        for end in ends:
            spoilt = np.concatenate([members[:end], factor * members[end : end + 1]])
            given = np.zeros(end + 1, np.int8)
            verdicts, _ = judge_runs(spoilt, rows[: end + 1], after["gauge"].values, given)
            count += counts_as_missing(verdicts[-1:]).item()
        print(f"A run of {name} is left out on {count} of {len(ends)} mornings")


def show_prices(table: Path) -> None:
    unchecked = Checks(trust=dict.fromkeys(QUANTITIES, "all"))
    before = read_panel(table, zone="Europe/Berlin", checks=unchecked)[0]
    after = read_panel(table, zone="Europe/Berlin")[0]
    days = before.sizes["region"] * before.sizes["day"]
    for name in ("price", *FUNDAMENTALS):
        changed = int((before[name] != after[name]).any("step").sum())
        print(f"{table.name}: the {name} changes on {changed} of {days} days of a region")


def main(
    gauges: Data, ensembles: list[Path] | None = None, prices: list[Path] | None = None
) -> None:
    show_gauges(gauges)
    for site in ensembles or ():
        show_ensembles(site)
    for table in prices or ():
        show_prices(table)


if __name__ == "__main__":
    run(main)
