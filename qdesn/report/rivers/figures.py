"""A river's fan charts."""

from collections.abc import Mapping, Sequence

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
from qdesn.report.rivers.floods import limits_in
from qdesn.rivers.archive import run_in_force
from qdesn.rivers.lateness import recent_doubts
from qdesn.rivers.units import Units
from qdesn.thresholds import Limit

_LOG_RANGE = 12  # largest over smallest flow, from which the axis is logarithmic
_PAST_TO_AHEAD = 4  # so that a short forecast is not squeezed against the edge
_STEPS_BACK = 20, 59
_RIGHT_OF_TWO_AXES = 0.87  # the share of the figure's width at which they end


def fan_chart(
    results: xr.Dataset,
    data: xr.Dataset,
    origin: pd.Timestamp,
    model: str,
    system: str,
    units: Units,
    without: xr.Dataset | None = None,
) -> Canvas:
    """One origin's forecast, with the history, the members and the outcome.

    `without` is the forecast without the doubtful readings.
    """
    figure, ((axes,),) = canvas(size=(7.5, 3.9))
    set_margins(figure, top=0.15, bottom=1.0)
    steps_back = np.clip(_PAST_TO_AHEAD * results.sizes["lead"], *_STEPS_BACK)
    recent = data.sel(time=slice(origin - steps_back * units.step.length, origin))
    one = results.sel(origin=origin)
    times = one["time"].to_numpy()
    quantiles = units.shown(one["forecast"].sel(model=model))
    gauge = units.shown(recent["gauge"])
    observed = units.shown(one["observed"])
    axes.plot(recent["time"], gauge, color="black", linewidth=1.3, label="gauge")
    shown: list[ArrayLike] = [gauge, quantiles, observed]
    if "history" in recent:
        age = pd.Timedelta(days=float(one["input_age"].sel(input="history").fillna(0))).round("h")
        history = recent["history"].sel(time=slice(origin - age))  # as it was known
        axes.plot(
            history["time"],
            units.shown(history),
            color=ORANGE,
            linewidth=1,
            label=plain(f"{system} history".strip()),
        )
        shown.append(units.shown(recent["history"]))
    if doubts := recent_doubts(data, origin):
        readings = units.shown(data["gauge"].sel(time=doubts))
        axes.plot(doubts, readings, "o", color=RED, fillstyle="none", label="doubtful")
    if without is not None:
        median = units.shown(without["forecast"].sel(quantile=0.5, method="nearest"))
        axes.plot(times, median, ".--", color=plotting.GREEN, label="median without it")
        shown.append(median)
    run, _ = run_in_force(data, origin)
    if len(run):
        members = units.shown(resized(run, len(times)))
        lines = axes.plot(times, members, color=(plotting.GREY, 0.4), linewidth=0.5, zorder=0.9)
        lines[0].set_label("members")
        middle = np.ma.median(np.ma.masked_invalid(members), axis=1)
        axes.plot(times, middle, "--", color=ORANGE, linewidth=1.2, label="members' median")
        shown.append(members)
    fan(axes, times, quantiles, one["quantile"], plotting.model_colour(model) or plotting.BLUE)
    if one["observed"].notnull().any():
        axes.plot(times, observed, ".-", color=RED, linewidth=1.1, markersize=4, label="outcome")
    axes.axvline(origin.to_datetime64(), color="grey", linestyle="--", linewidth=0.8)
    value_axis(axes, np.concatenate([np.ravel(each) for each in shown]), limits_in(one), units)
    date_axis(axes)
    legend_below(figure, axes, columns=5)
    return figure


def value_axis(axes: Axes, values: np.ndarray, limits: Sequence[Limit], units: Units) -> None:
    """Scale the axis to the `values`, which are as shown, and mark the thresholds near them."""
    values = values[np.isfinite(values)]
    marks = {limit.name: float(units.shown(limit.value)) for limit in limits}
    scale = _stage_axis if units.first.name == "stage" else _flow_axis
    scale(axes, values, marks, units.first.symbol)
    if units.rating:
        _add_rating(axes, units)


def _flow_axis(axes: Axes, flows: np.ndarray, marks: Mapping[str, float], unit: str) -> None:
    highest = flows.max(initial=0)
    lowest = max(flows[flows > 0].min(initial=highest), highest / 10_000)
    for name, flow in marks.items():
        if lowest / 2 <= flow <= 2 * highest:
            lowest = min(lowest, flow) or lowest
            _mark(axes, name, flow)
    axes.set_ylabel(f"flow ({unit})")
    if highest > _LOG_RANGE * lowest:
        axes.set(yscale="log", ylabel=f"flow ({unit}, log scale)")
        axes.set_ylim(bottom=0.8 * lowest)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(bottom=0)


def _stage_axis(axes: Axes, stages: np.ndarray, marks: Mapping[str, float], unit: str) -> None:
    """A level has no natural zero, so the axis spans just what is shown."""
    for name, stage in marks.items():
        if stages.min() - np.ptp(stages) <= stage <= stages.max() + np.ptp(stages):
            _mark(axes, name, stage)
    axes.set_ylabel(f"stage ({unit})")
    axes.ticklabel_format(axis="y", useOffset=False)


def _mark(axes: Axes, name: str, value: float) -> None:
    axes.axhline(value, color=RED, linestyle=":", linewidth=0.9)
    place = axes.get_yaxis_transform()
    axes.text(0.005, value, plain(name), color=RED, va="bottom", transform=place)


def _add_rating(axes: Axes, units: Units) -> None:
    """Label the other quantity on the right, and shade what lies beyond the rating's table."""
    assert units.rating
    first, other = units.quantities
    bottom, top = axes.get_ylim()
    lowest, highest = units.shown(units.rating.flows[[0, -1]])
    beyond = [(low, high) for low, high in [(bottom, lowest), (highest, top)] if low < high]
    for number, (low, high) in enumerate(beyond):
        label = None if number else "beyond the rating"
        axes.axhspan(low, high, color=(plotting.GREY, 0.15), linewidth=0, zorder=0.5, label=label)
    axes.set_ylim(bottom, top)
    ticks = [tick for tick in axes.get_yticks() if bottom <= tick <= top]
    labels = [units.number(value, other) for value in units.from_shown(ticks, first)]
    right = axes.secondary_yaxis("right")
    right.set_ticks(ticks, labels)
    right.set_ticks([], minor=True)
    right.set_ylabel(f"{other.name} ({other.symbol})")
    axes.figure.subplots_adjust(right=_RIGHT_OF_TWO_AXES)
