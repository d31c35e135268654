"""Finding an order, and what methods say when the order or the tolerance asked for cannot be had."""

from collections.abc import Callable
from contextvars import ContextVar

from ctrlmor.runtime.errors import warn

# While a method sees only the stable part, messages add these states so as to speak of the user's orders.
orders_kept: ContextVar[int] = ContextVar("orders_kept", default=0)


class TooFewStatesError(ValueError):
    """The order leaves no room for what must be kept or matched."""


def smallest_order(suffices: Callable[[int], bool], limit: int, start: int = 1) -> int:
    """By doubling and bisection, an order that suffices while the one below does not; else `limit`."""
    low, high = start - 1, min(start, limit)
    while not suffices(high):
        if high >= limit:
            return limit
        low, high = high, min(max(2 * high, 1), limit)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high


def stable_states(order: int, kept: int) -> int:
    """How many of `order` states are left once the unstable modes are kept."""
    if order < kept:
        raise TooFewStatesError(
            f"order {order} is too small: the system has {kept} unstable or integrating "
            f"pole{'s' * (kept > 1)}, which must be kept; ask for order {kept} or more"
        )
    return order - kept


def warn_minimal(order: int, minimal: int) -> None:
    order, minimal = order + orders_kept.get(), minimal + orders_kept.get()
    warn(f"order {order} is not below the system's minimal order, {minimal}, so the minimal model is returned")


def warn_tolerance(order: int, error: float, tolerance: float) -> None:
    order += orders_kept.get()
    warn(
        f"the tolerance {tolerance:.3g} is not met: at order {order} the error may be {error:.3g}; "
        "allow a higher order or a looser tolerance"
    )
