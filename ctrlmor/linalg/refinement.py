"""C M⁻¹ B to full accuracy, with a measure of what error is left."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ctrlmor.linalg.arrays import EPS, TINY, Array, Matrix, power_of_two
from ctrlmor.runtime.workers import local_map

Solve = Callable[[Array], Array]

# A correction below this share of the result shows that the plain solve was good enough.
SETTLED = 1e-11
MAX_CORRECTIONS = 8
# Factors in single precision serve if so many steps bring the correction below this share.
SINGLE_STEPS, SINGLE_SETTLED = 4, 1e-10


# The sum C X is right to this share of its terms.
SUMMING = 4 * EPS


def refined_product(solve: Solve, times: Callable[[Array], Array], B: Array, C: Array) -> tuple[Array, float]:
    """C M⁻¹ B and its error, given `solve` with M and `times` M, which must work in the precision of its argument.

    The first residual is in double precision, and only measures the error. If digits have cancelled,
    residuals in extended precision restore them, as long as the corrections shrink.
    """
    with np.errstate(all="ignore"):
        X = solve(B)
        H, error = C @ X, float(np.linalg.norm(C @ solve(B - times(X))))
        summing = SUMMING * float(np.linalg.norm(abs(C) @ abs(X)))
        if not 10 * error > SETTLED * np.linalg.norm(H):
            return H, 10 * error + summing
        dtype, X, error = X.dtype, X.astype(np.result_type(X, np.longdouble)), np.inf
        for _ in range(MAX_CORRECTIONS):
            correction = solve((B - times(X)).astype(dtype))
            X, previous, error = X + correction, error, float(np.linalg.norm(C @ correction))
            if not EPS * np.linalg.norm(H) < error < 0.5 * previous:
                break
        H = (C @ X).astype(dtype)
    return H, 2 * error + summing


def single_precision_product(A: Array, s: complex, B: Array, C: Array, times: Solve) -> tuple[Array, float] | None:
    """C (sI - A)⁻¹ B and its error, from an LU that takes half the time; None if the conditioning does not allow it."""
    with np.errstate(all="ignore"):
        M = np.negative(A, dtype=np.complex64 if s.imag else np.float32, order="C", casting="same_kind")
        M[np.diag_indices(len(M))] += s
        getrf, getrs = la.get_lapack_funcs(("getrf", "getrs"), (M,))
        lu, pivots, _ = getrf(M.T, overwrite_a=True)  # the transpose needs no copy
        X, residual = np.zeros(B.shape, np.result_type(s, float)), B
        for _ in range(SINGLE_STEPS):
            size = abs(residual).max() + TINY
            correction = size * getrs(lu, pivots, (residual / size).astype(M.dtype), trans=1)[0].astype(X.dtype)
            X += correction
            if la.norm(correction, check_finite=False) <= SINGLE_SETTLED * la.norm(X, check_finite=False) < np.inf:
                noise = la.norm(C @ correction) + SUMMING * la.norm(abs(C) @ abs(X))
                return C @ X, float(10 * noise)
            residual = B - times(X)
    return None


def rounded_to(M: Array, sizes: Array, bits: int) -> Array:
    """Rounded to so many bits below `sizes`, which no entry exceeds."""
    shifter = 1.5 * 2.0 ** (52 - bits) * power_of_two(2 * sizes)
    return (M + shifter) - shifter


def _leading_bits(M: Array, axis: int, bits: int) -> Array:
    return rounded_to(M, abs(M).max(axis=axis, keepdims=True), bits)


def _exact_bits(terms: int) -> int:
    """Factors of so many bits have products of which so many add up without rounding."""
    return (53 - int(np.ceil(np.log2(terms + 1)))) // 2


def precise_product(M: Array, X: Array) -> tuple[Array, Array]:
    """Two terms whose sum is M X to some twenty bits more than usual, at the speed of three plain products.

    The product of the leading bits is exact (Ozaki, Ogita, Oishi and Rump, 2012).
    """
    bits = _exact_bits(len(X))
    M_high, X_high = _leading_bits(M, 1, bits), _leading_bits(X, 0, bits)
    return M_high @ X_high, M_high @ (X - X_high) + (M - M_high) @ X


class PreciseMatrix:
    """A sparse matrix, split once for many products like `precise_product`'s.

    A stiffness matrix times a smooth shape cancels to a tiny share of its terms, so a plain product has few digits.
    """

    # From this many entries on, the halves are worth a thread each.
    HEAVY = 200_000
    # The products of a row's trailing bits sum to so many times the largest that one of them can be.
    TRAILING = 32

    def __init__(self, M: Matrix) -> None:
        M = sp.csr_array(M)
        counts = np.diff(M.indptr)
        # Rotations and translations differ in size, and the leading bits are those of the largest entry.
        self.units = power_of_two(np.sqrt(abs(M.diagonal())))[:, None]
        entries = M.data / self.units[M.indices, 0]
        largest = np.zeros(M.shape[0])
        largest[counts > 0] = np.maximum.reduceat(abs(entries), M.indptr[:-1][counts > 0]) if M.nnz else 0
        self.bits = _exact_bits(int(counts.max(initial=0)))
        high = rounded_to(entries, np.repeat(largest, counts), self.bits)
        self.high, self.low = (sp.csr_array((part, M.indices, M.indptr), M.shape) for part in (high, entries - high))

    def __matmul__(self, X: Array) -> Array:
        X = np.ascontiguousarray(X * self.units)
        leading = _leading_bits(X, 0, self.bits)
        pairs = [(self.high, np.hstack([leading, X - leading])), (self.low, X)]
        both, small = local_map(lambda pair: pair[0] @ pair[1], pairs, self.high.nnz >= self.HEAVY)
        return both[:, : X.shape[1]] + (both[:, X.shape[1] :] + small)

    def uncancelled(self, X: Array) -> Array:
        """|x|'|M||x| for each column."""
        return np.einsum("ij,ij->j", abs(X), abs(self.high) @ abs(X * self.units))

    def rounding(self, sizes: Array) -> Array:
        """What is left of rounding in X'(MX), given |X|. The rows' errors add up like a random walk."""
        scaled = sizes * self.units
        left = self.TRAILING * EPS * 2.0**-self.bits
        return left * np.outer(la.norm(scaled, axis=0), scaled.max(axis=0, initial=0))
