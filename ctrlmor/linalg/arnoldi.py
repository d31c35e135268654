"""Shift-invert Arnoldi: the eigenvalues that it finds, and the places where it shows that there are none."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.arrays import EPS, TINY, Array
from ctrlmor.linalg.pencil import Pencil

ARNOLDI_STEPS = 30
# These steps clear the start of infinite eigenvalues, up to this index.
PURIFYING_STEPS = 3
# The chance that the random start all but misses a given eigenvector.
MISS_CHANCE = 1e-4


class Arnoldi(NamedTuple):
    """A run on the operator (sE - A)⁻¹E, whose eigenvalues are θ = 1 / (s - λ).

    The last basis vector is p(operator) start / exp(`log_length`), where p has the `roots` and the start is a
    vector of standard normal numbers. `poles` are the approximate eigenvalues, with rough `errors`.
    """

    shift: complex
    poles: Array
    errors: Array
    roots: Array
    log_length: float

    def rules_out(self, points: Array) -> Array:
        """At which points there is no eigenvalue, but for `MISS_CHANCE`.

        A unit left eigenvector y has |p(θ)| |y'start| ≤ exp(`log_length`), however far from normal the pencil is.
        """
        growth = np.zeros(len(points))
        with np.errstate(all="ignore"):
            theta = 1 / (self.shift - points)
            for root in self.roots:
                growth += np.log(abs(theta - root))
        return growth + np.log(MISS_CHANCE) > self.log_length


def arnoldi(pencil: Pencil, s: complex, count: int = ARNOLDI_STEPS) -> Arnoldi:
    count, kind = min(count, pencil.n), complex if s.imag else float
    U, H = np.zeros((count + 1, pencil.n), kind), np.zeros((count + 1, count), kind)
    x, lengths = np.random.default_rng(0).standard_normal(pencil.n), []
    for _ in range(PURIFYING_STEPS):
        x = pencil.solve(s, pencil.times_E(x))
        lengths.append(la.norm(x) or 1.0)
        x /= lengths[-1]
    U[0] = x
    for k in range(count):
        x = pencil.solve(s, pencil.times_E(U[k]))
        for _ in range(2):
            h = (U[: k + 1] @ x.conj()).conj()
            x, H[: k + 1, k] = x - h @ U[: k + 1], H[: k + 1, k] + h
        H[k + 1, k] = la.norm(x)
        lengths.append(max(abs(H[k + 1, k]), EPS * la.norm(H[:, k]), TINY))
        if abs(H[k + 1, k]) <= 1e-13 * la.norm(H[:, k]):
            count = k + 1
            break
        U[k + 1] = x / H[k + 1, k]
    values, vectors = la.eig(H[:count, :count])
    finite = abs(values) > 1e-12 * abs(values).max() + TINY
    errors = abs(H[count, count - 1] * vectors[-1, finite]) / abs(values[finite]) ** 2
    roots = np.append(values, np.zeros(PURIFYING_STEPS))
    return Arnoldi(s, s - 1 / values[finite], errors, roots, float(np.log(lengths).sum()))


def ritz_values(pencil: Pencil, s: float, count: int = ARNOLDI_STEPS) -> tuple[Array, Array]:
    """Approximate eigenvalues around the real point s, and rough errors, by shift-invert Arnoldi."""
    run = arnoldi(pencil, s, count)
    return run.poles, run.errors
