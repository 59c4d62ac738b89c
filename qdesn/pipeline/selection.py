"""Choosing among candidates, each of which a task has scored on days before the forecasts."""

from collections.abc import Sequence
from typing import Any

import xarray as xr


def scored(check_loss: float, **candidate: Any) -> xr.Dataset:
    """The result of a candidate's task: its validation loss, and what describes it."""
    return xr.Dataset(attrs={"check_loss": float(check_loss), **candidate})


def ranked(candidates: Sequence[xr.Dataset]) -> list[dict[str, Any]]:
    """Each candidate's loss and description, the best first. The earlier one wins a tie."""
    return sorted((each.attrs for each in candidates), key=lambda each: each["check_loss"])
