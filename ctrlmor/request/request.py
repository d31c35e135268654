"""What a method is asked for, checked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Number
from typing import Any

import numpy as np

from ctrlmor.analysis.measure import PLAIN, Measure
from ctrlmor.gramians.balancing import tails
from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.spectral import decay
from ctrlmor.runtime.checks import one_of, positive_number, whole_number

DEFAULT_RTOL = 1e-3
# With no order and no tolerance, the most for a delay or a function. Such a fit takes a second or two,
# and its cost grows with the fourth power of the order.
DEFAULT_MOST = 60


@dataclass(frozen=True)
class Request:
    """`orders` has None where only the tolerance decides. `match` has one point of each pair.

    A method reads the orders and the tolerance only to know how much to prepare; the search picks the order.
    `defaulted` says that the user gave neither. `match_given` is `match` as the user wrote it, for
    options that go with each point. `stand_in` says that the errors will be measured again, against another
    system, so that nothing need be spent on a bound. `by_sampling` holds the tolerance against the error that is
    sampled, since a bound as sharp as that will follow. `long_delay` says that hundreds of the model's states are
    samples of a delay.
    """

    orders: tuple[int | None, ...] = (None,)
    tol: float | None = None
    rtol: float | None = None
    match: dict[complex, int] = field(default_factory=dict)
    measure: Measure = PLAIN
    passive: bool | str = False
    keep_delays: bool = False
    defaulted: bool = False
    match_given: tuple[tuple[complex, int], ...] = ()
    stand_in: bool = False
    second_order: bool = False
    by_sampling: bool = False
    long_delay: bool = False

    @property
    def band(self) -> tuple[float, float] | None:
        return self.measure.band

    @property
    def has_tolerance(self) -> bool:
        return self.tol is not None or self.rtol is not None

    def tolerance(self, size: float) -> float:
        """The absolute error allowed for a system whose norm is `size`; both limits hold."""
        return min(np.inf if self.tol is None else self.tol, np.inf if self.rtol is None else self.rtol * size)

    @property
    def arguments(self) -> set[str]:
        """The optional arguments in use, which the method must honour."""
        measure = self.measure
        given: dict[str, object] = {"match": self.match, "band": measure.band, "weights": measure.shapers}
        given |= {"relative": measure.relative, "passive": self.passive, "second_order": self.second_order}
        return {name for name, value in given.items() if value}

    def values_wanted(self, values: Array) -> int:
        """How many of these Hankel values must be accurate."""
        # The largest is a lower bound on the norm.
        enough = int(np.argmax(tails(values) <= self.tolerance(values[0]))) if self.has_tolerance else np.inf
        return 2 + int(max(min(enough, np.inf if order is None else order) for order in self.orders))


def is_list(order: Any) -> bool:
    return isinstance(order, list | tuple | range) or (isinstance(order, np.ndarray) and order.ndim > 0)


def _orders(order: Any) -> tuple[int | None, ...]:
    if order is None:
        return (None,)
    if not is_list(order):
        return (whole_number("order", order[()] if isinstance(order, np.ndarray) else order),)
    if len(order) == 0:
        raise ValueError("the list of orders is empty")
    return tuple(whole_number("order", entry) for entry in order)


def complex_point(name: str, value: Any) -> complex:
    """A point of the plane with its conjugate implied, so in the upper half; or inf."""
    if isinstance(value, bool) or not isinstance(value, Number):
        raise TypeError(f"{name} must be a number, not {value!r}")
    point = complex(value)  # type: ignore[call-overload]
    if np.isnan(point):
        raise ValueError(f"{name} is NaN")
    return complex(np.inf) if np.isinf(point) else complex(point.real, abs(point.imag))


def _match(match: Any) -> tuple[dict[complex, int], tuple[tuple[complex, int], ...]]:
    if match is None:
        return {}, ()
    if isinstance(match, str | bool):
        raise TypeError(f"match must be a list of points or a dict {{point: number of moments}}, not {match!r}")
    pairs = (
        match.items()
        if isinstance(match, Mapping)
        else [(s, 1) for s in (match if isinstance(match, Iterable) else [match])]
    )
    points: dict[complex, int] = {}
    for value, count in pairs:
        point = complex_point("a point in match", value)
        points[point] = max(points.get(point, 0), whole_number("a number of moments in match", count, 1))
    return points, tuple((complex(value), int(count)) for value, count in pairs)


def checked_request(
    order: Any, tol: Any, rtol: Any, match: Any, passive: Any, keep_delays: Any, second_order: Any = False
) -> Request:
    """From the arguments of `reduce` that can be checked without the system."""
    points, given = _match(match)
    defaulted = order is None and tol is None and rtol is None
    if defaulted:
        rtol = DEFAULT_RTOL
    if not (isinstance(passive, bool | np.bool_) or (isinstance(passive, str) and passive in ("positive", "bounded"))):
        raise ValueError(f'passive must be True, False, "positive" or "bounded", not {passive!r}')
    return Request(
        _orders(order),
        None if tol is None else positive_number("tol", tol),
        None if rtol is None else positive_number("rtol", rtol),
        points,
        passive=passive if isinstance(passive, str) else bool(passive),
        keep_delays=one_of("keep_delays", keep_delays, (False, True)),
        defaulted=defaulted,
        match_given=given,
        second_order=one_of("second_order", second_order, (False, True)),
    )


def state_count(poles: Array) -> int:
    """For poles that list one of each pair."""
    return len(poles) + int(np.count_nonzero(poles.imag))


def checked_poles(poles: Any, request: Request, discrete: bool) -> Array:
    """Stable poles from the user, one of each pair; a conjugate that is not listed is implied."""
    values = np.atleast_1d(np.asarray(poles))
    if values.dtype.kind not in "iufc" or values.ndim > 1 or not values.size or not np.isfinite(values).all():
        raise ValueError(f"poles must be a list of finite numbers, not {poles!r}")
    values = np.where(abs(values.imag) > 1e-13 * abs(values), values, values.real).astype(complex)
    if (decay(values, discrete) <= 0).any():
        raise ValueError(f"the pole {values[decay(values, discrete).argmin()]:g} is not stable")
    result, unpaired = list(values[values.imag >= 0]), list(values[values.imag > 0])
    for pole in values[values.imag < 0].conj():
        twin = next((k for k, other in enumerate(unpaired) if abs(other - pole) <= 1e-9 * abs(pole)), None)
        if twin is None:
            result.append(pole)
        else:
            unpaired.pop(twin)
    count = state_count(np.array(result))
    if any(order not in (None, count) for order in request.orders):
        raise ValueError(
            f"these poles make a model of order {count}, conjugates included, which is not the order asked for"
        )
    return np.array(result)
