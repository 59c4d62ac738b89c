"""The river model and its checks on water levels, with no rating.

GAUGES is the folder of benchmarks/gauges.py. The levels are simulated from its real flows, as the
root of the flow over its mean, in metres and to the millimetre.

The checks are run on every gauge. For as many as `--forecasts` says, every third day of the last
five years is an origin, and the aCRPS in metres is set against that of the flow's forecast, turned
into levels by the true rating. That is what a gauge loses by having no rating.
"""

import numpy as np
import pandas as pd
from runner import Data, geometric_mean, run
from scored_river import gauge_files, read_gauge

import qdesn
from qdesn.checks.stages import judge_stages
from qdesn.checks.verdicts import Verdict, counts_as_missing
from qdesn.forecasting.settings import DEFAULT_LEVELS
from qdesn.scoring.scores import acrps

HORIZON = 7
SCORED_DAYS = 1826


def levels_of(flows: np.ndarray, mean_flow: float) -> np.ndarray:
    return np.sqrt(flows / mean_flow) - 1


def verdicts_on(stage: pd.Series) -> dict[str, int]:
    verdicts = judge_stages(stage.to_numpy(), np.zeros(len(stage), np.int8), year=365)
    is_missing = pd.Series(counts_as_missing(verdicts), stage.index)
    maxima = stage.dropna().groupby(lambda day: day.year).idxmax()
    return {
        "days": stage.count(),
        "doubtful": (verdicts == Verdict.DOUBTFUL).sum(),
        "set aside": is_missing.sum(),
        "annual maxima": len(maxima),
        "of those, set aside": is_missing[maxima].sum(),
    }


def loss_without_a_rating(flow: pd.Series, stage: pd.Series, weather: pd.DataFrame) -> float:
    origins = flow[-SCORED_DAYS:-HORIZON:3].dropna().index
    keys = {"weather": weather, "origins": origins, "horizon": HORIZON, "refit": "never"}
    of_stage = qdesn.forecast_river({"file": stage, "quantity": "stage"}, **keys).sel(model="qdesn")
    of_flow = qdesn.forecast_river(flow, **keys).sel(model="qdesn")
    rated = levels_of(of_flow["forecast"].values, flow.mean())
    unrated_loss, rated_loss = (
        np.nanmean(acrps(quantiles, of_stage["observed"].values, DEFAULT_LEVELS))
        for quantiles in (of_stage["forecast"].values, rated)
    )
    return unrated_loss / rated_loss


def main(gauges: Data, forecasts: int = 23) -> None:
    counts = {}
    ratios = {}
    for number, path in enumerate(gauge_files(gauges)):
        weather = read_gauge(path)
        flow = weather.pop("discharge")
        levels = levels_of(flow.to_numpy(), flow.mean())
        stage = pd.Series(levels.round(3), flow.index, name="stage")
        counts[path.stem] = verdicts_on(stage)
        if number < forecasts:
            ratios[path.stem] = loss_without_a_rating(flow, stage, weather)
    print(pd.DataFrame(counts).sum(axis=1).to_string())
    if ratios:
        print(pd.Series(ratios).round(3).to_string())
        print(f"over the rated forecast, geometric mean: {geometric_mean(ratios.values()):.3f}")


if __name__ == "__main__":
    run(main)
