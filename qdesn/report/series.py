"""Figures of series' forecasts and backtests."""

from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import MaxNLocator, PercentFormatter

from qdesn.errors import QdesnError
from qdesn.report.plotting import canvas, date_axis, fan, legend_below, model_colour, plain
from qdesn.scoring.tables import score
from qdesn.storage import PathLike, atomic_path

if TYPE_CHECKING:
    from qdesn.forecasting.model import QDESN

_MOST_PANELS = 6


def plot(
    result: "QDESN | xr.DataArray | xr.Dataset",
    path: PathLike | None = None,
    series: Sequence[Hashable] | Hashable | None = None,
) -> Canvas:
    """A matplotlib figure, also written to `path` if that is given.

    A fitted model gives its forecast after the latest values, a forecast its fan alone, and a
    backtest its loss and coverage by lead. Of many series, it shows those in `series`: by default
    the first six, or all together for a backtest.
    """
    values = result.observed() if not isinstance(result, xr.DataArray | xr.Dataset) else {}
    made = result if isinstance(result, xr.DataArray | xr.Dataset) else result.forecast()
    if not {"lead", "quantile"} <= set(made.dims) or "bound" in made.dims:
        raise QdesnError("`plot` takes a fitted model, its forecast or a backtest.")
    if series is not None:
        wanted = [*series] if isinstance(series, list | tuple) else [series]
        if absent := [label for label in wanted if label not in made.indexes.get("series", ())]:
            raise QdesnError(f"there is no series {absent[0]!r}. Name one of the result's.")
        made = made.sel(series=wanted)
    if isinstance(made, xr.Dataset):
        figure = skill_figure(score(made, "lead"))
    else:
        figure = forecast_figure(values, made, None if series is not None else _MOST_PANELS)
    if path is not None:
        save(figure, path)
    return figure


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


def save(figure: Canvas, path: PathLike) -> None:
    """Write atomically, in the format that the name ends in."""
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise QdesnError(f"{path}: the name must end in .png or .svg or .pdf.")
    with atomic_path(path) as partial:
        figure.savefig(partial, dpi=130)
