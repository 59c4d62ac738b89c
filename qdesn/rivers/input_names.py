"""An input's name in the config, such as nws/history, and in the data, such as history.nws."""

import xarray as xr


def input_name(kind: str, system: str) -> str:
    """The config's name for a system's `history` or `forecasts`, from the system's ending."""
    return f"{system.removeprefix('.')}/{kind}" if system else kind


def systems_with(view: xr.Dataset, variable: str) -> list[str]:
    """The endings of the systems of which the view has a `history`, or `members`."""
    return [str(name).removeprefix(variable) for name in view if str(name).startswith(variable)]
