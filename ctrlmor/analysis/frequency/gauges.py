"""The three ways to sample a system: at its data, on a grid, or adaptively."""

from functools import partial

import numpy as np

from ctrlmor.analysis.frequency.adaptive_samples import AdaptiveSamples
from ctrlmor.analysis.frequency.blind_spots import BlindSpots
from ctrlmor.analysis.frequency.gauge import COSTLY_STATES, Gauge, merged
from ctrlmor.analysis.measure import PLAIN, Measure
from ctrlmor.linalg.arrays import TINY, Array, gains
from ctrlmor.linalg.grids import (
    Peak,
    axis_points,
    delay_grid,
    grid_peak,
    local_maxima,
    log_grid,
    mixed_logarithm,
    refined,
    resolving_grid,
    unwarped,
    warped,
)
from ctrlmor.models.model import Model
from ctrlmor.runtime.caching import cached_property

# Up to this many states, a dense factorisation for each point of a grid takes about a second in all.
SOLVED_DIRECTLY = 150


def gauge_for(
    model: Model, measure: Measure = PLAIN, kept: Model | None = None, blind: BlindSpots | None = None
) -> Gauge:
    """The gauge that suits what a response of this model costs."""
    if model.known_at is not None:
        return DataGauge(model.cleaned(), measure)
    model = model.before_registers or model
    states = model.n or 0
    if model.large or states > COSTLY_STATES:
        return AdaptiveGauge(model, measure, kept, blind)
    return GridGauge(model.sweepable if states > SOLVED_DIRECTLY else model, measure, kept, blind)


class DataGauge(Gauge):
    """Data has nothing between its samples."""

    def _start(self) -> None:
        omega, (low, high) = np.asarray(self.model.known_at), self.measure.band or (0, np.inf)
        values, inside = self.model.response(axis_points(omega, self.model.dt)), (omega >= low) & (omega <= high)
        if inside.sum() < 3:
            where = " in the band" if self.measure.band else ""
            raise ValueError(f"too few samples{where}: {inside.sum()}, and a model needs 3")
        self.frequencies, self.values = warped(omega[inside], self.model.dt), values[inside]
        self.low, self.high = self.frequencies[self.frequencies > 0].min(), self.frequencies.max()

    @cached_property
    def size(self) -> float:
        return float(self.curve(None)[1].max())

    def curve(self, rom: Model | None) -> tuple[Array, Array]:
        others = 0.0 if rom is None else rom.response(self.points(self.frequencies))
        return self.frequencies, self.measure.errors(self.points(self.frequencies), self.values, others)


class GridGauge(Gauge):
    """A grid that resolves the poles and the delays, and zooming on its highest points.

    `zooms` of 5 place a peak to a thousandth of the grid's spacing, and so its height to a millionth.
    """

    zooms = 5

    def _start(self) -> None:
        large = self.model.large
        self.delay = max(part.total_delay for part in self.parts)
        # Steps that resolve the delay: at first, and at most.
        first, self.most_steps = (300, 1500) if large else (4000, 40_000)
        even = self._even_grid(self.delay, self.high, first)
        grid = np.union1d(resolving_grid(self.poles, self.low, self.high, 10 if large else 30), even)
        if self.model.n is None:
            grid = self._refined(self.model, grid, 6000, 0.3)
        self.include(grid)
        self.resolved = (self.delay, even.max(initial=0) if len(even) >= first - 1 else self.high)

    def _even_grid(self, delay: float, top: float, limit: int) -> Array:
        low, top = unwarped(np.array([self.low, top]), self.model.dt)
        return warped(delay_grid(low, top, delay, limit), self.model.dt)

    def _refined(self, part: Model, grid: Array, limit: int, change: float) -> Array:
        """Where the poles are unknown, resonances are found by where the phase and the gain move."""
        sizes = np.sort(gains(part.response(self.points(grid))))
        floor = 1e-5 * np.median(sizes[-len(grid) // 4 :]) + TINY
        return refined(lambda w: mixed_logarithm(part.response(self.points(w)), floor), grid, limit, change)[0]

    @cached_property
    def _watched(self) -> tuple[Array, Array]:
        """Samples for the search alone: the ends, and the resonances of loops through delays."""
        grid = self.frequencies[self.frequencies <= self.resolved[1]]
        for part in self.parts:
            if not (part.rational or part.large) and len(grid) > 1:
                # More than the delay's own phase turns in a step.
                grid = self._refined(part, grid, len(grid) + 20_000, 0.8)
        grid = np.setdiff1d(np.append(grid, self.ends), self.frequencies)
        return grid, self.model.on_axis(grid)

    def curve(self, rom: Model | None) -> tuple[Array, Array]:
        own = self.lookouts(rom)
        grid, values = merged(*merged(self.frequencies, self.values, *self._watched), own, self.model.on_axis(own))
        errors = self.errors(rom, grid, values)
        delay = max(self.delay, rom.total_delay if rom else 0)
        # The grid catches a delay's ripple at random phases, and so shows how far it needs resolving.
        top = min(3 * grid[errors >= 0.02 * errors.max()].max(), self.high)
        if delay > self.resolved[0] or (delay and top > self.resolved[1]):
            even = np.setdiff1d(self._even_grid(delay, top, self.most_steps), grid)
            self._watched, self.resolved = merged(*self._watched, even, self.model.on_axis(even)), (delay, top)
            return self.curve(rom)
        return grid, errors

    def worst(self, rom: Model | None) -> Peak:
        grid, errors = self.curve(rom)
        return grid_peak(partial(self.errors, rom), grid, self.zooms, errors, 4 if self.model.large else 12)


class AdaptiveGauge(Gauge):
    """For a costly model. An interpolant of the samples shows where an error may peak, and a solve there settles it."""

    margin = 30

    def _start(self) -> None:
        self.sampler = AdaptiveSamples(self.model.on_axis, self.low, self.high, self.poles, self.model.work)
        self.sampler.refine(1e-5, limit=int(np.clip(2e6 / (self.model.n or 1), 24, 100)))
        self._remember(self.sampler.frequencies, self.sampler.values)

    def guess(self, frequencies: Array) -> Array:
        return self.sampler.model(frequencies)

    def sharpen(self, wanted: float) -> None:
        if self.sampler.misfit > wanted:
            self.sampler.refine(0, wanted)
            self._remember(self.sampler.frequencies, self.sampler.values)

    def look_closer(self, rom: Model) -> None:
        """The interpolant must be far more accurate than the model, to show where that is worst."""
        with np.errstate(invalid="ignore"):
            plain = np.nan_to_num(gains(self.values - rom.response(self.points(self.frequencies))), posinf=0).max()
        wanted = max(0.02 * plain, 1e-10 * self.sampler.peak)
        if self.sampler.misfit > wanted:
            self.sampler.refine(0, wanted, limit=len(self.sampler.frequencies) + 30)
            self._remember(self.sampler.frequencies, self.sampler.values)
        for _ in range(2):
            peaks = local_maxima(self.errors(rom, self.frequencies, self.values))[:2]
            flanks = self.frequencies[np.clip(peaks[:, None] + [-1, 1], 0, len(self.frequencies) - 1)]
            self.include(np.setdiff1d(np.sqrt(self.frequencies[peaks, None] * flanks), self.frequencies))

    def resolve(self, noise: float) -> bool:
        """Improve the interpolant while that is cheap, to show weak resonances; whether it shows the strong ones."""
        sampler = self.sampler
        sampler.refine(1e-8, noise, limit=int(np.clip(3e6 / (self.model.n or 1), 30, 120)))
        resolved = sampler.misfit <= 1e-4 * sampler.peak + noise or sampler.refine(1e-3, noise)
        self._remember(sampler.frequencies, sampler.values)
        return resolved

    @cached_property
    def _at_ends(self) -> tuple[Array, Array]:
        ends, values = self.ends, self.model.on_axis(self.ends)
        # At DC, a pole that cancels leaves only rounding error, which does not continue the curve.
        usable = (ends > 0) | (gains(values) < 1.5 * gains(self.values[0]))
        return ends[usable], values[usable]

    def curve(self, rom: Model | None) -> tuple[Array, Array]:
        own = self.lookouts(rom)
        inside = (own >= self.low) & (own <= self.high)
        grid = np.union1d(np.append(self.frequencies, own[inside]), log_grid(self.low, self.high, 10))
        for _ in range(4):
            known, guessed = (
                self.errors(rom, self.frequencies, self.values).max(),
                self.errors(rom, grid, self.guess(grid)),
            )
            fresh = grid[[k for k in local_maxima(guessed)[:2] if guessed[k] > 1.01 * known]]
            if fresh.size == 0:
                break
            self.include(fresh)
            grid = grid[abs(grid[:, None] / fresh - 1).min(axis=1) > 0.02]
        # Outside its range the system has settled, so the error peaks where the model differs most from that limit.
        outside = own[~inside]
        limits = self.values[np.where(outside < self.low, 0, -1)]
        outside = outside[local_maxima(self.errors(rom, outside, limits))[:2]] if outside.size else outside
        grid, values = merged(self.frequencies, self.values, *self._at_ends)
        grid, values = merged(grid, values, outside, self.model.on_axis(outside))
        return grid, self.errors(rom, grid, values)
