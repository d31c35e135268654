"""What the three passivity-preserving methods share."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ctrlmor.analysis.frequency.gauge import Gauge
from ctrlmor.analysis.passivity import kind_for
from ctrlmor.fitting.enforcement import refuse_active
from ctrlmor.fitting.passive import passive_model
from ctrlmor.gramians.balancing import dense_balancing
from ctrlmor.linalg.arrays import Array, gains
from ctrlmor.linalg.hamiltonian import extremal_solutions, hamiltonian, supply
from ctrlmor.models.forms import continuous_twin
from ctrlmor.models.realization import Realization
from ctrlmor.request.drivers import by_sampled_error
from ctrlmor.request.request import Request, Result
from ctrlmor.runtime.errors import ReductionError


def passive_gauge(model: Realization, request: Request, bounded_too: bool = False) -> tuple[Gauge, str]:
    """The gauge of a system that must be passive already, and its kind."""
    kind, gauge = kind_for(model, request.passive or None), Gauge(model)
    if kind == "bounded" and not bounded_too:
        raise ValueError(
            'this method keeps positive realness; for passive="bounded" use method="positive_real" or "balanced"'
        )
    refuse_active(gauge, kind, 1e-8)
    return gauge, kind


def checked_results(
    gauge: Gauge, kind: str, request: Request, build: Callable[[int], Result], largest: int
) -> list[Result]:
    """Theory makes these models passive; the test makes sure, and mends what rounding has spoilt."""

    def checked(order: int) -> Result:
        result = build(order)
        rom = passive_model(result.model, gauge, kind)
        return replace(
            result,
            model=rom,
            bound=result.bound if rom is result.model else None,
            details=result.details | {"passive": kind},
        )

    return by_sampled_error(gauge, request, checked, largest)


def minimal_twin(model: Realization) -> tuple[Realization, float]:
    """A balanced, minimal, continuous form of a stable model, and the error that this costs."""
    balancing = dense_balancing(model)
    order = int(np.sum(balancing.values[: balancing.rank] > 1e-12 * balancing.values.max(initial=0)))
    return continuous_twin(balancing.truncated(order)), 2 * float(balancing.values[order:].sum()) + balancing.rounding


def riccati_solutions(model: Realization, kind: str, size: float) -> tuple[Array, Array, float]:
    """The least solutions X and Y of the two passivity Riccati equations, and the slack that they needed.

    They exist only if Φ is positive definite at every frequency and at infinity, so where it is not,
    the least multiple of the identity that makes it so is added.
    """
    for slack in (0, *(size * 10.0 ** np.arange(-9, -2))):
        Q, S, R = supply(model.C, model.D, kind, slack)
        if np.linalg.eigvalsh(R)[0] > 1e-10 * max(size, float(gains(R))):
            found = extremal_solutions(hamiltonian(model.A, model.B, Q, S, R))
            if found is not None:
                return *found, slack
    raise ReductionError(
        'the Riccati equations have no solution: the system is not passive; try method="balanced", passive=True'
    )
