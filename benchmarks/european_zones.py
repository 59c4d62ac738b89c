"""Running the workflow on a table of many zones' prices, in the PriceFM layout."""

from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from commands import Cost, workflow

TEST = ("2024-05-01", "2024-08-31")
AUCTION_CLOCK = "Europe/Berlin"  # the paper's days are those of Etc/GMT-1


def market_of(
    prices: Path,
    regions: list[str] | None = None,
    test: tuple[str, str] = TEST,
    timezone: str = AUCTION_CLOCK,
) -> dict[str, Any]:
    """A market's config, with one fold."""
    return {
        "prices": {"file": str(prices)},
        "regions": regions or None,
        "timezone": timezone,
        "folds": [{"test": list(test)}],
    }


def run_market(folder: Path, market: dict[str, Any], *options: str) -> Cost:
    """Run one market, called `europe`."""
    (folder / "config.yaml").write_text(yaml.safe_dump({"markets": {"europe": market}}))
    return workflow(folder, *options)


def scores_in(folder: Path) -> pd.DataFrame:
    """The scores of the last `run_market` in this folder."""
    return pd.read_csv(folder / "results/markets/europe/scores.csv")
