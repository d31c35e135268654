"""H2-optimal reduction by the iterative rational Krylov algorithm."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ctrlmor.analysis.energy import triangular_h2
from ctrlmor.analysis.frequency.gauge import Gauge
from ctrlmor.analysis.frequency.gauges import gauge_for
from ctrlmor.analysis.norms import difference_norm
from ctrlmor.fitting.residues import refit, stabilised
from ctrlmor.gramians.balancing import dense_balancing
from ctrlmor.gramians.low_rank import dependable_balancing
from ctrlmor.gramians.unstable import set_aside
from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.grids import span
from ctrlmor.linalg.lossless import orthonormal_pair
from ctrlmor.linalg.spectral import all_stable, decay
from ctrlmor.methods.balancing.balanced import balanced
from ctrlmor.methods.data.loewner import loewner
from ctrlmor.methods.optimal.h2_iteration import (
    FunctionSource,
    Iterate,
    Modal,
    Source,
    StateSource,
    assess,
    modal_form,
    optimise,
    reseeded,
)
from ctrlmor.models.model import Model
from ctrlmor.models.realization import Realization
from ctrlmor.request.kept import Rational, keeping_unstable
from ctrlmor.request.orders import Search
from ctrlmor.request.pade import balanced_start
from ctrlmor.request.request import Request
from ctrlmor.request.result import Family, Result
from ctrlmor.runtime.blas import single_threaded_blas
from ctrlmor.runtime.checks import whole_number
from ctrlmor.runtime.errors import Concern, ReductionError

# The optimality conditions count as met at this relative residual; the iteration aims lower.
OPTIMAL = 1e-6
TRIAL_STEPS = 12


# Beyond this order, a model from values and slopes alone is too ill-conditioned to be worth a search.
MOST_FROM_SAMPLES = 60


def irka(model: Model, request: Request, *, iterations: int = 500) -> Rational:
    """Find a stable model that interpolates H and H' at the mirror images of its own poles.

    Those are the conditions for a local minimum of the H2 error (Gugercin, Antoulas and Beattie,
    2008). The error is never above that of the start, which for a rational system includes balanced
    truncation. A large model is balanced once, and the `iterations` run on that surrogate. D is kept.
    """
    limit = whole_number("iterations", iterations, 1)
    if model.rational:
        return keeping_unstable(model.rational, request, lambda stable, _: _with_matrices(stable, limit))
    if model.stable is False:
        raise ValueError(
            'the system is unstable or integrating, so it has no H2 norm; method="balanced" keeps such modes'
        )
    return _from_samples(model, limit)


def _best_of(source: Source, starts: list[Modal], limit: int) -> tuple[Iterate, int]:
    """A few steps from each start, and the rest from the one that is then ahead."""
    assessed = [first for start in starts if (first := assess(source, start)) is not None]
    if not assessed:
        raise ReductionError('IRKA found no stable model to start from; try method="balanced"')
    with single_threaded_blas(), source.model.work.steps("IRKA", len(assessed) + 1) as step:
        trials = []
        for first in assessed:
            trials.append(optimise(source, first, min(TRIAL_STEPS, limit), OPTIMAL / 100))
            step()
        ahead, used = min(trials, key=lambda trial: trial[0].cost)
        final, more = optimise(source, ahead, limit - used, OPTIMAL / 100)
        used += more
        for _ in range(3):
            fresh = reseeded(source, final) if final.residual > OPTIMAL and used < limit else None
            if fresh is None:
                break
            again, more = optimise(source, fresh, limit - used, OPTIMAL / 100)
            used += more
            if again.cost < final.cost or (
                again.residual <= OPTIMAL and again.cost <= min(first.cost for first in assessed)
            ):
                final = again
    return final, used


def _result(
    rom: Realization, found: Iterate, used: int, error: float, bound: float | None = None
) -> Result[Realization]:
    result = Result(rom, bound=bound, estimate=error, details={"iterations": used, "optimality": found.residual})
    if found.residual <= OPTIMAL:
        return result
    return result.failing(
        Concern.ITERATION,
        f"IRKA did not converge in {used} iterations: the optimality conditions hold only to {found.residual:.1e}. "
        "The model is stable and no worse than its start; allow more iterations=, or change the order",
    )


def _strongest(modes: Modal, order: int, discrete: bool, without: int | None = None) -> list[Modal]:
    """The modes of a larger model that hold most energy, if they can make up exactly this order.

    `without` bars one of them, counted from the weakest.
    """
    energy = (
        (abs(modes.b) ** 2).sum(axis=1) * (abs(modes.c) ** 2).sum(axis=1) / (abs(decay(modes.poles, discrete)) + 1e-300)
    )
    chosen, left = [], order
    for rank, k in reversed(list(enumerate(np.argsort(energy)))):
        if rank != without and left >= 1 + bool(modes.poles[k].imag):
            chosen.append(k)
            left -= 1 + bool(modes.poles[k].imag)
    return [] if left else [Modal(*(part[chosen] for part in modes))]


def _starts(source: StateSource, order: int) -> list[Modal]:
    """Balanced truncation first. The others choose among the modes of larger models, since which
    resonances a start holds decides the local minimum."""
    model = source.model
    plain, larger, largest = (
        modal_form(part.A, part.B, part.C)
        for part in (model.leading(min(k, model.n)) for k in (order, order + 2, 2 * order + 6))
    )
    if (first := assess(source, larger)) is not None:
        larger = optimise(source, first, TRIAL_STEPS, OPTIMAL)[0].model
    others = [_strongest(larger, order, model.discrete, without) for without in range(min(3, len(larger.poles)))]
    return [plain, *(start for found in others for start in found), *_strongest(largest, order, model.discrete)]


def _h2_errors(reference: Realization) -> Callable[[Realization], float]:
    """The error of any model's strictly proper part, from one Schur form of the strictly proper `reference`."""
    system = set_aside(reference)

    def error(rom: Realization) -> float:
        own = set_aside(rom)
        if system.kept.n or own.kept.n:
            return difference_norm(reference, replace(rom, D=reference.D), "h2")
        return triangular_h2(system.stable - own.stable)

    return error


def _with_matrices(model: Realization, limit: int) -> Rational:
    balancing = dependable_balancing(model, 1e-8, 0.1)
    if balancing.trouble:
        request = Request(rtol=1e-4)
        surrogate = dense_balancing(Search(loewner(model, request), request).result(None).model).minimal
    elif balancing.exact:
        surrogate = balancing.minimal
    else:
        surrogate = balancing.truncated(int(np.sum(balancing.values > 1e-11 * balancing.values.max(initial=0))))
        if not all_stable(surrogate.A, model.discrete):
            gauge = gauge_for(model)
            surrogate = dense_balancing(stabilised(surrogate, gauge.points(gauge.frequencies), gauge.values)).minimal
    large = not balancing.exact
    surrogate = replace(surrogate, origin=None)
    source, strictly_proper = StateSource(surrogate), replace(surrogate, D=0 * surrogate.D)
    error = _h2_errors(strictly_proper if large else replace(balancing.stable, D=0 * surrogate.D))

    def build(order: int) -> Result[Realization]:
        truncation = surrogate.leading(order)
        if order in (0, surrogate.n):
            return Result(truncation, estimate=error(truncation))
        starts = _starts(source, order)
        if not any(assess(source, start) for start in starts):
            reason = "IRKA cannot start from poles that are all but repeated, so balanced truncation is returned"
            result = Result(truncation, estimate=error(truncation), method="balanced").with_details(fallback=reason)
            return result.failing(Concern.ITERATION, reason)
        found, used = _best_of(source, starts, limit)
        if large and used < limit:
            full = StateSource(balancing.stable)
            found, more = optimise(full, assess(full, found.model) or found, min(limit - used, 30), OPTIMAL / 3)
            used += more
        rom = found.model.realization(surrogate.D, model.dt)
        value = error(rom)
        if value > (plain := error(truncation)):
            rom, value, found = truncation, plain, assess(source, starts[0]) or found
        bound = None if large else value * (1 + 1e-8) + 1e-11 * size
        return _result(rom, found, used, value, bound)

    size = difference_norm(strictly_proper, None, "h2")
    return Family(build, lambda: size, surrogate.n)


def _spread(gauge: Gauge, D: Array, order: int, ringing: float) -> Modal:
    """Poles over the system's range, their imaginary parts `ringing` times the real, fitted to its samples."""
    low, high = gauge.model.span(1) if gauge.model.rational else span(gauge.model.features, 1)
    pairs = order // 2 * bool(ringing)
    poles = -np.geomspace(low, min(max(high, 3 * low), low * 3**order), order - pairs) + 0j
    poles[:pairs] *= (1 - 1j * ringing) / np.hypot(1, ringing)
    if gauge.discrete:
        poles = (1 + poles) / (1 - poles)
    directions = np.random.default_rng(0).standard_normal((len(poles), D.shape[1]))
    rom = Realization(
        *orthonormal_pair(poles, directions, gauge.discrete), np.zeros((len(D), order)), D, dt=gauge.model.dt
    )
    rom = refit(
        rom,
        gauge.points(gauge.frequencies),
        gauge.values,
        False,
        np.sqrt(np.gradient(np.arctan(gauge.frequencies / high))),
    )
    return modal_form(rom.A, rom.B, rom.C)


def _from_samples(model: Model, limit: int) -> Rational:
    gauge = gauge_for(model)
    D = model.response(np.array([1e30 * gauge.high + 0j]))[0].real
    D = np.where(abs(D) > 1e-9 * gauge.size, D, 0)
    source, size = FunctionSource(model, D), difference_norm(model, Realization.static(D), "h2")
    if size == np.inf:
        raise ValueError(
            'the system has no H2 norm, since its gain does not fall fast enough; use method="l1" or give a band'
        )

    def build(order: int) -> Result[Realization]:
        if order == 0:
            return Result(Realization.static(D, model.dt), estimate=size)
        starts = [_spread(gauge, D, order, ringing) for ringing in (0, 2)]
        if model.n is not None and (truncation := balanced_start(model, order, balanced).model).n == order:
            starts.append(modal_form(truncation.A, truncation.B, truncation.C))
        found, used = _best_of(source, starts, limit)
        rom = found.model.realization(D, model.dt)
        # The iteration's own cost is a difference of squares, which leaves too few digits for a small error.
        return _result(rom, found, used, difference_norm(model, rom, "h2"))

    return Family(build, lambda: size, most=MOST_FROM_SAMPLES)
