"""Mechanical structures."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlmor import DescriptorSystem, mechss
from ctrlmor.systems.checks import whole_number
from systems_zoo._stencils import chain, unit


def mass_spring_chain(
    masses: int = 50, mass: float = 1.0, stiffness: float = 1.0, damping: float = 0.5, drag: float = 0.01
) -> DescriptorSystem:
    """Masses in a row from a wall, joined by springs and dampers, each with some drag; two states each.

    The input is a force on the last mass and the output its position.

    >>> round(float(mass_spring_chain(8, stiffness=2).dcgain()), 9)
    4.0
    """
    links, each, tip = chain(masses), sp.eye_array(masses), unit(masses, -1)
    matrices = mass * each, damping * links + drag * each, stiffness * links, tip, tip
    return mechss(*matrices, inputs="force", outputs="position", name="mass_spring_chain")


def clamped_beam(elements: int = 50, drag: float = 0.1, friction: float = 1e-4) -> DescriptorSystem:
    """A cantilever of unit length, mass and stiffness, in cubic finite elements of four states each.

    The damping is drag M + friction K. The input is a force at the tip and the output its deflection.

    >>> round(float(clamped_beam(5).dcgain()), 9)
    0.333333333
    """
    M, K = (matrix[2:, 2:] for matrix in beam_matrices(elements))
    tip = unit(2 * elements, -2)
    return mechss(M, drag * M + friction * K, K, tip, tip, inputs="force", outputs="deflection", name="clamped_beam")


def beam_matrices(elements: int) -> tuple[Any, Any]:
    """Mass and stiffness of a free beam, in the deflection and h times the slope at each node."""
    h = 1 / whole_number("the size", elements, 1)
    mass = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) * h / 420
    stiffness = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) / h**3
    gather = sp.vstack([sp.eye_array(4, 2 * elements + 2, k=2 * k) for k in range(elements)])
    M, K = ((gather.T @ sp.kron(sp.eye_array(elements), local) @ gather).tocsc() for local in (mass, stiffness))
    return M, K
