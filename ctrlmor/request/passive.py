"""What the passivity-preserving methods share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ctrlmor.analysis.frequency.gauge import Gauge
from ctrlmor.analysis.frequency.gauges import gauge_for
from ctrlmor.analysis.passivity import kind_for
from ctrlmor.fitting.enforcement import refuse_active
from ctrlmor.fitting.passive import passive_model, refuse_unstable
from ctrlmor.gramians.balancing import dense_balancing
from ctrlmor.linalg.arrays import Array, gains
from ctrlmor.linalg.hamiltonian import extremal_solutions, hamiltonian, supply
from ctrlmor.models.forms import continuous_twin
from ctrlmor.models.realization import Realization
from ctrlmor.request.kept import Rational, keeping_unstable
from ctrlmor.request.request import Request
from ctrlmor.request.result import Result, sampled_family
from ctrlmor.runtime.errors import ReductionError


def passive_gauge(model: Realization, request: Request, bounded_too: bool = False) -> tuple[Gauge, str]:
    """The gauge of a system that must be passive already, and its kind."""
    kind, gauge = kind_for(model, request.passive or None), gauge_for(model)
    if kind == "bounded" and not bounded_too:
        raise ValueError(
            'this method keeps positive realness; for passive="bounded" use method="positive_real" or "balanced"'
        )
    refuse_active(gauge, kind, 1e-8)
    return gauge, kind


def keeping_lossless(
    model: Realization, request: Request, method: Callable[[Realization, Request], Rational]
) -> Rational:
    """`keeping_unstable`, for a system whose modes on the axis must be passive too."""
    refuse_unstable(model, kind_for(model, request.passive or None))
    return keeping_unstable(model, request, method)


def passive_family(
    gauge: Gauge, kind: str, build: Callable[[int], Result[Realization]], largest: int, **fields: Any
) -> Rational:
    """Theory makes these models passive; the test makes sure, and mends what rounding has spoilt."""

    def checked(order: int) -> Result[Realization]:
        result = build(order).with_details(passive=kind)
        rom, notices = passive_model(result.model, gauge, kind)
        return (
            result if rom is result.model else replace(result.unclaimed(), model=rom, notices=result.notices + notices)
        )

    return sampled_family(gauge, checked, largest, **fields)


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
