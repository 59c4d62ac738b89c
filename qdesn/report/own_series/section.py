"""The files of a table of series, and its section of the report."""

from collections.abc import Hashable
from pathlib import Path
from typing import TypeVar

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
    Text,
    band_text,
    cell_text,
)
from qdesn.report.own_series.figures import forecast_figure, skill_figure
from qdesn.report.plotting import embed
from qdesn.report.skill import Skill
from qdesn.scoring.pairs import compare
from qdesn.scoring.tables import long_table, score, shared
from qdesn.series.settings import Series
from qdesn.series.tables import restored
from qdesn.storage import write_csv, write_netcdf
from qdesn.wording import counted

_HEADERS = {"n": "outcomes", "acrps": "aCRPS", "check_loss": "check loss", "coverage": "coverage"}
_LISTED = 200  # series in a table
_FAILURES_LISTED = 20
_NO_COVARIATES = "its future covariates do not cover the horizon. Add their rows."

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


def write(
    name: str,
    settings: Series,
    table: xr.Dataset,
    latest: list[xr.Dataset],
    backtests: list[xr.Dataset],
    folder: Path,
) -> None:
    """Write a table's result files and its section into the `folder`.

    `latest` has a result for each part of the table, and so has `backtests` if there is one.
    """
    observed = _observed(table, settings)
    forecast = _with_series(_joined(latest)["forecast"], [*observed])
    dataset = forecast.to_dataset().assign_attrs(simulated=int(settings.simulated))
    write_netcdf(dataset, folder / "forecasts.nc", "forecasts")
    marks = {"simulated": True} if settings.simulated else {}
    write_csv(long_table(forecast).assign(**marks), folder / "forecasts.csv")

    failures = dict(failure for part in latest for failure in part.attrs["failures"])
    section = _latest_section(name, settings, forecast, observed, failures)
    scores = pd.DataFrame(columns=["model", "series", "lead", *_HEADERS])
    if backtests:
        scores = _add_skill(section, _with_series(_joined(backtests), [*observed]), settings)
    scores = scores.set_index(["model", "series", "lead"]).reset_index()
    write_csv(scores.assign(**marks), folder / "scores.csv")
    section.save(folder)


def _observed(table: xr.Dataset, settings: Series) -> dict[Hashable, pd.Series]:
    """Each series' values, by its label."""
    roles = settings.past_covariates, settings.future_covariates, settings.id
    frame = restored(table, roles).series
    if settings.id:
        each = {label: own.iloc[:, 1] for label, own in frame.groupby(settings.id, sort=False)}
    else:
        each = dict(frame.items())
    return {label: pd.to_numeric(own, errors="coerce").sort_index() for label, own in each.items()}


def _with_series(results: Labelled, labels: list[Hashable]) -> Labelled:
    """The results with a dimension `series`, which those of a lone series lack."""
    return results if "series" in results.dims else results.expand_dims(series=labels)


def _latest_section(
    name: str,
    settings: Series,
    forecast: xr.DataArray,
    observed: dict[Hashable, pd.Series],
    failures: dict[Hashable, str],
) -> Section:
    """The section as far as the latest forecast fills it."""
    made = forecast.dropna("series", how="all")
    listing = _listing(made, observed)
    if forecast.sizes["series"] == 1:
        row = listing.iloc[0]
        outlook = (
            f"From {row['origin']}, {row['series']} goes from {row['latest']} to {row.iloc[-1]}."
        )
    else:
        steps = counted(settings.horizon, "step")
        outlook = f"The forecast covers {made.sizes['series']:,} series, and reaches {steps} ahead."
    overview = Overview(outlook=outlook)
    origins = made["origin"].values
    if origins.dtype.kind == "M":
        overview.newest = pd.Timestamp(origins.min()).date()

    answer = [outlook]
    blocks: list[Block] = [Heading(text="The latest forecast")]
    lacking = [label for label in forecast["series"].values.tolist() if label not in made["series"]]
    if lacking:
        answer.append(f"{len(lacking):,} series got no forecast.")
    for label in lacking[:_FAILURES_LISTED]:
        reason = failures.get(label, _NO_COVARIATES)
        blocks.append(Text(text=f"Series {label}: {reason}", warning=True))
    caption = f"The median and the band, for up to {_LISTED} series; forecasts.csv has them all."
    blocks += [
        Text(text=_smoothing_text(_smoothing_weights(made))),
        embed(forecast_figure(observed, made), "The first series, and their forecasts."),
        Details(summary="Series by series", blocks=[Table.of(listing, caption)]),
    ]
    labels = ["simulated"] if settings.simulated else []
    return Section(
        title=f"Series {name}", labels=labels, overview=overview, answer=answer, blocks=blocks
    )


def _add_skill(section: Section, results: xr.Dataset, settings: Series) -> pd.DataFrame:
    """Add a backtest's verdict to the section, and return the rows of scores.csv."""
    overall = score(results)
    by_lead = score(results, "lead")
    by_series = score(results, "series")
    loss = "acrps" if len(settings.quantiles) > 1 else "check_loss"
    pairs = compare(shared(results), ["qdesn"], loss, [])
    skill = Skill(overall, pairs, ["qdesn"], _HEADERS, loss, {})
    section.overview.skill = skill.score
    section.answer.append(skill.verdict(results.sizes["origin"]))
    caption = f"The scores are on the {settings.transform} scale, so larger series count for more."
    section.blocks += skill.blocks(caption)
    section.blocks.append(embed(skill_figure(by_lead), "Skill and coverage by lead."))
    return pd.concat(
        [
            overall.assign(series="all", lead="all"),
            by_lead.assign(series="all"),
            by_series.assign(lead="all"),
        ]
    )


def _joined(parts: list[xr.Dataset]) -> xr.Dataset:
    """The results of a table's parts as one. A part has NaN at origins that only others have."""
    if len(parts) == 1:
        return parts[0]
    if "origin" not in parts[0].dims:
        return xr.concat(parts, "series")
    # The times that are forecast go by origin, and so cannot be joined along the series.
    times = xr.concat([part["time"].reset_coords(drop=True) for part in parts], "origin")
    whole = xr.concat([part.drop_vars("time") for part in parts], "series", join="outer")
    return whole.assign_coords(time=times.drop_duplicates("origin").sel(origin=whole["origin"]))


def _smoothing_weights(forecast: xr.DataArray) -> np.ndarray:
    """The share (series,) of each forecast that does not come from the network."""
    return np.broadcast_to(forecast["smoothing_weight"].values, forecast.sizes["series"])


def _smoothing_text(weights: np.ndarray) -> str:
    rest = "The network gives the rest; it counts for more in a longer series that it does well on."
    if len(weights) == 1:
        return f"The forecast leans {weights[0]:.0%} on smoothing. {rest}"
    return (
        f"The forecasts lean {weights.mean():.0%} on smoothing on average, and from "
        f"{weights.min():.0%} to {weights.max():.0%} by series. {rest}"
    )


def _listing(forecast: xr.DataArray, observed: dict) -> pd.DataFrame:
    """Each series' last value, and its forecast at the first lead and at the last."""
    levels = forecast["quantile"].values
    labels = forecast["series"].values.tolist()[:_LISTED]
    rows = []
    for label, quantiles, weight in zip(
        labels, forecast.values, _smoothing_weights(forecast), strict=False
    ):
        known = observed[label].dropna()
        row = {
            "series": label,
            "origin": known.index[-1:].astype(str)[0],
            "latest": cell_text(float(known.iloc[-1])),
            "smoothing": f"{weight:.0%}",
        }
        for lead in (1, len(quantiles)):
            row[f"lead {lead}"] = band_text(quantiles[lead - 1], levels)
        rows.append(row)
    return pd.DataFrame(rows)
