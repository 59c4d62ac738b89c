"""The two-source regression as one stacked problem: its data, design and prior.

The gauge's quantile is x'β, and GloFAS's is x'β + w'α. After the record the gauge is a latent
path y_F, on which the later rows x depend. Coefficients are ordered θ = (α, β): a gauge row then
fills the last columns only, and meets only the last block of a triangular covariance root.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike

from qdesn.inference.linalg.design import DenseDesign
from qdesn.inference.models.two_source.settings import INTERCEPT_VARIANCE, TwoSourceReadout
from qdesn.inference.priors import Shrinkage

_FAR = 1e-4  # of the mean leverage, which is a row's weight times its variance
_DRIFT = 0.3  # relative change in a variance


class PathMap(Protocol):
    """How the reference rows after the record follow from the gauge's path."""

    def rows(self, paths: np.ndarray) -> np.ndarray:
        """x (..., step, column) for paths (..., step). A row sees earlier steps only."""

    def jacobian(self, path: np.ndarray) -> np.ndarray:
        """(step, step, column): the derivative of row h in the path's step k, at [h, k]."""


class Future(NamedTuple):
    """The steps after the gauge's record."""

    reference: PathMap
    discrepancy: np.ndarray
    """(step, column): w."""
    glofas: np.ndarray
    """(step, member), less the anchor; NaN where there is no value."""
    start: np.ndarray
    """(step,): a first guess at the path."""


class Data(NamedTuple):
    """Both designs have their intercept in column 0. Missing responses are NaN."""

    reference: np.ndarray
    """(row, column): x."""
    discrepancy: np.ndarray
    """(row, column): w."""
    gauge: np.ndarray
    glofas: np.ndarray
    """(row,), less the anchor if there is one."""
    future: Future


class TwoSourceDraws(NamedTuple):
    """Posterior draws, with leading axes (chain, draw)."""

    coefficients: np.ndarray
    """(..., column): θ."""
    path: np.ndarray
    """(..., step): y_F."""
    sigma: np.ndarray
    """(..., source): the gauge's, then GloFAS's."""
    gamma: np.ndarray
    """(..., source)."""


class Source(NamedTuple):
    """The responses of one source."""

    y: np.ndarray
    """The latent ones are 0: their path is taken off their fitted values instead."""
    rows: np.ndarray
    """The row of the stacked design behind each. The members of a step share one."""
    lift: np.ndarray
    """(column,): the change in θ that raises this source's quantile by 1, and not the other's."""


class Stack:
    """The stacked `Design` H, and the two `sources` that respond to it.

    Its rows are the gauge's past, GloFAS's past, the steps `ahead` (source, step), and the
    `tangents` (step, step): the changes in x that carry the path's variance.
    """

    def __init__(self, data: Data, dtype: DTypeLike) -> None:
        """The past is held as `dtype`."""
        self.future = future = data.future
        self.split = data.discrepancy.shape[1]
        gauged = np.isfinite(data.gauge)
        modelled = np.isfinite(data.glofas)
        both = np.hstack([data.discrepancy, data.reference], dtype=dtype)
        self._past = [DenseDesign(both[gauged, self.split :]), DenseDesign(both[modelled])]
        steps = len(future.start)
        first = gauged.sum() + modelled.sum()
        self.ahead = first + np.arange(2 * steps).reshape(2, steps)
        self.tangents = first + 2 * steps + np.arange(steps**2).reshape(steps, steps)
        self.shape = (int(first + 2 * steps + steps**2), both.shape[1])
        issued = np.isfinite(future.glofas)
        lifts = np.zeros((2, self.shape[1]))
        lifts[0, self.split] = 1
        lifts[:, 0] = (-1, 1)
        self.sources = (
            Source(
                np.concatenate([data.gauge[gauged], np.zeros(steps)]),
                np.concatenate([np.arange(gauged.sum()), self.ahead[0]]),
                lifts[0],
            ),
            Source(
                np.concatenate([data.glofas[modelled], future.glofas[issued]]),
                np.concatenate(
                    [np.arange(gauged.sum(), first), self.ahead[1, issued.nonzero()[0]]]
                ),
                lifts[1],
            ),
        )
        self.follow(future.start)
        self._near = np.ones(self.shape[0], bool)
        self._last_complete = np.zeros(self.shape[0])

    def rows_ahead(self, path: np.ndarray) -> np.ndarray:
        """(source, step, column): h after the record, for a `path`."""
        rows = np.zeros((*self.ahead.shape, self.shape[1]))
        rows[1, :, : self.split] = self.future.discrepancy
        rows[:, :, self.split :] = self.future.reference.rows(path)
        return rows

    def follow(self, path: np.ndarray, tangents: np.ndarray | None = None) -> None:
        """Rebuild the rows ahead for `path`. `tangents` (step, step, column) default to 0."""
        pieces = [np.concatenate(self.rows_ahead(path))]
        if tangents is not None:
            pieces.append(np.concatenate(tangents))
        self._ahead = [DenseDesign(np.ascontiguousarray(piece, float)) for piece in pieces]

    def slopes(self, jacobian: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """(source, step, step): how each residual ahead falls as the path's steps rise."""
        response = jacobian @ coefficients[self.split :]
        return np.stack([response - np.eye(len(response)), response])

    def residuals(self, coefficients: np.ndarray, path: np.ndarray) -> list[np.ndarray]:
        """Of each source's responses. The rows ahead `follow` the `path` first."""
        self.follow(path)
        fitted = self.predict(coefficients)
        fitted[self.ahead[0]] -= path
        return [source.y - fitted[source.rows] for source in self.sources]

    def _pieces(self, *among: DenseDesign) -> Iterator[tuple[DenseDesign, slice, slice]]:
        """Each dense piece, or those `among` some, with its rows and columns."""
        start = 0
        for piece in (*self._past, *self._ahead):
            rows, columns = piece.shape
            if rows and (piece in among or not among):
                yield piece, slice(start, start + rows), slice(-columns, None)
            start += rows

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        result = np.zeros(self.shape[0])
        for piece, rows, columns in self._pieces():
            result[rows] = piece.predict(coefficients[columns])
        return result

    def predict_past(self, directions: np.ndarray) -> np.ndarray:
        """`predict` for several (column, direction) at once, but 0 after the record."""
        result = np.zeros((self.shape[0], directions.shape[1]))
        for piece, rows, columns in self._pieces(*self._past):
            result[rows] = piece.matrix @ directions[columns].astype(piece.matrix.dtype)
        return result

    def project(self, values: np.ndarray) -> np.ndarray:
        result = np.zeros(self.shape[1])
        for piece, rows, columns in self._pieces():
            result[columns] += piece.project(values[rows])
        return result

    def gram(self, weights: np.ndarray, exact: bool = False) -> np.ndarray:
        result = np.zeros((self.shape[1], self.shape[1]))
        for piece, rows, columns in self._pieces():
            result[columns, columns] += piece.gram(weights[rows], exact)
        return result

    def focus(self, leverage: np.ndarray) -> None:
        """Note which past rows lie too far from their quantile for their variance to matter."""
        past = leverage[: len(leverage) - self.ahead.size - self.tangents.size]
        if len(past):
            self._near[: len(past)] = past >= _FAR * past.mean()

    def variances(self, spread: np.ndarray) -> np.ndarray:
        """Rows out of `focus` keep their last values, until most of the others have drifted."""
        result = self._last_complete.copy()
        near = self._near
        self._fill_variances(result, spread, near)
        drifted = np.abs(result - self._last_complete) > _DRIFT * self._last_complete
        if drifted[near].mean() > 0.5:
            self._fill_variances(result, spread, ~near)
            self._last_complete = result.copy()
        return result

    def _fill_variances(self, result: np.ndarray, spread: np.ndarray, wanted: np.ndarray) -> None:
        for piece, rows, columns in self._pieces():
            if (own := wanted[rows]).any():
                some = piece if own.all() else DenseDesign(piece.matrix[own])
                result[rows][own] = some.variances(spread[columns, columns])

    def refresh(
        self, coefficients: np.ndarray, spread: np.ndarray, fitted: np.ndarray, variance: np.ndarray
    ) -> None:
        """After `follow`, bring the results of `predict` and `variances` up to date in place."""
        for piece, rows, columns in self._pieces(*self._ahead):
            fitted[rows] = piece.predict(coefficients[columns])
            variance[rows] = piece.variances(spread[columns, columns])

    def by_row(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """Each source's values for its responses, added up on the design's rows."""
        rows = np.concatenate([source.rows for source in self.sources])
        return np.bincount(rows, np.concatenate(values), self.shape[0])


class BlockPriors:
    """The `CoefficientPrior` of θ: an independent horseshoe in each of `parts`, for α and β."""

    def __init__(self, settings: TwoSourceReadout, stack: Stack) -> None:
        self.columns = (slice(stack.split), slice(stack.split, None))
        self.parts = [
            Shrinkage(settings.discrepancy_prior, INTERCEPT_VARIANCE, 1, stack.split - 1),
            Shrinkage(
                settings.reference_prior, INTERCEPT_VARIANCE, 1, stack.shape[1] - stack.split - 1
            ),
        ]
        self.gather()

    def gather(self) -> None:
        """Set `precision` from that of the parts."""
        self.precision = np.hstack([part.precision for part in self.parts])

    def update(self, mean: np.ndarray, variance: np.ndarray, sweeps: int = 1) -> None:
        for part, columns in zip(self.parts, self.columns, strict=True):
            part.update(mean[:, columns], variance[:, columns], sweeps)
        self.gather()

    def elbo(self, mean: np.ndarray, variance: np.ndarray) -> float:
        return sum(
            part.elbo(mean[:, columns], variance[:, columns])
            for part, columns in zip(self.parts, self.columns, strict=True)
        )
