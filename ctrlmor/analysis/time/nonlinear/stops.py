"""The times at which a step must end, because something happens there that its nodes would not show."""

from contextlib import suppress

import numpy as np

from ctrlmor.analysis.time.nonlinear.blocks import Element
from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.pieces import TO_COEFFICIENTS, basis

# A change that is this many times the one before or after it is abrupt.
ABRUPT = 10
# A block is tried this far from its first state and input, where a product of time and a signal is not zero.
OFFSET = 1e-3
# Over a step a signal turns by about a radian at most, so this grid has its crest to a millionth of its height.
FINE = np.linspace(0, 1, 513)
TO_FINE = basis(FINE) @ TO_COEFFICIENTS


def kinks(times: Array, U: Array, rtol: float) -> Array:
    """The samples at which an input bends by more than a polynomial may overlook."""
    widths = np.diff(times)
    bends = abs(np.diff(np.diff(U) / widths)) * np.maximum(widths[1:], widths[:-1])
    return times[1:-1][(bends > rtol * abs(U).max(axis=1, keepdims=True, initial=0)).any(axis=0)]


def switching_times(elements: list[Element], times: Array, x: Array, q: Array) -> Array:
    """The samples around which a block that depends on time changes abruptly: a long step could pass over a pulse."""
    found = np.zeros(len(times), bool)
    X, Q = (np.broadcast_to(row + OFFSET * (abs(row) + 1), (len(times), len(row))) for row in (x, q))
    for element in elements:
        for function in (element.values, element.slopes)[: 2 - element.is_static]:
            with suppress(ValueError):  # the simulation itself will say so, if it comes to such a point
                changes = np.pad(abs(np.diff(function(times, X, Q), axis=0)), ((1, 1), (0, 0)), "edge")
                abrupt = (changes[1:-1] > ABRUPT * np.minimum(changes[:-2], changes[2:])).any(axis=1)
                found |= np.append(abrupt, False) | np.append(False, abrupt)
    return times[found]


def crests(values: Array) -> Array:
    """The shares of a step, inside it, at which the signals with these values at its nodes are highest or lowest."""
    curves = TO_FINE @ values
    shares = FINE[np.append(curves.argmax(axis=0), curves.argmin(axis=0))]
    return shares[(shares > 0) & (shares < 1)]
