"""Real orthonormal bases that grow, and the Krylov sequences that feed them."""

from collections.abc import Callable, Iterator

import numpy as np

from ctrlmor.linalg.arrays import EPS, Array, real_columns
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.runtime.errors import SingularShiftError

# A vector with less than this share of its length outside the basis adds nothing.
DEFLATION = 1e-13


class Basis:
    """Orthonormal columns `V`, in the inner product x' weight(y) if one is given."""

    def __init__(self, n: int, dtype: type = float, weight: Callable[[Array], Array] | None = None) -> None:
        self._rows: Array = np.zeros((8, n), dtype)
        self.weight, self.size = weight or (lambda x: x), 0

    @property
    def V(self) -> Array:
        return self._rows[: self.size].T

    def _length(self, x: Array) -> float:
        return float(np.sqrt(abs(np.vdot(x, self.weight(x)))))

    def add(self, X: Array, limit: float = np.inf) -> Array:
        """Add what is new in each column of X, up to `limit` columns in all; return R with X ≈ V R.

        A real basis takes the real and the imaginary parts of complex columns.
        """
        X = real_columns(X) if self._rows.dtype == float else X
        R = np.zeros((self.size + X.shape[1], X.shape[1]), self._rows.dtype)
        for j, x in enumerate(X.T):
            rows, unit = self._rows[: self.size], abs(x).max(initial=0) or 1.0
            x = x / unit
            lengths = [self._length(x)]
            # Repeating Gram-Schmidt until it removes little more keeps the columns orthogonal.
            while len(lengths) < 2 or (DEFLATION * lengths[0] < lengths[-1] < 0.5 * lengths[-2]):
                h = (rows @ self.weight(x).conj()).conj()
                x, R[: self.size, j] = x - h @ rows, R[: self.size, j] + h * unit
                lengths.append(self._length(x))
            if lengths[-1] > DEFLATION * lengths[0] and self.size < min(limit, len(x)):
                if self.size == len(self._rows):
                    self._rows = np.concatenate([self._rows, np.zeros_like(self._rows)])
                self._rows[self.size], R[self.size, j] = x / lengths[-1], lengths[-1] * unit
                self.size += 1
        return R[: self.size]


def on_a_pole(point: complex) -> ValueError:
    return ValueError(f"the point {point:g} is a pole of the system, or a singularity; choose one a little way off")


def moment_blocks(pencil: Pencil, point: complex, B: Array, transposed: bool = False) -> Iterator[Array]:
    """Blocks whose first k span the first k moments of (sE - A)⁻¹ B at `point`; at inf, the Markov terms.

    Each is orthogonal to those before it, so none drowns in the dominant direction. The sequence
    ends when the space is invariant.
    """
    markov = bool(np.isinf(point))
    chain = Basis(pencil.n, complex if point.imag or np.iscomplexobj(B) else float)
    mass = Pencil(-pencil.E) if markov and pencil.E is not None else None
    while True:
        try:
            X = (
                pencil.solve(point, B, transposed)
                if not markov
                else B
                if mass is None
                else mass.solve(0, B, transposed)
            )
        except SingularShiftError:
            if markov:
                raise ValueError("Markov parameters (np.inf) of a large model need a nonsingular E") from None
            raise on_a_pole(point) from None
        if not markov and chain.size == 0 and _is_huge(pencil, point, X, B, transposed):
            raise on_a_pole(point)
        start = chain.size
        chain.add(X)
        if chain.size == start:
            return
        yield chain.V[:, start:]
        B = (pencil.times_A if markov else pencil.times_E)(chain.V[:, start:], transposed)


def _is_huge(pencil: Pencil, point: complex, X: Array, B: Array, transposed: bool) -> bool:
    """Whether the terms of (sE - A) X cancel down to B so far that the solve was of a singular matrix."""
    size = abs(pencil.A) + abs(point) * abs(pencil.E) if pencil.E is not None else abs(pencil.A)
    terms = (size.T if transposed else size) @ abs(X) + abs(point) * abs(X) * (pencil.E is None)
    if terms.max() <= 1e14 * abs(B).max():
        return False
    # Graded units along a cascade make X large too, but leave it insensitive to rounding.
    rounding = EPS * terms * np.random.default_rng(0).standard_normal(terms.shape)
    return not (np.isfinite(X).all() and abs(pencil.solve(point, rounding, transposed)).max() < 1e-6 * abs(X).max())
