"""Low-rank ADI for the gramians of a large stable pencil.

The iteration carries the residual in factored form, WW', and stays real for complex shifts
(Benner, Kürschner and Saak, 2013). ZZ' grows towards the gramian from below.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.arrays import TINY, Array, rough_basis
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.runtime.workers import local_map

SHIFTS_PER_ROUND = 8
RITZ_COLUMNS = 48


@dataclass
class Gramian:
    """One side of the iteration. `smoothed` is A⁻¹W, in which the slow modes stand out."""

    transposed: bool
    W: Array
    smoothed: Array
    first_sizes: tuple[float, float]
    blocks: list[Array] = field(default_factory=list)

    @property
    def residual(self) -> float:
        """‖W‖ relative to its start, or the same for A⁻¹W if that is larger."""
        return max(float(la.norm(X)) / size for X, size in zip((self.W, self.smoothed), self.first_sizes))


def _advance(pencil: Pencil, work: tuple[Array, bool, list[complex]]) -> tuple[Array, Array, Array]:
    """ADI steps at shifts in the right half plane; a complex one stands for its pair."""
    W, transposed, shifts = work
    columns = []
    for s in shifts:
        X = pencil.solve(s, W, transposed)
        if s.imag:
            ratio = s.real / s.imag
            first = X.real + ratio * X.imag
            columns += [2 * np.sqrt(s.real) * first, 2 * np.sqrt(s.real * (ratio**2 + 1)) * X.imag]
            W = W - 4 * s.real * pencil.times_E(first, transposed)
        else:
            columns.append(np.sqrt(2 * s.real) * X)
            W = W - 2 * s.real * pencil.times_E(X, transposed)
    return np.hstack(columns), W, pencil.solve(0, W, transposed)


def _ritz_weights(pencil: Pencil, side: Gramian) -> tuple[Array, Array]:
    """Ritz values from the latest columns, and how much of the squared residual lies at each."""
    width = side.W.shape[1]
    directions = la.eigh(side.W.T @ side.W)[1][:, -2:]
    slow = side.smoothed @ la.eigh(side.smoothed.T @ side.smoothed)[1][:, -2:]
    columns = [side.W @ directions, slow]
    if not side.blocks:
        fast = columns[0]
        for _ in range(4):
            fast = pencil.times_A(fast, side.transposed) / max(abs(fast).max(), TINY)
            slow = pencil.solve(0, pencil.times_E(slow, side.transposed), side.transposed) / max(abs(slow).max(), TINY)
            columns += [fast, slow]
    for block in reversed(side.blocks):
        if sum(X.shape[1] for X in columns) >= RITZ_COLUMNS // 2:
            break
        columns.append((block.reshape(-1, width) @ directions).reshape(len(block), -1))
    U = rough_basis(np.hstack(columns))
    EU = pencil.times_E(U, side.transposed)
    small_E = U.T @ EU
    values, vectors = la.eig(U.T @ pencil.times_A(U, side.transposed), small_E)
    usable = np.isfinite(values) & (values != 0)
    values, vectors = values[usable], vectors[:, usable] / la.norm(vectors[:, usable], axis=0)
    fast_part = la.lstsq(small_E @ vectors, U.T @ side.W)[0] * la.norm(small_E @ vectors, axis=0)[:, None]
    slow_part = la.lstsq(vectors, U.T @ side.smoothed)[0]
    parts = zip((fast_part, slow_part), side.first_sizes)
    return values, (abs(np.hstack([part / size for part, size in parts])) ** 2).sum(axis=1)


def _contraction(poles: Array, s: complex) -> Array:
    """The factor by which a step at s (and its conjugate) shrinks the residual at each pole."""
    factor = abs((poles + s.conjugate()) / (poles - s))
    return factor * abs((poles + s) / (poles - s.conjugate())) if s.imag else factor


class LowRankADI:
    """Factors Z of AP E' + EP A' + BB' = 0 and, given C, of its dual, a round of steps at a time.

    Both sides use the same shifts, so each factorisation serves two solves.
    """

    def __init__(self, pencil: Pencil, B: Array, C: Array | None = None) -> None:
        self.pencil = pencil
        self.shifts: list[complex] = []
        self.ritz_values = np.zeros(0, complex)
        self.sides = []
        for transposed, W in enumerate([B] if C is None else [B, C.T]):
            smoothed = pencil.solve(0, W, bool(transposed))
            sizes = (float(la.norm(W)) or 1.0, float(la.norm(smoothed)) or 1.0)
            self.sides.append(Gramian(bool(transposed), W, smoothed, sizes))

    @property
    def residual(self) -> float:
        return max(side.residual for side in self.sides)

    @property
    def damping(self) -> Array:
        """The damping ratios of the latest Ritz values."""
        return abs(self.ritz_values.real) / abs(self.ritz_values)

    def advance(self) -> None:
        shifts = self._next_shifts()
        # Both sides must be done with a factorisation before the budget drops it; that at 0 stays too.
        distinct, room = list(dict.fromkeys(shifts)), max(2, self.pencil.capacity - 1)
        columns: list[list[Array]] = [[] for _ in self.sides]
        for start in range(0, len(distinct), room):
            batch = [s for s in shifts if s in distinct[start : start + room]]
            # The steps commute. Taken in opposite orders, the two sides factor different shifts at once.
            work = [(side.W, side.transposed, batch[::-1] if side.transposed else batch) for side in self.sides]
            for k, result in enumerate(self.pencil.work.map(_advance, self.pencil, work, self.pencil.heavy)):
                block, self.sides[k].W, self.sides[k].smoothed = result
                columns[k].append(block)
        for side, blocks in zip(self.sides, columns):
            side.blocks.append(np.hstack(blocks) if len(blocks) > 1 else blocks[0])
        self.shifts += shifts

    def _next_shifts(self) -> list[complex]:
        """Greedily, the mirrored Ritz values that remove most of the residual."""
        active = [side for side in self.sides if side.residual > 0]
        found = local_map(lambda side: _ritz_weights(self.pencil, side), active, self.pencil.heavy)
        self.ritz_values = np.concatenate([values for values, _ in found] or [np.zeros(0, complex)])
        if self.ritz_values.size == 0:
            return [1 + 0j]
        weights = np.concatenate([weight for _, weight in found]) + TINY
        # A projection need not be stable, and a shift on the axis would do nothing.
        damping = np.maximum(abs(self.ritz_values.real), 1e-6 * abs(self.ritz_values))
        poles = -damping + 1j * self.ritz_values.imag
        candidates = [
            complex(-p.real, p.imag) if p.imag > -0.3 * p.real else complex(abs(p)) for p in poles[poles.imag >= 0]
        ]
        # A sparse factorisation costs many solves, so a used shift that is near enough is better.
        reach = 0.15 if self.pencil.layout.name == "banded" else 0.5
        factors = np.array([_contraction(poles, s) for s in candidates])
        cost = np.array([2 if s.imag else 1 for s in candidates])
        chosen: list[complex] = []
        for _ in range(SHIFTS_PER_ROUND):
            weights = weights / weights.sum()
            s = candidates[int(np.argmin(np.log(factors**2 @ weights + TINY) / cost))]
            used = np.array(self.shifts[-4 * SHIFTS_PER_ROUND :] + chosen)
            distance = abs(used - s) / abs(used.conj() + s)
            if used.size and distance.min() < reach:
                s = complex(used[distance.argmin()])
            chosen.append(s)
            # A Ritz value stands for a cluster, of which one step removes only a part.
            weights = weights * np.maximum(_contraction(poles, s), 0.1) ** 2
        return sorted(chosen, key=abs)
