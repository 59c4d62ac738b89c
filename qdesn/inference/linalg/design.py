"""The design matrix as the fits see it: standardised, with an intercept, behind four products."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg.blas import dsyrk, get_blas_funcs, ssyrk

_CHUNK_CELLS = 2**18  # rows are handled in pieces that stay in the processor's cache
_SINGLE_FROM = 2e7  # operations in a Gram product from which single precision pays


class Design(Protocol):
    """What a variational fit needs of a design X (row, column). Column 0 is the intercept."""

    shape: tuple[int, int]

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        """X β."""

    def project(self, values: np.ndarray) -> np.ndarray:
        """X' v."""

    def gram(self, weights: np.ndarray, exact: bool = False) -> np.ndarray:
        """The upper triangle of X'WX, in double precision if `exact`. Zero weights are free."""

    def variances(self, spread: np.ndarray) -> np.ndarray:
        """x' T T' x for each row, given the upper-triangular T."""


class Scaling(NamedTuple):
    """The affine map (value - centre) / scale of each column."""

    centre: np.ndarray
    scale: np.ndarray


def chunks(rows: int, columns: int) -> Iterator[slice]:
    """Pieces of a row range: small enough for the cache, long enough for BLAS to run at speed."""
    step = max(_CHUNK_CELLS // max(columns, 1), 2 * columns)
    return (slice(start, start + step) for start in range(0, rows, step))


def measure(values: np.ndarray, weights: np.ndarray) -> Scaling:
    """Weighted mean and standard deviation of each column; the latter is 0 for a constant one."""
    shares = weights / weights.sum()
    # Measuring from a typical row avoids cancellation, and gives a constant exactly no spread.
    sample = values[:: max(1, len(values) // 16)]
    origin = np.sort(sample, axis=0)[len(sample) // 2].astype(np.float64)
    mean, square = np.zeros((2, values.shape[1]))
    for rows in chunks(*values.shape):
        piece = values[rows] - origin
        mean += shares[rows] @ piece
        square += shares[rows] @ np.square(piece, out=piece)
    centre = origin + mean
    scale = np.sqrt(np.maximum(square - mean**2, 0))
    scale[scale <= 4 * np.finfo(values.dtype).eps * np.abs(centre)] = 0
    return Scaling(centre, scale)


def working_type(rows: int, columns: Scaling) -> type:
    """Single precision for a large design, if its columns (as stored) are well scaled."""
    centre, scale = (part[columns.scale > 0] for part in columns)
    tame = np.all((np.abs(centre) <= 10 * scale) & (scale > 1e-6) & (scale < 1e6))
    return np.float32 if tame and rows * len(columns.scale) ** 2 > _SINGLE_FROM else np.float64


def with_intercept(X: np.ndarray, scaling: Scaling, dtype: type) -> np.ndarray:
    """[1, (X - centre) / scale] in the given precision. Columns of scale 0 become 0."""
    matrix: np.ndarray = np.empty((len(X), X.shape[1] + 1), dtype)
    matrix[:, 0] = 1
    factor = reciprocal(scaling.scale)
    for rows in chunks(*X.shape):
        piece = X[rows] - scaling.centre
        piece *= factor
        matrix[rows, 1:] = piece
    return matrix


def reciprocal(scale: np.ndarray) -> np.ndarray:
    """1 / scale, and 0 where the scale is 0."""
    return np.divide(1.0, scale, out=np.zeros_like(scale), where=scale > 0)


class DenseDesign:
    """A `Design` held as one C-ordered array, in single or double precision.

    Results are in double precision. Vectors are brought to unit size before they are rounded,
    so that single precision neither overflows nor underflows.
    """

    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix = matrix
        self.shape: tuple[int, int] = matrix.shape
        self._single = matrix.dtype == np.float32
        self._gemv, self._trmm = get_blas_funcs(("gemv", "trmm"), (matrix,))

    def _rounded(self, values: np.ndarray) -> tuple[np.ndarray, np.float64]:
        if not self._single:
            return values, np.float64(1)
        size = np.float64(max(values.max(), -values.min()) or 1)
        return (values / size).astype(np.float32), size

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        rounded, size = self._rounded(coefficients)
        return size * self._gemv(1.0, self.matrix.T, rounded, trans=1)

    def project(self, values: np.ndarray) -> np.ndarray:
        rounded, size = self._rounded(values)
        return size * self._gemv(1.0, self.matrix.T, rounded)

    def gram(self, weights: np.ndarray, exact: bool = False) -> np.ndarray:
        columns = self.shape[1]
        total = np.zeros((columns, columns))
        kept = np.flatnonzero(weights)
        if not len(kept):
            return total
        roots = np.sqrt(weights[kept])
        size = np.float64(1)
        syrk = dsyrk
        if self._single and not exact:
            (roots, size) = self._rounded(roots)
            syrk = ssyrk
        for rows in chunks(len(kept), columns):
            piece = self.matrix.take(kept[rows], axis=0).astype(roots.dtype, copy=False)
            piece *= roots[rows, None]
            total += syrk(1.0, piece.T, lower=1).T
        total *= size**2
        return total

    def variances(self, spread: np.ndarray) -> np.ndarray:
        rounded, size = self._rounded(spread)
        if self._single:
            rounded[np.abs(rounded) < 1e-15] = 0  # subnormal products are very slow
        result = np.empty(self.shape[0])
        for rows in chunks(*self.shape):
            piece = self._trmm(1.0, rounded.T, self.matrix[rows].T, lower=1).T
            result[rows] = np.vecdot(piece, piece)
        return result * size**2
