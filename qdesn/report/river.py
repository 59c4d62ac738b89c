"""A river's section of the report."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.report.blocks import Block, Details, Heading, Section, Table, Text, cell_text
from qdesn.report.plotting import embed
from qdesn.report.river_figures import fan_chart
from qdesn.report.river_fit import fit_blocks
from qdesn.report.river_paper import paper_blocks
from qdesn.report.series import skill_figure
from qdesn.report.wording import chance_text
from qdesn.scoring.rearrange import exceedance
from qdesn.scoring.tables import score
from qdesn.storage import read_netcdf

_OURS = ("qdesn", "paper")
_NAMES = {"glofas": "raw GloFAS", "emos": "EMOS"}
_HEADERS = {
    "n": "days scored",
    "acrps": "aCRPS",
    "check_loss": "check loss",
    "interval_score": "interval score",
    "coverage": "coverage",
    "nse": "NSE",
    "kge": "KGE",
}
_FORMATS = {
    "days scored": ",",
    "aCRPS": ".4f",
    "check loss": ".4f",
    "coverage": ".1%",
    "NSE": ".2f",
    "KGE": ".2f",
}
_PAST_FANS = 3
_LISTED_ORIGINS = 60
_FEW_ORIGINS = 20


def write_section(
    forecasts: str,
    observations: str,
    ensembles: str,
    fit: Sequence[str],
    paper: Sequence[str],
    thresholds: Mapping[str, float],
    section: str,
) -> None:
    """Write the section. `fit` is the latest features file and its fits, or empty."""
    results = read_netcdf(forecasts, "forecasts")
    inputs = (
        read_netcdf(observations, "river observations"),
        read_netcdf(ensembles, "river ensembles"),
    )
    models = [model for model in _OURS if model in results.indexes["model"]]
    origin = results.indexes["origin"][-1]
    latest = results.sel(origin=origin, model=models[0])
    overall = score(results).set_index("model")

    def fans(day: pd.Timestamp) -> list[Block]:
        return [
            embed(
                fan_chart(results, *inputs, day, model, thresholds), f"{model} from {day:%Y-%m-%d}."
            )
            for model in models
        ]

    blocks: list[Block] = [
        Heading(text="The latest forecast"),
        *fans(origin),
        *_inputs(latest, inputs[0]),
    ]
    blocks.append(
        Details(summary="This forecast, day by day", blocks=[_day_by_day(latest, thresholds)])
    )
    if overall["n"].any():
        blocks += _skill(results, overall)
    if past := _telling_origins(results):
        summary = "Earlier forecasts" + (
            ": the highest flows" if results.sizes["origin"] > _PAST_FANS + 1 else ""
        )
        blocks.append(Details(summary=summary, blocks=[b for day in past for b in fans(day)]))
    if paper:
        blocks += paper_blocks(paper, results, *inputs)
    if fit:
        blocks += fit_blocks(fit[0], fit[1:])
    answer = [*_outlook(latest, thresholds), _verdict(results, overall, models[0])]
    labels = ["simulated"] * int(results.attrs["simulated"])
    if results["retrospective"].any():
        labels.append("retrospective")
        answer.append(
            "The model paper used weather realised after the origin: it is no real forecast."
        )
    Section(
        title=f"River {results.attrs['river']}", labels=labels, answer=answer, blocks=blocks
    ).save(section)


def _outlook(latest: xr.Dataset, thresholds: Mapping[str, float]) -> list[str]:
    """The latest forecast and its chances of passing the thresholds, in words."""
    origin = pd.Timestamp(latest["origin"].item())
    latest = latest.dropna("lead", subset=["forecast"])
    if not latest.sizes["lead"]:
        return [f"There is no forecast from {origin:%Y-%m-%d}: the gauge stopped too long before."]
    levels, quantiles = latest["quantile"].to_numpy(), latest["forecast"].to_numpy()
    days = pd.DatetimeIndex(latest["time"].to_numpy())
    middle = int(np.abs(levels - 0.5).argmin())

    def flow(lead: int) -> str:
        low, centre, high = (cell_text(float(quantiles[lead, k])) for k in (0, middle, -1))
        band = f" ({levels[-1] - levels[0]:.0%} band {low} to {high})" if len(levels) > 1 else ""
        return f"{centre} m³/s on {days[lead]:%Y-%m-%d}{band}"

    what = "median" if levels[middle] == 0.5 else f"{levels[middle]:.0%} quantile"
    peak = int(quantiles[:, middle].argmax())
    later = f", peaking at {flow(peak)}" if peak else f", and {flow(-1)}" if len(days) > 1 else ""
    sentences = [f"From {origin:%Y-%m-%d}, the {what} forecast is {flow(0)}{later}."]
    for name, threshold in thresholds.items():
        worst = int(exceedance(np.log1p(quantiles), levels, np.log1p(threshold)).argmax())
        chance = _chance(quantiles[worst], levels, threshold)
        when = (
            "on every day"
            if threshold > quantiles.max()
            else f"on {days[worst]:%Y-%m-%d}, the likeliest day"
        )
        sentences.append(f"The chance of passing {name} ({threshold:g} m³/s) is {chance} {when}.")
    return sentences


def _chance(flows: np.ndarray, levels: np.ndarray, threshold: float) -> str:
    """Read between the levels on the model's scale, where the quantile curve is straighter."""
    return chance_text(np.log1p(flows), levels, np.log1p(threshold))


def _verdict(results: xr.Dataset, table: pd.DataFrame, model: str) -> str:
    """Whether the model beat the baselines, on the days that all of them forecast."""
    shared = results["forecast"].notnull().all(["model", "quantile"])
    scored = int((shared & results["observed"].notnull()).any("lead").sum())
    if not scored:
        return "No outcome is known yet, so nothing is scored."
    metric = "acrps" if results.sizes["quantile"] > 1 else "check_loss"
    ours, others = table.loc[model, metric], table[metric].drop(list(_OURS), errors="ignore")
    best = others.idxmin()
    ahead = others.index[others <= ours * 1.001]  # a tie is no win
    outcome = (
        f"did not beat {', '.join(_NAMES.get(m, m) for m in ahead)}"
        if len(ahead)
        else "beat every baseline"
    )
    text = (
        f"Over {scored} origin{'s' * (scored > 1)}, {model} {outcome}: {_HEADERS[metric]} "
        f"{cell_text(ours)} against {cell_text(others[best])} for {_NAMES.get(best, best)}, "
        "the best of them."
    )
    nominal, coverage = table.loc[model, ["nominal", "coverage"]]
    if nominal > 0:
        text += f" Its {nominal:.0%} band held {coverage:.0%} of the outcomes."
    return text + " So few origins are weak evidence." * (scored < _FEW_ORIGINS)


def _inputs(latest: xr.Dataset, observations: xr.Dataset) -> list[Block]:
    ages = latest["input_age"].to_series()
    listed = ", ".join(f"{name} {cell_text(age, '.0f')}" for name, age in ages.items())
    gauge = observations["gauge"].to_series()
    gaps = int(gauge[: gauge.last_valid_index()].isna().sum())
    text = f"Age of each input at the origin, in days: {listed}."
    text += f" The gauge record lacks {gaps:,} days." * (gaps > 0)
    return [Text(text=text, warning=bool(ages["gauge"] > 0))]


def _day_by_day(latest: xr.Dataset, thresholds: Mapping[str, float]) -> Table:
    levels, quantiles = latest["quantile"].to_numpy(), latest["forecast"].to_numpy()
    table = pd.DataFrame(quantiles, columns=[f"{100 * level:g}%" for level in levels])
    table.insert(0, "day", pd.DatetimeIndex(latest["time"].to_numpy()).astype(str))
    for name, threshold in thresholds.items():
        table[f"chance of {name}"] = [_chance(row, levels, threshold) for row in quantiles]
    if latest["observed"].notnull().any():
        table["outcome"] = latest["observed"].to_numpy()
    return Table.of(table, "Quantiles of the flow, in m³/s.")


def _skill(results: xr.Dataset, overall: pd.DataFrame) -> list[Block]:
    scored = np.flatnonzero(results["observed"].notnull().any("lead"))
    recent = score(results.isel(origin=scored[-_LISTED_ORIGINS:]), "origin").query("n > 0")
    recent = recent.sort_values("origin", ascending=False, kind="stable").astype({"origin": str})
    caption = (
        "Losses are on the log(1 + m³/s) scale; lower is better. NSE and KGE judge the median in "
        "m³/s; 1 is perfect."
    )
    origins = Table.of(
        recent[["origin", "model", *_HEADERS]].rename(columns=_HEADERS),
        f"At most the latest {_LISTED_ORIGINS} origins; scores.csv has them all.",
        _FORMATS,
    )
    return [
        Heading(text="Skill"),
        Table.of(overall[list(_HEADERS)].rename(columns=_HEADERS).reset_index(), caption, _FORMATS),
        embed(skill_figure(score(results, "lead")), "Skill and coverage by lead, in days."),
        Details(summary="Scores by origin", blocks=[origins]),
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
