"""How many eigenvalues of a real symmetric matrix have each sign, from its pivots by Sylvester's law."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ctrlmor.linalg.arrays import EPS, Array, Matrix, dense, power_of_two
from ctrlmor.linalg.ordering import analysed_triangle
from ctrlmor.linalg.patterns import columns_of, compressed, lower_triangle, with_values
from ctrlmor.linalg.probe import Stored, corrections_needed
from ctrlmor.linalg.rslab import Analysis, RslabError
from ctrlmor.linalg.superlu import sparse_lu
from ctrlmor.runtime.errors import SingularShiftError

# Up to this many rows, dense pivoting is quicker than a sparse analysis.
QUICKER_DENSE = 150
# Up to this many it takes about a second, and serves where sparse pivoting fails.
AFFORDABLE_DENSE = 4000
# Shifts of a matrix with entries up to 1: large enough to serve as pivots, and as small as possible.
BRACKETS = (EPS**0.5, EPS**0.75)
# Along a chain, rows whose sums are nearly equal can still hide a drift in units. So the sweeps go on to this share.
BALANCED, MAX_SWEEPS = 0.01, 200


class Inertia(NamedTuple):
    positive: int
    negative: int
    zero: int


def inertia(M: Matrix) -> Inertia:
    """Of a real symmetric matrix, dense or sparse, of which the lower triangle is read.

    An eigenvalue within rounding error of zero may count as either sign. A large sparse matrix that is singular, or
    too nearly so for any pivots to be trusted, raises `SingularShiftError`.
    """
    if not np.isfinite(M.tocsc().data if sp.issparse(M) else M).all():
        raise ValueError("a matrix with entries that are not finite has no inertia")
    if not sp.issparse(M) or M.shape[0] <= QUICKER_DENSE:
        return _dense_inertia(dense(M))
    lower = lower_triangle(compressed(M))
    if found := _sparse_inertia(lower):
        return found
    if M.shape[0] <= AFFORDABLE_DENSE:
        return _dense_inertia(lower.toarray())
    if found := _bracketed_inertia(lower):
        return found
    raise SingularShiftError("the matrix is singular, or so nearly that the signs of its eigenvalues are in doubt")


def _counted(values: Array) -> Inertia:
    return Inertia(int((values > 0).sum()), int((values < 0).sum()), int((values == 0).sum()))


def _balancing_units(lower: Matrix) -> Array:
    """Powers of two that give each row of the symmetric matrix a sum near 1, so that no row is lost in rounding."""
    sizes, units = abs(lower), np.ones(lower.shape[0])
    for _ in range(MAX_SWEEPS):
        sums = units * (sizes @ units + sizes.T @ units)
        sums[sums == 0] = 1
        units /= np.sqrt(sums)
        if abs(np.log(sums)).max() < BALANCED:
            break
    return power_of_two(units)


def _dense_inertia(M: Array) -> Inertia:
    """Bunch and Kaufman take a 2 by 2 pivot only if it has an eigenvalue of each sign."""
    if M.size == 0:
        return Inertia(0, 0, 0)
    units = _balancing_units(np.tril(M))
    workspace = int(la.lapack.dsytrf_lwork(len(M), lower=True)[0])
    factors, pivots, _ = la.lapack.dsytrf(units[:, None] * M * units, lower=True, lwork=workspace, overwrite_a=True)
    single, pairs = _counted(factors.diagonal()[pivots > 0]), int((pivots < 0).sum()) // 2
    return Inertia(single.positive + pairs, single.negative + pairs, single.zero)


def _sparse_inertia(lower: Matrix) -> Inertia | None:
    """From the first factorisation that passes the check. Another order meets other pivots."""
    with suppress(RslabError):
        return _supernodal_inertia(*analysed_triangle(lower))
    with suppress(RslabError):
        return _supernodal_inertia(lower, Analysis(lower, True, "amd"))
    pivots = diagonal_pivots(lower + sp.tril(lower, -1).T, Stored(lower, lower=True))
    return None if pivots is None else _counted(pivots)


def _supernodal_inertia(lower: Matrix, analysis: Analysis) -> Inertia:
    factors = analysis.factor(lower.data)
    if corrections_needed(Stored(lower, lower=True), factors.solve) is None:
        raise RslabError("the factors are not accurate")
    return Inertia(*factors.signs)


def diagonal_pivots(M: Matrix, check: Stored | None = None) -> Array | None:
    """D of SuperLU's LDLᵀ, in the order of M's rows. None if it meets a zero, or fails the `check` against M."""
    try:
        lu = sparse_lu(sp.csc_array(M), permc_spec="COLAMD", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    if not np.array_equal(lu.perm_r, lu.perm_c) or (check and corrections_needed(check, lu.solve) is None):
        return None
    return lu.U.diagonal()[lu.perm_c]


def _bracketed_inertia(lower: Matrix) -> Inertia | None:
    """Eigenvalues rise with a shift, so M has the inertia that M - δI and M + δI share. Their pivots are not zero."""
    units = _balancing_units(lower)
    scaled = with_values(lower, lower.data * units[lower.indices] * units[columns_of(lower)])
    for width in BRACKETS:
        shift = width * sp.eye_array(len(units), format="csc")
        below, above = (_sparse_inertia(compressed(M)) for M in (scaled - shift, scaled + shift))
        if below and below == above:
            return below
    return None
