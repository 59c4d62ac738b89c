"""A table's series and their covariates, as `QDESN.fit` takes them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.formats import TableFormat
from qdesn.sources.names import key
from qdesn.sources.parsing.numbers import is_missing
from qdesn.sources.parsing.repeats import are_transactions, how_to_add_up
from qdesn.sources.tables import Table
from qdesn.storage import PathLike

_LIKE_A_NUMBER = r"[-+−(]?[\d.,' ]+([eE][-+]?\d+)?[-)]?"


class SeriesTable(NamedTuple):
    """Frames on the times. Those of a long table each have the column `id`."""

    series: pd.DataFrame
    past: pd.DataFrame | None
    future: pd.DataFrame | None
    id: str | None

    @classmethod
    def of(
        cls, frame: pd.DataFrame, past: Sequence[str], future: Sequence[str], id: str | None
    ) -> "SeriesTable":
        """A frame split by its columns' roles. Every column with no other role is a target."""
        labels = [id] if id else []
        targets = frame.drop(columns=[*past, *future])
        past_covariates = frame[[*labels, *past]] if past else None
        future_covariates = frame[[*labels, *future]] if future else None
        return cls(targets, past_covariates, future_covariates, id)

    def arguments(self) -> dict[str, Any]:
        """The keyword arguments for `QDESN.fit` and `backtest`."""
        covariates = {"past_covariates": self.past, "future_covariates": self.future}
        return {"series": self.series, "id": self.id, **covariates}


def read_series(
    path: PathLike,
    options: TableFormat,
    target: str | None,
    covariates: Sequence[str],
    id: str | None,
) -> pd.DataFrame:
    """The columns for `SeriesTable.of`. `target` may list several; None means all the others."""
    table = Table(path, options, [target or "", *covariates, id or ""], numbered=True)
    targets = _targets(table, target, covariates, id, path)
    names = [*targets, *covariates]
    columns = [id, *names] if id else names
    categories = [name for name in covariates if table.is_text(name)]
    numbers = [name for name in names if name not in categories]
    # Of many series, a faulty cell is left as text, for its own series to fail on.
    has_many_series = bool(id) or len(targets) > 1
    faulty = {
        name: _words(table, name) for name in targets if has_many_series and table.fault_in(name)
    }
    if faulty:
        marks = {*options.missing, *(text for own in faulty.values() for text in own.dropna())}
        lenient = options.model_copy(update={"missing": tuple(marks)})
        table = Table(path, lenient, columns, numbered=True)
    frame = table.read_rows(numbers, [id, *categories]) if id else table.read(numbers, categories)
    for name, words in faulty.items():
        words = words if id else words.groupby(level=0).first().reindex(frame.index)
        frame[name] = np.where(words.isna(), frame[name].to_numpy(object), words.to_numpy(object))
    if id and (frame[id] == "").any():
        raise QdesnError(f"{path}: some rows have no {id!r}. Fill it in.")
    frame[categories] = frame[categories].mask(frame[categories] == "")
    if id and (options.totals or options.duplicates == "sum"):
        frame = _summed(table, frame, id, options, path)
    elif id and are_transactions(pd.MultiIndex.from_arrays([frame.index, frame[id]])):
        warn(f"{path}: {how_to_add_up(targets[0])}")
    return frame[columns]


def _targets(
    table: Table, target: str | None, covariates: Sequence[str], id: str | None, path: PathLike
) -> list[str]:
    """The names of the columns to forecast."""
    if target is None:
        taken = {key(name) for name in (*covariates, id or "")}
        targets = [name for name in table.numeric_columns() if key(name) not in taken]
    else:
        targets = [target] if table.has(target) else [name.strip() for name in target.split(",")]
    every = [*targets, *covariates, *filter(None, [id])]
    if len(set(map(key, every))) < len(every):
        raise QdesnError(
            f"{path}: {every} names a column twice. Give each one role: target, id, past or future."
        )
    if not targets or (id and len(targets) > 1):
        raise QdesnError(
            f"{path}: name the one column to forecast as `target`; there are {targets[:12]}."
        )
    return targets


def _summed(
    table: Table, rows: pd.DataFrame, id: str, options: TableFormat, path: PathLike
) -> pd.DataFrame:
    """The rows of a long table, added up for each series by day or else by time."""
    if texts := [name for name in rows if name != id and rows[name].dtype.kind != "f"]:
        raise QdesnError(
            f"{path}: {texts[0]!r} holds text, so its rows cannot be added up. Correct it, or "
            "leave it out."
        )
    if options.totals:
        return table.by_day(rows, id)
    return rows.groupby([rows.index, id], sort=False).sum(min_count=1).reset_index(id)


def _words(table: Table, name: str) -> pd.Series:
    """Row by row, a column's cells that are nothing like a number; NaN for the others."""
    texts = table.read_rows([], [name])[name]
    words = ~(texts.str.fullmatch(_LIKE_A_NUMBER) | texts.map(is_missing).astype(bool))
    if words.mean() > 0.5:
        raise QdesnError(table.fault_in(name))
    return texts.where(words)
