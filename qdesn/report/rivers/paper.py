"""The report's blocks on the paper's river model."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure as Canvas

from qdesn.report.blocks import Block, Details, Heading, Table, Text
from qdesn.report.plotting import canvas, date_axis, embed, legend_below
from qdesn.rivers.paper import published
from qdesn.rivers.paper.results import extreme_values, in_sample_scores
from qdesn.rivers.settings import River
from qdesn.scoring.tables import score

_HEADERS = {
    "n": "days",
    "check_loss": "check loss",
    "interval_score": "interval score",
    "acrps": "aCRPS",
    "coverage": "coverage",
}
_FORMATS = dict.fromkeys(_HEADERS.values(), ".4f") | {"days": ",.0f", "coverage": ".3f"}
_DAYS_BACK = 60


def paper_blocks(
    fits: Sequence[xr.Dataset],
    unconverged: int,
    results: xr.Dataset,
    observations: xr.Dataset,
    river: River,
) -> list[Block]:
    """The scores, and of the `fits` those of the paper's origin or else the latest."""
    by_origin = score(results, "origin").set_index(["origin", "model"])
    is_paper = published.is_the_case(results, by_origin)
    origin = published.ORIGIN if is_paper else f"{results.indexes['origin'][-1]:%Y-%m-%d}"
    fits = [fit for fit in fits if fit.attrs["origin"] == origin]
    attributes = fits[0].attrs
    weather = f"Weather after the origin: {attributes['future_weather']}."
    if attributes["retrospective"]:
        weather += " These results are retrospective: no forecaster could have had them."
    blocks: list[Block] = [
        Heading(text="The paper's model"),
        Text(text=weather, warning=bool(attributes["retrospective"])),
    ]
    if unconverged:
        text = (
            f"{unconverged} of its fits did not converge. Raise the limits in `paper: {{method}}`."
        )
        blocks.append(Text(text=text, warning=True))
    if is_paper:
        blocks += _forecast_scores(by_origin.loc[origin], f"from {origin}", is_paper, river)
    if not is_paper or results.sizes["origin"] > 1:
        overall = score(results).set_index("model")
        blocks += _forecast_scores(overall, "over all origins", is_paper=False, river=river)
    blocks.append(_in_sample(fits, is_paper, river))
    blocks += [
        Text(text=sentence[0].upper() + sentence[1:], warning=True)
        for fit in fits
        for sentence in extreme_values(fit)
    ]
    discrepancy = embed(
        discrepancy_figure(fits, observations),
        f"The system's quantile less the gauge's, by level, around {origin}. The forecast is "
        "close to the ensemble's quantile less this path.",
    )
    traces = embed(
        elbo_figure(fits),
        "How far the ELBO lay from its last value. Under MCMC, this fit starts the chains.",
    )
    diagnostics = Details(summary="Fit diagnostics of paper", blocks=[_levels(fits), traces])
    return [*blocks, discrepancy, diagnostics]


def _forecast_scores(scores: pd.DataFrame, where: str, is_paper: bool, river: River) -> list[Block]:
    """The paper's table, if any outcome is known."""
    if not scores.loc["paper", "n"]:
        return []
    table = scores.loc[[*reversed(river.models), river.system()], list(_HEADERS)]
    raw = table.loc[river.system(), "check_loss"]
    table = table.rename({river.system(): f"raw {river.system_title()}"})
    caption = f"Forecast scores {where}, on the log(1 + m³/s) scale."
    if is_paper:
        table = pd.concat([table, pd.DataFrame(published.FORECAST).T])
        caption += (
            " The published Q-DESN saw a blend of realised weather and a GEFS forecast that is not "
            "available, so its scores are not expected to match."
        )
    table["check loss below the raw one"] = 1 - table["check_loss"] / raw
    table = table.rename(columns=_HEADERS).rename_axis("model").reset_index()
    return [Table.of(table, caption, _FORMATS | {"check loss below the raw one": "z.1%"})]


def _in_sample(fits: Sequence[xr.Dataset], is_paper: bool, river: River) -> Table:
    rows = {"paper": in_sample_scores(fits, river.rearrangement)}
    rows |= published.IN_SAMPLE if is_paper else {}
    table = pd.DataFrame(rows).T.reindex(columns=list(_HEADERS)).rename(columns=_HEADERS)
    caption = (
        f"In-sample scores up to {fits[0].attrs['origin']}. They are for one day ahead, with that "
        "day's inputs known, and say little about the forecast."
    )
    return Table.of(table.rename_axis("model").reset_index(), caption, _FORMATS)


def _levels(fits: Sequence[xr.Dataset]) -> Table:
    rows = []
    for fit in fits:
        row = {
            "level": fit.attrs["level"],
            "iterations": fit.sizes["iteration"],
            "converged": "yes" if fit.attrs["converged"] else "no",
        }
        for name, symbol in [("sigma", "σ"), ("gamma", "γ")]:
            if fit[name].any():
                gauge, glofas = fit[name].mean(["chain", "draw"]).to_numpy().tolist()
                row |= {f"{symbol} gauge": gauge, f"{symbol} system": glofas}
        rows.append(row)
    return Table.of(pd.DataFrame(rows), "Each level's fit: posterior means.", {"level": "g"})


def discrepancy_figure(fits: Sequence[xr.Dataset], observations: xr.Dataset) -> Canvas:
    """The fitted discrepancy of each level, and the one that was observed."""
    figure, ((axes,),) = canvas()
    origin = pd.Timestamp(fits[0].attrs["origin"])
    first = origin - pd.Timedelta(days=_DAYS_BACK - 1)
    recent = observations.sel(time=slice(first, origin))
    observed = np.log1p(recent["history"]) - np.log1p(recent["gauge"])
    axes.plot(
        recent["time"], observed, ".", color="black", markersize=4, label="observed", zorder=3
    )
    for fit in fits:
        path = fit["discrepancy"].sel(time=slice(first, None))
        axes.plot(path["time"], path, linewidth=1.1, **_style(fit, fits))
    axes.axvline(origin.to_datetime64(), color="grey", linestyle="--", linewidth=0.8)
    axes.set_ylabel("discrepancy in log(1 + m³/s)")
    date_axis(axes)
    legend_below(figure, axes)
    return figure


def elbo_figure(fits: Sequence[xr.Dataset]) -> Canvas:
    """Each level's ELBO trace."""
    figure, ((axes,),) = canvas(size=(7.5, 3.0))
    for fit in fits:
        elbo = fit["elbo"].to_numpy()
        axes.plot(np.arange(1, len(elbo) + 1), elbo[-1] - elbo, ".-", **_style(fit, fits))
    axes.set_yscale("symlog", linthresh=1)
    axes.locator_params("x", integer=True)
    axes.set(xlabel="iteration", ylabel="last ELBO − ELBO (nats)")
    legend_below(figure, axes, columns=7)
    return figure


def _style(fit: xr.Dataset, fits: Sequence[xr.Dataset]) -> dict[str, Any]:
    """A level's colour, and its label unless there are too many for a legend."""
    level = fit.attrs["level"]
    named = len(fits) <= 15 or fit is fits[0] or fit is fits[-1]
    label = f"{100 * level:g}%" if named else ""
    return {"color": mpl.colormaps["viridis"](0.9 * level), "label": label}
