"""The river's cell: of those around the gauge, the one whose past flow is most like the gauge's.

Open-Meteo takes the nearest cell, which is often on another stream, and gives no upstream areas.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.downloads import log
from qdesn.sources.downloads.asking.retries import PassingError
from qdesn.sources.downloads.copernicus import glofas
from qdesn.sources.downloads.keeping.days import days_ago
from qdesn.sources.downloads.keeping.store import locked_folder, read_json, table_text, write_json
from qdesn.sources.downloads.open_meteo import flood
from qdesn.sources.downloads.open_meteo.client import Client, Point
from qdesn.sources.downloads.open_meteo.costs import COMPARED_DAYS
from qdesn.sources.downloads.url.tables import kept_table
from qdesn.sources.downloads.usgs import gauge_flow
from qdesn.sources.parsing.files import reading
from qdesn.sources.rating import read_rating
from qdesn.sources.river import read_gauge
from qdesn.sources.services import Glofas, OpenMeteoFlood
from qdesn.sources.settings import GaugeSource, RatingSource
from qdesn.storage import PathLike, write_text

_FEWEST_DAYS = 60
_REANALYSIS_END = pd.Timestamp("2025-05-31")  # as last reported; earlier days take one request
# Of a cell that fits. On the San Lorenzo, GloFAS 3.1 has as little as 0.21 of the gauge's flow.
_LEAST_CORRELATION = 0.5
_MOST_RATIO = 5.0
_CLEARLY_BETTER = 0.1  # in the correlation of daily changes
_SMALL_CATCHMENT = 200  # km², or some eight cells
_NEARLY_FULLEST = 0.95  # of the most values that any stretch of the gauge's record has
# The weights in a cell's misfit, set by judgement. Neighbours share their rain, so size tells them
# apart. Distance only breaks ties.
_SHAPE_WEIGHT = 2  # of 1 − correlation
_SIZE_WEIGHT = 1 / 3  # of the logarithm of the ratio of mean flows
_DISTANCE_WEIGHT = 0.005  # per cell


class CellChoice(NamedTuple):
    """A cell's centre on GloFAS's own grid, and the evidence for it."""

    latitude: float
    longitude: float
    days: int = 0  # on which it was compared with the gauge
    correlation: float = 0.0  # of the flows' square roots
    ratio: float = 0.0  # of its mean flow to the gauge's
    lag: int = 0  # days by which it trails the gauge
    gauge_mean: float = 0.0

    @property
    def cell(self) -> Point:
        """Latitude and longitude."""
        return self.latitude, self.longitude

    @property
    def fits(self) -> bool:
        """Whether it can be the gauge's river."""
        return self.correlation >= _LEAST_CORRELATION and 1 / _MOST_RATIO < self.ratio < _MOST_RATIO

    def __str__(self) -> str:
        place = f"cell {self.latitude:.3f}, {self.longitude:.3f}"
        fit = f"correlation {self.correlation:.2f} and {self.ratio:.2f} of the gauge's flow"
        return f"{place} ({fit}, over {self.days} days)" if self.days else place


def choose_cell(
    client: Client,
    settings: OpenMeteoFlood,
    gauge: dict[str, Any],
    beside: Sequence[dict[str, Any]],
    store: PathLike,
) -> CellChoice:
    """The river's cell, with warnings of a poor fit or of another cell in the sources `beside` it.

    The choice is kept, so that history and runs stay on one cell. The cells are fetched again
    only while the gauge's record is shorter than a year, each time that it has doubled.
    """
    choice = CellChoice(*flood.cell_at(settings.latitude, settings.longitude))
    if settings.search:
        gauge = dict(gauge)
        rating = gauge.pop("rating", None)
        source = GaugeSource.model_validate(gauge)
        label = f"open_meteo_cell_{settings.latitude:.4f}_{settings.longitude:.4f}"
        measured = source.usgs.site if source.usgs else gauge | {"file": source.path("", "").name}
        identity = [settings.search, settings.longitude_offset, measured]
        measured_flow = partial(_measured_flow, source, rating, store)
        with locked_folder(store, label, identity) as folder:
            choice = _kept_choice(client, settings, measured_flow, folder)
        _warn_of_misfit(choice, settings)
    for other in beside:
        try:
            theirs = glofas.locate(Glofas.model_validate(other), store)
        except PassingError:  # which that source's own download reports
            continue
        cell = flood.cell_at(theirs.latitude, theirs.longitude)
        if cell != choice.cell:
            warn(
                f"Open-Meteo's GloFAS comes from {CellChoice(*choice.cell)}, but Copernicus's from "
                f"{CellChoice(*cell)}. Give `glofas` the first one's coordinates, with no "
                "`drainage_area`."
            )
    return choice


def _kept_choice(
    client: Client, settings: OpenMeteoFlood, measured_flow: Callable[[], pd.Series], folder: Path
) -> CellChoice:
    """The kept choice of a cell, or a new one.

    A doubtful choice is made anew from the kept flows, so that a corrected gauge shows.
    """
    choice_file = folder / "choice.json"
    flows_file = folder / "cells.csv"
    kept = read_json(choice_file)
    earlier = CellChoice(**kept["choice"]) if kept else None
    days_compared = kept.get("gauge_days", 0)
    is_sound = earlier and earlier.fits and not earlier.lag
    gauge_was_young = days_compared < COMPARED_DAYS / 2
    if earlier and is_sound and not gauge_was_young:
        return earlier

    gauge = measured_flow()
    days_on_offer = pd.date_range(settings.first_day, days_ago(1), unit="ns")
    gauge = gauge.where(gauge >= 0).reindex(days_on_offer)
    stretch = _fullest_stretch(gauge)
    has_doubled = stretch.count() >= max(2 * days_compared, _FEWEST_DAYS)
    if gauge_was_young and has_doubled and stretch.std() > 0:
        days_compared = int(stretch.count())
        write_text(table_text(_flows_around(client, settings, stretch.index)), flows_file)
    elif earlier and is_sound:
        return earlier

    choice = CellChoice(*flood.cell_at(settings.latitude, settings.longitude))
    if days_compared:
        with reading(flows_file):
            flows = pd.read_csv(flows_file, index_col="date", parse_dates=["date"])
        choice = _best(settings, flows, gauge.reindex(flows.index)) or choice
    if choice != earlier or days_compared != kept["gauge_days"]:
        write_json({"choice": choice._asdict(), "gauge_days": days_compared}, choice_file)
        log.info(f"GloFAS from Open-Meteo: {choice}")
    return choice


def _measured_flow(
    source: GaugeSource, rating: dict[str, Any] | None, store: PathLike
) -> pd.Series:
    """The gauge's daily flow. A gauge of levels comes with the keys of its `rating`."""
    if source.usgs:
        return gauge_flow(source.usgs, store)
    if source.url:
        values = kept_table(source, store).iloc[:, 0]
    else:
        values = read_gauge(source.path("", ""), source)
    if rating is None:
        return values
    table = RatingSource.model_validate(rating)
    return pd.Series(read_rating(table.file, table).flow(values), values.index)


def _fullest_stretch(flow: pd.Series) -> pd.Series:
    """The stretch of at most `COMPARED_DAYS` with the most values.

    Among near equals, it is the latest that the reanalysis covers.
    """
    counts = flow.notna().rolling(COMPARED_DAYS, min_periods=1).sum()
    ends = counts.index[counts >= _NEARLY_FULLEST * counts.max()]
    end = ends[ends <= _REANALYSIS_END][-1] if ends[0] <= _REANALYSIS_END else ends[-1]
    flow = flow[:end].iloc[-COMPARED_DAYS:]
    return flow[flow.first_valid_index() : flow.last_valid_index()]


def _cells_around(settings: OpenMeteoFlood) -> list[tuple[Point, float]]:
    """The cells to compare, each with its distance from the point's own, in cells."""
    steps = product(range(-settings.search, settings.search + 1), repeat=2)
    point = settings.latitude, settings.longitude
    return [(flood.cell_at(*point, *step), math.hypot(*step)) for step in steps]


def _flows_around(client: Client, settings: OpenMeteoFlood, days: pd.DatetimeIndex) -> pd.DataFrame:
    flows = flood.past_flows(client, settings, [cell for cell, _ in _cells_around(settings)], days)
    if flows.isna().all(axis=None):
        raise QdesnError(
            f"Open-Meteo has no river discharge near {settings.latitude}, {settings.longitude} "
            f"from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}. Check the coordinates, or take the "
            "cell that holds them with `search: 0`."
        )
    return flows


def _best(settings: OpenMeteoFlood, flows: pd.DataFrame, gauge: pd.Series) -> CellChoice | None:
    ranked = []
    for (cell, distance), (_, flow) in zip(_cells_around(settings), flows.items(), strict=True):
        if fit := _fit(cell, flow, gauge):
            in_shape = _SHAPE_WEIGHT * (1 - fit.correlation)
            in_size = _SIZE_WEIGHT * math.log(fit.ratio)
            misfit = math.hypot(in_shape, in_size) + _DISTANCE_WEIGHT * distance
            ranked.append((misfit, fit))
    return min(ranked)[1] if ranked else None


def _fit(cell: Point, flow: pd.Series, gauge: pd.Series) -> CellChoice | None:
    both = flow.notna() & gauge.notna()
    if both.sum() < _FEWEST_DAYS or not (flow[both].mean() > 0 and gauge[both].mean() > 0):
        return None
    simulated = flow**0.5
    measured = gauge**0.5
    simulated_change = simulated.diff()
    measured_change = measured.diff()
    levels = {}  # the correlations of the flows, by lag
    changes = {}  # and those of their daily changes
    with np.errstate(invalid="ignore", divide="ignore"):  # a constant flow correlates with none
        for lag in (0, -1, 1):
            levels[lag] = np.nan_to_num(measured.corr(simulated.shift(-lag)))
            changes[lag] = np.nan_to_num(measured_change.corr(simulated_change.shift(-lag)))
    lag = max(changes, key=lambda lag: changes[lag])
    # On a slow river, a day's slip hardly lowers the correlation, but doubles what it leaves.
    clear = changes[lag] - changes[0] > min(_CLEARLY_BETTER, (1 - changes[0]) / 2)
    lag = lag if clear and levels[lag] > levels[0] else 0
    mean = float(gauge[both].mean())
    return CellChoice(
        *cell, int(both.sum()), float(levels[lag]), flow[both].mean() / mean, lag, mean
    )


def _warn_of_misfit(choice: CellChoice, settings: OpenMeteoFlood) -> None:
    if not choice.days:
        warn(
            f"No GloFAS cell could be compared with the gauge, which takes {_FEWEST_DAYS} days of "
            f"varying flow since 1997. The {choice} holds the point, but may be another stream."
        )
    elif not choice.fits:
        hint = ""
        if area := settings.drainage_area:
            runoff = choice.gauge_mean / area * 86.4 * 365.25
            hint = f" Its flow amounts to {runoff:,.0f} mm a year over {area:,.0f} km²"
            hint += ", an area that GloFAS hardly resolves." if area < _SMALL_CATCHMENT else "."
        warn(
            f"No GloFAS cell nearby fits the gauge; the best, which is used, is {choice}. Check "
            f"the coordinates, `search`, `longitude_offset` and the gauge's unit.{hint}"
        )
    elif choice.lag:
        warn(
            f"The best fit is a day off: GloFAS's {choice} runs a day "
            f"{'behind' if choice.lag > 0 else 'ahead of'} the gauge. Check that the gauge's dates "
            "name the days that they describe; GloFAS's are UTC days. Nothing is shifted."
        )
