"""What the downloads of GloFAS history and ensembles share: the cell, and requests that fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby, product
from pathlib import Path
from typing import Any

import pandas as pd

from qdesn.errors import QdesnError
from qdesn.sources.downloads.asking import web
from qdesn.sources.downloads.copernicus.data_store import ACCEPTED, DataStore, Request
from qdesn.sources.downloads.keeping.store import locked_folder
from qdesn.sources.glofas_cells import river_point
from qdesn.sources.parsing.files import kind_of_file
from qdesn.sources.services import Glofas, RiverCell
from qdesn.storage import PathLike

_MARGIN = 0.1  # degrees around the cell


def locate(source: Glofas, store: PathLike) -> RiverCell:
    """The point to download, found by its drainage area if that is given."""
    if source.drainage_area is not None and source.upstream_area is None:
        url = source.upstream_area_url

        def check(file: Path) -> None:
            if kind_of_file(file) != "netcdf":
                raise web.unknown_form(url, "it is no NetCDF file")

        with locked_folder(store, "glofas_upstream_area") as folder:
            path = folder / f"uparea_{source.version}.nc"
            web.fetch_file(url, path, check)
        source = source.model_copy(update={"upstream_area": path})
    latitude, longitude = river_point(source)
    return RiverCell(latitude=latitude, longitude=longitude)


@contextmanager
def open_dataset(
    kind: str, source: Glofas, cell: RiverCell, store: PathLike
) -> Iterator[tuple[DataStore, Path]]:
    """The historical, forecast or reforecast data set, and the folder of what came from it."""
    label = f"glofas_{kind}_{source.version}_{cell.latitude:.4f}_{cell.longitude:.4f}"
    # Keys that adapt to a new form of the request do not change the data; these do.
    chosen = ("system_version", "product_type", "leadtime_hour")
    identity = {key: value for key, value in source.request.items() if key in chosen and value}
    with locked_folder(store, label, identity) as folder:
        yield DataStore(source.url, f"cems-glofas-{kind}", source.request, folder), folder


def base_request(source: Glofas, cell: RiverCell) -> Request:
    """The keys that all three data sets take."""
    north = min(cell.latitude + _MARGIN, 90)
    south = max(cell.latitude - _MARGIN, -90)
    west = max(cell.longitude - _MARGIN, -180)
    east = min(cell.longitude + _MARGIN, 180)
    return {
        "system_version": [f"version_{source.version.replace('.', '_')}"],
        "hydrological_model": ["htessel_lisflood" if source.version == "2.1" else "lisflood"],
        "area": [round(edge, 4) for edge in (north, west, south, east)],
        "data_format": "netcdf",
        "download_format": "unarchived",
    }


def date_keys(days: pd.DatetimeIndex, prefix: str = "") -> Request:
    """The date lists of a request for one of `cross_products`."""
    forms = {"year": "%Y", "month": "%m", "day": "%d"}
    return {prefix + key: sorted(set(days.strftime(form))) for key, form in forms.items()}


def as_list(value: Any) -> list[Any]:
    """A request's value, which may be a single one, as a list."""
    return value if isinstance(value, list) else [value]


def days_in(keys: Request, prefix: str = "") -> pd.DatetimeIndex:
    """The days that the date lists of a request or an offer describe."""
    lists = (as_list(keys.get(prefix + key, [])) for key in ("year", "month", "day"))
    texts = ["-".join(map(str, parts)) for parts in product(*lists)]
    return pd.to_datetime(texts, format="%Y-%m-%d", errors="coerce").dropna().as_unit("ns")


def days_on_offer(dataset: DataStore, request: Request, prefix: str = "") -> pd.DatetimeIndex:
    """The days that the store lists for a request's version and model."""
    chosen = dataset.complete(request)
    offers = [
        days_in(offer, prefix)
        for offer in dataset.constraints()
        if all(
            set(as_list(chosen[key])) & set(offer[key])
            for key in ("system_version", "hydrological_model")
            if key in offer and key in chosen
        )
    ]
    return pd.DatetimeIndex([], dtype="M8[ns]").append(offers).unique().sort_values()


def findings(
    dataset: DataStore, request: Request, cell: RiverCell, jobs: int, prefix: str = ""
) -> str:
    """What `qdesn check` says of a data set that has accepted a request."""
    try:
        offered = days_on_offer(dataset, request, prefix)
    except QdesnError:  # the list is no condition of a download
        offered = pd.DatetimeIndex([])
    newest = f"newest day {offered[-1]:%Y-%m-%d}" if len(offered) else "the store lists no days"
    place = f"cell {cell.latitude:.3f}, {cell.longitude:.3f}"
    return f"{ACCEPTED}; {place}; {newest}; jobs to queue: about {jobs}"


def cross_products(days: pd.DatetimeIndex) -> list[pd.DatetimeIndex]:
    """Sorted days in groups that year, month and day lists describe exactly.

    The store takes the lists' cross product, so whole months of a year go together and every
    other month goes alone.
    """

    def batch(month: pd.DatetimeIndex) -> tuple[int, int]:
        return month[0].year, 0 if len(month) == month[0].days_in_month else month[0].month

    return [first.append(rest) for _, (first, *rest) in groupby(by_month(days), batch)]


def by_month(days: pd.DatetimeIndex) -> list[pd.DatetimeIndex]:
    """Sorted days, split into calendar months."""
    months = (12 * days.year + days.month).to_numpy()
    return [days[months == month] for month in pd.unique(months)]


def halves(days: pd.DatetimeIndex) -> list[pd.DatetimeIndex]:
    """Two parts of one of `cross_products`, each again a cross product."""
    months = by_month(days)
    earlier_months = months[: len(months) // 2]
    middle = sum(map(len, earlier_months)) if earlier_months else len(days) // 2
    return [days[:middle], days[middle:]]
