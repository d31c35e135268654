"""A large structure, or a diagram around one, as a small system that is close enough for the question at hand."""

from collections.abc import Iterable
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from ctrlmor.analysis.measure import Measure
from ctrlmor.linalg.arrays import Array, gains
from ctrlmor.models.model import Model
from ctrlmor.models.stand_in import Condenser, Need, Shortfall, StandIn, accurate_at
from ctrlmor.runtime.errors import Concern, Notice, Notices
from ctrlmor.systems.base import System
from ctrlmor.systems.convert import as_model, as_system, simplest_model
from ctrlmor.systems.names import names_of

# The doubt that is allowed, as a share of a system's norm and of an error's. The doubt in an integral is a sum of
# magnitudes, of which very little shows in the result.
NORM_SHARES = {"hinf": (1e-6, 1e-3), "h2": (1e-3, 2e-2), "peak": (1e-3, 2e-2)}
# No stand-in is asked to come closer than this share of the system's size, which is its rounding error.
ROUNDING = 1e-9
# Below a peak, the doubt may use up this share of the distance to it. The rest is for what lies between the samples.
HEADROOM = 0.1
# If the doubt stays above this share of an answer, the user is told.
NOTICEABLE = 0.1


class Condensed(NamedTuple):
    """`system` is the user's own if it needs no stand-in. `shortfall` is the doubt over what was allowed."""

    system: Any
    condenser: Condenser | None = None
    shortfall: float = 0.0

    def notices(self, share: float, what: str) -> Notices:
        """`share` is that of `what` which the doubt was allowed."""
        if not share * self.shortfall > NOTICEABLE:
            return ()
        message = (
            f"the structure has more lightly damped modes than could be resolved, so {what} may be off by "
            f"{100 * share * self.shortfall:.2g} %; more damping at high frequency, such as rayleigh's, would settle it"
        )
        return (Notice(Concern.ITERATION, message),)


def is_condensable(sys: Any) -> bool:
    return isinstance(sys, System) and as_model(sys).condensable


def condenser_of(sys: Any) -> Condenser | None:
    return as_model(sys).condenser() if isinstance(sys, System) else None


def condensed(sys: Any, *needs: Need) -> Condensed:
    if (condenser := condenser_of(sys)) is None:
        return Condensed(sys)
    shortfall = condenser.until(all_of(needs))
    small = as_system(condenser.current.model, **names_of(sys) | {"name": sys.name})
    return Condensed(small, condenser, shortfall.worst)


def all_of(needs: Iterable[Need]) -> Need:
    return lambda found: reduce(or_, (need(found) for need in needs))


class Doubt:
    """That of a stand-in in one measure, on a grid. `total` sums any gains there in the same way."""

    def __init__(self, found: StandIn, measure: Measure) -> None:
        self.found, self.measure, self.points = found, measure, found.grid(measure.band)
        self.response = found.response(self.points)
        doubt = found.doubt(self.points)
        if measure.weighted:
            outer, inner = measure.weights(self.points, self.response)
            doubt = abs(outer) @ np.minimum(doubt, 1e100) @ abs(inner)
        self.curve = gains(doubt)

    @property
    def value(self) -> float:
        return self.total(self.curve)

    @property
    def size(self) -> float:
        """The system's, without its rigid motion."""
        return 1.0 if self.measure.relative else self.total(self.errors(self.found.elastic_response(self.points), 0.0))

    def errors(self, G: Array, Gr: Array | float) -> Array:
        errors = self.measure.in_norm("hinf").errors(self.points, G, Gr, self.response)
        return np.where(np.isfinite(errors), errors, 0)

    def total(self, curve: Array) -> float:
        if self.measure.norm not in ("h2", "peak"):
            return float(curve.max(initial=0))
        widths, reach = quadrature(self.points, self.found.poles)
        # The area under a mode's impulse response is about its peak, however narrow that is.
        return float(np.sqrt(widths @ curve**2 / np.pi) if self.measure.norm == "h2" else widths @ (curve / reach) / 2)

    def against(self, allowed: float) -> Shortfall:
        """The largest ratio is that of the total."""
        allowed = max(allowed, ROUNDING * self.size)
        if self.measure.norm not in ("h2", "peak"):
            return Shortfall.of(self.points, self.curve, allowed)
        widths, reach = quadrature(self.points, self.found.poles)
        shares = np.minimum(widths * (self.curve**2 if self.measure.norm == "h2" else self.curve / reach), 1e200)
        return Shortfall.of(self.points, shares / (shares.max() or 1) * min(self.value, 1e100), allowed)


def quadrature(points: Array, poles: Array) -> tuple[Array, Array]:
    """The stretch of a vertical line that each of its points stands for, and their distances from the poles."""
    reach = abs(points[:, None] - np.append(poles, 0)).min(axis=1)
    return np.minimum(np.gradient(points.imag), 2 * reach), reach


def for_norm(measure: Measure, other: Model | None = None) -> Need:
    """For the norm of the system, or of its difference from `other`."""
    share = NORM_SHARES[measure.norm][other is not None]

    def need(found: StandIn) -> Shortfall:
        doubt = Doubt(found, measure)
        errors = doubt.errors(doubt.response, 0.0 if other is None else other.response(doubt.points))
        if measure.norm != "hinf":
            return doubt.against(share * doubt.total(errors))
        allowed = np.maximum(share * errors.max() + HEADROOM * (errors.max() - errors), ROUNDING * doubt.size)
        return Shortfall.of(doubt.points, doubt.curve, allowed)

    return need


def against(other: Any, measures: Iterable[Measure]) -> list[Need]:
    """What measuring the distance from another system takes; from its present stand-in, if it is large too."""
    condenser = condenser_of(other)
    model = simplest_model(other) if condenser is None else condenser.current.model
    if model.known_at is not None:
        return [accurate_at(1j * model.known_at, NORM_SHARES["hinf"][0])]
    return [for_norm(each, model) for each in measures]


def condensed_pair(first: Any, second: Any, measures: list[Measure], *more: Need) -> tuple[Condensed, Condensed]:
    """For the distance between two systems, of which either or both may be large."""
    other = condensed(second, *against(first, measures)) if is_condensable(second) else Condensed(second)
    return (
        condensed(first, *against(other.system, measures), *more) if is_condensable(first) else Condensed(first)
    ), other
