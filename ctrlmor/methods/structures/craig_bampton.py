"""Craig and Bampton's method: the boundary stays physical, and the interior moves in its own modes."""

from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.refinement import PreciseMatrix
from ctrlmor.linalg.stiffness import MAX_REFINEMENTS, ROUGH_SOLVE
from ctrlmor.methods.structures.subspaces import Subject, Yardstick, second_order_family
from ctrlmor.models.structures.damping import Rayleigh
from ctrlmor.models.structures.equations import Equations
from ctrlmor.models.structures.normal_modes import ModeFinder
from ctrlmor.models.structures.structure import Structure
from ctrlmor.request.orders import TooFewStatesError
from ctrlmor.request.request import Request
from ctrlmor.request.result import Family, Result
from ctrlmor.runtime.caching import cached_property


def craig_bampton(subject: Subject, request: Request, *, boundary: Any = None) -> Family[Structure]:
    """Keep the degrees of freedom in `boundary`, and the slowest modes with those held (Craig and Bampton, 1968).

    The first coordinates of the result are the boundary's displacements, in the order given, so it can be joined to
    other parts there. The static response to forces on the boundary is exact. With no interior modes, at twice as
    many states as boundary rows, it is Guyan's method.
    """
    equations = subject.projection.equations
    if not equations.symmetric:
        raise ValueError("method 'craig_bampton' needs the modes of a symmetric M and K, and these are not symmetric")
    rows = _checked_rows(boundary, equations.size)
    if (least := min(order for order in (*request.orders, 2 * len(rows)) if order is not None)) < 2 * len(rows):
        raise TooFewStatesError(
            f"order {least} is too small: each of the {len(rows)} boundary rows has two states; "
            f"ask for order {2 * len(rows)} or more"
        )
    component = _Component(equations, rows, subject.projection.rigid_shapes()[rows])

    def build(count: int) -> Result[Structure]:
        rom = component.reduced(count)
        return Result(rom, details={"boundary": rows, "interior_modes": rom.equations.size - len(rows)})

    return second_order_family(Yardstick(subject, request), len(rows), equations.size - len(rows), build)


def _checked_rows(boundary: Any, size: int) -> Array:
    if boundary is None:
        raise ValueError("method 'craig_bampton' needs boundary=[...], the rows of M and K that stay physical")
    rows = np.atleast_1d(np.asarray(boundary))
    if rows.dtype.kind not in "iu" or rows.ndim > 1 or rows.size == 0:
        raise ValueError(f"boundary must be a list of whole row numbers, not {boundary!r}")
    if ((rows < -size) | (rows >= size)).any():
        raise ValueError(f"boundary has the row {rows[abs(rows).argmax()]}, but the rows are 0 to {size - 1}")
    if len(np.unique(rows % size)) < len(rows):
        raise ValueError("boundary lists a row twice")
    return rows % size


class _Component:
    """`rigid` has the boundary's rows of the rigid-body modes."""

    def __init__(self, equations: Equations, rows: Array, rigid: Array) -> None:
        self.equations, self.rows, self.rigid = equations, rows, rigid
        self.inner = np.setdiff1d(np.arange(equations.size), rows)
        self.K = PreciseMatrix(equations.K)

    @cached_property
    def interior(self) -> ModeFinder:
        M, K = (sp.csc_array(X)[self.inner][:, self.inner] for X in (self.equations.M, self.equations.K))
        finder = ModeFinder(M, K)
        if finder.stiffness.slowest < 0:
            raise ValueError("with its boundary held, the structure's K is not positive definite; add rows")
        if count := finder.rigid.shape[1]:
            raise ValueError(f"with its boundary held, the structure still has {count} rigid-body modes; add rows")
        return finder

    @cached_property
    def constraint_modes(self) -> Array:
        """The static shapes for a unit displacement of each boundary row."""
        T = np.zeros((self.equations.size, len(self.rows)))
        T[self.rows] = np.eye(len(self.rows))
        # The factors are those of a slightly shifted K, so the residual is solved for until nothing is left.
        for _ in range(MAX_REFINEMENTS if self.inner.size else 0):
            step = self.interior.stiffness.solve((self.K @ T)[self.inner])
            T[self.inner] -= step
            if (abs(step).max(axis=0) <= ROUGH_SOLVE * abs(T).max(axis=0)).all():
                break
        return T

    def reduced(self, count: int) -> Structure:
        equations, size = self.equations, len(self.rows)
        frequencies, shapes = self.interior.lowest(count) if count else (np.zeros(0), np.zeros((len(self.inner), 0)))
        T = np.hstack([self.constraint_modes, np.zeros((equations.size, len(frequencies)))])
        T[self.inner, size:] = shapes
        MT = equations.M @ T
        M, K = T.T @ MT, la.block_diag(self._boundary_stiffness, np.diag(frequencies**2))
        M = (M + M.T) / 2
        reading = np.hstack([np.zeros((len(T), size)), MT[:, size:]])
        reading[self.rows] = np.hstack([np.eye(size), MT[self.rows, size:] - M[:size, size:]])
        origin = la.block_diag(T, T), la.block_diag(reading, T @ np.linalg.pinv(M, hermitian=True))
        return Structure.of(equations.projected(T, M, self._damping(T, M, K), K), (origin,))

    @cached_property
    def _boundary_stiffness(self) -> Array:
        """Rounding is taken out of the rigid motion, which would otherwise have a spring of either sign."""
        T = self.constraint_modes
        units = np.sqrt(abs(self.equations.K.diagonal()[self.rows]))[:, None]
        rigid = la.orth(units * self.rigid) if self.rigid.size else self.rigid
        elastic = np.eye(len(self.rows)) - (rigid / units) @ (rigid * units).T if rigid.size else np.eye(len(self.rows))
        K = elastic.T @ (T.T @ (self.K @ T)) @ elastic
        return (K + K.T) / 2 if rigid.shape[1] < len(self.rows) else 0 * K

    def _damping(self, T: Array, M: Array, K: Array) -> Array | Rayleigh:
        law = self.equations.law
        if law is None:
            return T.T @ (PreciseMatrix(self.equations.D) @ T)
        if isinstance(law, Rayleigh):
            return law
        frequencies, shapes = ModeFinder(M, K).lowest(len(M))
        return M @ shapes * law.rates(frequencies) @ shapes.T @ M
