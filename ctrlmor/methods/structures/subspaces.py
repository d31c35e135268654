"""Small second-order models from a structure's stand-in: Galerkin projections onto a few shapes.

The same basis on both sides keeps symmetry and definiteness, and so stability.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ctrlmor.analysis.condensing import quadrature
from ctrlmor.analysis.frequency.gauges import GridGauge
from ctrlmor.linalg.arrays import EPS, TINY, Array, real_columns, rough_basis, svd
from ctrlmor.linalg.grids import resonant
from ctrlmor.linalg.lanczos import graded_eigenpairs
from ctrlmor.models.stand_in import BESIDE_UNDAMPED, StandIn, is_undamped
from ctrlmor.models.structures.damping import Rayleigh
from ctrlmor.models.structures.projection import Projection
from ctrlmor.models.structures.rigid import moved_directions
from ctrlmor.models.structures.structure import Structure
from ctrlmor.request.kept import stable_states
from ctrlmor.request.request import Request
from ctrlmor.request.result import Family, Result
from ctrlmor.runtime.caching import cached_property

# A Ritz mode counts as a mode of the structure if its residual is below this share: ω² is then right to its square.
CONVERGED = 1e-5
# A mode whose peak is below this share of the highest is one that the ports do not show.
UNSEEN = 1e-14
# Damping within this share of αM + βK is given as that law.
LAWFUL = 1e-8
ODD = "order {asked} is odd, and a degree of freedom has two states, so order {order} is returned"


class Subject(NamedTuple):
    """A structure's projection. If that is `rough`, models are compared with its smoothed stand-in."""

    projection: Projection
    rough: bool = False

    @property
    def reference(self) -> StandIn:
        return self.projection.current.smoothed if self.rough else self.projection.current


class Yardstick:
    """A quick error on a grid, which keeps a little away from undamped resonances."""

    def __init__(self, subject: Subject, request: Request) -> None:
        self.reference, self.measure = subject.reference, request.measure
        self.undamped = not subject.projection.current.parts[0].stable
        self.points = subject.projection.current.grid(request.band)
        self.values = self.reference.response(self.points)
        self.amplification = self.measure.amplification(self.points, self.values)

    @property
    def size(self) -> float:
        elastic = self.reference.elastic_response(self.points)
        return float(self.measure.errors(self.points, elastic, 0.0, self.values).max())

    def misfit(self, rom: Structure) -> float:
        """At the model's own resonances too."""
        poles, covered = resonant(rom.features), self.points.imag
        poles = poles[(poles.imag >= covered.min()) & (poles.imag <= covered.max())]
        own = poles.imag * (1j + BESIDE_UNDAMPED * is_undamped(poles))
        points, values = np.append(self.points, own), np.concatenate([self.values, self.reference.response(own)])
        return float(self.measure.errors(points, values, rom.matrices.sweepable.response(points)).max())


class Subspaces:
    """Bases in the elastic coordinates of a stand-in, and the models that they give."""

    def __init__(self, subject: Subject, request: Request) -> None:
        self.found, self.law = subject.projection.current, subject.projection.law
        self.has_remainder = subject.projection.equations.remainder is not None
        self.equations, self.yardstick = self.found.equations, Yardstick(subject, request)
        self.size, self.points = self.equations.size - self.found.rigid_count, self.yardstick.points
        matrices = self.equations.M, self.equations.D, self.equations.K
        self.mass, self.damping, self.stiffness = (np.diag(X)[: self.size] for X in matrices)

    @cached_property
    def rigid(self) -> Array:
        """The rigid-body modes that show in the response."""
        B, C, _ = self.equations.ports
        if self.law is None:
            return np.eye(self.found.rigid_count)
        inputs, outputs = B[self.size :].T, np.vstack(list(C[:, :, self.size :]))
        pushed = moved_directions(inputs, la.norm(inputs, axis=1))
        return (moved_directions(outputs @ pushed.T, la.norm(outputs, axis=1)) @ pushed).T

    @cached_property
    def peaks(self) -> Array:
        """Of each coordinate as if it were a mode, within the band."""
        B, C, _ = self.equations.ports
        s = self.points[:, None]
        sensed = abs(s) ** np.arange(3) @ la.norm(C[:, :, : self.size], axis=1)
        curves = sensed * la.norm(B[: self.size], axis=1) / abs((self.mass * s + self.damping) * s + self.stiffness)
        return (self.yardstick.amplification[:, None] * curves).max(axis=0)

    def dominant(self, only_modes: bool) -> Array:
        """The coordinates that have mass, by their peaks. `only_modes` leaves out unconverged Ritz modes."""
        usable = (self.mass > 0) & (self.peaks > UNSEEN * self.peaks.max(initial=0))
        if only_modes and self.found.residuals is not None:
            usable &= self.found.residuals <= CONVERGED
        ranked = np.argsort(-self.peaks, kind="stable")
        return ranked[usable[ranked]]

    def modes(self, count: int, only_modes: bool = True) -> Array:
        return np.eye(self.size)[:, np.sort(self.dominant(only_modes)[:count])]

    def modes_and_static_shapes(self, count: int) -> Iterator[Array]:
        """Fewer modes, and for the rest the shapes into which the ports bend the modes that are left out."""
        B, C, _ = self.equations.ports
        forces = np.hstack([B, np.vstack(list(C)).T])[: self.size]
        for static in range(1, min(count, int(forces.any(axis=0).sum())) + 1):
            modes = self.modes(count - static)
            roots = np.sqrt(abs(self.stiffness))[:, None]
            bent = forces / roots
            bent = (bent - modes @ (modes.T @ bent)) / (la.norm(bent, axis=0) + TINY)
            vectors, values, _ = svd(bent)
            if values[min(static, len(values)) - 1] > np.sqrt(EPS):
                yield np.hstack([modes, vectors[:, :static] / roots])

    @cached_property
    def _principal(self) -> Array:
        """Shapes by the energy that the inputs put into them and the outputs read from them, for each octave."""
        equations, roots = self.equations, np.sqrt(abs(self.stiffness) + TINY)[:, None]
        weights = np.sqrt(quadrature(self.points, self.found.poles)[0] / abs(self.points))
        weights *= np.sqrt(self.yardstick.amplification)
        sides: list[list[Array]] = [[], []]
        for s, weight in zip(self.points, weights):
            Z, B, C = (
                (equations.M * s + equations.D) * s + equations.K,
                equations.ports.B,
                equations.ports.outputs_at(s),
            )
            if self.law is None:
                lu = la.lu_factor(Z)
                X, Y = la.lu_solve(lu, B), la.lu_solve(lu, C.T, trans=1)
            else:
                X, Y = (F / np.diag(Z)[:, None] for F in (B, C.T))
            # Each side is scaled by the other's port, so that a shape counts by its share of the response.
            balance = np.sqrt(la.norm(C) / (la.norm(B) + TINY))
            sides[0].append(weight * balance * roots * X[: self.size])
            sides[1].append(weight / (balance + TINY) * roots * Y[: self.size])
        snapshots = real_columns(np.hstack(sides[0] + sides[1]))
        vectors, values, _ = svd(la.qr(snapshots.T, mode="r")[0][: self.size].T)
        return (vectors / roots)[:, values > EPS * values.max(initial=0)]

    def principal_shapes(self, count: int) -> Array:
        return self._principal[:, :count]

    def projected(self, X: Array) -> Structure:
        """Onto these elastic shapes and the rigid motion; in its own modes, if it has such."""
        equations, elastic = self.equations, slice(self.size)
        roots = np.sqrt(abs(self.stiffness) + TINY)[:, None]
        X = rough_basis(roots * X) / roots if X.size else X
        if not equations.symmetric or (self.stiffness <= 0).any() or np.count_nonzero(equations.K) > self.size:
            M, D, K = (X.T @ matrix @ X for matrix in (equations.M, equations.D, equations.K))
            M, K = ((matrix + matrix.T) / 2 if equations.symmetric else matrix for matrix in (M, K))
            return Structure.of(equations.projected(X, M, D, K), _origin(X, M))
        theta, S = graded_eigenpairs(*(X.T @ matrix[elastic, elastic] @ X for matrix in (equations.M, equations.K)))
        massive = theta > EPS / self.found.top**2
        squares = 1 / np.where(massive, theta, 1)
        X, count = la.block_diag(X @ S * np.sqrt(squares), self.rigid), self.rigid.shape[1]
        mass, stiffness = np.append(massive, np.ones(count)), np.append(squares, np.zeros(count))
        if self.law is None:
            D = X.T @ equations.D @ X
            D = (D + D.T) / 2 if np.array_equal(equations.D, equations.D.T) else D
        elif isinstance(self.law, Rayleigh):
            # In a fine mesh, the rounding of a matrix αM + βK is a real share of a slow mode's damping.
            D = np.einsum("ij,ij->j", X, equations.D @ X)
            is_lawful = np.allclose(D, self.law.matrix(mass, stiffness), rtol=LAWFUL, atol=0)
            D = self.law if is_lawful or count or not self.has_remainder else np.diag(D)
        else:
            D = np.diag(mass * self.law.rates(np.sqrt(stiffness)))
        return Structure.of(equations.projected(X, np.diag(mass), D, np.diag(stiffness)), _origin(X, np.diag(mass)))


def _origin(X: Array, M: Array) -> tuple[tuple[Array, Array]]:
    """Bases for the states (q, q'), with W'EV = I as far as M is regular."""
    return ((la.block_diag(X, X), la.block_diag(np.linalg.pinv(X).T, X @ np.linalg.pinv(M).T)),)


def second_order_family(
    yardstick: Yardstick, rigid: int, largest: int, build: Callable[[int], Result[Structure]]
) -> Family[Structure]:
    """`build` takes the number of degrees of freedom beyond the `rigid` ones, which every model has."""
    reference, measure = yardstick.reference, yardstick.measure
    # Undamped modes without end cannot all be kept, so there the yardstick chooses the order.
    endless = yardstick.undamped and (measure.band or (0, np.inf))[1] == np.inf
    gauge = None if endless else GridGauge(reference.model, measure)
    size = (GridGauge(reference.parts[0], measure).size or gauge.size) if gauge else yardstick.size

    def measured(order: int) -> Result[Structure]:
        result = build(stable_states(order, 2 * rigid) // 2)
        error = max(gauge.error(result.model.matrices) if gauge else 0.0, yardstick.misfit(result.model))
        return replace(result, estimate=error, short=ODD if result.order == order - 1 else None, size=size)

    return Family(measured, lambda: size, 2 * (rigid + largest), lambda *_: 2 * rigid, exact=False)


def best_subspace(subject: Subject, request: Request, kinds: tuple[str, ...]) -> Family[Structure]:
    """Of the "modal" and the "balanced" bases, or of one kind, that with the least error."""
    spaces = Subspaces(subject, request)

    def candidates(count: int) -> Iterator[tuple[str, Array]]:
        if "modal" in kinds:
            yield from (("modal", X) for X in (spaces.modes(count), *spaces.modes_and_static_shapes(count)))
        if "balanced" in kinds:
            yield "balanced", spaces.principal_shapes(count)

    def build(count: int) -> Result[Structure]:
        results = [Result(spaces.projected(X), method=kind) for kind, X in candidates(count)]
        full = [result for result in results if result.order == max(other.order for other in results)]
        return min(full, key=lambda result: spaces.yardstick.misfit(result.model))

    return second_order_family(spaces.yardstick, spaces.rigid.shape[1], spaces.size, build)


def dominant_modes(subject: Subject, request: Request, static_correction: bool) -> Family[Structure]:
    """Modal truncation. The correction adds to D what the modes that are dropped give at DC."""
    spaces = Subspaces(subject, request)
    B, C, D = spaces.equations.ports

    def build(count: int) -> Result[Structure]:
        modes = spaces.modes(count)
        rom, dropped = spaces.projected(modes), np.flatnonzero(~modes.any(axis=1))
        # A mode without mass or damping is all feedthrough, and is never dropped.
        dropped = dropped if static_correction else dropped[(spaces.mass + spaces.damping)[dropped] == 0]
        ports = rom.equations.ports._replace(D=D + C[0][:, dropped] / spaces.stiffness[dropped] @ B[dropped])
        return Result(replace(rom, equations=rom.equations.with_ports(ports)), method="modal")

    return second_order_family(spaces.yardstick, spaces.rigid.shape[1], len(spaces.dominant(True)), build)


def unconverged_peak(projection: Projection, request: Request, count: int) -> complex | None:
    """The resonance of a Ritz mode that is among the `count` most dominant, but is no mode yet."""
    found = projection.current
    if found.residuals is None:
        return None
    spaces = Subspaces(Subject(projection), request)
    leading = spaces.dominant(False)[:count]
    rough = leading[found.residuals[leading] > CONVERGED]
    return 1j * float(np.sqrt(spaces.stiffness[rough].min())) if rough.size else None
