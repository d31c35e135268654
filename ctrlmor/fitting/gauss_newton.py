"""The damped Gauss-Newton loop (Levenberg, Marquardt) behind every fit that moves poles."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ctrlmor.linalg.arrays import TINY, Array

T = TypeVar("T")

# A cost, and the model or state that has it.
Point = tuple[float, T]
# What a step leads to; None if that is not allowed, as when it is unstable.
Attempt = Callable[[Array], Point[T] | None]


class Linearisation(NamedTuple, Generic[T]):
    """The normal equations at a point, scaled to a diagonal near 1, and the way from their solution to the next."""

    gram: Array
    gradient: Array
    attempt: Attempt[T]


def scaled_equations(gram: Array, gradient: Array, attempt: Attempt[T], floor: float) -> Linearisation[T]:
    """Marquardt's scaling. `floor` is added to the diagonal, for parameters that have no effect."""
    sizes = np.sqrt(np.diag(gram) + floor + TINY)
    return Linearisation(gram / sizes / sizes[:, None], gradient / sizes, lambda step: attempt(step / sizes))


@dataclass
class GaussNewton:
    """`damping` rises by one factor after a failed step and falls by another after a good one, between its `limits`.

    Where the linearisation understates the best step, it is doubled, up to `stretch` times its length, while that pays.
    """

    damping: float
    rise: float
    fall: float
    limits: tuple[float, float]
    stretch: int = 1

    def step(self, cost: float, equations: Linearisation[T]) -> Point[T] | None:
        """A point of lower cost, or None if no damping finds one."""
        gram, gradient, attempt = equations
        while len(gram) and self.damping < self.limits[1]:
            step, best, length = np.linalg.solve(gram + self.damping * np.eye(len(gram)), gradient), None, 1
            while length <= self.stretch and (trial := attempt(length * step)) and trial[0] < cost:
                best, cost, length = trial, trial[0], 2 * length
            if best:
                self.damping = max(self.damping / self.fall, self.limits[0])
                return best
            self.damping *= self.rise
        return None

    def descend(
        self, point: Point[T], linearise: Callable[[T], Linearisation[T]], limit: int, window: int, gain: float
    ) -> Point[T]:
        """At most `limit` steps, until `window` of them together lower the cost by less than the share `gain`."""
        costs = [point[0]]
        while costs[-1] > 0 and len(costs) <= limit:
            if len(costs) > window and costs[-1] >= (1 - gain) * costs[-1 - window]:
                break
            if (better := self.step(point[0], linearise(point[1]))) is None:
                break
            point = better
            costs.append(point[0])
        return point
