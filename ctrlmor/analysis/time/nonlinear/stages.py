"""The blocks' equations in one step, solved by Newton's method.

The linear part enters only as the matrix from v to q at the nodes, so the unknowns are few however large it is.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlmor.analysis.time.nonlinear.blocks import NUDGE
from ctrlmor.analysis.time.nonlinear.circuit import Circuit
from ctrlmor.linalg.arrays import TINY, Array
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.linalg.pieces import NODES, TERMS
from ctrlmor.linalg.radau import TO_SLOPES, Radau
from ctrlmor.runtime.errors import BlockError, SingularShiftError

MAX_ITERATIONS = 12
# The iteration stops when what is left is this share of the error that a step is allowed.
CONVERGED = 0.02
# A correction that is more than this share of the one before asks for new slopes.
SLUGGISH = 0.15
# Slopes by so few variables cost about one iteration, and are renewed as soon as they would save one.
CHEAP_SLOPES, QUICK_ITERATIONS = 8, 3
# From this many states, a Jacobian with at most this share of entries is factored as a sparse matrix.
SPARSE_FROM, SPARSE_SHARE = 100, 0.1

# A point (states, base), and (update functions, v) there.
Anchor = tuple[Array, Array]
# From (h, unknowns, values, bases): the errors allowed in the unknowns, and the sizes that `Stages.renew` needs.
Scales = Callable[[float, Array, Array, Array], tuple[Array, Array]]


class Solution(NamedTuple):
    """At the nodes: the unknowns (states, v), and the slopes of the states. Without convergence it has no `end`."""

    unknowns: Array
    slopes: Array
    end: Anchor | None


class Slopes:
    """The Jacobian of (update functions, v) by (states, base), where base is q without what v adds at once."""

    def __init__(self, J: Array, n: int) -> None:
        self.J, self.n, self.size = J, n, abs(J)
        own = J[:n, :n]
        is_sparse = n >= SPARSE_FROM and np.count_nonzero(own) <= SPARSE_SHARE * n**2
        self.radau = Radau(Pencil(sp.csc_array(own) if is_sparse else own)) if n else None
        self._steps: dict[float, tuple[Array, Array]] = {}

    def implied(self, h: float, slopes: Array) -> Array:
        """The changes of the states that these extra slopes at the nodes bring about."""
        return self.radau.increments(h, slopes) if self.radau else slopes

    def correction(self, h: float, gain: Array, residual: Array) -> Array:
        """Newton's step. `gain` leads from v at the nodes to the base there."""
        n, J = self.n, self.J
        states = self.implied(h, residual[:, :n, None])[..., 0]
        if not gain.size:
            return np.hstack([states, residual[:, n:] + states @ J[n:, :n].T])
        if h not in self._steps:
            pushed = self.implied(h, J[:n, n:] @ gain)
            loop = (J[n:, n:] @ gain + J[n:, :n] @ pushed).reshape(gain.shape[2], -1)
            self._steps[h] = pushed, np.linalg.inv(np.eye(len(loop)) - loop)
        pushed, inverse = self._steps[h]
        v = inverse @ (residual[:, n:] + states @ J[n:, :n].T).ravel()
        return np.hstack([states + pushed @ v, v.reshape(TERMS, -1)])


class Stages:
    """It keeps its Jacobian from step to step, for as long as that serves."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self.algebra, self.n = circuit, circuit.algebra(), len(circuit.xi)
        self.slopes: Slopes | None = None
        self.is_stale = False
        # Where the last step ended.
        self.anchor: Anchor | None = None

    @property
    def has_ramps(self) -> bool:
        return any(element.reach is not None for element in self.circuit.elements)

    def evaluate(self, times: Array, X: Array, base: Array, V: Array) -> Array:
        """(update functions, v)."""
        V, Q = self.algebra(times, X, base, V)
        return np.hstack([self.circuit.slopes(times, X, Q), V]) if self.n else V

    def renew(self, t: float, point: Array, v: Array, sizes: Array) -> Slopes:
        """At the point (states, base). Of the two one-sided slopes the smaller counts, so that a jump has none."""
        n, count = self.n, len(point)

        def at(points: Array) -> Array:
            return self.evaluate(np.full(len(points), t), points[:, :n], points[:, n:], np.tile(v, (len(points), 1)))

        def each_at(points: Array) -> Array:
            with suppress(BlockError):
                return at(points)
            if len(points) == 1:
                return np.full((1, n + len(v)), np.inf)
            return np.vstack([each_at(half) for half in np.array_split(points, 2)])

        nudges = NUDGE * np.where(sizes > 0, sizes, NUDGE)
        values = each_at(point + np.vstack([np.zeros(count), np.diag(nudges), -np.diag(nudges)]))
        up, down = (values[1 : count + 1] - values[0]).T / nudges, (values[0] - values[count + 1 :]).T / nudges
        J = np.where(abs(up) < abs(down), up, down)
        self.slopes, self.is_stale = Slopes(np.where(np.isfinite(J), J, 0.0), n), False
        return self.slopes

    def _residual(self, h: float, start: Array, Y: Array, values: Array) -> Array:
        return values - np.hstack([TO_SLOPES @ (Y[:, : self.n] - start) / h, Y[:, self.n :]])

    def _along_ramps(self, h: float, start: Array, Y: Array, base: Array, gain: Array) -> Array:
        """The solution if the ramps had no ends. No other guess lands on them, and off them Newton is slow."""
        if self.slopes is None or self.anchor is None:
            return Y
        points = np.hstack([Y[:, : self.n], base + gain @ Y[:, self.n :].ravel()])
        values = self.anchor[1] + (points - self.anchor[0]) @ self.slopes.J.T
        return Y + self.slopes.correction(h, gain, self._residual(h, start, Y, values))

    def solve(
        self, t: float, h: float, start: Array, guess: Array, base: Array, gain: Array, scales: Scales
    ) -> Solution:
        """`base` is that for v = 0."""
        n, times, Y, middle = self.n, t + h * NODES, guess, TERMS // 2
        slopes, is_fresh, old_residual = self.slopes, False, np.zeros(guess.shape[1])
        previous: Array | None = None
        if self.has_ramps:
            Y = self._along_ramps(h, start, Y, base, gain)
        for iteration in range(MAX_ITERATIONS):
            bases = base + gain @ Y[:, n:].ravel()
            values = self.evaluate(times, Y[:, :n], bases, Y[:, n:])
            residual, anchor = self._residual(h, start, Y, values), (np.append(Y[-1, :n], bases[-1]), values[-1])
            allowed, sizes = scales(h, Y, values, bases)
            left = abs(residual).max(axis=0) / allowed
            left[:n] *= h
            if left.max(initial=0) <= CONVERGED and not n:
                return Solution(values, values[:, :n], anchor)
            if slopes is None or self.is_stale:
                point = np.append(Y[middle, :n], bases[middle])
                slopes, is_fresh = self.renew(times[middle], point, values[middle, n:], sizes), True
                previous = None
            try:
                correction = slopes.correction(h, gain, residual)
            except (np.linalg.LinAlgError, SingularShiftError):
                break
            Y, change = Y + correction, float((abs(correction) / allowed).max())
            # Both corrections on one scale, since what is allowed grows as an unknown leaves zero.
            rate = 0.0 if previous is None else change / float((abs(previous) / allowed).max() + TINY)
            remaining = change if previous is None else change * min(1.0, 2 * rate)
            # An old Jacobian that is too stiff makes small corrections too, but leaves its residuals as they were.
            trusted = is_fresh or bool((left <= np.maximum(1, old_residual / 2)).all())
            if remaining <= CONVERGED and trusted:
                self.is_stale = iteration >= QUICK_ITERATIONS and slopes.J.shape[1] <= CHEAP_SLOPES
                return Solution(Y, TO_SLOPES @ (Y[:, :n] - start) / h, anchor)
            if not np.isfinite(change) or (is_fresh and rate > 0.9):
                break
            self.is_stale = not is_fresh and (rate > SLUGGISH or (remaining <= CONVERGED and iteration > 0))
            previous, old_residual = correction, left
        self.is_stale = True
        # Euler's step has no wild values, so it can serve to pass a jump in a step that is too short to matter.
        by_euler = start + h * NODES[:, None] * values[:, :n]
        return Solution(np.hstack([by_euler, values[:, n:]]), values[:, :n], None)
