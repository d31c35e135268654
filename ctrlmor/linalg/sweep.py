"""C (sE - A)⁻¹ B at many points s. Results have shape (points, outputs, inputs); a pole gives inf."""

import math

import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.linalg.spectral import Schur, complex_triangle
from ctrlmor.runtime.caching import cached_property
from ctrlmor.runtime.errors import SingularShiftError
from ctrlmor.runtime.workers import blas_for, local_map, thread_count

AT_POLE = complex(np.inf, np.nan)
CHUNK_ENTRIES = 2**22
BLOCK = 48
# A task that an executor has begun cannot be cancelled, so it factors about this many entries at most, or one
# matrix. Tasks much smaller would cost more to send than to do.
TASK_ENTRIES = 100_000
# Several, so that a thread which finishes early finds more to do.
TASKS_PER_THREAD = 4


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
    # Found before the pencil is copied to other processes, or each task would find the ordering again.
    _ = pencil.layout
    short_tasks = math.ceil(len(points) * pencil.A.size / TASK_ENTRIES)
    tasks = min(len(points), max(short_tasks, TASKS_PER_THREAD * thread_count()))
    pieces = np.array_split(points, max(1, tasks))
    return np.concatenate(pencil.work.map(_solve_at, (pencil, B, C), pieces, pencil.heavy))


def stacked_sweep(A: Array, E: Array, B: Array, C: Array, points: Array) -> Array:
    """One factorisation a point, in one call: for small dense matrices."""
    pieces = np.array_split(points, 1 + len(points) * A.size // CHUNK_ENTRIES)
    try:
        return np.concatenate([C @ np.linalg.solve(s[:, None, None] * E - A, B[None]) for s in pieces])
    except np.linalg.LinAlgError:
        return _solve_at((Pencil(A, E), B, C), points)


def _back_substitute(T: Array, X: Array, points: Array) -> Array:
    """Column k of the result is (points[k] I - T)⁻¹ X[:, k], for an upper triangular T; X is overwritten."""
    for end in range(len(T), 0, -BLOCK):
        start = max(end - BLOCK, 0)
        X[start:end] += T[start:end, end:] @ X[end:]
        for i in range(end - 1, start - 1, -1):
            X[i] = (X[i] + T[i, i + 1 : end] @ X[i + 1 : end]) / (points - T[i, i])
    return X


class TriangularSweep:
    """One Schur form, then back substitution for all points together in matrix products."""

    def __init__(self, schur: Schur, B: Array, C: Array) -> None:
        with blas_for(len(B)):
            self.Q, (self.T, self.U) = schur.Q, complex_triangle(schur.T)
            self.B, self.C = self.U.conj().T @ (self.Q.T @ B), C @ self.Q @ self.U

    def __call__(self, points: Array) -> Array:
        heavy = len(points) * self.B.size > CHUNK_ENTRIES // 8
        pieces = np.array_split(points, max(1 + len(points) * self.B.size // CHUNK_ENTRIES, heavy * thread_count()))
        H = np.concatenate(local_map(self._at, pieces, heavy))
        H[~np.isfinite(H)] = AT_POLE
        return H

    @cached_property
    def _pairs(self) -> Array | None:
        """For a modal model, whose T is diagonal but for separate 2 by 2 blocks: the first row of each."""
        first = np.flatnonzero(self.T.diagonal(1))
        return None if np.triu(self.T, 2).any() or (np.diff(first) == 1).any() else first

    def _by_modes(self, points: Array, first: Array) -> Array:
        inverses = 1 / (points[:, None] - self.T.diagonal())
        own = (self.C.T[:, :, None] * self.B[:, None]).reshape(len(self.B), -1)
        links = (self.C.T[first, :, None] * self.B[first + 1, None]).reshape(len(first), own.shape[1])
        H = inverses @ own + (inverses[:, first] * self.T[first, first + 1] * inverses[:, first + 1]) @ links
        return H.reshape(len(points), len(self.C), -1)

    def _at(self, points: Array) -> Array:
        m = self.B.shape[1]
        with np.errstate(all="ignore"):
            if self._pairs is not None:
                return self._by_modes(points, self._pairs)
            X = _back_substitute(self.T, np.tile(self.B, len(points)), np.repeat(points, m))
            return (self.C @ X).reshape(len(self.C), len(points), m).transpose(1, 0, 2)

    @cached_property
    def _vectors(self) -> tuple[Array, Array, Array | None]:
        """Right and left bases in which A is diagonal, and its eigenvalues; else in which it is T."""
        Z = self.Q @ self.U
        poles, X = la.eig(self.T)
        return (Z @ X, Z.conj() @ np.linalg.inv(X).T, poles) if np.linalg.cond(X) < 1e4 else (Z, Z.conj(), None)

    @cached_property
    def _ports(self) -> tuple[Array, Array]:
        right, left, _ = self._vectors
        return left.T @ (self.Q @ (self.U @ self.B)), (self.C @ self.U.conj().T @ self.Q.T @ right).T

    def tangential(self, points: Array, b: Array, c: Array) -> tuple[Array, Array]:
        """The columns (s I - A)⁻¹ B b[k] and (s I - A)⁻ᵀ C'c[k], for s = points[k]."""
        right, left, poles = self._vectors
        X, Y = self._ports[0] @ b.T, self._ports[1] @ c.T
        if poles is not None:
            return right @ (X / (points - poles[:, None])), left @ (Y / (points - poles[:, None]))
        flipped = np.ascontiguousarray(self.T.T[::-1, ::-1])
        return right @ _back_substitute(self.T, X, points), left @ _back_substitute(flipped, Y[::-1].copy(), points)[
            ::-1
        ]
