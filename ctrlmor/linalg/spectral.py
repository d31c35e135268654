"""Schur forms, the verdict on each eigenvalue's stability, and the split that follows from it."""

from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.linalg.lapack import dgees, dtrsen, dtrsyl
from scipy.sparse.csgraph import connected_components

from ctrlmor.linalg.arrays import EPS, TINY, Array, Matrix, norm1
from ctrlmor.runtime.errors import ReductionError

# An eigenvalue that a perturbation of this relative size can put on the boundary counts as on it.
ROUNDING = 20 * EPS
# To first order, a pole of a Jordan block of size k seems k times nearer to its true place than it is.
JORDAN_MARGIN = 8
# Decay rates within this factor of one another belong to one graded family.
FAMILY_STEP = 1e3
# States whose rates differ by more than this are sorted before the QR algorithm.
GRADED = 1e6


def decay(poles: Array, discrete: bool) -> Array:
    """Distance from the stability boundary, positive on the stable side."""
    return 1 - abs(poles) if discrete else -poles.real


class Schur(NamedTuple):
    """A = Q T Q', and which of the eigenvalues on T's diagonal are stable beyond doubt."""

    T: Array
    Q: Array
    poles: Array
    stable: Array


def schur_eigenvalues(T: Array) -> Array:
    poles = np.diag(T).astype(complex)
    first = np.flatnonzero(np.diag(T, -1))
    height = np.sqrt(abs(T[first + 1, first])) * np.sqrt(abs(T[first, first + 1]))
    poles[first] += 1j * height
    poles[first + 1] -= 1j * height
    return poles


def coupled_groups(A: Array) -> tuple[int, Array]:
    """The number of groups of states that all act on one another, and each state's group."""
    if A.all():
        return 1, np.zeros(len(A), int)
    return connected_components(sp.csr_array(A != 0), connection="strong")


def triangular_blocks(A: Array) -> list[Array]:
    """Groups of states, in the order that makes A block upper triangular."""
    below = A.diagonal(-1) != 0
    if not (np.tril(A, -2).any() or (below[1:] & below[:-1]).any()) and A.diagonal(1)[below].all():
        return np.split(np.arange(len(A)), 1 + np.flatnonzero(~below))  # in that order already
    count, group = coupled_groups(A)
    if count == 1:
        return [np.arange(len(A))]
    graph = sp.coo_array(A != 0)
    links = np.unique(group[graph.row].astype(np.int64) * count + group[graph.col])
    sorter: TopologicalSorter[int] = TopologicalSorter({k: [] for k in range(count)})
    for row, column in zip(*(part.tolist() for part in np.divmod(links, count))):
        if row != column:
            sorter.add(column, row)
    return [np.flatnonzero(group == k) for k in sorter.static_order()]


def _fastest_first(A: Array, group: Array) -> Array:
    """The QR algorithm keeps the small eigenvalues of a graded matrix only if its large entries come first."""
    if len(group) <= 2:
        return group
    rates = abs(A[np.ix_(group, group)]).max(axis=1)
    return group[np.argsort(-rates, kind="stable")] if rates.max() > GRADED * rates.min() else group


def _block_schur(A: Array) -> tuple[Array, Array]:
    if len(A) > 2:
        return la.schur(A, check_finite=False)
    # A modal model has hundreds of these, and scipy's checks would take longer than the work.
    T, _, _, _, U, _, _ = dgees(lambda real, imaginary: None, A)
    return T, U


def complex_triangle(T: Array) -> tuple[Array, Matrix]:
    """U*TU and the unitary U that makes a real Schur form triangular: all its 2 by 2 blocks at once."""
    n, k = len(T), np.flatnonzero(T.diagonal(-1))
    half, below = (T[k, k] - T[k + 1, k + 1]) / 2, T[k + 1, k]
    # (top, below) is an eigenvector of the block.
    top = half + 1j * np.sqrt(abs(T[k, k + 1])) * np.sqrt(abs(below)) * np.sqrt(1 + half / T[k, k + 1] * half / below)
    length = np.hypot(abs(top), below)
    U: Matrix = np.eye(n, dtype=complex)
    U[k, k], U[k + 1, k + 1], U[k + 1, k], U[k, k + 1] = np.array([top, top.conj(), below, -below]) / length
    U = sp.csr_array(U) if n > 100 else U
    triangle = np.triu(U.conj().T @ (T @ U))
    # The rotation rounds in proportion to the frequency, which would swamp a very light damping.
    triangle.real[k, k] = triangle.real[k + 1, k + 1] = (T[k, k] + T[k + 1, k + 1]) / 2
    return triangle, U


def real_schur(A: Array, discrete: bool = False, careful: bool = True) -> Schur:
    """The real Schur form, found block by block where A is a cascade.

    Each block's eigenvalues are then as accurate as that block allows, however stiff the whole.
    Unless `careful`, the verdicts on stability leave rounding out, which is quicker.
    """
    n = len(A)
    if n == 0:
        return Schur(A, A, np.zeros(0, complex), np.zeros(0, bool))
    groups = [_fastest_first(A, group) for group in triangular_blocks(A)]
    order = np.concatenate(groups)
    T, Q = A[np.ix_(order, order)], np.zeros((n, n))
    start, blocks = 0, []
    for group in groups:
        end = start + len(group)
        block = slice(start, end)
        U = np.ones((1, 1))
        if len(group) > 1:
            blocks.append((block, group))
            T[block, block], U = _block_schur(T[block, block])
            T[:start, block] = T[:start, block] @ U
            T[block, end:] = U.T @ T[block, end:]
        Q[group, block] = U
        start = end
    poles = schur_eigenvalues(T)
    gap = decay(poles, discrete)
    stable = ~_left_by_rounding(poles, gap, [len(group) for group in groups], discrete)
    if careful and gap.min() < 1e-9 * norm1(T):
        for block, group in blocks:
            doubtful = stable[block] & _reaches_boundary(T[block, block], discrete)
            if doubtful.any():
                errors = _decay_errors(A[np.ix_(group, group)], T[block, block], Q[group, block], doubtful, discrete)
                stable[block][doubtful] = gap[block][doubtful] > errors
    return Schur(T, Q, poles, stable)


def _left_by_rounding(poles: Array, gap: Array, lengths: list[int], discrete: bool) -> Array:
    """Which poles are not stable, or owe their decay to the rounding that once separated their block from the rest.

    Nothing in a block [-1e-16] shows that it stands for an integrator. It is taken for one if it is negligible
    beside another block, unless a graded family of decay rates leads down to it.
    """
    fastest = np.maximum.reduceat(abs(poles), np.cumsum([0, *lengths[:-1]]))
    others = np.full(len(lengths), fastest.max())
    others[fastest.argmax()] = np.sort(fastest)[:-1].max(initial=0)
    negligible = gap <= ROUNDING * np.maximum(np.repeat(others, lengths), abs(poles))
    if discrete:
        return negligible
    slowest = gap[~negligible].min(initial=np.inf)
    candidates = np.flatnonzero(negligible & (gap > ROUNDING * abs(poles)))
    for k in candidates[np.argsort(-gap[candidates])]:
        if gap[k] * FAMILY_STEP >= slowest:
            negligible[k], slowest = False, gap[k]
    return negligible


def _decay_errors(A: Array, T: Array, Q: Array, chosen: Array, discrete: bool) -> Array:
    """How wrong the decay of each chosen pole of A = QTQ' may be, judged by its own eigenvectors, with y'x = 1.

    The QR algorithm has moved it by y'(Ax - λx), and rounding A's entries by EPS |y|'|A||x|.
    For a slow pole of a stiff model both are far below EPS ‖A‖.
    """
    triangle, U = complex_triangle(T)
    places, poles = np.flatnonzero(chosen), triangle.diagonal().copy()
    errors = np.zeros(len(T))
    with np.errstate(all="ignore"):
        X, Y = _eigenvectors(triangle, places)
        X, Y = Q @ (U @ X), Q @ (U.conj() @ Y)
        moved, terms = (Y * (A @ X - X * poles[places])).sum(axis=0), (abs(Y) * (abs(A) @ abs(X))).sum(axis=0)
        errors[places] = JORDAN_MARGIN * abs(moved) + ROUNDING * terms
        for k, x, y, shift, size in zip(places, X.T, Y.T, moved, terms):
            crowding = errors[k] / abs(np.delete(poles, k) - poles[k]).min()
            if poles[k].imag and crowding < 1 and 0 < decay(poles[k], discrete) <= errors[k]:
                # A lone pole moves as first order says, and a structure's moves mostly along the boundary.
                inward = np.exp(-1j * np.angle(poles[k])) if discrete else 1
                across = ROUNDING * abs(A * np.outer(inward * y, x).real).sum() + 2 * abs((inward * shift).real)
                errors[k] = min(errors[k], across + EPS * size + crowding * errors[k])
    # The halves of a conjugate pair must share one verdict.
    first = np.flatnonzero(T.diagonal(-1))
    errors[first] = errors[first + 1] = np.maximum(errors[first], errors[first + 1])
    return errors[places]


def _eigenvectors(triangle: Array, places: Array) -> tuple[Array, Array]:
    """Right and left eigenvectors, with y'x = 1, for these places on the diagonal, which is overwritten."""
    poles = triangle.diagonal().copy()
    X, Y = np.zeros((2, len(poles), len(places)), complex)
    for column, k in enumerate(places):
        # A repeated pole gets nearly parallel eigenvectors, and so a large error.
        np.fill_diagonal(triangle, np.where(poles == poles[k], EPS * abs(poles[k]) + TINY, poles - poles[k]))
        X[k, column] = Y[k, column] = 1
        before, after = slice(k), slice(k + 1, None)
        X[before, column] = la.solve_triangular(triangle[before, before], -triangle[before, k], check_finite=False)
        Y[after, column] = la.solve_triangular(triangle[after, after], -triangle[k, after], "T", check_finite=False)
    return X, Y


def _reaches_boundary(T: Array, discrete: bool) -> Array:
    """Which seemingly stable eigenvalues rounding error could have moved off the boundary.

    A double integrator comes out of the QR algorithm as ±1e-8, and its halves must stay together.
    """
    poles, size = schur_eigenvalues(T), norm1(T)
    gap = decay(poles, discrete)
    result = gap <= ROUNDING * size
    near = gap < 1e-9 * size
    if not near.any():
        return result
    to_near = abs(poles[:, None] - poles[near]).min(axis=1)
    suspects = np.flatnonzero(~result & (near | ((gap < 1e-3 * size) & (to_near < 8 * gap))))
    if suspects.size:
        triangle = complex_triangle(T)[0]
    for k in suspects[np.argsort(gap[suspects])][:32]:
        outward = gap[k] * (np.exp(1j * np.angle(poles[k])) if discrete else 1)
        path = poles[k] + outward * np.array([0.31, 0.67, 1.0])
        if all(_nearly_singular(triangle, point, ROUNDING * size) for point in path):
            result |= (poles == poles[k]) | (poles == poles[k].conjugate())
    return result


def _nearly_singular(triangle: Array, point: complex, tolerance: float) -> bool:
    M = triangle - point * np.eye(len(triangle))
    return bool(la.lapack.ztrcon(M)[0] * norm1(M) <= tolerance)


def all_stable(A: Array, discrete: bool) -> bool:
    return bool(real_schur(A, discrete).stable.all())


def split_spectrum(schur: Schur) -> tuple[Array, Array, Array, int]:
    """(T, V, W, k) with W'AV = T = diag(T1, T2), W'V = I, and the k stable eigenvalues in T1."""
    T, Q, _, stable = schur
    k = int(stable.sum())
    if k in (0, len(T)):
        return T, Q, Q, k
    T, Q, *_, info = dtrsen(stable.astype(np.int32), T, Q, job="N")
    X, factor, _ = dtrsyl(T[:k, :k], T[k:, k:], -T[:k, k:], isgn=-1)
    if info or factor < 1 or not np.isfinite(X).all():
        raise ReductionError(
            "the stable and the unstable poles are too close together to be told apart; "
            "move the poles near the stability boundary a little, for example by closing a loop"
        )
    V, W = Q.copy(), Q.copy()
    V[:, k:] += Q[:, :k] @ X
    W[:, :k] -= Q[:, k:] @ X.T
    T[:k, k:] = 0
    return T, V, W, k
