"""Mechanical structures."""

import scipy.sparse as sp

from ctrlmor import DescriptorSystem, mechss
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
