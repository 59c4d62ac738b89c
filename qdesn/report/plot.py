"""`qdesn.plot`, which chooses the figure that suits a result."""

from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr
from matplotlib.figure import Figure as Canvas

from qdesn.errors import QdesnError
from qdesn.report.own_series.figures import forecast_figure, skill_figure
from qdesn.report.plotting import GREY
from qdesn.scoring.tables import is_market, score, with_dims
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
    backtest its loss and coverage by lead. A river with one origin gives its fan, and one with
    several outcomes counts as a backtest: select an origin to see that forecast. A market gives
    the fans of its last days.

    Of many series or regions, it shows those in `series`: by default the first six, or all
    together for a backtest.
    """
    observed = {}
    if not isinstance(result, xr.DataArray | xr.Dataset):
        if not hasattr(result, "observed"):
            raise _not_plottable()
        observed = result.observed()
        result = result.forecast()
    if is_market(result):
        figure = _market_figure(_chosen(result, "region", series), shows_all=series is not None)
    elif not {"lead", "quantile"} <= set(result.dims) or "bound" in result.dims:
        raise _not_plottable()
    elif isinstance(result, xr.DataArray):
        most = _MOST_PANELS if series is None else None
        figure = forecast_figure(observed, _chosen(result, "series", series), most)
    elif "river" in result.attrs and not _has_several_outcomes(result):
        figure = _river_figure(_chosen(result, "series", series))
    else:
        figure = skill_figure(score(_chosen(result, "series", series), "lead"))
    if result.attrs.get("simulated"):
        figure.text(0.995, 0.01, "simulated", color=GREY, ha="right", va="bottom")
    if path is not None:
        save(figure, path)
    return figure


def save(figure: Canvas, path: PathLike) -> None:
    """Write atomically, in the format that the name ends in."""
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise QdesnError(f"{path}: the name must end in .png or .svg or .pdf.")
    with atomic_path(path) as partial:
        figure.savefig(partial, dpi=130)


def _not_plottable() -> QdesnError:
    return QdesnError(
        "`plot` takes a fitted model, its forecast, a backtest, or a river's or a market's results."
    )


def _chosen(result: Any, dim: str, labels: Sequence[Hashable] | Hashable | None) -> Any:
    if labels is None:
        return result
    wanted = [*labels] if isinstance(labels, list | tuple) else [labels]
    if absent := [label for label in wanted if label not in result.indexes.get(dim, ())]:
        raise QdesnError(f"there is no {dim} {absent[0]!r}. Name one of the result's.")
    return result.sel({dim: wanted})


def _has_several_outcomes(results: xr.Dataset) -> bool:
    return int(results["observed"].notnull().any("lead").sum()) > 1


def _river_figure(results: xr.Dataset) -> Canvas:
    """The first model's fan from the last origin."""
    from qdesn.report.rivers.figures import fan_chart
    from qdesn.rivers.observations import step_attributes
    from qdesn.rivers.units import Units

    results = with_dims(results, "model", "origin")
    if "threshold_flow" in results and "threshold_is_low" not in results:  # as in format 2
        results = results.assign(threshold_is_low=xr.zeros_like(results["threshold_flow"], bool))
    if "gauge" in results:
        gauge = results["gauge"].reset_coords(drop=True).rename(gauge_time="time")
    else:  # files of formats 1 and 2 lack it
        gauge = xr.DataArray([], {"time": results["origin"].values[:0]})
    data = xr.Dataset({"gauge": gauge, "doubtful": xr.zeros_like(gauge)})
    units = Units.of_results(results)
    data.attrs = step_attributes(units.step)
    return fan_chart(results, data, results.indexes["origin"][-1], _first_model(results), "", units)


def _market_figure(results: xr.Dataset, shows_all: bool) -> Canvas:
    from qdesn.report.markets.figures import fan_charts

    results = with_dims(results[["forecast", "observed"]], "model", "region")
    regions = results["region"].values.tolist()[: None if shows_all else _MOST_PANELS]
    return fan_charts(results, _first_model(results), regions, limits=[])


def _first_model(results: xr.Dataset) -> str:
    return str(results["model"].values[0])
