"""The internal form of a system that is known only by a formula."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ctrlmor.linalg.arrays import Array, gains
from ctrlmor.linalg.grids import OFF_POLE
from ctrlmor.models.model import Model, TimeBase
from ctrlmor.models.wiring import Wiring, wire_responses
from ctrlmor.runtime.caching import cached_property

# A point of the plane at which no ordinary system has a pole or a zero.
GENERIC_POINT = 0.7312 + 1.137j


@dataclass(frozen=True, eq=False)
class Function(Model):
    """`evaluate` and the impulse response's `formula` take arrays and return shape (points, outputs, inputs).

    `delay` is a hint, from the blocks of a diagram, at what a grid must resolve.
    """

    generality = 3

    evaluate: Callable[[Array], Array]
    ports: tuple[int, int]
    dt: TimeBase = 0
    formula: Callable[[Array], Array] | None = None
    delay: float = 0.0

    @property
    def shape(self) -> tuple[int, int]:
        return self.ports

    @property
    def impulse(self) -> Callable[[Array], Array] | None:
        return self.formula

    @property
    def total_delay(self) -> float:
        return self.delay

    def response(self, points: Array) -> Array:
        return self.evaluate(points)

    @classmethod
    def wired(cls, blocks: list[Model], wiring: Wiring, dt: TimeBase, allow_improper: bool = True) -> Function:
        def response(points: Array) -> Array:
            return wire_responses([block.response(points) for block in blocks], wiring)

        response(np.array([GENERIC_POINT]))  # a singular loop is refused now, not at first use
        return cls(response, wiring.J.shape, dt, delay=sum(block.total_delay for block in blocks))

    def remembering(self) -> Function:
        """The same function, for grids that come again and again: no point is evaluated twice."""
        known, values = np.zeros(0, complex), np.zeros((0, *self.ports), complex)

        def response(points: Array) -> Array:
            nonlocal known, values
            is_known = np.append(known, np.nan)[known.searchsorted(points)] == points
            if (new := np.unique(points[~is_known])).size:
                places = known.searchsorted(new)
                known, values = np.insert(known, places, new), np.insert(values, places, self.evaluate(new), axis=0)
            return values[known.searchsorted(points)]

        return replace(self, evaluate=response)

    @cached_property
    def features(self) -> Array:
        """The ends of the range in which the gain leaves its asymptotes and is not negligible."""
        grid = OFF_POLE * np.geomspace(1e-12, 1e15, 217)
        H = self.on_axis(grid)
        size = gains(H)
        usable = np.isfinite(size) & (size > 1e-200)
        if usable.sum() < 3:
            return super().features
        grid, H, size = grid[usable], H[usable], size[usable]
        ratio = np.einsum("kij,kij->k", H[1:] / size[1:, None, None], H[:-1].conj() / size[:-1, None, None])
        bend = abs(np.diff(np.log(size), 2)) + abs(np.angle(ratio[1:] * ratio[:-1].conj()))
        active = np.flatnonzero(bend > 0.01)
        if active.size == 0:
            return super().features
        # An oscillating phase bends for ever, so the range ends where the gain has died away, or after eight decades.
        active = active[size[active + 1] > 1e-4 * size[active + 1].max()]
        return -np.array([grid[active[0] + 1], min(grid[active[-1] + 1], 1e8 * grid[active[0] + 1])], complex)

    def span(self, margin: float) -> tuple[float, float]:
        """A function may creep to its limits like √s, so the range is widened until it has reached them."""
        edges = list(super().span(margin))
        size = gains(self.on_axis(np.geomspace(edges[0], edges[1], 60))).max()
        for side, factor in enumerate((0.1, 10.0)):
            ladder = edges[side] * factor ** np.arange(13)
            with np.errstate(invalid="ignore"):
                moves = gains(np.diff(self.on_axis(ladder), axis=0))
            if moves[-1] < 0.01 * moves[0] < np.inf:
                edges[side] = ladder[np.argmax(np.append(moves, 0) <= 1e-7 * size)]
        return edges[0], edges[1]
