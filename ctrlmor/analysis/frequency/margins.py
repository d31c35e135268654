"""Stability margins and the Nyquist curve of a loop with delays, or of any other of our systems."""

import warnings
from typing import Any

import control as ct
import numpy as np
from scipy.optimize import brentq

from ctrlmor.analysis.condensing import condensed
from ctrlmor.analysis.frequency.gauge import merged
from ctrlmor.analysis.frequency.response import default_range, s_plane_features
from ctrlmor.linalg.arrays import TINY, Array, gains
from ctrlmor.linalg.grids import axis_points, delay_grid, log_grid, refined, resolving_grid
from ctrlmor.linalg.laurent import ROUNDINGS
from ctrlmor.models.model import Model
from ctrlmor.models.stand_in import Shortfall, StandIn
from ctrlmor.models.steady_state import SINGULAR, dc_gain, probe_of
from ctrlmor.runtime.errors import issue
from ctrlmor.systems.convert import as_given, as_model

MAX_POINTS = 1_000_000
# A true crossing of the real axis has left it, by more than rounding error, at these ratios to its frequency.
BESIDE = np.array([0.9, 1.1])
# A turn of the log gain or the phase that is shallower than this is rounding error.
FLAT = 1e-8
# A stand-in for a large structure has the loop gain to this share, down to a gain so small that no margin is there.
CROSSING_SHARE, LEAST_GAIN = 1e-3, 0.03


def _single_loop(sys: ct.LTI) -> Model:
    if not sys.issiso():
        raise ct.ControlMIMONotImplemented(f"this needs a SISO loop, not one of shape {sys.shape}")
    small = condensed(sys, _for_crossings)
    issue(small.notices(CROSSING_SHARE, "the loop gain"))
    return as_model(small.system).matrices


def _for_crossings(found: StandIn) -> Shortfall:
    points = found.grid()
    sizes = gains(found.response(points))
    least = LEAST_GAIN * min(1.0, sizes[np.isfinite(sizes)].max())
    return Shortfall.of(points, gains(found.doubt(points)), CROSSING_SHARE * np.maximum(sizes, least))


def _gain(model: Model, omega: Array) -> Array:
    return model.response(axis_points(np.atleast_1d(omega), model.dt))[:, 0, 0]


def _loop_grid(model: Model) -> Array:
    """Frequencies that cover each crossing of unit gain, and resolve the delay while the gain matters."""
    low, high = default_range(model, 100)
    for _ in range(8):
        lower, at_low, at_high, higher = abs(_gain(model, np.array([low / 10, low, high, 10 * high])))
        down = (at_low < 10 and lower > 3 * at_low) or (at_low > 0.1 and lower < at_low / 3)
        up = not model.discrete and (
            (at_high > 0.1 and higher < at_high / 3) or (at_high < 10 and higher > 3 * at_high)
        )
        if not (down or up):
            break
        low, high = low / 100**down, high * 100**up
    grid = resolving_grid(s_plane_features(model), low, high, 8 if model.large else 40)
    total_delay = model.total_delay
    if not total_delay:
        return grid
    size = abs(_gain(model, grid))
    top = max(2 * grid[size >= 0.3 * min(1, size.max())].max(), 8 * np.pi / total_delay)
    even = delay_grid(0, min(top, high) if model.discrete else top, total_delay, 4000 if model.large else MAX_POINTS)
    return np.union1d(grid if model.discrete else grid[grid < even[-1]], even)


def _crossings(function: Any, grid: Array, values: Array, badness: Array) -> Array:
    """The zeros of `function` in the few intervals where it changes sign and `badness` is least."""
    found = np.flatnonzero((values[:-1] * values[1:] <= 0) & (values[:-1] != values[1:]) & np.isfinite(badness[1:]))
    share = values[found] / (values[found] - values[found + 1])
    found = found[np.argsort(abs(badness[found] * (1 - share) + badness[found + 1] * share), kind="stable")][:6]
    roots = []
    for k in np.sort(found):
        ends = function(grid[k]), function(grid[k + 1])
        nearer = grid[k + int(abs(ends[1]) < abs(ends[0]))]
        roots.append(brentq(function, grid[k], grid[k + 1], xtol=TINY, rtol=1e-13) if ends[0] * ends[1] < 0 else nearer)
    return np.array(roots)


def _with_grazes(logarithm: Any, grid: Array, values: Array) -> tuple[Array, Array]:
    """A curve can cross zero and return between two samples, so each turn near zero is followed to its tip."""
    for _ in range(4):
        tips = np.concatenate([_tips(grid, part) for part in (values.real, values.imag)])
        if (tips := np.setdiff1d(tips, grid)).size == 0:
            break
        grid, values = merged(grid, values, tips, logarithm(tips))
    return grid, values


def _tips(grid: Array, values: Array) -> Array:
    """The vertices of the parabolas through turns that stop short of zero by less than their own depth."""
    widths, rises = np.diff(grid), np.diff(values)
    depth = np.maximum(abs(rises[:-1]), abs(rises[1:]))
    k = np.flatnonzero((rises[:-1] * rises[1:] < 0) & (rises[1:] * values[1:-1] > 0) & (abs(values[1:-1]) < depth))
    k = k[np.isfinite(depth[k]) & (depth[k] > FLAT)]
    before, after = rises[k] / widths[k], rises[k + 1] / widths[k + 1]
    return grid[k] + widths[k] / 2 + (widths[k] + widths[k + 1]) / 2 * before / (before - after)


def _phase_crossovers(model: Model, given: Model, found: Array) -> tuple[Array, Array]:
    """Those `found` and the ends of the axis, with the gains there, where these are negative beyond rounding error."""
    frequencies = np.concatenate([[0.0], found, [np.pi / model.dt] if model.dt else []])
    values = np.append(dc_gain(model, given), _gain(model, frequencies[1:]).real)
    real = np.isfinite(values) & (values < 0)
    if model.n and not model.large:
        probe = probe_of(model, given)
        at = probe(axis_points(frequencies, model.dt))
        # A pole at DC that has left a finite gain cancels, and its noise says nothing.
        cancelled = (frequencies == 0) & (at.doubt >= SINGULAR)
        real &= cancelled | (abs(values) > ROUNDINGS * at.noise.ravel())
        beside = probe(axis_points(np.outer(found, BESIDE).ravel(), model.dt))
        left_the_axis = abs(beside.values.imag) > ROUNDINGS * beside.noise
        real[1 : 1 + len(found)] &= left_the_axis.reshape(-1, len(BESIDE)).any(axis=1)
    return frequencies[real], -values[real]


def loop_margins(model: Model, given: Model) -> tuple[float, float, float, float]:
    def logarithm(omega: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.log(-_gain(model, omega) + TINY)

    grid = _loop_grid(model)
    grid, values = refined(logarithm, grid, len(grid) + (300 if model.large else 50_000), 0.8)
    with np.errstate(invalid="ignore"):
        grid, values = _with_grazes(logarithm, grid, values)
        # The phase also changes sign where it wraps around, or jumps at a pole; those are no crossings.
        continuous = np.append(True, abs(np.diff(values.imag)) < 2) & np.isfinite(values)
        phases = _crossings(
            lambda w: logarithm(w).imag[0], grid, values.imag, np.where(continuous, values.real, np.nan)
        )
        crossovers = _crossings(lambda w: logarithm(w).real[0], grid, values.real, abs(values.imag))
    phases, sizes = _phase_crossovers(model, given, phases)
    gm, pm, wcg, wcp = np.inf, np.inf, np.nan, np.nan
    if phases.size:
        nearest = abs(np.log(sizes)).round(10).argmin()
        gm, wcg = 1 / sizes[nearest], phases[nearest]
    if crossovers.size:
        wcp = crossovers[abs(logarithm(crossovers).imag).argmin()]
        pm = np.degrees(logarithm(wcp).imag[0])
    return float(gm), float(pm), float(wcg), float(wcp)


def margin(*args: Any) -> tuple[float, float, float, float]:
    """`ct.margin` for any SISO loop: gain margin, phase margin in degrees, and their frequencies.

    As there, of several crossings the one nearest to instability counts.

    Examples
    --------
    >>> from ctrlmor import delay
    >>> round(margin(delay(1.0) * ct.tf(3, [1, 1]))[1], 1)
    -52.6
    """
    if len(args) != 1 or isinstance(args[0], ct.FrequencyResponseData) or not isinstance(args[0], ct.LTI):
        return ct.margin(*args)
    model = _single_loop(args[0])
    return loop_margins(model, as_given(args[0], model))


def nyquist_data(sys: Any, omega: Any = None, indent_radius: float | None = None) -> Any:
    """The Nyquist curve, on `omega` if given, with the count from a contour of our own.

    The contour passes right of the poles on the axis.
    """
    model = _single_loop(sys)
    grid, poles = _loop_grid(model), s_plane_features(model)
    radius = indent_radius or 1e-2 * grid[0]
    marginal = poles.imag[(abs(poles.real) < radius / 2) & (poles.imag > radius)]
    if not abs(_gain(model, np.zeros(1))[0]) < 1e3 * abs(_gain(model, grid[:1])[0]):
        marginal = np.append(marginal, 0)
    around = (marginal[:, None] + radius * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 41))).ravel()
    grid = np.unique(np.concatenate([[0], around[around > 0], log_grid(min(radius, grid[0] / 2), grid[0], 10), grid]))

    def contour(frequencies: Array) -> Array:
        gap = abs(frequencies[:, None] - marginal).min(axis=1, initial=radius)
        s = 1j * frequencies + np.sqrt(radius**2 - gap**2)
        return np.exp(s * model.dt) if model.dt else s

    grid, values = refined(
        lambda w: np.log(1 + model.response(contour(w))[:, 0, 0] + TINY), grid, 3 * len(grid) + 5000, 0.2
    )
    if model.total_delay and not model.discrete and abs(np.exp(values[-12:]) - 1).max() >= 1:
        warnings.warn("the loop gain does not fall below 1, so the encirclements never end", stacklevel=3)
    phase = np.unwrap(values.imag)
    points = contour(grid if omega is None else np.asarray(omega, float))
    count = round(float(phase[0] - phase[-1]) / np.pi)
    return ct.NyquistResponseData(count, points, model.response(points)[:, 0, 0], sys.dt, sysname=sys.name)
