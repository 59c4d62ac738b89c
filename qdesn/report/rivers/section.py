"""A river's files, and its section of the report."""

import shutil
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import xarray as xr

from qdesn import issued
from qdesn.report.blocks import Block, Details, Overview, Section, credits_of
from qdesn.report.own_series.figures import skill_figure
from qdesn.report.plotting import embed
from qdesn.report.rivers.figures import fan_chart
from qdesn.report.rivers.fit import fit_blocks
from qdesn.report.rivers.floods import verification
from qdesn.report.rivers.inputs import input_blocks
from qdesn.report.rivers.issued_forecasts import KIND, IssuedForecasts
from qdesn.report.rivers.outlook import RiverOutlook
from qdesn.report.rivers.paper import paper_blocks
from qdesn.report.skill import Skill
from qdesn.rivers.conventions import Station, described, write_cf
from qdesn.rivers.export import (
    gather_results,
    has_outcomes,
    score_table,
    with_recent_gauge,
    with_stages,
    write_files,
)
from qdesn.rivers.observations import is_stage
from qdesn.rivers.settings import River
from qdesn.rivers.units import Units
from qdesn.scoring.pairs import compare
from qdesn.scoring.tables import shared
from qdesn.steps import Step
from qdesn.storage import write_csv
from qdesn.wording import listed, stamp

_HEADERS = {"acrps": "aCRPS", "check_loss": "check loss"}
_HEADERS |= {"interval_score": "interval score", "coverage": "coverage", "nse": "NSE", "kge": "KGE"}
_HEADERS |= {"skill": "skill"}
_MEANINGS = {
    "flow": "Losses are on the log(1 + m³/s) scale; lower is better. NSE and KGE judge the median "
    "in m³/s; 1 is perfect.",
    "stage": "Losses are in metres; lower is better. NSE judges the median; 1 is perfect. KGE "
    "would depend on the datum.",
}
_PAST_FANS = 3
_LISTED_ORIGINS = 60


def write(
    name: str,
    settings: River,
    data: xr.Dataset,
    models: list[str],
    forecasts: list[xr.Dataset],
    without_doubtful: xr.Dataset | None,
    cutoffs: list[datetime],
    latest_fit: list[xr.Dataset],
    paper_fits: list[xr.Dataset],
    first_issued: list[str],
    last_issued: str | None,
    folder: Path,
) -> None:
    """Write a river's result files and its section into the `folder`.

    The first of the `models` is shown. `latest_fit` is the default model's last features and their
    fits, or empty. The files that were issued never change, so their names stand for them.
    """
    gathered = gather_results(data, forecasts, cutoffs)
    units = Units.of(data, settings.units)
    without = without_doubtful
    if without is not None:
        without = without.squeeze(["model", "series", "origin"], drop=True)
    results = _for_users(gathered, name, settings, data, without, units)
    scored = shared(gathered)
    loss = "acrps" if len(settings.quantiles) > 1 else "check_loss"
    pairs = compare(scored, models, loss, ["lead"])
    scores = score_table(results, float(data["gauge"].sel(time=slice(cutoffs[0])).mean()))
    results = described(results, Station(settings.station_id or name, name, settings.place()))
    write_files(results, scores, pairs, units, folder)

    origin = results.indexes["origin"][-1]
    latest = results.sel(origin=origin, model=models[0])
    # A forecast of a past whose outcome is known is a backtest, and was never issued.
    if settings.is_live or latest["observed"].isnull().all():
        _offer_for_issue(results, units, folder)
    past = IssuedForecasts(first_issued, last_issued, data["gauge"].to_series(), units)
    past.tell_of_revision(results.sel(model=models[0]))
    write_csv(past.scores(), folder / "issued_scores.csv")

    names = {settings.system(): f"raw {settings.system_title()}", "emos": "EMOS"}
    headers = {"n": f"{units.step.noun}s scored"} | _HEADERS
    overall = scores.query("origin == 'all' and lead == 'all'")
    skill = Skill(overall, pairs, models, headers, loss, names)
    fans = _FanCharts(results, data, models, settings.system_title(), units, without)
    outlook = RiverOutlook(latest, data, without, units)
    blocks = [
        *fans.from_origin(origin),
        *input_blocks(latest, data, settings),
        *outlook.blocks(),
        *past.blocks(latest),
        *_verification(fans, scores, skill, names),
    ]
    if paper_fits:
        unconverged = sum(each.attrs.get("unconverged", 0) for each in forecasts)
        blocks += paper_blocks(paper_fits, unconverged, results, data, settings)
    if latest_fit:
        blocks += fit_blocks(latest_fit[0], latest_fit[1:], units.step)

    answer = [*outlook.sentences(), *past.change(latest)]
    if record := past.track_record():
        answer.append(record)
    if len(pairs) or not record:
        answer.append(skill.verdict(int(scored["observed"].notnull().any("lead").sum())))
    section = _section(name, settings, outlook, skill, answer, blocks)
    _mark_retrospective(section, results)
    section.save(folder)


def _for_users(
    gathered: xr.Dataset,
    name: str,
    settings: River,
    data: xr.Dataset,
    without_doubtful: xr.Dataset | None,
    units: Units,
) -> xr.Dataset:
    """The results with the variables of forecasts.nc, which has no dimension `series`."""
    results = gathered.squeeze("series", drop=True).assign_attrs(
        river=name, simulated=int(settings.simulated), **units.attributes()
    )
    results = with_stages(results, data)
    if without_doubtful is not None:
        unit = results["forecast"].attrs
        results["forecast_without_doubtful"] = without_doubtful["forecast"].assign_attrs(unit)
    return results


def _offer_for_issue(results: xr.Dataset, units: Units, folder: Path) -> None:
    """Write the newest forecast where the workflow looks for one to keep as issued."""
    newest = with_recent_gauge(results.isel(origin=[-1]))
    # A level's digits depend on its datum, so it counts to the millimetre.
    precision = ".3f" if units.modelled == "stage" else ".4g"
    offered = issued.offered_file(newest, stamp(results.indexes["origin"][-1]), folder, precision)
    if results.sizes["origin"] == 1:  # as on a usual morning, when a copy is much quicker
        shutil.copyfile(folder / "forecasts.nc", offered)
    else:
        write_cf(newest, offered, KIND)


class _FanCharts(NamedTuple):
    """All that a river's fan charts are drawn from."""

    results: xr.Dataset
    data: xr.Dataset
    models: list[str]
    system_title: str
    units: Units
    without_doubtful: xr.Dataset | None  # the first model's other forecast from the last origin

    def from_origin(self, origin: pd.Timestamp) -> list[Block]:
        """A chart of each model's forecast from this origin."""
        is_last = origin == self.results.indexes["origin"][-1]
        charts: list[Block] = []
        for model in self.models:
            other = self.without_doubtful if is_last and model == self.models[0] else None
            chart = fan_chart(
                self.results, self.data, origin, model, self.system_title, self.units, other
            )
            charts.append(embed(chart, f"{model} from {self.units.time(origin)}."))
        return charts


def _verification(
    fans: _FanCharts, scores: pd.DataFrame, skill: Skill, names: dict[str, str]
) -> list[Block]:
    """The folded part on how the past forecasts did, or nothing if there are none."""
    results = fans.results
    units = fans.units
    blocks = _skill(scores.replace({"model": names}), skill, units) if len(skill.pairs) else []
    if "chance_by" in results and has_outcomes(results):
        blocks += verification(results, names, units.step)
    if origins := _telling_origins(results, units.step):
        charts = [chart for origin in origins for chart in fans.from_origin(origin)]
        summary = f"Forecasts before the highest {units.first.name}s"
        blocks.append(Details(summary=summary, blocks=charts))
    return [Details(summary="Verification", blocks=blocks)] if blocks else []


def _section(
    name: str,
    settings: River,
    outlook: RiverOutlook,
    skill: Skill,
    answer: list[str],
    blocks: list[Block],
) -> Section:
    labels = ["simulated"] if settings.simulated else []
    if outlook.doubts:
        labels.append("doubtful")
    overview = Overview(
        present=outlook.present(),
        outlook=outlook.brief(),
        skill=skill.score,
        newest=outlook.present_time.date(),
        watched_input="gauge" if settings.is_live and not settings.simulated else "",
        place=settings.place(),
    )
    return Section(
        title=f"River {name}",
        labels=labels,
        overview=overview,
        alerts=outlook.alerts(),
        answer=answer,
        blocks=[*blocks, *credits_of(settings.sources())],
    )


def _mark_retrospective(section: Section, results: xr.Dataset) -> None:
    """Say so if any model used weather from after the origin."""
    if marked := [*results["model"].values[results["retrospective"].values]]:
        subject = f"The {'model' if len(marked) == 1 else 'models'} {listed(marked)}"
        section.labels.append("retrospective")
        section.answer.append(
            f"{subject} used weather from after the origin, so this is no real forecast."
        )


def _skill(scores: pd.DataFrame, skill: Skill, units: Units) -> list[Block]:
    recent = scores.query("origin != 'all'").sort_values("origin", ascending=False, kind="stable")
    recent = recent[: _LISTED_ORIGINS * len(skill.overall)]
    caption = f"At most the latest {_LISTED_ORIGINS} origins; scores.csv has them all."
    step = units.step
    leads = f"steps of {step.text(1)}" if step.noun == "step" else f"{step.noun}s"
    return [
        *skill.blocks(
            f"{_MEANINGS[units.modelled]} Skill is against climatology, and compares across rivers."
        ),
        embed(
            skill_figure(scores.query("lead != 'all'").astype({"lead": int})),
            f"Loss and coverage by lead, in {leads}.",
        ),
        Details(
            summary="Scores by origin", blocks=[skill.scores(recent, ["origin", "model"], caption)]
        ),
    ]


def _telling_origins(results: xr.Dataset, step: Step) -> list[pd.Timestamp]:
    """Earlier origins, a horizon apart at least, after which the river rose highest."""
    observed = results["observed"]
    lowest = float(observed.min()) if is_stage(observed) and has_outcomes(results) else 0
    peaks = observed.fillna(lowest - 1).mean("lead").to_series().iloc[:-1]
    chosen: list[pd.Timestamp] = []
    for day in peaks.sort_values(ascending=False, kind="stable").index:
        apart = all(abs(step.rows(day, other)) >= results.sizes["lead"] for other in chosen)
        if len(chosen) < _PAST_FANS and (apart or len(peaks) <= _PAST_FANS):
            chosen.append(day)
    return sorted(chosen)
