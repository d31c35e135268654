"""The Padé model that stands in for a system with delays, for methods that need matrices."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ctrlmor.analysis.frequency.gauges import gauge_for
from ctrlmor.analysis.measure import Measure
from ctrlmor.fitting.conditions import corrected, missed_point
from ctrlmor.linalg.grids import OFF_POLE, resolving_grid, span
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.forms import standard_form
from ctrlmor.models.model import Model
from ctrlmor.models.rational import pade_model
from ctrlmor.models.realization import Realization
from ctrlmor.request.kept import Rational
from ctrlmor.request.request import Request
from ctrlmor.request.result import Result

# The stand-in is accurate to this share of the system's size, or to a tenth of the tolerance.
STAND_IN_SHARE = 1e-4
# Up to this size the stand-in of a small system is dense, which gives exact gramians.
DENSE_STAND_IN = 1200


def _reach(model: Delayed, measure: Measure, wanted: float) -> float | None:
    """The frequency above which what passes through the delays is below `wanted`; None if it never is."""
    poles = np.concatenate([part.features for part in (model, *measure.shapers)])
    low, high = span(poles, 1e6)
    top = measure.band[1] if measure.band else np.inf
    grid = OFF_POLE * resolving_grid(poles, min(low, top / 10), min(high, top), 3 if model.large else 10)
    delayed = 2 * measure.in_norm("hinf").errors(1j * grid, model.on_axis(grid), model.dynamics.on_axis(grid))
    if top == np.inf and not delayed[-1] < max(wanted, 1e-3 * np.median(delayed)):
        return None
    return float(grid[min(np.flatnonzero(~(delayed <= wanted)).max(initial=0) + 1, len(grid) - 1)])


def pade_order(model: Delayed, request: Request, size: float) -> int:
    """An order that follows the delays as far as they matter, capped at what is affordable."""
    reach = _reach(model, request.measure, min(request.tolerance(size) / 10, STAND_IN_SHARE * size))
    if reach is None:
        # Delayed feedthrough defeats every order, and a long approximant is then a poor start.
        states = max(model.n + 8 * model.k if limit is None else limit for limit in request.orders)
        return max(1, int(np.ceil((states - model.n) / model.k)))
    reach = max([reach, *(abs(point) for point in request.match if np.isfinite(point))])
    # An approximant follows the delay's phase up to about twice its order, in radians.
    return int(min(8 + 0.55 * reach * model.delays.max(), max(12, min(200, 600 // model.k))))


def pade_stand_in(model: Delayed, request: Request, order: int) -> Realization:
    """At the points of `match` it has the system's own moments, so a method that matches it matches the system."""
    rational = replace(pade_model(model, order), origin=None)
    if not model.dynamics.large and rational.n <= DENSE_STAND_IN:
        rational = rational.densified()
    if not request.match or rational.large or missed_point(model, rational, request.match) is None:
        return rational
    return corrected(standard_form(rational), model, request.match) or rational


def balanced_start(
    model: Model, order: int, balance: Callable[[Realization, Request], Rational]
) -> Result[Realization]:
    """A model of this order to start an optimisation from, for any system that has states."""
    request = Request((order,))
    if model.rational:
        return balance(model.rational, request).at(order)
    delayed = Delayed.of(model)
    stand_in = pade_stand_in(delayed, request, pade_order(delayed, request, gauge_for(model).size))
    return balance(stand_in, request).at(order)
