"""A market's table, cut into days of equal length.

The panel is a dataset of:

    observed (region, time)                 sound prices, at every step in UTC
    day_index, step_index (time)            where each of those steps falls in the arrays below
    target (region, day, step)              prices by the wall clock, with their gaps
    price (same)                            the same, with gaps filled from that day and earlier
    load, solar, wind, covariate.* (same)   see `quantities`
    holiday (region, day)                   see `calendars`
    repeats (day, step)                     how often the clock shows that step: 0, 1 or 2
    borders (region, other)                 the fewest borders between two regions; inf if no path

When the clocks go back, the repeated hour is averaged; when they go forward, one hour is a gap.
"""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import xarray as xr

from qdesn import limits
from qdesn.checks.settings import Checks
from qdesn.errors import QdesnError, about, warn
from qdesn.features.gaps import like_the_day_before
from qdesn.markets.borders import EUROPE, Borders, borders_crossed, named_regions
from qdesn.markets.calendars import holiday_shares
from qdesn.markets.checking import checked
from qdesn.markets.price_files import SHARED, read_prices
from qdesn.markets.quantities import LATE, Quantity
from qdesn.markets.schedule import LEAST_HISTORY, Extent
from qdesn.sources.formats import TableFormat
from qdesn.sources.settings import FUNDAMENTALS
from qdesn.storage import PathLike

# A day counts as given if more than this share of it is. Hours on a 15-minute grid give a quarter.
_LEAST_GIVEN = 0.2
_DIMS = "region", "day", "step"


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
    covariates: Mapping[str, int] | None = None,
    holidays: Mapping[str, str] | None = None,
    *,
    add_tomorrow: bool = False,
    checks: Checks | None = None,
) -> tuple[xr.Dataset, Extent]:
    """Read a table, or the `files` of `options`. `regions` are those to forecast; all are read.

    A region that nothing else names is called `name`. With `add_tomorrow`, the day after the last
    prices is tomorrow even if the table has nothing for it.
    """
    borders = EUROPE if neighbours is None else neighbours
    clock = market_clock(zone)
    delays = dict.fromkeys(FUNDAMENTALS, 0) | dict(covariates or {})
    known = named_regions(borders)
    checks = checks or Checks()
    with about("prices"):
        frame = read_prices(
            path, options, regions or (), known, name, list(covariates or ()), clock
        )
    names = sorted(set(frame.columns.unique(0)) - {SHARED})
    priced = [name for name in names if (name, "price") in frame and frame[name, "price"].count()]
    chosen = list(regions or priced)
    if getattr(options, "entsoe", None):
        chosen = _with_enough_prices(frame, chosen, priced) or chosen
    _check_regions(path, chosen, priced, names, neighbours)
    if unknown := set(holidays or ()) - set(names):
        raise QdesnError(f"`holidays` names {min(unknown)}. Choose from {', '.join(names)}.")

    panel = _lay_out(frame.index, clock, path, one_more=add_tomorrow)
    limits.check_size(
        f"{path}: regions × steps × inputs",
        len(names) * panel.sizes["time"] * (1 + len(delays)),
        limits.CELLS // 5,
        "Leave out some regions or years.",
    )
    frame = frame.reindex(pd.DatetimeIndex(panel["time"].values, tz="UTC"))
    panel = panel.assign_coords(region=names, priced=("region", np.isin(names, priced)))
    given = {own: _by_day(_by_time(frame, own, panel), panel) for own in ("price", *delays)}
    target = checked(given["price"], "price", panel, checks)
    _add_prices(panel, target, _by_time(frame, "price", panel))
    shares = holiday_shares(panel.indexes["day"], names, holidays or {})
    panel["holiday"] = _DIMS[:2], shares, {"delay": 0}
    panel["borders"] = ("region", "other"), _border_counts(borders, names)
    inputs = []
    for quantity, delay in delays.items():
        each = Quantity(quantity, checked(given[quantity], quantity, panel, checks), delay)
        inputs.append(each)
        panel[each.variable] = _DIMS, each.usable(), {"delay": 0}

    # What the checks set aside still says which day is tomorrow.
    extent = _extent(panel, given, delays, chosen, add_tomorrow=add_tomorrow)
    if extent.tomorrow:
        extent = extent._replace(late=_do_without_late(panel, inputs, extent.tomorrow))
    quantities = [Quantity("price", target, delay=1), *inputs]
    return panel, extent._replace(newest=_newest_days(panel, quantities, chosen, extent.last_day))


def day_numbers(data: xr.Dataset, days: Sequence[date | str]) -> np.ndarray:
    """The positions of dates along `day`."""
    return (np.array(days, "M8[D]") - data["day"].values[0].astype("M8[D]")).astype(int)


def neighbours_of(panel: xr.Dataset, region: str, farthest: int = 1) -> list[str]:
    """The regions with prices that lie within `farthest` borders of `region`."""
    crossed = panel["borders"].sel(region=region).values
    near = (crossed >= 1) & (crossed <= farthest) & panel["priced"].values
    return panel["region"].values[near].tolist()


def _border_counts(borders: Borders, regions: list[str]) -> list[list[float]]:
    """The fewest borders (region, other) between two regions; infinite if there is no path."""
    reachable = [borders_crossed(borders, region) for region in regions]
    return [[counts.get(other, np.inf) for other in regions] for counts in reachable]


def _with_enough_prices(frame: pd.DataFrame, chosen: list[str], priced: list[str]) -> list[str]:
    """The `chosen` zones that have enough prices to be forecast.

    A zone that the service lacks, or has only begun to give, must not stop the others.
    """
    latest_start = frame.index[-1] - timedelta(LEAST_HISTORY + 2)
    kept = [
        z for z in chosen if z in priced and frame[z, "price"].first_valid_index() < latest_start
    ]
    if kept and (lacking := [zone for zone in chosen if zone not in kept]):
        warn(
            f"there is no forecast for {', '.join(lacking)}, since a zone needs {LEAST_HISTORY} "
            "days of prices first."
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


def _lay_out(
    stamps: pd.DatetimeIndex, clock: tzinfo, path: PathLike, *, one_more: bool
) -> xr.Dataset:
    """Every step of every day from the first stamp's to the last's, and perhaps of `one_more`."""
    step = stamps.diff().min()
    margin = pd.Timedelta(days=3)
    limits.check_size(
        f"{path}: steps from {stamps[0]} to {stamps[-1]}",
        (stamps[-1] - stamps[0]) // step,
        limits.ROWS,
        "Check the first and last time.",
    )
    first, last = stamps[[0, -1]].tz_convert(clock).tz_localize(None).normalize()
    if one_more:
        last += pd.Timedelta(days=1)
    times = pd.date_range(stamps[0] - margin, stamps[-1] + margin, freq=step, unit="ns")
    wall = times.tz_convert(clock).tz_localize(None)
    inside = (wall >= first) & (wall.normalize() <= last)
    times = times[inside]
    wall = wall[inside]
    layout = xr.Dataset(
        coords={
            "time": times.tz_localize(None),
            "day": pd.date_range(first, last, unit="ns"),
            "step": np.arange(pd.Timedelta(days=1) // step),
            "day_index": ("time", (wall - first).days),
            "step_index": ("time", (wall - wall.normalize()) // step),
        }
    )
    repeats = np.zeros((layout.sizes["day"], layout.sizes["step"]))
    np.add.at(repeats, (layout["day_index"].values, layout["step_index"].values), 1)
    return layout.assign(repeats=(("day", "step"), repeats, {"delay": 0}))


def _by_time(frame: pd.DataFrame, quantity: str, layout: xr.Dataset) -> np.ndarray:
    """A quantity's values (region, time), from each region's own column or else the shared one.

    `frame` has a row for each of the layout's times.
    """
    regions = layout["region"].values.tolist()
    own = [(name if (name, quantity) in frame else SHARED, quantity) for name in regions]
    values = frame.reindex(columns=own).to_numpy().T
    if quantity == "load":
        return np.where(values == 0, np.nan, values)  # PriceFM writes 0 where a load is missing
    return values


def _add_prices(panel: xr.Dataset, sound: np.ndarray, given: np.ndarray) -> None:
    """Add the prices' variables, from the `sound` ones (region, day, step) and all (region, time).

    A variable's `delay` says how many days before a day of delivery its known values end.
    """
    is_missing = np.isnan(sound)[:, panel["day_index"].values, panel["step_index"].values]
    panel["observed"] = ("region", "time"), np.where(is_missing, np.nan, given)
    panel["target"] = _DIMS, sound, {"delay": 1}
    panel["price"] = _DIMS, like_the_day_before(sound), {"delay": 1}


def _by_day(values: np.ndarray, layout: xr.Dataset) -> np.ndarray:
    """The `values` (region, time) by the wall clock, as (region, day, step)."""
    days = layout.sizes["day"]
    steps = layout.sizes["step"]
    place = layout["day_index"].values * steps + layout["step_index"].values
    means = pd.DataFrame(values.T).groupby(place).mean().reindex(range(days * steps))
    return means.to_numpy(np.float32).T.reshape(-1, days, steps)


def _extent(
    panel: xr.Dataset,
    values: Mapping[str, np.ndarray],
    delays: Mapping[str, int],
    chosen: list[str],
    *,
    add_tomorrow: bool,
) -> Extent:
    """Which days can be forecast, from each quantity's given `values` (region, day, step)."""
    days = panel.indexes["day"].date
    prices = values["price"][panel.indexes["region"].get_indexer(chosen)]
    priced = np.isfinite(prices).mean(axis=-1) > _LEAST_GIVEN
    inputs = [Quantity(name, values[name], delay) for name, delay in delays.items()]
    given = np.any([each.given_shares() > _LEAST_GIVEN for each in inputs], axis=(0, 1))
    last = int(np.flatnonzero(priced.any(axis=0)).max(initial=0))
    days_in_table = len(days) - 1 if add_tomorrow else len(days)
    rows_follow = last + 1 < days_in_table
    tomorrow = None
    if rows_follow and (given[last + 1] or not given.any()):
        tomorrow = last + 1
    elif last and (priced[:, last - 1] & ~priced[:, last]).any():
        tomorrow = last  # some auctions have closed, others not
    elif add_tomorrow:
        tomorrow = last + 1
    late = [] if tomorrow is None else np.array(chosen)[~priced[:, tomorrow - 1]].tolist()
    if tomorrow is not None and late:
        warn(
            f"there are no values of {', '.join(f'{region}-price' for region in late)} for "
            f"{days[tomorrow - 1]}, so the forecast rests on older ones and is wider.",
            "price",
            str(days[tomorrow - 1]),
        )
    return Extent(
        last_day=days[last if tomorrow is None else tomorrow],
        tomorrow=None if tomorrow is None else days[tomorrow],
        starts={region: days[row.argmax()] for region, row in zip(chosen, priced, strict=True)},
    )


def _newest_days(
    panel: xr.Dataset, quantities: list[Quantity], chosen: list[str], last_day: date
) -> tuple[tuple[str, date], ...]:
    """Each quantity's newest day with sound values that `last_day` may use, in the region that is
    furthest behind."""
    regions = panel.indexes["region"].get_indexer(chosen)
    end = int(day_numbers(panel, [last_day])[0]) + 1
    newest = []
    for each in quantities:
        is_given = np.isfinite(each.values[regions, : max(end - each.delay, 0)]).any(axis=-1)
        if lasts := [np.flatnonzero(row)[-1] for row in is_given if row.any()]:
            newest.append((each.name, panel.indexes["day"][min(lasts)].date()))
    return tuple(newest)


def _do_without_late(panel: xr.Dataset, inputs: list[Quantity], tomorrow: date) -> tuple[str, ...]:
    """Add a `LATE` variable for each input that tomorrow lacks, and name the series."""
    day = int(day_numbers(panel, [tomorrow])[0])
    late = []
    names = []
    for each in inputs:
        if (lacking := each.lacking(day)).any():
            panel[each.variable + LATE] = panel[each.variable].copy(data=each.without_late(day))
            names.append(each.name)
            regions = panel["region"].values[lacking]
            everywhere = lacking.all() and len(regions) > 1
            late += [each.name] if everywhere else [f"{name}-{each.name}" for name in regions]
    if late:
        warn(
            f"there are no sound values of {', '.join(late)} for {tomorrow}, so that day is "
            "forecast by a model that never had them so early. If that is usual, give their delay "
            "in `covariates`.",
            " ".join(names),
            str(tomorrow),
        )
    return tuple(late)
