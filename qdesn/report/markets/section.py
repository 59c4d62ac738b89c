"""A market's files, and its section of the report."""

from collections.abc import Sequence
from datetime import date, timedelta
from itertools import product
from pathlib import Path

import pandas as pd
import xarray as xr

from qdesn import issued
from qdesn.markets.export import along_time, gather_days, gather_results, write_files
from qdesn.markets.settings import NAIVE_DAYS, Market
from qdesn.report.blocks import (
    Block,
    Details,
    Heading,
    Overview,
    Section,
    Text,
    credits_of,
)
from qdesn.report.markets.days import day_scores, latest_day
from qdesn.report.markets.figures import calibration_chart, fan_charts, heat_map
from qdesn.report.markets.issued_prices import KIND, IssuedPrices, last_day
from qdesn.report.markets.outlook import MarketOutlook
from qdesn.report.plotting import embed
from qdesn.report.skill import Skill
from qdesn.scoring.pairs import NEAR_TIE, compare
from qdesn.scoring.tables import score_table
from qdesn.storage import write_csv, write_netcdf
from qdesn.thresholds import Limit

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
    newest: list[tuple[str, date]],
    first_issued: list[str],
    folder: Path,
) -> None:
    """Write a market's result files and its section into the `folder`.

    The scores are the PriceFM benchmark's: means over regions and folds, without weights.
    """
    results = gather_results(panel, forecasts, settings)
    models = settings.models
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
    limits = [Limit.of(*each) for each in settings.thresholds.items()]
    own = flat.sel(model=skill.model)
    outlook = MarketOutlook(own, panel["observed"], limits)
    past = IssuedPrices(first_issued, panel["observed"])
    _write_issued(flat, past, tomorrow, folder)

    answer = outlook.sentences()
    if late:
        answer.append(f"That forecast does without {', '.join(late)}, for lack of sound values.")
    answer += past.change(outlook.mean(), settings.unit)
    blocks = [
        *_fans(flat, skill.model, limits),
        *outlook.blocks(),
        *(latest_day(flat) if "whole_day" in flat else []),
        *([_ages(newest, tomorrow)] if tomorrow else []),
        *past.blocks(settings.unit),
    ]
    if record := past.track_record():
        answer.append(record)
    if len(cases):
        days = int(scored["observed"].notnull().any(["series", "lead"]).sum())
        answer.append(skill.verdict(days))
        checks = _skill(flat, cases, skill) + (day_scores(flat) if "whole_day" in flat else [])
        blocks.append(Details(summary="Verification", blocks=checks))
    elif not record:
        answer.append("No forecast has an outcome yet.")
    overview = Overview(
        present=outlook.present(),
        outlook=outlook.brief(),
        skill=skill.score,
        newest=outlook.newest().date(),
        watched_input="prices" if tomorrow and not settings.simulated else "",
    )
    Section(
        title=f"Market {name}",
        labels=["simulated"] if settings.simulated else [],
        overview=overview,
        alerts=outlook.alerts(),
        answer=answer,
        blocks=[*blocks, *credits_of(settings.sources())],
    ).save(folder)


def _write_issued(
    flat: xr.Dataset, past: IssuedPrices, tomorrow: date | None, folder: Path
) -> None:
    """Write the scores of the forecasts that were issued before, and offer tomorrow's for issue."""
    stamps = pd.DatetimeIndex(past.scores["time"]).strftime("%Y-%m-%dT%H:%M:%SZ")
    write_csv(past.scores.assign(time=stamps), folder / "issued_scores.csv")
    if tomorrow:
        latest = last_day(flat)
        origin = str(tomorrow - timedelta(1))
        write_netcdf(latest, issued.offered_file(latest, origin, folder), KIND)


def _ages(newest: Sequence[tuple[str, date]], day: date) -> Text:
    """A sentence on how old each input is on the `day`, given its `newest` day."""
    ages = ", ".join(f"{name} {(day - last).days}" for name, last in newest)
    return Text(text=f"Days from each input's newest sound value to the day of delivery: {ages}.")


def _fans(results: xr.Dataset, model: str, limits: Sequence[Limit]) -> list[Block]:
    regions = results["region"].values.tolist()
    groups = [regions[i : i + _FANS_TO_A_FIGURE] for i in range(0, len(regions), _FANS_TO_A_FIGURE)]
    caption = f"The last days' forecasts by {model}, each made on the day before."
    first, *rest = (embed(fan_charts(results, model, each, limits), caption) for each in groups)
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
    losses = skill.overall.set_index("model")["check_loss"]
    closer = []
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
