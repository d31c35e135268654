"""The Sylvester equation with one large sparse side and one small one."""

import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.pencil import Pencil


def sparse_sylvester(pencil: Pencil, H: Array, M: Array, transposed: bool = False) -> Array:
    """The real X with A X + E X H + M = 0, or the same with A' and E'.

    A real Schur form of H decouples the columns. Each 2 by 2 block takes one complex
    factorisation, which serves both eigenvalues of its pair.
    """
    T, U = la.schur(H)
    X = np.asfortranarray(M @ U)
    k = 0
    while k < len(T):
        size = 2 if k + 1 < len(T) and T[k + 1, k] else 1
        block = slice(k, k + size)
        right = X[:, block] + pencil.times_E(X[:, :k] @ T[:k, block], transposed)
        if size == 1:
            X[:, block] = pencil.solve(-T[k, k], right, transposed, keep=False)
        else:
            # A standardised block has equal diagonal entries, and the eigenvector (1, j ratio).
            height = np.sqrt(-T[k, k + 1] * T[k + 1, k])
            ratio = height / T[k, k + 1]
            x = pencil.solve(-complex(T[k, k], height), right[:, 0] + 1j * ratio * right[:, 1], transposed, keep=False)
            X[:, k], X[:, k + 1] = x.real, x.imag / ratio
        k += size
    return X @ U.T
