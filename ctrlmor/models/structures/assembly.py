"""A diagram that has a large structure among its blocks. It keeps them apart, so that each can be projected."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce
from operator import or_

import numpy as np

from ctrlmor.linalg.arrays import Array, dense, gains
from ctrlmor.linalg.grids import span
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.model import Model, Solved, TimeBase
from ctrlmor.models.realization import Bases, Realization
from ctrlmor.models.stand_in import (
    CLOSE,
    SMALL_GAIN,
    Condenser,
    Shortfall,
    StandIn,
    accurate_at,
    for_any_purpose,
    for_stability,
)
from ctrlmor.models.wiring import SingularLoopError, Wiring, close, side_by_side, stacked_responses, wire_responses
from ctrlmor.runtime.caching import cached_property
from ctrlmor.runtime.errors import Concern, Notice, issue

# A stand-in for any purpose that is further off than this share of the peak gain gets a warning.
NEAR = 1e-2
# A loop may enlarge the rounding error of its blocks' responses to this share of its own.
LOOP_NOISE = 1e-8


@dataclass(frozen=True, eq=False)
class Condensable(Model):
    """What a structure and a diagram around one share. Code that asks for no stand-in gets plain matrices."""

    generality = 2

    @property
    def condensable(self) -> bool:
        return self.large

    @property
    def has_matrices(self) -> bool:
        return True

    @property
    def rational(self) -> Realization | None:
        return self.simplest().rational

    def simplest(self) -> Model:
        return self.matrices.simplest() if self.has_matrices else self._all_purpose

    @cached_property
    def _all_purpose(self) -> Model:
        condenser = self.own_condenser()
        if (share := CLOSE * condenser.until(for_any_purpose).worst) > NEAR:
            message = f"this works on the modes that could be found, which may be off by {share:.2g} of the peak gain"
            issue([Notice(Concern.ITERATION, message)])
        small = condenser.current.model
        return replace(small.rational, origin=None) if small.rational else small

    def own_condenser(self) -> Condenser:
        condenser = self.condenser()
        if condenser is None:
            raise TypeError(f"{self.noun} of this size needs no stand-in")
        return condenser

    def span(self, margin: float) -> tuple[float, float]:
        """A large structure has resonances without end, so its range stops at the last of its `features`."""
        if not self.large:
            return self.matrices.span(margin)
        low, high = span(self.features, 1)
        return low / margin, max(high, min(margin, 10) * low)

    def at_dc(self) -> Model:
        if not self.large:
            return self.matrices
        condenser = self.own_condenser()
        condenser.until(lambda found: accurate_at(found.grid()[:1], CLOSE**2)(found))
        return condenser.current.model

    def rewired(self, others: list[Model], place: int, wiring: Wiring) -> Model | None:
        """The diagram as a model of this same kind, if it is one. This block has that `place` among the `others`."""
        return None


@dataclass(frozen=True, eq=False)
class Assembly(Condensable):
    """`closed` is the diagram as plain matrices; None if a block has none."""

    kind = "assembly"
    noun = "a diagram around a structure"

    blocks: tuple[Model, ...]
    wiring: Wiring
    closed: Model | None
    dt: TimeBase = 0

    @classmethod
    def wired(cls, blocks: list[Model], wiring: Wiring, dt: TimeBase, allow_improper: bool) -> Model:
        own = {place: block for place, block in enumerate(blocks) if isinstance(block, Condensable)}
        for place, block in own.items():
            if len(own) == 1 and (same := block.rewired(blocks[:place] + blocks[place + 1 :], place, wiring)):
                return same
        if not any(block.large for block in own.values()):
            return Delayed.wired([block.matrices for block in blocks], wiring, dt, allow_improper)
        wiring = Wiring(*map(dense, wiring))
        _check_loop(blocks, wiring)
        closed = _closed(blocks, wiring, dt) if all(block.has_matrices for block in own.values()) else None
        return cls(tuple(blocks), wiring, closed, dt)

    @property
    def shape(self) -> tuple[int, int]:
        return self.wiring.J.shape

    @property
    def n(self) -> int | None:
        return self.closed.n if self.closed else sum(block.n or 0 for block in self.blocks)

    @property
    def large(self) -> bool:
        return True

    @property
    def has_matrices(self) -> bool:
        return self.closed is not None

    @property
    def matrices(self) -> Model:
        if self.closed is None:
            raise ValueError(
                "a large structure with modal damping has no first-order form, and nor has a diagram around it; "
                "reduce it first, or use rayleigh damping"
            )
        return self.closed

    @property
    def has_delays(self) -> bool:
        return any(block.has_delays for block in self.blocks)

    @property
    def total_delay(self) -> float:
        return sum(block.total_delay for block in self.blocks)

    def condenser(self, recall: bool = True) -> Condenser:
        return _Condensers(self, [block.condenser(recall) for block in self.blocks])

    def response(self, points: Array) -> Array:
        points = np.asarray(points, complex)
        blocks = [block.response(points) for block in self.blocks]
        regular = np.all([np.isfinite(H).all(axis=(1, 2)) for H in blocks], axis=0)
        values = np.zeros((len(points), *self.shape), complex)
        try:
            values[regular] = wire_responses([H[regular] for H in blocks], self.wiring)
        except SingularLoopError:
            regular[:] = False
        if not regular.all():  # a block's pole need not be the diagram's
            values[~regular] = self.own_condenser().current.model.response(points[~regular])
        return values

    def solved(self, points: Array) -> Solved:
        values = wire_responses([block.solved(points).values for block in self.blocks], self.wiring)
        return Solved(values, np.nan_to_num(LOOP_NOISE * gains(values), nan=np.inf, posinf=np.inf))

    @cached_property
    def features(self) -> Array:
        top = max(float(abs(block.features).max()) for block in self.blocks if block.large)
        poles = self.own_condenser().current.poles
        own = [block.features for block in self.blocks if not block.large and block.n != 0]
        return np.concatenate([poles[abs(poles) <= 1.01 * top], *own])

    @cached_property
    def stable(self) -> bool | None:
        """That of the loop of stand-ins, once what they leave out is too small to move a pole across the axis."""
        condenser = self.own_condenser()
        settled = condenser.until(for_stability)
        found = condenser.current
        if found.hidden_poles.size:
            return False
        if self.closed and not (settled.worst <= 1 and found.settles_stability and not found.hides_unstable):
            return self.closed.stable
        if settled.worst > 1:
            message = "the loop still has gain among modes that are too many to find, so its stability is not certain"
            issue([Notice(Concern.ITERATION, message)])
        return found.model.stable


def _check_loop(blocks: list[Model], wiring: Wiring) -> None:
    """Raises if a loop is singular at every frequency. That shows at any point, with any gain for a structure."""
    point, gain = np.array([np.pi + 1j]), np.e
    values = [np.full((1, *block.shape), gain) if block.condensable else block.response(point) for block in blocks]
    wire_responses(values, wiring)


def _closed(blocks: list[Model], wiring: Wiring, dt: TimeBase) -> Model:
    plain = [block.matrices for block in blocks]
    closed = close(replace(side_by_side([Delayed.of(block) for block in plain]), dt=dt), wiring, True)
    return closed.core if all(block.rational for block in plain) else closed


class _Condensers(Condenser):
    def __init__(self, assembly: Assembly, parts: list[Condenser | None]) -> None:
        self.assembly, self.parts = assembly, parts
        self._found: _Wired | None = None

    @property
    def current(self) -> _Wired:
        inner = [part.current if part else None for part in self.parts]
        if self._found is None or any(new is not old for new, old in zip(inner, self._found.inner)):
            self._found = _Wired(self.assembly, inner)
        return self._found

    def improve(self, points: tuple[complex, ...]) -> bool:
        return reduce(or_, [part.improve(points) for part in self.parts if part])

    def confirm(self, shortfall: Shortfall) -> bool:
        return reduce(or_, [part.confirm(shortfall) for part in self.parts if part])

    def make_room(self, order: int) -> None:
        for part in filter(None, self.parts):
            part.make_room(order)

    @property
    def tolerable(self) -> float:
        return min(part.tolerable for part in self.parts if part)

    def lifted(self, bases: Bases) -> Bases | None:
        """The states of a diagram are those of its blocks in turn, unless closing it has added or removed some."""
        sizes, blocks = [block.n or 0 for block in self.current.blocks], self.assembly.blocks
        if sum(sizes) != len(bases[0]) or sum(block.n or 0 for block in blocks) != self.assembly.n:
            return None
        pieces = zip(*(np.vsplit(X, np.cumsum(sizes)[:-1]) for X in bases))
        lifted = [part.lifted(piece) if part else piece for part, piece in zip(self.parts, pieces)]
        if any(each is None for each in lifted):
            return None
        V, W = (np.vstack(side) for side in zip(*lifted))  # type: ignore[arg-type]
        return V, W


class _Wired(StandIn):
    """`inner` has a stand-in for each block that is large, and None for the others."""

    def __init__(self, assembly: Assembly, inner: list[StandIn | None]) -> None:
        self.assembly, self.inner = assembly, inner
        self.blocks = [found.model if found else _dense(block) for found, block in zip(inner, assembly.blocks)]
        self._own = [found for found in inner if found]

    @cached_property
    def model(self) -> Model:
        model = Delayed.wired(self.blocks, self.assembly.wiring, self.assembly.dt, True)
        return model.rational.as_origin() if model.rational else model

    @cached_property
    def poles(self) -> Array:
        # Through a delay, a loop has roots without end, and those of the structures mark where they are.
        poles = np.concatenate([self.model.features, *(found.poles for found in self._own if self.model.has_delays)])
        return poles[abs(poles) > max(self.floor, 1e-14 * abs(poles).max(initial=0))]

    @property
    def top(self) -> float:
        return max(found.top for found in self._own)

    @property
    def floor(self) -> float:
        return min(found.floor for found in self._own)

    @property
    def hidden_poles(self) -> Array:
        return np.concatenate([found.hidden_poles for found in self._own])

    @property
    def hides_unstable(self) -> bool:
        return any(found.hides_unstable for found in self._own)

    @property
    def settles_stability(self) -> bool:
        return all(found.settles_stability for found in self._own)

    @property
    def smoothed(self) -> _Wired:
        return _Wired(self.assembly, [found and found.smoothed for found in self.inner])

    def _responses(self, points: Array) -> list[Array]:
        return [(found or block).response(points) for found, block in zip(self.inner, self.blocks)]

    def response(self, points: Array) -> Array:
        return wire_responses(self._responses(points), self.assembly.wiring)

    def _around_the_doubt(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """The blocks' doubt, and the gains from it to the outputs, back to it, and from the inputs to it."""
        K, G, H, _ = self.assembly.wiring
        P = np.nan_to_num(stacked_responses(self._responses(points)), posinf=0, neginf=0)
        doubts = [
            found.doubt(points) if found else np.zeros((len(points), *block.shape))
            for found, block in zip(self.inner, self.blocks)
        ]
        sensitivity = np.linalg.pinv(np.eye(len(K.T)) - P @ K, rcond=0)
        doubt = np.minimum(stacked_responses(doubts).real, 1e100)
        return doubt, abs(H @ sensitivity), abs(K @ sensitivity), abs(G + K @ sensitivity @ P @ G)

    def spillover(self, points: Array) -> Array:
        doubt, _, back, _ = self._around_the_doubt(points)
        own = abs(np.linalg.eigvals(doubt @ back)).max(axis=1, initial=0)
        return np.max([own, *(found.spillover(points) for found in self._own)], axis=0)

    def doubt(self, points: Array) -> Array:
        doubt, out, back, inward = self._around_the_doubt(points)
        loop = doubt @ back
        gain = abs(np.linalg.eigvals(loop)).max(axis=1, initial=0)[:, None, None]
        # Past a small gain, the first-order figure only has to be large, and largest where the gain is.
        tamed = np.eye(loop.shape[1]) - loop * np.minimum(1, SMALL_GAIN / np.maximum(gain, SMALL_GAIN / 2))
        return out @ np.linalg.solve(tamed, doubt) @ inward * np.maximum(1, gain / SMALL_GAIN)


def _dense(block: Model) -> Model:
    """So that the diagram of stand-ins does not count as large."""
    plain = block.matrices
    if plain.large or plain.rational:
        return plain if plain.large else plain.rational.densified()  # type: ignore[union-attr]
    delayed = Delayed.of(plain)
    return replace(delayed, A=dense(delayed.A), E=None if delayed.E is None else dense(delayed.E))
