"""The Hamiltonian matrix of a passive system, and the Riccati solutions in its invariant subspaces."""

import numpy as np
import scipy.linalg as la
from scipy.linalg.lapack import dtrsen

from ctrlmor.linalg.arrays import Array, norm1
from ctrlmor.linalg.spectral import schur_eigenvalues


def supply(C: Array, D: Array, kind: str, slack: float) -> tuple[Array, Array, Array]:
    """(Q, S, R) with Φ = R + S X + (S X)* - X* Q X, for X = (sI - A)⁻¹B.

    Φ is H + H* + 2 slack for "positive", and (1 + slack)² - H*H for "bounded".
    """
    identity = np.eye(D.shape[1])
    if kind == "positive":
        return np.zeros((C.shape[1], C.shape[1])), C, D + D.T + 2 * slack * identity
    return C.T @ C, -D.T @ C, (1 + slack) ** 2 * identity - D.T @ D


def hamiltonian(A: Array, B: Array, Q: Array, S: Array, R: Array) -> Array:
    """Its eigenvalues are the zeros of Φ, the spectral zeros."""
    gain, reach = np.linalg.solve(R, S), np.linalg.solve(R, B.T)
    closed = A - B @ gain
    return np.block([[closed, B @ reach], [-Q - S.T @ gain, -closed.T]])


def spectral_zeros_near(A: Array, B: Array, Q: Array, S: Array, R: Array, point: float) -> Array:
    """The same from the extended pencil, inverted at a real point, which needs no inverse of R."""
    n, zero = len(A), np.zeros_like(A)
    M = np.block([[A - point * np.eye(n), zero, B], [-Q, -A.T - point * np.eye(n), S.T], [S, -B.T, R]])
    values = np.linalg.eigvals(np.linalg.solve(M, np.eye(len(M), 2 * n))[: 2 * n]).astype(complex)
    return point + 1 / values[values != 0]


def invariant_subspace(T: Array, U: Array, chosen: Array) -> Array | None:
    """For the `chosen` eigenvalues of the real Schur form U T U'; None if they cannot be parted from the rest."""
    _, Q, _, _, count, _, _, info = dtrsen(chosen.astype(np.int32), T, U, job="N")
    return None if info else Q[:, :count]


def extremal_solutions(H: Array) -> tuple[Array, Array] | None:
    """The least solutions of the Riccati equation and of its dual; None if H has eigenvalues on the axis."""
    n, (T, U) = len(H) // 2, la.schur(H)
    values = schur_eigenvalues(T)
    if np.sum(values.real < 0) != n or (abs(values.real) <= 1e-10 * abs(values) + 1e-15 * norm1(H)).any():
        return None
    stable, unstable = invariant_subspace(T, U, values.real < 0), invariant_subspace(T, U, values.real > 0)
    if stable is None or unstable is None:
        return None
    X, Y = np.linalg.solve(stable[:n].T, stable[n:].T), np.linalg.solve(unstable[n:].T, unstable[:n].T)
    if max(norm1(M - M.T) / (norm1(M) or 1) for M in (X, Y)) > 1e-5:
        return None
    return (X + X.T) / 2, (Y + Y.T) / 2


def root(P: Array) -> Array:
    """Z with ZZ' = P, for a P that is positive semidefinite but for rounding."""
    values, vectors = la.eigh(P)
    return vectors[:, values > 0] * np.sqrt(values[values > 0])
