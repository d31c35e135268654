"""Mechanical structures."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlmor import DescriptorSystem, dss, mechss
from ctrlmor.runtime.checks import whole_number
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


def micro_switch(length: int = 40, width: int = 20, squeeze: float = 30.0, bias: float = 0.3) -> DescriptorSystem:
    """A beam fixed at both ends over an electrode, damped by the film of air between: length (2 + width) states.

    Euler's beam equation and Reynolds' equation for the pressure are linearised about a flat
    equilibrium, in units of the beam's length, gap and stiffness. `squeeze` is the squeeze number,
    and `bias` the share of the first mode's stiffness that the electric field takes away. The
    input is the change in the electric load, and the output the deflection at the middle.
    """
    h, each = 1 / (length + 1), sp.eye_array(length)
    ends = sp.diags_array(unit(length, 0) + unit(length, -1))
    along = chain(length, held_at_both_ends=True)
    stiffness = (along @ along + 2 * ends) / h**4 - bias * 4.730**4 * each
    # Air escapes at the beam's long edges, and not at its ends. The beam is a tenth as wide as long.
    across = chain(width, held_at_both_ends=True) * (10 * (width + 1)) ** 2
    flow = sp.kronsum(across, (along - ends) / h**2) / squeeze
    spread = sp.kron(each, np.ones((width, 1)))
    A = sp.block_array([[None, each, None], [-stiffness, None, -400 * spread.T / width], [None, spread, -flow]])
    load = np.concatenate([np.zeros(length), np.full(length, 100.0), np.zeros(length * width)])
    return dss(A, load, unit(A.shape[0], length // 2), inputs="load", outputs="deflection", name="micro_switch")


def constrained_chain(
    masses: int = 600, mass: float = 100.0, stiffness: float = 2.0, damping: float = 5.0
) -> DescriptorSystem:
    """Stykel and Mehrmann's chain, its ends joined by a rigid bar: 2 masses + 1 equations, of index 3.

    Springs and dampers join neighbours, and tie each mass to the ground; the end masses are tied
    twice. The input is a force on the first mass, and the outputs are the positions of the first,
    the second and the last but one.
    """
    each, bar = sp.eye_array(masses), sp.csc_array((unit(masses, 0) - unit(masses, -1))[None])
    links = chain(masses, held_at_both_ends=True) + each
    A = sp.block_array([[None, each, None], [-stiffness * links, -damping * links, -bar.T], [bar, None, None]])
    E, n = sp.block_diag([each, mass * each, [[0.0]]]), 2 * masses + 1
    return dss(A, unit(n, masses), [unit(n, k) for k in (0, 1, masses - 2)], 0, E, name="constrained_chain")
