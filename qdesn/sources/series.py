"""A table's series and their covariates, as `QDESN.fit` takes them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.formats import TableFormat
from qdesn.sources.names import key
from qdesn.sources.parsing.numbers import is_missing
from qdesn.sources.tables import Table
from qdesn.storage import PathLike


class Given(NamedTuple):
    """Frames on the times. Those of a long table each have the column `id`."""

    series: pd.DataFrame
    past: pd.DataFrame | None
    future: pd.DataFrame | None
    id: str | None

    @classmethod
    def of(
        cls, frame: pd.DataFrame, past: Sequence[str], future: Sequence[str], id: str | None
    ) -> "Given":
        """Every column that has no other role is a target."""
        labels = [id] if id else []
        targets = frame.drop(columns=[*past, *future])
        earlier, ahead = (frame[[*labels, *each]] if each else None for each in (past, future))
        return cls(targets, earlier, ahead, id)

    def arguments(self) -> dict[str, Any]:
        """Of `QDESN.fit` and of `backtest`."""
        covariates = {"past_covariates": self.past, "future_covariates": self.future}
        return {"series": self.series, "id": self.id, **covariates}


def read_series(
    path: PathLike,
    options: TableFormat,
    target: str | None,
    covariates: Sequence[str],
    id: str | None,
) -> pd.DataFrame:
    """The columns for `Given.of`. `target` may list several; None means all the others."""
    table = Table(path, options, [target or "", *covariates, id or ""], numbered=True)
    if target is None:
        taken = {key(name) for name in (*covariates, id or "")}
        targets = [name for name in table.numeric_columns() if key(name) not in taken]
    else:
        targets = [target] if table.has(target) else [name.strip() for name in target.split(",")]
    names = [*targets, *covariates]
    every = [*names, *filter(None, [id])]
    if len(set(map(key, every))) < len(every):
        raise QdesnError(
            f"{every} names a column twice. Give each one role: target, id, past or future."
        )
    if not targets or (id and len(targets) > 1):
        raise QdesnError(
            f"{path}: name the one column to forecast as `target`; there are {targets[:12]}."
        )
    categories = [name for name in covariates if table.is_text(name)]
    if id:
        return _long(table, path, [n for n in names if n not in categories], categories, id)
    if len(targets) > 1 and (faults := {n: text for n in targets if (text := table.fault_in(n))}):
        warn(f"{len(faults)} series get no forecast. {next(iter(faults.values()))}")
        names = [name for name in names if name not in faults]
    return table.read([name for name in names if name not in categories], categories)[names]


def _long(
    table: Table, path: PathLike, numbers: list[str], categories: list[str], id: str
) -> pd.DataFrame:
    """A faulty cell of the target, or a repeated time, is left for its series to fail on."""
    target = numbers[0]
    if spoilt := table.fault_in(target):
        frame = table.read_rows(numbers[1:], [id, *categories, target])
        frame[target] = frame[target].mask(frame[target].map(is_missing))
        if pd.to_numeric(frame[target], errors="coerce").isna().mean() > 0.5:
            raise QdesnError(spoilt)
    else:
        frame = table.read_rows(numbers, [id, *categories])
    frame[categories] = frame[categories].mask(frame[categories] == "")
    if (frame[id] == "").any():
        raise QdesnError(f"{path}: some rows have no {id!r}. Fill it in.")
    return frame[[id, *numbers, *categories]]
