"""Families that keep a system's unstable modes as they are, and reduce the rest."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ctrlmor.gramians.unstable import set_aside
from ctrlmor.linalg.arrays import gains
from ctrlmor.linalg.grids import span, unwarped_points
from ctrlmor.models.realization import Realization
from ctrlmor.request.orders import TooFewStatesError
from ctrlmor.request.request import Request
from ctrlmor.request.result import Family, Result

Rational = Family[Realization]


def stable_states(order: int, kept: int) -> int:
    """How many of `order` states are left once the unstable modes are kept."""
    if order < kept:
        raise TooFewStatesError(
            f"order {order} is too small: the system has {kept} unstable or integrating "
            f"{'pole' if kept == 1 else 'poles'}, which must be kept; ask for order {kept} or more"
        )
    return order - kept


def keeping_unstable(
    model: Realization, request: Request, method: Callable[[Realization, Request], Rational]
) -> Rational:
    """The `method`'s family for the stable part, with the other modes added. A stable model keeps its coordinates."""
    if model.stable:
        return method(model, request)
    stable, kept = set_aside(model)
    orders = tuple(None if order is None else stable_states(order, kept.n) for order in request.orders)
    if stable.n == 0:
        return with_kept(kept, Family(lambda _: Result(stable, estimate=0.0), lambda: float(gains(stable.D)), 0))
    return with_kept(kept, method(stable, replace(request, orders=orders)))


def with_kept(kept: Realization, family: Rational) -> Rational:
    """Each model with the `kept` modes added, which count towards its order."""
    if kept.n == 0:
        return family

    def build(order: int) -> Result[Realization]:
        result = family.build(stable_states(order, kept.n))
        hsv = None if result.hsv is None else np.append(np.full(kept.n, np.inf), result.hsv)
        return replace(result, model=result.model.joined(kept), hsv=hsv)

    def size() -> float:
        """That of the stable part; if there is none, the gain of the kept modes beyond their poles."""
        beyond = unwarped_points(np.array([(1 + 1j) * span(kept.features, 2)[1]]), kept.discrete)
        return family.size() or float(gains(kept.response(beyond))[0])

    return replace(
        family,
        build=build,
        size=size,
        largest=family.largest + kept.n,
        first=lambda tolerance, limit: kept.n + family.first(tolerance, stable_states(limit, kept.n)),
        floor=lambda order: family.floor(max(order - kept.n, 0)),
        most=family.most + kept.n,
        fixed=None if family.fixed is None else family.fixed + kept.n,
    )
