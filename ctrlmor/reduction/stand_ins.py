"""A large structure is projected, a method finishes on the small stand-in, and the two errors are added."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ctrlmor.analysis.condensing import ROUNDING, Doubt
from ctrlmor.analysis.measure import Measure
from ctrlmor.linalg.arrays import Array, gains
from ctrlmor.linalg.enclosure import PartialFractions
from ctrlmor.linalg.grids import log_grid, resonant
from ctrlmor.models.model import Model
from ctrlmor.models.realization import Realization
from ctrlmor.models.stand_in import Condenser, Proof, Shortfall, StandIn, accurate_at
from ctrlmor.reduction.judge import Claim, Judge
from ctrlmor.request.orders import Search
from ctrlmor.request.request import Request
from ctrlmor.request.result import Family
from ctrlmor.runtime.errors import Concern

# The projection aims at this share of the error or the tolerance, and is taken further if it is above the second.
AIM, ENOUGH = 0.05, 0.15
# Before an order's error is known, it aims at this share of the system's size: over all frequencies, and in a band.
FIRST_AIM, FIRST_AIM_IN_BAND = 3e-4, 1e-7
MAX_ROUNDS = 4
# If the projection leaves less than this share of a tolerance, that cannot be met.
LEAST_ROOM = 0.02
# The stand-in has at least this many times the states that are asked for, unless fewer make it exact.
SPARE = 1.5
# At a point of `match`, the stand-in is right to this share.
MATCHED = 1e-11
# A proven bound lies at most this share above the peak of the error against the stand-in.
EXCESS = 0.005
# Between its samples, the difference of two rigid motions is taken to be at most this many times theirs.
BETWEEN = 2
# Up to this many states, a direct solve costs less than a tenth of the reduction.
CHECKED_STATES = 8000
TOO_MANY_MODES = (
    "the ports show more lightly damped modes than were resolved, so the error may exceed the system's size at high "
    "frequency; say where accuracy matters with band=(low, high) in rad/s, or give a tolerance"
)
NOT_THE_ORDER = (
    "no order would do, as the structure's projection is not known to be that close, for the number of its modes or "
    "the rounding in K; give a narrower band or a looser tolerance"
)


# A model as its elastic part and its rigid motion, if it has any; None if they cannot be told apart.
Parts = tuple[Model, Realization | None] | None


class Judged(NamedTuple):
    """Judged results, their judge, and what splits each of their models. `hidden` states of the system cancel."""

    results: list[Claim]
    judge: Judge
    parts: Callable[[Any], Parts] = lambda rom: None
    hidden: int = 0


# Runs a method on a stand-in, for a request whose tolerance leaves room for the projection.
Finish = Callable[[StandIn, Request], Judged]


def through_stand_in(model: Model, condenser: Condenser, request: Request, finish: Finish) -> Judged:
    """`request.measure` is in the method's norm. The results' bases still lead to the stand-in."""
    condenser.make_room(max(order or 0 for order in request.orders))
    allowed = None
    for _ in range(MAX_ROUNDS):
        condenser.until(partial(_need, condenser, request, allowed))
        doubt = Doubt(condenser.current, request.measure)
        # Where the projection has fallen short, no states are to be spent on resonances that only it has.
        rough = doubt.against(_allowed(request, doubt, allowed)).worst > ENOUGH / AIM
        judged = finish(doubt.found.smoothed if rough else doubt.found, _leaving_room(request, doubt, condenser))
        wanted = max(min(map(_seen_error, judged.results)), _tolerance(request, doubt))
        if rough or doubt.against(ENOUGH * wanted).worst <= 1:
            break
        allowed = AIM * wanted
    if condenser.current.poles is not doubt.found.poles:  # the method has asked for more
        doubt = Doubt(condenser.current, request.measure)
    vague = doubt.value >= doubt.size
    found = condenser.certified() if _provable(request.measure) and not vague else condenser.current
    carrier = _Carrier(model, found, doubt, request, judged.parts)
    results = judged.results
    if rough:
        results = [replace(result, bound=None, estimate=_seen_error(result)) for result in results]
    results = [carrier.carried(result) for result in results]
    if vague:
        results = [result if result.notices else result.noting(Concern.POOR, TOO_MANY_MODES) for result in results]
    return Judged(results, judged.judge)


def _tolerance(request: Request, doubt: Doubt) -> float:
    return request.tolerance(doubt.size) if request.has_tolerance else 0.0


def _allowed(request: Request, doubt: Doubt, allowed: float | None) -> float:
    first = FIRST_AIM_IN_BAND if request.band and request.band[1] < np.inf else FIRST_AIM
    return allowed or AIM * _tolerance(request, doubt) or first * doubt.size


def _need(condenser: Condenser, request: Request, allowed: float | None, found: StandIn) -> Shortfall:
    doubt = Doubt(found, request.measure)
    allowed = _allowed(request, doubt, allowed)
    if not request.has_tolerance and (found.model.n or 0) < SPARE * max(order or 0 for order in request.orders):
        allowed = 0.0
    elif condenser.tolerable and not request.band:
        allowed = max(allowed, _tolerance(request, doubt) / 2 or condenser.tolerable * doubt.size)
    # Beside a point too, so that the derivatives there are right.
    points = np.array([s * step for s, count in request.match.items() for step in (1, 1.001)[:count] if s], complex)
    return doubt.against(allowed) | accurate_at(points, MATCHED)(found) if points.size else doubt.against(allowed)


def _leaving_room(request: Request, doubt: Doubt, condenser: Condenser) -> Request:
    if not request.has_tolerance:
        return request
    tolerance, provable = _tolerance(request, doubt) or np.inf, _provable(request.measure)
    proof = condenser.certified().proof(request.band or (0, np.inf), EXCESS * tolerance) if provable else None
    used = (proof.bound if proof else doubt.value) / tolerance
    share = (1 - used if used < 1 - LEAST_ROOM else 1 / 2) / (1 + 4 * EXCESS)
    tol, rtol = (limit and share * limit for limit in (request.tol, request.rtol))
    return replace(request, tol=tol, rtol=rtol, by_sampling=provable)


def _seen_error(result: Claim) -> float:
    """Against the stand-in. A search of the axis is closer than a bound."""
    searched = result.observed if (result.measure or Measure()).norm == "hinf" else None
    return max(searched, result.estimate or 0.0) if searched and result.error < np.inf else result.error


def _provable(measure: Measure) -> bool:
    return measure.norm == "hinf" and not measure.weighted


class _Carrier(NamedTuple):
    """Turns claims about the stand-in into claims about the system."""

    model: Model
    found: StandIn
    doubt: Doubt
    request: Request
    parts: Callable[[Any], Parts]

    def carried(self, result: Claim) -> Claim:
        search = Search(Family(lambda _: result, lambda: 0.0), self.request)
        # Options that fix the order leave nothing for the default tolerance to decide.
        held = not self.request.defaulted or result.has(Concern.TOLERANCE) or result.error <= search.tolerance(result)
        if result.has(Concern.TOLERANCE):  # it was held to a smaller one
            result = result.without(Concern.TOLERANCE)
            result = replace(result, converged=all(notice.concern is Concern.ORDER for notice in result.notices))
        result = result.with_details(projection_order=self.found.model.n, projection_error=self.doubt.value)
        if self.found.hidden_poles.size:
            hidden = np.append(result.details.get("hidden_modes", []), self.found.hidden_poles)
            result = result.with_details(hidden_modes=hidden)
        own = _seen_error(result)
        if self.request.measure.norm not in ("gap", "snapshots"):
            result = self._with_both_errors(result)
        if not held:
            return result
        if result.error - own > search.tolerance(result):
            return search.held_to_tolerance(result, NOT_THE_ORDER)
        return search.held_to_tolerance(result)

    def _with_both_errors(self, result: Claim) -> Claim:
        doubt, provable = self.doubt.value, _provable(result.measure or self.request.measure)
        seen = _seen_error(result)
        doubt += self.found.drift(self.doubt.points) if provable else 0.0
        proof = self._proof(result, seen) if provable and seen < np.inf and not result.has(Concern.BROKEN) else None
        result = replace(
            result,
            bound=proof and proof.bound,
            estimate=min(seen + doubt, proof.bound if proof else np.inf),
            lower_bound=max((result.lower_bound or 0) - doubt, 0) or None,
            observed=result.observed and max(result.observed - doubt, 0),
        )
        if proof and proof.floor > (self.request.band or (0,))[0]:
            result = result.with_details(bound_from=proof.floor)
        return self._checked(result) if provable and seen < np.inf else result

    def _proof(self, result: Claim, seen: float) -> Proof | None:
        low, high = self.request.band or (0.0, np.inf)
        if (proof := self.found.proof((low, high), EXCESS * seen + ROUNDING * self.doubt.size)) is None:
            return None
        own = _distance(self.found.parts, self.parts(result.model), (proof.floor, high))
        best = min(np.inf if result.bound is None else result.bound, own)
        return proof._replace(bound=best + proof.bound) if best < np.inf else None

    def _checked(self, result: Claim) -> Claim:
        """Where the error exceeds the doubt, it is the system's too. A small system is also solved at its peak."""
        rom, points = result.model.simplest(), self.doubt.points
        own = np.setdiff1d(resonant(rom.features), rom.unstable_poles).imag
        points = np.append(points, 1j * own[(own > points.imag.min()) & (own < points.imag.max())])
        errors = np.nan_to_num(gains(self.found.response(points) - rom.response(points)), posinf=0)
        certain = errors[: len(self.doubt.points)] - self.doubt.curve - ROUNDING * self.doubt.size
        result = replace(result, observed=max(result.observed or 0.0, min(float(certain.max()), result.estimate or 0)))
        if (self.model.n or 0) > CHECKED_STATES:
            return result
        worst = points[[errors.argmax()]]
        wanted, got = self.model.solved(worst), rom.solved(worst)
        seen = float(np.nan_to_num(gains(wanted.values - got.values) - wanted.noise - got.noise, nan=0, posinf=0)[0])
        result = replace(result, observed=max(result.observed or 0.0, seen), estimate=max(result.estimate or 0.0, seen))
        if result.bound is None or seen <= result.bound:
            return result
        message = (
            f"the bound of {result.bound:.3g} is withdrawn, as a solve with the structure shows an error of {seen:.3g}"
        )
        return replace(result, bound=None).failing(Concern.BROKEN, message)


def _distance(first: Parts, second: Parts, band: tuple[float, float]) -> float:
    """A bound on the difference of two small models, over all of the band; inf if there is none."""
    if first is None or second is None or (second[1] is not None and not band[0]):
        return np.inf
    plain = [model for elastic, _ in (first, second) if (model := elastic.rational) and model.E is None]
    if len(plain) < 2 or plain[0].unstable_poles.size != plain[1].unstable_poles.size:
        return np.inf
    wanted, got = (PartialFractions.of(model.A, model.B, model.C, model.D, band) for model in plain)
    return (wanted - got).peak_bound(*band, EXCESS) + _rigid_distance(first[1], second[1], band)


def _rigid_distance(first: Realization | None, second: Realization | None, band: tuple[float, float]) -> float:
    """Their poles lie far below the band, where the difference falls like a power of the frequency."""
    if first is None and second is None:
        return 0.0
    points: Array = 1j * log_grid(band[0], min(band[1], 1e6 * band[0]), 4)
    values = [np.zeros(1) if model is None else model.response(points) for model in (first, second)]
    return BETWEEN * float(gains(values[0] - values[1]).max())
