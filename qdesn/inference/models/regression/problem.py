"""Users' arrays, checked and put on the scale at which the priors apply."""

from typing import Any

import numpy as np

from qdesn import limits
from qdesn.errors import QdesnError
from qdesn.inference.linalg.design import (
    DenseDesign,
    Scaling,
    chunks,
    measure,
    reciprocal,
    with_intercept,
    working_type,
)

_LARGEST = 1e100  # squares and their sums must stay finite
_TWO_AXES = "axes (row, feature). Reshape your data, as in x.reshape(-1, 1)"


class NotNumbersError(QdesnError, TypeError):
    """An array holds something else. scikit-learn expects a TypeError for that."""


def checked(values: Any, name: str, axes: int) -> np.ndarray:
    """`values` as a finite single- or double-precision array, copied only if it is neither."""
    if hasattr(values, "toarray"):
        raise QdesnError(f"{name} is a sparse matrix. Pass {name}.toarray().")
    for size, what, limit in zip(
        getattr(values, "shape", ()),
        ("rows", "columns"),
        (limits.ROWS, limits.COLUMNS),
        strict=False,
    ):
        limits.check_size(f"{what} of {name}", size, limit, f"Use fewer {what}.")
    limits.check_size(f"values in {name}", getattr(values, "size", 0), limits.CELLS, "Use fewer.")
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c":
            raise TypeError("Complex data not supported")
        if array.dtype.kind not in "biufO":
            raise TypeError(f"it holds {array.dtype.name}")
        if array.dtype not in (np.float32, np.float64):
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise NotNumbersError(f"{name} must be an array of real numbers ({error}).") from None
    if axes == 1 and array.shape[1:] == (1,):
        array = array[:, 0]
    if array.ndim != axes:
        wanted = "one value a row" if axes == 1 else _TWO_AXES
        raise QdesnError(f"{name} has shape {array.shape}, but needs {wanted}.")
    if array.size and not max(float(array.max()), -float(array.min())) < _LARGEST:
        _refuse_first_bad(array, name)
    return array


def _refuse_first_bad(array: np.ndarray, name: str) -> None:
    table = array.reshape(len(array), -1)
    for rows in chunks(*table.shape):
        for row, column in np.argwhere(~(np.abs(table[rows], dtype=np.float64) < _LARGEST))[:1]:
            value = table[rows][row, column]
            place = f"row {rows.start + row}" + (f", column {column}" if array.ndim == 2 else "")
            raise QdesnError(
                f"{name} has {'NaN' if np.isnan(value) else value} at {place} (counting from 0). "
                f"Drop or fill such rows: values must be finite and smaller than {_LARGEST:g}."
            )


def checked_target(y: Any, sample_weight: Any, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The target and how many times each row counts, in double precision."""
    if y is None:
        raise QdesnError("y should be a 1d array, and is None. Pass one value for each row of X.")
    y = checked(y, "y", 1)
    counts = np.ones(rows) if sample_weight is None else checked(sample_weight, "sample_weight", 1)
    for name, values in (("y", y), ("sample_weight", counts)):
        if len(values) != rows:
            raise QdesnError(f"X has {rows} rows but {name} has {len(values)}. They must match.")
    if not rows:
        raise QdesnError("X and y have no rows. Pass at least one.")
    if counts.min() < 0 or not counts.any():
        raise QdesnError("sample_weight must be non-negative, and not zero in every row.")
    return y.astype(np.float64), counts.astype(np.float64)


class Units:
    """The map between coefficients on the working scale and in the units of X and y."""

    def __init__(self, columns: Scaling, target: Scaling) -> None:
        self.columns = columns
        self.centre = float(target.centre[0])
        self.scale = float(target.scale[0])

    def restore(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Intercepts (...) and slopes (..., feature) from working coefficients (..., column)."""
        slopes = coefficients[..., 1:] * (self.scale * reciprocal(self.columns.scale))
        intercepts = self.centre + self.scale * coefficients[..., 0] - slopes @ self.columns.centre
        return intercepts, slopes


class Problem:
    """The `design`, target `y` and row `counts` on the working scale, and their `units`."""

    def __init__(
        self,
        X: np.ndarray,
        y: np.ndarray,
        counts: np.ndarray,
        standardize: bool,
        double: bool,
        intercept_mean: float = 0.0,
    ) -> None:
        """Unless `double`, a large design is held in single precision.

        y is measured from `intercept_mean`, so that every working intercept has prior mean 0.
        """
        if not counts.all():
            X = X[counts > 0]
            y = y[counts > 0]
            counts = counts[counts > 0]
        rows, features = X.shape
        measured = measure(X, counts)
        unit = Scaling(np.zeros(features), np.ones(features))
        columns, stored = (measured, unit) if standardize else (unit, measured)
        target = Scaling(np.zeros(1), np.ones(1))
        if standardize:
            target = measure(y[:, None], counts)
            # A constant target keeps a sliver of scale, so that its quantiles are that constant.
            target.scale[0] = target.scale[0] or 1e-15 * (abs(target.centre[0]) or 1)
        target.centre[0] += intercept_mean * target.scale[0]
        self.units = Units(columns, target)
        dtype = np.float64 if double else working_type(rows, stored)
        self.design = DenseDesign(with_intercept(X, columns, dtype))
        self.y = (y - self.units.centre) / self.units.scale
        self.counts = counts
