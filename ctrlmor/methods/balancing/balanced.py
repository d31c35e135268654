"""Balanced truncation and residualization."""

from dataclasses import replace

import numpy as np

from ctrlmor.analysis.dense_norms import gridded_peak, peak_gain
from ctrlmor.analysis.frequency.gauges import GridGauge, gauge_for
from ctrlmor.analysis.observation import is_costly
from ctrlmor.fitting.weighted import WeightedBalancing
from ctrlmor.gramians.balancing import Balancing, dense_balancing, stable_cut, tails, with_exact_dc
from ctrlmor.gramians.low_rank import DENSE_FALLBACK, StalledError, low_rank_balancing
from ctrlmor.linalg.arrays import EPS, gains
from ctrlmor.linalg.grids import OFF_POLE, log_grid, warped_points
from ctrlmor.linalg.spectral import all_stable
from ctrlmor.models.realization import Realization
from ctrlmor.request.kept import Rational, with_kept
from ctrlmor.request.request import Request
from ctrlmor.request.result import Family, Result
from ctrlmor.runtime.checks import one_of
from ctrlmor.runtime.errors import Concern

# With this many states more, a truncation shows where the error of a smaller one peaks.
SPARE_STATES = 10
# Above this the exact peak gain takes many seconds, and a size that is too low only tightens the tolerance.
HAMILTONIAN_MOST = 200
EQUAL_VALUES = (
    "order {asked} would not be stable, since it splits Hankel values that are equal to "
    "within their accuracy; order {order} is returned"
)


def balanced(model: Realization, request: Request, *, gramians: str = "auto") -> Rational:
    """Keep the states with the largest Hankel singular values σ (Moore, 1981).

    The H-infinity error at order r lies between σ[r] and 2 Σ σ[r:] (Enns; Glover, 1984), also when
    a match at DC residualizes (Liu and Anderson, 1989). Low-rank gramians make the upper value an
    estimate. Dense models cost O(n³); sparse ones some ten factorisations of sE - A.

    `gramians` is "dense", "low_rank", or "auto": low rank for sparse models over 500 states.
    With `band`, `weights` or `relative`, the gramians are weighted to suit, and that error is estimated.
    """
    one_of("gramians", gramians, ("auto", "dense", "low_rank"))
    plain = request.measure.plain
    if gramians == "low_rank" or (gramians == "auto" and model.large):
        # Weights can bring any state to the fore.
        balancing = low_rank_balancing(
            model, request.values_wanted if plain else lambda values: int(np.sum(values > 1e-9 * values[0]))
        )
    else:
        balancing = dense_balancing(model)
    if plain:
        return _truncations(balancing, request)
    if balancing.trouble and gramians == "auto" and model.n <= DENSE_FALLBACK:
        balancing = dense_balancing(model)
    if balancing.trouble:
        raise StalledError(f'{balancing.trouble}; reduce with method="auto" first, and then with the band or weights')
    return with_kept(balancing.kept, _weighted_truncations(balancing, request))


def system_size(balancing: Balancing) -> float:
    """What rtol is relative to: the H-infinity norm, of the stable part if that is smaller."""
    values = balancing.values[: balancing.rank]
    dropped = tails(values)
    order = int(np.argmax(dropped <= 1e-6 * values.max(initial=0)))
    model = balancing.truncated(order)
    if not all_stable(model.A, model.discrete):
        return float(values[0])
    peak = peak_gain if model.n <= HAMILTONIAN_MOST else gridded_peak
    size = peak(model).value
    if balancing.kept.n and (abs(balancing.kept.features.real) > 1e-9 * abs(balancing.kept.features)).all():
        size = min(size, peak(model + balancing.kept).value)
    return max(size - dropped[order], 0.0)


def _truncations(balancing: Balancing, request: Request) -> Rational:
    rank, at_dc = balancing.rank, bool(request.match)
    slack = balancing.rounding if balancing.exact else 2 * balancing.noise
    if at_dc:
        source = with_exact_dc(balancing.minimal, balancing.stable)
        slack += float(gains(source.D - balancing.stable.D))
    # Low-rank gramians give Hankel values a little too small, and the bound can be attained.
    errors = tails(balancing.values)[: rank + 1] * (1 if balancing.exact else 1.02) + slack
    gauge = gauge_for(balancing.stable) if balancing.trouble else None

    def build(order: int) -> Result[Realization]:
        richer = source if at_dc else balancing.truncated(min(order + SPARE_STATES, rank))
        rom = stable_cut(richer, min(order, rank), at_dc)
        error = float(errors[rom.n])
        result = Result(
            rom,
            bound=error if balancing.exact else None,
            estimate=None if balancing.exact or gauge else error,
            lower_bound=balancing.lower_bound(rom.n),
            allowance=slack,
            hsv=balancing.hsv,
            minimal=order >= rank,
            short=EQUAL_VALUES if rom.n < min(order, rank) else None,
        )
        if gauge:
            message = f"{balancing.trouble}. The model may be poor: its error was sampled, see report.estimate"
            return result.sampled(gauge).failing(Concern.ITERATION, message)
        if is_costly(balancing.whole) and richer.n > rom.n:
            return replace(result, worst_at=GridGauge(richer).worst(rom).frequency)
        return result

    def first(tolerance: float, limit: int) -> int:
        return min(int(np.sum(errors > tolerance)), rank)

    n = balancing.whole.n - balancing.kept.n
    family = Family(build, lambda: system_size(balancing), n, first, most=n, reach=1, trouble=balancing.trouble)
    family = with_kept(balancing.kept, family)
    if request.has_tolerance or not balancing.exact:
        return family

    def whole_if_asked(order: int) -> Result[Realization]:
        result, whole = family.build(order), balancing.whole
        keeps_all = order == whole.n > result.order and _loses_detail(whole, result.model)
        return replace(result, model=whole) if keeps_all else result

    return replace(family, build=whole_if_asked)


def _weighted_truncations(balancing: Balancing, request: Request) -> Rational:
    source = with_exact_dc(balancing.minimal, balancing.stable) if request.match else balancing.minimal
    gauge = GridGauge(source, request.measure, balancing.kept)
    weighted = WeightedBalancing(source, balancing.values[: source.n], gauge, bool(request.match))

    def build(order: int) -> Result[Realization]:
        result = Result(source if order == source.n else weighted.best(order), hsv=balancing.hsv).sampled(gauge)
        noise = 0.0 if request.measure.weighted else 2 * balancing.noise
        return replace(result, estimate=result.error + noise)

    return Family(build, lambda: gauge.size, source.n)


def _loses_detail(whole: Realization, minimal: Realization) -> bool:
    """Whether states that are negligible beside the peak gain still shape the response somewhere."""
    points = warped_points(OFF_POLE * log_grid(*whole.span(3), 2), whole.discrete)
    wanted = whole.response(points)
    # Where the response is only the rounding error of terms that cancel, there is nothing to lose.
    noise = [1e3 * EPS * gains(abs(whole.C) @ abs(whole.pencil.solve(s, whole.B, keep=False))) for s in points]
    return bool((gains(minimal.response(points) - wanted) > 1e-6 * gains(wanted) + np.array(noise)).any())
