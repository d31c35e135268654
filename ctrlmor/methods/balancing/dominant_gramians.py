"""Projection on the dominant eigenspaces of the two gramians, taken apart."""

import numpy as np
import scipy.linalg as la

from ctrlmor.analysis.frequency.gauges import gauge_for
from ctrlmor.gramians.approximate import Gramians, dominant
from ctrlmor.linalg.krylov import Basis
from ctrlmor.models.projection import projected
from ctrlmor.models.realization import Realization
from ctrlmor.request.kept import Rational, keeping_unstable
from ctrlmor.request.request import Request
from ctrlmor.request.result import Result, sampled_family


def dominant_gramians(
    model: Realization, request: Request, *, gramian_rank: int | None = None, gramians: str = "adi"
) -> Rational:
    """Galerkin projection on the most controllable and the most observable states together (Penzl; Li and White).

    It equals balanced truncation where the gramians are equal, and can be far worse elsewhere; it
    is the baseline for `aisiad`, whose options it shares. A dissipative model stays stable.
    """
    if gramian_rank == 0:
        raise ValueError("gramian_rank must be at least 1 for dominant_gramians")

    def family(stable: Realization, inner: Request) -> Rational:
        source = Gramians(stable, inner.values_wanted, gramian_rank, gramians)

        def build(order: int) -> Result[Realization]:
            basis = Basis(source.model.n)
            both = dominant(np.hstack([Z / (la.norm(Z) or 1.0) for Z in source.factors(order)]), order)
            basis.add(both[:, la.norm(both, axis=0) > 1e-13])
            return Result(projected(source.model, basis.V)).unless_unstable('use method="aisiad" or "balanced"')

        return sampled_family(gauge_for(stable), build, stable.n)

    return keeping_unstable(model, request, family)
