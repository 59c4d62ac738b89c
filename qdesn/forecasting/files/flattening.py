"""Fitted objects (nested named tuples of arrays and numbers) as flat NetCDF variables.

A field's name is part of the stored format. The items of a tuple are stored one by one. Those of a
list have the same shapes, and are stacked, so that thousands of them need few variables.
"""

import hashlib
from collections.abc import Mapping
from functools import cache
from itertools import count, takewhile
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
import xarray as xr

from qdesn.reservoir.network import Network
from qdesn.reservoir.settings import Reservoir

Packed = TypeVar("Packed")
_field_types = cache(get_type_hints)


def pack(value: Any, name: str) -> xr.Dataset:
    """A variable for each array in `value`, named by its path from `name`."""
    return xr.Dataset(
        {
            key: ([f"{key}.axis{axis}" for axis in range(array.ndim)], array)
            for key, array in _flatten(value, name).items()
        }
    )


def unpack(kind: type[Packed], dataset: xr.Dataset, name: str, spec: Reservoir) -> Packed:
    """The inverse of `pack`. `spec` is that of any reservoirs in it."""
    arrays = {str(key): variable.to_numpy() for key, variable in dataset.variables.items()}
    return _rebuild(kind, arrays, name, spec)


def checksum(dataset: xr.Dataset, text: str) -> str:
    """A digest of every variable's values, and of `text`."""
    digest = hashlib.sha256(text.encode())
    for name in sorted(map(str, dataset.variables)):
        values = dataset.variables[name].to_numpy()
        if values.dtype.kind in "OU":
            content = repr(values.tolist()).encode()
        else:
            content = np.nan_to_num(values.astype("<f8"), nan=-1e308).tobytes()
        digest.update(f"{name}{values.shape}".encode() + content)
    return digest.hexdigest()


def _flatten(value: Any, name: str) -> dict[str, np.ndarray]:
    if isinstance(value, Network):
        parts: Mapping[Any, Any] = value.to_arrays()
    elif isinstance(value, list):
        items = [_flatten(item, name) for item in value]
        keys = items[0] if items else ()
        return {key: np.stack([item[key] for item in items]) for key in keys}
    elif isinstance(value, tuple):
        parts = dict(zip(getattr(value, "_fields", count()), value, strict=False))
    else:
        return {name: np.asarray(value)}
    named = {f"{name}.{key}": part for key, part in parts.items()}
    return {k: v for key, part in named.items() for k, v in _flatten(part, key).items()}


def _rebuild(kind: Any, arrays: Mapping[str, np.ndarray], name: str, spec: Reservoir) -> Any:
    """An object of the annotated type `kind`, from the `arrays` whose names start with `name`."""
    if kind is np.ndarray:
        return arrays[name]
    if kind in (int, float, bool, str):
        return kind(arrays[name])
    inside = {key[len(name) + 1 :]: v for key, v in arrays.items() if key.startswith(f"{name}.")}
    if kind is Network:
        return Network.from_arrays(spec, inside)
    if get_origin(kind) is list:
        length = min(map(len, inside.values()), default=0)
        items = ({f"item.{key}": v[i] for key, v in inside.items()} for i in range(length))
        return [_rebuild(get_args(kind)[0], item, "item", spec) for item in items]
    if get_origin(kind) is tuple:
        present = {key.partition(".")[0] for key in inside}
        indices = takewhile(present.__contains__, map(str, count()))
        return tuple(_rebuild(get_args(kind)[0], inside, index, spec) for index in indices)
    fields = _field_types(kind)
    return kind(*(_rebuild(fields[f], inside, f, spec) for f in kind._fields))
