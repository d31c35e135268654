"""Upper bounds on a function of frequency that hold between the samples too."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.arrays import EPS, Array, gains

# On a piece that reaches half way to a pole, the series is then left with a thousandth of that pole's term.
TAYLOR_TERMS = 10
MAX_HALVINGS = 60
MAX_PIECES = 200_000
# Pieces are enclosed in batches of about this many entries, which fit the cache.
BATCH_ENTRIES = 200_000

# From the ends of pieces: the value at the middle of each, and a bound over all of it.
Enclosure = Callable[[Array, Array], tuple[Array, Array]]


def supremum(enclose: Enclosure, edges: Array, excess: float, slack: float, entries: int) -> float:
    """A bound from `edges[0]` to `edges[-1]`, at most the share `excess` and `slack` above the true peak; or inf.

    A piece is halved until its bound is that close to the highest value seen. Each takes so many `entries` to enclose.
    """
    low, high, seen, bound = edges[:-1], edges[1:], 0.0, 0.0
    for _ in range(MAX_HALVINGS):
        batches = np.array_split(np.arange(len(low)), 1 + min(len(low) * entries // BATCH_ENTRIES, len(low) - 1))
        with np.errstate(all="ignore"):
            values, bounds = np.hstack([enclose(low[batch], high[batch]) for batch in batches])
        seen = max(seen, float(np.nan_to_num(values, posinf=np.inf).max()))
        loose = ~(bounds <= (1 + excess) * seen + slack)
        bound = max(bound, float(bounds[~loose].max(initial=0)))
        if not loose.any():
            return bound
        if 2 * loose.sum() > MAX_PIECES:
            break
        middle = (low[loose] + high[loose]) / 2
        low, high = np.append(low[loose], middle), np.append(middle, high[loose])
    return np.inf


class PartialFractions(NamedTuple):
    """D + Σ residues[j] / (s - poles[j]), which within a band differs from its source by at most `rounding`."""

    poles: Array
    residues: Array
    D: Array
    rounding: float

    @classmethod
    def of(cls, A: Array, B: Array, C: Array, D: Array, band: tuple[float, float]) -> "PartialFractions":
        """The rounding is measured on the residual of the eigenvectors, so a defective A gives a useless figure."""
        if A.size == 0:
            return cls(np.zeros(0, complex), np.zeros((0, *D.shape)), D, 0.0)
        poles, X = la.eig(A)
        inverse = np.linalg.inv(X)
        left, right = C @ X, inverse @ B
        terms = 4 * EPS * abs(inverse) @ (abs(A) @ abs(X) + abs(X * poles))
        misfit = abs(inverse @ (A @ X - X * poles)) + terms
        spill = abs(inverse @ (B - X @ right)) + 4 * EPS * abs(inverse) @ abs(X) @ abs(right)
        reach = 1 / np.hypot(poles.real, abs(poles.imag) - np.clip(abs(poles.imag), *band))
        outer, inner = abs(left) * reach, reach[:, None] * abs(right)
        summing = (4 + len(A)) * EPS * abs(C) @ abs(X) @ inner
        rounding = 2 * float(gains(outer @ (misfit @ inner + spill) + summing))
        return cls(poles, left.T[:, :, None] * right[:, None, :], D, rounding)

    def __sub__(self, other: "PartialFractions") -> "PartialFractions":
        residues = np.concatenate([self.residues, -other.residues])
        poles = np.append(self.poles, other.poles)
        return PartialFractions(poles, residues, self.D - other.D, self.rounding + other.rounding)

    def peak_bound(self, low: float, high: float, excess: float) -> float:
        """Of the largest singular value on the axis from `low` to `high`, which may be inf."""
        if self.poles.size == 0:
            return float(gains(self.D)) + self.rounding
        flat, sizes = self.residues.reshape(len(self.poles), -1), la.norm(self.residues, axis=(1, 2))

        def enclose(starts: Array, ends: Array) -> tuple[Array, Array]:
            term = 1 / (0.5j * (starts + ends)[:, None] - self.poles)
            ratio = -0.5j * (ends - starts)[:, None] * term
            values = (term @ flat).reshape(-1, *self.D.shape) + self.D
            term = term * ratio
            # The largest singular value is convex, so the linear part peaks at an end.
            slopes = (term @ flat).reshape(values.shape)
            bounds = np.maximum(gains(values + slopes), gains(values - slopes))
            for _ in range(TAYLOR_TERMS - 2):
                term = term * ratio
                bounds += la.norm(term @ flat, axis=1, check_finite=False)
            rest = np.where(abs(ratio) < 1, abs(term * ratio) / (1 - abs(ratio)), np.inf)
            return gains(values), bounds + rest @ sizes

        slowest, fastest = abs(self.poles).min(), abs(self.poles).max()
        top = high if high < np.inf else max(2 * low, 2 * fastest, 2 * sizes.sum() / (self.rounding or 1))
        bottom = max(low, min(slowest, top) / 4)
        edges = np.union1d([low, top], np.geomspace(bottom, top, 2 + int(2 * np.log2(top / bottom))))
        inside = supremum(enclose, edges, excess, self.rounding, len(self.poles) + self.D.size)
        beyond = float(gains(self.D)) + sizes.sum() / (top - fastest) if high == np.inf else 0.0
        return max(inside, beyond) + self.rounding
