"""The files of a table of series, and its section of the report."""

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

_HEADERS = {"n": "outcomes", "acrps": "aCRPS", "check_loss": "check loss", "coverage": "coverage"}
_LISTED = 200  # series in a table


def write(
    name: str,
    settings: Series,
    table: xr.Dataset,
    latest: list[xr.Dataset],
    backtests: list[xr.Dataset],
    folder: Path,
) -> None:
    """`latest` has a result for each part of the table, and so has `backtests` if there is one."""
    roles = settings.past_covariates, settings.future_covariates, settings.id
    frame = restored(table, roles).series
    forecast = _joined(latest)["forecast"]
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

    made = forecast.dropna("series", how="all")
    failures = dict(failure for part in latest for failure in part.attrs["failures"])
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
    blocks.append(Text(text=_smoothing_text(_smoothing_weights(made))))
    caption = f"The median and the band, for up to {_LISTED} series; forecasts.csv has them all."
    blocks.append(embed(forecast_figure(observed, made), "The first series, and their forecasts."))
    blocks.append(Details(summary="Series by series", blocks=[Table.of(listed, caption)]))
    scores = pd.DataFrame(columns=["model", "series", "lead", *_HEADERS])
    if backtests:
        results = _joined(backtests)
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
    """One for each series."""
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
