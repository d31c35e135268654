"""What a controller that was designed on a reduced model does to the true plant."""

from typing import NamedTuple

import control as ct
import numpy as np

from ctrlmor.analysis.dense_norms import cancels
from ctrlmor.analysis.frequency.gauge import Gauge
from ctrlmor.analysis.frequency.gauges import gauge_for
from ctrlmor.analysis.frequency.margins import crossings_of, margin
from ctrlmor.analysis.measure import Measure
from ctrlmor.analysis.norms import dense_sum, difference_norm
from ctrlmor.gramians.balancing import dense_balancing
from ctrlmor.gramians.unstable import unstable_part
from ctrlmor.linalg.arrays import Array, gains
from ctrlmor.linalg.definite import Unstable, where_unstable
from ctrlmor.linalg.grids import resolving_grid, span
from ctrlmor.linalg.spectral import decay
from ctrlmor.models.forms import ImproperError
from ctrlmor.models.model import Model
from ctrlmor.models.wiring import SingularLoopError
from ctrlmor.runtime.caching import cached_property
from ctrlmor.systems.algebra import close_loop, multiply, select
from ctrlmor.systems.convert import as_system, simplest_model, working_model


class Margins(NamedTuple):
    """As `margin` returns them. For several loops, the worst of those broken one at a time at the plant's inputs."""

    gain: float
    phase: float
    gain_frequency: float
    phase_frequency: float


def closed_loop(plant: ct.LTI, controller: ct.LTI) -> ct.LTI | None:
    """From the reference to the plant's output, under u = K (r - y); None if the loop is singular."""
    try:
        return close_loop(multiply(plant, controller), np.eye(plant.noutputs), -1)
    except SingularLoopError:
        return None


def stability_of(sys: ct.LTI | None) -> bool | None:
    """None where the poles are not known. A singular loop, given as None, is not stable."""
    return False if sys is None else working_model(sys).stable


def margins_of(plant: ct.LTI, controller: ct.LTI) -> Margins:
    loop, m = multiply(controller, plant), plant.ninputs
    loops = [loop] if m == 1 else [select(close_loop(loop, np.diag(1 - np.eye(m)[i]), -1), (i, i)) for i in range(m)]
    found = [
        margin(each) if isinstance(each, ct.FrequencyResponseData) else crossings_of(each).nearest() for each in loops
    ]
    by_gain, by_phase = min(found, key=lambda row: abs(np.log(row[0]))), min(found, key=lambda row: abs(row[1]))
    return Margins(by_gain[0], by_phase[1], by_gain[2], by_phase[3])


def _same_unstable_count(first: Model, second: Model) -> bool:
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


def _stability_is_proved(model: Model) -> bool:
    """By all its eigenvalues, by counting its roots, or by definite matrices."""
    if not model.large:
        return model.stable is not None
    return model.rational is not None and where_unstable(model.rational.scaled().continuous_pencil) is Unstable.NOWHERE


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

    def __init__(self, full: ct.LTI, rom: ct.LTI, controller: ct.LTI) -> None:
        self.first, self.second = simplest_model(full), simplest_model(rom)
        self.effort = close_loop(controller, rom, -1)
        self.KS = simplest_model(self.effort)
        # Of E KS and KS E, the smaller matrix.
        self.error_first = self.first.shape[0] <= self.first.shape[1]

    def _gauge(self) -> Gauge:
        measure = Measure(inner=self.KS) if self.error_first else Measure(outer=self.KS)
        gauge = gauge_for(self.first.in_time_base(self.KS.dt).simplest(), measure)
        if self.first.large:
            gauge.sharpen(1e-7 * float(gains(gauge.values).max()))
            gauge.include(resolving_grid(self.KS.features, gauge.low, gauge.high, 3))
            gauge.sample_errors(self.second)
        return gauge

    @cached_property
    def _exact_peak(self) -> float | None:
        """For small rational systems whose unstable modes cancel."""
        first, second = self.first.rational, self.second.rational
        if not (first and second and self.KS.rational) or first.large or second.large or self.KS.large:
            return None
        try:
            balancing = dense_balancing(dense_sum([first, -second]))
        except ImproperError:
            return np.inf
        if not cancels(balancing):
            return None
        error = as_system(balancing.minimal)
        product = multiply(error, self.effort) if self.error_first else multiply(self.effort, error)
        return difference_norm(simplest_model(product), None, "hinf")

    def searched(self) -> tuple[str, ...]:
        """The steps of the argument that rest on a search or on samples, and so prove nothing."""
        models = {"plant": self.first, "reduced model": self.second, "reduced loop": self.KS}
        steps = [f"the poles of the {name}" for name, model in models.items() if not _stability_is_proved(model)]
        # An unstable reduced loop needs no peak.
        settled = self.KS.stable is False or self._exact_peak is not None
        return tuple(steps if settled else [*steps, "the peak of the small gain"])

    def verdict(self) -> Verdict:
        gauge = self._gauge()
        grid, values = gauge.curve(self.second)
        peak = max(gauge.error(self.second), self._exact_peak or 0.0) if self.KS.stable else np.inf
        certified = peak < 1 - 1e-6 and _same_unstable_count(self.first, self.second)
        shown = (grid > 0) & (grid <= gauge.high)
        return Verdict(certified, peak, grid[shown], values[shown])
