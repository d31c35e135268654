"""Low-rank ADI for the gramians of a large stable pencil.

The iteration carries the residual in factored form, WW', and stays real for complex shifts
(Benner, Kürschner and Saak, 2013). ZZ' grows towards the gramian from below.
"""

from dataclasses import dataclass, field
from itertools import count

import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.arrays import TINY, Array
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.linalg.supernodal import SupernodalLayout
from ctrlmor.linalg.tall import joint_basis, projected
from ctrlmor.runtime.workers import local_map

SHIFTS_PER_ROUND = 8
RITZ_COLUMNS = 48
# Shifts a decade apart cover any spectrum with this many factorisations, and each of them comes again in most rounds.
KEPT_FACTORS = 16
# On the real axis, a reach r needs shifts in proportion to 1 / artanh r, and about 12 / -ln r steps with each. If a
# factorisation costs as much as five steps, as on a plane mesh, 0.5 is best; at twenty or more, as in a solid, 0.7.
BANDED_REACH, REACH, COSTLY_REACH = 0.15, 0.5, 0.7
# With so many operations for each entry of the factors, a factorisation costs more than ten steps.
COSTLY_INTENSITY = 1000


@dataclass
class Gramian:
    """One side of the iteration. `smoothed` is A⁻¹W, in which the slow modes stand out.

    Each round adds to `blocks`, and `newest` is E times the last of them.
    """

    transposed: bool
    W: Array
    smoothed: Array
    first_sizes: tuple[float, float]
    blocks: list[Array] = field(default_factory=list)
    newest: Array = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def residual(self) -> float:
        """‖W‖ relative to its start, or the same for A⁻¹W if that is larger."""
        return max(float(la.norm(X)) / size for X, size in zip((self.W, self.smoothed), self.first_sizes))

    def gathered(self) -> Array:
        """Z, for which the blocks are given up one by one, so that it takes no more memory."""
        end = sum(block.shape[1] for block in self.blocks)
        Z, self.newest = np.empty((len(self.W), end), order="F"), np.zeros((0, 0))
        while self.blocks:
            start = end - self.blocks[-1].shape[1]
            Z[:, start:end], end = self.blocks.pop(), start
        return Z


def _advance(pencil: Pencil, work: tuple[Array, bool, list[complex], bool]) -> tuple[Array, Array, Array, Array]:
    """ADI steps at shifts in the right half plane; a complex one stands for its pair.

    Returns the new columns, E times them, the residual, and its smoothed form if these steps end a round.
    """
    W, transposed, shifts, ends_round = work
    width = W.shape[1]
    # Stored by columns, so that each step writes one stretch of memory.
    block = np.empty((len(W), width * sum(2 if s.imag else 1 for s in shifts)), order="F")
    images = block if pencil.E is None else np.empty_like(block)
    places = (slice(start, start + width) for start in count(0, width))

    def add(X: Array, weight: float) -> Array:
        place, image = next(places), pencil.times_E(X, transposed)
        np.multiply(X.T, weight, out=block.T[place])
        if images is not block:
            np.multiply(image.T, weight, out=images.T[place])
        return image

    for s in shifts:
        X = pencil.solve(s, W, transposed)
        if s.imag:
            ratio = s.real / s.imag
            change = -4 * s.real * add(X.real + ratio * X.imag, 2 * np.sqrt(s.real))
            add(X.imag, 2 * np.sqrt(s.real * (ratio**2 + 1)))
        else:
            change = -2 * s.real * add(X, np.sqrt(2 * s.real))
        W = np.add(W, change, out=change)
    return block, images, W, pencil.solve(0, W, transposed) if ends_round else W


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
        # One or two ports leave no directions to choose from.
        steps = block.T.reshape(-1, width, len(block))
        columns.append(block if width <= 2 else (directions.T @ steps).reshape(-1, len(block)).T)
    U = joint_basis(columns)
    small_A, small_E = (projected(M, U, side.transposed) for M in (pencil.A, pencil.E))
    values, vectors = la.eig(small_A, small_E)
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
        shifts, pencil = self._next_shifts(), self.pencil
        pencil.make_room(KEPT_FACTORS)
        # The steps commute, so the factors that are at hand serve before new ones push them out.
        distinct = sorted(dict.fromkeys(shifts), key=lambda s: not pencil.has_factor(s))
        # Both sides must be done with a factorisation before the budget drops it; that at 0 stays too.
        room = max(2, pencil.capacity - 1)
        batches = [distinct[start : start + room] for start in range(0, len(distinct), room)]
        found = [self._steps([s for s in shifts if s in batch], batch is batches[-1]) for batch in batches]
        for side, parts in zip(self.sides, zip(*found)):
            block, side.newest = (np.hstack(part) if len(part) > 1 else part[0] for part in zip(*parts))
            side.blocks.append(block)
        self.shifts += shifts

    def _steps(self, shifts: list[complex], ends_round: bool) -> list[tuple[Array, Array]]:
        """Update the residuals. Returns each side's new columns, and E times them."""
        self.pencil.prepare([0, *shifts])
        # Where nothing was prepared, opposite orders let the two sides factor different shifts at once.
        work = [
            (side.W, side.transposed, shifts[::-1] if side.transposed else shifts, ends_round) for side in self.sides
        ]
        results = self.pencil.work.map(_advance, self.pencil, work, self.pencil.heavy)
        for side, result in zip(self.sides, results):
            side.W, side.smoothed = result[2:]
        return [result[:2] for result in results]

    def _reach(self, s: complex) -> float:
        """A factorisation costs many solves, so a used shift is better if it leaves less than this at the pole -s."""
        layout = self.pencil.layout
        if layout.name == "banded":
            return BANDED_REACH
        costly = isinstance(layout, SupernodalLayout) and layout.intensity > COSTLY_INTENSITY
        return COSTLY_REACH if costly and not s.imag else REACH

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
        factors = np.array([_contraction(poles, s) for s in candidates])
        cost = np.array([2 if s.imag else 1 for s in candidates])
        chosen: list[complex] = []
        for _ in range(SHIFTS_PER_ROUND):
            weights = weights / weights.sum()
            s = candidates[int(np.argmin(np.log(factors**2 @ weights + TINY) / cost))]
            used = np.array(self.shifts[-4 * SHIFTS_PER_ROUND :] + chosen)
            distance = abs(used - s) / abs(used.conj() + s)
            if used.size and distance.min() < self._reach(s):
                s = complex(used[distance.argmin()])
            chosen.append(s)
            # A Ritz value stands for a cluster, of which one step removes only a part.
            weights = weights * np.maximum(_contraction(poles, s), 0.1) ** 2
        return sorted(chosen, key=abs)
