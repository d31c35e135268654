"""Nonlinear systems, which only `pod` reduces."""

from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from ctrlmor.linalg.arrays import Array
from ctrlmor.models.model import Model, TimeBase


@dataclass(frozen=True, eq=False)
class Nonlinear(Model):
    """`sys` itself, or with bases, its projection x_r' = W' f(V x_r, u), y = h(V x_r, u)."""

    kind = "nonlinear"
    noun = "a nonlinear system"

    sys: ct.NonlinearIOSystem
    dt: TimeBase
    V: Array | None = None
    W: Array | None = None

    def __post_init__(self) -> None:
        if None in (self.sys.nstates, self.sys.ninputs, self.sys.noutputs):
            raise ValueError("a nonlinear system must declare its numbers of states, inputs and outputs to be reduced")

    @property
    def n(self) -> int:
        return self.sys.nstates if self.V is None else self.V.shape[1]

    @property
    def shape(self) -> tuple[int, int]:
        return self.sys.noutputs, self.sys.ninputs

    def response(self, points: Array) -> Array:
        raise TypeError("a nonlinear system has no transfer function; linearise it first")

    def _full(self, x: Array) -> Array:
        return x if self.V is None else self.V @ x

    def update(self, t: float, x: Array, u: Array, params: Any = None) -> Array:
        change = np.asarray(self.sys.dynamics(t, self._full(x), u, params), float).ravel()
        return change if self.W is None else self.W.T @ change

    def output(self, t: float, x: Array, u: Array, params: Any = None) -> Array:
        return np.asarray(self.sys.output(t, self._full(x), u, params), float).ravel()
