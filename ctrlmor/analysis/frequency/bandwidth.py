"""`bandwidth` for any system."""

from numbers import Real
from typing import Any

import control as ct
import numpy as np
from scipy.optimize import brentq

from ctrlmor.analysis.frequency.response import plot_grid
from ctrlmor.linalg.arrays import TINY, Array
from ctrlmor.linalg.grids import axis_points
from ctrlmor.models.steady_state import dc_gain
from ctrlmor.systems.convert import as_model

# A gain that has not dropped by the last pole is followed this many decades further.
FURTHER = 8
# The grid is taken in this many parts, so that a large model is not solved beyond the drop.
PARTS = 12


def bandwidth(sys: Any, dbdrop: float = -3) -> float:
    """`ct.bandwidth` for any SISO system: the first frequency, in rad/s, where the gain is `dbdrop` below that at DC.

    It is NaN if the DC gain is infinite, and inf if the gain never drops so far.

    Examples
    --------
    >>> from ctrlmor import delay
    >>> round(bandwidth(delay(1.0) * ct.tf(2, [1, 2])), 3)
    1.995
    """
    if isinstance(sys, ct.FrequencyResponseData) or not isinstance(sys, ct.LTI):
        return float(ct.bandwidth(sys, dbdrop))
    if not sys.issiso():
        raise TypeError(f"a bandwidth needs a SISO system, not one of shape {sys.shape}")
    if not isinstance(dbdrop, Real) or not dbdrop < 0:
        raise ValueError(f"dbdrop must be a negative number of dB, not {dbdrop!r}")
    model = as_model(sys)
    gain = abs(dc_gain(model).item())
    if gain in (0, np.inf):
        return np.nan if gain else np.inf

    def excess(omega: Any) -> Array:
        return abs(model.response(axis_points(np.atleast_1d(omega), model.dt))[:, 0, 0]) - gain * 10 ** (dbdrop / 20)

    grid, before = plot_grid(model, None), 0.0
    grid = grid if model.discrete else np.append(grid, grid[-1] * np.logspace(0.25, FURTHER, 4 * FURTHER))
    for part in np.array_split(grid, min(PARTS, len(grid))):
        if (dropped := np.flatnonzero(excess(part) < 0)).size:
            high = part[dropped[0]]
            low = np.append(before or high / 10**FURTHER, part)[dropped[0]]
            return float(brentq(lambda omega: excess(omega)[0], low, high, xtol=TINY, rtol=1e-12))
        before = part[-1]
    return np.inf
