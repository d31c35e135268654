"""Which error is meant. Tolerances, estimates, order searches, plots and printed lines all take it from here."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import control as ct
import numpy as np

from ctrlmor.linalg.arrays import Array, gains
from ctrlmor.linalg.grids import resolving_grid, warped
from ctrlmor.models.model import Model, TimeBase
from ctrlmor.runtime.checks import one_of
from ctrlmor.systems.algebra import operand
from ctrlmor.systems.convert import simplest_model
from ctrlmor.systems.reduced import NORM_NAMES

# Where a gain rolls off below this share of its usual size, a relative error is taken against that share instead.
ROLL_OFF_FLOOR = 1e-5
# Elsewhere the floor only keeps an exact zero from dividing.
ROUNDING_FLOOR = 1e-12


@dataclass(frozen=True, eq=False)
class Measure:
    """A `norm` of outer (G - Gr) inner, over a `band` in rad/s.

    With a `relative_floor`, the outer weight is the inverse of G, whose gain counts as at least that.
    """

    norm: str = "hinf"
    band: tuple[float, float] | None = None
    outer: Model | None = None
    inner: Model | None = None
    relative_floor: float | None = None

    @classmethod
    def of(cls, system: Model, band: object = None, weights: object = None, relative: bool = False) -> Measure:
        """From the user's arguments, checked against the system."""
        if weights is None:
            weights = (None, None)
        if not (isinstance(weights, list | tuple) and len(weights) == 2):
            raise ValueError("weights must be (output_weight, input_weight), each a system or None")
        outer, inner = _weight(weights[0], "output", system, 0), _weight(weights[1], "input", system, 1)
        measure = cls("hinf", checked_band(band, system.dt), outer, inner)
        if not one_of("relative", relative, (False, True)):
            return measure
        if measure.shapers:
            raise ValueError("relative=True is a weight itself, so it cannot be combined with weights=")
        # Where there is no response to take a floor from, every method refuses the argument.
        return replace(measure, relative_floor=0.0 if system.n is None else _relative_floor(system, measure.band))

    @property
    def relative(self) -> bool:
        return self.relative_floor is not None

    @property
    def shapers(self) -> list[Model]:
        return [weight for weight in (self.outer, self.inner) if weight is not None]

    @property
    def weighted(self) -> bool:
        return self.relative or bool(self.shapers)

    @property
    def plain(self) -> bool:
        """Whether all frequencies count alike."""
        return not (self.band or self.weighted)

    @property
    def dimensionless(self) -> bool:
        """Whether the error is a share already, so that the system's size is 1."""
        return self.relative or self.norm == "gap"

    def in_norm(self, norm: str) -> Measure:
        return replace(self, norm=norm)

    def __str__(self) -> str:
        words = NORM_NAMES[self.norm]
        if self.band:
            low, high = self.band
            words += f" from {low:g} to {high:g} rad/s" if high < np.inf else f" from {low:g} rad/s upward"
        return words + (", relative" if self.relative else ", weighted" if self.shapers else "")

    def weights(self, points: Array, G: Array) -> tuple[Array, Array]:
        """The outer and the inner weight at the points where the system's response is G."""
        outer, inner = (
            _as_matrices(np.ones((len(points), 1, 1)) if weight is None else weight.response(points), ports)
            for weight, ports in zip((self.outer, self.inner), G.shape[1:])
        )
        if self.relative_floor is None:
            return outer, inner
        U, values, _ = np.linalg.svd(np.where(np.isfinite(G), G, 1e100), full_matrices=True)
        # Directions in which G has no gain at all count like its weakest.
        values = np.pad(values, ((0, 0), (0, G.shape[1] - values.shape[1])), mode="edge")
        return U.conj().swapaxes(1, 2) / np.hypot(values, self.relative_floor + 1e-300)[:, :, None], inner

    def errors(self, points: Array, G: Array, Gr: Array | float, whole: Array | None = None) -> Array:
        """The error at each point; inf where it is not finite. G may be a part of the `whole` system's response.

        None exceeds the error in the norm, for H2 excepted: a gain is at most the H-infinity norm, a row sum
        at most the peak gain, and the chordal distance at most the gap.
        """
        with np.errstate(invalid="ignore", over="ignore"):
            if self.norm == "gap":
                return _chordal_distance(G, 0 * G + Gr)
            E = G - Gr
            if self.weighted:
                outer, inner = self.weights(points, G if whole is None else whole)
                E = outer @ E @ inner
        return (
            np.nan_to_num(abs(E).sum(axis=2).max(axis=1), nan=np.inf, posinf=np.inf)
            if self.norm == "peak"
            else gains(E)
        )

    def amplification(self, points: Array, G: Array) -> Array:
        """By how much at most the weights enlarge an error at each point."""
        return np.prod([gains(W) for W in self.weights(points, G)], axis=0) if self.weighted else np.ones(len(points))


PLAIN = Measure()


def _as_matrices(values: Array, ports: int) -> Array:
    """A SISO weight acts on every channel."""
    with np.errstate(invalid="ignore"):
        return values * np.eye(ports) if values.shape[1:] == (1, 1) else values


def _chordal_distance(first: Array, second: Array) -> Array:
    """The sine of the largest angle between the graphs."""
    finite = np.isfinite(first + second).all(axis=(1, 2))
    identity = np.broadcast_to(np.eye(first.shape[2]), (finite.sum(), first.shape[2], first.shape[2]))
    U, V = (np.linalg.qr(np.concatenate([H[finite], identity], axis=1))[0] for H in (first, second))
    distances = np.full(len(first), np.inf)
    distances[finite] = gains(U - V @ (V.conj().swapaxes(1, 2) @ U))
    return distances


def checked_band(band: Any, dt: TimeBase) -> tuple[float, float] | None:
    if band is None:
        return None
    try:
        low, high = (float(edge) for edge in band)
    except (TypeError, ValueError):
        raise ValueError(f"band must be (low, high) in rad/s, not {band!r}") from None
    if not 0 <= low < high:
        raise ValueError(f"band must have 0 <= low < high, not {band!r}")
    if dt and low * dt >= np.pi * (1 - 1e-7):
        raise ValueError(f"band {band!r} lies above the Nyquist frequency, {np.pi / dt:g} rad/s at dt = {dt}")
    return low, high


def _weight(given: object, name: str, system: Model, axis: int) -> Model | None:
    if given is None:
        return None
    weight, ports = simplest_model(operand(given)), system.shape[axis]
    if weight.known_at is not None:
        raise ValueError(f"the {name} weight must be a system that can be evaluated at any frequency, not data")
    if weight.shape != (1, 1) and weight.shape[1 - axis] != ports:
        raise ValueError(
            f"the {name} weight must be SISO or fit the system's {ports} {name}s, but has shape {weight.shape}"
        )
    check_time_bases(system, weight)
    return weight.in_time_base(system.dt).simplest()


def _relative_floor(system: Model, band: tuple[float, float] | None) -> float:
    low, high = warped_range(band, system.dt, *system.span(1e3))
    sizes = gains(system.on_axis(resolving_grid(system.features, low, high, 2 if system.large else 15)))
    usual = float(np.quantile(sizes[np.isfinite(sizes)], 0.9))
    far, further = np.linalg.svd(np.nan_to_num(system.response(high * np.array([1e4, 1e6], complex))), compute_uv=False)
    rolls_off = (band is None or band[1] == np.inf) and further[-1] <= max(0.5 * far[-1], 1e-14 * further[0])
    return (ROLL_OFF_FLOOR if rolls_off else ROUNDING_FLOOR) * usual


def warped_edges(band: tuple[float, float] | None, dt: TimeBase) -> tuple[float, float]:
    """A band in warped frequencies, with inf at or above Nyquist's. None is from 0 to inf."""
    low, high = band or (0.0, np.inf)
    return float(warped(np.array(low), dt)), np.inf if dt and high * dt > np.pi - 1e-7 else float(
        warped(np.array(high), dt)
    )


def warped_range(band: tuple[float, float] | None, dt: TimeBase, low: float, high: float) -> tuple[float, float]:
    """The band with finite edges above 0, of which those that it lacks are a system's `low` and `high`."""
    bottom, top = warped_edges(band, dt)
    top = top if top < np.inf else max(high, 1e3 * bottom)
    return bottom or (min(low, top / 1e3) if band else low), top


def check_time_bases(first: Model, second: Model) -> None:
    try:
        ct.common_timebase(first.dt, second.dt)
    except ValueError:
        raise ValueError(f"the systems have different time bases: dt = {first.dt} and dt = {second.dt}") from None


class Wording(str):
    """A report's words for its measure, from which `validate` and the plots get the measure itself."""

    measure: Measure

    def __new__(cls, words: str, measure: Measure) -> Self:
        wording = super().__new__(cls, words)
        wording.measure = measure
        return wording

    def __reduce__(self) -> tuple[Any, ...]:
        # A weight may be a function, which does not pickle.
        portable = all(weight.n is not None for weight in self.measure.shapers)
        return (Wording, (str(self), self.measure)) if portable else (str, (str(self),))


def measure_of(rom: object) -> Measure | None:
    """The error that a model's report speaks of; None if it has no report, or one from a file that does not say."""
    report = getattr(rom, "report", None)
    if report is None or report.norm is None:
        return None
    if isinstance(report.measure, Wording):
        return report.measure.measure.in_norm(report.norm)
    plain = report.measure in (None, NORM_NAMES[report.norm]) and "error" not in report.details
    return Measure(report.norm) if plain else None
