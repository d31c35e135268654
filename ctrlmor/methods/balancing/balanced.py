"""Balanced truncation and residualization."""

from dataclasses import replace

import numpy as np

from ctrlmor.analysis.frequency.gauge import Gauge
from ctrlmor.analysis.norms import peak_gain
from ctrlmor.gramians.balancing import Balancing, dense_balancing, residualized
from ctrlmor.gramians.low_rank import low_rank_balancing
from ctrlmor.linalg.arrays import EPS, Array, gains
from ctrlmor.linalg.grids import OFF_POLE, log_grid, span, warped_points
from ctrlmor.linalg.spectral import all_stable
from ctrlmor.methods.balancing.weighted import weighted_truncations
from ctrlmor.models.realization import Realization
from ctrlmor.request.orders import stable_states, warn_minimal, warn_tolerance
from ctrlmor.request.request import Request, Result
from ctrlmor.runtime.checks import one_of
from ctrlmor.runtime.errors import ReductionError, warn


def balanced(model: Realization, request: Request, *, gramians: str = "auto", relative: bool = False) -> list[Result]:
    """Keep the states with the largest Hankel singular values σ (Moore, 1981).

    The H-infinity error at order r lies between σ[r] and 2 Σ σ[r:] (Enns; Glover, 1984), also when
    a match at DC residualizes (Liu and Anderson, 1989). Low-rank gramians make the upper value an
    estimate. Dense models cost O(n³); sparse ones some ten factorisations of sE - A.

    `gramians` is "dense", "low_rank", or "auto": low rank for sparse models over 500 states.
    With `band`, `weights` or `relative`, the gramians are weighted to suit, and that error is estimated.
    """
    one_of("gramians", gramians, ("auto", "dense", "low_rank"))
    aimed = one_of("relative", relative, (False, True)) or request.band or request.weights
    if gramians == "low_rank" or (gramians == "auto" and model.large):
        balancing = low_rank_balancing(
            model, lambda values: int(np.sum(values > 1e-9 * values[0])) if aimed else values_wanted(values, request)
        )
    else:
        balancing = dense_balancing(model)
    if not aimed:
        return truncations(balancing, request)
    if balancing.trouble:
        raise ReductionError(f'{balancing.trouble}; reduce with method="auto" first, and then with the band or weights')
    source = with_exact_dc(balancing.minimal, balancing.stable) if request.match else balancing.minimal
    return weighted_truncations(balancing, source, request, relative)


def _tails(values: Array) -> Array:
    """2 Σ σ[r:] for r = 0 .. len(σ)."""
    return 2 * np.append(np.cumsum(values[::-1])[::-1], 0)


def values_wanted(values: Array, request: Request) -> int:
    # The largest Hankel value is a lower bound on the norm.
    enough = int(np.argmax(_tails(values) <= request.tolerance(values[0]))) if request.has_tolerance else np.inf
    return 2 + int(max(min(enough, np.inf if order is None else order) for order in request.orders))


def system_size(balancing: Balancing) -> float:
    """What rtol is relative to: the H-infinity norm, of the stable part if that is smaller."""
    values = balancing.values[: balancing.rank]
    tails = _tails(values)
    order = int(np.argmax(tails <= 1e-6 * values.max(initial=0)))
    model = balancing.truncated(order)
    if not all_stable(model.A, model.discrete):
        return float(values[0])
    size = peak_gain(model)[0]
    if balancing.kept.n:
        size = min(size, peak_gain(model + balancing.kept)[0])
    return max(size - tails[order], 0.0)


def truncations(balancing: Balancing, request: Request) -> list[Result]:
    """The models asked for, from one balanced realisation."""
    kept, rank = balancing.kept.n, balancing.rank
    limits = [rank if order is None else min(stable_states(order, kept), rank) for order in request.orders]
    slack = balancing.rounding if balancing.exact else 2 * balancing.noise
    if request.match:
        source = with_exact_dc(balancing.minimal, balancing.stable)
        slack += float(gains(source.D - balancing.stable.D))
    # Low-rank gramians give Hankel values a little too small, and the bound can be attained.
    errors = _tails(balancing.values)[: rank + 1] * (1 if balancing.exact else 1.02) + slack
    if request.has_tolerance:
        tolerance = request.tolerance(system_size(balancing) if request.rtol else 0.0)
        limits = [min(limit, int(np.sum(errors > tolerance))) for limit in limits]
    if not request.match:
        source = balancing.truncated(max(limits))
    if balancing.trouble:
        gauge = Gauge(balancing.whole)
        warn(f"{balancing.trouble}. The model may be poor: its error was sampled, see report.estimate")

    results = []
    for order, limit in zip(request.orders, limits):
        part = _stable_cut(source, limit, bool(request.match))
        model, error = part.joined(balancing.kept), float(errors[part.n])
        if balancing.trouble:
            error = gauge.error(model)
        converged = balancing.trouble is None
        if request.has_tolerance and error > tolerance:
            warn_tolerance(model.n, error, tolerance)
            converged = False
        elif order is not None and limit == rank and not request.has_tolerance:
            if order >= balancing.whole.n > model.n and balancing.exact and _loses_detail(balancing.whole, model):
                model = balancing.whole
            warn_minimal(order, model.n)
        elif part.n < limit:
            warn(
                f"order {limit + kept} would not be stable, since it splits Hankel values that are equal to "
                f"within their accuracy; order {model.n} is returned"
            )
        results.append(
            Result(
                model,
                bound=error if balancing.exact else None,
                estimate=None if balancing.exact else error,
                lower_bound=balancing.lower_bound(part.n),
                converged=converged,
                hsv=balancing.hsv,
            )
        )
    return results


def with_exact_dc(balanced: Realization, stable: Realization) -> Realization:
    """Let the states of `stable` that `balanced` lacks add their DC gain to D."""
    # With an integrator set aside, the rest is evaluated next to DC, where both sides are smooth.
    point = np.array([stable.dc_point + (stable.deflation.pencil.near_zero if stable.deflation else 0)])
    return replace(balanced, D=balanced.D + (stable.response(point) - balanced.response(point))[0].real)


def _stable_cut(balanced: Realization, order: int, at_dc: bool) -> Realization:
    """The model of this order, or of the next lower order that is stable."""
    for lower in range(order, 0, -1):
        try:
            model = residualized(balanced, lower) if at_dc else balanced.leading(lower)
        except np.linalg.LinAlgError:
            continue
        if all_stable(model.A, model.discrete):
            return model
    return residualized(balanced, 0) if at_dc else balanced.leading(0)


def _loses_detail(whole: Realization, minimal: Realization) -> bool:
    """Whether states that are negligible beside the peak gain still shape the response somewhere."""
    points = warped_points(OFF_POLE * log_grid(*span(whole.features, 3), 2), whole.discrete)
    wanted = whole.response(points)
    # Where the response is only the rounding error of terms that cancel, there is nothing to lose.
    noise = [1e3 * EPS * gains(abs(whole.C) @ abs(whole.pencil.solve(s, whole.B, keep=False))) for s in points]
    return bool((gains(minimal.response(points) - wanted) > 1e-6 * gains(wanted) + np.array(noise)).any())
