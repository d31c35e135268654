"""The one sampled peak error: many reduced models against one system, which is sampled once.

Frequencies here are warped. The three gauges differ only in where they can afford to look.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ctrlmor.analysis.frequency.blind_spots import BlindSpots
from ctrlmor.analysis.measure import PLAIN, Measure, warped_edges, warped_range
from ctrlmor.linalg.arrays import Array, gains
from ctrlmor.linalg.grids import Peak, local_maxima, log_grid, resolving_grid, resonance_grid, warped_points
from ctrlmor.linalg.weierstrass import singular_pencil
from ctrlmor.models.model import Model
from ctrlmor.runtime.caching import cached_property

# Above this many dense states, one Schur form costs more than the solves that sampling adaptively needs.
COSTLY_STATES = 1200
# Beyond a model's poles by this factor, its response has settled to a few parts in a thousand.
MARGIN = 300
# The response this far above the range stands for its limit.
FAR_END = 1e3
# The size of a system is taken at least this relative distance from its undamped resonances.
BESIDE_UNDAMPED = 0.1


class Gauge(ABC):
    """`frequencies` and `values` are the samples so far, from `low` to `high`: what a fit works on.

    The search for a peak also looks at the `ends`, and wherever a reduced model has poles. `kept`
    is the rest of the system, if `model` is its stable part. Nothing below `floor` is sampled.
    """

    margin: ClassVar[float] = MARGIN

    def __init__(
        self, model: Model, measure: Measure = PLAIN, kept: Model | None = None, blind: BlindSpots | None = None
    ) -> None:
        self.model, self.measure, self.kept, self.discrete = model, measure, kept, model.discrete
        self.edges, self.blind = warped_edges(measure.band, model.dt), blind or BlindSpots.of(model)
        shapers = [*measure.shapers, *([kept] if kept and measure.relative else [])]
        self.parts = [model, *(part for part in shapers if part.n != 0)]
        self.poles = np.concatenate([part.features for part in self.parts])
        ends = [end for part in self.parts for end in part.span(self.margin)]
        self.low, self.high = warped_range(measure.band, model.dt, max(min(ends), self.blind.floor), max(ends))
        self.frequencies, self.values = np.zeros(0), np.zeros((0, *model.shape), complex)
        self._start()
        if len(self.frequencies) < 2:
            raise singular_pencil() if model.rational else ValueError("the response is NaN or inf at every frequency")

    @abstractmethod
    def _start(self) -> None:
        """Take the first samples."""

    @abstractmethod
    def curve(self, rom: Model | None) -> tuple[Array, Array]:
        """Ascending frequencies among which the error peaks, and the error there. For None, the system's own gain."""

    def worst(self, rom: Model | None) -> Peak:
        """The largest error found."""
        frequencies, errors = self.curve(rom)
        return Peak(float(errors.max()), float(frequencies[errors.argmax()]))

    def error(self, rom: Model | None) -> float:
        return self.worst(rom).value

    @property
    def ends(self) -> Array:
        """DC, and a frequency that stands for infinity, where the band reaches them."""
        return np.array([0, FAR_END * self.high])[[self.edges[0] == 0, self.edges[1] == np.inf]]

    def points(self, frequencies: Array) -> Array:
        return warped_points(frequencies, self.discrete)

    def weights(self, frequencies: Array, values: Array) -> tuple[Array, Array]:
        return self.measure.weights(self.points(frequencies), self._whole(frequencies, values))

    def _whole(self, frequencies: Array, values: Array) -> Array:
        return values + self.kept.response(self.points(frequencies)) if self.kept and self.measure.relative else values

    def between(self, frequencies: Array, values: Array, others: Array | float) -> Array:
        """The error between the system's `values` and `others`; 0 at a pole, where there is nothing to see."""
        errors = self.measure.errors(self.points(frequencies), values, others, self._whole(frequencies, values))
        return np.where(np.isfinite(errors), errors, 0)

    def errors(self, rom: Model | None, frequencies: Array, values: Array | None = None) -> Array:
        """At these frequencies, where the system's response is `values` if that is known."""
        values = self.model.on_axis(frequencies) if values is None else values
        errors = self.between(frequencies, values, 0.0 if rom is None else rom.response(self.points(frequencies)))
        if rom is None and self.model.rational:
            return errors
        blind = self.blind if rom is None else BlindSpots.of(self.model, rom)
        return blind.discounted(errors, frequencies, lambda: self.between(frequencies, values, 0.0))

    def lookouts(self, rom: Model | None) -> Array:
        """Where `rom` does something that the system's own samples would miss."""
        if rom is None or rom.n == 0:
            return np.zeros(0)
        low, high = rom.span(30)
        low, high = max(self.edges[0], min(self.low, low)), min(self.edges[1], max(self.high, high))
        below, above = log_grid(low, self.low, 5)[:-1], log_grid(self.high, high, 5)[1:]
        return np.unique(np.concatenate([below, resonance_grid(rom.features, *self.edges), above]))

    @cached_property
    def size(self) -> float:
        """What rtol is relative to: the peak gain; beside an integrator, the largest from the next pole upward."""
        if self.measure.dimensionless:
            return 1.0
        sizes = self.between(self.frequencies, self.values, 0.0)
        # Nor does the endless peak of an undamped mode count.
        ringing = (abs(self.frequencies[:, None] / self.blind.undamped - 1) < BESIDE_UNDAMPED).any(axis=1)
        sizes = sizes if ringing.all() else np.where(ringing, 0, sizes)
        if (
            self.edges[0] == 0
            and sizes.argmax() == 0
            and sizes[0] > 3 * np.interp(10 * self.low, self.frequencies, sizes)
        ):
            slowest = self.blind.slowest if self.blind.floor else self.low * self.margin
            sizes = sizes[self.frequencies >= min(slowest, self.frequencies[-1])]
        return float(sizes.max())

    def _remember(self, frequencies: Array, values: Array) -> None:
        finite = np.isfinite(values).all(axis=(1, 2))
        self.frequencies, self.values = merged(self.frequencies, self.values, frequencies[finite], values[finite])

    def include(self, frequencies: Array) -> None:
        self._remember(frequencies, self.model.on_axis(frequencies))

    def guess(self, frequencies: Array) -> Array:
        """The response, as cheaply as it can be had."""
        return self.model.on_axis(frequencies)

    def sharpen(self, wanted: float) -> None:  # noqa: B027
        """Sample until `guess` is right to within `wanted`."""

    def look_closer(self, rom: Model) -> None:  # noqa: B027
        """Spend more on finding the peak of this model's error than a search over many models could."""

    def sample_at_least(self, count: int) -> None:
        while len(self.frequencies) < count:
            widest = np.argsort(-np.diff(np.log(self.frequencies)), kind="stable")[: count - len(self.frequencies)]
            fresh, before = np.sqrt(self.frequencies[widest] * self.frequencies[widest + 1]), len(self.frequencies)
            self.include(fresh)
            if len(self.frequencies) == before:
                return

    def sample_errors(self, rom: Model) -> None:
        """Add samples where `rom` is, or seems to be, at its worst."""
        middles = np.sqrt(self.frequencies[1:] * self.frequencies[:-1])
        grid = np.union1d(middles, resolving_grid(rom.features, self.low, self.high, 10))
        guessed = self.errors(rom, grid, self.guess(grid))
        self.include(grid[local_maxima(guessed)[: 8 + len(self.frequencies) // 4]])

    def thinned(self, limit: int = 1500) -> tuple[Array, Array]:
        """At most about `limit` of the samples, densest where the response moves most."""
        if len(self.frequencies) <= limit:
            return self.frequencies, self.values
        moves = [np.diff(np.log(self.frequencies)), np.sqrt(gains(np.diff(self.values, axis=0)))]
        progress = np.append(0, np.cumsum(sum(move / (move.sum() or 1) for move in moves)))
        chosen = np.unique(
            np.minimum(np.searchsorted(progress, np.linspace(0, progress[-1], limit)), len(progress) - 1)
        )
        return self.frequencies[chosen], self.values[chosen]


def merged(frequencies: Array, values: Array, more: Array, more_values: Array) -> tuple[Array, Array]:
    frequencies, first = np.unique(np.append(frequencies, more), return_index=True)
    return frequencies, np.concatenate([values, more_values])[first]
