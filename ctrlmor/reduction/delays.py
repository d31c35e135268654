"""How a method for rational models reduces a system with delays: through a Padé model, or keeping them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ctrlmor.analysis.frequency.gauge import Gauge
from ctrlmor.analysis.frequency.gauges import GridGauge, gauge_for
from ctrlmor.analysis.measure import Measure, warped_range
from ctrlmor.gramians.balancing import Balancing
from ctrlmor.linalg.arrays import Array, dense, real_columns, svd
from ctrlmor.linalg.grids import OFF_POLE, log_grid, warped_points
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.model import Model
from ctrlmor.models.realization import Realization
from ctrlmor.models.wiring import FEW_CHANNELS
from ctrlmor.request.kept import Rational
from ctrlmor.request.pade import pade_order, pade_stand_in
from ctrlmor.request.request import Request
from ctrlmor.request.result import UNLIMITED, Family, Result, sampled_family
from ctrlmor.runtime.errors import Concern

Prepare = Callable[[Realization, Request], Rational]


# The gauge zooms in on each peak, so the search can aim at the tolerance itself, less a little for the judge's own.
AIM = 0.999
# Details that are claims about the core, and say nothing of the loop around it.
CORE_ONLY = ("passive", "bound", "bound_holds")


def _against(gauge: Gauge, family: Family[Any], change: Callable[[Result[Any]], Result[Any]]) -> Family[Model]:
    """A family for a stand-in as one for the true system, with the gauge's errors in the place of its claims."""
    own = sampled_family(
        gauge, lambda order: change(family.at(order)), UNLIMITED, fixed=family.fixed, exact=family.exact
    )
    return replace(own, most=min(family.most, family.largest), aim=AIM)


def _prepared_for(request: Request, size: float) -> Request:
    """For a stand-in, whose own size may be quite another."""
    tol = request.tolerance(size) / 2 if request.has_tolerance else None
    return replace(request, tol=tol, rtol=None, stand_in=True)


def through_pade(prepare: Prepare, model: Delayed, request: Request) -> Family[Model]:
    """Reduce a Padé model that is accurate enough, and measure the error against the true system."""
    gauge = GridGauge(model, request.measure)
    order = pade_order(model, request, gauge.size)
    stand_in = pade_stand_in(model, request, order)
    family = replace(prepare(stand_in, _prepared_for(request, gauge.size)), exact=False)

    def labelled(result: Result[Realization]) -> Result[Realization]:
        return replace(result, model=replace(result.model, origin=None)).with_details(pade_order=order)

    def with_true_error(result: Result[Realization]) -> Result[Realization]:
        result = labelled(result)
        return result if result.error == np.inf else result.unclaimed()

    if request.measure.norm != "gap":
        return replace(_against(gauge, family, with_true_error), floor=family.floor)
    # The gap is a metric, and no larger than the H-infinity norm of a stable difference.
    detour = 1.001 * GridGauge(model).error(stand_in)
    return family.then(
        lambda result: replace(labelled(result), bound=min(result.error + detour, 1.0)),
        largest=UNLIMITED,
        most=family.largest,
    )


def _channel_weights(model: Delayed) -> tuple[Array, Array]:
    """How strongly the outputs feel each output of the core, and the inputs excite each of its inputs."""
    (p, m), points = model.shape, warped_points(OFF_POLE * log_grid(*model.span(3), 2), model.discrete)
    pairs = [model.solutions(s) for s in points]
    excited, felt = (
        np.max([np.linalg.norm(pair[side][model.n :], axis=1) for pair in pairs], axis=0) for side in (0, 1)
    )
    return np.append(np.ones(p), np.where(felt > 0, felt, 1)), np.append(np.ones(m), np.where(excited > 0, excited, 1))


def _core_family(prepare: Prepare, model: Delayed, request: Request) -> Family[Delayed]:
    """Reduce the core with its delay channels as further, weighted ports."""
    rows, columns = _channel_weights(model)
    core = replace(model.core, origin=())
    weighted = core.with_ports(core.B * columns, core.C * rows[:, None], core.D * np.outer(rows, columns))

    def with_delays(result: Result[Realization]) -> Result[Any]:
        small = result.model
        small = small.with_ports(small.B / columns, small.C / rows[:, None], small.D / np.outer(rows, columns))
        details = {key: value for key, value in result.details.items() if key not in CORE_ONLY}
        return replace(result, model=Delayed.around(small, model.delays), details=details)  # type: ignore[arg-type]

    return prepare(weighted, replace(request, measure=Measure(request.measure.norm, request.band))).then(with_delays)


def _snapshot_family(model: Delayed, request: Request) -> Family[Delayed]:
    """With a channel for each state, balance the states' own frequency responses instead."""
    grid = log_grid(*warped_range(request.band, model.dt, *model.span(10)), 25)
    pairs = [model.solutions(s) for s in warped_points(grid, model.discrete)]
    weights = np.sqrt(np.gradient(grid) / np.pi)
    Zp, Zq = (
        real_columns(np.hstack([w * pair[side][: model.n] for w, pair in zip(weights, pairs)])) for side in (0, 1)
    )
    balancing = Balancing(model.dynamics, replace(model.dynamics, origin=()), None, Zp, Zq, exact=False)

    def build(order: int) -> Result[Delayed]:
        V, W = balancing.bases(min(order, balancing.rank))
        core = Realization(W.T @ (model.A @ V), (model.B.T @ W).T, model.C @ V, dense(model.D), dt=model.dt)
        return Result(_fewest_channels(Delayed.around(core, model.delays)), hsv=balancing.hsv)

    return Family(build, lambda: 0.0, model.n)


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


def keeping_delays(prepare: Prepare, model: Delayed, request: Request, plain: bool) -> Family[Model]:
    """Reduce the states alone. `plain` says that balancing is wanted, with no options."""
    if request.measure.shapers:
        raise ValueError("weights= cannot be combined with keep_delays=True; drop one of them")
    if model.k > FEW_CHANNELS and not (plain and request.arguments <= {"band"}):
        raise ValueError(
            f'with {model.k} delay channels, keep_delays=True works only with method="balanced" and no '
            "match= or options"
        )
    full, measure = model.simplest(), request.measure.in_norm("hinf")
    gauge = GridGauge(full, measure) if full.total_delay else gauge_for(full, measure)
    if model.k > FEW_CHANNELS:
        family = _snapshot_family(model, request)
    else:
        family = _core_family(prepare, model, _prepared_for(request, gauge.size))

    def checked(result: Result[Delayed]) -> Result[Delayed]:
        result = replace(result.unclaimed().without(Concern.POLES), measure=measure, minimal=False)
        if not full.stable or result.model.stable:
            return result
        message = f"the system is stable, but its delay loop is not at order {result.order}; ask for a higher order"
        return replace(result, estimate=np.inf).noting(Concern.POLES, message)

    return replace(_against(gauge, family, checked), largest=model.n)
