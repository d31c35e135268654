"""Hankel singular values."""

from typing import Any

from ctrlmor.gramians.low_rank import dependable_balancing
from ctrlmor.linalg.arrays import Array
from ctrlmor.runtime.errors import warn
from ctrlmor.systems.convert import realize


def hsv(sys: Any) -> Array:
    """The Hankel singular values of a system: real, non-negative and descending.

    Each unstable or integrating mode gives inf. A sparse model of more than 500 states gives
    only its leading values, down to about 1e-13 of the largest.

    Examples
    --------
    >>> import control as ct
    >>> hsv(ct.tf(1, [1, 1, 0]))
    array([inf, 0.5])
    """
    balancing = dependable_balancing(realize(sys), 1e-9, 1e-6)
    if balancing.trouble:
        warn(f"{balancing.trouble}. These Hankel values are too small by an unknown amount")
    return balancing.hsv
