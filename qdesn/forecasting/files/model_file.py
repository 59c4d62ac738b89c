"""The file of a fitted forecaster. It holds numbers and JSON, so nothing in it can run."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BaseModel

from qdesn.errors import QdesnError
from qdesn.forecasting.calendar.opening_hours import OpeningHours
from qdesn.forecasting.calendar.timeline import Timeline, Unit
from qdesn.forecasting.data.collection import Collection
from qdesn.forecasting.data.history import History
from qdesn.forecasting.engine.model import Engine
from qdesn.forecasting.files.flattening import checksum, pack, unpack
from qdesn.forecasting.fits.fitted import Fitted
from qdesn.forecasting.fits.panel import Panel
from qdesn.forecasting.legacy.direct import Direct
from qdesn.forecasting.legacy.shared import Shared
from qdesn.forecasting.recursive.model import Simulation
from qdesn.forecasting.settings import Forecaster, Season
from qdesn.storage import PathLike, read_netcdf, write_netcdf

Label = int | float | str


class _Many(BaseModel):
    """The series of a `Panel`, whose rows follow each other in the arrays."""

    id: Label | None
    labels: list[Label]
    members: list[Label]
    failures: list[tuple[Label, str]]
    histories: list[tuple[Label, str, int | str, int, int]]  # name, start, rows, and rows ahead too
    given_rows: list[int] = []  # of each history, from format 3 on


class _Header(BaseModel):
    """What a model file holds besides arrays. The defaults are those of format 1."""

    settings: Forecaster
    seasons: tuple[Season, ...]
    start: int | str  # the first row number, or the first time
    timezone: str | None
    step_unit: Unit
    step: int
    name: str
    unit: str
    past_names: tuple[str, ...]
    future_names: tuple[str, ...]
    opening: OpeningHours | None = None
    events: tuple[str, ...] = ()
    guarded: bool = False
    shared: bool = False
    engine: bool = False
    many: _Many | None = None


def save(state: Fitted | Panel, path: PathLike) -> None:
    """Write a fitted forecaster with its series."""
    many = _describe(state) if isinstance(state, Panel) else None
    histories = (
        [state.history] if isinstance(state, Fitted) else [*state.collection.histories.values()]
    )
    first = histories[0]
    timeline = first.timeline
    header = _Header(
        settings=state.settings,
        seasons=state.seasons,
        start=_start(first),
        timezone=timeline.zone,
        step_unit=timeline.unit,
        step=timeline.stride,
        name=first.name,
        unit=first.unit,
        past_names=first.past_names,
        future_names=first.future_names,
        opening=timeline.opening,
        events=state.events,
        guarded=getattr(state, "guarded", True),
        shared=isinstance(state.model, Shared),
        engine=isinstance(state.model, Engine),
        many=many,
    ).model_dump_json()
    values, past, future = (
        np.concatenate([getattr(each, name) for each in histories])
        for name in ("values", "past", "future")
    )
    dataset = pack(state.model, "model").assign(
        series=("time", values, {"units": first.unit}),
        past=(("time", "past_covariate"), past),
        future=(("known_time", "future_covariate"), future),
    )
    stamped = dataset.assign_attrs(header=header, checksum=checksum(dataset, header))
    write_netcdf(stamped, path, "model")


def load(path: PathLike) -> Fitted | Panel:
    """Read what `save` wrote, in this release or an earlier one."""
    dataset = read_netcdf(path, "model")
    try:
        if checksum(dataset, dataset.attrs["header"]) != dataset.attrs["checksum"]:
            raise ValueError("its checksum does not match")
        return _rebuilt(dataset, _Header.model_validate_json(dataset.attrs["header"]))
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise QdesnError(
            f"{path}: the model file is damaged ({error}). Restore it, or fit the model again."
        ) from None


def _start(history: History) -> int | str:
    start = history.timeline.start
    return int(start) if history.timeline.unit == "integer" else start.isoformat()


def _label(label: Any) -> Any:
    label = label.item() if isinstance(label, np.generic) else label
    if label is not None and not isinstance(label, Label):
        raise QdesnError(f"a file cannot hold the name {label!r}. Name series by text or numbers.")
    return label


def _describe(panel: Panel) -> _Many:
    labels, histories, failures, id = panel.collection
    return _Many(
        id=_label(id),
        labels=[*map(_label, labels)],
        members=[*map(_label, panel.members)],
        failures=[(_label(label), text) for label, text in failures.items()],
        histories=[
            (_label(label), own.name, _start(own), len(own.values), len(own.future))
            for label, own in histories.items()
        ],
        given_rows=[own.given_rows for own in histories.values()],
    )


def _kind(header: _Header) -> Any:
    if header.settings.strategy != "direct":
        return Simulation
    if header.engine:
        return Engine
    return Shared if header.shared else Direct


def _rebuilt(dataset: xr.Dataset, header: _Header) -> Fitted | Panel:
    settings = header.settings
    model = unpack(_kind(header), dataset, "model", settings.reservoir)
    values, past, future = (dataset[name].to_numpy() for name in ("series", "past", "future"))

    def history(name: str, start: Any, rows: slice, ahead: slice) -> History:
        start = start if isinstance(start, int) else pd.Timestamp(start)
        start = start.tz_convert(header.timezone) if header.timezone else start
        timeline = Timeline(start, header.step_unit, header.step, header.opening)
        covariates = header.past_names, past[rows], header.future_names, future[ahead]
        return History(timeline, name, header.unit, values[rows], *covariates)

    many = header.many
    if many is None:
        whole = history(header.name, header.start, slice(None), slice(None))
        return Fitted(settings, whole, header.seasons, model, header.events, header.guarded)
    histories: dict[Any, History] = {}
    row = 0  # where the next series starts along `time`
    known = 0  # and along `known_time`
    for label, name, start, rows, ahead in many.histories:
        histories[label] = history(name, start, slice(row, row + rows), slice(known, known + ahead))
        row += rows
        known += ahead
    for label, given_rows in zip(histories, many.given_rows, strict=False):
        histories[label] = histories[label]._replace(given_rows=given_rows)
    collection = Collection(tuple(many.labels), histories, dict(many.failures), many.id)
    return Panel(settings, collection, header.seasons, header.events, tuple(many.members), model)
