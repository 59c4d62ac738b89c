"""Scores of a market's forecasts as the PriceFM benchmark defines them, and paired comparisons.

A case is one region in one fold. Cases are averaged without weights.
"""

from collections.abc import Iterator
from typing import Any, get_args

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.markets.settings import Model
from qdesn.scoring.comparisons import bootstrap_interval, diebold_mariano
from qdesn.scoring.rearrange import interpolate_levels
from qdesn.scoring.scores import check_loss, coverage, crossing_rate

NEAR_TIE = 0.05  # worse than the reference by at most this share of its AQL
_SCORES = ["model", "region", "fold", "predictors", "steps", "aql", "aqcr", "mae", "rmse"]
_COMPARISONS = ["model", "reference", "by", "group", "cases", "wins", "near_ties", "losses"]
_COMPARISONS += ["aql", "reference_aql", "difference", "median_difference", "lower", "upper"]
_COMPARISONS += ["dm_statistic", "p_value"]


def score_cases(forecasts: xr.Dataset) -> pd.DataFrame:
    """A row for each model and case. `coverage` is that of the outermost pair of levels."""
    levels, rows = forecasts["quantile"].values, []
    for fold in forecasts["period"].values[forecasts["period"].values > 0]:
        window = forecasts.isel(time=forecasts["fold"].values == fold).sel(period=fold)
        for m, r in np.ndindex(window["predictors"].shape):
            quantiles, prices = window["forecast"].values[m, r], window["observed"].values[r]
            known = np.isfinite(prices) & np.isfinite(quantiles).all(axis=-1)
            if known.any():
                case = window["model"].values[m], window["region"].values[r], fold
                scores = _scores(quantiles[known].astype(float), prices[known], levels)
                rows.append([*case, window["predictors"].values[m, r], known.sum(), *scores])
    return pd.DataFrame(rows, columns=[*_SCORES, "coverage"])


def _scores(quantiles: np.ndarray, prices: np.ndarray, levels: np.ndarray) -> list[float]:
    errors = np.full_like(prices, np.nan)
    if levels[0] <= 0.5 <= levels[-1]:
        errors = prices - interpolate_levels(quantiles, levels, [0.5])[:, 0]
    return [
        check_loss(quantiles, prices, levels).mean(),
        crossing_rate(quantiles).mean(),
        np.abs(errors).mean(),
        np.sqrt(np.mean(errors**2)),
        coverage(quantiles[:, 0], quantiles[:, -1], prices).mean(),
    ]


def compare_models(forecasts: xr.Dataset) -> pd.DataFrame:
    """Each fitted model against each other, on the steps that both forecast.

    Rows cover all cases, then each fold, predictor set, block of hours and region. `difference`
    is the model's AQL less the reference's. Its 95% interval and the test treat a day, with all
    its regions, as one observation.
    """
    scored = forecasts.isel(time=forecasts["fold"].values > 0)
    names, rows = scored["model"].values.tolist(), []
    observed, levels = scored["observed"].values, scored["quantile"].values
    losses = [
        check_loss(each, observed, levels).mean(axis=-1) for each in scored["forecast"].values
    ]
    for first, model in enumerate(name for name in names if name in get_args(Model)):
        for second in range(first + 1, len(names)):
            paired = _paired_totals(scored, model, losses[first], losses[second])
            for by, group, totals in _groups(paired):
                rows.append([model, names[second], by, group, *_compare(totals)])
    return pd.DataFrame(rows, columns=_COMPARISONS)


def _paired_totals(
    scored: xr.Dataset, model: str, ours: np.ndarray, theirs: np.ndarray
) -> pd.DataFrame:
    """Both losses' sums, and the number of steps, by region, day and block of six hours."""
    region, time = np.nonzero(np.isfinite(ours + theirs))
    steps = pd.DataFrame(
        {
            "region": region,
            "fold": scored["fold"].values[time],
            "day": scored["day"].values[time],
            "hours": scored["hour"].values[time] // 6 * 6,
            "ours": ours[region, time],
            "theirs": theirs[region, time],
            "steps": 1,
        }
    )
    totals = steps.groupby(["region", "fold", "day", "hours"], as_index=False).sum()
    place = totals["region"], scored.indexes["period"].get_indexer(totals["fold"])
    return totals.assign(
        predictors=scored["predictors"].sel(model=model).values[place],
        region=scored["region"].values[totals["region"]],
        hours=totals["hours"].map(lambda start: f"{start:02}h to {start + 6:02}h"),
    )


def _groups(paired: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame]]:
    if len(paired):
        yield "all", "all", paired
    for by in ("fold", "predictors", "hours", "region"):
        for group, totals in paired.groupby(by):
            yield by, str(group), totals


def _compare(totals: pd.DataFrame) -> list[Any]:
    by_case = totals.groupby(["region", "fold"])
    cases = by_case[["ours", "theirs", "steps"]].sum()
    ours, theirs = cases["ours"] / cases["steps"], cases["theirs"] / cases["steps"]
    wins, losses = (ours < theirs).sum(), (ours > (1 + NEAR_TIE) * theirs).sum()
    # Weighted so that the mean over days is the mean over cases.
    shares = (totals["ours"] - totals["theirs"]) / by_case["steps"].transform("sum")
    daily = shares.groupby(totals["day"]).sum()
    daily *= len(daily) / len(cases)
    return [
        *(len(cases), wins, len(cases) - wins - losses, losses),
        *(ours.mean(), theirs.mean(), (ours - theirs).mean(), (ours - theirs).median()),
        *bootstrap_interval(daily),
        *diebold_mariano(daily),
    ]
