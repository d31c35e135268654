"""What several methods do around their own algorithm: keep unstable modes, and find the order."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ctrlmor.analysis.frequency.gauge import Gauge
from ctrlmor.gramians.unstable import set_aside
from ctrlmor.linalg.spectral import all_stable
from ctrlmor.models.realization import Realization
from ctrlmor.models.sampled import Sampled
from ctrlmor.request.orders import (
    TooFewStatesError,
    orders_kept,
    smallest_order,
    stable_states,
    warn_minimal,
    warn_tolerance,
)
from ctrlmor.request.request import Request, Result
from ctrlmor.runtime.errors import silenced, warn

# Where only a tolerance is given, no more states than this are tried.
MAX_ORDER = 300


def keeping_unstable(
    model: Realization, request: Request, run: Callable[[Realization, Request], list[Result]]
) -> list[Result]:
    """Reduce the stable part with `run`, and add the other modes as they are."""
    if model.stable:
        return run(model, request)
    stable, kept = set_aside(model)
    if stable.n:
        return with_kept(kept, request, lambda inner: run(stable, inner))
    return with_kept(
        kept, request, lambda inner: by_order(inner, lambda: 0.0, lambda _: Result(stable, estimate=0.0), 0)
    )


def with_kept(kept: Realization, request: Request, run: Callable[[Request], list[Result]]) -> list[Result]:
    """Run with the orders lowered by the number of `kept` modes, and add those to the results."""
    orders = tuple(None if order is None else stable_states(order, kept.n) for order in request.orders)
    token = orders_kept.set(orders_kept.get() + kept.n)
    try:
        results = run(replace(request, orders=orders))
    finally:
        orders_kept.reset(token)
    return [
        replace(r, model=r.model.joined(kept), hsv=None if r.hsv is None else np.append([np.inf] * kept.n, r.hsv))
        for r in results
    ]


def unless_unstable(result: Result, advice: str | None) -> Result:
    """For a stable system: an unstable model gets an infinite error and, given `advice`, a warning."""
    if all_stable(result.model.A, result.model.discrete):
        return result
    if advice:
        warn(f"the model of order {result.model.n} is unstable, although the system is stable; {advice}")
    return replace(result, estimate=np.inf)


def by_order(
    request: Request,
    size: Callable[[], float],
    build: Callable[[int], Result],
    largest: int,
    most: int = MAX_ORDER,
    aim: float = 1.0,
) -> list[Result]:
    """A result for each order asked for. With a tolerance, that of the smallest order found to meet it.

    `build` gives a result with its error; one of fewer states than asked for is the minimal model.
    Without an order, `most` is the highest tried. The search aims at the share `aim` of the tolerance.
    """
    tolerance = request.tolerance(size() if request.rtol else 0.0)
    errors: dict[int, float] = {}

    @cache
    def quietly(order: int) -> Result:
        with silenced():
            return build(order)

    def suffices(order: int) -> bool:
        try:
            result = quietly(order)
        except TooFewStatesError:
            return False
        errors[order] = result.error
        return result.error <= aim * tolerance or result.model.n < order - 2

    results = []
    for limit in request.orders:
        order = largest if limit is None else min(limit, largest)
        if request.has_tolerance:
            order = smallest_order(suffices, min(order, most) if limit is None else order)
            if errors.get(order, np.inf) > aim * tolerance:
                order = min((tried for tried in errors if tried <= order), key=errors.__getitem__, default=order)
        result = (
            quietly(order) if order in errors and quietly(order).converged and errors[order] < np.inf else build(order)
        )
        if request.has_tolerance and result.error > tolerance:
            warn_tolerance(result.model.n, result.error, tolerance)
            result = replace(result, converged=False)
        elif not request.has_tolerance and result.short:
            warn(result.short)
        elif not request.has_tolerance and limit is not None and (result.model.n < limit or limit >= largest):
            warn_minimal(limit, result.model.n)
        results.append(result)
    return results


def by_sampled_error(
    gauge: Gauge, request: Request, build: Callable[[int], Result], largest: int | None = None, most: int = MAX_ORDER
) -> list[Result]:
    """`by_order` for a method with no bound of its own: each model's error is sampled."""

    def measured(order: int) -> Result:
        result = build(order)
        return result if result.estimate is not None else replace(result, estimate=gauge.error(result.model))

    # Between its samples the error may be a little higher, except for data, which has nothing there.
    aim = 1.0 if isinstance(gauge.model, Sampled) else 0.75
    return by_order(request, lambda: gauge.size, measured, gauge.model.n if largest is None else largest, most, aim)
