"""Bayesian quantile forecasting with deep echo state networks.

The names in ``__all__`` are the public interface. They load on first use, so that the
command line starts without numba, pandas or xarray.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qdesn.errors import QdesnError, QdesnWarning
from qdesn.version import __version__

if TYPE_CHECKING:
    from qdesn.inference.regression import QuantileRegression
    from qdesn.inference.settings import MCMC, VB, Horseshoe, Ridge
    from qdesn.reservoir.settings import Reservoir

_HOMES = {
    "Horseshoe": "qdesn.inference.settings",
    "MCMC": "qdesn.inference.settings",
    "QuantileRegression": "qdesn.inference.regression",
    "Reservoir": "qdesn.reservoir.settings",
    "Ridge": "qdesn.inference.settings",
    "VB": "qdesn.inference.settings",
}

__all__ = [
    "MCMC",
    "VB",
    "Horseshoe",
    "QdesnError",
    "QdesnWarning",
    "QuantileRegression",
    "Reservoir",
    "Ridge",
    "__version__",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'qdesn' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
