"""Running a task, and storing its result."""

import inspect
import json
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import xarray as xr
from pydantic import ConfigDict, validate_call

from qdesn.errors import Notice, as_notices, noting
from qdesn.pipeline import cache as shared
from qdesn.pipeline import store
from qdesn.pipeline.code import function_at
from qdesn.pipeline.labelled import write_labelled
from qdesn.pipeline.layout import remove
from qdesn.pipeline.plan import PendingTask
from qdesn.pipeline.view import date_dimension, known_on
from qdesn.storage import WARNINGS, atomic_folder, write_text


def execute(task: PendingTask, cache: Path | None = None) -> None:
    """Make the task's files. Features and fits are copied to the `cache` as well.

    The result keeps the warnings of the task and of those upstream, so they last as long as it.
    """
    path = Path(task.path).absolute()
    outputs = [Path(file) for file in task.outputs]
    if not task.is_forced and all(map(Path.exists, outputs)):  # a killed job had got this far
        return
    function = _validating(function_at(task.function))
    arguments = _arguments(task)
    inherited = [each for file in task.upstream for each in store.load_notices(Path(file))]
    if task.writes_folder:
        remove(path)
        with atomic_folder(path) as partial:
            with noting() as own:
                function(**arguments, folder=partial)
            write_text(json.dumps(as_notices([*inherited, *own])), partial / WARNINGS)
        return
    with noting() as own:
        result = _carry_on(function, task) if task.rows else function(**arguments)
    if task.labeller:
        labeller = function_at(task.labeller)
        given = arguments | {"result": result}
        taken = {name: given[name] for name in inspect.signature(labeller).parameters}
        write_labelled(_validating(labeller)(**taken), outputs[-1])
    store.save(result, path, as_notices([*inherited, *_of_kept_rows(task), *own]))
    if cache and task.rule.startswith(shared.CACHED):
        shared.put(cache, path.stem, outputs, is_daily=bool(task.rows))


def _carry_on(function: Callable, task: PendingTask) -> xr.Dataset:
    """A daily task's result: the earlier rows that still hold, then new ones."""
    parts = []
    days = list(task.rows)
    if task.earlier and Path(task.earlier).exists():
        earlier = store.load(Path(task.earlier)).drop_vars("digest")
        parts.append(earlier.isel({date_dimension(earlier): slice(task.kept)}))
        days = days[task.kept :]
    looks_only_back = hasattr(function, "looks_only_back")
    for batch in [days] if looks_only_back else [[day] for day in days]:
        arguments = _arguments(task, None if looks_only_back else batch[0])
        if "previous" in inspect.signature(function).parameters:
            parts = [_joined(parts)] if parts else []
            arguments["previous"] = parts[0] if parts else None
        parts.append(function(**arguments, days=batch))
    result = _joined(parts)
    return result.assign(digest=(date_dimension(result), list(task.rows.values())))


def _joined(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """The rows of all, with the last one's state."""
    if len(parts) == 1:
        return parts[0]
    dim = date_dimension(parts[-1])
    rows = xr.concat([*map(_rows, parts)], dim, join="exact", coords="minimal", compat="override")
    return parts[-1].drop_dims(dim).assign(rows)


def _of_kept_rows(task: PendingTask) -> list[Notice]:
    """The warnings of an earlier result, but for those about the days that are computed again."""
    if not (task.earlier and Path(task.earlier).exists()):
        return []
    first_new = list(task.rows)[task.kept]
    return [each for each in store.load_notices(Path(task.earlier)) if each.time < first_new]


def _rows(result: xr.Dataset) -> xr.Dataset:
    """A daily task's result without the state from which it carries on."""
    dim = date_dimension(result)
    return result[[name for name, values in result.data_vars.items() if dim in values.dims]]


@cache
def _validating(function: Callable[..., Any]) -> Callable[..., Any]:
    """With its plain arguments turned back into the settings and dates that it declares."""
    return validate_call(config=ConfigDict(arbitrary_types_allowed=True))(function)


def _arguments(task: PendingTask, day: str | None = None) -> dict[str, Any]:
    """With a `day`, the daily view and the daily results upstream end on it."""
    folder = Path(task.path).absolute().parent
    return {name: _loaded(value, folder, day) for name, value in task.arguments.items()}


def _loaded(value: Any, folder: Path, day: str | None) -> Any:
    if isinstance(value, list):
        return [_loaded(item, folder, day) for item in value]
    if not (isinstance(value, dict) and "$file" in value):
        return value
    path = folder / value["$file"]
    day = day if value["daily"] else None
    if "names" in value:
        return _view(path, tuple(value["names"]), *([day] if day else value["day"]))
    result = _result(path)
    if value["rows"] is not None:
        result = _rows(result).isel({date_dimension(result): slice(value["rows"])})
    if day:
        result = _rows(result).sel({date_dimension(result): slice(datetime.fromisoformat(day))})
    return result


# The tasks of a job come case by case, and share these. A file's name fixes its content.
_data = lru_cache(1)(store.load)
_result = lru_cache(8)(store.load)


@lru_cache(2)
def _view(path: Path, names: tuple[str, ...], day: str | None = None) -> xr.Dataset:
    return known_on(_data(path)[list(names)], datetime.fromisoformat(day)) if day else _data(path)
