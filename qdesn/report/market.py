"""A market's files, and its section of the report."""

from collections.abc import Mapping
from datetime import date, timedelta
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.markets.case import UTC_PLUS_ONE
from qdesn.markets.export import along_time, gather_days, gather_results, write_files
from qdesn.markets.settings import NAIVE_DAYS, Market
from qdesn.report.blocks import (
    Block,
    Details,
    Heading,
    Overview,
    Section,
    Table,
    Text,
    cell_text,
    credits_of,
)
from qdesn.report.market_days import day_scores, latest_day
from qdesn.report.market_figures import calibration_chart, fan_charts, heat_map
from qdesn.report.outlook import Outlook
from qdesn.report.plotting import embed
from qdesn.report.skill import Skill
from qdesn.scoring.pairs import NEAR_TIE, compare
from qdesn.scoring.tables import score_table

_FANS_TO_A_FIGURE = 4
_GROUPS = {"fold": "fold", "predictors": "predictor set", "hours": "hours", "series": "region"}
_HEADERS = {"check_loss": "AQL", "crossing_rate": "AQCR", "mae": "MAE", "rmse": "RMSE"}
_HEADERS |= {"coverage": "coverage", "n": "steps"}


def write(
    name: str,
    settings: Market,
    panel: xr.Dataset,
    forecasts: list[xr.Dataset],
    tomorrow: date | None,
    late: list[str],
    folder: Path,
) -> None:
    """Scores are the PriceFM benchmark's: means over regions and folds, without weights."""
    results, models = gather_results(panel, forecasts, settings), settings.models
    scored = results.isel(origin=results["fold"].values > 0)
    outermost = settings.quantiles[0], settings.quantiles[-1]
    cases = score_table(scored, ["series", "fold", "predictors"], outermost).query("n > 0")
    pairs = compare(scored, models, "check_loss", list(_GROUPS))
    flat = along_time(results).assign_attrs(
        timezone=settings.timezone or "",
        simulated=int(settings.simulated),
        tomorrow=str(tomorrow or ""),
    )
    flat = flat.assign(gather_days(panel, forecasts, flat))
    write_files(flat, cases, pairs, folder)

    means = dict.fromkeys([*_HEADERS, "nominal"], "mean") | {"n": "sum"}
    overall = cases.groupby("model", sort=False, as_index=False).agg(means)
    skill = Skill(overall, pairs, models, _HEADERS, "check_loss", {})
    answer, overview, table = _outlook(flat.sel(model=skill.model), settings.thresholds)
    blocks = [
        Heading(text="The latest forecast"),
        table,
        *_fans(flat, skill.model, settings.thresholds),
        *(latest_day(flat) if "whole_day" in flat else []),
    ]
    if late:
        answer.append(f"{', '.join(late)} had not arrived, so that forecast does without them.")
    if settings.timezone is None:
        blocks.insert(0, Text(text=UTC_PLUS_ONE[0].upper() + UTC_PLUS_ONE[1:], warning=True))
    if cases.empty:
        answer.append("Nothing is scored, since no fold covers a day with prices.")
    else:
        answer.append(
            skill.verdict(int(scored["observed"].notnull().any(["series", "lead"]).sum()))
        )
        blocks += _skill(flat, cases, skill)
        blocks += day_scores(flat) if "whole_day" in flat else []
    blocks += credits_of(settings.sources())
    overview.skill, labels = skill.score, ["simulated"] * settings.simulated
    Section(
        title=f"Market {name}", labels=labels, overview=overview, answer=answer, blocks=blocks
    ).save(folder)


def _outlook(own: xr.Dataset, thresholds: Mapping[str, float]) -> tuple[list[str], Overview, Table]:
    """A model's last day: in sentences, in a few words, and region by region."""
    last = own.isel(time=own["day"].values == own["day"].values[-1])
    regions, hours, levels = (last[name].values for name in ("region", "hour", "quantile"))
    unit, clock = own["forecast"].attrs["units"], own.attrs["timezone"] or "UTC+1"
    day = pd.Timestamp(last["day"].values[0]).date()
    outlook = Outlook(last["forecast"].values, levels, "identity", unit)

    def place(region: int, step: int) -> str:
        return f"in {regions[region]} at {hours[step]:02}h ({clock})"

    means, peaks = outlook.middle.mean(axis=1), outlook.middle.argmax(axis=1)
    low, high = (f"{cell_text(means[r])} {unit} in {regions[r]}" for r in means.argsort()[[0, -1]])
    span = f"from {low} to {high}" if len(means) > 1 else low
    when = f"{day}" + ", the last day tested" * (str(day) != own.attrs["tomorrow"])
    top = int(outlook.middle.max(axis=1).argmax())
    peak = f"{cell_text(outlook.middle.max())} {place(top, peaks[top])}"
    sentences = [f"For {when}, the {outlook.what} forecast averages {span}. It peaks at {peak}."]
    overview = outlook.overview(thresholds, f"{day} averages {span}")
    overview.newest = day - timedelta(1)

    table, each = pd.DataFrame({"region": regions, "mean": means}), np.arange(len(regions))
    for name, price in thresholds.items():
        steps = outlook.chances(price).argmax(axis=1)
        table[f"chance above {name}"] = outlook.chance_texts(price)[each, steps]
    table["lowest"], table["peak"] = outlook.middle.min(axis=1), outlook.middle.max(axis=1)
    table["peak hour"] = [f"{hour:02}h" for hour in hours[peaks]]
    for k in (0, -1):
        table[f"{100 * levels[k]:g}% at peak"] = outlook.quantiles[each, peaks, k]
    caption = f"The {outlook.what} forecast for {day}, in {unit}; hours in {clock}."
    caption += " Chances are the day's highest." * bool(thresholds)
    return sentences + outlook.warnings(thresholds, place), overview, Table.of(table, caption)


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


def _skill(flat: xr.Dataset, cases: pd.DataFrame, skill: Skill) -> list[Block]:
    blocks = skill.blocks(
        f"Means over regions and folds, in {flat['forecast'].attrs['units']}. AQL is the mean "
        "check loss and AQCR the share of crossed levels. naive1, naive2 and naive3 take the mean "
        f"price of the last 1, 3 and 7 days. Below, a near tie is worse by at most {NEAR_TIE:.0%}."
    )
    if skill.overall["n"].nunique() > 1:
        note = "The models cover different steps. The comparisons use the shared ones only."
        blocks.append(Text(text=note, warning=True))
    losses, closer = skill.overall.set_index("model")["check_loss"], []
    others = [model for model in losses.index if model not in NAIVE_DAYS]
    for model, reference in product(others, [losses[list(NAIVE_DAYS)].idxmin(), *others]):
        pair = skill.pairs[
            (skill.pairs["model"] == model) & (skill.pairs["reference"] == reference)
        ]
        if len(pair):
            caption = f"AQL of {model} by region and fold; blue is better than {reference}."
            details: list[Block] = [embed(heat_map(cases, model, reference), caption)]
            details += [
                skill.tests(pair[pair["by"] == by], {"group": label}, f"By {label}.")
                for by, label in _GROUPS.items()
            ]
            closer.append(Details(summary=f"{model} against {reference}", blocks=details))
    blocks += [Heading(text=closer[0].summary), *closer[0].blocks, *closer[1:]]
    calibration = embed(calibration_chart(flat, others), "0 is exact. Thin lines are regions.")
    return [*blocks, Heading(text="Calibration"), calibration]
