"""The figures of a market's section."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import PercentFormatter

from qdesn.markets.panel import market_clock
from qdesn.report.plotting import (
    BLUE,
    GREY,
    RED,
    canvas,
    date_axis,
    fan,
    legend_below,
    model_colour,
    plain,
    set_margins,
)
from qdesn.thresholds import Limit

_FAN_DAYS = 5


def fan_charts(
    results: xr.Dataset, model: str, regions: Sequence[str], limits: Sequence[Limit]
) -> Canvas:
    """The last days' forecasts and prices, a region to a row."""
    days = results["day"].values
    shown = results.sel(model=model).isel(time=days > days[-1] - np.timedelta64(_FAN_DAYS, "D"))
    stamps = shown.get_index("time")
    # Days that no fold covers stay blank, where a line would bridge them.
    shown = shown.reindex(time=pd.date_range(stamps[0], stamps[-1], freq=stamps[1] - stamps[0]))
    times = shown["time"].values
    levels = shown["quantile"].values
    figure, axes = canvas(len(regions), size=(7.5, 0.9 + 1.7 * len(regions)), sharex=True)
    set_margins(figure, top=0.3, bottom=0.8, between=0.35)
    for panel, region in zip(axes[:, 0], regions, strict=True):
        own = shown.sel(region=region)
        fan(panel, times, own["forecast"].values, levels, model_colour(model) or BLUE)
        panel.plot(times, own["observed"].values, ".", color="black", markersize=3, label="price")
        low, high = panel.get_ylim()
        for name, price, _ in limits:
            if low < price < high:
                panel.axhline(price, color=RED, linestyle=":", linewidth=1)
                panel.text(times[0], price, plain(name), color=RED, fontsize=8, va="bottom")
        panel.locator_params("y", nbins=4)
        panel.set_title(region, loc="left", fontsize=10, y=1)
        panel.set_ylabel(plain(results["forecast"].attrs["units"]))
    axes[-1, 0].set_xlim(times[0], times[-1])
    date_axis(axes[-1, 0], market_clock(results.attrs["timezone"]))
    legend_below(figure, axes[0, 0], columns=5)
    return figure


def heat_map(scores: pd.DataFrame, model: str, reference: str) -> Canvas:
    """Each case's AQL, coloured by its change from the reference's."""
    table = scores.pivot(index="series", columns=["model", "fold"], values="check_loss")
    ours = table[model]
    change = (ours / table[reference] - 1)[ours.columns].to_numpy()
    regions, folds = ours.shape
    figure, axes = canvas(size=(min(3 + 1.2 * folds, 12), 1.3 + 0.22 * regions))
    panel = axes[0, 0]
    reach = max(np.abs(change[np.isfinite(change)]).max(initial=0), 0.05)
    image = panel.imshow(change, cmap="RdBu_r", vmin=-reach, vmax=reach, aspect="auto")
    for (row, column), aql in np.ndenumerate(ours.to_numpy()):
        if np.isfinite(aql) and folds <= 12:
            ink = "white" if abs(change[row, column]) > 0.6 * reach else "black"
            panel.text(column, row, f"{aql:.3g}", ha="center", va="center", color=ink, fontsize=8)
    panel.set_xticks(range(folds), ours.columns)
    panel.set_yticks(range(regions), ours.index, fontsize=8)
    panel.set_xlabel("fold")
    panel.grid(False)
    ticks = [-reach, 0, reach]
    percent = PercentFormatter(1, decimals=0)
    bar = figure.colorbar(image, location="top", pad=0.02, ticks=ticks, format=percent)
    bar.set_label(f"AQL against {reference}")
    return figure


def calibration_chart(results: xr.Dataset, models: Sequence[str]) -> Canvas:
    """The share of prices below each quantile, less its level."""
    scored = results.isel(time=results["fold"].values > 0)
    levels = results["quantile"].values
    figure, axes = canvas(size=(6, 3.4))
    panel = axes[0, 0]
    for model in models:
        forecast = scored["forecast"].sel(model=model)
        observed = scored["observed"]
        below = (observed <= forecast).where(observed.notnull() & forecast.notnull())
        excess = below.mean("time").transpose("quantile", "region").values - levels[:, None]
        excess = excess[:, np.isfinite(excess).all(axis=0)]
        line = panel.plot(levels, excess.mean(axis=1), "o-", color=model_colour(model), label=model)
        panel.plot(levels, excess, color=line[0].get_color(), alpha=0.2, linewidth=0.7)
    panel.axhline(0, color=GREY, linewidth=1)
    panel.set(xlabel="quantile level", ylabel="share of prices below, less the level")
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(figure, panel)
    return figure
