"""What solves with the user's own matrices, function or samples show of a reduced model.

Quick forms of the system only say where to look. Every number that comes out is from a refined solve,
less its rounding error, so the true error is at least that.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ctrlmor.analysis.frequency.blind_spots import BlindSpots
from ctrlmor.analysis.frequency.gauge import Gauge
from ctrlmor.analysis.frequency.gauges import AdaptiveGauge, GridGauge, gauge_for
from ctrlmor.analysis.measure import Measure, warped_edges
from ctrlmor.gramians.unstable import unstable_part
from ctrlmor.linalg.arrays import Array, gains
from ctrlmor.linalg.grids import OFF_POLE, log_grid, resonant, span, unwarped_points, warped_points
from ctrlmor.linalg.lyapunov import LARGE
from ctrlmor.models.model import Model, Solved, TimeBase

# From this many dense states on, balancing needs no Schur form, and the observer cannot afford one either.
COSTLY_DENSE = LARGE


# Up to this size, dozens of solves cost next to nothing.
FEW_STATES = 100
# A quick form that is off by this share of the error cannot be trusted to find its peak...
TRUSTED_DRIFT = 0.05
# ...unless that is below this share of the system's size, which is rounding error.
ROUNDING_SHARE = 1e-9


# Where terms cancel, a sound quick form has up to this many times the noise of a refined solve.
QUICK_NOISE = 100
# A quick form's error is smooth in the logarithm of the frequency, but for the resonances, so a few solves show it.
BLUR_SOLVES = 8
# Added to the Gram matrix of the H2 bound. That only lowers the bound, and limits what it makes of noise.
RIDGE = 1e-6


# Away from a pole, right of the axis. Over these two steps a smooth function changes alike, and a pole's term 28 to 1.
PROBE_STEPS = np.array([1, 15, 30]) * np.exp(0.7j)


def is_costly(system: Model) -> bool:
    """Whether searching all frequencies would take longer than balancing the system."""
    return system.large or (system.n or 0) >= COSTLY_DENSE


class Observation(NamedTuple):
    """`thorough` says that the whole axis was searched. `drift` is how far the system's quick form was off."""

    error: float
    size: float
    thorough: bool
    drift: float = 0.0

    @property
    def misled(self) -> bool:
        return self.drift > TRUSTED_DRIFT * self.error + ROUNDING_SHARE * self.size


class Observer:
    """`given` is the system as the user gave it, where `system` is a converted form."""

    def __init__(self, system: Model, given: Model | None = None) -> None:
        self.system, self.given = system, given or system
        self.costly = is_costly(system.before_registers or system)
        self._gauges: dict[tuple[Measure, float, bool], Gauge] = {}

    @property
    def budget(self) -> int:
        """The factorisations for a spot check of a costly system: about a tenth of what balancing it takes."""
        n = self.system.n or 1
        return int(np.clip(2e5 / n, 2, 24) if self.system.large else np.clip(3000 / n, 1, 6))

    def observe(self, rom: Model, measure: Measure, hints: Iterable[float] = (), thorough: bool = False) -> Observation:
        """`hints` are warped frequencies at which the error is expected to peak."""
        blind = self._blind_spots(rom)
        if measure.norm == "h2":
            return Observation(self._energy(rom, blind), 0.0, False)
        if self.system.known_at is not None:
            gauge = self._gauge(measure, blind)
            return Observation(gauge.error(rom), gauge.size, True)
        if self.costly and not thorough:
            return self._spot_check(rom, measure, hints, blind)
        seen = self._confirmed(self._gauge(measure, blind), rom, hints, blind)
        if not seen.misled:
            return seen
        gauge = self._gauge(measure, blind, by_solves=True)
        gauge.sharpen(1e-7 * float(gains(gauge.values).max()))
        again = self._confirmed(gauge, rom, hints, blind)
        return Observation(max(seen.error, again.error), again.size, True, seen.drift)

    def blur(self, rom: Model, measure: Measure) -> float:
        """How far the quick form is off across the range. Where the error is flat, that decides where it peaks."""
        if self.costly or self.system.known_at is not None:
            return 0.0
        blind = self._blind_spots(rom)
        gauge = self._gauge(measure, blind)
        spread = np.searchsorted(gauge.frequencies, np.geomspace(gauge.low, gauge.high, BLUR_SOLVES + 1)[:-1])
        chosen = np.union1d(np.minimum(spread, len(gauge.frequencies) - 1), gains(gauge.values).argmax())
        frequencies, quick = gauge.frequencies[chosen], Solved(gauge.values[chosen], np.zeros(len(chosen)))
        points = gauge.points(frequencies)
        return float(_beyond_noise(measure, frequencies, points, self.given.solved(points), quick, blind).max())

    def _blind_spots(self, rom: Model) -> BlindSpots:
        """A costly system with a stable model is not asked for its poles."""
        return BlindSpots.of(rom) if self.costly and rom.stable else BlindSpots.of(self.system, rom)

    def _gauge(self, measure: Measure, blind: BlindSpots, by_solves: bool = False) -> Gauge:
        key, system = (measure, blind.floor, by_solves), self.system
        if key not in self._gauges:
            if by_solves:
                self._gauges[key] = AdaptiveGauge(
                    _BySolves(system, self.given, system.dt, work=system.work), measure, blind=blind
                )
            elif system.large or system.known_at is not None:
                self._gauges[key] = gauge_for(system, measure, blind=blind)
            else:
                self._gauges[key] = GridGauge(system.sweepable, measure, blind=blind)
        return self._gauges[key]

    def _suspects(self, rom: Model, measure: Measure, hints: Iterable[float], blind: BlindSpots) -> Iterator[float]:
        """Frequencies worth a solve, the most telling first."""
        low, high = warped_edges(measure.band, self.system.dt)
        yield from hints
        yield max(low, blind.floor)
        if high < np.inf:
            yield high
        own = resonant(rom.features)
        yield from own.imag[np.argsort(abs(own.real / own.imag))][:1]
        # A change of form loses the slowest modes first.
        yield from np.sort(self.system.slow_resonances)[:2]

    def _solved_errors(
        self, rom: Model, measure: Measure, frequencies: Array, blind: BlindSpots
    ) -> tuple[Array, Solved]:
        points = warped_points(frequencies, self.system.discrete)
        wanted = self.given.solved(points)
        return _beyond_noise(measure, frequencies, points, wanted, rom.solved(points), blind), wanted

    def _in_band(self, frequencies: Iterable[float], measure: Measure, blind: BlindSpots) -> Iterator[float]:
        low, high = warped_edges(measure.band, self.system.dt)
        met: list[float] = []
        for frequency in frequencies:
            if max(low, blind.floor) <= frequency <= high and frequency not in met:
                met.append(frequency)
                yield frequency

    def _confirmed(self, gauge: Gauge, rom: Model, hints: Iterable[float], blind: BlindSpots) -> Observation:
        measure = gauge.measure
        gauge.look_closer(rom)
        suspects = [gauge.worst(rom).frequency, *self._suspects(rom, measure, hints, blind), *gauge.ends[-1:]]
        frequencies = np.array(list(self._in_band(suspects, measure, blind)) or suspects[:1])
        errors, wanted = self._solved_errors(rom, measure, frequencies, blind)
        if errors.max() < ROUNDING_SHARE * gauge.size and (self.system.n or 0) <= FEW_STATES:
            # A quick form cannot say where mere rounding error peaks, so every resonance is solved at.
            more = np.array(list(self._in_band(resonant(self.system.features).imag, measure, blind)))
            errors = np.append(errors, self._solved_errors(rom, measure, more, blind)[0]) if more.size else errors
        if self.system.large:  # its only form is the one that was solved with
            return Observation(float(errors.max()), gauge.size, True)
        quick = Solved(gauge.model.on_axis(frequencies), QUICK_NOISE * wanted.noise)
        drift = _beyond_noise(measure, frequencies, gauge.points(frequencies), wanted, quick, blind)
        return Observation(float(errors.max()), gauge.size, True, float(drift.max()))

    def _spot_check(self, rom: Model, measure: Measure, hints: Iterable[float], blind: BlindSpots) -> Observation:
        own = GridGauge(rom, measure, blind=blind)

        def suspects() -> Iterator[float]:
            yield from self._suspects(rom, measure, hints, blind)
            # Evenly over the range, however few are taken: van der Corput's sequence.
            shares = [int(f"{k:05b}"[::-1], 2) / 32 for k in range(1, 32)]
            middle, *others = OFF_POLE * own.low * (own.high / own.low) ** np.array(shares)
            yield from (middle, *own.ends[-1:], *others)

        # A peak far below every pole is that at DC, where the solve is real.
        distinct = (0.0 if frequency < own.low / 100 and not measure.band else frequency for frequency in suspects())
        frequencies = np.array(list(islice(self._in_band(distinct, measure, blind), self.budget)))
        errors = self._solved_errors(rom, measure, frequencies, blind)[0]
        return Observation(float(errors.max(initial=0)), own.size, False)

    def _energy(self, rom: Model, blind: BlindSpots) -> float:
        """The H2 norm of the error's projection on the exponentials exp(-s t), for points s right of the axis."""
        s = self._telling_points(rom, blind)
        points = unwarped_points(s, self.system.discrete)
        wanted, got = self.given.solved(points), rom.solved(points)
        # Next to poles that cancel, their rounding counts as noise.
        noise = wanted.noise + got.noise + (0 if rom.stable else ROUNDING_SHARE * gains(wanted.values))
        usable = np.isfinite(noise)
        E = (wanted.values[usable] - got.values[usable]).reshape(usable.sum(), -1)
        points, E, noise = (np.concatenate([X, X.conj()]) for X in (points[usable], E, noise[usable]))
        pairs = points[:, None], points.conj()
        gram = 1 / (1 - 1 / (pairs[0] * pairs[1])) if self.system.discrete else 1 / (pairs[0] + pairs[1])
        lengths = np.sqrt(np.diag(gram).real)
        factor = la.cholesky(gram / lengths / lengths[:, None] + RIDGE * np.eye(len(gram)), lower=True)
        energy = la.norm(la.solve_triangular(factor, E / lengths[:, None], lower=True))
        return max(float(energy - la.norm(noise / lengths) / np.sqrt(RIDGE)), 0.0)

    def _telling_points(self, rom: Model, blind: BlindSpots) -> Array:
        """Mirror images of the poles, and points on rays across them; of those, the ones where the error is largest."""
        poles = rom.features if self.costly else np.append(self.system.features, rom.features)
        poles = poles[(poles.real < 0) & (poles.imag >= 0) & (abs(poles) > blind.floor)]
        low, high = span(poles, 3)
        if self.costly:
            s = np.geomspace(low, high, min(self.budget, 6)) * np.exp(1j)
        else:
            rays = log_grid(low, high, 4)[:, None] * np.exp(1j * np.array([0.8, 1.4]))
            s = np.append(OFF_POLE * -poles.real + 1j * poles.imag, rays)
        s = s[abs(s[:, None] - rom.unstable_poles).min(axis=1, initial=np.inf) > 0.3 * abs(s)]
        if self.costly:
            return s
        points = unwarped_points(s, self.system.discrete)
        energies = s.real * gains(self.system.sweepable.response(points) - rom.response(points)) ** 2
        return s[np.argsort(-energies)[: 40 if (self.system.n or 0) <= FEW_STATES else 12]]

    def weight_diverges(self, rom: Model, measure: Measure) -> bool:
        """Whether an integrating weight makes the error grow without limit towards DC."""
        if not measure.shapers or (measure.band and measure.band[0] > 0):
            return False
        blind = self._blind_spots(rom)
        lowest = max(blind.floor, min(part.span(1e5)[0] for part in (rom, *measure.shapers)))
        frequencies = lowest * np.array([2.0, 20.0])
        weights = measure.amplification(warped_points(frequencies, rom.discrete), np.ones((2, *rom.shape)))
        if not weights[0] > 5 * weights[1]:
            return False
        near, far = self._solved_errors(rom, measure, frequencies, blind)[0]
        return bool(near > 5 * far > 0)

    def shares_unstable_poles(self, rom: Model) -> bool:
        """Whether the error stays bounded towards each pole of either system that is not stable."""
        poles = unstable_part(rom).features
        if not self.costly:
            poles = np.append(poles, unstable_part(self.system).features)
        if poles.size == 0:
            return True
        blind = BlindSpots.of(self.system, rom)
        probes: dict[complex, float] = {}
        for pole in poles[poles.imag >= 0]:
            at_origin = abs(pole) < blind.floor or pole == 0
            scale = (blind.slowest or 1.0) if at_origin else abs(pole)
            # Rounding scatters a multiple pole, which must then be seen from further away.
            multiple = at_origin or np.sum(abs(poles - pole) < 3e-3 * scale) > (1 if self.costly else 2)
            if all(abs(pole - known) > 1e-6 * scale for known in probes):
                probes[pole] = scale * (2e-2 if multiple else 1e-4)
        s = np.array([pole + distance * PROBE_STEPS for pole, distance in probes.items()])
        points = unwarped_points(s[: self.budget if self.costly else None].ravel(), self.system.discrete)
        wanted = self.given.solved(points)
        # A stable pole, however near, does not stand for one that is not.
        got = Solved(0 * wanted.values, 0 * wanted.noise) if rom.stable else rom.solved(points)
        with np.errstate(invalid="ignore"):
            noise = 2 * (wanted.noise + got.noise + ROUNDING_SHARE * gains(wanted.values))[::3]
            (near, far), own, theirs = (_changes(H) for H in (wanted.values - got.values, got.values, wanted.values))
            return not ((near - noise > 5 * far) & (near > 0.1 * np.maximum(own[0], theirs[0]))).any()


def _changes(H: Array) -> tuple[Array, Array]:
    """Over the nearer and the further of the two steps of each probe."""
    return gains(H[::3] - H[1::3]), gains(H[1::3] - H[2::3])


def _beyond_noise(
    measure: Measure, frequencies: Array, points: Array, wanted: Solved, got: Solved, blind: BlindSpots
) -> Array:
    with np.errstate(invalid="ignore"):
        noise = (wanted.noise + got.noise) * measure.amplification(points, wanted.values)
        errors = measure.errors(points, wanted.values, got.values) - noise
    errors = np.where(np.isfinite(errors) & (errors > 0), errors, 0)
    return blind.discounted(errors, frequencies, lambda: measure.errors(points, wanted.values, 0.0))


@dataclass(frozen=True, eq=False)
class _BySolves(Model):
    """A system whose quick form has lost digits, with refined solves as its response."""

    system: Model
    given: Model
    dt: TimeBase

    @property
    def shape(self) -> tuple[int, int]:
        return self.system.shape

    @property
    def features(self) -> Array:
        return self.system.features

    def response(self, points: Array) -> Array:
        return self.given.solved(points).values
