"""Figures of series' forecasts and backtests."""

from collections.abc import Hashable, Mapping

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import MaxNLocator, PercentFormatter

from qdesn.report.plotting import canvas, date_axis, fan, legend_below, model_colour, plain

_MOST_PANELS = 6


def forecast_figure(
    observed: Mapping[Hashable, pd.Series], forecast: xr.DataArray, most: int | None = _MOST_PANELS
) -> Canvas:
    """A panel for each of the first series that have a forecast."""
    if "series" not in forecast.dims:
        forecast = forecast.expand_dims(series=[*observed] or [forecast.attrs.get("long_name", "")])
    labels = forecast.dropna("series", how="all")["series"].values.tolist()[:most]
    figure, axes = canvas(max(len(labels), 1), size=(8, max(4, 0.8 + 1.7 * len(labels))))
    for panel, label in zip(axes[:, 0], labels, strict=False):
        _draw_forecast(panel, observed.get(label), forecast.sel(series=label))
        panel.set_ylabel(plain(str(label)[:40]))
    legend_below(figure, axes[0, 0], columns=5)
    return figure


def _draw_forecast(axes: Axes, series: pd.Series | None, forecast: xr.DataArray) -> None:
    zone = forecast.attrs.get("timezone")
    if series is not None:
        recent = series.loc[: series.last_valid_index()].iloc[
            -max(3 * forecast.sizes["lead"], 40) :
        ]
        zone = getattr(recent.index, "tz", None)
        times = recent.index.tz_convert(None) if zone else recent.index
        axes.plot(times, recent, color="black", linewidth=1.2, label="observed")
    fan(axes, forecast["time"].to_numpy(), forecast.to_numpy(), forecast["quantile"])
    axes.axvline(forecast["origin"].data[()], color="grey", linestyle="--", linewidth=0.8)
    if forecast["time"].dtype.kind == "M":
        date_axis(axes, pd.Timestamp(0, tz=zone).tz)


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
