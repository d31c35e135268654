"""Removing algebraic equations one at a time, by Gaussian elimination, at any index.

Wiring differentiators to other blocks gives sparse equations in the blocks' own units. Orthogonal steps would mix
those units and fill the zeros with rounding error, which then passes for feedthrough or for a weak coupling.
"""

import numpy as np

from ctrlmor.linalg.arrays import EPS, Array

# An entry below this share of the terms that were added up in it has cancelled.
CANCELLED = 200 * EPS
# As many algebraic equations as the differentiators of a diagram bring: two for each ideal PID controller.
FEW_ALGEBRAIC = 12


def cancelling_sum(first: Array, left: Array, right: Array) -> Array:
    """first + left @ right, with exact zeros where that cancels."""
    total = first + left @ right
    return np.where(abs(total) > CANCELLED * (abs(first) + abs(left) @ abs(right)), total, 0.0)


class SystemMatrix:
    """[[A - sE, B], [C, D]] by powers of s. The transfer function is its Schur complement, which no step changes."""

    def __init__(self, A: Array, E: Array, B: Array, C: Array) -> None:
        self.n = len(A)
        constant = np.block([[A, B], [C, np.zeros((len(C), B.shape[1]))]])
        self.terms = [constant, np.pad(-E, ((0, len(C)), (0, B.shape[1])))]

    @property
    def E(self) -> Array:
        return -self.terms[1][: self.n, : self.n]

    def _clear(self, column: list[Array], row: int, pivot: float) -> None:
        """Subtract the row, times the polynomial `column` over the pivot, from all rows."""
        own = [term[row : row + 1] / -pivot for term in self.terms]
        for i, factors in enumerate(column):
            rows = np.flatnonzero(factors)
            for j, entries in enumerate(own):
                if rows.size and entries.any():
                    self.terms += [np.zeros_like(self.terms[0]) for _ in range(i + j + 1 - len(self.terms))]
                    self.terms[i + j][rows] = cancelling_sum(self.terms[i + j][rows], factors[rows, None], entries)

    def expose_algebraic_rows(self) -> None:
        """Bring E to echelon form."""
        free = np.ones(self.n, bool)
        for column in range(self.n):
            entries = self.terms[1][: self.n, column] * free
            if entries.any():
                row = int(abs(entries).argmax())
                pivot, entries[row], free[row] = entries[row], 0, False
                self._clear([entries], row, pivot)

    def substitute(self) -> bool:
        """Solve one algebraic equation for a state, if possible an algebraic one; False if there is none to solve."""
        dynamic = self.E != 0
        sizes = abs(self.terms[0][: self.n, : self.n]) * ~dynamic.any(axis=1)[:, None]
        if not sizes.any():
            return False
        algebraic = sizes * ~dynamic.any(axis=0)
        row, column = divmod(int((algebraic if algebraic.any() else sizes).argmax()), self.n)
        self._clear([term[:, column].copy() for term in self.terms], row, self.terms[0][row, column])
        self.terms = [np.delete(np.delete(term, row, 0), column, 1) for term in self.terms]
        self.n -= 1
        return True

    def standard(self, inverse_E: Array) -> tuple[Array, Array, Array, list[Array]]:
        """A, B, C and the polynomial part. Derivatives of the input leave by (sI - A)⁻¹ s = I + (sI - A)⁻¹ A."""
        n = self.n
        top = [cancelling_sum(0 * term[:n], inverse_E, term[:n]) for term in self.terms]
        A, polynomial = top[0][:, :n], [term[n:, n:] for term in self.terms]
        C, B = self.terms[0][n:, :n], top[-1][:, n:]
        for power in reversed(range(len(top) - 1)):
            polynomial[power] = cancelling_sum(polynomial[power], C, B)
            B = cancelling_sum(top[power][:, n:], A, B)
        return A, B, C, polynomial
