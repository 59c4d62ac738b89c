"""pandas objects as inputs. Each is written as a table, so that the one reader reads them all."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Frame: TypeAlias = pd.Series | pd.DataFrame


class InputFiles:
    """The tables that stand in for the pandas objects among a case's keys."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._arguments: dict[Path, str] = {}  # the key that each file stands for

    def in_place_of_objects(self, value: Any, place: tuple[str, ...] = ()) -> Any:
        """A copy of some keys as a config would have them. `place` is the path to the `value`."""
        if isinstance(value, Frame):
            return self._source(value, place)
        if isinstance(value, Mapping):
            keys = dict(value)
            is_frame = isinstance(keys.get("file"), Frame)
            source = self._source(keys.pop("file"), place) if is_frame else {}
            return source | {
                key: self.in_place_of_objects(each, (*place, str(key)))
                for key, each in keys.items()
            }
        if isinstance(value, np.ndarray | pd.Index):
            return value.tolist()
        if isinstance(value, list | tuple):
            return [
                self.in_place_of_objects(each, (*place, str(number)))
                for number, each in enumerate(value)
            ]
        return value

    def reworded(self, message: str) -> str:
        """A message with each argument's name in place of its file's."""
        for path, argument in self._arguments.items():
            message = message.replace(f"{path}, line", f"`{argument}` as a CSV table, line")
            message = message.replace(str(path), f"`{argument}`")
        return message.replace(f"{self._folder}/", "")

    def _source(self, frame: Frame, place: tuple[str, ...]) -> dict[str, Any]:
        """The keys that read the frame back, on its own clock."""
        path = self._folder / f"input-{len(self._arguments)}.csv"
        self._arguments[path] = ".".join(place)
        table = _as_table(frame, "price" if place[0] == "prices" else "value")
        table.to_csv(path, index=False)
        zone = getattr(frame.index, "tz", None)
        zone_name = getattr(zone, "key", None) or getattr(zone, "zone", None)
        return {"file": path, "timezone": zone_name} if zone_name else {"file": path}


def _as_table(frame: Frame, default_name: str) -> pd.DataFrame:
    """With its index among the columns, unless that only counts the rows."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame(default_name if frame.name is None else frame.name)
    if isinstance(frame.columns, pd.MultiIndex):
        frame = frame.set_axis(["-".join(map(str, parts)) for parts in frame.columns], axis=1)
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if frame.index.names != [None]:
        return frame.reset_index(allow_duplicates=True)
    if pd.api.types.is_integer_dtype(frame.index):
        return frame
    return frame.reset_index(names="time", allow_duplicates=True)
