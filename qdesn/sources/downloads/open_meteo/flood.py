"""GloFAS's cells and days as Open-Meteo serves them, with its two traps undone.

Its longitudes lie one cell too far west. Its reanalysis is stamped with the day that it
describes, but its forecasts, past ones included, with the end of that day.
"""

import math
from collections.abc import Sequence

import pandas as pd

from qdesn.sources.downloads.keeping.days import days_ago
from qdesn.sources.downloads.open_meteo.client import Client, Point
from qdesn.sources.glofas_cells import wrap_longitude
from qdesn.sources.services import OpenMeteoFlood
from qdesn.steps import DAY

MODEL = "glofas_forecast_v4"
VARIABLE = "river_discharge"
FIRST_DAY = pd.Timestamp("1984-01-01")  # earlier dates are refused

_CELLS_A_DEGREE = 20
_FORECASTS_FROM = pd.Timestamp("2023-06-01")
_REANALYSED_AFTER = 60  # days, at the soonest


def cell_at(latitude: float, longitude: float, north: int = 0, east: int = 0) -> Point:
    """The centre of the cell that holds a point, or of a neighbour. Edges go north and east."""
    row, column = (math.floor(round(x * _CELLS_A_DEGREE, 6)) + 0.5 for x in (latitude, longitude))
    centre = min(max((row + north) / _CELLS_A_DEGREE, -89.975), 89.975)
    return round(centre, 3), round(wrap_longitude((column + east) / _CELLS_A_DEGREE), 3)


def folder_label(kind: str, cell: Point, settings: OpenMeteoFlood) -> str:
    """The name of the folder for a cell's data. Another offset would fetch another cell's."""
    return f"open_meteo_{kind}_{cell[0]:.3f}_{cell[1]:.3f}_{settings.longitude_offset:+.3f}"


def past_flows(
    client: Client, settings: OpenMeteoFlood, cells: Sequence[Point], days: pd.DatetimeIndex
) -> pd.DataFrame:
    """The flows (day, cell): the reanalysis as far as it goes, then past runs' first leads."""
    points = _labels(cells, settings)
    flows = pd.DataFrame(math.nan, days, range(len(cells)))
    old = days[days <= days_ago(_REANALYSED_AFTER)]
    if len(old):
        tables = client.daily("flood", points, [VARIABLE], old, models="consolidated_v4")
        flows = _side_by_side(tables).reindex(days)
    last_reanalysed = flows.last_valid_index() or days[0] - DAY
    rest = days[(days >= _FORECASTS_FROM) & (days > last_reanalysed)]
    if len(rest):
        tables = client.daily("flood", points, [VARIABLE], rest + DAY, models="forecast_v4")
        flows = flows.fillna(_side_by_side(tables).shift(-1, freq="D"))
    return flows.where(flows >= 0)


def members(
    client: Client, settings: OpenMeteoFlood, cell: Point, days: pd.DatetimeIndex
) -> pd.DataFrame:
    """The newest run's reply for these days. Past its 30th, seasonal members would blend in."""
    points = _labels([cell], settings)
    options = {"models": "forecast_v4", "ensemble": "true"}
    (table,) = client.daily("flood", points, [VARIABLE], days + DAY, members=1, **options)
    return table.set_axis(days)


def _labels(cells: Sequence[Point], settings: OpenMeteoFlood) -> list[Point]:
    return [(north, wrap_longitude(east + settings.longitude_offset)) for north, east in cells]


def _side_by_side(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.DataFrame({number: table[VARIABLE] for number, table in enumerate(tables)})
