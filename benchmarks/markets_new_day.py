"""A market's first run against its next day's, up to the report.

PRICES is a table in the PriceFM layout. Each run forecasts tomorrow for every region. With
`--first-test-day`, an open fold is scored too. `--days-earlier` moves both mornings back.
"""

from pathlib import Path

import pandas as pd
from european_zones import run_market
from runner import Data, run, scratch_folder


def write_morning(table: pd.DataFrame, path: Path) -> None:
    """Save the table as it stands before its last day's auction."""
    known = table.copy()
    known.loc[known.index[-24:], known.columns.str.endswith("-price")] = None
    known.to_csv(path, index=False)


def main(prices: Data, first_test_day: str | None = None, days_earlier: int = 0) -> None:
    table = pd.read_csv(prices, dtype=str)
    table = table[: len(table) - 24 * days_earlier]
    folds = [{"test": [first_test_day, "2100-01-01"]}] if first_test_day else []
    market = {"prices": {"file": "prices.csv"}, "folds": folds}
    costs = {}
    with scratch_folder() as folder:
        for name, known in {"first run": table[:-24], "new day": table}.items():
            write_morning(known, folder / "prices.csv")
            costs[name] = run_market(folder, market)
    for name, cost in costs.items():
        share = cost.core_seconds / costs["first run"].core_seconds
        print(
            f"{name}: {cost.core_seconds:.1f} core-s, {share:.3f} of the first; {len(cost.jobs)} "
            f"jobs, {cost.jobs.count('fit_market')} fits; largest job {cost.megabytes:.0f} MB"
        )


if __name__ == "__main__":
    run(main)
