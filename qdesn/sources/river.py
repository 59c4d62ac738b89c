"""A river's inputs, as daily values in m³/s."""

import pandas as pd

from qdesn.sources.archive import list_ensembles as list_ensembles
from qdesn.sources.settings import EnsembleSource, GaugeSource, HistorySource, WeatherSource
from qdesn.sources.tables import read_table
from qdesn.storage import PathLike


def read_gauge(path: PathLike, source: GaugeSource | HistorySource) -> pd.Series:
    """Measured daily flow."""
    flow = read_table(path, source, [source.column] if source.column else None).iloc[:, -1]
    return flow.asfreq("D").rename("discharge") * (0.028316846592 if source.unit == "ft3/s" else 1)


def read_history(path: PathLike, source: HistorySource) -> pd.Series:
    """Simulated daily flow."""
    return read_gauge(path, source)


def read_weather(path: PathLike, source: WeatherSource) -> pd.DataFrame:
    """Daily weather."""
    return read_table(path, source).asfreq("D")


def read_ensemble(path: PathLike, source: EnsembleSource) -> pd.DataFrame:
    """One forecast (date, member)."""
    return read_table(path, source)
