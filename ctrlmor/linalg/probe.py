"""Whether factors made with restricted pivoting can be trusted."""

from collections.abc import Callable

import numpy as np

from ctrlmor.linalg.arrays import TINY, Array, Matrix
from ctrlmor.linalg.patterns import with_values

# Row by row. Definite matrices give 1e-15, and threshold pivoting gives about this on indefinite ones.
BACKWARD_ERROR = 1e-13
# A correction must shrink the error by this factor, or the factors are not those of a matrix like ours.
CONTRACTION = 0.1
# With more corrections than this in every solve, better pivots are cheaper.
MAX_CORRECTIONS = 2
# Scaled to a unit diagonal, a definite matrix has no entry above 1, and so hardly a row that sums to this.
WEAK_DIAGONAL = 1000


class Stored:
    """A `compressed` matrix, or a symmetric one of which that is the `lower` triangle."""

    def __init__(self, M: Matrix, lower: bool, diagonal: Array | None = None) -> None:
        self.M, self.lower = M, lower
        self.diagonal = M.diagonal()[:, None] if diagonal is None else diagonal

    def times(self, X: Array, transposed: bool = False) -> Array:
        if self.lower:
            return self.M @ X + self.M.T @ X - self.diagonal * X
        return (self.M.T if transposed else self.M) @ X

    def __abs__(self) -> "Stored":
        return Stored(with_values(self.M, abs(self.M.data)), self.lower, abs(self.diagonal))


def corrections_needed(matrix: Stored, solve: Callable[[Array], Array]) -> int | None:
    """How many steps of refinement give `solve` a small backward error; None if a few do not.

    A random solution meets every entry of the factors' error. If the steps contract, no matrix between ours and the
    one that was factored is singular, so the two have the same inertia.
    """
    sizes, n = abs(matrix), matrix.M.shape[0]
    with np.errstate(all="ignore"):
        units = _units(sizes)
        wanted = (np.random.default_rng(0).standard_normal((n, 1)) * units).astype(matrix.M.dtype)
        error, residual = wanted, matrix.times(wanted)
        for corrections in range(MAX_CORRECTIONS + 1):
            previous, error = error, error - solve(residual)
            if corrections and not abs(error / units).max() <= CONTRACTION * abs(previous / units).max():
                return None
            residual = matrix.times(error)
            if (abs(residual) / (sizes.times(units + abs(error)) + TINY)).max() <= BACKWARD_ERROR:
                return corrections
    return None


def _units(sizes: Stored) -> Array:
    """A size for each unknown, at which it counts as much as the others: by the diagonal, unless that cancels."""
    units = sizes.diagonal**-0.5
    fitting = units * sizes.times(units) <= WEAK_DIAGONAL
    return units if fitting.all() else np.where(fitting, units, sizes.times(np.ones_like(units), True) ** -0.5)


def corrected(
    matrix: Stored, solve: Callable[[Array, bool], Array], corrections: int, B: Array, transposed: bool
) -> Array:
    X = solve(B, transposed)
    for _ in range(corrections):
        X += solve(B - matrix.times(X, transposed), transposed)
    return X
