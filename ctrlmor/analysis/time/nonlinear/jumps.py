"""Jumps in a function that can only be evaluated, and the ramps that stand for them in a sliding mode.

A relay that chatters, friction that sticks, or an integrator that is clamped at a limit switches without end. What
moves the system is then a mean of the values on both sides (Filippov). A steep ramp across the jump finds that mean.
"""

from collections.abc import Callable

import numpy as np

from ctrlmor.linalg.arrays import Array

# From times, and a row of arguments for each, to a row of values for each.
Rows = Callable[[Array, Array], Array]

# They place a jump to a billionth of the ramp.
HALVINGS = 30
# Changes below this share of a value may be rounding error.
ROUNDING = 1e-9


def generic_direction(sizes: Array) -> Array:
    """No simple combination of its entries cancels, so it crosses whatever surface a block switches on."""
    golden = (5**0.5 - 1) / 2
    return sizes * (1 - (golden * np.arange(len(sizes)) % 1) / 2)


def ramp_terms(function: Rows, times: Array, points: Array, values: Array, reach: Array) -> Array:
    """What to add to the `values` at the `points`, so that a jump between point - reach and point + reach is a ramp."""
    below, above = (function(times, points + side * reach) for side in (-1, 1))
    first, second = abs(values - below), abs(above - values)
    # A smooth function changes alike in both halves.
    is_uneven = abs(first - second) > np.maximum(first, second) / 2 + ROUNDING * abs(values)
    terms, (rows, columns) = np.zeros(values.shape), np.nonzero(is_uneven)
    if not rows.size:
        return terms
    is_passed = (first > second)[is_uneven]
    start = np.where(is_passed, -1.0, 0.0)
    low = np.where(is_passed, below[is_uneven], values[is_uneven])
    high = np.where(is_passed, values[is_uneven], above[is_uneven])
    for width in 0.5 ** np.arange(1, HALVINGS + 1):
        middle = function(times[rows], points[rows] + np.outer(start + width, reach))[np.arange(len(rows)), columns]
        is_later = abs(high - middle) > abs(middle - low)
        start, low, high = start + width * is_later, np.where(is_later, middle, low), np.where(is_later, high, middle)
    # At a mere kink, nothing is left of high - low.
    terms[is_uneven] = (high - low) * ((1 - start) / 2 - is_passed)
    return terms
