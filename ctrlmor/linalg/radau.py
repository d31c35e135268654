"""One step of Radau IIA collocation for E x' = A x + f(t): L-stable, of order 15, good for any E."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from ctrlmor.linalg.arrays import Array, dense
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.linalg.pieces import NODES, TERMS, TO_COEFFICIENTS, basis
from ctrlmor.runtime.workers import local_map

_INTEGRATE = basis(NODES, TERMS + 1) @ legendre.legint(TO_COEFFICIENTS, lbnd=-1, scl=0.5)
# From the changes since the start of a step of length 1, at the nodes, to the slopes there.
TO_SLOPES = np.linalg.inv(_INTEGRATE)
_values, _vectors = np.linalg.eig(TO_SLOPES)
# The stages decouple into conjugate pairs of shifted solves, of which one each is enough.
_upper = _values.imag > 0
SHIFTS, _TO_STAGES, _FROM_STAGES = _values[_upper], 2 * _vectors[:, _upper], np.linalg.inv(_vectors)[_upper]


class Radau:
    """Factorisations are kept for each step length, so lengths should repeat."""

    def __init__(self, pencil: Pencil) -> None:
        self.pencil = pencil
        self._inverses = lru_cache(64)(self._invert)

    def _invert(self, h: float) -> Array:
        E = np.eye(self.pencil.n) if self.pencil.E is None else dense(self.pencil.E)
        return np.linalg.inv(SHIFTS[:, None, None] / h * E - dense(self.pencil.A))

    def increments(self, h: float, slopes: Array) -> Array:
        """x(t + NODES h) - x(t), given A x(t) + f at the nodes; both of shape (nodes, n, columns)."""
        right = (_FROM_STAGES @ slopes.reshape(TERMS, -1)).reshape(len(SHIFTS), *slopes.shape[1:])
        if self.pencil.n <= 60:
            solved = self._inverses(h) @ right
        else:
            solved = np.array(
                local_map(lambda k: self.pencil.solve(SHIFTS[k] / h, right[k]), range(len(SHIFTS)), self.pencil.heavy)
            )
        return (_TO_STAGES @ solved.reshape(len(SHIFTS), -1)).real.reshape(slopes.shape)
