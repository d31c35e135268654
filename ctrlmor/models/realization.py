"""The plain matrices of a rational system, which is what the numerical code works on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlmor.linalg.accurate_form import accurate_forms, most_faithful
from ctrlmor.linalg.arnoldi import ritz_values
from ctrlmor.linalg.arrays import EPS, Array, Matrix, block_diagonal, dense, gains, identity_like
from ctrlmor.linalg.definite import is_symmetric
from ctrlmor.linalg.grids import resonant, warped_poles
from ctrlmor.linalg.lyapunov import LARGE
from ctrlmor.linalg.modes import spectral_range, unstable_modes
from ctrlmor.linalg.pencil import DeflatedPencil, Pencil
from ctrlmor.linalg.refinement import refined_product, single_precision_product
from ctrlmor.linalg.scaling import pencil_scaling, scale, sparse_state_scaling, state_scaling
from ctrlmor.linalg.spectral import Schur, real_schur
from ctrlmor.linalg.sweep import AT_POLE, TriangularSweep, direct_sweep, stacked_sweep
from ctrlmor.linalg.weierstrass import separate
from ctrlmor.models.model import Model, Solved, TimeBase
from ctrlmor.runtime.caching import cached_property
from ctrlmor.runtime.errors import SingularShiftError
from ctrlmor.runtime.workers import blas_for, physical_memory

if TYPE_CHECKING:
    from ctrlmor.models.delayed import Delayed

# A sparse model up to this size is treated as dense, which is faster and gives exact bounds.
SMALL = 500


# Up to this size, one stacked LU of all points beats any change of form.
TINY_MODEL = 24
# A long sweep is checked at so many points, and as many crests, to this share of the gain there.
SPOT_CHECKS, SPOT_RTOL = 24, 1e-11
# About this many n by n arrays are alive at the peak of a dense method.
DENSE_COPIES = 16

Bases = tuple[Array, Array]


class Deflation(NamedTuple):
    """A model's pencil and its continuous pencil, without some of their modes."""

    pencil: DeflatedPencil
    continuous_pencil: DeflatedPencil


@dataclass(frozen=True, eq=False)
class Realization(Model):
    """E x' = A x + B u, y = C x + D u. A and E are both sparse or both dense; None is E = I.

    `origin` lists the projections (V, W) that led here from the user's states, a vector standing
    for a diagonal matrix; it is None where there is no such relation. `uncertainty` is the
    rounding error, in H-infinity, that converting the user's system to matrices has cost. With a
    `deflation`, A and E still hold modes that have been set aside, and every solve must leave them out.
    """

    kind = "rational"
    noun = "a rational model"

    A: Matrix
    B: Array
    C: Array
    D: Array
    E: Matrix | None = None
    dt: TimeBase = 0
    origin: tuple[Bases, ...] | None = None
    uncertainty: float = 0.0
    deflation: Deflation | None = None

    @classmethod
    def static(cls, D: Array, dt: TimeBase = None) -> Realization:
        return cls(np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D, dt=dt)

    @property
    def n(self) -> int:
        return self.A.shape[0]

    @property
    def shape(self) -> tuple[int, int]:
        return self.D.shape[0], self.D.shape[1]

    @property
    def sparse(self) -> bool:
        return bool(sp.issparse(self.A))

    @property
    def large(self) -> bool:
        return self.sparse and self.n > SMALL

    @property
    def deflated(self) -> bool:
        return self.deflation is not None

    @property
    def mass(self) -> Matrix:
        """E, with the identity written out."""
        return identity_like(self.A) if self.E is None else self.E

    @cached_property
    def pencil(self) -> Pencil:
        return self.deflation.pencil if self.deflation else Pencil(self.A, self.E, work=self.work)

    @cached_property
    def continuous_pencil(self) -> Pencil:
        """The pencil in s = (z - 1) / (z + 1) if discrete: stable means the left half plane."""
        if self.deflation:
            return self.deflation.continuous_pencil
        return Pencil(self.A - self.mass, self.A + self.mass, work=self.work) if self.discrete else self.pencil

    @property
    def rational(self) -> Realization:
        return self

    @cached_property
    def _separated(self) -> tuple[Realization, Realization, list[Array]]:
        """The dense, scaled model; its proper part, with bases that lead from that alone; and the polynomial."""
        model = self.densified().scaled()
        own = replace(model, E=None, origin=())
        if model.E is None or model.n == 0:
            return model, own, []
        part = separate(model.A, model.E, model.B, model.C)
        own = own.derived(part.A, part.B, part.C, part.V, part.W)
        return model, replace(own, D=model.D + part.polynomial[0]).scaled(), part.polynomial[1:]

    @cached_property
    def plain_proper_part(self) -> tuple[Realization, list[Array]]:
        """As `proper_part`, by elimination alone, which keeps the structure that shows what cancels."""
        model, own, polynomial = self._separated
        return replace(own, origin=None if model.origin is None else (*model.origin, *(own.origin or ()))), polynomial

    @cached_property
    def proper_part(self) -> tuple[Realization, list[Array]]:
        """A dense, scaled model with E = I, and the coefficients of s, s², ... that it leaves out."""
        (model, own, polynomial), plain = self._separated, self.plain_proper_part[0]

        def strictly_proper(s: complex) -> Array:
            rest = sum(M * s**power for power, M in enumerate([own.D - model.D, *polynomial]))
            return _solved_at((model.pencil, model.B, model.C), s)[0] - rest

        with blas_for(model.n):
            rivals = accurate_forms(model.A, model.E, own.A, lambda: (plain.schur, *own.known_bases()), self.discrete)
            better = most_faithful(
                rivals,
                (own.A, own.B, own.C),
                lambda: plain.schur.poles,
                model.B,
                model.C,
                strictly_proper,
                self.dc_point,
            )
        if better is None:
            return self.plain_proper_part
        A, V, W = better
        return replace(model.derived(A, W.T @ model.B, model.C @ V, V, W), D=own.D), polynomial

    @cached_property
    def schur(self) -> Schur:
        """Of A as it stands, for a dense model with E = I."""
        with blas_for(self.n):
            return real_schur(self.A, self.discrete)

    @cached_property
    def features(self) -> Array:
        if self.large:
            return -np.array(spectral_range(self.scaled().continuous_pencil), complex)
        return warped_poles(self.proper_part[0].schur.poles, self.discrete)

    def span(self, margin: float) -> tuple[float, float]:
        """A pole that is known to be stable is no integrator, however slow it is beside the fastest."""
        if self.large:
            return float(abs(self.features[0])) / margin, float(abs(self.features[1])) * margin
        low, high = super().span(margin)
        schur = self.proper_part[0].schur
        return min(low, abs(warped_poles(schur.poles[schur.stable], self.discrete)).min(initial=np.inf) / margin), high

    @cached_property
    def slow_resonances(self) -> Array:
        if not self.large and self.n < LARGE:
            return resonant(self.features).imag
        if is_symmetric(self.A) and (self.E is None or is_symmetric(self.E)) and (self.mass.diagonal() > 0).all():
            return np.zeros(0)
        try:
            return resonant(ritz_values(self.continuous_pencil, 0.0, 10)[0]).imag
        except (SingularShiftError, ValueError):  # an integrator makes the solves fail, or overflow
            return np.zeros(0)

    @cached_property
    def stable(self) -> bool:
        if self.large:
            return not unstable_modes(self.scaled().continuous_pencil)
        return bool(self.proper_part[0].schur.stable.all())

    @property
    def unstable_poles(self) -> Array:
        if self.large:
            return np.zeros(0, complex)
        schur = self.proper_part[0].schur
        return warped_poles(schur.poles[~schur.stable], self.discrete)

    @property
    def total_delay(self) -> float:
        """In discrete time, each pole at z = 0 is a sample of delay."""
        if self.large or not self.discrete:
            return 0.0
        return float(np.sum(abs(self.features + 1) < 1e-3) * (self.dt or 0))

    @property
    def sweepable(self) -> Realization:
        if self.large or self.E is None:
            return self
        proper, polynomial = self.proper_part
        return self if polynomial or proper.n == self.n <= TINY_MODEL else proper

    @cached_property
    def _triangular(self) -> TriangularSweep:
        model = self.proper_part[0]
        return TriangularSweep(model.schur, model.B, model.C)

    def response(self, points: Array) -> Array:
        points = np.asarray(points, complex)
        if self.n == 0 or points.size == 0:
            return np.tile(self.D.astype(complex), (len(points), 1, 1))
        if self.n <= TINY_MODEL and (self.E is not None or len(points) * self.n**2 < 20_000):
            return stacked_sweep(dense(self.A), dense(self.mass), self.B, self.C, points) + self.D
        if self.E is None and not self.large and (len(points) > 12 or "_triangular" in vars(self)):
            return self._triangular(points) + self.D
        if not self.large:
            quick = self._checked_sweep(points) if len(points) > 10 * SPOT_CHECKS else None
            return direct_sweep(self.pencil, self.B, self.C, points) + self.D if quick is None else quick
        if fresh := [s for s in dict.fromkeys(points.tolist()) if s not in self._known]:
            self._known.update(zip(fresh, direct_sweep(self.pencil, self.B, self.C, np.array(fresh))))
        return np.array([self._known[s] for s in points.tolist()]) + self.D

    def _checked_sweep(self, points: Array) -> Array | None:
        """Through the form without E, unless direct solves show that digits were lost on the way there."""
        proper, polynomial = self.proper_part
        if polynomial or not proper.n:
            return None
        values = self._triangular(points) + proper.D
        if not np.isfinite(values).all():
            return None
        sizes = abs(values).max(axis=(1, 2), initial=0)
        crests = 1 + np.flatnonzero((sizes[1:-1] > sizes[:-2]) & (sizes[1:-1] > sizes[2:]))
        spots = np.append(np.linspace(0, len(points) - 1, SPOT_CHECKS).astype(int), crests[:SPOT_CHECKS])
        gaps = abs(direct_sweep(self.pencil, self.B, self.C, points[spots]) + self.D - values[spots])
        return values if (gaps <= SPOT_RTOL * sizes[spots, None, None]).all() else None

    @cached_property
    def _known(self) -> dict[complex, Array]:
        """A large model's responses so far: the judge asks for many that the method has had."""
        return {}

    def solved(self, points: Array) -> Solved:
        if self.n == 0 or len(points) == 0:
            return super().solved(points)
        # One dense LU keeps all cores busy by itself.
        found = self.work.map(_solved_at, (self.pencil, self.B, self.C), points, self.sparse and self.pencil.heavy)
        self.pencil.release()
        values = np.array([H for H, _ in found], complex) + self.D
        noise = np.array([noise for _, noise in found]) + EPS * gains(self.D)
        if self.E is not None and not self.discrete and self.n <= SMALL:
            # Rounding in the user's matrices brings the poles at infinity back, just beyond the finite ones.
            proper, polynomial = self.proper_part
            beyond = abs(points) > 30 * abs(proper.features).max(initial=0)
            if proper.n < self.n and not polynomial and beyond.any():
                values[beyond], noise[beyond] = proper.solved(points[beyond])
        return Solved(values, noise)

    def densified(self) -> Realization:
        if self.sparse and DENSE_COPIES * 8 * self.n**2 > physical_memory():
            raise ValueError(
                f"this needs dense matrices, and with {self.n} states they would take "
                f'{DENSE_COPIES * 8e-9 * self.n**2:.0f} GB of memory. Methods "balanced" (with its default '
                'gramians), "aisiad", "irka" and "krylov" fit; '
                "any other can then be applied to their result"
            )
        if not self.sparse:
            return self
        return replace(self, A=dense(self.A), E=None if self.E is None else dense(self.E), deflation=None)

    def with_ports(self, B: Array, C: Array, D: Array) -> Realization:
        """The same dynamics with other inputs and outputs."""
        return replace(self, B=B, C=C, D=D)

    def derived(self, A: Matrix, B: Array, C: Array, V: Array, W: Array, E: Matrix | None = None) -> Realization:
        """A model whose states are related to these by x = V x_new."""
        origin = None if self.origin is None else (*self.origin, (V, W))
        return replace(self, A=A, B=B, C=C, E=E, origin=origin, deflation=None)

    def project(self, V: Array, W: Array) -> Realization:
        """The Petrov-Galerkin projection, for bases with W'EV = I."""
        return self.derived(W.T @ (self.A @ V), W.T @ self.B, self.C @ V, V, W)

    def leading(self, order: int) -> Realization:
        """The first `order` states of a model with E = I."""
        V = np.eye(self.n, order)
        return self.derived(self.A[:order, :order], self.B[:order], self.C[:, :order], V, V)

    def scaled(self) -> Realization:
        """The same system in well-chosen units."""
        if self.n == 0 or self.deflated:
            return self
        if self.E is None:
            A, B, C = self.A, self.B, self.C
            d = sparse_state_scaling(A, None) if self.sparse else state_scaling(A, B, C, self.discrete)
            return self.rescaled(1 / d, d)
        model = self.rescaled(*pencil_scaling(self.A, self.E))
        d = sparse_state_scaling(sp.csc_array(model.A), sp.csc_array(model.E))
        return model.rescaled(1 / d, d)

    def rescaled(self, rows: Array, columns: Array) -> Realization:
        E = None if self.E is None else scale(self.E, rows, columns)
        return self.derived(scale(self.A, rows, columns), self.B * rows[:, None], self.C * columns, columns, rows, E)

    def as_origin(self) -> Realization:
        """The same model, as the one whose states all later bases lead to."""
        return replace(self, origin=())

    def bases(self) -> Bases | None:
        """(V, W) from the user's states to these, if there is such a relation."""
        return None if self.origin is None else self.known_bases()

    def known_bases(self) -> Bases:
        V = W = np.eye(self.n)
        for right, left in reversed(self.origin or ()):
            V, W = (right[:, None] * V, left[:, None] * W) if right.ndim == 1 else (right @ V, left @ W)
        return V, W

    def __neg__(self) -> Realization:
        return self.with_ports(self.B, -self.C, -self.D)

    def __add__(self, other: Realization) -> Realization:
        A, E = joint_pencil([self, other])
        B, C = np.vstack([self.B, other.B]), np.hstack([self.C, other.C])
        return Realization(A, B, C, self.D + other.D, E, other.dt if self.dt is None else self.dt, work=self.work)

    def __sub__(self, other: Realization) -> Realization:
        return self + -other

    def joined(self, other: Realization) -> Realization:
        """The sum of two parts of one system, which keeps their relation to the user's states."""
        if other.n == 0:
            return replace(self, D=self.D + other.D)
        mine, theirs = self.bases(), other.bases()
        if mine is None or theirs is None:
            return self + other
        return replace(self + other, origin=((np.hstack([mine[0], theirs[0]]), np.hstack([mine[1], theirs[1]])),))


def _solved_at(problem: tuple[Pencil, Array, Array], s: complex) -> tuple[Array, float]:
    pencil, B, C = problem
    dual, s = len(C) < B.shape[1], s if s.imag else s.real

    def times(X: Array) -> Array:
        return s * pencil.times_E(X, dual) - pencil.times_A(X, dual)

    ports = (C.T, B.T) if dual else (B, C)
    costly = pencil.E is None and not sp.issparse(pencil.A) and pencil.n >= LARGE
    found = single_precision_product(pencil.A.T if dual else pencil.A, s, *ports, times) if costly else None
    try:
        H, noise = found or refined_product(pencil.unrefined_solver(s, dual), times, *ports)
    except SingularShiftError:
        return np.full((len(C), B.shape[1]), AT_POLE), np.inf
    if pencil.E is not None and pencil.n <= SMALL:
        # A singular E that has been rounded is not quite singular, and at a high index that shows as a growing gain.
        X, Y = pencil.solve(s, B), pencil.solve(s, C.T, True)
        noise += 100 * EPS * abs(s) * float(np.linalg.norm(abs(Y).T @ (abs(pencil.E) @ abs(X))))
    return H.T if dual else H, noise


def joint_pencil(models: Sequence[Realization | Delayed]) -> tuple[Matrix, Matrix | None]:
    """A and E of the models side by side."""
    A = block_diagonal([model.A for model in models])
    if all(model.E is None for model in models):
        return A, None
    return A, block_diagonal([identity_like(model.A) if model.E is None else model.E for model in models])
