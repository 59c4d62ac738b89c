"""The river model at a step of six hours, against LightGBM.

GAUGES is a folder of tables with time, discharge, precipitation and temperature. The flow is a
reading at its stamp, and the weather is that of the six hours before it. Every 13th step of the
last five years is an origin, and models are fitted once, up to the first. `--earlier` leaves those
years out, for choosing settings. The score is the aCRPS on log(1 + 100 Q / mean Q).

The weather is known through the horizon, which is a ceiling and no real forecast. The river gets it
as `weather_forecasts`, with runs from the origins alone.

LightGBM's scores are read from the folder's baselines.csv. With `--earlier` or `--refit-peer` it is
fitted here, on the columns of the daily benchmark with steps in place of days.
"""

from pathlib import Path

import pandas as pd
from runner import Data, geometric_mean, run
from scored_river import ScoredRiver, read_gauge
from timing import Stopwatch

START = "2002-10-01"
LEADS = (1, 2, 4, 12)
SCORED_STEPS = 7317
STEPS_APART = 13


def known_weather(river: ScoredRiver) -> pd.DataFrame:
    """The weather that followed each origin, as an archive of runs."""
    runs = [river.weather.iloc[row + 1 : row + 1 + river.horizon] for row in river.rows]
    return pd.concat(runs, keys=river.origins, names=["origin", "time"])


def one_gauge(path: Path, *, earlier: bool, fits_peer: bool) -> pd.DataFrame:
    table = read_gauge(path)[START:]
    river = ScoredRiver(
        table, LEADS, scored_steps=SCORED_STEPS, steps_apart=STEPS_APART, earlier=earlier
    )
    with Stopwatch() as watch:
        quantiles = river.forecast(
            gauge={"file": river.flow, "instantaneous": True},
            step="6h",
            weather={"file": river.weather, "stamps": "end"},
            weather_forecasts={"file": known_weather(river), "stamps": "end"},
        )
    scores = pd.DataFrame(river.scores(quantiles))
    if fits_peer:
        scores["lightgbm"] = river.scores(river.peer(knows_weather=True))["acrps"]
    return scores.assign(gauge=path.name.partition(".")[0], seconds=watch.seconds)


def measure(gauges: Path, *, earlier: bool = False, refit_peer: bool = False) -> pd.DataFrame:
    """The scores by gauge and lead. `ratio` is the aCRPS over LightGBM's."""
    fits_peer = earlier or refit_peer
    paths = sorted(gauges.glob("*.csv.gz"))
    table = pd.concat([one_gauge(path, earlier=earlier, fits_peer=fits_peer) for path in paths])
    table = table.set_index(["gauge", "lead"])
    if not fits_peer:
        recorded = pd.read_csv(gauges / "baselines.csv", index_col=["model", "gauge", "lead"])
        table["lightgbm"] = recorded.sort_index().loc["lightgbm", "acrps"]
    table["ratio"] = table["acrps"] / table["lightgbm"]
    return table


def main(gauges: Data, earlier: bool = False, refit_peer: bool = False) -> None:
    table = measure(gauges, earlier=earlier, refit_peer=refit_peer)
    print(table.round(4).to_string())
    print(f"\nover LightGBM, geometric mean: {geometric_mean(table['ratio']):.3f}")


if __name__ == "__main__":
    run(main)
