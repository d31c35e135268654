"""Balancing for a band, for weights, or for the relative error."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ctrlmor.analysis.norms import difference_norm
from ctrlmor.fitting.residues import mirrored, refit, state_response, transposed
from ctrlmor.gramians.balancing import Balancing, residualized
from ctrlmor.linalg.arrays import Array, gains, real_columns, thin_qr
from ctrlmor.linalg.lyapunov import compress
from ctrlmor.linalg.spectral import all_stable
from ctrlmor.models.realization import Realization
from ctrlmor.request.drivers import by_order, with_kept
from ctrlmor.request.request import Request, Result
from ctrlmor.request.targets import Target


class WeightedBalancing:
    """Enns's gramians, by quadrature, so that any weight and any band will do.

    Weighting both gramians is usually best, but only weighting one promises stability. So each
    way is tried, beside plain truncation, and the stable model of least targeted error is taken.
    """

    def __init__(self, source: Realization, values: Array, target: Target, at_dc: bool) -> None:
        self.source, self.values, self.target, self.at_dc = source, values, target, at_dc

    @cached_property
    def balanced_forms(self) -> list[Realization]:
        source, (frequencies, weights) = self.source, self.target.quadrature()
        points, (outer, inner) = self.target.points(frequencies), self.target.weights(frequencies)
        factors = []
        for model, weight in ((source, inner), (transposed(source), outer.swapaxes(1, 2))):
            X = state_response(model, points) @ (weight * np.sqrt(weights)[:, None, None])
            factors.append(compress(thin_qr(real_columns(np.hstack(list(X))).T)[1].T))
        plain = np.diag(np.sqrt(self.values))
        pairs = [(factors[0], factors[1]), (factors[0], plain), (plain, factors[1])]
        return [Balancing(source, source, None, *pair).minimal for pair in pairs] + [source]

    def candidates(self, order: int) -> list[Realization]:
        found, dc = [], np.array([self.source.dc_point])
        for form in self.balanced_forms:
            if form.n < order:
                continue
            rom = residualized(form, order) if self.at_dc else form.leading(order)
            if not all_stable(rom.A, rom.discrete):
                grid = self.target.grid(rom)
                sizes = np.prod([gains(weight) for weight in self.target.weights(grid)], axis=0)
                rom = refit(
                    mirrored(rom),
                    self.target.points(grid),
                    self.source.response(self.target.points(grid)),
                    False,
                    sizes,
                )
            found.append(
                replace(rom, D=rom.D + (self.source.response(dc) - rom.response(dc))[0].real) if self.at_dc else rom
            )
        return found

    def best(self, order: int) -> tuple[float, Realization]:
        roms = self.candidates(order)
        # A first look on the grid alone picks the one to measure closely.
        rom = min(roms, key=lambda rom: self.target.errors(rom, self.target.grid(rom)).max())
        return self.target.error(rom), rom


def weighted_truncations(balancing: Balancing, source: Realization, request: Request, relative: bool) -> list[Result]:
    """`source` is the balanced minimal form of the stable part."""
    if relative and request.weights:
        raise ValueError("relative=True is a weight itself, so it cannot be combined with weights=")
    target = Target(source, request, source + balancing.kept if relative else None)
    method = WeightedBalancing(source, balancing.values[: source.n], target, bool(request.match))
    name = "relative" if relative else "weighted" if request.weights else "in band"

    def build(order: int) -> Result:
        error, rom = (0.0, source) if order == source.n else method.best(order)
        return Result(
            rom,
            estimate=error + 2 * balancing.noise * (not relative),
            hsv=balancing.hsv[balancing.kept.n :],
            details={"error": name},
        )

    def run(inner: Request) -> list[Result]:
        results = by_order(inner, lambda: 1.0 if relative else target.error(None), build, source.n)
        if not relative:
            return results
        # The report's errors are absolute.
        return [
            replace(r, estimate=difference_norm(source, r.model, "hinf"), details={"relative_error": r.estimate})
            for r in results
        ]

    return with_kept(balancing.kept, request, run)
