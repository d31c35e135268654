"""The times at which a delayed signal is not smooth, on which a simulation must land."""

import heapq
from typing import NamedTuple

import numpy as np

from ctrlmor.linalg.arrays import EPS, Array, Matrix

# Jumps in higher derivatives than this are left to the step-size control.
SMOOTHNESS = 4
NEGLIGIBLE = 1e-11


class Break(NamedTuple):
    """`roughness[d, i]` gauges the jump in derivative d - 1 of channel i; `pulses` are Dirac weights."""

    roughness: Array
    pulses: Array


class Breakpoints:
    """A queue of breaks in w. Each makes new ones, a delay later, through the core's feedthrough `D`
    or, one derivative smoother, through its states."""

    def __init__(self, delays: Array, D: Matrix) -> None:
        self.groups = [(float(tau), delays == tau) for tau in np.unique(delays)]
        self.size_D = abs(D)
        self._queue: list[tuple[float, int, Break]] = []
        self._count = 0

    @property
    def next_time(self) -> float:
        return self._queue[0][0] if self._queue else np.inf

    @property
    def has_pulses(self) -> bool:
        return any(event.pulses.any() for *_, event in self._queue)

    def emit(self, time: float, event: Break, floor: float) -> None:
        """Schedule a break in z; pulses below `floor` are dropped."""
        for tau, channels in self.groups:
            delayed = Break(event.roughness * channels, event.pulses * channels[:, None] * (abs(event.pulses) > floor))
            if delayed.roughness.max() > NEGLIGIBLE or delayed.pulses.any():
                self._count += 1
                heapq.heappush(self._queue, (time + tau, self._count, delayed))

    def due(self, time: float) -> Break | None:
        """The breaks in w at this time, as one."""
        found = []
        while self.next_time <= time * (1 + 128 * EPS):
            found.append(heapq.heappop(self._queue)[2])
        if not found:
            return None
        return Break(
            np.max([event.roughness for event in found], axis=0), np.sum([event.pulses for event in found], axis=0)
        )

    def passed(self, roughness: Array, has_states: bool) -> Array:
        """The roughness of z for that of w."""
        result = (self.size_D @ roughness.T).T
        if has_states:
            result[1:] = np.maximum(result[1:], roughness[:-1].max(axis=1, keepdims=True))
        return np.minimum(result, 1.0)
