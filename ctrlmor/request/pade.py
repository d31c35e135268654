"""Padé models that stand in for a system with delays."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ctrlmor.analysis.irrational import gridded_peak
from ctrlmor.linalg.arrays import gains
from ctrlmor.linalg.grids import resolving_grid, span
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.rational import pade_model
from ctrlmor.models.realization import Realization
from ctrlmor.request.orders import TooFewStatesError, smallest_order, warn_tolerance
from ctrlmor.request.request import Request, Result
from ctrlmor.runtime.errors import silenced

Run = Callable[[Realization, Request], list[Result]]


def with_true_error(result: Result, model: Any, error: float, tolerance: float, **details: Any) -> Result:
    """A result whose bounds were for a stand-in, with the error against the true system instead."""
    if error > tolerance:
        warn_tolerance(model.n, error, tolerance)
    converged, details = result.converged and error <= tolerance, result.details | details
    return Result(model, estimate=error, converged=converged, hsv=result.hsv, details=details, norm="hinf")


def peak_size(model: Delayed, request: Request) -> float:
    """The peak gain; with an integrator, the largest gain from its slowest other feature upward."""
    if request.band or np.isfinite(model.response(np.array([model.dc_point]))).all():
        return gridded_peak(model, band=request.band)
    return gridded_peak(model, band=(span(model.features, 1)[0], np.inf))


def pade_order(model: Delayed, wanted: float, band: tuple[float, float] | None = None) -> int | None:
    """An order that follows the delays wherever what passes through them exceeds `wanted`.

    It is capped at what is affordable, and None if that never dies away.
    """
    poles = model.features
    low, high = span(poles, 1e6)
    grid = resolving_grid(poles, low, min(high, band[1]) if band else high, 3 if model.large else 10)
    delayed = 2 * gains(model.response(1j * grid) - model.dynamics.response(1j * grid))
    if band is None and not delayed[-1] < max(wanted, 1e-3 * np.median(delayed)):
        return None
    reach = grid[min(np.flatnonzero(~(delayed <= wanted)).max(initial=0) + 1, len(grid) - 1)]
    return int(min(8 + 0.55 * reach * model.delays.max(), max(12, min(200, 600 // model.k))))


def through_pade(run: Run, model: Delayed, request: Request) -> list[Result]:
    """Reduce a Padé model that is accurate enough, and measure the error against the true system."""
    size = peak_size(model, request)
    tolerance = request.tolerance(size)
    order = pade_order(model, min(tolerance / 10, 1e-4 * size), request.band)
    if order is None:
        # Delayed feedthrough defeats every order, and a long approximant is then a poor start.
        order = max(
            1, int(np.ceil((max(limit or model.n + 8 * model.k for limit in request.orders) - model.n) / model.k))
        )
    rational = pade_model(model, order)
    if not model.dynamics.large and rational.n <= 1200:
        rational = rational.densified()

    def reduced(orders: tuple[int | None, ...]) -> list[tuple[Result, float]]:
        with silenced("minimal"):
            results = run(rational, replace(request, orders=orders, tol=None, rtol=None))
        return [(result, gridded_peak(model, result.model, request.band)) for result in results]

    orders = request.orders
    if request.has_tolerance:
        orders = tuple(
            least_sufficient_order(lambda k: reduced((k,))[0], tolerance, rational.n if limit is None else limit)
            for limit in orders
        )
    return [
        with_true_error(result, replace(result.model, origin=None), error, tolerance, pade_order=order)
        for result, error in reduced(orders)
    ]


def least_sufficient_order(attempt: Callable[[int], tuple[Result, float]], tolerance: float, limit: int) -> int:
    def suffices(order: int) -> bool:
        try:
            with silenced():
                result, error = attempt(order)
        except TooFewStatesError:
            return False
        return error <= tolerance

    return smallest_order(suffices, limit)
