"""The disk space of a project that runs every morning, on a simulated river or market.

The jobs run in this process, with the cache on. That leaves out Snakemake's logs and records, which
tests/workflow/test_snakemake.py follows. A file with several hard links counts once.
"""

import io
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, Literal

import numpy as np
from in_process import run_workflow
from runner import run, scratch_folder

from qdesn.markets.simulate import simulate_market
from qdesn.rivers.examples import simulate_catchment

PLACES = ("results", "cache", ".snakemake", "data/issued")
MARKET_DAYS = 120  # before the first morning
CONFIGS: dict[str, Any] = {
    "river": {"rivers": {"brook": {"gauge": {"file": "in.csv"}, "origins": "latest"}}},
    "market": {
        "markets": {
            "grid": {"prices": {"file": "in.csv"}, "regions": ["North"], "timezone": "Etc/GMT-1"}
        }
    },
}


def usage(place: str) -> str:
    files = [path.stat() for path in Path(place).rglob("*") if path.is_file()]
    megabytes = sum({file.st_ino: file.st_size for file in files}.values()) / 1e6
    return f"{place} {megabytes:.2f} MB in {len(files)} files"


def measure(kind: str, mornings: int) -> None:
    gauge = simulate_catchment(years=10).gauge
    prices = simulate_market(days=MARKET_DAYS + mornings)
    for morning in range(1, mornings + 1):
        if kind == "river":
            gauge[: len(gauge) - mornings + morning].to_csv("in.csv")
        else:
            table = prices[: 24 * (MARKET_DAYS + morning)].copy()
            table.loc[table.index[-24:], ["North-price", "South-price"]] = np.nan
            table.to_csv("in.csv")
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            outcome = run_workflow(CONFIGS[kind], cache="cache")
        assert not outcome.receipt.failures, outcome.receipt.failures
        if morning in (1, mornings) or morning % 60 == 0:
            print(f"morning {morning}: {'; '.join(map(usage, PLACES))}", flush=True)


def main(kind: Literal["river", "market"], mornings: int = 365) -> None:
    with scratch_folder() as folder, chdir(folder):
        measure(kind, mornings)


if __name__ == "__main__":
    run(main)
