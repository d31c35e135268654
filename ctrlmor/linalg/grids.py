"""Frequency grids that resolve poles and delays, and the search for a peak on one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ctrlmor.linalg.arrays import TINY, Array

Response = Callable[[Array], Array]


# Users' poles and delays are round numbers, so a grid is moved by this factor to miss them.
OFF_POLE = 1.0137


def unwarped_points(s: Array, discrete: bool) -> Array:
    """The points z, if discrete, for points s = (z - 1) / (z + 1)."""
    return (1 + s) / (1 - s) if discrete else s


def warped_points(frequencies: Array, discrete: bool) -> Array:
    """The stability boundary as the image of 0..inf, in discrete time too."""
    return unwarped_points(1j * frequencies, discrete)


def axis_points(frequencies: Array, dt: float | bool | None) -> Array:
    """The points s or z for frequencies in rad/s."""
    return np.exp(1j * frequencies * dt) if dt else 1j * frequencies


def warped(omega: Array, dt: float | bool | None) -> Array:
    """Frequencies in rad/s as those of `warped_points`. Nyquist's, which maps to inf, stays just short of it."""
    return np.tan(np.minimum(omega * dt, np.pi - 1e-9) / 2) if dt else omega


def unwarped(frequencies: Array, dt: float | bool | None) -> Array:
    return 2 * np.arctan(frequencies) / dt if dt else frequencies


def warped_poles(poles: Array, discrete: bool) -> Array:
    """In s = (z - 1) / (z + 1) if discrete, without any at z = -1."""
    poles = poles[poles != -1] if discrete else poles
    return (poles - 1) / (poles + 1) if discrete else poles


def mixed_logarithm(H: Array, floor: float = TINY) -> Array:
    """The logarithm of one random mixture of the entries, which moves wherever any of them does."""
    mixture = np.random.default_rng(0).uniform(1, 2, H.shape[1:])
    with np.errstate(invalid="ignore"):
        return np.log((H * mixture).sum(axis=(1, 2)) + floor)


def span(poles: Array, margin: float = 10.0) -> tuple[float, float]:
    """The frequencies that these poles cover, widened by `margin` on each side."""
    sizes = abs(poles)
    sizes = sizes[sizes > 1e-14 * sizes.max(initial=0)]
    return (float(sizes.min()) / margin, float(sizes.max()) * margin) if sizes.size else (1 / margin, margin)


def log_grid(low: float, high: float, per_decade: float) -> Array:
    return np.geomspace(low, high, 2 + int(per_decade * np.log10(high / low)))


def resonant(poles: Array) -> Array:
    """One of each pair whose peak is too narrow for a logarithmic grid."""
    return poles[poles.imag > 2 * abs(poles.real)]


def resonance_grid(poles: Array, low: float, high: float) -> Array:
    """Five points across each resonance."""
    sharp = resonant(poles)
    widths = np.maximum(abs(sharp.real), 1e-12 * sharp.imag)
    points = (sharp.imag[:, None] + widths[:, None] * np.array([-2, -0.7, 1e-3, 0.7, 2])).ravel()
    return points[(points > low) & (points < high)]


def resolving_grid(poles: Array, low: float, high: float, per_decade: float = 20) -> Array:
    """A logarithmic grid with extra points across each resonance."""
    return np.union1d(log_grid(low, high, per_decade), resonance_grid(poles, low, high))


def delay_grid(low: float, high: float, total_delay: float, limit: int) -> Array:
    """Even steps from `low`, twelve to each turn of the delay's phase, and at most `limit` of them."""
    step = np.pi / (6 * total_delay) if total_delay else np.inf
    return low + step * np.arange(1, min(limit, (high - low) / step))


def refined(logarithm: Response, grid: Array, limit: int, change: float = 0.4) -> tuple[Array, Array]:
    """Halve each interval over which a complex logarithm moves by more than `change`, modulo 2πj."""
    values = logarithm(grid)
    for _ in range(60):
        with np.errstate(invalid="ignore"):
            steps = np.diff(values)
            wide = np.hypot(steps.real, np.angle(np.exp(1j * steps.imag))) > change
        wide = np.flatnonzero(wide & (np.diff(grid) > 1e-13 * grid[1:]))
        if wide.size == 0 or len(grid) + wide.size > limit:
            break
        middle = (grid[wide] + grid[wide + 1]) / 2
        grid, values = np.insert(grid, wide + 1, middle), np.insert(values, wide + 1, logarithm(middle))
    return grid, values


def local_maxima(values: Array) -> Array:
    """Their indices, the largest first."""
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    found = np.flatnonzero((values >= padded[:-2]) & (values > padded[2:]))
    return found[np.argsort(-values[found], kind="stable")]


class Peak(NamedTuple):
    value: float
    frequency: float


def grid_peak(gain: Response, grid: Array, zooms: int = 9, values: Array | None = None, candidates: int = 20) -> Peak:
    """The largest gain, by zooming in on the grid's highest local maxima. `values` are the gains there, if known."""
    values = gain(grid) if values is None else values
    best = local_maxima(values)[:candidates]
    if best.size == 0 or not np.isfinite(values.max()):
        return Peak(float(values.max()), float(grid[values.argmax()]))
    best = best[values[best] >= 0.05 * values[best[0]]]
    peak = Peak(float(values[best[0]]), float(grid[best[0]]))
    low, high = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, len(grid) - 1)]
    for zoom in range(zooms):
        points = np.linspace(low, high, 9, axis=1)
        values = np.nan_to_num(gain(points.ravel()), posinf=np.inf).reshape(points.shape)
        if values.max() > peak.value:
            peak = Peak(float(values.max()), float(points.flat[values.argmax()]))
        # A sharp peak may look low at first, so candidates are dropped only after two closer looks.
        rows = np.flatnonzero(values.max(axis=1) >= (min(0.9 * peak.value, values.max()) if zoom else -np.inf))
        top = values[rows].argmax(axis=1)
        low, high = points[rows, np.maximum(top - 1, 0)], points[rows, np.minimum(top + 1, 8)]
    return peak


def subdivided(grid: Array, parts: Array) -> Array:
    """With each interval cut into its number of equal `parts`, or left whole where that is 0."""
    ends = np.append(0, np.cumsum(np.maximum(parts, 1)))
    return np.asarray(np.interp(np.arange(ends[-1] + 1), ends, grid))
