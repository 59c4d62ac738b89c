"""How the benchmarks choose a gauge's origins, and score forecasts from them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import qdesn
from qdesn.forecasting.settings import DEFAULT_LEVELS
from qdesn.scoring.scores import acrps, coverage


def gauge_files(folder: Path) -> list[Path]:
    """The tables of a folder of gauges. A name that starts with _ is not a gauge's."""
    return sorted(folder.glob("[!_]*.csv"))


def read_gauge(path: Path) -> pd.DataFrame:
    """A gauge's table, up to its last flow."""
    table = qdesn.read_table(path)
    return table[: table["discharge"].last_valid_index()]


class ScoredRiver:
    """A gauge whose last `scored_steps` are forecast, from origins that are `steps_apart`.

    With `earlier`, those steps are left out and the ones before them are scored, which is how
    settings are chosen. Forecasts are (origin, lead, level), on log(1 + 100 Q / mean Q).
    """

    def __init__(
        self,
        table: pd.DataFrame,
        leads: Sequence[int],
        *,
        scored_steps: int,
        steps_apart: int,
        earlier: bool,
    ) -> None:
        if earlier:
            table = table[:-scored_steps]
        self.flow = table["discharge"]
        self.weather = table.drop(columns="discharge")
        self.leads = np.array(leads)
        self.horizon = max(leads)
        rows = np.arange(len(table) - scored_steps, len(table) - self.horizon, steps_apart)
        self.rows = rows[self.flow.notna().to_numpy()[rows]]
        self.origins = table.index[self.rows]
        self.unit = self.flow[: self.origins[0]].mean() / 100
        self.scaled = np.log1p(self.flow / self.unit)
        self.outcomes = self.scaled.to_numpy()[self.rows[:, None] + self.leads]

    def forecast(self, **keys: Any) -> np.ndarray:
        """The default model's forecasts from one fit, with these keys of a river's config."""
        keys = {"gauge": self.flow, "weather": self.weather} | keys
        results = qdesn.forecast_river(
            **keys, origins=self.origins, horizon=self.horizon, refit="never"
        )
        flows = results["forecast"].sel(model="qdesn", lead=self.leads).values
        return np.log1p(flows / self.unit)

    def peer(self, *, knows_weather: bool) -> np.ndarray:
        """LightGBM's forecasts."""
        from boosting import boosted_quantiles

        by_lead = [
            boosted_quantiles(self.scaled, self.weather, self.rows, lead, known=knows_weather)
            for lead in self.leads
        ]
        return np.stack(by_lead, axis=1).clip(0)

    def scores(self, quantiles: np.ndarray) -> dict[str, np.ndarray]:
        """The aCRPS and the 90% band's coverage (lead,) of forecasts at the default levels."""
        losses = acrps(quantiles, self.outcomes, DEFAULT_LEVELS)
        is_covered = coverage(quantiles[..., 0], quantiles[..., -1], self.outcomes)
        return {
            "lead": self.leads,
            "acrps": np.nanmean(losses, axis=0),
            "coverage": np.nanmean(is_covered, axis=0),
        }
