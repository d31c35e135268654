"""Balancing for a band, for weights, or for the relative error."""

from dataclasses import replace

import numpy as np

from ctrlmor.analysis.frequency.gauge import Gauge
from ctrlmor.fitting.residues import mirrored, real_equations, refit, state_response, transposed
from ctrlmor.gramians.balancing import Balancing, residualized, with_exact_dc
from ctrlmor.linalg.arrays import Array, gains, real_columns, thin_qr
from ctrlmor.linalg.grids import log_grid
from ctrlmor.linalg.lyapunov import compress
from ctrlmor.models.realization import Realization
from ctrlmor.runtime.caching import cached_property

# The shares of the plain gramians' factors that are tried where the weighted ones have too few states.
TRACES = (1e-5, 1e-3, 3e-2)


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
    def _factors(self) -> list[Array]:
        source, (frequencies, weights) = self.source, _quadrature(self.gauge)
        points, (outer, inner) = (
            self.gauge.points(frequencies),
            self.gauge.weights(frequencies, source.on_axis(frequencies)),
        )
        factors = []
        for model, weight in ((source, inner), (transposed(source), outer.swapaxes(1, 2))):
            X = state_response(model, points) @ (weight * np.sqrt(weights)[:, None, None])
            factors.append(compress(thin_qr(real_columns(np.hstack(list(X))).T)[1].T))
        return factors

    @cached_property
    def balanced_forms(self) -> list[Realization]:
        (inner, outer), plain = self._factors, np.diag(np.sqrt(self.values))
        return [self._balanced(*pair) for pair in ((inner, outer), (inner, plain), (plain, outer))] + [self.source]

    @cached_property
    def _longer_forms(self) -> list[Realization]:
        """In a band the gramians run out of rank. A trace of the plain ones ranks the rest, and spoils little."""
        plain = np.diag(np.sqrt(self.values / self.values[0]))
        return [
            self._balanced(*(np.hstack([Z, trace * np.linalg.norm(Z, 2) * plain]) for Z in self._factors))
            for trace in TRACES
        ]

    def _balanced(self, Zp: Array, Zq: Array) -> Realization:
        return Balancing(self.source, self.source, None, Zp, Zq).minimal

    def _stabilised(self, rom: Realization) -> Realization:
        if rom.stable:
            return rom
        frequencies, values = self.gauge.thinned()
        sizes = np.prod([gains(weight) for weight in self.gauge.weights(frequencies, values)], axis=0)
        points = self.gauge.points(frequencies)
        fitted = refit(mirrored(rom), points, values, False, sizes)
        # It is no projection now, but its states still tell the source's, by least squares.
        small, full = (
            real_equations(state_response(model, points) * sizes[:, None, None]) for model in (fitted, self.source)
        )
        V = np.linalg.lstsq(small, full)[0].T
        return replace(self.source.derived(fitted.A, fitted.B, fitted.C, V, np.linalg.pinv(V).T), D=fitted.D)

    def candidates(self, order: int) -> list[Realization]:
        longer = self._longer_forms if self.balanced_forms[0].n < order else []
        forms = [form for form in self.balanced_forms + longer if form.n >= order]
        if self.at_dc:
            return [with_exact_dc(self._stabilised(residualized(form, order)), self.source) for form in forms]
        return [self._stabilised(form.leading(order)) for form in forms]

    def best(self, order: int) -> Realization:
        return min(self.candidates(order), key=lambda rom: self.gauge.curve(rom)[1].max())
