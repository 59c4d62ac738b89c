"""Where the gauges lie on the page's small map. A grid of degrees stands in for tiles."""

import math
from collections.abc import Sequence
from typing import NamedTuple

WIDTH = 320
HEIGHT = 300
_MARGIN = 36
_LEAST_SPAN = 0.2  # degrees
_GRID_STEPS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 90)
_MOST_LINES = 5


class GridLine(NamedTuple):
    """A meridian at some x, or a parallel at some y."""

    position: float
    label: str


class GaugeMap(NamedTuple):
    """In the coordinates of an SVG of `WIDTH` and `HEIGHT`."""

    points: list[tuple[float, float]]
    meridians: list[GridLine]
    parallels: list[GridLine]


def lay_out(places: Sequence[tuple[float, float]]) -> GaugeMap:
    """An equirectangular map of (latitude, longitude), true to scale at its middle."""
    latitudes = [latitude for latitude, _ in places]
    # Gauges on both sides of the date line lie closer together when counted from 0 to 360.
    longitudes = min(
        ([(longitude - west) % 360 + west for _, longitude in places] for west in (-180, 0)),
        key=_span,
    )
    middle_north = (min(latitudes) + max(latitudes)) / 2
    middle_east = (min(longitudes) + max(longitudes)) / 2
    narrowing = max(math.cos(math.radians(middle_north)), 0.05)
    per_north = min(
        (HEIGHT - 2 * _MARGIN) / _span(latitudes),
        (WIDTH - 2 * _MARGIN) / _span(longitudes) / narrowing,
    )
    per_east = per_north * narrowing

    def x(longitude: float) -> float:
        return round(WIDTH / 2 + (longitude - middle_east) * per_east, 1)

    def y(latitude: float) -> float:
        return round(HEIGHT / 2 - (latitude - middle_north) * per_north, 1)

    meridians = _grid(middle_east, (WIDTH - _MARGIN) / per_east)
    parallels = _grid(middle_north, (HEIGHT - _MARGIN) / per_north)
    return GaugeMap(
        points=[(x(east), y(north)) for north, east in zip(latitudes, longitudes, strict=True)],
        meridians=[GridLine(x(e), _degrees((e + 180) % 360 - 180, "EW")) for e in meridians],
        parallels=[GridLine(y(n), _degrees(n, "NS")) for n in parallels if abs(n) <= 90],
    )


def _span(degrees: Sequence[float]) -> float:
    return max(max(degrees) - min(degrees), _LEAST_SPAN)


def _grid(middle: float, span: float) -> list[float]:
    step = next((each for each in _GRID_STEPS if span / each <= _MOST_LINES), _GRID_STEPS[-1])
    first = math.ceil((middle - span / 2) / step)
    last = math.floor((middle + span / 2) / step)
    return [number * step for number in range(first, last + 1)]


def _degrees(value: float, sides: str) -> str:
    return f"{abs(round(value, 1)):g}°{sides[value < 0]}"
