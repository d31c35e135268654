"""Direct minimisation of the H-infinity error."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ctrlmor.analysis.frequency.gauges import GridGauge
from ctrlmor.analysis.moments import condition_count
from ctrlmor.analysis.norms import difference_norm
from ctrlmor.fitting.conditions import Conditions
from ctrlmor.fitting.weighted import WeightedBalancing
from ctrlmor.gramians.balancing import residualized
from ctrlmor.gramians.hankel import hankel_model
from ctrlmor.gramians.low_rank import dependable_balancing
from ctrlmor.linalg.spectral import all_stable
from ctrlmor.methods.optimal.minimax import Minimax
from ctrlmor.models.realization import Realization
from ctrlmor.request.kept import Rational, with_kept
from ctrlmor.request.orders import TooFewStatesError
from ctrlmor.request.request import Request
from ctrlmor.request.result import Family, Result
from ctrlmor.runtime.blas import single_threaded_blas
from ctrlmor.runtime.checks import one_of
from ctrlmor.runtime.errors import ReductionError

ROUGH, FINE = (8, 32), (32, 128, 128, 512, 512, 2048, 2048)
# The Hankel-norm start takes account of so many of the states that are dropped; its cost is cubic in them.
SPARE_STATES = 250


def hinf(model: Realization, request: Request, *, feedthrough: bool = True) -> Rational:
    """A stable local minimum of the H-infinity error, from several starts; never worse than balanced truncation.

    For a dense model the final error is computed exactly, and is the bound. With `band` or
    `weights` it is that error which is minimised and estimated. ``feedthrough=False`` keeps D.
    It costs one balancing, and then seconds on the balanced model.
    """
    free_D = one_of("feedthrough", feedthrough, (True, False))
    balancing = dependable_balancing(model, 1e-8, 0.1)
    if balancing.trouble:
        raise ReductionError(f'{balancing.trouble}; reduce with method="auto" first, and then with "hinf"')
    source, match = replace(balancing.minimal, origin=None), request.match
    gauge, plain = GridGauge(source, request.measure), request.measure.plain
    minimax = Minimax(gauge, Conditions.of(source if balancing.stable.deflated else balancing.stable, match, free_D))
    weighted = WeightedBalancing(source, balancing.values[: source.n], gauge, False)

    def starts(order: int) -> list[Realization]:
        found = [source.leading(order)] if plain else weighted.candidates(order)
        with suppress(np.linalg.LinAlgError):
            found.append(residualized(source, order))
        with suppress(ReductionError):
            found.append(hankel_model(balancing, order, order + SPARE_STATES)[0])
        found = [
            rom if free_D else replace(rom, D=source.D)
            for rom in found
            if rom.n == order and all_stable(rom.A, rom.discrete)
        ]
        return [ready for rom in found if (ready := minimax.feasible(rom)) is not None]

    def with_exact_error(result: Result[Realization]) -> Result[Realization]:
        rom = result.model
        # Low-rank gramians can leave the weakest states of the source unstable.
        error = max(difference_norm(source, rom, "hinf"), result.error) if source.stable else result.error
        bound = error * (1 + 1e-8) + 2 * balancing.rounding if balancing.exact else None
        return replace(result, bound=bound, estimate=error, lower_bound=balancing.lower_bound(rom.n))

    def build(order: int) -> Result[Realization]:
        with single_threaded_blas():
            found = [source if order == source.n else _minimised(minimax, starts(order), order)]
            if not match and (truncation := source.leading(order)).stable:
                found.append(truncation)
            sampled = sorted((Result(rom, hsv=balancing.hsv).sampled(gauge) for rom in found), key=_error)
            if not plain or request.stand_in:
                return sampled[0]
            # The exact error is costly, and never below the sampled one.
            best = with_exact_error(sampled[0])
            return min(
                [best, *(with_exact_error(other) for other in sampled[1:] if other.error < best.error)], key=_error
            )

    family = Family(build, lambda: gauge.size, source.n)
    return with_kept(balancing.kept, replace(family, floor=balancing.lower_bound) if plain else family)


def _error(result: Result[Realization]) -> float:
    return result.error


def _minimised(minimax: Minimax, starts: list[Realization], order: int) -> Realization:
    if not starts:
        raise TooFewStatesError(
            f"no stable model of order {order} was found that meets the {condition_count(minimax.conditions.match)} "
            "conditions in match on each entry; raise the order, or match less"
        )
    with minimax.gauge.model.work.steps("H-infinity", len(starts) + 2) as step:
        rough = []
        for start in starts:
            rough.append(minimax.descend(start, ROUGH, 15))
            step()
        rough.sort(key=lambda pair: pair[0])
        fine: list[tuple[float, Realization]] = []
        for error, rom in rough[:2]:
            if error <= 1.05 * rough[0][0] and not (fine and error <= 1.002 * rough[0][0]):
                fine.append(minimax.descend(rom, FINE, 30))
            step()
    return min(fine, key=lambda pair: pair[0])[1]
