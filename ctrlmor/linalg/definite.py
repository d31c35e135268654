"""Symmetry and definiteness of sparse matrices, and what they prove about a pencil's eigenvalues."""

from contextlib import suppress
from enum import Enum, auto

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ctrlmor.linalg.arrays import EPS, Array, Matrix, identity_like
from ctrlmor.linalg.inertia import diagonal_pivots
from ctrlmor.linalg.layouts import suits_supernodes
from ctrlmor.linalg.ordering import analysed_triangle
from ctrlmor.linalg.patterns import compressed
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.linalg.probe import Stored, corrections_needed
from ctrlmor.linalg.rslab import RslabError
from ctrlmor.linalg.spectral import ROUNDING
from ctrlmor.runtime.errors import SingularShiftError

# An entry this small beside its diagonal may be what assembly left of a zero, and then says nothing about units.
FAINT = 1e-6
# Weights beyond 2 to this power could overflow in products.
MAX_EXPONENT = 300
# Damping of this share of the least ratio of D's diagonal to K's is sought in every mode.
DAMPING_SHARE = 1e-2
# Assembling a matrix moves its entries by no more than this share on average, even where all round the same way.
ASSEMBLY = 2 * EPS


class Unstable(Enum):
    """Where a pencil's structure allows eigenvalues that are not stable."""

    NOWHERE = auto()
    ON_THE_REAL_AXIS = auto()
    ANYWHERE = auto()


def is_positive_definite(M: Matrix, least_pivot: float = 1e3 * EPS) -> bool:
    """For a symmetric sparse M: by diagonal dominance where that settles it, else by its pivots."""
    diagonal = M.diagonal()
    if not (diagonal > 0).all():
        return False
    if (2 * diagonal > (1 + 1e-10) * abs(M).sum(axis=1)).all():
        return True
    M = compressed(M)
    if suits_supernodes(M):
        with suppress(RslabError):
            return _has_supernodal_cholesky(M, least_pivot)
    pivots = diagonal_pivots(M)
    return pivots is not None and bool((pivots > least_pivot * diagonal).all())


def _has_supernodal_cholesky(M: Matrix, least_pivot: float) -> bool:
    """Up to the first pivot that is not positive, LDLᵀ is Cholesky's method and is stable. So a no needs no check."""
    lower, analysis = analysed_triangle(M)
    factors = analysis.factor(lower.data, scaling=lower.diagonal() ** -0.5)
    if factors.signs[0] < lower.shape[0] or not factors.least_pivot > least_pivot:
        return False
    if corrections_needed(Stored(lower, lower=True), factors.solve) != 0:
        raise RslabError("the factors are not accurate")
    return True


def is_symmetric(M: Matrix) -> bool:
    return bool(abs(M - M.T).max() <= 10 * EPS * abs(M).max())


def where_unstable(pencil: Pencil) -> Unstable:
    """What can be proved with a few real factorisations, whatever the units of the states and equations."""
    A = sp.csr_array(pencil.A)
    E = identity_like(A).tocsr() if pencil.E is None else sp.csr_array(pencil.E)
    if (matrices := _mass_damping_stiffness(A, E)) is not None:
        return _second_order(*matrices)
    if _is_diagonal(E) and (E.diagonal() >= 0).all() and _leaks(pencil, A):
        return Unstable.NOWHERE
    return _first_order(A, E)


def _is_diagonal(M: Matrix) -> bool:
    return bool(M.count_nonzero() == np.count_nonzero(M.diagonal()))


def _leaks(pencil: Pencil, A: Matrix) -> bool:
    """For flows between compartments (no negative entry off the diagonal), x > 0 with Ax < 0 proves stability."""
    if np.count_nonzero(A.data < 0) != pencil.n or not (A.diagonal() < 0).all():
        return False
    try:
        x = pencil.solve(0, -A.diagonal(), keep=False)
    except SingularShiftError:
        return False
    return bool(
        np.isfinite(x).all() and (x > 0).all() and (A @ x.astype(np.longdouble) < -ASSEMBLY * (abs(A) @ x)).all()
    )


def _first_order(A: Matrix, E: Matrix) -> Unstable:
    """An eigenvector x has λ = x*Ax / x*Ex."""
    weights = _symmetrising_weights(abs(A) + abs(E))
    A, E = weights @ A, weights @ E
    dynamic = abs(E).sum(axis=1) > 0
    symmetric = _is_symmetric_entrywise(A)
    if not ((symmetric or (A.diagonal() < 0).all()) and _is_symmetric_entrywise(E)):
        return Unstable.ANYWHERE
    if not _is_definite(E[dynamic][:, dynamic]):
        return Unstable.ANYWHERE
    if _is_definite(-A):
        return Unstable.NOWHERE
    return Unstable.ON_THE_REAL_AXIS if symmetric and dynamic.all() else Unstable.ANYWHERE


def _mass_damping_stiffness(A: Matrix, E: Matrix) -> tuple[Matrix, Matrix, Matrix] | None:
    """M, D and K, if the second half of the states are multiples of the derivatives of the first."""
    half, odd = divmod(A.shape[0], 2)
    q, v = slice(half), slice(half, None)
    if odd or any(M.count_nonzero() for M in (A[q, q], E[q, v], E[v, q])):
        return None
    if not all(_is_diagonal(M) and M.diagonal().all() for M in (A[q, v], E[q, q])):
        return None
    units = sp.diags_array(E[q, q].diagonal() / A[q, v].diagonal())
    return E[v, v] @ units, -A[v, v] @ units, -A[v, q]


def _second_order(M: Matrix, D: Matrix, K: Matrix) -> Unstable:
    """An eigenvalue solves mλ² + dλ + k = 0, with m = x*Mx and so on. If it is not real, its real part is -d / 2m."""
    weights = _symmetrising_weights(abs(K))
    if not _is_symmetric_entrywise(weights @ M):
        weights = _symmetrising_weights(abs(M) + abs(K))
    M, D, K = weights @ M, weights @ D, weights @ K
    damped, held = D.diagonal(), K.diagonal()
    if not ((damped > 0).all() and _is_symmetric_entrywise(M) and _is_symmetric_entrywise(K) and _is_definite(M)):
        return Unstable.ANYWHERE
    if _is_definite(K) and _is_definite(D):
        return Unstable.NOWHERE
    share = DAMPING_SHARE / ((abs(held) / damped).max() or 1.0)
    if _is_symmetric_entrywise(D) and _is_definite(D - share * K, -ROUNDING):
        return Unstable.ON_THE_REAL_AXIS
    return Unstable.ANYWHERE


def _is_definite(M: Matrix, margin: float = ROUNDING) -> bool:
    """Whether x'Mx > 0 even if each entry changes by the share `margin`; a negative one allows a singular M."""
    diagonal = M.diagonal()
    if not (diagonal > 0).all():
        return False
    units = sp.diags_array(diagonal**-0.5)
    M = units @ M @ units
    M, sizes = (M + M.T) / 2, abs(M).sum(axis=1)
    return is_positive_definite(M - margin * sp.diags_array(sizes), 0.0)


def _is_symmetric_entrywise(M: Matrix) -> bool:
    """Unlike a norm, this does not overlook the rows in small units."""
    skew, roots = sp.coo_array(M - M.T), np.sqrt(abs(M.diagonal()))
    return bool((abs(skew.data) <= ROUNDING * roots[skew.row] * roots[skew.col]).all())


def _symmetrising_weights(S: Matrix) -> Matrix:
    """A positive diagonal W that makes WS symmetric if any does, from the ratios along a spanning tree."""
    n, roots = S.shape[0], np.sqrt(S.diagonal())
    if _is_symmetric_entrywise(S):
        return identity_like(S)
    links = sp.coo_array(S.sqrt().multiply(S.T.sqrt()))
    links.data = 1.0 * (links.data > FAINT * roots[links.row] * roots[links.col])
    links.eliminate_zeros()
    parents = _spanning_forest(links)
    children = np.flatnonzero(parents != np.arange(n))
    if children.size == 0:
        return identity_like(S)
    S, exponents = sp.csr_array(S), np.zeros(n)
    exponents[children] = np.log2(S[parents[children], children] / S[children, parents[children]])
    # Our own scalings are powers of two, and are undone exactly.
    whole = np.round(exponents)
    exponents = np.where(abs(exponents - whole) < FAINT, whole, exponents)
    while (parents != parents[parents]).any():
        exponents, parents = exponents + exponents[parents], parents[parents]
    return sp.diags_array(np.exp2(exponents)) if abs(exponents).max() < MAX_EXPONENT else identity_like(S)


def _spanning_forest(links: Matrix) -> Array:
    """Each node's parent; a root is its own."""
    n = links.shape[0]
    roots = np.unique(connected_components(links, directed=False)[1], return_index=True)[1]
    # One more node, joined to every root, lets a single search reach them all.
    rows, columns = np.append(links.row, np.full(len(roots), n)), np.append(links.col, roots)
    graph = sp.csr_array((np.ones(len(rows)), (rows, columns)), shape=(n + 1, n + 1))
    parents = breadth_first_order(graph, n)[1][:n]
    parents[roots] = roots
    return parents
