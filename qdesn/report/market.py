"""A market's section of the report."""

from collections.abc import Mapping
from typing import get_args

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.markets.evaluation import NEAR_TIE
from qdesn.markets.jobs import FORECASTS
from qdesn.markets.settings import NAIVE_DAYS, Model
from qdesn.report.blocks import Block, Details, Heading, Section, Table, Text, cell_text
from qdesn.report.market_figures import calibration_chart, fan_charts, heat_map
from qdesn.report.plotting import embed
from qdesn.report.wording import chance_text
from qdesn.scoring.rearrange import exceedance
from qdesn.storage import read_netcdf

_FANS_TO_A_FIGURE = 4
_GROUPS = {"fold": "fold", "predictors": "predictor set", "hours": "hours", "region": "region"}


def write_section(
    forecasts: str,
    scores: str,
    comparisons: str,
    name: str,
    thresholds: Mapping[str, float],
    section: str,
) -> None:
    """Write the section."""
    results = read_netcdf(forecasts, FORECASTS)
    # A region may be called NA or 1.
    text = dict.fromkeys(["model", "region", "reference", "group"], str)
    cases, pairs = (pd.read_csv(path, converters=text) for path in (scores, comparisons))
    ours = [model for model in get_args(Model) if model in results.indexes["model"]]
    latest = _Latest(results, ours[0])
    blocks = [Heading(text="The latest forecast"), *_fans(results, ours[0], thresholds)]
    blocks.insert(1, latest.table(thresholds))
    answer = latest.outlook(thresholds)
    if cases.empty:
        answer.append("Nothing is scored, since no fold covers a day with prices.")
    else:
        answer += _verdict(results, cases, pairs, ours[0])
        blocks += _skill(results, cases, pairs, ours)
    labels = ["simulated"] * int(results.attrs["simulated"])
    Section(title=f"Market {name}", labels=labels, answer=answer, blocks=blocks).save(section)


class _Latest:
    """The last day that a model forecast."""

    def __init__(self, results: xr.Dataset, model: str) -> None:
        day = results.sel(model=model).isel(time=results["day"].values == results["day"].values[-1])
        self.quantiles, self.levels = np.sort(day["forecast"].values), day["quantile"].values
        self.regions, self.hours = day["region"].values, day["hour"].values
        self.unit = results["forecast"].attrs["units"]
        self.date = f"{pd.Timestamp(day['day'].values[0]):%Y-%m-%d}"
        self.is_tomorrow = self.date == results.attrs["tomorrow"]
        self.clock = results.attrs["timezone"] or "UTC+1"
        middle = int(np.abs(self.levels - 0.5).argmin())
        self.middle = self.quantiles[..., middle].astype(float)
        level = self.levels[middle]
        self.what = "median" if level == 0.5 else f"{level:.0%} quantile"

    def outlook(self, thresholds: Mapping[str, float]) -> list[str]:
        """The forecast and its chances of passing the thresholds, in words."""
        means = self.middle.mean(axis=1)
        low, high = (
            f"{cell_text(means[r])} {self.unit} in {self.regions[r]}"
            for r in np.argsort(means)[[0, -1]]
        )
        region, step = np.unravel_index(self.middle.argmax(), self.middle.shape)
        when = self.date if self.is_tomorrow else f"{self.date}, the last day tested"
        span = f"from {low} to {high}" if len(means) > 1 else low
        sentences = [
            f"For {when}, the {self.what} forecast averages {span}. It peaks at "
            f"{cell_text(self.middle[region, step])} {self._place(region, step)}."
        ]
        for name, price in thresholds.items():
            chances = exceedance(self.quantiles, self.levels, price)
            # Beyond the outer levels chances tie, and the highest forecast decides.
            best = np.lexsort((self.middle.ravel(), chances.ravel()))[-1]
            region, step = np.unravel_index(best, chances.shape)
            where = f"{self._place(region, step)}, its highest"
            sentences.append(
                f"The chance of a price above {name} ({price:g} {self.unit}) is "
                f"{chance_text(self.quantiles[region, step], self.levels, price)} "
                f"{'at every hour' if price > self.quantiles.max() else where}."
            )
        return sentences

    def table(self, thresholds: Mapping[str, float]) -> Table:
        """A row for each region."""
        peaks = self.middle.argmax(axis=1)
        at_peak = self.quantiles[np.arange(len(peaks)), peaks].astype(float)
        table = pd.DataFrame({"region": self.regions, "mean": self.middle.mean(axis=1)})
        for name, price in thresholds.items():
            steps = exceedance(self.quantiles, self.levels, price).argmax(axis=1)
            table[f"chance above {name}"] = [
                chance_text(own[step], self.levels, price)
                for own, step in zip(self.quantiles, steps, strict=True)
            ]
        table["lowest"], table["peak"] = self.middle.min(axis=1), self.middle.max(axis=1)
        table["peak hour"] = [f"{hour:02}h" for hour in self.hours[peaks]]
        for k in (0, -1):
            table[f"{100 * self.levels[k]:g}% at peak"] = at_peak[:, k]
        caption = (
            f"The {self.what} forecast for {self.date}, in {self.unit}; hours in {self.clock}."
        )
        return Table.of(table, caption + " Chances are the day's highest." * bool(thresholds))

    def _place(self, region: np.intp, step: np.intp) -> str:
        return f"in {self.regions[region]} at {self.hours[step]:02}h ({self.clock})"


def _fans(results: xr.Dataset, model: str, thresholds: Mapping[str, float]) -> list[Block]:
    regions = results["region"].values.tolist()
    groups = [regions[i : i + _FANS_TO_A_FIGURE] for i in range(0, len(regions), _FANS_TO_A_FIGURE)]
    caption = f"The last days' forecasts by {model}, each made on the day before."
    first, *rest = (embed(fan_charts(results, model, each, thresholds), caption) for each in groups)
    folded: list[Block] = [
        Details(summary=", ".join(names), blocks=[figure])
        for names, figure in zip(groups[1:], rest, strict=True)
    ]
    return [first, Details(summary="The other regions", blocks=folded)] if rest else [first]


def _references(pairs: pd.DataFrame, model: str) -> pd.DataFrame:
    """The overall comparisons worth a closer look: with the best naive model, and the rest."""
    overall = pairs[(pairs["model"] == model) & (pairs["by"] == "all")].set_index("reference")
    best = overall["reference_aql"][list(NAIVE_DAYS)].idxmin()
    return overall.loc[[best, *overall.index.drop(list(NAIVE_DAYS))]]


def _verdict(
    results: xr.Dataset, cases: pd.DataFrame, pairs: pd.DataFrame, model: str
) -> list[str]:
    sentences = []
    for reference, row in _references(pairs, model).iterrows():
        rival = f"the best naive baseline, {reference}" if reference in NAIVE_DAYS else reference
        doubt = "" if row["p_value"] < 0.05 else " The difference could be chance."
        sentences.append(
            f"{model} {'beat' if row['difference'] < 0 else 'did not beat'} {rival}: AQL "
            f"{cell_text(row['aql'])} against {cell_text(row['reference_aql'])}, lower in "
            f"{row['wins']} of {row['cases']} region-folds.{doubt}"
        )
    if nominal := np.ptp(results["quantile"].values):
        held = cases.loc[cases["model"] == model, "coverage"].mean()
        sentences[-1] += f" Its {nominal:.0%} band held {held:.0%} of the prices."
    return sentences


def _skill(
    results: xr.Dataset, cases: pd.DataFrame, pairs: pd.DataFrame, ours: list[str]
) -> list[Block]:
    by_model = cases.groupby("model", sort=False)
    means = by_model[["aql", "aqcr", "mae", "rmse"]].mean().rename(columns=str.upper)
    means = means.assign(coverage=by_model["coverage"].mean(), steps=by_model["steps"].sum())
    caption = (
        f"Means over regions and folds, in {results['forecast'].attrs['units']}. AQL is the mean "
        "check loss and AQCR the share of crossed levels. naive1, naive2 and naive3 take the mean "
        "price of the last 1, 3 and 7 days."
    )
    formats = {"AQL": ".3f", "AQCR": ".2%", "coverage": ".1%", "steps": ","}
    blocks: list[Block] = [Heading(text="Skill"), Table.of(means.reset_index(), caption, formats)]
    if means["steps"].nunique() > 1:
        note = "The models cover different steps. The comparisons below use the shared ones only."
        blocks.append(Text(text=note, warning=True))
    overall = pairs[pairs["by"] == "all"]
    caption = (
        f"A near tie is worse by at most {NEAR_TIE:.0%}. Differences are in AQL, so negative is "
        "better. The interval (block bootstrap) and p (Diebold–Mariano) use paired daily losses."
    )
    blocks.append(_comparisons(overall, {"model": "model", "reference": "against"}, caption))
    closer = []
    for model in ours:
        for reference in _references(pairs, model).index:
            pair = pairs[(pairs["model"] == model) & (pairs["reference"] == reference)]
            caption = f"AQL of {model} by region and fold; blue is better than {reference}."
            details: list[Block] = [embed(heat_map(cases, model, reference), caption)]
            details += [
                _comparisons(pair[pair["by"] == by], {"group": label}, f"By {label}.")
                for by, label in _GROUPS.items()
            ]
            closer.append(Details(summary=f"{model} against {reference}", blocks=details))
    blocks += [Heading(text=closer[0].summary), *closer[0].blocks, *closer[1:]]
    others = [model for model in means.index if model not in NAIVE_DAYS]
    caption = "0 is exact. Thin lines are regions."
    return [
        *blocks,
        Heading(text="Calibration"),
        embed(calibration_chart(results, others), caption),
    ]


def _comparisons(rows: pd.DataFrame, labels: Mapping[str, str], caption: str) -> Table:
    names = {"aql": "AQL", "reference_aql": "their AQL", "difference": "mean difference"}
    table = rows[[*labels, *names]].rename(columns={**labels, **names})
    table["95% interval"] = [
        f"{cell_text(lower)} to {cell_text(upper)}" if np.isfinite(lower) else None
        for lower, upper in zip(rows["lower"], rows["upper"], strict=True)
    ]
    table["p"] = ["<0.001" if p < 0.001 else cell_text(p, ".3f") for p in rows["p_value"]]
    table[["wins", "near ties", "losses"]] = rows[["wins", "near_ties", "losses"]]
    table["median difference"] = rows["median_difference"]
    return Table.of(table, caption)
