"""What the pattern of a sparse matrix says about how to factor it."""

import numpy as np
import scipy.sparse as sp

from ctrlmor.linalg.arrays import EPS, Array, Matrix

# Assembly adds the same terms to two mirrored entries in different orders. Their sum is bounded by the diagonal.
SKEW = 8 * EPS


def compressed(M: Matrix) -> Matrix:
    """As doubles in CSC form, sorted and without duplicates. It shares M's arrays where it can."""
    M = sp.csc_array(M, dtype=float)
    if not M.has_canonical_format:
        M = M.copy()
        M.sum_duplicates()
    return M


def columns_of(M: Matrix) -> Array:
    """The column of each entry of a CSC matrix."""
    return np.repeat(np.arange(M.shape[1], dtype=M.indices.dtype), np.diff(M.indptr))


def with_values(M: Matrix, values: Array) -> Matrix:
    """A matrix that shares the pattern of a `compressed` M."""
    result = sp.csc_array((values, M.indices, M.indptr), shape=M.shape)
    result.has_canonical_format = True
    return result


def lower_triangle(M: Matrix) -> Matrix:
    """Of a `compressed` M, several times faster than `sp.tril`."""
    kept = np.flatnonzero(M.indices >= columns_of(M))
    starts = np.searchsorted(kept, M.indptr).astype(M.indptr.dtype)
    lower = sp.csc_array((M.data[kept], M.indices[kept], starts), shape=M.shape)
    lower.has_canonical_format = True
    return lower


def is_symmetric_to_rounding(M: Matrix) -> bool:
    """Entry by entry, so that rows in small units count too. M is `compressed`."""
    skew, roots = M - M.T, np.sqrt(abs(M.diagonal()))
    return bool((abs(skew.data) <= SKEW * roots[skew.indices] * np.repeat(roots, np.diff(skew.indptr))).all())


def on_one_pattern(A: Matrix, E: Matrix) -> tuple[Matrix, Matrix]:
    """Two `compressed` matrices, each with zeros stored where only the other has an entry."""
    both = A + with_values(E, 1j * E.data)
    return with_values(both, both.data.real.copy()), with_values(both, both.data.imag.copy())


def outgrows_band(M: Matrix, width: int, steps: int = 4) -> bool:
    """Whether a glance shows that no ordering gives a `compressed` M this bandwidth.

    In a band, k steps from any node reach at most 2k·width + 1 nodes. A solid mesh exceeds that within a few.
    """
    reached = np.array([np.diff(M.indptr).argmax()])
    for step in range(1, steps + 1):
        reached = np.union1d(reached, M[:, reached].indices)
        if len(reached) > 2 * step * width + 1:
            return True
    return False
