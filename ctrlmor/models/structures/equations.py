"""The matrices of a second-order system, its first-order form, and direct solves with them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlmor.linalg.arrays import EPS, Array, Matrix, block_diagonal, dense, gains, identity_like
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.linalg.refinement import refined_product
from ctrlmor.linalg.sweep import AT_POLE
from ctrlmor.models.realization import Realization
from ctrlmor.models.structures.damping import Law, Rayleigh
from ctrlmor.runtime.caching import cached_property
from ctrlmor.runtime.errors import SingularShiftError

# M counts as singular if a solve with it enlarges an output's row by more than this, in units of its diagonal.
SINGULAR_MASS = 1e10


class Ports(NamedTuple):
    """Forces B u, and y = C[0] q + C[1] q' + C[2] q'' + D u."""

    B: Array
    C: Array
    D: Array

    def outputs_at(self, s: complex) -> Array:
        return self.C[0] + s * self.C[1] + s**2 * self.C[2]

    def projected(self, V: Array) -> Ports:
        outputs = np.zeros((*self.C.shape[:2], V.shape[1]))
        outputs[self.sensed] = self.C[self.sensed] @ V
        return Ports(V.T @ self.B, outputs, self.D)

    @property
    def sensed(self) -> Array:
        """Which of the three matrices of C each output uses."""
        return np.asarray(self.C.any(axis=2))


@dataclass(frozen=True, eq=False)
class Equations:
    """M q'' + D q' + K q = B u. `matrix` is D where the user gave one, and `law` is known where D has one.

    `remainder` is the rounding error by which the two differ. `symmetric` speaks of M and K.
    """

    M: Matrix
    K: Matrix
    ports: Ports
    symmetric: bool
    law: Law | None = None
    matrix: Matrix | None = None
    remainder: Matrix | None = None

    @property
    def size(self) -> int:
        return self.M.shape[0]

    @property
    def sparse(self) -> bool:
        return bool(sp.issparse(self.K))

    @property
    def has_matrix(self) -> bool:
        return self.matrix is not None or isinstance(self.law, Rayleigh)

    @property
    def D(self) -> Matrix:
        return (
            self.law.matrix(self.M, self.K) if self.matrix is None and isinstance(self.law, Rayleigh) else self.matrix
        )

    @cached_property
    def fastest(self) -> float:
        """Roughly, and rather too high, the highest undamped frequency."""
        mass, stiffness = abs(self.M.diagonal()), abs(self.K.diagonal())
        # Neighbours that move against each other, and a consistent mass, each raise it a few times.
        return 10 * float(np.sqrt((stiffness[mass > 0] / mass[mass > 0]).max(initial=0))) or 1.0

    def with_ports(self, ports: Ports) -> Equations:
        return replace(self, ports=ports)

    def projected(self, V: Array, M: Array, D: Array | Rayleigh, K: Array) -> Equations:
        """With q = V q_r, given the projected matrices."""
        law, matrix = (D, None) if isinstance(D, Rayleigh) else (None, D)
        return Equations(M, K, self.ports.projected(V), self.symmetric, law, matrix)

    def accelerated(self) -> Array | None:
        """Ca M⁻¹, by which forces show in the outputs at once; None if an acceleration that is sensed has no mass."""
        Ca, massive = self.ports.C[2], self.M.diagonal() != 0
        if not Ca.any():
            return Ca
        if Ca[:, ~massive].any() or abs(self.M[~massive]).sum() or abs(self.M[:, ~massive]).sum():
            return None
        M, found = self.M[massive][:, massive], np.zeros(Ca.shape)
        try:
            found[:, massive] = Pencil(-M).solve(0, Ca[:, massive].T, transposed=True).T
        except SingularShiftError:
            return None
        return found if abs(found * self.M.diagonal()).max() < SINGULAR_MASS * abs(Ca).max() else None

    def first_order(self, accelerated: Array | None) -> Realization:
        """With the states (q, q'), and one more for each output if there is no `accelerated`."""
        M, D, K, (B, C, feedthrough), n = self.M, self.D, self.K, self.ports, self.size
        if self.sparse:
            A = sp.block_array([[None, identity_like(M)], [-K, -D]], format="csc")
        else:
            A = np.block([[np.zeros((n, n)), np.eye(n)], [-K, -D]])
        E, inputs = block_diagonal([identity_like(M), M]), np.vstack([0 * B, B])
        if accelerated is not None:
            outputs = np.hstack([C[0] - accelerated @ K, C[1] - accelerated @ D] if accelerated.any() else [*C[:2]])
            plain = n == 0 or abs(M - identity_like(M)).max() == 0
            return Realization(A, inputs, outputs, feedthrough + accelerated @ B, None if plain else E, origin=())
        p = len(feedthrough)
        E = sp.block_array([[E, None], [np.hstack([0 * C[2], C[2]]), sp.csc_array((p, p))]], format="csc")
        A, inputs = block_diagonal([A, np.eye(p)]), np.pad(inputs, ((0, p), (0, 0)))
        outputs = np.hstack([C[0], C[1], np.eye(p)])
        return Realization(A, inputs, outputs, feedthrough, E if self.sparse else dense(E), origin=())

    def times(self, s: complex, X: Array, transposed: bool = False) -> Array:
        """(s²M + sD + K) X in the precision of X, and without forming that sum, in which K would swamp M."""
        M, K = (self.M.T, self.K.T) if transposed else (self.M, self.K)
        MX, KX = M @ X, K @ X
        if self.matrix is None and isinstance(self.law, Rayleigh):
            return s * (s * MX + self.law.matrix(MX, KX)) + KX
        return s * (s * MX + (self.D.T if transposed else self.D) @ X) + KX

    def pencil_at(self, s: complex) -> tuple[Pencil, complex]:
        """A real pencil, and the point at which it is s²M + sD + K."""
        D = self.D
        real = (s * s).real * self.M + s.real * D + self.K
        return (Pencil(-real, (s * s).imag * self.M + s.imag * D), 1j) if s.imag else (Pencil(-real), 0.0)

    def solved_at(self, s: complex) -> tuple[Array, float]:
        """The response by a refined solve, and its rounding error."""
        s, (B, _, D) = s if s.imag else s.real, self.ports
        C, (pencil, point) = self.ports.outputs_at(s), self.pencil_at(s)
        dual = len(C) < B.shape[1]
        try:
            solver = pencil.unrefined_solver(point, dual)
        except SingularShiftError:
            return np.full(D.shape, AT_POLE), np.inf
        H, noise = refined_product(solver, lambda X: self.times(s, X, dual), *((C.T, B.T) if dual else (B, C)))
        return (H.T if dual else H) + D, noise + EPS * float(gains(D))
