"""Factors of dense gramians: Hammarling's method when small, the sign iteration when large."""

import numpy as np
import scipy.linalg as la
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dgetrf, dgetri, dgetri_lwork

from ctrlmor.linalg.arrays import EPS, Array, norm1
from ctrlmor.linalg.hammarling import schur_gramian_factor
from ctrlmor.runtime.work import Work

# From this size on, the sign iteration's matrix products beat Schur-based solvers.
LARGE = 700
MAX_SIGN_STEPS = 30


def schur_gramian_factors(T: Array, B: Array, C: Array, discrete: bool) -> tuple[Array, Array]:
    """Factors of the controllability and observability gramians of (T, B, C)."""
    # Reversing the states makes T' upper triangular again.
    dual = schur_gramian_factor(T.T[::-1, ::-1], C.T[::-1], discrete)[::-1]
    return schur_gramian_factor(T, B, discrete), dual


def compress(Z: Array, floor: float | None = None) -> Array:
    """Fewer columns with the same ZZ', up to rounding error or up to `floor` in Z."""
    if Z.size == 0:
        return Z
    R, order = la.qr(Z.T, mode="r", pivoting=True, check_finite=False)
    pivots = abs(np.diag(R))
    rank = np.count_nonzero(pivots > (EPS * pivots[0] if floor is None else floor))
    return R[:rank, np.argsort(order)].T


def _inverse(M: Array) -> Array | None:
    lu, pivots, info = dgetrf(M)
    return None if info else dgetri(lu, pivots, lwork=int(dgetri_lwork(len(M))[0]), overwrite_lu=1)[0]


def _spectral_norm(M: Array, shift: float = 0.0) -> float:
    """A power-iteration estimate of ‖M + shift I‖₂, from below."""
    x = np.random.default_rng(0).standard_normal(len(M))
    for transposed in (0, 1) * 4:
        x /= la.norm(x) or 1.0
        x = la.blas.dgemv(1.0, M, x, trans=transposed) + shift * x
    return float(la.norm(x))


def sign_gramian_factors(A: Array, B: Array, C: Array, discrete: bool, work: Work) -> tuple[Array, Array] | None:
    """Both gramian factors by the sign iteration; None unless A proves to be stable.

    Each Newton step maps the Lyapunov equations to others with the same solutions and a matrix
    nearer to -I, for the price of one inverse. All large products go through scipy's BLAS:
    alternating with numpy's leaves two sets of threads fighting for the cores.
    """
    identity = np.eye(len(A), order="F")
    A, Zp, Zq = np.asfortranarray(A), B, C.T
    if discrete:
        inverse = _inverse(A + identity)
        if inverse is None:
            return None
        A, Zp, Zq = identity - 2 * inverse, 2**0.5 * dgemm(1, inverse, B), 2**0.5 * dgemm(1, inverse, Zq, trans_a=1)
    with work.steps("gramians") as step:
        for _ in range(MAX_SIGN_STEPS):
            inverse = _inverse(A)
            if inverse is None:
                return None
            size, inverse_size = _spectral_norm(A), _spectral_norm(inverse)
            if not size * inverse_size < 1e12:
                return None
            c = np.sqrt(size / inverse_size)
            Zp, Zq = (
                compress(np.hstack([Z, dgemm(c, inverse, Z, trans_a=side)]) / np.sqrt(2 * c)) if Z.size else Z
                for side, Z in enumerate((Zp, Zq))
            )
            inverse *= c / 2
            inverse += A / (2 * c)
            previous, A = A, inverse
            distance = _spectral_norm(A, 1.0)
            step(f"distance {distance:.1e}")
            # A negative definite symmetric part proves this A stable, and so the first one.
            if distance < 0.3 and la.lapack.dpotrf(-A - A.T, overwrite_a=1)[1] == 0:
                lu = la.lu_factor(identity - A, overwrite_a=True, check_finite=False)
                return _smith(lu, Zp, 0), _smith(lu, Zq, 1)
            if abs(c - 1) < 0.1 and norm1(A - previous) < 1e-3 * norm1(A):
                return None
    return None


def _smith(lu: tuple[Array, Array], W: Array, transposed: int) -> Array:
    """Finish the gramian of an A near -I with ADI steps at the one shift 1, given I - A factored."""
    floor = EPS * abs(W).max(initial=0)
    blocks = [W[:, :0]]
    while W.size:
        X = la.lu_solve(lu, W, trans=transposed, check_finite=False)
        blocks.append(2**0.5 * X)
        W = compress(W - 2 * X, floor)
    return compress(np.hstack(blocks))
