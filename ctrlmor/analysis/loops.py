"""What a controller that was designed on a reduced model does to the true plant."""

from typing import Any, NamedTuple

import numpy as np

from ctrlmor.analysis.frequency.gauge import Gauge
from ctrlmor.analysis.frequency.margins import loop_margins, margin
from ctrlmor.analysis.norms import cancels, difference_norm
from ctrlmor.gramians.balancing import dense_balancing
from ctrlmor.gramians.unstable import unstable_part
from ctrlmor.linalg.arrays import TINY, Array, gains
from ctrlmor.linalg.grids import delay_grid, grid_peak, refined, resolving_grid, span, warped_points
from ctrlmor.linalg.spectral import decay
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.forms import ImproperError
from ctrlmor.models.realization import Realization
from ctrlmor.models.sampled import Sampled
from ctrlmor.systems.algebra import close_loop, multiply, select
from ctrlmor.systems.convert import as_model, as_system, simplest_model


class Margins(NamedTuple):
    """As `margin` returns them. For several loops, the worst of those broken one at a time at the plant's inputs."""

    gain: float
    phase: float
    gain_frequency: float
    phase_frequency: float


def closed_loop(plant: Any, controller: Any) -> Any:
    """From the reference to the plant's output, under u = K (r - y); None if the loop is singular."""
    try:
        return close_loop(multiply(plant, controller), np.eye(plant.noutputs), -1)
    except ValueError as failure:
        if "singular" in str(failure):
            return None
        raise


def stability_of(sys: Any) -> bool | None:
    """None where the poles are not known."""
    model = None if sys is None else simplest_model(sys)
    return False if model is None else model.stable if isinstance(model, Realization | Delayed) else None


def margins_of(plant: Any, controller: Any) -> Margins:
    loop, m = multiply(controller, plant), plant.ninputs
    loops = [loop] if m == 1 else [select(close_loop(loop, np.diag(1 - np.eye(m)[i]), -1), (i, i)) for i in range(m)]
    found = [margin(each) if isinstance(as_model(each), Sampled) else loop_margins(as_model(each)) for each in loops]
    by_gain, by_phase = min(found, key=lambda row: abs(np.log(row[0]))), min(found, key=lambda row: abs(row[1]))
    return Margins(by_gain[0], by_phase[1], by_gain[2], by_phase[3])


def _same_unstable_count(first: Any, second: Any) -> bool:
    """Equally many unstable poles, hidden ones included, and the same ones on the boundary."""
    parts = [unstable_part(model) for model in (first, second)]
    if parts[0].n != parts[1].n:
        return False
    slowest, marginal = span(second.features, 1)[0], []
    for part in parts:
        poles = np.linalg.eigvals(part.A).astype(complex)
        size = abs(poles - first.dc_point) + (min(slowest, 1) if first.discrete else slowest)
        near = decay(poles, first.discrete) > -1e-5 * size
        marginal.append(np.atleast_1d(np.poly((poles[near] - first.dc_point) / size[near])))
    return len(marginal[0]) == len(marginal[1]) and bool(np.allclose(marginal[0], marginal[1], rtol=0, atol=1e-9))


class Verdict(NamedTuple):
    """`peak` is inf if the reduced loop is unstable; `gains` are at the warped `frequencies`."""

    certified: bool
    peak: float
    frequencies: Array
    gains: Array


class SmallGain:
    """The error E = G - Gr seen from the reduced loop, through KS = K (I + Gr K)⁻¹.

    det(I + G K) = det(I + E KS) det(I + Gr K). If E KS is smaller than 1 at every frequency, the
    first factor does not wind. Then the two loops have equally many unstable poles, provided that
    the two plants have.
    """

    def __init__(self, full: Any, rom: Any, controller: Any) -> None:
        self.first, self.second = simplest_model(full), simplest_model(rom)
        self.effort = close_loop(controller, rom, -1)
        self.KS = simplest_model(self.effort)
        self.discrete = self.first.discrete or self.KS.discrete

    def _gain(self, frequencies: Array, plant: Array | None = None) -> Array:
        points = warped_points(frequencies, self.discrete)
        with np.errstate(invalid="ignore"):
            E, KS = (
                (self.first.response(points) if plant is None else plant) - self.second.response(points),
                self.KS.response(points),
            )
            values = gains(E @ KS if E.shape[1] <= E.shape[2] else KS @ E)
        return np.where(np.isfinite(values), values, 0)

    def curve(self) -> tuple[Array, Array]:
        """Warped frequencies, and the gain there."""
        parts = [part for part in (self.first, self.second, self.KS) if not isinstance(part, Sampled)]
        poles = np.concatenate([part.features for part in parts])
        low, high = span(poles, 1e3)
        if isinstance(self.first, Sampled) or self.first.large:
            gauge = Gauge(self.first)
            if not isinstance(self.first, Sampled):
                gauge.sharpen(1e-7 * gauge.size)
                gauge.include(resolving_grid(self.KS.features, gauge.low, gauge.high, 3))
                gauge.sample_errors(self.second)
            return gauge.frequencies, self._gain(gauge.frequencies, gauge.values)
        delay = max(part.total_delay for part in parts)
        grid = np.union1d(1.0001 * resolving_grid(poles, low, high, 30), delay_grid(low, high, delay, 30_000))
        if delay:
            # The resonances of a delay loop are not among its features.
            mixture = np.random.default_rng(0).uniform(1, 2, self.KS.shape)
            grid = refined(
                lambda w: np.log((self.KS.response(1j * w) * mixture).sum(axis=(1, 2)) + TINY), grid, 200_000, 0.3
            )[0]
        return grid, self._gain(grid)

    def peak(self, grid: Array, values: Array) -> float:
        if isinstance(self.first, Sampled) or self.first.large:
            return float(values.max())
        peak = grid_peak(self._gain, np.append(0, grid))[0]
        if all(isinstance(part, Realization) and not part.large for part in (self.first, self.second, self.KS)):
            try:
                balancing = dense_balancing(self.first.densified() - self.second.densified())
            except ImproperError:
                return np.inf
            if cancels(balancing):
                pair = as_system(balancing.minimal), self.effort
                product = multiply(*pair) if self.first.shape[0] <= self.first.shape[1] else multiply(*pair[::-1])
                peak = max(peak, difference_norm(simplest_model(product), None, "hinf"))
        return peak

    def verdict(self) -> Verdict:
        grid, values = self.curve()
        peak = self.peak(grid, values) if stability_of(self.effort) else np.inf
        return Verdict(peak < 1 - 1e-6 and _same_unstable_count(self.first, self.second), peak, grid, values)
