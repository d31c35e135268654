"""A small model that stands for a large one, knows how far off it may be, and can be improved."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ctrlmor.linalg.arrays import Array, gains
from ctrlmor.linalg.grids import OFF_POLE, log_grid, resonant

if TYPE_CHECKING:
    from ctrlmor.models.model import Model
    from ctrlmor.models.realization import Bases, Realization

# Doubt varies slowly between resonances, so this many points to a decade find its peaks.
PER_DECADE = 12
# Points across a resonance, in half widths. The difference of two resonances may peak beside them.
ACROSS = np.array([-1.0, 0.0, 1.0])
# Where a free body's response is all rigid motion: this many times below its first elastic mode.
RIGID_BELOW = 10
# Around an undamped resonance, nothing is compared within this share of its frequency.
BESIDE_UNDAMPED = 1e-3
# A damping ratio below this is lost in the rounding of the pole.
NO_DAMPING = 1e-9
# A loop through what a stand-in leaves out must have a gain below 1. The margin is for the gaps in the grid.
SMALL_GAIN = 0.5
# A stand-in that is to serve any purpose is this close at every frequency, as a share of the peak gain.
CLOSE = 1e-6
WORST_POINTS = 4


def is_undamped(poles: Array) -> Array:
    return abs(poles.real) < NO_DAMPING * abs(poles.imag)


class Proof(NamedTuple):
    """The stand-in is within `bound` of the system over a band, from `floor` upward."""

    bound: float
    floor: float


class StandIn(ABC):
    """`doubt` is an estimate at any point. Only `proof` is a bound."""

    @property
    @abstractmethod
    def model(self) -> Model:
        """The small model, with plain matrices."""

    @abstractmethod
    def doubt(self, points: Array) -> Array:
        """For each point, output and input, how far the response may be from the system's."""

    @property
    @abstractmethod
    def poles(self) -> Array:
        """All but those of rigid motion."""

    @property
    @abstractmethod
    def top(self) -> float:
        """A frequency beyond all that the system does."""

    @property
    def floor(self) -> float:
        """Below this frequency, the response is that of rigid motion, and rounding in K decides the difference."""
        return 0.0

    @property
    def parts(self) -> tuple[Model, Realization | None]:
        """The model as a sum, of which the second part is rigid motion, if that is known apart."""
        return self.model, None

    @property
    def hidden_poles(self) -> Array:
        """Those of rigid motion that the ports do not show, and that the model lacks."""
        return np.zeros(0, complex)

    @property
    def hides_unstable(self) -> bool:
        """Whether the system is known to have modes that are not stable, and that the model may lack."""
        return bool(self.hidden_poles.size)

    @property
    def settles_stability(self) -> bool:
        """Whether the matrices rule out growing modes, so that none can be among those that are left out."""
        return True

    @property
    def smoothed(self) -> StandIn:
        """With the resonances that only stand for many true ones flattened. It is a better guess, but has no proof."""
        return self

    def drift(self, points: Array) -> float:
        """What taking the rounding out of rigid motion has changed at these points, from `floor` upward."""
        return 0.0

    def spillover(self, points: Array) -> Array:
        """In a diagram, the gain of the loop through what is in doubt."""
        return np.zeros(len(points))

    def response(self, points: Array) -> Array:
        return self.model.response(points)

    def elastic_response(self, points: Array) -> Array:
        return self.response(points)

    def proof(self, band: tuple[float, float], slack: float) -> Proof | None:
        """Where a theorem applies. No effort is spent on sharpening it by less than `slack`."""
        return None

    def grid(self, band: tuple[float, float] | None = None) -> Array:
        """Points of the axis among which the response and the doubt peak."""
        low, high = band or (0.0, np.inf)
        slowest = float(abs(self.poles).min(initial=self.top))
        high = high if high < np.inf else max(self.top, 10 * low)
        low = low or min(self.floor or slowest / 30, high / 10)
        sharp = resonant(self.poles)
        undamped = is_undamped(sharp)
        across = sharp.imag[~undamped, None] + sharp.real[~undamped, None] * ACROSS
        inner = np.append(OFF_POLE * log_grid(low, high, PER_DECADE), across)
        beside = np.outer(sharp.imag[undamped], [1 - BESIDE_UNDAMPED, 1 + BESIDE_UNDAMPED])
        frequencies = np.union1d(np.append(inner, beside), [low, high])
        clear = (abs(frequencies[:, None] / sharp.imag[undamped] - 1) > 0.9 * BESIDE_UNDAMPED).all(axis=1)
        return 1j * frequencies[clear & (frequencies >= low) & (frequencies <= high)]


class Shortfall(NamedTuple):
    """At each point, the doubt as a multiple of what can be allowed."""

    points: Array
    ratios: Array

    @classmethod
    def of(cls, points: Array, doubt: Array, allowed: Array | float) -> Shortfall:
        with np.errstate(all="ignore"):
            return cls(points, np.nan_to_num(doubt / allowed, nan=0.0, posinf=np.inf))

    @property
    def worst(self) -> float:
        return float(self.ratios.max(initial=0))

    def worst_points(self) -> tuple[complex, ...]:
        """A few that fall short, the worst first, and no two within an octave."""
        points = self.points[np.argsort(-self.ratios)[: np.count_nonzero(self.ratios > 1)]]
        chosen: list[complex] = []
        while points.size and len(chosen) < WORST_POINTS:
            chosen.append(complex(points[0]))
            points = points[(abs(points) < abs(points[0]) / 2) | (abs(points) > 2 * abs(points[0]))]
        return tuple(chosen)

    def __or__(self, other: Shortfall) -> Shortfall:
        return Shortfall(np.append(self.points, other.points), np.append(self.ratios, other.ratios))


Need = Callable[[StandIn], Shortfall]


def accurate_at(points: Array, share: float) -> Need:
    """The response at each point, to this share of its size there."""
    return lambda found: Shortfall.of(points, gains(found.doubt(points)), share * gains(found.response(points)))


def for_any_purpose(found: StandIn) -> Shortfall:
    points = found.grid()
    return Shortfall.of(points, gains(found.doubt(points)), CLOSE * gains(found.elastic_response(points)).max())


def for_stability(found: StandIn) -> Shortfall:
    """So close that what is left out cannot move a pole across the axis."""
    points = found.grid()
    return Shortfall.of(points, found.spillover(points), SMALL_GAIN)


class Condenser(ABC):
    """Makes ever better stand-ins for one system. It holds a factorisation, so none outlives a call of the user's."""

    @property
    @abstractmethod
    def current(self) -> StandIn: ...

    @abstractmethod
    def improve(self, points: tuple[complex, ...]) -> bool:
        """Lessen the doubt at these points, above all at the first. False if that cannot be afforded or done."""

    def confirm(self, shortfall: Shortfall) -> bool:
        """Where the doubt is only a guess, test it with direct solves. True if that has made a new stand-in."""
        return False

    @abstractmethod
    def make_room(self, order: int) -> None:
        """Allow stand-ins that are large enough to be reduced to this order."""

    @property
    @abstractmethod
    def tolerable(self) -> float:
        """The doubt, as a share of the system's size, that is not worth the time of going on unless it is asked for."""

    def certified(self) -> StandIn:
        """The current stand-in, with what rounding and deflation have done to it measured."""
        return self.current

    def lifted(self, bases: Bases) -> Bases | None:
        """From bases in the states of the current stand-in, those in the system's."""
        return None

    def until(self, need: Need) -> Shortfall:
        """Improve until the need is met, or no further. Returns what is left of it."""
        confirmed = False
        while True:
            shortfall = need(self.current)
            if shortfall.worst > 1:
                confirmed = False
                if not self.improve(shortfall.worst_points()):
                    return shortfall
            elif confirmed or not self.confirm(shortfall):
                return shortfall
            else:
                confirmed = True
