"""LU factorisations of sE - A by LAPACK and SuperLU, in three layouts. Each finds its ordering once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from ctrlmor.linalg.arrays import Array, Matrix, identity_like
from ctrlmor.linalg.superlu import SharedLU, reporting_memory
from ctrlmor.runtime.errors import SingularShiftError


class Factor(NamedTuple):
    """`solve(B, transposed)` takes a B of the factor's own dtype. Real LDLᵀ factors know their `inertia`."""

    solve: Callable[[Array, bool], Array]
    nbytes: int
    inertia: tuple[int, int, int] | None = None


def _singular(s: complex) -> SingularShiftError:
    return SingularShiftError(f"sE - A is singular at s = {s:.6g}, which is a pole of the system")


def _unpermuted(X: Array, order: Array) -> Array:
    result = np.empty(X.shape, X.dtype)
    result[order] = X
    return result


class DenseLayout:
    name = "dense"

    def __init__(self, A: Array, E: Array | None) -> None:
        self.A, self.E = A, E

    def factor(self, s: complex) -> Factor:
        M = np.negative(self.A, dtype=np.result_type(self.A, s), order="F")
        if self.E is None:
            M[np.diag_indices(len(M))] += s
        else:
            M += s * self.E
        getrf, getrs = la.get_lapack_funcs(("getrf", "getrs"), (M,))
        lu, pivots, info = getrf(M, overwrite_a=True)
        if info > 0:
            raise _singular(s)
        # The wrapper shifts the pivots in place during a call, so each thread needs its own.
        return Factor(lambda B, transposed: getrs(lu, pivots.copy(), B, trans=int(transposed))[0], lu.nbytes)


class BandedLayout:
    name = "banded"

    def __init__(self, A: Matrix, E: Matrix, order: Array, width: int) -> None:
        self.order, self.width = order, width
        self.A, self.E = self._bands(A), self._bands(E)

    def _bands(self, M: Matrix) -> Array:
        M = M[self.order][:, self.order].tocoo()
        M.eliminate_zeros()  # stored zeros may lie outside the band
        bands = np.zeros((3 * self.width + 1, M.shape[0]), order="F")
        np.add.at(bands, (2 * self.width + M.row - M.col, M.col), M.data)
        return bands

    def factor(self, s: complex) -> Factor:
        M, width, order = s * self.E - self.A, self.width, self.order
        if width == 1 and len(order) > 2:
            gttrf, gttrs = la.get_lapack_funcs(("gttrf", "gttrs"), (M,))
            *lu, info = gttrf(M[3, :-1], M[2], M[1, 1:])

            def substitute(B: Array, transposed: bool) -> Array:
                return gttrs(*lu, B, trans="T" if transposed else "N")[0]
        else:
            gbtrf, gbtrs = la.get_lapack_funcs(("gbtrf", "gbtrs"), (M,))
            bands, pivots, info = gbtrf(M, width, width, overwrite_ab=True)

            def substitute(B: Array, transposed: bool) -> Array:
                return gbtrs(bands, width, width, B, pivots.copy(), trans=int(transposed))[0]

        if info > 0:
            raise _singular(s)

        def solve(B: Array, transposed: bool) -> Array:
            # Far down a long line the solution would decay into subnormal numbers, which are
            # very slow. A floor far below rounding error stops it short of them.
            floor = 1e-100 * abs(B).max(axis=0)
            return _unpermuted(substitute(B[order] + floor, transposed), order)

        return Factor(solve, M.nbytes)


class SparseLayout:
    name = "sparse"

    def __init__(self, A: Matrix, E: Matrix, pattern: Matrix, order: Array) -> None:
        # Minimum degree on A + A' has the least fill, but only while pivots stay on the diagonal.
        self.symmetric = bool(pattern.diagonal().all()) and (pattern != pattern.T).nnz == 0
        dominant = pattern[order][:, order] + 2.0 * len(order) * identity_like(A)
        # An incomplete factorisation that drops everything yields SuperLU's ordering cheaply.
        with reporting_memory(len(order)):
            ordering = spilu(
                dominant.tocsc(),
                drop_tol=1.0,
                fill_factor=1,
                permc_spec="MMD_AT_PLUS_A" if self.symmetric else "COLAMD",
                options={"SymmetricMode": self.symmetric},
            )
        self.order = order[np.argsort(ordering.perm_c)]
        self.A, self.E = (M[self.order][:, self.order].tocsc() for M in (A, E))

    def factor(self, s: complex) -> Factor:
        M, order = (s * self.E - self.A).tocsc(), self.order
        # Threshold pivoting compares rows, so they need a common scale.
        sums = np.bincount(M.indices, abs(M.data), len(order))
        M.data /= np.where(sums > 0, sums, 1)[M.indices]
        try:
            lu = SharedLU(
                M,
                permc_spec="NATURAL",
                diag_pivot_thresh=0.01 if self.symmetric else 0.1,
                panel_size=4,
                relax=2,
                options={"SymmetricMode": self.symmetric},
            )
        except RuntimeError as failure:
            raise _singular(s) from failure

        def solve(B: Array, transposed: bool) -> Array:
            X = lu.solve(B[order], "T") / sums[:, None] if transposed else lu.solve(B[order] / sums[:, None])
            return _unpermuted(X, order)

        return Factor(solve, lu.nnz * (M.dtype.itemsize + 4))


def joint_pattern(A: Matrix, E: Matrix) -> Matrix:
    return ((abs(A) + abs(E)) != 0).astype(float).tocsr()


def banding_order(pattern: Matrix) -> Array:
    """Reverse Cuthill-McKee exposes a band, and also makes minimum degree many times faster."""
    return reverse_cuthill_mckee((pattern + pattern.T).tocsr(), symmetric_mode=True)
