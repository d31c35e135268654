"""How a method for rational models reduces a system with delays."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ctrlmor.analysis.irrational import gridded_peak
from ctrlmor.gramians.balancing import Balancing
from ctrlmor.linalg.arrays import Array, dense, real_columns, svd
from ctrlmor.linalg.grids import OFF_POLE, log_grid, span, warped_points
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.rational import shift_register_model
from ctrlmor.models.realization import Realization
from ctrlmor.models.wiring import FEW_CHANNELS
from ctrlmor.request.orders import warn_minimal
from ctrlmor.request.pade import Run, least_sufficient_order, peak_size, with_true_error
from ctrlmor.request.request import Request, Result
from ctrlmor.runtime.errors import silenced, warn


def _channel_weights(model: Delayed) -> tuple[Array, Array]:
    """How strongly the outputs feel each output of the core, and the inputs excite each of its inputs."""
    (p, m), points = model.shape, warped_points(OFF_POLE * log_grid(*span(model.features, 3), 2), model.discrete)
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
    grid = log_grid(*(request.band or span(model.features)), 25)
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
    tolerance = request.tolerance(peak_size(full, request)) if request.has_tolerance else np.inf
    stable, results = full.stable, []

    def attempt(order: int) -> tuple[Result, float]:
        with silenced("minimal"):
            result = reduced(order)
        if stable and not exact_form(result.model).stable:
            return result, np.inf
        return result, gridded_peak(full, exact_form(result.model), request.band)

    for limit in request.orders:
        order = (
            least_sufficient_order(attempt, tolerance, model.n if limit is None else limit)
            if request.has_tolerance
            else limit or 0
        )
        result, error = attempt(order)
        if not request.has_tolerance and (result.model.n < order or order >= model.n):
            warn_minimal(order, result.model.n)
        if error == np.inf:
            warn(f"the system is stable, but its delay loop is not at order {order}; ask for a higher order")
        results.append(with_true_error(result, result.model, error, tolerance))
    return results
