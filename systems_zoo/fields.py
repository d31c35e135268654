"""Partial differential equations on the unit square or cube, by finite differences."""

from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlmor import DescriptorSystem, dss
from systems_zoo._stencils import chain, difference


def _laplacian(points: int, dimensions: int = 2) -> Any:
    line = -chain(points, held_at_both_ends=True) * (points + 1) ** 2
    return reduce(sp.kronsum, [line] * dimensions)


def _patches(points: int, count: int, across: float) -> Any:
    """Indicator columns of `count` patches in a row, a fraction `across` of the way along x."""
    if not 1 <= count <= points:
        raise ValueError(f"a grid of {points} points a side has room for 1 to {points} ports, not {count}")
    x = (np.arange(points) + 1) / (points + 1)
    strip = abs(x - across) <= max(0.1, abs(x - across).min())
    return np.array([np.kron(strip, np.arange(points) * count // points == k) for k in range(count)], float).T


def heat_2d(points: int = 30, inputs: int = 1, outputs: int = 1) -> DescriptorSystem:
    """Heat conduction in a plate with cold edges: points² states.

    Each input heats a patch on one side; each output is the mean temperature of a patch on the other.
    """
    A, sensors = _laplacian(points), _patches(points, outputs, 0.7)
    return dss(A, 100 * _patches(points, inputs, 0.3), (sensors / sensors.sum(axis=0)).T, name="heat_2d")


def heat_3d(points: int = 10, inputs: int = 1, outputs: int = 1) -> DescriptorSystem:
    """Heat conduction in a cube with cold faces: points³ states.

    Each input heats a slab on one side; each output is the mean temperature of a slab on the other.
    """
    A = _laplacian(points, 3)
    heaters, sensors = (np.repeat(_patches(points, *row), points, axis=0) for row in ((inputs, 0.3), (outputs, 0.7)))
    return dss(A, 100 * heaters, (sensors / sensors.sum(axis=0)).T, name="heat_3d")


def advection_diffusion(
    points: int = 30, inputs: int = 8, outputs: int = 8, velocity: float = 50.0
) -> DescriptorSystem:
    """A substance that diffuses in a flow along x, by upwind differences: points² states.

    Each input releases it in a patch upstream; each output is the mean over a patch downstream.
    """
    upwind = difference(points) if velocity >= 0 else difference(points).T
    A = _laplacian(points) - abs(velocity) * (points + 1) * sp.kron(upwind, sp.eye_array(points))
    sensors = _patches(points, outputs, 0.8)
    return dss(A, 100 * _patches(points, inputs, 0.2), (sensors / sensors.sum(axis=0)).T, name="advection_diffusion")
