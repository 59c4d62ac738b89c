"""A river's fan charts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from numpy.typing import ArrayLike

from qdesn.features.gaps import resized
from qdesn.report import plotting
from qdesn.report.plotting import (
    ORANGE,
    RED,
    canvas,
    date_axis,
    fan,
    legend_below,
    plain,
    set_margins,
)
from qdesn.report.river_floods import limits_in
from qdesn.rivers.archive import run_in_force
from qdesn.rivers.lateness import recent_doubts
from qdesn.rivers.units import STEP, UNIT
from qdesn.thresholds import Limit

_LOG_RANGE = 12  # largest over smallest flow, from which the axis is logarithmic
_PAST_TO_AHEAD = 4  # so that a short forecast is not squeezed against the edge
_STEPS_BACK = 20, 59


def fan_chart(
    results: xr.Dataset,
    data: xr.Dataset,
    origin: pd.Timestamp,
    model: str,
    system: str,
    without: xr.Dataset | None = None,
) -> Canvas:
    """One origin's forecast in m³/s, with the history, the members and the outcome.

    `without` is the forecast without the doubtful readings.
    """
    figure, ((axes,),) = canvas(size=(7.5, 3.9))
    set_margins(figure, top=0.15, bottom=1.0)
    steps_back = np.clip(_PAST_TO_AHEAD * results.sizes["lead"], *_STEPS_BACK)
    recent = data.sel(time=slice(origin - steps_back * STEP, origin))
    one = results.sel(origin=origin)
    times, quantiles = one["time"].to_numpy(), one["forecast"].sel(model=model).to_numpy()
    axes.plot(recent["time"], recent["gauge"], color="black", linewidth=1.3, label="gauge")
    shown: list[ArrayLike] = [recent["gauge"], quantiles, one["observed"]]
    if "history" in recent:
        age = pd.Timedelta(days=int(one["input_age"].sel(input="history").fillna(0)))
        history = recent["history"].sel(time=slice(origin - age))  # as it was known
        axes.plot(
            history["time"],
            history,
            color=ORANGE,
            linewidth=1,
            label=plain(f"{system} history".strip()),
        )
        shown.append(recent["history"])
    if doubts := recent_doubts(data, origin):
        readings = data["gauge"].sel(time=doubts)
        axes.plot(doubts, readings, "o", color=RED, fillstyle="none", label="doubtful")
    if without is not None:
        median = without["forecast"].sel(quantile=0.5, method="nearest")
        axes.plot(times, median, ".--", color=plotting.GREEN, label="median without it")
        shown.append(median)
    if len(run := run_in_force(data, origin)[0]):
        members = resized(run, len(times))
        lines = axes.plot(times, members, color=(plotting.GREY, 0.4), linewidth=0.5, zorder=0.9)
        lines[0].set_label("members")
        middle = np.ma.median(np.ma.masked_invalid(members), axis=1)
        axes.plot(times, middle, "--", color=ORANGE, linewidth=1.2, label="members' median")
        shown.append(members)
    fan(axes, times, quantiles, one["quantile"], plotting.model_colour(model) or plotting.BLUE)
    if one["observed"].notnull().any():
        axes.plot(
            times, one["observed"], ".-", color=RED, linewidth=1.1, markersize=4, label="outcome"
        )
    axes.axvline(origin.to_datetime64(), color="grey", linestyle="--", linewidth=0.8)
    flow_axis(axes, np.concatenate([np.ravel(flows) for flows in shown]), limits_in(one))
    date_axis(axes)
    legend_below(figure, axes, columns=5)
    return figure


def flow_axis(axes: Axes, flows: np.ndarray, limits: Sequence[Limit]) -> None:
    """Scale the axis to the flows that are shown, and mark the thresholds near them."""
    flows = flows[np.isfinite(flows)]
    highest = flows.max(initial=0)
    lowest = max(flows[flows > 0].min(initial=highest), highest / 10_000)
    for name, flow, _ in limits:
        if lowest / 2 <= flow <= 2 * highest:
            lowest = min(lowest, flow) or lowest
            axes.axhline(flow, color=RED, linestyle=":", linewidth=0.9)
            axes.text(
                0.005,
                flow,
                plain(name),
                color=RED,
                va="bottom",
                transform=axes.get_yaxis_transform(),
            )
    axes.set_ylabel(f"flow ({UNIT})")
    if highest > _LOG_RANGE * lowest:
        axes.set(yscale="log", ylabel=f"flow ({UNIT}, log scale)")
        axes.set_ylim(bottom=0.8 * lowest)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(bottom=0)
