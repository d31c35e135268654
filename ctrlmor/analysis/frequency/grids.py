"""Where in frequency a system does something, and the search for a response's peak."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ctrlmor.linalg.arrays import Array, gains
from ctrlmor.linalg.loewner import Interpolant
from ctrlmor.linalg.modes import spectral_range
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.forms import proper_part
from ctrlmor.models.function import Function
from ctrlmor.runtime.errors import warn
from ctrlmor.runtime.progress import steps

Response = Callable[[Array], Array]

MAX_SAMPLES = 600


def warped_points(frequencies: Array, discrete: bool) -> Array:
    """The stability boundary as the image of 0..inf, in discrete time too."""
    return (1 + 1j * frequencies) / (1 - 1j * frequencies) if discrete else 1j * frequencies


def features(model: Any) -> Array:
    """The poles of a dense model; for any other, stand-ins that mark where its response changes.

    Those of a discrete model are mapped to s = (z - 1) / (z + 1), to go with `warped_points`.
    """
    if isinstance(model, Delayed):
        return np.append(features(model.dynamics), -1 / np.unique(model.delays) * (model.dt / 2 if model.dt else 1))
    if isinstance(model, Function):
        return _function_features(model)
    if model.large:
        return -np.array(spectral_range(model.scaled().continuous_pencil), complex)
    poles = np.linalg.eigvals(proper_part(model)[0].A).astype(complex)
    poles = poles[poles != -1] if model.discrete else poles
    return (poles - 1) / (poles + 1) if model.discrete else poles


def _function_features(model: Function) -> Array:
    """The ends of the range in which the gain leaves its asymptotes and is not negligible."""
    grid = np.geomspace(1e-12, 1e15, 217) * 1.0137
    H = model.response(warped_points(grid, model.discrete))
    size = gains(H)
    usable = np.isfinite(size) & (size > 1e-200)
    if usable.sum() < 3:
        return -np.ones(1, complex)
    grid, H, size = grid[usable], H[usable], size[usable]
    ratio = np.einsum("kij,kij->k", H[1:] / size[1:, None, None], H[:-1].conj() / size[:-1, None, None])
    bend = abs(np.diff(np.log(size), 2)) + abs(np.angle(ratio[1:] * ratio[:-1].conj()))
    active = np.flatnonzero(bend > 0.01)
    if active.size == 0:
        return -np.ones(1, complex)
    # An oscillating phase bends for ever, so the range ends where the gain has died away, or after eight decades.
    active = active[size[active + 1] > 1e-4 * size[active + 1].max()]
    return -np.array([grid[active[0] + 1], min(grid[active[-1] + 1], 1e8 * grid[active[0] + 1])], complex)


def span(poles: Array, margin: float = 10.0) -> tuple[float, float]:
    """The frequencies that these poles cover, widened by `margin` on each side."""
    sizes = abs(poles)
    sizes = sizes[sizes > 1e-14 * sizes.max(initial=0)]
    return (float(sizes.min()) / margin, float(sizes.max()) * margin) if sizes.size else (1 / margin, margin)


def settled_span(model: Any, margin: float) -> tuple[float, float]:
    """`span` of the features; for a function, which may creep to its limits like √s, until it has reached them."""
    edges = list(span(features(model), margin))
    if isinstance(model, Function):
        size = gains(model.response(warped_points(np.geomspace(edges[0], edges[1], 60), model.discrete))).max()
        for side, factor in enumerate((0.1, 10.0)):
            ladder = edges[side] * factor ** np.arange(13)
            moves = gains(np.diff(model.response(warped_points(ladder, model.discrete)), axis=0))
            if moves[-1] < 0.01 * moves[0] < np.inf:
                edges[side] = ladder[np.argmax(np.append(moves, 0) <= 1e-7 * size)]
    return edges[0], edges[1]


def log_grid(low: float, high: float, per_decade: float) -> Array:
    return np.geomspace(low, high, 2 + int(per_decade * np.log10(high / low)))


def resolving_grid(poles: Array, low: float, high: float, per_decade: float = 20) -> Array:
    """A logarithmic grid with extra points across each resonance."""
    sharp = poles[poles.imag > 2 * abs(poles.real)]
    widths = np.maximum(abs(sharp.real), 1e-12 * sharp.imag)
    extra = (sharp.imag[:, None] + widths[:, None] * np.array([-2, -0.7, 1e-3, 0.7, 2])).ravel()
    return np.union1d(log_grid(low, high, per_decade), extra[(extra > low) & (extra < high)])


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


def grid_peak(gain: Response, grid: Array, zooms: int = 9) -> tuple[float, float]:
    """The largest gain and its frequency, by zooming in on the grid's highest local maxima."""
    values = gain(grid)
    best = local_maxima(values)[:20]
    if best.size == 0 or not np.isfinite(values.max()):
        return float(values.max()), float(grid[values.argmax()])
    best = best[values[best] >= 0.05 * values[best[0]]]
    peak, where = float(values[best[0]]), float(grid[best[0]])
    low, high = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, len(grid) - 1)]
    for zoom in range(zooms):
        points = np.linspace(low, high, 9, axis=1)
        values = np.nan_to_num(gain(points.ravel()), posinf=np.inf).reshape(points.shape)
        if values.max() > peak:
            peak, where = float(values.max()), float(points.flat[values.argmax()])
        # A sharp peak may look low at first, so candidates are dropped only after two closer looks.
        rows = np.flatnonzero(values.max(axis=1) >= min(0.9 * peak * bool(zoom), values.max()))
        top = values[rows].argmax(axis=1)
        low, high = points[rows, np.maximum(top - 1, 0)], points[rows, np.minimum(top + 1, 8)]
    return peak, where


class AdaptiveSamples:
    """Samples of a costly response on low..high, added until they predict the next ones.

    A rational interpolant of the samples shows resonances that lie between them. New samples go
    where it has last changed most, and to its highest peak. `poles` are known ones to resolve.
    """

    def __init__(self, response: Response, low: float, high: float, poles: Array) -> None:
        self.response, self.low, self.high, self.known_poles = response, low, high, poles
        count = max(8, 2 + int(1.5 * np.log10(high / low)))
        self.frequencies = np.geomspace(low, high, count)
        self.values = response(self.frequencies)
        self.misfit = np.inf

    @property
    def peak(self) -> float:
        return float(gains(self.values).max())

    def refine(self, rtol: float, atol: float = 0.0, limit: int = MAX_SAMPLES) -> bool:
        """Whether, twice running, fresh samples were predicted to within rtol * peak + atol."""
        previous: Interpolant | None = None
        passes = 0
        with steps("frequency samples") as step:
            while len(self.frequencies) < limit:
                if not 0 < self.peak < np.inf:
                    return True
                self.model = model = Interpolant(self.frequencies, self.values)
                grid = resolving_grid(np.concatenate([model.poles, self.known_poles]), self.low, self.high)
                grid = np.union1d(grid, np.sqrt(self.frequencies[1:] * self.frequencies[:-1]))
                previous = previous or Interpolant(self.frequencies[1:-1], self.values[1:-1])
                doubt = gains(model(grid) - previous(grid))
                fresh = self._unsampled(grid[local_maxima(doubt)])[: max(3, len(self.frequencies) // 5)]
                top = grid_peak(lambda w: gains(self.model(w)), grid)[1]
                widest = np.diff(np.log(self.frequencies)).argmax()
                gap = np.sqrt(self.frequencies[widest] * self.frequencies[widest + 1])
                fresh = self._unsampled(np.append(fresh, [top, gap]))
                values = self.response(fresh)
                self.misfit = float(gains(values - model(fresh)).max(initial=0))
                order = np.argsort(np.concatenate([self.frequencies, fresh]))
                self.frequencies = np.concatenate([self.frequencies, fresh])[order]
                self.values = np.concatenate([self.values, values])[order]
                step(f"{len(order)} samples")
                previous, passes = model, passes + 1 if self.misfit <= rtol * self.peak + atol else 0
                if passes == 2:
                    return True
        return False

    def _unsampled(self, candidates: Array) -> Array:
        taken = list(self.frequencies)
        for frequency in candidates:
            if abs(np.array(taken) - frequency).min() > 1e-7 * frequency:
                taken.append(frequency)
        return np.array(taken[len(self.frequencies) :])


def sampled_peak(
    response: Response, poles: Array, size: int, band: tuple[float, float] | None = None, noise: float = 0
) -> float:
    """The highest gain that an adaptive search finds: a value attained, so never too large.

    The better the interpolant, the weaker the resonances that it shows, so it is made as good as
    the `size` of the model allows cheaply.
    """
    samples = AdaptiveSamples(response, *(band or span(poles)), poles)
    samples.refine(1e-8, noise, limit=int(np.clip(3e6 / size, 30, 120)))
    if samples.misfit > 1e-4 * samples.peak + noise and not samples.refine(1e-3, noise):
        warn(
            f"the search for the peak gain stopped after {len(samples.frequencies)} frequencies without "
            "resolving every resonance; the true peak may be higher"
        )
    if band:
        return samples.peak
    # Integrators that cancel leave only rounding error at DC, so it counts only if it continues the curve.
    at_dc, at_infinity = gains(response(np.array([0, 1e5 * samples.high])))
    return float(max(samples.peak, at_infinity, at_dc if at_dc < 1.5 * gains(samples.values[0]) else 0))
