"""Running a task, and storing its result."""

import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import xarray as xr
from pydantic import ConfigDict, validate_call

from qdesn.errors import Notice, as_notices, noting
from qdesn.pipeline import cache as shared_cache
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
        result = _daily_result(function, task) if task.rows else function(**arguments)
    if task.labeller:
        write_labelled(_labelled_result(task, result, arguments), outputs[-1])
    store.save(result, path, as_notices([*inherited, *_notices_of_kept_rows(task), *own]))
    if cache and task.rule.startswith(shared_cache.RULE_PREFIXES):
        shared_cache.put(cache, path.stem, outputs, is_daily=bool(task.rows))


def _labelled_result(
    task: PendingTask, result: xr.Dataset, arguments: Mapping[str, Any]
) -> xr.Dataset:
    """The result in its form for users. The labeller gets only the arguments that it names."""
    labeller = function_at(task.labeller)
    available = {**arguments, "result": result}
    wanted = {name: available[name] for name in inspect.signature(labeller).parameters}
    return _validating(labeller)(**wanted)


def _daily_result(function: Callable, task: PendingTask) -> xr.Dataset:
    """A daily task's result: the earlier rows that still hold, then new ones."""
    parts = []
    days = list(task.rows)
    if task.earlier_file and Path(task.earlier_file).exists():
        earlier = store.load(Path(task.earlier_file)).drop_vars("digest")
        parts.append(earlier.isel({date_dimension(earlier): slice(task.kept_rows)}))
        days = days[task.kept_rows :]
    looks_only_back = hasattr(function, "looks_only_back")
    batches = [days] if looks_only_back else [[day] for day in days]
    for batch in batches:
        arguments = _arguments(task, until=None if looks_only_back else batch[0])
        if "previous" in inspect.signature(function).parameters:
            parts = [_joined(parts)] if parts else []
            arguments["previous"] = parts[0] if parts else None
        parts.append(function(**arguments, days=batch))
    result = _joined(parts)
    return result.assign(digest=(date_dimension(result), list(task.rows.values())))


def _joined(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """One result with the rows of all the `parts`, and the last part's other variables."""
    if len(parts) == 1:
        return parts[0]
    dim = date_dimension(parts[-1])
    rows = xr.concat([*map(_rows, parts)], dim, join="exact", coords="minimal", compat="override")
    return parts[-1].drop_dims(dim).assign(rows)


def _notices_of_kept_rows(task: PendingTask) -> list[Notice]:
    """The warnings of an earlier result, but for those about the days that are computed again."""
    if not (task.earlier_file and Path(task.earlier_file).exists()):
        return []
    first_new_day = list(task.rows)[task.kept_rows]
    notices = store.load_notices(Path(task.earlier_file))
    return [notice for notice in notices if notice.time < first_new_day]


def _rows(result: xr.Dataset) -> xr.Dataset:
    """A daily task's result without the state from which it carries on."""
    dim = date_dimension(result)
    return result[[name for name, values in result.data_vars.items() if dim in values.dims]]


@cache
def _validating(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, wrapped to turn plain arguments into the settings and dates it declares."""
    return validate_call(config=ConfigDict(arbitrary_types_allowed=True))(function)


def _arguments(task: PendingTask, until: str | None = None) -> dict[str, Any]:
    """The task's arguments, with a dataset for each view and each task upstream.

    If a day is given as `until`, the daily view and the daily results upstream end on it.
    """
    folder = Path(task.path).absolute().parent
    return {name: _loaded(value, folder, until) for name, value in task.arguments.items()}


def _loaded(value: Any, folder: Path, until: str | None) -> Any:
    """The argument for which `Task._as_stored` gave this `value`."""
    if isinstance(value, list):
        return [_loaded(item, folder, until) for item in value]
    if not (isinstance(value, dict) and "$file" in value):
        return value
    path = folder / value["$file"]
    last_day = until if value["daily"] else None
    is_view = "names" in value
    if is_view:
        own_day = value["day"][0] if value["day"] else None  # a view in hindsight has none
        return _view(path, tuple(value["names"]), last_day or own_day)
    result = _result(path)
    if value["rows"] is not None:
        result = _rows(result).isel({date_dimension(result): slice(value["rows"])})
    if last_day:
        up_to_last_day = slice(datetime.fromisoformat(last_day))
        result = _rows(result).sel({date_dimension(result): up_to_last_day})
    return result


# The tasks of a job come case by case, and share these. A file's name fixes its content.
_data = lru_cache(1)(store.load)
_result = lru_cache(8)(store.load)


@lru_cache(2)
def _view(path: Path, names: tuple[str, ...], day: str | None) -> xr.Dataset:
    return known_on(_data(path)[list(names)], datetime.fromisoformat(day)) if day else _data(path)
