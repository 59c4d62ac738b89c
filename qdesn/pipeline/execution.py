"""Running a task, and storing its result."""

import inspect
import json
import pkgutil
import shutil
from collections.abc import Callable
from datetime import date
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import xarray as xr
from pydantic import ConfigDict, validate_call

from qdesn.errors import Notice, as_notices, noting
from qdesn.pipeline import store
from qdesn.pipeline.plan import CACHED, Order
from qdesn.pipeline.view import date_dimension, known_on
from qdesn.storage import WARNINGS, atomic_folder, atomic_path, write_text


def execute(order: Order, cache: Path | None = None) -> None:
    """Make the task's file. Features and fits are copied to the `cache` as well.

    The file keeps the warnings of the task and of those upstream, so they last as long as it does.
    """
    path, function = Path(order.path).absolute(), _function(order.function)
    if path.exists():  # a job that was killed had got this far
        return
    arguments = {name: _loaded(value, path.parent) for name, value in order.arguments.items()}
    inherited = [each for file in order.upstream for each in store.load_notices(Path(file))]
    if order.files:
        with atomic_folder(path) as partial:
            with noting() as own:
                function(**arguments, folder=partial)
            write_text(json.dumps(as_notices([*inherited, *own])), partial / WARNINGS)
    else:
        with noting() as own:
            result = _carry_on(function, arguments, order) if order.rows else function(**arguments)
        store.save(result, path, as_notices([*inherited, *_of_kept_rows(order), *own]))
    if order.earlier:
        store.remove(Path(order.earlier))
    if cache and order.rule.startswith(CACHED):
        with atomic_path(cache / path.name) as partial:
            shutil.copyfile(path, partial)


def _carry_on(function: Callable, arguments: dict[str, Any], order: Order) -> xr.Dataset:
    """A daily task's result: the earlier rows that still hold, then new ones."""
    earlier, days = None, list(order.rows)
    if order.earlier and Path(order.earlier).exists():
        earlier = store.load(Path(order.earlier)).drop_vars("digest")
        earlier = earlier.isel({date_dimension(earlier): slice(order.kept)})
        days = days[order.kept :]
    print(f"{order.function}: computing {len(days)} of {len(order.rows)} days")
    if "previous" in inspect.signature(function).parameters:
        arguments["previous"] = earlier
    result = function(**arguments, days=days)
    dim = date_dimension(result)
    if earlier is not None:
        rows = xr.concat(
            [_rows(earlier), _rows(result)], dim, join="exact", coords="minimal", compat="override"
        )
        result = result.drop_dims(dim).assign(rows)
    return result.assign(digest=(dim, list(order.rows.values())))


def _of_kept_rows(order: Order) -> list[Notice]:
    """The warnings of an earlier result, but for those about the days that are computed again."""
    if not (order.earlier and Path(order.earlier).exists()):
        return []
    first_new = list(order.rows)[order.kept]
    return [each for each in store.load_notices(Path(order.earlier)) if each.time < first_new]


def _rows(result: xr.Dataset) -> xr.Dataset:
    """A daily task's result without the state from which it carries on."""
    return result[[name for name in result if date_dimension(result) in result[name].dims]]


@cache
def _function(name: str) -> Callable[..., Any]:
    """With its plain arguments turned back into the settings and dates that it declares."""
    return validate_call(config=ConfigDict(arbitrary_types_allowed=True))(
        pkgutil.resolve_name(name)
    )


def _loaded(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_loaded(item, folder) for item in value]
    if not (isinstance(value, dict) and "$file" in value):
        return value
    path = folder / value["$file"]
    if "names" in value:
        return _view(path, tuple(value["names"]), *value["day"])
    result = _result(path)
    if value["rows"] is None:
        return result
    return _rows(result).isel({date_dimension(result): slice(value["rows"])})


# The tasks of a job come case by case, and share these. A file's name fixes its content.
_data, _result = lru_cache(1)(store.load), lru_cache(8)(store.load)


@lru_cache(2)
def _view(path: Path, names: tuple[str, ...], day: str | None = None) -> xr.Dataset:
    return known_on(_data(path)[list(names)], date.fromisoformat(day)) if day else _data(path)
