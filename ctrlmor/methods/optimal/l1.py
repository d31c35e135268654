"""Reduction for the smallest peak error."""

from dataclasses import replace
from typing import Any

import numpy as np

from ctrlmor.methods.optimal.peak.search import Candidate, PeakSearch
from ctrlmor.models.model import Model
from ctrlmor.models.realization import Realization
from ctrlmor.models.recorded import Recorded
from ctrlmor.request.kept import Rational
from ctrlmor.request.request import Request, checked_poles, complex_point, state_count
from ctrlmor.request.result import Family, Result
from ctrlmor.runtime.blas import single_threaded_blas
from ctrlmor.runtime.errors import Concern

# Where only a tolerance is given, no more states than this are tried.
MOST_STATES = 48


def l1(model: Model, request: Request, *, poles: Any = None, alpha: complex | None = None) -> Rational:
    """Minimise the area between the impulse responses, which is the peak gain of the error.

    For given poles this is a linear programme, and `match` adds linear constraints (Santarelli,
    "A framework for reduced order modeling with mixed moment matching and peak error objectives").
    The bound is the integral for the model delivered. The cost grows with the number of times
    that the impulse response changes sign; seconds are typical.

    `poles` is None (they are optimised), a list, or "repeated": the paper's basis t^k exp(-alpha t),
    with `alpha` given or searched for.
    """
    repeated = poles == "repeated" if isinstance(poles, str) else False
    if isinstance(poles, str) and not repeated:
        raise ValueError(f'poles must be "repeated", a list of poles or None, not {poles!r}')
    if alpha is not None:
        if poles is not None and not repeated:
            raise ValueError('alpha= belongs to poles="repeated", and cannot be used with a list of poles')
        alpha, repeated = complex_point("alpha", alpha), True
        if not 0 < alpha.real < np.inf:
            raise ValueError(f"alpha must have a positive real part, since the poles are at -alpha, not {alpha:g}")
        if alpha.imag and any(order and order % 2 for order in request.orders):
            raise ValueError("a complex alpha gives pairs of poles, so the order must be even")
    fixed = None if poles is None or repeated else checked_poles(poles, request, model.discrete)
    if model.stable is False:
        raise ValueError(
            'the system is unstable or integrating, so its peak gain is infinite and method "l1" cannot reduce it; '
            'method="balanced" keeps such modes'
        )
    search = PeakSearch(model, request.match)

    def best(order: int) -> Candidate:
        if alpha and alpha.imag:
            order -= order % 2
        search.check_freedom(order)
        if order == 0:
            return search.judged((np.zeros((0, 0)), np.zeros((0, model.shape[1])), np.zeros((model.shape[0], 0))))
        if fixed is not None:
            return search.with_poles(fixed)
        return search.repeated(order, alpha) if repeated else search.free(order)

    def build(order: int) -> Result[Realization]:
        with single_threaded_blas():
            found = best(order)
        result = Result(
            found.model,
            lower_bound=search.floor(found.model.n) if model.rational else None,
            details=found.details,
            notices=search.response.notices,
            minimal=bool(found.details.get("minimal")),
        )
        if not found.solved:
            message = (
                "the linear programme could not be solved, so the coefficients are a least-squares imitation of it"
            )
            result = result.failing(Concern.ITERATION, message)
        # Nothing is known between samples, or beyond a simulation whose tail could not be bounded.
        if model.kind == Recorded.kind or not search.response.bounded:
            return replace(result, estimate=found.bound)
        return replace(result, bound=found.bound)

    order = None if fixed is None else state_count(fixed)
    return Family(build, search.response.peak_gain, floor=search.floor, most=MOST_STATES, fixed=order)
