"""One step of a linear system with delays, for inputs that are given at the nodes."""

from functools import lru_cache

import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.arrays import TINY, Array, dense
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.linalg.pieces import NODES, TERMS, TO_COEFFICIENTS, basis
from ctrlmor.linalg.radau import Radau
from ctrlmor.models.delayed import Delayed

# The states need only be right at the end of a step, where the method has twice the order.
STATE_RTOL = 1e-5
# What is left of terms that cancel is known to about this share of them.
CANCELLED = 1e-11
# A node this close to a delay, in shares of the step, lies on it.
ON_EDGE = 1e-9


def _each(M: Array, X: Array) -> Array:
    """M X[k] for each k, with M dense or sparse."""
    if isinstance(M, np.ndarray):
        return M @ X
    nodes, rows, columns = X.shape
    return (M @ X.transpose(1, 0, 2).reshape(rows, nodes * columns)).reshape(-1, nodes, columns).transpose(1, 0, 2)


def last_term(coefficients: Array) -> Array:
    """Of each step. It is odd, and vanishes if a wave crests mid-step, so the even terms must suggest no more."""
    fourth_last, third_last, even, last = abs(coefficients[:, -4:]).swapaxes(0, 1)
    return np.maximum(last, even * np.sqrt(even / (fourth_last + third_last + even + TINY)) / 2)


class Collocation:
    """Arrays are nodes by signals by runs. The ports are (u, w), and the signals (y, z)."""

    def __init__(self, model: Delayed) -> None:
        self.model, (self.p, self.m) = model, model.shape
        self.B, self.C, self.D = (M if model.large else dense(M) for M in (model.B, model.C, model.D))
        self.radau = Radau(Pencil(model.A, model.E))
        self.shortest_delay = float(model.delays.min(initial=np.inf))
        self._coupling = lru_cache(32)(self._overlap)

    def overlaps(self, h: float) -> bool:
        """Whether some of w falls inside a step of this length."""
        return h * (1 - ON_EDGE) > self.shortest_delay

    def __call__(self, h: float, x: Array, ports: Array) -> tuple[Array, Array]:
        """The states and the signals. The part of w that falls inside the step is solved for, and added to `ports`."""
        X, signals = self._respond(h, x, ports)
        if not self.overlaps(h):
            return X, signals
        (P, loop), w = self._coupling(h), ports[:, self.m :]
        w += la.lu_solve(loop, P @ signals[:, self.p :].reshape(len(P), -1), check_finite=False).reshape(w.shape)
        return self._respond(h, x, ports)

    def _respond(self, h: float, x: Array, ports: Array) -> tuple[Array, Array]:
        X = x + self.radau.increments(h, self.model.A @ x + _each(self.B, ports))
        return X, _each(self.C, X) + _each(self.D, ports)

    def _overlap(self, h: float) -> tuple[Array, tuple[Array, Array]]:
        """P with w = past + P z at the nodes, and the factors of the loop that this closes."""
        k, size = self.model.k, TERMS * self.model.k
        P = np.zeros((TERMS, k, TERMS, k))
        for i, tau in enumerate(self.model.delays):
            inside = NODES - tau / h > ON_EDGE
            P[inside, i, :, i] = basis(NODES[inside] - tau / h) @ TO_COEFFICIENTS
        units = np.concatenate([np.zeros((TERMS, self.m, size)), np.eye(size).reshape(TERMS, k, size)], axis=1)
        gain = self._respond(h, np.zeros((self.model.n, size)), units)[1][:, self.p :].reshape(size, size)
        return P.reshape(size, size), la.lu_factor(np.eye(size) - P.reshape(size, size) @ gain)
