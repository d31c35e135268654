"""How a method for rational models reduces a system with delays."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ctrlmor.analysis.balancing import Balancing
from ctrlmor.analysis.frequency import features, log_grid, resolving_grid, span, warped_points
from ctrlmor.analysis.irrational import gridded_peak
from ctrlmor.analysis.stability import model_is_stable
from ctrlmor.linalg.arrays import Array, dense, gains, real_columns, svd
from ctrlmor.methods.orders import TooFewStatesError, smallest_order, warn_minimal, warn_tolerance
from ctrlmor.methods.request import Request, Result
from ctrlmor.runtime.errors import silenced, warn
from ctrlmor.systems.delayed import FEW_CHANNELS, Delayed
from ctrlmor.systems.rational import pade_model, shift_register_model
from ctrlmor.systems.realization import Realization

Run = Callable[[Realization, Request], list[Result]]


def _judged(result: Result, model: Any, error: float, tolerance: float, **details: Any) -> Result:
    """A result whose bounds were for a stand-in, with the error against the true system instead."""
    if error > tolerance:
        warn_tolerance(model.n, error, tolerance)
    converged, details = result.converged and error <= tolerance, result.details | details
    return Result(model, estimate=error, converged=converged, hsv=result.hsv, details=details, norm="hinf")


def _size(model: Delayed, request: Request) -> float:
    """The peak gain; with an integrator, the largest gain from its slowest other feature upward."""
    if request.band or np.isfinite(model.response(np.array([model.dc_point]))).all():
        return gridded_peak(model, band=request.band)
    return gridded_peak(model, band=(span(features(model), 1)[0], np.inf))


def pade_order(model: Delayed, wanted: float, band: tuple[float, float] | None = None) -> int | None:
    """An order that follows the delays wherever what passes through them exceeds `wanted`.

    It is capped at what is affordable, and None if that never dies away.
    """
    poles = features(model)
    low, high = span(poles, 1e6)
    grid = resolving_grid(poles, low, min(high, band[1]) if band else high, 3 if model.large else 10)
    delayed = 2 * gains(model.response(1j * grid) - model.dynamics.response(1j * grid))
    if band is None and not delayed[-1] < max(wanted, 1e-3 * np.median(delayed)):
        return None
    reach = grid[min(np.flatnonzero(~(delayed <= wanted)).max(initial=0) + 1, len(grid) - 1)]
    return int(min(8 + 0.55 * reach * model.delays.max(), max(12, min(200, 600 // model.k))))


def through_pade(run: Run, model: Delayed, request: Request) -> list[Result]:
    """Reduce a Padé model that is accurate enough, and measure the error against the true system."""
    size = _size(model, request)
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
            _least_order(lambda k: reduced((k,))[0], tolerance, rational.n if limit is None else limit)
            for limit in orders
        )
    return [
        _judged(result, replace(result.model, origin=None), error, tolerance, pade_order=order)
        for result, error in reduced(orders)
    ]


def _least_order(attempt: Callable[[int], tuple[Result, float]], tolerance: float, limit: int) -> int:
    def suffices(order: int) -> bool:
        try:
            with silenced():
                result, error = attempt(order)
        except TooFewStatesError:
            return False
        return error <= tolerance

    return smallest_order(suffices, limit)


def _channel_weights(model: Delayed) -> tuple[Array, Array]:
    """How strongly the outputs feel each output of the core, and the inputs excite each of its inputs."""
    (p, m), points = model.shape, warped_points(1.0137 * log_grid(*span(features(model), 3), 2), model.discrete)
    pairs = [model.solutions(s) for s in points]
    excited, felt = (
        np.max([np.linalg.norm(pair[side][model.n :], axis=1) for pair in pairs], axis=0) for side in (0, 1)
    )
    return np.append(np.ones(p), np.where(felt > 0, felt, 1)), np.append(np.ones(m), np.where(excited > 0, excited, 1))


def _core_reducer(run: Run, model: Delayed, request: Request) -> Callable[[int], Result]:
    """Reduce the core with its delay channels as further, weighted ports."""
    rows, columns = _channel_weights(model)
    core = replace(model.core, origin=())
    weighted = core.with_ports(core.B * columns, core.C * rows[:, None], core.D * np.outer(rows, columns))

    def reduced(order: int) -> Result:
        result = run(weighted, replace(request, orders=(order,), tol=None, rtol=None))[0]
        small = result.model
        small = small.with_ports(small.B / columns, small.C / rows[:, None], small.D / np.outer(rows, columns))
        return replace(result, model=Delayed.around(small, model.delays))

    return reduced


def _snapshot_reducer(model: Delayed, request: Request) -> Callable[[int], Result]:
    """With a channel for each state, balance the states' own frequency responses instead."""
    grid = log_grid(*(request.band or span(features(model))), 25)
    pairs = [model.solutions(s) for s in warped_points(grid, model.discrete)]
    weights = np.sqrt(np.gradient(grid) / np.pi)
    Zp, Zq = (
        real_columns(np.hstack([w * pair[side][: model.n] for w, pair in zip(weights, pairs)])) for side in (0, 1)
    )
    balancing = Balancing(model.dynamics, replace(model.dynamics, origin=()), None, Zp, Zq, exact=False)

    def reduced(order: int) -> Result:
        V, W = balancing.truncated(min(order, balancing.rank)).bases() or (Zp, Zq)
        core = Realization(W.T @ (model.A @ V), (model.B.T @ W).T, model.C @ V, dense(model.D), dt=model.dt)
        return Result(_fewest_channels(Delayed.around(core, model.delays)), hsv=balancing.hsv)

    return reduced


def _fewest_channels(model: Delayed) -> Delayed:
    """Channels with one delay may be mixed, so each group needs only as many as its signals' rank."""
    (p, m), core, mixes, delays = model.shape, model.core, [], []
    for tau in np.unique(model.delays):
        group = model.delays == tau
        U, values, _ = svd(np.hstack([core.C[p:], core.D[p:]]) * group[:, None])
        mixes.append(U[:, values > 1e-14 * values[0]] * group[:, None])
        delays += [tau] * mixes[-1].shape[1]
    mix = np.hstack(mixes)
    left, right = (
        np.block([[np.eye(size), np.zeros((size, len(delays)))], [np.zeros((model.k, size)), mix]]) for size in (p, m)
    )
    return Delayed.around(core.with_ports(core.B @ right, left.T @ core.C, left.T @ core.D @ right), np.array(delays))


def exact_form(model: Delayed) -> Any:
    return model.core if model.k == 0 else shift_register_model(model) if model.discrete else model


def keeping_delays(run: Run, model: Delayed, request: Request, plain: bool) -> list[Result]:
    """Reduce the states alone. `plain` says that balancing is wanted, with no options."""
    if request.weights:
        raise ValueError("weights= cannot be combined with keep_delays=True; drop one of them")
    if model.k <= FEW_CHANNELS:
        reduced = _core_reducer(run, model, request)
    elif plain and not request.arguments - {"band"}:
        reduced = _snapshot_reducer(model, request)
    else:
        raise ValueError(
            f'with {model.k} delay channels, keep_delays=True works only with method="balanced" and no '
            "match= or options"
        )
    full = exact_form(model)
    tolerance = request.tolerance(_size(full, request)) if request.has_tolerance else np.inf
    stable, results = model_is_stable(full), []

    def attempt(order: int) -> tuple[Result, float]:
        with silenced("minimal"):
            result = reduced(order)
        if stable and not model_is_stable(exact_form(result.model)):
            return result, np.inf
        return result, gridded_peak(full, exact_form(result.model), request.band)

    for limit in request.orders:
        order = (
            _least_order(attempt, tolerance, model.n if limit is None else limit)
            if request.has_tolerance
            else limit or 0
        )
        result, error = attempt(order)
        if not request.has_tolerance and (result.model.n < order or order >= model.n):
            warn_minimal(order, result.model.n)
        if error == np.inf:
            warn(f"the system is stable, but its delay loop is not at order {order}; ask for a higher order")
        results.append(_judged(result, result.model, error, tolerance))
    return results
