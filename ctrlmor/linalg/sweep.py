"""C (sE - A)⁻¹ B at many points s. Results have shape (points, outputs, inputs); a pole gives inf."""

import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.linalg.spectral import real_schur
from ctrlmor.runtime.errors import SingularShiftError
from ctrlmor.runtime.workers import blas_for, parallel_map, thread_count

AT_POLE = complex(np.inf, np.nan)
CHUNK_ENTRIES = 2**22
BLOCK = 48


def _solve_at(problem: tuple[Pencil, Array, Array], points: Array) -> Array:
    pencil, B, C = problem
    H = np.empty((len(points), len(C), B.shape[1]), complex)
    for k, s in enumerate(points):
        try:
            if len(C) < B.shape[1]:
                H[k] = pencil.solve(s, C.T, transposed=True, keep=False).T @ B
            else:
                H[k] = C @ pencil.solve(s, B, keep=False)
        except SingularShiftError:
            H[k] = AT_POLE
    return H


def direct_sweep(pencil: Pencil, B: Array, C: Array, points: Array) -> Array:
    """One factorisation a point, spread over the workers."""
    pieces = np.array_split(points, max(1, min(len(points), 4 * thread_count())))
    return np.concatenate(parallel_map(_solve_at, (pencil, B, C), pieces, pencil.heavy))


def stacked_sweep(A: Array, E: Array, B: Array, C: Array, points: Array) -> Array:
    """One factorisation a point, in one call: for small dense matrices."""
    pieces = np.array_split(points, 1 + len(points) * A.size // CHUNK_ENTRIES)
    try:
        return np.concatenate([C @ np.linalg.solve(s[:, None, None] * E - A, B[None]) for s in pieces])
    except np.linalg.LinAlgError:
        return _solve_at((Pencil(A, E), B, C), points)


class TriangularSweep:
    """One Schur form, then back substitution for all points together in matrix products."""

    def __init__(self, A: Array, B: Array, C: Array) -> None:
        with blas_for(len(A)):
            T, Q, *_ = real_schur(A)
            self.T, U = la.rsf2csf(T, np.eye(len(T)), check_finite=False)
            self.B, self.C = U.conj().T @ (Q.T @ B), C @ Q @ U

    def __call__(self, points: Array) -> Array:
        pieces = np.array_split(points, 1 + len(points) * self.B.size // CHUNK_ENTRIES)
        with blas_for(len(self.T)), np.errstate(all="ignore"):
            H = np.concatenate([self._substitute(piece) for piece in pieces])
        H[~np.isfinite(H)] = AT_POLE
        return H

    def _substitute(self, points: Array) -> Array:
        T, (n, m) = self.T, self.B.shape
        X, s = np.tile(self.B, len(points)), np.repeat(points, m)
        for end in range(n, 0, -BLOCK):
            start = max(end - BLOCK, 0)
            X[start:end] += T[start:end, end:] @ X[end:]
            for i in range(end - 1, start - 1, -1):
                X[i] = (X[i] + T[i, i + 1 : end] @ X[i + 1 : end]) / (s - T[i, i])
        return (self.C @ X).reshape(len(self.C), len(points), m).transpose(1, 0, 2)
