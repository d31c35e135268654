"""Products with very tall matrices, a slice of rows at a time, so that nothing as tall is made on the way."""

import numpy as np
import scipy.sparse as sp

from ctrlmor.linalg.arrays import Array, Matrix, orthonormaliser

# A slice with a few dozen columns then fits the cache.
SLICE_ROWS = 8192


def _slices(rows: int) -> list[slice]:
    return [slice(start, start + SLICE_ROWS) for start in range(0, rows, SLICE_ROWS)]


def joint_basis(parts: list[Array]) -> Array:
    """As `rough_basis`, for the columns of all the parts."""

    def joined(rows: slice) -> Array:
        return np.vstack([part[rows].T for part in parts]).T

    slices = _slices(len(parts[0]))
    mixing = orthonormaliser(np.sum([X.T @ X for X in map(joined, slices)], axis=0))
    basis = np.empty((len(parts[0]), mixing.shape[1]))
    for rows in slices:
        np.matmul(joined(rows), mixing, out=basis[rows])
    return basis


def projected(M: Matrix | None, U: Array, transposed: bool) -> Array:
    """U'MU, or with the transpose of M. None is the identity."""
    if M is None:
        return U.T @ U
    if not sp.issparse(M) or len(U) <= SLICE_ROWS:
        return U.T @ ((M.T if transposed else M) @ U)
    by_rows = sp.csc_array(M).T
    flipped = np.sum([U[rows].T @ (by_rows[rows] @ U) for rows in _slices(len(U))], axis=0)
    return flipped if transposed else flipped.T
