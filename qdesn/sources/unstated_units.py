"""Flows that state no unit are taken as m³/s. The gauge shows when that is far off."""

from pathlib import Path

import pandas as pd

from qdesn.errors import warn
from qdesn.sources.archive import list_ensembles
from qdesn.sources.glofas_files import is_glofas
from qdesn.sources.names import flow_units
from qdesn.sources.runs import open_forecasts
from qdesn.sources.settings import EnsembleSource, FlowSource
from qdesn.sources.tables import Table

_FAR = 10  # a cubic metre is 35 cubic feet


def compare_with_gauge(flows: pd.Series, gauge: pd.Series, path: Path, source: FlowSource) -> None:
    """Warn if `flows` by day are far from the gauge's latest by then, and state no unit."""
    measured = gauge.dropna().reindex(flows.dropna().index, method="ffill").dropna()
    theirs = flows[measured.index].mean()
    ours = measured.mean()
    if ours > 0 and (theirs > _FAR * ours or theirs < ours / _FAR) and not _has_unit(path, source):
        warn(
            f"{path}: states no unit, so it is taken as m³/s, but its flows average {theirs:.4g} "
            f"where the gauge's average {ours:.4g} m³/s. Set its `unit`, as in `unit: ft3/s`."
        )


def _has_unit(path: Path, source: FlowSource) -> bool:
    file = [*list_ensembles(path).values()][-1] if path.is_dir() else path
    if source.unit or source.service or is_glofas(file):
        return True
    table = (open_forecasts if isinstance(source, EnsembleSource) else Table)(file, source)
    return bool(flow_units(table.notes))
