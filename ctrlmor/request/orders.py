"""The one search for an order, and what is said when the order or the tolerance asked for cannot be had."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

from ctrlmor.request.request import Request
from ctrlmor.request.result import Family, Result
from ctrlmor.runtime.errors import Concern, ReductionError

MINIMAL = "order {asked} is not below the system's minimal order, {order}, so the minimal model is returned"
NO_BETTER = "order {asked} would be no better than order {order}, which is returned"
MORE_STATES = "allow a higher order or a looser tolerance"


class TooFewStatesError(ValueError):
    """The order leaves no room for what must be kept or matched."""


class NoModelError(ReductionError):
    """The method has no model of this order, although it may have of others."""


def smallest_order(suffices: Callable[[int], bool], limit: int, start: int = 1) -> int:
    """By doubling steps from `start` and bisection, an order that suffices while the one below does not; or `limit`."""
    low, high = start - 1, min(start, limit)
    while not suffices(high):
        if high >= limit:
            return limit
        low, high = high, min(2 * high - start + 1, limit)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high


class Search:
    """Picks from one family for one request. No model is built twice."""

    def __init__(self, family: Family[Any], request: Request) -> None:
        self.family = family
        # An order that the options fix leaves nothing for the default tolerance to decide.
        self.request = replace(request, rtol=None) if request.defaulted and family.fixed is not None else request
        self.size = cache(family.size)
        self.build = cache(self._built)

    def _built(self, order: int) -> Result[Any]:
        result = self.family.build(order)
        # Only an H-infinity norm is something that the judge finds for itself.
        needed = self.request.rtol or self.request.measure.norm != "hinf"
        return replace(result, size=self.size()) if needed and result.size is None else result

    def tolerance(self, result: Result[Any]) -> float:
        return self.request.tolerance(result.size or 0.0)

    def order(self, limit: int | None) -> int:
        """With a tolerance, the smallest order found to meet it; if none does, the best of those tried."""
        family = self.family
        if family.fixed is not None:
            return family.fixed
        top = min(family.most if limit is None else limit, family.largest)
        if not self.request.has_tolerance:
            return top
        tolerance = self.request.tolerance(self.size() if self.request.rtol else 0.0)
        first = min(family.first(tolerance, top), top)
        first = smallest_order(lambda order: family.floor(order) <= tolerance, top, first)
        errors: dict[int, float] = {}
        met = set()

        def suffices(order: int) -> bool:
            try:
                result = self.build(order)
            except (TooFewStatesError, NoModelError):
                return False
            errors[order] = result.error
            if result.error <= family.aim * self.tolerance(result):
                met.add(order)
            exhausted = result.minimal or (result.order < order - 2 and not result.short)
            return order in met or exhausted

        order = smallest_order(suffices, int(min(top, family.reach * (first + 4))), first)
        return order if order in met else min(errors, key=errors.__getitem__, default=order)

    def result(self, limit: int | None) -> Result[Any]:
        result = self.build(self.order(limit))
        if self.request.has_tolerance or limit is None:
            return result
        if result.short and result.order < limit:
            return result.noting(Concern.ORDER, result.short.format(asked=limit, order=result.order))
        if not self.family.exact:
            return (
                result.noting(Concern.ORDER, NO_BETTER.format(asked=limit, order=result.order))
                if result.order < limit
                else result
            )
        if result.minimal or result.order < limit or limit >= self.family.largest:
            return result.noting(Concern.ORDER, MINIMAL.format(asked=limit, order=result.order))
        return result

    def held_to_tolerance(self, result: Result[Any], advice: str = MORE_STATES) -> Result[Any]:
        tolerance = self.tolerance(result)
        if not result.error > tolerance:
            return result
        return result.failing(
            Concern.TOLERANCE,
            f"the tolerance {tolerance:.3g} is not met: at order {result.order} the error may be {result.error:.3g}; "
            f"{advice}",
        )
