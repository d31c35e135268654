"""The error that a request aims at: over a band, between weights, or relative."""

from typing import Any

import numpy as np

from ctrlmor.analysis.norms import check_comparable
from ctrlmor.linalg.arrays import Array, gains
from ctrlmor.linalg.grids import delay_grid, grid_peak, log_grid, resolving_grid, span, warped_points
from ctrlmor.models.realization import Realization
from ctrlmor.models.sampled import Sampled
from ctrlmor.request.request import Request
from ctrlmor.systems.algebra import operand
from ctrlmor.systems.convert import simplest_model

# Where a gain rolls off below this share of its peak, a relative error is taken against that share instead.
RELATIVE_FLOOR = 1e-5


def _weight(given: Any, name: str, ports: int, axis: int, model: Realization) -> Any:
    if given is None:
        return None
    weight = simplest_model(operand(given))
    if isinstance(weight, Sampled):
        raise ValueError(f"the {name} weight must be a system that can be evaluated at any frequency, not data")
    if weight.shape != (1, 1) and weight.shape[axis] != ports:
        raise ValueError(
            f"the {name} weight must be SISO or fit the system's {ports} {name}s, but has shape {weight.shape}"
        )
    check_comparable(Realization.static(np.zeros(weight.shape), model.dt), weight)
    return weight


class Target:
    """‖Wo (G - Gr) Wi‖ on a band, for a small stable `model` G. Frequencies are those of `warped_points`.

    For a relative error, Wo is the inverse of G plus the modes `kept` aside from it.
    """

    def __init__(self, model: Realization, request: Request, relative_to: Realization | None = None) -> None:
        self.model, self.relative_to, (outer, inner) = model, relative_to, request.weights or (None, None)
        self.outer, self.inner = (
            _weight(outer, "output", model.shape[0], 1, model),
            _weight(inner, "input", model.shape[1], 0, model),
        )
        self.plain = not (request.band or request.weights or relative_to)
        shapers = [part for part in (self.outer, self.inner, relative_to) if part is not None]
        self.poles = np.concatenate([part.features for part in (model, *shapers)])
        self.low, self.high = span(self.poles, 1e3)
        self.ends = [0.0, 1e6 * self.high]
        if request.band:
            low, high = (np.tan(min(edge * model.dt, np.pi) / 2) if model.dt else edge for edge in request.band)
            self.ends = [0.0] * (not low) + [1e6 * self.high] * bool(high > 1e15 if model.dt else np.isinf(high))
            high = max(self.high, 1e3 * low) if len(self.ends) > (not low) else high
            self.low, self.high = low or min(self.low, high / 1e3), high
        self.delay = max([part.total_delay for part in shapers], default=0)
        self.floor = 0.0
        grid = self.grid()
        if relative_to is not None:
            rolls_off = not request.band and np.linalg.matrix_rank(relative_to.D) < min(model.shape)
            self.floor = (RELATIVE_FLOOR if rolls_off else 1e-12) * float(
                np.quantile(gains(relative_to.response(self.points(grid))), 0.9)
            )
        with np.errstate(all="ignore"):
            self.ends = [
                end for end in self.ends if np.isfinite(sum(abs(W).sum() for W in self.weights(np.array([end]))))
            ]

    def points(self, frequencies: Array) -> Array:
        return warped_points(frequencies, self.model.discrete)

    def weights(self, frequencies: Array) -> tuple[Array, Array]:
        points, result = self.points(frequencies), []
        for weight, ports in zip((self.outer, self.inner), self.model.shape):
            values = np.ones((len(points), 1, 1)) if weight is None else weight.response(points)
            result.append(values * np.eye(ports) if values.shape[1:] == (1, 1) else values)
        if self.relative_to is not None:
            G = self.relative_to.response(points)
            U, values, _ = np.linalg.svd(np.where(np.isfinite(G), G, 1e100), full_matrices=True)
            # Directions in which G has no gain at all count like its weakest.
            values = np.pad(values, ((0, 0), (0, len(U[0]) - values.shape[1])), mode="edge")
            result[0] = U.conj().swapaxes(1, 2) / np.hypot(values, self.floor + 1e-300)[:, :, None]
        return result[0], result[1]

    def grid(self, rom: Realization | None = None, per_decade: float = 15) -> Array:
        poles = self.poles if rom is None else np.append(self.poles, rom.features)
        grid = resolving_grid(poles, self.low, self.high, per_decade)
        return np.union1d(np.append(grid, self.ends), delay_grid(self.low, self.high, self.delay, 500))

    def quadrature(self) -> tuple[Array, Array]:
        """Frequencies and weights for integrals over the band, divided by π, that resolve each resonance."""
        sharp = self.poles[self.poles.imag > abs(self.poles.real)]
        offsets = np.sinh(np.arange(-16, 17) * 0.55)
        near = sharp.imag[:, None] + np.maximum(abs(sharp.real), 1e-9 * sharp.imag)[:, None] * offsets
        near = near[(abs(near / sharp.imag[:, None] - 1) < 0.2) & (near > self.low) & (near < self.high)]
        edges = np.union1d(
            np.append(log_grid(self.low, self.high, 25), near), np.linspace(self.low, self.high, 100 * (not self.ends))
        )
        middles = (edges[1:] + edges[:-1]) / 2
        return middles, np.diff(edges) * (2 / (1 + middles**2) if self.model.discrete else 1) / np.pi

    def errors(self, rom: Realization | None, frequencies: Array) -> Array:
        points, (outer, inner) = self.points(frequencies), self.weights(frequencies)
        return gains(outer @ (self.model.response(points) - (0 if rom is None else rom.response(points))) @ inner)

    def error(self, rom: Realization | None) -> float:
        """For None, the weighted system's own peak gain."""
        return grid_peak(lambda frequencies: self.errors(rom, frequencies), self.grid(rom), zooms=5)[0]
