"""Balancing for a band, for weights, or for the relative error."""

import numpy as np

from ctrlmor.analysis.frequency.gauge import Gauge
from ctrlmor.fitting.residues import mirrored, refit, state_response, transposed
from ctrlmor.gramians.balancing import Balancing, residualized, with_exact_dc
from ctrlmor.linalg.arrays import Array, gains, real_columns, thin_qr
from ctrlmor.linalg.grids import log_grid
from ctrlmor.linalg.lyapunov import compress
from ctrlmor.models.realization import Realization
from ctrlmor.runtime.caching import cached_property


def _quadrature(gauge: Gauge) -> tuple[Array, Array]:
    """Frequencies and weights for integrals over the band, divided by π, that resolve each resonance."""
    low, high, sharp = gauge.low, gauge.high, gauge.poles[gauge.poles.imag > abs(gauge.poles.real)]
    offsets = np.sinh(np.arange(-16, 17) * 0.55)
    near = sharp.imag[:, None] + np.maximum(abs(sharp.real), 1e-9 * sharp.imag)[:, None] * offsets
    near = near[(abs(near / sharp.imag[:, None] - 1) < 0.2) & (near > low) & (near < high)]
    # A narrow band gets too few points from a logarithmic grid.
    even = np.linspace(low, high, 0 if gauge.ends.size else 100)
    edges = np.union1d(np.append(log_grid(low, high, 25), near), even)
    middles = (edges[1:] + edges[:-1]) / 2
    return middles, np.diff(edges) * (2 / (1 + middles**2) if gauge.discrete else 1) / np.pi


class WeightedBalancing:
    """Enns's gramians, by quadrature, so that any weight and any band will do.

    Weighting both gramians is usually best, but only weighting one promises stability. So each
    way is tried, beside plain truncation, and the stable model of least targeted error is taken.
    `source` is balanced, with these Hankel `values`, and the gauge measures against it.
    """

    def __init__(self, source: Realization, values: Array, gauge: Gauge, at_dc: bool) -> None:
        self.source, self.values, self.gauge, self.at_dc = source, values, gauge, at_dc

    @cached_property
    def balanced_forms(self) -> list[Realization]:
        source, (frequencies, weights) = self.source, _quadrature(self.gauge)
        points, (outer, inner) = (
            self.gauge.points(frequencies),
            self.gauge.weights(frequencies, source.on_axis(frequencies)),
        )
        factors = []
        for model, weight in ((source, inner), (transposed(source), outer.swapaxes(1, 2))):
            X = state_response(model, points) @ (weight * np.sqrt(weights)[:, None, None])
            factors.append(compress(thin_qr(real_columns(np.hstack(list(X))).T)[1].T))
        plain = np.diag(np.sqrt(self.values))
        pairs = [(factors[0], factors[1]), (factors[0], plain), (plain, factors[1])]
        return [Balancing(source, source, None, *pair).minimal for pair in pairs] + [source]

    def _stabilised(self, rom: Realization) -> Realization:
        if rom.stable:
            return rom
        frequencies, values = self.gauge.thinned()
        sizes = np.prod([gains(weight) for weight in self.gauge.weights(frequencies, values)], axis=0)
        return refit(mirrored(rom), self.gauge.points(frequencies), values, False, sizes)

    def candidates(self, order: int) -> list[Realization]:
        forms = [form for form in self.balanced_forms if form.n >= order]
        if self.at_dc:
            return [with_exact_dc(self._stabilised(residualized(form, order)), self.source) for form in forms]
        return [self._stabilised(form.leading(order)) for form in forms]

    def best(self, order: int) -> Realization:
        return min(self.candidates(order), key=lambda rom: self.gauge.curve(rom)[1].max())
