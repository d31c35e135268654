"""A triangular form for a matrix whose eigenvalues are known better than its entries."""

import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.arrays import Array, norm1
from ctrlmor.linalg.spectral import ROUNDING


def restore_poles(A: Array, poles: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """(T, V, W) with T = W'AV to within `tolerance`, W'V = I, and those of `poles` that A has exactly on T's diagonal.

    Rounding splits a k-fold pole by the k-th root of EPS, but moves its eigenvector only by EPS.
    So the eigenvectors are deflated one by one, as in Kublanovskaya's staircase.
    """
    T, V, start = A.copy(), np.eye(len(A)), 0
    for pole in sorted(poles[poles.imag >= 0], key=abs):
        block = np.array([[pole.real, pole.imag], [-pole.imag, pole.real]] if pole.imag else [[pole.real]])
        end = start + len(block)
        basis = _deflating_basis(T[start:, start:], pole, block, tolerance) if end <= len(A) else None
        if basis is None:
            continue
        T[:, start:], V[:, start:] = T[:, start:] @ basis, V[:, start:] @ basis
        T[start:] = np.linalg.solve(basis, T[start:])
        T[start:end, start:end], T[end:, start:end] = block, 0
        start = end
    # A trace of coupling between two copies of a pole would make it a double pole.
    T[np.triu(abs(T) <= ROUNDING * norm1(A), 1) & (T.T == 0)] = 0
    return T, V, np.linalg.inv(V).T


def _deflating_basis(A: Array, pole: complex, block: Array, tolerance: float) -> Array | None:
    """A basis whose first columns X have AX = X block; None if A does not have this pole."""
    shift = pole if pole.imag else pole.real
    x = la.svd(A - shift * np.eye(len(A)))[2][-1].conj()
    X = np.column_stack([x.real, x.imag])[:, : len(block)]
    Q, R = la.qr(X)
    if not la.norm(A @ X - X @ block) < tolerance * la.svdvals(R)[-1]:
        return None
    return np.hstack([X, Q[:, len(block) :]])
