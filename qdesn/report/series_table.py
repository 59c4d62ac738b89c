"""The files of a table of series, and its section of the report."""

from pathlib import Path

import pandas as pd
import xarray as xr

from qdesn.report.blocks import (
    Block,
    Details,
    Heading,
    Overview,
    Section,
    Table,
    Text,
    band_text,
    cell_text,
)
from qdesn.report.plotting import embed
from qdesn.report.series import forecast_figure, skill_figure
from qdesn.report.skill import Skill
from qdesn.scoring.pairs import compare
from qdesn.scoring.tables import long_table, score, shared
from qdesn.series.case import restored
from qdesn.series.settings import Series
from qdesn.storage import write_csv, write_netcdf

_HEADERS = {"n": "outcomes", "acrps": "aCRPS", "check_loss": "check loss", "coverage": "coverage"}
_LISTED = 200  # series in a table


def write(
    name: str,
    settings: Series,
    table: xr.Dataset,
    latest: xr.Dataset,
    backtests: list[xr.Dataset],
    folder: Path,
) -> None:
    """`backtests` holds the backtest, if there is one."""
    roles = settings.past_covariates, settings.future_covariates, settings.id
    frame, forecast = restored(table, roles).series, latest["forecast"]
    if settings.id:
        each = {label: own.iloc[:, 1] for label, own in frame.groupby(settings.id, sort=False)}
    else:
        each = dict(frame.items())
    observed = {
        label: pd.to_numeric(own, errors="coerce").sort_index() for label, own in each.items()
    }
    forecast = forecast if "series" in forecast.dims else forecast.expand_dims(series=[*observed])
    marks = {"simulated": True} if settings.simulated else {}
    write_netcdf(
        forecast.to_dataset().assign_attrs(simulated=int(settings.simulated)),
        folder / "forecasts.nc",
        "forecasts",
    )
    write_csv(long_table(forecast).assign(**marks), folder / "forecasts.csv")

    made, failures = forecast.dropna("series", how="all"), dict(latest.attrs["failures"])
    listed = _listing(made, observed)
    answer = [f"{made.sizes['series']:,} series forecast {settings.horizon} steps ahead."]
    if forecast.sizes["series"] == 1:
        row = listed.iloc[0]
        answer = [
            f"From {row['origin']}, {row['series']} goes from {row['latest']} to {row.iloc[-1]}."
        ]
    overview = Overview(outlook=answer[0])
    if (origins := made["origin"].values).dtype.kind == "M":
        overview.newest = pd.Timestamp(origins.min()).date()
    blocks: list[Block] = [Heading(text="The latest forecast")]
    if lacking := [
        label for label in forecast["series"].values.tolist() if label not in made["series"]
    ]:
        answer.append(f"{len(lacking):,} series got no forecast.")
        unknown = "its future covariates do not cover the horizon. Add their rows."
        blocks += [
            Text(text=f"Series {k}: {failures.get(k, unknown)}", warning=True) for k in lacking[:20]
        ]
    caption = f"The median and the band, for up to {_LISTED} series; forecasts.csv has them all."
    blocks.append(embed(forecast_figure(observed, made), "The first series, and their forecasts."))
    blocks.append(Details(summary="Series by series", blocks=[Table.of(listed, caption)]))
    scores = pd.DataFrame(columns=["model", "series", "lead", *_HEADERS])
    for results in backtests:
        results = results if "series" in results.dims else results.expand_dims(series=[*observed])
        parts = [score(results, by) for by in (None, "lead", "series")]
        scores = pd.concat(
            [p.assign(**{k: "all" for k in ("series", "lead") if k not in p}) for p in parts]
        )
        loss = "acrps" if len(settings.quantiles) > 1 else "check_loss"
        skill = Skill(
            parts[0], compare(shared(results), ["qdesn"], loss, []), ["qdesn"], _HEADERS, loss, {}
        )
        answer.append(skill.verdict(results.sizes["origin"]))
        blocks += skill.blocks(
            f"On the {settings.transform} scale, so larger series count for more."
        )
        blocks.append(embed(skill_figure(parts[1]), "Skill and coverage by lead."))
        overview.skill = skill.score
    scores = scores.set_index(["model", "series", "lead"]).reset_index()
    write_csv(scores.assign(**marks), folder / "scores.csv")
    labels = ["simulated"] * settings.simulated
    Section(
        title=f"Series {name}", labels=labels, overview=overview, answer=answer, blocks=blocks
    ).save(folder)


def _listing(forecast: xr.DataArray, observed: dict) -> pd.DataFrame:
    """Each series' last value, and its forecast at the first lead and at the last."""
    levels, rows = forecast["quantile"].values, []
    for label, quantiles in zip(
        forecast["series"].values.tolist()[:_LISTED], forecast.values, strict=False
    ):
        known = observed[label].dropna()
        row = {
            "series": label,
            "origin": known.index[-1:].astype(str)[0],
            "latest": cell_text(float(known.iloc[-1])),
        }
        for lead in (1, len(quantiles)):
            row[f"lead {lead}"] = band_text(quantiles[lead - 1], levels)
        rows.append(row)
    return pd.DataFrame(rows)
