"""Array types and the small operations that every numerical module needs."""

from typing import Any, TypeAlias

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # an Array or a scipy sparse array

EPS = float(np.finfo(float).eps)
TINY = float(np.finfo(float).tiny)


def dense(M: Matrix) -> Array:
    return M.toarray() if sp.issparse(M) else np.asarray(M)


def norm1(M: Matrix) -> float:
    """The largest column sum; zero for an empty matrix."""
    return float(np.max(abs(M).sum(axis=0), initial=0.0))


def gains(H: Array) -> Array:
    """The largest singular value of each matrix in a stack; inf where one is not finite."""
    finite = np.asarray(np.isfinite(H).all(axis=(-2, -1)))
    H = np.where(finite[..., None, None], H, 0)
    if min(H.shape[-2:]) <= 1:
        largest = np.hypot.reduce(abs(H).reshape(*H.shape[:-2], H.shape[-2] * H.shape[-1]), axis=-1, initial=0)
    else:
        largest = np.linalg.svd(H, compute_uv=False)[..., 0]
    return np.where(finite, largest, np.inf)


def svd(M: Array) -> tuple[Array, Array, Array]:
    """The thin SVD, with the slower driver as a fallback where the fast one fails."""
    try:
        return la.svd(M, full_matrices=False, check_finite=False)
    except la.LinAlgError:
        return la.svd(M, full_matrices=False, lapack_driver="gesvd")


def power_of_two(x: Array) -> Array:
    """The nearest powers of two (1 for 0): scaling by them rounds nothing."""
    return np.exp2(np.round(np.log2(np.where(x > 0, x, 1.0))))


def real_columns(X: Array) -> Array:
    """Real columns that span X and its conjugate."""
    return np.hstack([X.real, X.imag]) if np.iscomplexobj(X) else X


def rough_basis(X: Array) -> Array:
    """An orthonormal basis for the columns of a tall X, dropping directions below 1e-6.

    It works on the Gram matrix, which is many times faster than a QR factorisation.
    """
    gram = X.T @ X
    lengths = np.sqrt(np.maximum(np.diag(gram), TINY))
    values, vectors = la.eigh(gram / lengths / lengths[:, None])
    keep = values > 1e-12 * values.max(initial=0.0)
    return X @ (vectors[:, keep] / np.sqrt(values[keep]) / lengths[:, None])


def block_diagonal(blocks: list[Matrix]) -> Matrix:
    """Sparse if any block is."""
    if any(sp.issparse(block) for block in blocks):
        return sp.block_diag([sp.csc_array(block) for block in blocks], format="csc")
    return la.block_diag(*blocks)


def identity_like(A: Matrix) -> Matrix:
    return sp.eye_array(A.shape[0], format="csc") if sp.issparse(A) else np.eye(A.shape[0])
