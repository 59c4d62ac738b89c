"""A market's table, cut into days of equal length.

The panel is a dataset of:

    observed (region, time)                 prices as given, at every step in UTC
    day_index, step_index (time)            where each of those steps falls in the arrays below
    target (region, day, step)              prices by the wall clock, with their gaps
    price, load, solar, wind (same)         inputs, with gaps filled from that day and earlier
    borders (region, other)                 the fewest borders between two regions; inf if no path

When the clocks go back, the repeated hour is averaged; when they go forward, one hour is a gap.
"""

from collections.abc import Sequence
from datetime import date, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import xarray as xr

from qdesn import limits
from qdesn.errors import QdesnError, warn
from qdesn.features.gaps import like_the_day_before
from qdesn.markets.borders import EUROPE, Borders, borders_crossed, named_regions
from qdesn.markets.price_files import read_prices
from qdesn.markets.schedule import LEAST_HISTORY, Extent
from qdesn.sources.formats import TableFormat
from qdesn.storage import PathLike

COVARIATES = ("load", "solar", "wind")
DELAYS = {"price": 1, "target": 1} | dict.fromkeys(COVARIATES, 0)  # a view is of a delivery day


def market_clock(zone: str | None) -> tzinfo:
    """The named zone, or the benchmark's fixed UTC+1."""
    return ZoneInfo(zone) if zone else timezone(timedelta(hours=1))


def read_panel(
    path: PathLike,
    options: TableFormat | None = None,
    regions: Sequence[str] | None = None,
    neighbours: Borders | None = None,
    zone: str | None = None,
    name: str = "market",
) -> tuple[xr.Dataset, Extent]:
    """Read a table, or the `files` of `options`. `regions` are those to forecast; all are read.

    A region that nothing else names is called `name`.
    """
    borders = EUROPE if neighbours is None else neighbours
    frame = read_prices(path, options, regions or (), named_regions(borders), name)
    names = sorted(frame.columns.unique(0))
    priced = [name for name in names if (name, "price") in frame and frame[name, "price"].count()]
    chosen = list(regions or priced)
    if getattr(options, "entsoe", None):
        chosen = _with_enough_prices(frame, chosen, priced) or chosen
    _check_regions(path, chosen, priced, names, neighbours)
    panel = _lay_out(frame.index, market_clock(zone), path)
    limits.check_size(
        f"{path}: regions × steps",
        len(names) * panel.sizes["time"],
        limits.CELLS // 20,
        "Leave out some regions or years.",
    )
    frame = frame.reindex(pd.DatetimeIndex(panel["time"].values, tz="UTC"))
    series, given = {}, {}
    for variable in ("price", *COVARIATES):
        values = frame.reindex(columns=[(name, variable) for name in names]).to_numpy().T
        # PriceFM writes 0 where a load is missing.
        series[variable] = np.where(values == 0, np.nan, values) if variable == "load" else values
        given[variable] = _by_day(series[variable], panel)
        panel[variable] = ("region", "day", "step"), like_the_day_before(given[variable])
    panel["observed"] = ("region", "time"), series["price"]
    panel["target"] = ("region", "day", "step"), given["price"]
    for variable, delay in DELAYS.items():
        panel[variable].attrs["delay"] = delay
    crossed = [borders_crossed(borders, name) for name in names]
    panel["borders"] = ("region", "other"), [[c.get(n, np.inf) for n in names] for c in crossed]
    panel = panel.assign_coords(region=names, priced=("region", np.isin(names, priced)))
    return panel, _extent(panel, given, chosen)


def day_numbers(data: xr.Dataset, days: Sequence[date | str]) -> np.ndarray:
    """The positions of dates along `day`."""
    return (np.array(days, "M8[D]") - data["day"].values[0].astype("M8[D]")).astype(int)


def neighbours_of(panel: xr.Dataset, region: str, farthest: int = 1) -> list[str]:
    """The regions with prices that lie within `farthest` borders of `region`."""
    crossed = panel["borders"].sel(region=region).values
    near = (crossed >= 1) & (crossed <= farthest) & panel["priced"].values
    return panel["region"].values[near].tolist()


def _with_enough_prices(frame: pd.DataFrame, chosen: list[str], priced: list[str]) -> list[str]:
    """A zone that the service lacks, or has only begun to give, must not stop the others."""
    latest_start = frame.index[-1] - timedelta(LEAST_HISTORY + 2)
    kept = [
        z for z in chosen if z in priced and frame[z, "price"].first_valid_index() < latest_start
    ]
    if kept and (lacking := [zone for zone in chosen if zone not in kept]):
        warn(
            f"{', '.join(lacking)}: not forecast, with under {LEAST_HISTORY} days of prices so far."
        )
    return kept


def _check_regions(
    path: PathLike, chosen: list[str], priced: list[str], names: list[str], given: Borders | None
) -> None:
    for region in chosen:
        if region not in priced:
            raise QdesnError(
                f"{path}: no prices for region {region!r}. Add a column {region}-price, or choose "
                f"`regions` from {', '.join(priced)}."
            )
    if given is not None:
        if unknown := [region for region in named_regions(given) if region not in names]:
            raise QdesnError(
                f"{path}: `neighbours` names {', '.join(unknown)}, for which there is no column. "
                f"Choose from {', '.join(names)}."
            )
    elif len(names) > 1 and (alone := sorted(set(chosen) - set(named_regions(EUROPE)))):
        warn(
            f"{path}: the borders of {', '.join(alone)} are not built in, so no neighbours' data "
            "is used for them. List them under `neighbours`, or set `neighbours: {}`."
        )


def _lay_out(stamps: pd.DatetimeIndex, clock: tzinfo, path: PathLike) -> xr.Dataset:
    """The coordinates: every step of every day from the first stamp's to the last's."""
    gaps = (stamps[1:] - stamps[:-1]) / pd.Timedelta(minutes=1)
    minutes = gaps.min()
    if minutes not in (15, 30, 60) or (gaps % minutes != 0).any():
        odd = gaps.argmin() if minutes not in (15, 30, 60) else (gaps % minutes != 0).argmax()
        raise QdesnError(
            f"{path}: {stamps[odd + 1]} comes {gaps[odd]:g} minutes after the row before it. "
            "Give prices at steps of 15, 30 or 60 minutes."
        )
    step, margin = pd.Timedelta(minutes=minutes), pd.Timedelta(days=2)
    limits.check_size(
        f"{path}: steps from {stamps[0]} to {stamps[-1]}",
        (stamps[-1] - stamps[0]) // step,
        limits.ROWS,
        "Check the first and last time.",
    )
    first, last = stamps[[0, -1]].tz_convert(clock).tz_localize(None).normalize()
    times = pd.date_range(stamps[0] - margin, stamps[-1] + margin, freq=step, unit="ns")
    wall = times.tz_convert(clock).tz_localize(None)
    inside = (wall >= first) & (wall.normalize() <= last)
    times, wall = times[inside], wall[inside]
    return xr.Dataset(
        coords={
            "time": times.tz_localize(None),
            "day": pd.date_range(first, last, unit="ns"),
            "step": np.arange(1440 // int(minutes)),
            "day_index": ("time", (wall - first).days),
            "step_index": ("time", (wall - wall.normalize()) // step),
        }
    )


def _by_day(values: np.ndarray, layout: xr.Dataset) -> np.ndarray:
    days, steps = layout.sizes["day"], layout.sizes["step"]
    place = layout["day_index"].values * steps + layout["step_index"].values
    means = pd.DataFrame(values.T).groupby(place).mean().reindex(range(days * steps))
    return means.to_numpy(np.float32).T.reshape(-1, days, steps)


def _warn_of_gaps(headers: list[str], day: date) -> None:
    if headers:
        warn(f"no values of {', '.join(headers)} for {day}; earlier days' stand in for them.")


def _extent(panel: xr.Dataset, given: dict[str, np.ndarray], chosen: list[str]) -> Extent:
    days, names = panel.indexes["day"].date, panel["region"].values.tolist()
    # A day counts as given if a fifth of it is: a quarter, where hours lie on a 15-minute grid.
    has = {variable: np.isfinite(values).mean(axis=-1) > 0.2 for variable, values in given.items()}
    priced = has["price"][[names.index(region) for region in chosen]]
    covariates = np.stack([has[variable] for variable in COVARIATES])
    last = int(np.flatnonzero(priced.any(axis=0)).max(initial=0))
    tomorrow = None
    if last + 1 < len(days) and (covariates[..., last + 1].any() or not covariates.any()):
        tomorrow = last + 1
    elif last and (priced[:, last - 1] & ~priced[:, last]).any():
        tomorrow = last  # some auctions have closed, others not
    if tomorrow is not None:
        lapsed = np.argwhere(covariates[..., tomorrow - 1] & ~covariates[..., tomorrow])
        _warn_of_gaps([f"{names[r]}-{COVARIATES[v]}" for v, r in lapsed], days[tomorrow])
        late = np.array(chosen)[~priced[:, tomorrow - 1]]
        _warn_of_gaps([f"{region}-price" for region in late], days[tomorrow - 1])
    return Extent(
        last_day=days[last if tomorrow is None else tomorrow],
        tomorrow=None if tomorrow is None else days[tomorrow],
        starts={region: days[row.argmax()] for region, row in zip(chosen, priced, strict=True)},
    )
