"""Atomic writing, and the versioned NetCDF files that qdesn stores."""

from __future__ import annotations

import hashlib
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qdesn import limits
from qdesn.errors import QdesnError
from qdesn.version import __version__

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    import xarray as xr

FORMAT_VERSION = 3
WARNINGS = "warnings.json"  # in the folder of a task that writes files

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` only if the block finishes."""
    target = Path(path)
    partial = target.with_name(f".partial-{secrets.token_hex(4)}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        partial.touch()
    except OSError as error:
        raise _cannot_write(target, error) from None
    try:
        yield partial
        try:
            partial.replace(target)
        except OSError as error:
            raise _cannot_write(target, error) from None
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield a temporary folder that becomes `path`, which must not exist, if the block finishes."""
    partial = path.with_name(f".partial-{secrets.token_hex(4)}")
    partial.mkdir()
    try:
        yield partial
        partial.rename(path)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _cannot_write(target: Path, error: OSError) -> QdesnError:
    return QdesnError(f"{target}: cannot be written ({error.strerror}). Choose another place.")


def file_digest(path: PathLike) -> str:
    """The SHA-256 of a file's content, in hexadecimal."""
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_text(text: str, path: PathLike) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8")


def csv_text(table: pd.DataFrame) -> str:
    """A table as CSV, without its index. Text that a spreadsheet would run gets a leading '."""
    columns = []
    for _, column in table.items():
        # Each distinct value is formatted once: three times faster than pandas on forecasts.
        codes, distinct = column.factorize()
        values = distinct.astype(str) if column.dtype.kind == "M" else distinct
        cells = [*map(_csv_cell, values.tolist()), ""]  # a missing value has code −1
        columns.append([cells[code] for code in codes.tolist()])
    rows = chain([map(_csv_cell, table.columns)], zip(*columns, strict=True))
    return "\n".join(map(",".join, rows)) + "\n"


def _csv_cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    text = str(value)
    if isinstance(value, str) and text.startswith(("=", "+", "-", "@", "\t", "\r")):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',"\r\n') else text


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write `csv_text` atomically."""
    write_text(csv_text(table), path)


def write_rows(header: Sequence[str], rows: Iterable[Sequence[object]], path: PathLike) -> None:
    """Write a small table as `write_csv` would, without pandas. None is an empty cell."""
    lines = (
        ",".join("" if value is None else _csv_cell(value) for value in row) + "\n"
        for row in chain([header], rows)
    )
    write_text("".join(lines), path)


def write_netcdf(
    dataset: xr.Dataset, path: PathLike, kind: str, encoding: dict[str, dict] | None = None
) -> None:
    """Write a dataset atomically, stamped with its kind, format version and library version."""
    stamped = dataset.drop_encoding().assign_attrs(
        qdesn_kind=kind, format_version=FORMAT_VERSION, source=f"qdesn {__version__}"
    )
    with atomic_path(path) as partial:
        stamped.to_netcdf(partial, engine="netcdf4", encoding=encoding)


def read_netcdf(path: PathLike, kind: str) -> xr.Dataset:
    """Load a file that `write_netcdf` wrote, after checking its kind, version and size."""
    import xarray as xr

    with (
        _opening(path),
        xr.open_dataset(
            path, engine="netcdf4", decode_timedelta=False, create_default_indexes=False
        ) as dataset,
    ):
        _check_stamp(dataset.attrs, path, kind)
        _check_cells(sum(variable.size for variable in dataset.variables.values()), path)
        dataset.load()
        return dataset.assign_coords(
            {d: dataset[d].variable for d in dataset.dims if d in dataset.coords}
        )


def read_arrays(
    path: PathLike, kind: str, names: Sequence[str], attributes: Sequence[str] = ()
) -> dict[str, np.ndarray]:
    """Some variables and `attributes` of such a file as plain arrays, five times as quickly."""
    import netCDF4
    import numpy as np

    arrays: dict[str, np.ndarray] = {}
    with _opening(path), netCDF4.Dataset(path) as file:
        _check_stamp(vars(file), path, kind)
        file.set_auto_mask(False)
        arrays |= {name: np.array(file.getncattr(name)) for name in attributes}
        for name in names:
            variable = file.variables[name]
            _check_cells(variable.size, path)
            values = variable[:]
            if " since " in getattr(variable, "units", ""):
                times = netCDF4.num2date(values, variable.units, only_use_cftime_datetimes=False)
                values = np.array(times, "M8[ns]")
            arrays[name] = values
    return arrays


@contextmanager
def _opening(path: PathLike) -> Iterator[None]:
    if not Path(path).is_file():
        raise QdesnError(f"{path}: no such file. Check the path.")
    try:
        yield
    except QdesnError:
        raise
    except (OSError, RuntimeError, ValueError, AttributeError, KeyError) as error:
        raise QdesnError(
            f"{path}: damaged, or not a NetCDF file ({error}). Restore it or make it again."
        ) from None


def _check_cells(cells: int, path: PathLike) -> None:
    limits.check_size(f"{path}: values", cells, limits.CELLS, "The file may be damaged.")


def _check_stamp(attributes: Mapping[Any, Any], path: PathLike, kind: str) -> None:
    found = attributes.get("qdesn_kind")
    if found != kind or "format_version" not in attributes:
        holds = f"it holds a {found}" if found and found != kind else "it lacks qdesn's stamp"
        raise QdesnError(f"{path}: not a qdesn {kind} file; {holds}. Check the path.")
    version = int(attributes["format_version"])
    if version > FORMAT_VERSION:
        raise QdesnError(
            f"{path}: format version {version} is newer than qdesn {__version__} reads "
            f"({FORMAT_VERSION}). Upgrade qdesn."
        )
