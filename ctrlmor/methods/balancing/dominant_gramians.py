"""Projection on the dominant eigenspaces of the two gramians, taken apart."""

import numpy as np
import scipy.linalg as la

from ctrlmor.analysis.frequency.gauge import Gauge
from ctrlmor.linalg.krylov import Basis
from ctrlmor.methods.balancing.approximate_gramians import Gramians, dominant
from ctrlmor.models.projection import projected
from ctrlmor.models.realization import Realization
from ctrlmor.request.drivers import by_sampled_error, keeping_unstable, unless_unstable
from ctrlmor.request.request import Request, Result


def dominant_gramians(
    model: Realization, request: Request, *, gramian_rank: int | None = None, gramians: str = "adi"
) -> list[Result]:
    """Galerkin projection on the most controllable and the most observable states together (Penzl; Li and White).

    It equals balanced truncation where the gramians are equal, and can be far worse elsewhere; it
    is the baseline for `aisiad`, whose options it shares. A dissipative model stays stable.
    """
    if gramian_rank == 0:
        raise ValueError("gramian_rank must be at least 1 for dominant_gramians")

    def run(stable: Realization, inner: Request) -> list[Result]:
        source = Gramians(stable, inner, gramian_rank, gramians)

        def build(order: int) -> Result:
            basis = Basis(source.model.n)
            both = dominant(np.hstack([Z / (la.norm(Z) or 1.0) for Z in source.factors(order)]), order)
            basis.add(both[:, la.norm(both, axis=0) > 1e-13])
            return unless_unstable(Result(projected(source.model, basis.V)), 'use method="aisiad" or "balanced"')

        return by_sampled_error(Gauge(stable), inner, build)

    return keeping_unstable(model, request, run)
