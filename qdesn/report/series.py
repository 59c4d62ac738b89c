"""Figures of one series' forecast and backtest."""

from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import MaxNLocator, PercentFormatter

from qdesn.report.plotting import canvas, date_axis, fan, legend_below, model_colour, plain
from qdesn.storage import atomic_path


def forecast_figure(series: pd.Series, forecast: xr.DataArray) -> Canvas:
    """The latest observations, and the fan that follows them."""
    figure, ((axes,),) = canvas(size=(8, 4))
    recent = series[: series.last_valid_index()].iloc[-max(3 * forecast.sizes["lead"], 40) :]
    zone = getattr(recent.index, "tz", None)
    times = recent.index.tz_convert(None) if zone else recent.index
    axes.plot(times, recent, color="black", linewidth=1.2, label="observed")
    fan(axes, forecast["time"].to_numpy(), forecast.to_numpy(), forecast["quantile"])
    axes.axvline(forecast["origin"].to_numpy(), color="grey", linestyle="--", linewidth=0.8)
    axes.set_ylabel(plain(str(series.name)))
    if isinstance(times, pd.DatetimeIndex):
        date_axis(axes, zone)
    legend_below(figure, axes, columns=5)
    return figure


def skill_figure(by_lead: pd.DataFrame) -> Canvas:
    """Loss and coverage of each model by lead, from `qdesn.score(forecasts, "lead")`."""
    figure, ((loss, coverage),) = canvas(1, 2)
    metric, label = (
        ("acrps", "aCRPS") if by_lead["acrps"].notna().any() else ("check_loss", "check loss")
    )
    for model, rows in by_lead.groupby("model", sort=False):
        style = {"color": model_colour(str(model)), "marker": "o" if len(rows) < 10 else None}
        loss.plot(
            rows["lead"],
            rows[metric],
            label=model,
            linewidth=2.2 if model == "qdesn" else 1.3,
            **style,
        )
        coverage.plot(
            rows["lead"], rows["coverage"], linewidth=2.2 if model == "qdesn" else 1.3, **style
        )
    nominal = by_lead["nominal"].iloc[0]
    coverage.axhline(nominal, color="black", linestyle="--", linewidth=0.8)
    loss.set(ylabel=f"{label} (lower is better)", ylim=(0, None))
    coverage.set(
        ylabel=f"coverage of the {nominal:.0%} band" if nominal > 0 else "no band",
        ylim=(-0.02, 1.02),
    )
    coverage.yaxis.set_major_formatter(PercentFormatter(1))
    for axes in (loss, coverage):
        axes.set_xlabel("lead")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    legend_below(figure, loss, columns=6)
    return figure


def save(figure: Canvas, path: Path) -> None:
    """Write atomically, in the format that the name ends in."""
    with atomic_path(path) as partial:
        figure.savefig(partial, dpi=130)
