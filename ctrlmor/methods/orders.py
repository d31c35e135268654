"""What methods say when the order or the tolerance asked for cannot be had."""

from ctrlmor.runtime.errors import warn


def stable_states(order: int, kept: int) -> int:
    """How many of `order` states are left once the unstable modes are kept."""
    if order < kept:
        raise ValueError(
            f"order {order} is too small: the system has {kept} unstable or integrating "
            f"pole{'s' * (kept > 1)}, which must be kept; ask for order {kept} or more"
        )
    return order - kept


def warn_minimal(order: int, minimal: int) -> None:
    warn(f"order {order} is not below the system's minimal order, {minimal}, so the minimal model is returned")


def warn_tolerance(order: int, error: float, tolerance: float) -> None:
    warn(
        f"the tolerance {tolerance:.3g} is not met: at order {order} the error may be {error:.3g}; "
        "allow a higher order or a looser tolerance"
    )
