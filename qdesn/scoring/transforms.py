"""Monotone transforms of the series. Quantiles pass through them unchanged in level."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from qdesn.errors import QdesnError
from qdesn.wording import counted, moment

_LARGEST_EXPONENT = 700
_NEARLY_NONE = 1e-3  # stands in for a share of exactly 0, whose logit is infinite


class _Transform(NamedTuple):
    forward: Callable[[np.ndarray], np.ndarray]
    inverse: Callable[[np.ndarray], np.ndarray]
    allowed: Callable[[np.ndarray], np.ndarray] = np.isfinite
    needs: str = "finite values"
    instead: str = "identity"
    lowest: float = -np.inf  # of the transformed values
    highest: float = np.inf


def _logit(shares: np.ndarray) -> np.ndarray:
    return logit(np.select([shares == 0, shares == 1], [_NEARLY_NONE, 1 - _NEARLY_NONE], shares))


_TRANSFORMS = {
    "identity": _Transform(np.asarray, np.asarray),
    "log": _Transform(
        np.log,
        np.exp,
        lambda y: y > 0,
        "values above 0",
        "log1p or asinh",
        highest=_LARGEST_EXPONENT,
    ),
    "log1p": _Transform(
        np.log1p, np.expm1, lambda y: y >= 0, "values of 0 or more", "asinh", 0, _LARGEST_EXPONENT
    ),
    "sqrt": _Transform(np.sqrt, np.square, lambda y: y >= 0, "values of 0 or more", "asinh", 0),
    "asinh": _Transform(np.arcsinh, np.sinh, lowest=-_LARGEST_EXPONENT, highest=_LARGEST_EXPONENT),
    "logit": _Transform(_logit, expit, lambda y: (y >= 0) & (y <= 1), "values from 0 to 1"),
}


def check_range(series: pd.Series, transform: str) -> None:
    """Refuse a series that the transform cannot take, naming the first such value."""
    rule = _TRANSFORMS[transform]
    is_outside = pd.notna(series.array) & ~rule.allowed(series.to_numpy())
    if is_outside.any():
        outside = series[is_outside]
        raise QdesnError(
            f"{series.name or 'the series'} is {outside.iloc[0]:g} at {moment(outside.index[0])}, "
            f"but the {transform} transform needs {rule.needs}. Correct the "
            f"{counted(len(outside), 'value')} that it cannot take, or use the transform "
            f"{rule.instead}."
        )


def forward(values: np.ndarray, transform: str) -> np.ndarray:
    """To the scale on which the model works."""
    return _TRANSFORMS[transform].forward(values)


def inverse(values: np.ndarray, transform: str) -> np.ndarray:
    """Back to the series' own unit, within the transform's range."""
    rule = _TRANSFORMS[transform]
    return rule.inverse(np.clip(values, rule.lowest, rule.highest))
