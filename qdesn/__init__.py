"""Bayesian quantile forecasting with deep echo state networks.

The names in ``__all__`` are the public interface. They load on first use, so that the
command line starts without numba, pandas or xarray.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qdesn.errors import QdesnError, QdesnWarning
from qdesn.version import __version__

if TYPE_CHECKING:
    from qdesn.forecasting.evaluation.backtesting import backtest, select
    from qdesn.forecasting.model import QDESN, load
    from qdesn.inference.distributions.exal import ExAL
    from qdesn.inference.models.regression.model import QuantileRegression
    from qdesn.inference.settings import MCMC, VB, GammaPrior, Horseshoe, Ridge
    from qdesn.report.plot import plot
    from qdesn.reservoir.settings import Reservoir
    from qdesn.scoring.tables import score
    from qdesn.sources.tables import read_table
    from qdesn.workflow.in_process import forecast_market, forecast_river

_HOMES = {
    "ExAL": "qdesn.inference.distributions.exal",
    "GammaPrior": "qdesn.inference.settings",
    "Horseshoe": "qdesn.inference.settings",
    "MCMC": "qdesn.inference.settings",
    "QDESN": "qdesn.forecasting.model",
    "QuantileRegression": "qdesn.inference.models.regression.model",
    "Reservoir": "qdesn.reservoir.settings",
    "Ridge": "qdesn.inference.settings",
    "VB": "qdesn.inference.settings",
    "backtest": "qdesn.forecasting.evaluation.backtesting",
    "forecast_market": "qdesn.workflow.in_process",
    "forecast_river": "qdesn.workflow.in_process",
    "load": "qdesn.forecasting.model",
    "plot": "qdesn.report.plot",
    "read_table": "qdesn.sources.tables",
    "score": "qdesn.scoring.tables",
    "select": "qdesn.forecasting.evaluation.backtesting",
}

__all__ = [
    "MCMC",
    "QDESN",
    "VB",
    "ExAL",
    "GammaPrior",
    "Horseshoe",
    "QdesnError",
    "QdesnWarning",
    "QuantileRegression",
    "Reservoir",
    "Ridge",
    "__version__",
    "backtest",
    "forecast_market",
    "forecast_river",
    "load",
    "plot",
    "read_table",
    "score",
    "select",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'qdesn' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
