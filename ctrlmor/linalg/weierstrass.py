"""A dense descriptor system as an ordinary state-space model plus a polynomial."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.arrays import EPS, Array, norm1, power_of_two, svd
from ctrlmor.linalg.substitution import FEW_ALGEBRAIC, SystemMatrix

# Each substitution copies and factors the matrices. So beyond this size, only a few are quicker than the staircase.
MAX_SUBSTITUTED = 120
# Elimination without a choice of pivots can be unstable; its result must solve the equations to this share.
RESIDUAL = 1e-11


class Separated(NamedTuple):
    """C (sI - A)⁻¹ B + Σ s^k polynomial[k], with A = W'A₀V and W'EV = I for the given A₀ and E."""

    A: Array
    B: Array
    C: Array
    polynomial: list[Array]
    V: Array
    W: Array


def singular_pencil() -> ValueError:
    return ValueError(
        "the pencil sE - A is singular for every s, so the equations do not determine the states; "
        "look for a repeated or missing equation, or a floating node"
    )


def _inverse(M: Array, size: float = 0.0) -> Array | None:
    """The inverse of a matrix that is safely nonsingular beside its own norm and `size`."""
    if M.size == 0:
        return M
    lu, pivots, info = la.lapack.dgetrf(M)
    if info or la.lapack.dgecon(lu, max(norm1(M), size))[0] < 1e3 * EPS:
        return None
    return la.lu_solve((lu, pivots), np.eye(len(M)), check_finite=False)


def separate(A: Array, E: Array, B: Array, C: Array) -> Separated:
    """Separate the finite eigenvalues of a well-scaled regular pencil from the infinite ones."""
    return _eliminate(A, E, B, C) or _substitute(A, E, B, C) or _staircase(A, E, B, C)


def _eliminate(A: Array, E: Array, B: Array, C: Array) -> Separated | None:
    """The Schur complement, where E is nonsingular but for empty rows and columns (index 0 or 1).

    It keeps the user's coordinates, and with them any grading of the entries.
    """
    rows, columns = E.any(axis=1), E.any(axis=0)
    if rows.sum() != columns.sum():
        return None
    inverse_E, inverse_A = _inverse(E[rows][:, columns]), _inverse(A[~rows][:, ~columns])
    if inverse_E is None or inverse_A is None:
        return None
    V, W = np.eye(len(A))[:, columns], np.zeros((len(A), len(inverse_E)))
    V[~columns] = -inverse_A @ A[~rows][:, columns]
    W[rows] = inverse_E.T
    W[~rows] = -(inverse_E @ A[rows][:, ~columns] @ inverse_A).T
    AV = A[rows][:, columns] + A[rows][:, ~columns] @ V[~columns]
    return Separated(inverse_E @ AV, W.T @ B, C @ V, [-C[:, ~columns] @ inverse_A @ B[~rows]], V, W)


def _equilibrated_inverse(M: Array) -> Array | None:
    rows = power_of_two(abs(M).max(axis=1, initial=0))[:, None]
    columns = power_of_two(abs(M / rows).max(axis=0, initial=0))
    inverse = _inverse(M / rows / columns)
    return None if inverse is None else inverse / columns[:, None] / rows.T


def _substitute(A: Array, E: Array, B: Array, C: Array) -> Separated | None:
    """Any index, where empty rows or columns of E show the algebraic part. It keeps exact zeros, in any units."""
    n, p, m = len(A), len(C), B.shape[1]
    algebraic = n - min(E.any(axis=0).sum(), E.any(axis=1).sum())
    if algebraic == 0 or (n > MAX_SUBSTITUTED and algebraic > FEW_ALGEBRAIC):
        return None
    # As further inputs and outputs, the equations and the states give W and V.
    system = SystemMatrix(A, E, np.hstack([B, np.eye(n)]), np.vstack([C, np.eye(n)]))
    while (inverse := _equilibrated_inverse(system.E)) is None:
        if not system.substitute():
            system.expose_algebraic_rows()
            if not system.substitute():
                return None
    F, inputs, outputs, terms = system.standard(inverse)
    V, W, polynomial = outputs[p:], inputs[:, m:].T, [term[:p, :m] for term in terms]
    for X, pencil in ((V, (A, E, F)), (W, (A.T, E.T, F.T))):
        residual = pencil[0] @ X - pencil[1] @ X @ pencil[2]
        if norm1(residual) > RESIDUAL * norm1(abs(pencil[0]) @ abs(X) + abs(pencil[1]) @ abs(X) @ abs(pencil[2])):
            return None
    while len(polynomial) > 1 and not polynomial[-1].any():
        polynomial.pop()
    return Separated(F, inputs[:, :m], outputs[:p], polynomial, V, W)


def _staircase(A: Array, E: Array, B: Array, C: Array) -> Separated:
    """Any index: deflate the null space of E with orthogonal steps until none is left."""
    n = len(A)
    A, E, Q, Z = A.copy(), E.copy(), np.eye(n), np.eye(n)
    floor_E, floor_A = 100 * n * EPS * norm1(E), 10 * n * EPS * norm1(A)
    k = index = 0
    while k < n:
        _, values, Vt = svd(E[k:, k:])
        nullity = int(np.count_nonzero(values <= floor_E))
        if nullity == 0:
            break
        for M in (A, E, Z):
            M[:, k:] = M[:, k:] @ Vt[::-1].T
        U, values, _ = la.svd(A[k:, k : k + nullity])
        if values[-1] <= floor_A:
            raise singular_pencil()
        A[k:], E[k:], Q[k:] = U.T @ A[k:], U.T @ E[k:], U.T @ Q[k:]
        E[k:, k : k + nullity] = A[k + nullity :, k : k + nullity] = 0
        k, index = k + nullity, index + 1

    # Now N x1' + E12 x2' = x1 + A12 x2 + Q1 B u and x2' = F x2 + Q2 B u, with N nilpotent.
    top, bottom = la.lu_factor(A[:k, :k]), la.lu_factor(E[k:, k:])
    N, E12, A12, Q1 = (la.lu_solve(top, M) for M in (E[:k, :k], E[:k, k:], A[:k, k:], Q[:k]))
    F, Q2 = la.lu_solve(bottom, A[k:, k:]), la.lu_solve(bottom, Q[k:])
    # x1 = z + R x2 decouples them.
    R = np.zeros((k, n - k))
    for _ in range(index):
        R = (N @ R + E12) @ F - A12
    V, C1 = Z[:, :k] @ R + Z[:, k:], C @ Z[:, :k]
    X = Q1 @ B - (N @ R + E12) @ (Q2 @ B)
    polynomial = [-C1 @ X]
    noise = 100 * n * EPS * np.outer(la.norm(C, axis=1), la.norm(X, axis=0) + la.norm(Q1) * la.norm(B, axis=0))
    for _ in range(1, index):
        X, noise = N @ X, noise * norm1(N)
        term = -C1 @ X
        polynomial.append(np.where(abs(term) > noise, term, 0.0))
    while len(polynomial) > 1 and not polynomial[-1].any():
        polynomial.pop()
    return Separated(F, Q2 @ B, C @ V, polynomial, V, Q2.T)
