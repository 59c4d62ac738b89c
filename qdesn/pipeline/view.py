"""A case's data as it was known at a time, and digests of just that.

A variable that arrives over time has a dimension of times and the attribute `delay`: the steps from
a value's time until it may be used. A variable without a delay is always known. A step is a day,
unless the data has the attribute `step_hours`. A view's `day` may be a time as well as a date.
"""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from os.path import getmtime
from pathlib import Path

import numpy as np
import xarray as xr

from qdesn.errors import QdesnError
from qdesn.pipeline import store
from qdesn.version import source_digest
from qdesn.wording import stamp


@dataclass(frozen=True)
class View:
    """Some variables of the data in `file`, as known on the last of `days`.

    A task is given the view alone, so it cannot depend on data that its name omits.
    """

    file: str
    names: tuple[str, ...]
    days: tuple[date, ...]
    digests: tuple[str, ...]  # of what was known on each day
    daily: bool = False  # whether its task gives a row for each of the days


class Data:
    """All that was read for a case. Tasks read this copy, so a later edit cannot reach them."""

    def __init__(self, dataset: xr.Dataset, folder: Path) -> None:
        self.dataset = dataset
        self._views: dict[tuple, View] = {}
        self._digest = _digests(dataset, [date.max])[0]
        self.file = f"{_prefix()}{self._digest}.npz"
        if not (folder / self.file).exists():
            store.save(dataset, folder / self.file)

    @staticmethod
    def earlier(folder: Path) -> xr.Dataset | None:
        """What this code read for the case last time, if that is still there."""
        newest_first = sorted(folder.glob(f"{_prefix()}*.npz"), key=getmtime, reverse=True)
        try:
            return store.load(newest_first[0]) if newest_first else None
        except QdesnError:
            return None

    def on(self, day: date, names: Sequence[str]) -> View:
        """The view of a day. Names that the data lacks are skipped."""
        return self._view((day,), tuple(names), daily=False)

    def daily(self, days: Sequence[date], names: Sequence[str]) -> View:
        """The views of many days, oldest first, for a task that gives a row for each.

        The task's function takes `days` as well: those whose rows no earlier result holds. If it
        also takes `previous`, that is the rest of the result, or None. Unless it
        `looks_only_back`, it gets one day at a time, with that day's view.
        """
        return self._view(tuple(days), tuple(names), daily=True)

    def in_hindsight(self) -> View:
        """The view of all the data, whenever it arrived, as scoring needs it."""
        return View(self.file, (), (), (self._digest,))

    def _view(self, days: tuple[date, ...], names: tuple[str, ...], daily: bool) -> View:
        key = days, names, daily
        if key not in self._views:
            names = tuple(name for name in names if name in self.dataset)
            digests = _digests(self.dataset[list(names)], days)
            self._views[key] = View(self.file, names, days, digests, daily)
        return self._views[key]


def known_on(data: xr.Dataset, day: date) -> xr.Dataset:
    """The values that had arrived by `day`, which becomes the attribute `day`."""
    arrived = {name: _arrived_rows(data, name, [day])[0] for name in _delayed_names(data)}
    # A dimension is cut after the newest row that any of its variables has.
    lengths: dict[str, int] = {}
    for name, rows in arrived.items():
        dim = date_dimension(data[name])
        lengths[dim] = max(lengths.get(dim, 0), rows)
    data = data.isel({dim: slice(length) for dim, length in lengths.items()})
    # A variable with a longer delay gets NaN in the rows that it still lacks.
    for name, rows in arrived.items():
        dim = date_dimension(data[name])
        if rows < lengths[dim]:
            masked = data[name].variable.copy()
            masked[{dim: slice(rows, None)}] = np.nan
            data[name] = masked
    return data.assign_attrs(day=stamp(day))


def date_dimension(data: xr.Dataset | xr.DataArray) -> str:
    """The first dimension that is labelled by dates."""
    return next(str(name) for name, index in data.indexes.items() if index.dtype.kind == "M")


def _delayed_names(data: xr.Dataset) -> list[Hashable]:
    """The names of the variables that arrive over time."""
    return [name for name in data if "delay" in data[name].attrs]


def _prefix() -> str:
    """The start of the name of a data file that this version of the code wrote."""
    return f"data-{source_digest()[:8]}-"


def _arrived_rows(data: xr.Dataset, name: Hashable, days: Sequence[date]) -> np.ndarray:
    """How many rows of a variable have arrived by each of the `days`."""
    variable = data[name]
    times = variable[date_dimension(variable)].values.astype("M8[s]")
    delay = variable.attrs["delay"] * np.timedelta64(data.attrs.get("step_hours", 24), "h")
    return np.searchsorted(times + delay, np.array(days, "M8[s]"), side="right")


def _digests(data: xr.Dataset, days: Sequence[date]) -> tuple[str, ...]:
    """For each day, a digest of the data as `known_on` it, which no other of the days affects."""
    delayed = _delayed_names(data)
    date_dims = {date_dimension(data[name]) for name in delayed}
    always_known = [
        (name, each.dims, each.shape, each.attrs, hashlib.sha256(_bytes(each.values)).digest())
        for name, each in sorted(data.variables.items())
        if name not in delayed and name not in date_dims
    ]
    common = store.digest(always_known, data.attrs, [(name, data[name].attrs) for name in delayed])
    columns = [[f"{common} {stamp(day)}" for day in days]]  # each has an entry for every day
    for name in delayed:
        dim = date_dimension(data[name])
        row_counts = _arrived_rows(data, name, days)
        columns.append(_running_digests(data[dim].values, row_counts))
        columns.append(_running_digests(data[name].transpose(dim, ...).values, row_counts))
    return tuple(store.digest(*of_day) for of_day in zip(*columns, strict=True))


def _running_digests(values: np.ndarray, row_counts: np.ndarray) -> list[str]:
    """A digest of `values[:count]` for each of the rising `row_counts`, from one pass."""
    running = hashlib.sha256(f"{values.dtype} {values.shape[1:]}".encode())
    digests = []
    for start, stop in pairwise([0, *row_counts]):
        running.update(_bytes(values[start:stop]))
        digests.append(running.hexdigest())
    return digests


def _bytes(values: np.ndarray) -> bytes:
    """The bytes to hash, which are the same for equal values."""
    if values.dtype.kind in "OU":
        return repr(values.tolist()).encode()
    if values.dtype.kind == "f":
        values = np.where(np.isnan(values), np.inf, values)  # NaN has many bit patterns
    return values.tobytes()
