"""The Gaussian block: coefficients given a quadratic likelihood and diagonal prior precisions.

Coefficients have axes (block, column). One level is one block. The joint model is a chain of
blocks, the baseline and then each level, whose prior is on the *increments*: the first block
itself, then the differences of neighbours. Column 0, the intercept, is never differenced.
The precision K_β is then block tridiagonal, and one pass along the chain factorises it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, rq

from qdesn.compiled import kernel
from qdesn.errors import QdesnError
from qdesn.inference.linalg.blas import LOWER, PLAIN, TRANSPOSED, fortran


class Factor(NamedTuple):
    """A factorised precision. With J a block's information and D the next increment's precision:"""

    root: np.ndarray
    """(block, column, column): R, in the upper triangle, with R'R = J + D."""
    transfer: np.ndarray
    """(block - 1, column, column): J (J + D)⁻¹."""
    precision: np.ndarray
    """(block, column): prior precision of the increments."""


def empty_factor(blocks: int, columns: int) -> Factor:
    """Room for `factorise` to work in."""
    square = (columns, columns)
    return Factor(
        np.zeros((blocks, *square)), np.zeros((blocks - 1, *square)), np.zeros((blocks, columns))
    )


@kernel
def factorise(grams: np.ndarray, factor: Factor, jitter: float) -> bool:
    """Fill `factor` from its `precision` and the upper triangles of X'WX, (block, column, column).

    The diagonal of X'WX is raised by the fraction `jitter`. Returns whether it succeeded.
    """
    root, transfer, precision = factor
    blocks, size = precision.shape
    info = np.zeros(1, np.int32)
    for b in range(blocks):
        block = root[b]
        for i in range(size):
            source = grams[b, i, i:]
            target = block[i, i:]
            for j in range(size - i):
                target[j] = source[j]
            target[0] *= 1.0 + jitter
            if b == 0 or i == 0:
                target[0] += precision[b, i]
            else:
                # J (J + D)⁻¹ D, where the usual D - D (J + D)⁻¹ D cancels if D is huge.
                for j in range(i, size):
                    block[i, j] += transfer[b - 1, i, j] * precision[b, j]
        linked = b + 1 < blocks
        if linked:
            for i in range(size):
                for j in range(i, size):
                    transfer[b, i, j] = transfer[b, j, i] = block[i, j]
                if i > 0:
                    block[i, i] += precision[b + 1, i]
        fortran("dpotrf", (LOWER, size, block, size, info))
        if info[0] != 0:
            return False
        if linked:
            fortran("dpotrs", (LOWER, size, size, block, size, transfer[b], size, info))
    return True


@kernel
def solve(factor: Factor, vector: np.ndarray, noise: np.ndarray) -> None:
    """Overwrite `vector` h with K⁻¹h, or with a draw from N(K⁻¹h, K⁻¹).

    `noise` holds zeros for the first, and standard normals for the second.
    """
    root, _, precision = factor
    blocks, size = precision.shape
    work = np.empty(size)
    for b in range(blocks):
        fortran("dtrsv", (LOWER, PLAIN, PLAIN, size, root[b], size, vector[b], 1))
        if b + 1 < blocks:
            for j in range(size):
                work[j] = vector[b, j]
            fortran("dtrsv", (LOWER, TRANSPOSED, PLAIN, size, root[b], size, work, 1))
            for j in range(1, size):
                vector[b + 1, j] += precision[b + 1, j] * work[j]
    for b in range(blocks - 1, -1, -1):
        if b + 1 < blocks:
            work[0] = 0.0
            for j in range(1, size):
                work[j] = precision[b + 1, j] * vector[b + 1, j]
            fortran("dtrsv", (LOWER, PLAIN, PLAIN, size, root[b], size, work, 1))
            for j in range(size):
                vector[b, j] += work[j]
        for j in range(size):
            vector[b, j] += noise[b, j]
        fortran("dtrsv", (LOWER, TRANSPOSED, PLAIN, size, root[b], size, vector[b], 1))


def increments(coefficients: np.ndarray) -> np.ndarray:
    """What the prior applies to: H β, for (block, column) coefficients."""
    if len(coefficients) == 1:
        return coefficients
    result = coefficients.copy()
    result[1:, 1:] -= coefficients[:-1, 1:]
    return result


def prior_pull(coefficients: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """H' D H β: the gradient of the prior's quadratic penalty."""
    pull = precision * increments(coefficients)
    if len(pull) > 1:
        pull[:-1, 1:] -= pull[1:, 1:].copy()
    return pull


class Gaussian:
    """The covariance K⁻¹ of a variational factor, and the moments that the other factors need."""

    def __init__(self, grams: np.ndarray, precision: np.ndarray) -> None:
        self.factor = empty_factor(*precision.shape)
        self.factor.precision[:] = precision
        jitter = 0.0
        # Rounding can leave the Gram matrix of collinear columns slightly indefinite. Any
        # covariance is a valid variational factor, and the mean does not depend on the jitter.
        while not factorise(grams, self.factor, jitter):
            jitter = max(100 * jitter, 1e-14)
            if jitter > 1:
                raise QdesnError("the fit overflowed. Rescale X and y, or use standardize=True.")
        self._no_noise = np.zeros_like(precision)

    def solve(self, vector: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
        """K⁻¹ times a (block, column) array; with standard normal `noise`, a draw around that."""
        result = vector.copy()
        solve(self.factor, result, self._no_noise if noise is None else noise)
        return result

    def spreads(self) -> tuple[list[np.ndarray], np.ndarray]:
        """For each block an upper-triangular T with covariance T T'; the increments' variances."""
        root, transfer, _ = self.factor
        inverses = [lapack.dtrtri(block.T, lower=1)[0].T for block in root]
        spreads = [inverses[-1]]
        variances = np.empty(root.shape[:2])
        for b in range(len(root) - 1, 0, -1):
            spread = spreads[0]
            own = inverses[b - 1]
            moved = transfer[b - 1].T @ spread
            variances[b] = _row_squares(moved) + _row_squares(own)
            variances[b, 0] = spread[0] @ spread[0]
            spreads.insert(0, rq(np.hstack([spread - moved, own]), mode="economic")[0])
        variances[0] = _row_squares(spreads[0])
        return spreads, variances

    def entropy(self) -> float:
        """The entropy of N(·, K⁻¹)."""
        diagonal = np.diagonal(self.factor.root, axis1=1, axis2=2)
        return diagonal.size * 0.5 * math.log(2 * math.pi * math.e) - np.log(diagonal).sum()


def _row_squares(matrix: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", matrix, matrix)
