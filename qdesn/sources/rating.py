"""A rating curve, which turns a gauge's water level into a flow and back."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qdesn.errors import QdesnError, warn
from qdesn.sources.flow_units import cubic_metres
from qdesn.sources.formats import ROW_NUMBERS
from qdesn.sources.names import CUBIC_METRES
from qdesn.sources.river_columns import flow_column, measured_columns, stage_column
from qdesn.sources.settings import RatingSource
from qdesn.sources.stage_units import metres
from qdesn.sources.tables import Table
from qdesn.storage import PathLike
from qdesn.wording import counted

# By Manning's formula, a wide channel's flow grows as this power of its depth. A curve is carried
# on beyond its table in that way.
_EXPONENT = 5 / 3
_END_SHARE = 0.1  # of the table's range of stages, over which the slope at either end is taken
_USGS_COLUMNS = ("INDEP", "DEP")  # the stage and the flow, in USGS's tables
_FEET_FLOWS = (CUBIC_METRES["ft3/s"], CUBIC_METRES["kcfs"])


class Rating(NamedTuple):
    """Points (point,) in m and m³/s that rise together, with straight lines between them."""

    stages: np.ndarray
    flows: np.ndarray

    def flow(self, stages: Any) -> np.ndarray:
        """The flow at each stage. It is 0 below the level at which the river stops."""
        stages = np.asarray(stages, float)
        nearest = stages.clip(self.stages[0], self.stages[-1])
        within = np.interp(nearest, self.stages, self.flows)
        slopes = np.where(stages < nearest, *self._end_slopes())
        depths = within ** (1 / _EXPONENT) + slopes * (stages - nearest)
        return np.where(stages == nearest, within, np.maximum(depths, 0) ** _EXPONENT)

    def stage(self, flows: Any) -> np.ndarray:
        """The stage at each flow."""
        flows = np.maximum(np.asarray(flows, float), 0)
        nearest = flows.clip(self.flows[0], self.flows[-1])
        slopes = np.where(flows < nearest, *self._end_slopes())
        beyond = (flows ** (1 / _EXPONENT) - nearest ** (1 / _EXPONENT)) / slopes
        return np.interp(nearest, self.flows, self.stages) + beyond

    def is_beyond(self, flows: Any) -> np.ndarray:
        """Whether each flow lies outside the table's range."""
        flows = np.asarray(flows, float)
        return (flows < self.flows[0]) | (flows > self.flows[-1])

    def _end_slopes(self) -> np.ndarray:
        """The slopes of the flow's root against the stage, at the table's bottom and at its top."""
        reach = _END_SHARE * np.ptp(self.stages)
        lowest, highest = self.stages[[0, -1]]
        ends = np.array([[lowest, lowest + reach], [highest - reach, highest]])
        roots = np.interp(ends, self.stages, self.flows ** (1 / _EXPONENT))
        return (roots[:, 1] - roots[:, 0]) / reach


def read_rating(path: PathLike, source: RatingSource) -> Rating:
    """The rating in a table of stages and flows, whose rows may be in any order."""
    expected = [source.stage_column or "", source.column or ""]
    table = Table(path, source.model_copy(update={"time": ROW_NUMBERS}), expected, numbered=True)
    stage_name, flow_name = _columns(table, path, source)
    rows = table.read([stage_name, flow_name]).dropna(how="all")
    if incomplete := int(rows.isna().any(axis=1).sum()):
        warn(
            f"{path}: the rating goes without {counted(incomplete, 'row')} where the stage or the "
            "flow is lacking."
        )
    rows = rows.dropna()
    [to_cubic_metres] = cubic_metres(table, [flow_name], path, source)
    to_metres = metres(table, stage_name, path, source.stage_unit, key="stage_unit")
    states_metres = source.stage_unit or table.describe(stage_name)[1]
    if to_cubic_metres in _FEET_FLOWS and to_metres == 1 and not states_metres:
        raise QdesnError(
            f"{path}: the flows are in cubic feet, but column {stage_name!r} states no unit. Set "
            "`stage_unit: ft`, or `stage_unit: m`."
        )
    points = _rising(rows.set_axis(["stage", "flow"], axis=1), path)
    return Rating(
        points["stage"].to_numpy() * to_metres, points["flow"].to_numpy() * to_cubic_metres
    )


def _columns(table: Table, path: PathLike, source: RatingSource) -> tuple[str, str]:
    """The names of the columns of the stages and of the flows."""
    stage = source.stage_column
    flow = source.column
    if all(map(table.has, _USGS_COLUMNS)):
        return stage or _USGS_COLUMNS[0], flow or _USGS_COLUMNS[1]
    names = measured_columns(table, path)
    if len(names) < 2:
        for name in table.headers():
            if name not in names and (fault := table.fault_in(name)):
                raise QdesnError(fault)
        raise QdesnError(f"{path}: a rating needs two columns, `stage` and `discharge`. Give both.")
    if stage is None and names[0] == "column 1":
        raise QdesnError(
            f"{path}: found no header right above its numbers. Name the columns `stage` and "
            "`discharge`, and correct any cell under them that is no number."
        )
    stage = stage or stage_column(table, [n for n in names if n != flow], path, "stage_column")
    others = [name for name in names if name != table.describe(stage)[0]]
    return stage, flow or flow_column(table, others, path)


def _rising(rows: pd.DataFrame, path: PathLike) -> pd.DataFrame:
    """The points by stage, with one for each flow. Values are as the file has them."""
    rows = rows.drop_duplicates().sort_values(["stage", "flow"], ignore_index=True)
    if (rows["flow"] < 0).any():
        stage, flow = rows[rows["flow"] < 0].iloc[0]
        raise QdesnError(f"{path}: the flow at stage {stage:g} is {flow:g}. Remove that row.")
    changes = rows.diff()
    is_faulty = (changes["flow"] < 0) | (changes["stage"] == 0)
    if is_faulty.any():
        before = rows.iloc[is_faulty.argmax() - 1]
        after = rows.iloc[is_faulty.argmax()]
        raise QdesnError(
            f"{path}: the flow must rise with the stage, but it is {before['flow']:g} at stage "
            f"{before['stage']:g} and {after['flow']:g} at stage {after['stage']:g}. Correct or "
            "remove one of those rows."
        )
    # Rounded flows repeat. No flow goes with the highest stage that has none.
    rows = rows.drop_duplicates("flow", keep="last")
    if len(rows) < 2:
        raise QdesnError(f"{path}: a rating needs at least two different flows. Add rows.")
    return rows
