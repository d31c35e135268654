"""The factor of a gramian from a Schur form, by Hammarling's method in complex arithmetic.

SLICOT's SB03OD is not used: in discrete time it is wrong when a 2 by 2 block has no input, it refuses poles
that are slow beside the norm of T, and slycot reports trouble as a warning, which no thread can safely catch.
"""

import numpy as np
import scipy.linalg as la
from scipy.linalg.blas import dznrm2, ztpmv, ztpsv

from ctrlmor.linalg.arrays import EPS, TINY, Array
from ctrlmor.linalg.spectral import complex_triangle, decay
from ctrlmor.runtime.errors import ReductionError

# Smaller numbers have lost digits to underflow, or overflow when divided by.
NEGLIGIBLE = TINY**0.5
# A sound factor leaves a residual of some n EPS beside the terms that cancel in it.
RESIDUAL = EPS**0.5


class _LeadingBlocks:
    """The leading blocks of a triangle. Packed by columns, each is contiguous and needs no copy."""

    def __init__(self, T: Array) -> None:
        self.packed = T.T[np.tri(len(T), dtype=bool)]
        self.poles = T.diagonal()
        self.diagonal = np.cumsum(np.arange(1, len(T) + 1)) - 1

    def solve(self, shift: complex, x: Array) -> Array:
        """(T + shift I)⁻¹ x."""
        self.packed[self.diagonal] = self.poles + shift
        return ztpsv(len(x), self.packed, x)

    def times(self, x: Array) -> Array:
        self.packed[self.diagonal] = self.poles
        return ztpmv(len(x), self.packed, x)


def _triangular_factor(T: Array, B: Array, discrete: bool) -> Array:
    """The factor for a complex triangle, from the last column back (Hammarling, 1982)."""
    n, poles, leading = len(T), T.diagonal(), _LeadingBlocks(T)
    damping = np.sqrt(decay(poles, discrete) * (1 + abs(poles) if discrete else 2))
    Z = np.zeros((n, n), complex, order="F")
    for k in reversed(range(n)):
        B, row = B[:k], B[k]
        length = dznrm2(row)
        if length < NEGLIGIBLE:
            continue
        Z[k, k] = length / damping[k]
        if k == 0:
            break
        direction, mirror = row / length, poles[k].conjugate()
        driven, coupled = B @ direction.conj(), T[:k, k] * Z[k, k]
        if discrete:
            column = damping[k] * driven + mirror * coupled
            if abs(mirror) > NEGLIGIBLE:
                column = leading.solve(-1 / mirror, -column / mirror)
            change = damping[k] * (leading.times(column) + coupled) - (1 + poles[k]) * driven
        else:
            column = leading.solve(mirror, -damping[k] * driven - coupled)
            change = -damping[k] * column
        Z[:k, k] = column
        B = B + change[:, None] * direction
    return Z


def _solves_stein(T: Array, B: Array, Z: Array) -> bool:
    """Whether TPT' - P + BB' vanishes, each entry beside its own terms, so that the states' units do not matter."""
    lengths, TZ = np.linalg.norm(Z, axis=1), T @ Z
    terms = abs(T) @ lengths + lengths + np.linalg.norm(B, axis=1) + NEGLIGIBLE**0.5
    return bool((abs(TZ @ TZ.T - Z @ Z.T + B @ B.T) <= RESIDUAL * np.outer(terms, terms)).all())


def _unsolvable() -> ReductionError:
    return ReductionError(
        "the Lyapunov equation is singular to working precision: a pole is too close to the "
        "stability boundary for the size of A. Remove the fastest or the slowest dynamics first"
    )


def schur_gramian_factor(T: Array, B: Array, discrete: bool) -> Array:
    """Z with P = ZZ' and TP + PT' + BB' = 0 (TPT' - P + BB' = 0), for a stable Schur form T."""
    n = len(T)
    size = abs(B).max(initial=0)
    if size == 0:
        return np.zeros((n, 0))
    B = B / size
    if B.shape[1] > n:
        B = la.qr(B.T, mode="r")[0][:n].T
    triangle, U = complex_triangle(T)
    if not (decay(triangle.diagonal(), discrete) > 0).all():
        raise _unsolvable()
    with np.errstate(all="ignore"):
        Z = U @ _triangular_factor(triangle, U.conj().T @ B, discrete)
        if T.diagonal(-1).any():
            Z = la.rq(np.hstack([Z.real, Z.imag]), mode="r", check_finite=False)[:, n:]
        Z = np.ascontiguousarray(Z.real)
        if not np.isfinite(Z).all() or (discrete and not _solves_stein(T, B, Z)):
            raise _unsolvable()
    return Z * size
