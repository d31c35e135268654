"""Real Loewner matrices: a rational model from samples of a transfer function."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.arrays import Array, svd


class LoewnerData(NamedTuple):
    """C (sE - A)⁻¹ B interpolates the samples; the matrices may be rectangular and redundant."""

    E: Array
    A: Array
    B: Array
    C: Array


def _directions(count: int, size: int, width: int, seed: int) -> Array:
    """For each point, `width` orthonormal directions as columns; all of them if there is room."""
    if width >= size:
        return np.broadcast_to(np.eye(size), (count, size, size))
    return np.linalg.qr(np.random.default_rng(seed).standard_normal((count, size, width)))[0]


def loewner_data(frequencies: Array, H: Array, width: int) -> LoewnerData:
    """From samples H[k] at distinct ascending frequencies above zero, `width` directions each.

    Alternate samples go to the left and the right set, each with its conjugate. Rows and columns
    are weighted by the local spacing, which makes the singular values of E resemble Hankel values.
    """
    p, m = H.shape[1:]
    weights = np.sqrt(np.gradient(frequencies))
    left, right = _directions(len(H[::2]), p, width, 0), _directions(len(H[1::2]), m, width, 1)
    left, right = left * weights[::2, None, None], right * weights[1::2, None, None]
    mu, lam = 1j * np.repeat(frequencies[::2], left.shape[2]), 1j * np.repeat(frequencies[1::2], right.shape[2])
    L, R = left.transpose(0, 2, 1).reshape(-1, p), right.transpose(1, 0, 2).reshape(m, -1)
    V = (left.transpose(0, 2, 1) @ H[::2]).reshape(-1, m)
    W = (H[1::2] @ right).transpose(1, 0, 2).reshape(p, -1)
    VR, LW, mu = V @ R, L @ W, mu[:, None]

    def real_form(same: Array, mirrored: Array) -> Array:
        plus, minus = same + mirrored, same - mirrored
        return np.block([[plus.real, minus.imag], [-plus.imag, minus.real]])

    E = real_form((LW - VR) / (mu - lam), (LW.conj() - VR) / (mu + lam))
    A = real_form((lam * LW - mu * VR) / (mu - lam), (-lam * LW.conj() - mu * VR) / (mu + lam))
    return LoewnerData(E, A, 2**0.5 * np.vstack([V.real, -V.imag]), 2**0.5 * np.hstack([W.real, W.imag]))


class Interpolant:
    """The Loewner model of some samples in pole-residue form: a quick guess at what lies between.

    It may be unstable or improper, so it is written around a real point, in 1 / (point - pole).
    """

    def __init__(self, frequencies: Array, H: Array, size: int = 600, noise: float = 1e-13) -> None:
        E, A, B, C = loewner_data(frequencies, H, max(1, size // len(frequencies)))
        self.point = float(np.sqrt(frequencies[0] * frequencies[-1]))
        M = self.point * E - A
        # Rows and columns of like size keep every decade above the rank threshold.
        rows, columns = (
            np.tile(np.repeat(1 / np.sqrt(part + self.point), count // (2 * len(part))), 2)
            for part, count in zip((frequencies[::2], frequencies[1::2]), M.shape)
        )
        U, values, Vt = svd(M * rows[:, None] * columns)
        rank = np.count_nonzero(values > noise * values[0])
        W, V = (
            U[:, :rank] * rows[:, None] / np.sqrt(values[:rank]),
            Vt[:rank].T * columns[:, None] / np.sqrt(values[:rank]),
        )
        self.inverse_poles: Array
        self.inverse_poles, X = la.eig(W.T @ E @ V) if rank else (np.zeros(0), np.zeros((0, 0)))
        self.C, self.B = C @ V @ X, np.linalg.lstsq(X, W.T @ B, rcond=1e-15)[0]

    @property
    def poles(self) -> Array:
        return self.point - 1 / self.inverse_poles[self.inverse_poles != 0]

    def __call__(self, frequencies: Array) -> Array:
        terms = 1 / (1 + (1j * frequencies[:, None] - self.point) * self.inverse_poles)
        return (terms[:, None, :] * self.C) @ self.B
