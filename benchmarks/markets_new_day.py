"""A market's first run against its next day's, up to the report.

    python benchmarks/markets_new_day.py PRICES [FIRST_TEST_DAY]

Each run forecasts tomorrow for every region. With a first test day, an open fold is scored too.
"""

import re
import sys
import tempfile
from pathlib import Path

import pandas as pd
import yaml
from commands import workflow


def main(prices: Path, first_test_day: list[str], folder: Path) -> None:
    table = pd.read_csv(prices, dtype=str)
    folds = [{"test": [day, "2100-01-01"]} for day in first_test_day]
    market = {"prices": {"file": "prices.csv"}, "folds": folds}
    (folder / "config.yaml").write_text(yaml.safe_dump({"markets": {"europe": market}}))
    runs = []
    for days_short in (1, 0):
        known = table[: len(table) - 24 * days_short].copy()
        known.loc[known.index[-24:], known.columns.str.endswith("-price")] = None
        known.to_csv(folder / "prices.csv", index=False)
        for log in folder.glob("logs/*/*.log"):
            log.unlink()
        runs.append(ours := workflow(folder))
        logs = "".join(log.read_text() for log in folder.glob("logs/*/[tb]*_market_*.log"))
        print(
            f"{ours.core_seconds:6.1f} core-s, {ours.core_seconds / runs[0].core_seconds:.3f} of "
            f"the first; {len(ours.jobs)} jobs, {ours.jobs.count('fit_market')} fits; curves and "
            f"features for {set(re.findall(r'computing (.*)', logs))}; {ours.megabytes:.0f} MB"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]), sys.argv[2:], Path(temporary))
