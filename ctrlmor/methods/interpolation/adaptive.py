"""Multi-point moment matching, each new point where the error bound is largest."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ctrlmor.analysis.frequency.gauges import gauge_for
from ctrlmor.analysis.output_bound import Galerkin, OutputBound
from ctrlmor.fitting.residues import stabilised
from ctrlmor.linalg.arrays import EPS, Array, gains
from ctrlmor.linalg.definite import is_positive_definite
from ctrlmor.linalg.grids import grid_peak, log_grid, resolving_grid
from ctrlmor.linalg.krylov import Basis, moment_blocks
from ctrlmor.linalg.modes import fastest_rate
from ctrlmor.models.projection import (
    congruent,
    descriptor_projection,
    for_projection,
    is_symmetric_definite,
    projected,
)
from ctrlmor.models.realization import Realization
from ctrlmor.request.kept import Rational, keeping_unstable
from ctrlmor.request.request import Request
from ctrlmor.request.result import Family, Result
from ctrlmor.runtime.checks import one_of, whole_number


def adaptive(model: Realization, request: Request, *, moments: int = 1, bound: str = "tight") -> Rational:
    """Add `moments` moments at the frequency, and along the input direction, of the largest error bound.

    For E = E' ≥ 0 and A = A' < 0 the bound is proven at every frequency (Feng and Benner), and
    `report.details["bound"]` evaluates it. `bound` says which one steers: "tight", or "paper",
    which needs a band. Other systems get an error estimator, checked against samples of the
    system. Each point costs one factorisation.
    """
    count, kind = whole_number("moments", moments, 1), one_of("bound", bound, ("tight", "paper"))
    if not model.discrete and model.n and is_symmetric_definite(congruent(model)):
        return _grown(_Proven(congruent(model), request, count, kind))
    if kind == "paper":
        raise ValueError("""bound="paper" needs a continuous system with E = E' ≥ 0 and A = A' < 0""")
    return keeping_unstable(model, request, lambda stable, inner: _grown(_Estimated(stable, inner, count)))


def _grown(greedy: "_Proven | _Estimated") -> Rational:
    """One greedy run serves all the orders."""
    # Each model so far, by the size of its basis.
    met = {0: greedy.result()}

    def grow(tolerance: float, limit: int) -> int:
        with greedy.model.work.steps("expansion points") as step:
            while greedy.V.size < limit and not met[greedy.V.size].error <= tolerance and greedy.grow(limit):
                met[greedy.V.size] = result = greedy.result()
                step(f"order {result.order}, error {result.error:.1e}")
        return min((size for size, result in met.items() if result.error <= tolerance), default=greedy.V.size)

    def build(order: int) -> Result[Realization]:
        grow(-np.inf, order)
        return met[max(size for size in met if size <= order)]

    return Family(build, greedy.size, greedy.model.n, first=grow)


def _blocks(
    model: Realization, point: complex, count: int, directions: Array, transposed: bool = False
) -> Iterator[Array]:
    start = (model.C.T if transposed else model.B) @ directions
    return islice(moment_blocks(model.pencil, point, start, transposed), count)


def _worst_directions(error: Array, point: complex) -> tuple[Array, Array]:
    """The input and output directions of the largest error; real ones at a real point."""
    U, _, Vt = np.linalg.svd(
        error if point.imag else (error * np.exp(-1j * np.angle(error.flat[abs(error).argmax()]))).real
    )
    return Vt[:1].conj().T, U[:, :1].conj()


class _Proven:
    """The offline part of the bound: bases V ⊂ U, and the QR factor of all that the residuals hold."""

    def __init__(self, model: Realization, request: Request, count: int, kind: str) -> None:
        self.model, self.count, self.kind, self.band = model, count, kind, request.band
        self.V, self.U, self.Q = (Basis(model.n, weight=lambda x: -(model.A @ x)) for _ in range(3))
        self.of_B, self.of_C = (self.Q.add(model.pencil.solve(0, X)) for X in (model.B, model.C.T))
        self.columns: list[tuple[Array, Array]] = []
        self.points: list[complex] = []
        self.fastest, (slowest, high) = self._largest_eigenvalue(), model.span(1)
        self.rounding = 4 * EPS * (25 + high / slowest) * float(la.norm(self.of_B) * la.norm(self.of_C))
        if kind == "paper" and not (self.band and self.band[0] > 0 and np.isfinite(self.fastest)):
            raise ValueError('bound="paper" is infinite at DC and for a singular E; give band=(low, high) with low > 0')
        low, top = self.band or (0, np.inf)
        self.grid = log_grid(low or min(slowest, top) / 1e3, top if np.isfinite(top) else 1e4 * max(high, low), 12)
        self.grid, self.slowest = self.grid if low else np.append(0, self.grid), slowest

    def _largest_eigenvalue(self) -> float:
        """A number that an inertia test proves to be above every eigenvalue of (-A, E)."""
        guess = fastest_rate(self.model.pencil) / 2
        pencils = (sp.csc_array(guess * 4**k * self.model.mass + self.model.A) for k in range(20))
        return next((guess * 4**k for k, M in enumerate(pencils) if is_positive_definite(M)), np.inf)

    def size(self) -> float:
        """The model is symmetric and its poles are real, so a few gains come near the largest."""
        low, high = self.band or (0, np.inf)
        frequencies = np.unique(np.clip(np.append(0, log_grid(self.slowest, 1e3 * self.slowest, 1)), low, high))
        return float(gains(self.model.on_axis(frequencies)).max())

    def _galerkin(self, basis: Array) -> tuple[Galerkin, Array]:
        lags, rotation = (
            la.eigh(basis.T @ self.model.pencil.times_E(basis)) if basis.size else (np.zeros(0), np.zeros((0, 0)))
        )
        basis = basis @ rotation
        in_U = -self.U.V.T @ (self.model.A @ basis)

        def padded(parts: list[Array]) -> Array:
            return np.hstack(
                [np.zeros((self.Q.size, 0))] + [np.pad(R, ((0, self.Q.size - len(R)), (0, 0))) for R in parts]
            )

        of_U, of_EU = (padded([pair[k] for pair in self.columns]) @ in_U for k in (0, 1))
        ports = basis.T @ self.model.B, self.model.C @ basis, padded([self.of_B]), padded([self.of_C])
        return Galerkin(np.maximum(lags, 0), *ports, of_U, of_EU), basis

    def result(self) -> Result[Realization]:
        (reduced, V), model = self._galerkin(self.V.V), self.model
        self.bound = OutputBound(reduced, self._galerkin(self.U.V)[0], self.fastest, self.rounding)
        # Every pole is real, so the bound is smooth in log ω, and its peak lies next to the grid's.
        peak, self.frequency = grid_peak(lambda omega: self.bound(omega, self.kind), self.grid, zooms=2)
        dynamic = reduced.lags > 1e-14 * reduced.lags.max(initial=0)
        V = V[:, dynamic] / np.sqrt(reduced.lags[dynamic])
        rom = replace(
            model.project(V, V),
            A=np.diag(-1 / reduced.lags[dynamic]),
            D=model.D + reduced.C[:, ~dynamic] @ reduced.B[~dynamic],
        )
        where = "at every frequency" + (f" from {self.band[0]:g} to {self.band[1]:g} rad/s" if self.band else "")
        return Result(
            rom,
            bound=1.001 * peak,
            worst_at=self.frequency,
            details={"points": list(self.points), "bound": self.bound, "bound_holds": where},
        )

    def grow(self, limit: int) -> bool:
        model, before, s = self.model, self.V.size, np.array([1j * self.frequency])
        # Near DC, or with room for one state only, a real point does.
        point = complex(self.frequency) if limit - before == 1 else complex(s[0])
        point = 0j if self.frequency < 0.03 * self.slowest else point
        start = self.U.size
        # The richer model needs no more where it is already far more accurate than the reduced one.
        needed = self.bound.remainder(s)[0] > 0.01 * self.bound(self.frequency)
        for transposed, width in enumerate(model.shape[::-1] if needed else []):
            for block in _blocks(model, point, self.count, np.eye(width), bool(transposed)):
                self.U.add(block)
        error = (model.response(s) - model.D - self.bound.reduced.response(s))[0]
        for block in _blocks(model, point, self.count, _worst_directions(error, point)[0]):
            self.V.add(block, limit)
        self.U.add(self.V.V[:, before:])
        new = self.U.V[:, start:]
        self.columns.append((self.Q.add(new), self.Q.add(model.pencil.solve(0, model.pencil.times_E(new)))))
        if self.V.size > before:
            self.points.append(point)
        return self.V.size > before or self.U.size > start


class _Estimated:
    """Two-sided interpolation. The Galerkin model on both bases corrects it by the dual-weighted
    residual, and the size of that correction estimates the error."""

    def __init__(self, model: Realization, request: Request, count: int) -> None:
        self.model, self.count, self.gauge = for_projection(model), count, gauge_for(model, request.measure)
        self.V, self.W, self.U = (Basis(self.model.n) for _ in range(3))
        self.points: list[complex] = []
        self.raw = self.rom = Realization.static(self.model.D, model.dt)

    def size(self) -> float:
        return self.gauge.size

    def result(self) -> Result[Realization]:
        gauge = self.gauge
        if self.V.size:
            try:
                self.raw = projected(self.model, self.V.V, self.W.V if self.W.size == self.V.size else None)
            except ValueError:
                return Result(self.rom, details={"points": list(self.points)}).sampled(gauge)
        self.rom = stabilised(self.raw, gauge.points(gauge.frequencies), gauge.values)
        details = {"points": list(self.points), "stabilised": self.rom is not self.raw}
        return Result(self.rom, details=details).sampled(gauge)

    def grow(self, limit: int) -> bool:
        model, gauge, before = self.model, self.gauge, self.V.size
        # The limit at infinity is D, which no expansion point changes.
        candidates = [float(np.clip(gauge.worst(self.raw).frequency, gauge.low, gauge.high))]
        if self.U.size:
            grid = resolving_grid(self.raw.features, gauge.low, gauge.high, 6)
            richer = descriptor_projection(model, self.U.V, self.U.V).response(gauge.points(grid))
            candidates.append(
                grid[np.nan_to_num(gains(richer - self.raw.response(gauge.points(grid))), posinf=0).argmax()]
            )
        # Of the estimator's choice and the worst sample so far, the one that is truly worse.
        errors = gauge.model.on_axis(np.array(candidates)) - self.raw.response(gauge.points(np.array(candidates)))
        frequency, error = candidates[gains(errors).argmax()], errors[gains(errors).argmax()]
        point = complex(gauge.points(np.array([frequency]))[0])
        if limit - before == 1:
            point = complex(np.exp(2 * np.arctan(frequency)) if model.discrete else frequency)
        for transposed, (basis, direction) in enumerate(zip((self.V, self.W), _worst_directions(error, point))):
            for block in _blocks(model, point, self.count, direction, bool(transposed)):
                basis.add(block, limit)
                self.U.add(block)
        if self.V.size > before:
            self.points.append(point)
        return self.V.size > before
