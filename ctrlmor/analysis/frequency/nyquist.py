"""The Nyquist curve of a loop with delays, or of any other of our systems, and its encirclements."""

import warnings
from typing import Any

import control as ct
import numpy as np

from ctrlmor.analysis.frequency.margins import loop_gain, loop_grid, single_loop
from ctrlmor.analysis.frequency.response import s_plane_features
from ctrlmor.linalg.arrays import TINY, Array
from ctrlmor.linalg.grids import log_grid, refined
from ctrlmor.runtime.checks import one_of

SIDES = {"right": 1, "left": -1, "none": 0}


def nyquist_data(sys: Any, omega: Any = None, indent_radius: float | None = None, side: str = "right") -> Any:
    """The Nyquist curve, on `omega` if given, with the count from a contour of our own.

    The contour passes the poles on the axis on this `side`, or through them if that is "none".
    """
    model, side = single_loop(sys), one_of("indent_direction", side, tuple(SIDES))
    grid, poles = loop_grid(model), s_plane_features(model)
    radius = indent_radius or 1e-2 * grid[0]
    marginal = poles.imag[(abs(poles.real) < radius / 2) & (poles.imag > radius)]
    if not abs(loop_gain(model, np.zeros(1))[0]) < 1e3 * abs(loop_gain(model, grid[:1])[0]):
        marginal = np.append(marginal, 0)
    around = (marginal[:, None] + radius * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 41))).ravel()
    grid = np.unique(np.concatenate([[0], around[around > 0], log_grid(min(radius, grid[0] / 2), grid[0], 10), grid]))
    if side == "none":
        grid = grid[abs(grid[:, None] - marginal).min(axis=1, initial=radius) > radius / 100]

    def contour(frequencies: Array) -> Array:
        gap = abs(frequencies[:, None] - marginal).min(axis=1, initial=radius)
        s = 1j * frequencies + SIDES[side] * np.sqrt(radius**2 - gap**2)
        return np.exp(s * model.dt) if model.dt else s

    grid, values = refined(
        lambda w: np.log(1 + model.response(contour(w))[:, 0, 0] + TINY), grid, 3 * len(grid) + 5000, 0.2
    )
    if model.total_delay and not model.discrete and abs(np.exp(values[-12:]) - 1).max() >= 1:
        warnings.warn("the loop gain does not fall below 1, so the encirclements never end", stacklevel=3)
    phase = np.unwrap(values.imag)
    points = contour(grid if omega is None else np.asarray(omega, float))
    count = round(float(phase[0] - phase[-1]) / np.pi)
    return ct.NyquistResponseData(count, points, model.response(points)[:, 0, 0], sys.dt, sysname=sys.name)
