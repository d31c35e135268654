"""The time axis cut into cells, on which an area becomes a finite sum.

Σ |∫ e over a cell| falls short of ∫ |e| only in the cells where e changes sign, so it is
accurate to second order, jumps included. Every length is a power of two, so a few squarings
of one matrix exponential reach all the edges.
"""

import numpy as np

from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.exponential import doubled, expm1
from ctrlmor.linalg.pieces import NODES, Pieces, basis


class Guide:
    """Running totals of a signal's size and of its variation, as shares of its whole area."""

    def __init__(self, signal: Pieces) -> None:
        terms = signal.coefficients.shape[1]
        nodes, times = (NODES, signal.node_times) if terms > 1 else (np.ones(1), signal.edges[1:])
        self.times = np.append(0, times)
        values = np.tensordot(signal.coefficients, basis(nodes, terms), (1, 1))
        values = np.moveaxis(values, -1, 1).reshape(times.size, -1)
        area = np.cumsum(abs(values).sum(axis=1) * np.diff(self.times))
        scale = 1 / (area[-1] or 1.0)
        self.area = np.append(0, area) * scale
        self.variation = np.concatenate([[0, 0], np.cumsum(abs(np.diff(values, axis=0)).sum(axis=1))]) * scale
        self.end = float(self.times[min(np.searchsorted(self.area, (1 - 1e-4) * self.area[-1]), times.size)])

    def unevenness(self, edges: Array) -> Array:
        """Roughly, the area between the signal and its mean in each cell."""
        area, variation = (np.diff(np.interp(edges, self.times, total)) for total in (self.area, self.variation))
        return np.minimum(area, variation * np.diff(edges) / 4)


class Cells:
    """At most `count` cells, finest where the `guides`, each with its weight, change most; the last is endless."""

    def __init__(self, guides: list[tuple[Guide, float]], count: int, discrete: bool) -> None:
        self.discrete = discrete
        self.end = 2.0 ** np.ceil(np.log2(2 * max(max(guide.end for guide, _ in guides), 1.0 if discrete else 1e-300)))
        edges, shortest = np.array([0, self.end]), 1.0 if discrete else self.end * 2.0**-50
        while len(edges) < count:
            unevenness = np.sum([weight * guide.unevenness(edges) for guide, weight in guides], axis=0)
            unevenness *= np.diff(edges) > shortest
            # Late cells stay short enough to see any slow mode that a fit might try.
            needed = (np.diff(edges) > np.maximum(edges[:-1] / 4, shortest)) & (edges[:-1] > 0)
            split = np.flatnonzero((unevenness > 0.4 * unevenness.max()) | needed)
            if split.size == 0 or (unevenness.sum() < 0.004 and not needed.any()):
                break
            split = np.sort(split[np.argsort(-unevenness[split])][: count - len(edges)])
            edges = np.insert(edges, split + 1, (edges[split] + edges[split + 1]) / 2)
        self.edges = edges
        # Each edge is reached from an earlier one by a step of its lowest binary digit.
        whole = np.round(edges[1:] / np.diff(edges).min()).astype(np.int64)
        steps = (whole & -whole) * np.diff(edges).min()
        self._levels = [
            (step, 1 + np.flatnonzero(steps == step), np.searchsorted(edges, edges[1:][steps == step] - step))
            for step in np.unique(steps)
        ]

    def of_signal(self, signal: Pieces) -> Array:
        """Its integral over each cell."""
        return np.diff(signal.integral()(np.append(self.edges, np.inf), 0), axis=0)

    def of_states(self, A: Array, B: Array) -> Array:
        """The same for exp(At) B, or the sums of A^k B; A may be a stack of matrices."""
        slope, step = A - np.eye(A.shape[-1]) * self.discrete, self._levels[0][0]
        if self.discrete:
            length, F = 1.0, slope
        else:
            length = step / 2 ** max(0, np.ceil(np.log2(step * abs(A).sum(axis=-2).max())))
            F = expm1(A * length)
        ladder = []
        for step, _, _ in self._levels:
            while length < step:
                length, F = 2 * length, doubled(F)
            ladder.append(F)
        # The antiderivative that vanishes at infinity is propagated, and differenced.
        X = np.zeros((*A.shape[:-1], len(self.edges) + 1, B.shape[-1]))
        X[..., 0, :] = np.linalg.solve(slope, B + 0 * A[..., :1])
        for (_, targets, sources), F in zip(self._levels[::-1], ladder[::-1]):
            before = X[..., sources, :]
            X[..., targets, :] = before + (F @ before.reshape(*A.shape[:-1], -1)).reshape(before.shape)
        return np.diff(X, axis=-2)
