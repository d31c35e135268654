"""Elastic solids in three dimensions."""

from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlmor import SecondOrderSystem, mechss, rayleigh
from ctrlmor.runtime.checks import whole_number

# Steel, in Pa and kg/m³, and the sides of the bar in m. They differ, so that no two modes share a frequency.
YOUNG, POISSON, DENSITY = 210e9, 0.3, 7850.0
SIDES = (1.0, 0.15, 0.1)
# About 0.5 % of critical damping at the first mode and at the tenth, if the bar is clamped.
DAMPING = rayleigh(5.0, 7e-7)


def elastic_solid(
    elements: tuple[int, int, int] = (20, 3, 2), free: bool = False, damping: Any = DAMPING
) -> SecondOrderSystem:
    """A steel bar of 1 m by 0.15 m by 0.1 m in eight-node bricks, clamped at one end unless it is `free`.

    `elements` counts the bricks along each side, and a node has three degrees of freedom. The inputs are the
    forces across the bar at one corner of its tip, and the outputs the displacements there in the same directions.

    >>> elastic_solid((10, 2, 2)).M.shape
    (270, 270)
    """
    M, K = solid_matrices(elements)
    held = 0 if free else 3 * (elements[1] + 1) * (elements[2] + 1)
    M, K = M[held:, held:], K[held:, held:]
    corner = np.eye(2, M.shape[0], M.shape[0] - 2)
    names: dict[str, Any] = {"inputs": ["force_y", "force_z"], "outputs": ["tip_y", "tip_z"], "name": "elastic_solid"}
    return mechss(M, damping, K, corner.T, corner, **names)


def solid_matrices(elements: tuple[int, int, int]) -> tuple[Any, Any]:
    """The consistent mass and the stiffness of the free bar. Nodes are numbered along z first, and along x last."""
    if len(elements) != len(SIDES):
        raise ValueError(f"give the number of elements along x, y and z, not {elements!r}")
    lines = [_line(whole_number("the size", count, 1), side) for count, side in zip(elements, SIDES)]

    def integral(first: int | None, second: int | None) -> Any:
        """Of the products of the shape functions, with a derivative along these axes."""
        x, y, z = (line[axis == first][axis == second] for axis, line in enumerate(lines))
        return sp.kron(x, sp.kron(y, z), "csr")

    shear = YOUNG / (2 * (1 + POISSON))
    lame = 2 * shear * POISSON / (1 - 2 * POISSON)
    K = sp.kron(shear * sum(integral(axis, axis) for axis in range(3)), sp.eye_array(3), "csr")
    for i, j in product(range(3), repeat=2):
        entry = sp.coo_array(([1.0], ([i], [j])), (3, 3))
        K = K + sp.kron(lame * integral(i, j) + shear * integral(j, i), entry, "csr")
    return sp.csc_array(sp.kron(DENSITY * integral(None, None), sp.eye_array(3), "csc")), sp.csc_array(K)


def _line(count: int, length: float) -> list[list[Any]]:
    """For linear elements N in a row: [[∫ N N, ∫ N N'], [∫ N' N, ∫ N' N']]."""
    h, left, right = length / count, sp.eye_array(count, count + 1), sp.eye_array(count, count + 1, k=1)
    mean, slope = (left + right) / 2, (right - left) / h
    mixed = h * mean.T @ slope
    return [[h * mean.T @ mean + h**3 / 12 * slope.T @ slope, mixed], [mixed.T, h * slope.T @ slope]]
