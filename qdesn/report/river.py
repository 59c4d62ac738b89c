"""A river's files, and its section of the report."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.report.blocks import (
    Block,
    Details,
    Heading,
    Overview,
    Section,
    Table,
    cell_text,
    chance_text,
    credits_of,
)
from qdesn.report.outlook import Outlook
from qdesn.report.plotting import embed
from qdesn.report.river_figures import fan_chart, thresholds_of
from qdesn.report.river_fit import fit_blocks
from qdesn.report.river_floods import spell_outlook, verification
from qdesn.report.river_inputs import input_blocks
from qdesn.report.river_paper import paper_blocks
from qdesn.report.series import skill_figure
from qdesn.report.skill import Skill
from qdesn.rivers.export import gather_results, score_table, write_files
from qdesn.rivers.observations import TRANSFORM
from qdesn.rivers.settings import River
from qdesn.scoring.pairs import compare
from qdesn.scoring.tables import shared

_HEADERS = {"n": "days scored", "acrps": "aCRPS", "check_loss": "check loss"}
_HEADERS |= {"interval_score": "interval score", "coverage": "coverage", "nse": "NSE", "kge": "KGE"}
_HEADERS |= {"skill": "skill"}
_PAST_FANS = 3
_LISTED_ORIGINS = 60


def write(
    name: str,
    settings: River,
    data: xr.Dataset,
    forecasts: list[xr.Dataset],
    cutoffs: list[date],
    latest_fit: list[xr.Dataset],
    paper_fits: list[xr.Dataset],
    folder: Path,
) -> None:
    """`latest_fit` is the default model's last features and their fits, or empty."""
    results, title = gather_results(data, forecasts, cutoffs), settings.system_title()
    names = {settings.system(): f"raw {title}", "emos": "EMOS"}
    models, scored = settings.models, shared(results)
    loss = "acrps" if len(settings.quantiles) > 1 else "check_loss"
    pairs = compare(scored, models, loss, ["lead"])
    results = results.squeeze("series", drop=True).assign_attrs(
        river=name, simulated=int(settings.simulated)
    )
    scores = score_table(results, float(data["gauge"].sel(time=slice(str(cutoffs[0]))).mean()))
    write_files(results, scores, pairs, folder)

    def fans(day: pd.Timestamp) -> list[Block]:
        charts = {model: fan_chart(results, data, day, model, title) for model in models}
        return [embed(chart, f"{model} from {day:%Y-%m-%d}.") for model, chart in charts.items()]

    skill = Skill(
        scores.query("origin == 'all' and lead == 'all'"), pairs, models, _HEADERS, loss, names
    )
    origin = results.indexes["origin"][-1]
    latest = results.sel(origin=origin, model=skill.model)
    answer, overview, days = _outlook(latest.dropna("lead", subset=["forecast"]))
    blocks = [
        Heading(text="The latest forecast"),
        *fans(origin),
        *input_blocks(latest, data, settings),
        *days,
    ]
    if len(pairs):
        blocks += _skill(scores.replace({"model": names}), skill)
    if "chance_by" in results:
        blocks += verification(results, names)
    if past := _telling_origins(results):
        summary = "Earlier forecasts" + ": the highest flows" * (len(cutoffs) > _PAST_FANS + 1)
        blocks.append(Details(summary=summary, blocks=[b for day in past for b in fans(day)]))
    if paper_fits:
        unconverged = sum(each.attrs.get("unconverged", 0) for each in forecasts)
        blocks += paper_blocks(paper_fits, unconverged, results, data, settings)
    if latest_fit:
        blocks += fit_blocks(latest_fit[0], latest_fit[1:])
    blocks += credits_of(settings.sources())
    answer.append(skill.verdict(int(scored["observed"].notnull().any("lead").sum())))
    labels = ["simulated"] * settings.simulated
    if marked := [*results["model"].values[results["retrospective"].values]]:
        labels.append("retrospective")
        answer.append(
            f"The model {marked[0]} used weather realised after the origin: it is no real forecast."
        )
    overview.skill = skill.score
    overview.newest = data["gauge"].to_series()[:origin].last_valid_index().date()
    Section(
        title=f"River {name}", labels=labels, overview=overview, answer=answer, blocks=blocks
    ).save(folder)


def _outlook(latest: xr.Dataset) -> tuple[list[str], Overview, list[Block]]:
    """The latest forecast: in sentences, in a few words, and day by day."""
    origin = f"{pd.Timestamp(latest['origin'].item()):%Y-%m-%d}"
    if not latest.sizes["lead"]:
        text = f"There is no forecast from {origin}: the gauge stopped too long before."
        return [text], Overview(outlook=text), []
    levels, days = latest["quantile"].values, latest["time"].values.astype("M8[D]").astype(str)
    outlook = Outlook(latest["forecast"].values, levels, TRANSFORM, "m³/s")
    thresholds = thresholds_of(latest)

    def flow(lead: int, with_band: bool = len(levels) > 1) -> str:
        low, high = map(cell_text, outlook.quantiles[lead, [0, -1]])
        band = f" ({levels[-1] - levels[0]:.0%} band {low} to {high})" * with_band
        return f"{cell_text(outlook.middle[lead])} m³/s on {days[lead]}{band}"

    peak = int(outlook.middle.argmax())
    later = f", peaking at {flow(peak)}" if peak else f", and {flow(-1)}" * (len(days) > 1)
    sentences = [f"From {origin}, the {outlook.what} forecast is {flow(0)}{later}."]
    trend = f", {'peaking at' if peak else 'falling to'} {flow(peak or -1, False)}"
    trend *= bool(np.ptp(outlook.middle) > 0)
    brief = f"{cell_text(outlook.middle[0])}{trend or ' m³/s'}"
    if with_paths := latest["peak"].notnull().any():
        sentences += spell_outlook(latest, overview := Overview(outlook=brief))
    else:
        sentences += outlook.warnings(thresholds, lambda lead: f"on {days[lead]}")
        overview = outlook.overview(thresholds, brief)
    table = pd.DataFrame(outlook.quantiles, columns=[f"{100 * level:g}%" for level in levels])
    table.insert(0, "day", days)
    for name, threshold in thresholds.items():
        if with_paths:
            chances = latest.sel(threshold=name)
            table[f"above {name}"] = [*map(chance_text, chances["chance_on"].values)]
            table[f"{name} by then"] = [*map(chance_text, chances["chance_by"].values)]
        else:
            table[f"above {name}"] = outlook.chance_texts(threshold)
    if latest["observed"].notnull().any():
        table["outcome"] = latest["observed"].to_numpy()
    listed = Table.of(table, "Quantiles of the flow, in m³/s.")
    return sentences, overview, [Details(summary="This forecast, day by day", blocks=[listed])]


def _skill(scores: pd.DataFrame, skill: Skill) -> list[Block]:
    recent = scores.query("origin != 'all'").sort_values("origin", ascending=False, kind="stable")
    recent = recent[: _LISTED_ORIGINS * len(skill.overall)]
    listed = f"At most the latest {_LISTED_ORIGINS} origins; scores.csv has them all."
    return [
        *skill.blocks(
            "Losses are on the log(1 + m³/s) scale; lower is better. NSE and KGE judge the median "
            "in m³/s; 1 is perfect. Skill is against climatology, and compares across rivers."
        ),
        embed(
            skill_figure(scores.query("lead != 'all'").astype({"lead": int})),
            "Skill and coverage by lead, in days.",
        ),
        Details(
            summary="Scores by origin", blocks=[skill.scores(recent, ["origin", "model"], listed)]
        ),
    ]


def _telling_origins(results: xr.Dataset) -> list[pd.Timestamp]:
    """Earlier origins, a horizon apart at least, after which the river rose highest."""
    peaks = results["observed"].fillna(-1).mean("lead").to_series().iloc[:-1]
    chosen: list[pd.Timestamp] = []
    for day in peaks.sort_values(ascending=False, kind="stable").index:
        apart = all(abs((day - other).days) >= results.sizes["lead"] for other in chosen)
        if len(chosen) < _PAST_FANS and (apart or len(peaks) <= _PAST_FANS):
            chosen.append(day)
    return sorted(chosen)
