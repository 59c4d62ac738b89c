"""An input's name in the config, such as nws/history, and in the data, such as history.nws."""

import xarray as xr


def input_name(kind: str, system: str) -> str:
    """The config's name for a system's `history` or `forecasts`, or for a `gauge` upstream."""
    return f"{system.removeprefix('.')}/{kind}" if system else kind


def systems_with(view: xr.Dataset, variable: str) -> list[str]:
    """The endings of the systems of which the view has a `history`, or `members`."""
    return [str(name).removeprefix(variable) for name in view if str(name).startswith(variable)]


def upstream_in(view: xr.Dataset) -> list[str]:
    """The endings of the gauges upstream that the view has, as in ".darrington"."""
    return [ending for ending in systems_with(view, "gauge") if ending]
