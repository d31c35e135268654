"""Electrical lines."""

from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp

from ctrlmor import DescriptorSystem, dss
from ctrlmor.runtime.checks import whole_number
from systems_zoo._stencils import chain, difference, unit


def rc_line(sections: int = 100, R: float = 1.0, C: float = 1.0) -> DescriptorSystem:
    """Sections of series R, then C to ground, open at the far end; one state each.

    The input is the source voltage and the output the first node's voltage, which makes the
    model symmetric.

    >>> round(float(rc_line(10).dcgain()), 9)
    1.0
    """
    A, first = -chain(sections) / (R * C), unit(sections, 0)
    return dss(A, first / (R * C), first, inputs="v_in", outputs="v_1", name="rc_line")


def graded_ladder(sections: int = 16, decades: float = 5.0) -> DescriptorSystem:
    """An RC ladder of unit resistors, whose capacitors shrink from 1 over so many decades: stiff, and badly scaled.

    The input is the source voltage and the output the last node's voltage.

    >>> round(float(graded_ladder(40, 9).dcgain()), 9)
    1.0
    """
    A, E = -chain(sections), sp.diags_array(np.logspace(0, -decades, sections))
    return dss(A, unit(sections, 0), unit(sections, -1), E=E, inputs="v_in", outputs="v_out", name="graded_ladder")


def rlc_line(
    sections: int = 100, R: float = 1.0, L: float = 2.0, C: float = 3.0, *, far_end: bool = False
) -> DescriptorSystem:
    """Sections of series R and L, then C to ground, open at the far end; two states each.

    The input is the source voltage. The output is the input current and, with `far_end`, also
    the last node's voltage. The states are the currents, then the voltages.
    """
    drop, n = difference(sections), 2 * sections
    A = sp.block_array([[-R / L * sp.eye_array(sections), -drop / L], [drop.T / C, None]])
    outputs = {"i_in": unit(n, 0)} | ({"v_end": unit(n, -1)} if far_end else {})
    return dss(
        A, unit(n, 0) / L, np.array(list(outputs.values())), inputs="v_in", outputs=list(outputs), name="rlc_line"
    )


def inductor(filaments: int = 200, R: float = 1.0, L: float = 1e-8) -> DescriptorSystem:
    """The admittance of a coil with skin effect: parallel filaments, each coupled to all the others.

    R is the resistance at DC and L about the inductance. E is a dense inductance matrix, A a
    diagonal of resistances and C = B', so the model is symmetric.

    >>> round(float(inductor(30, R=4).dcgain()), 9)
    0.25
    """
    # Concentric shells of equal area: each links the flux outside the larger of the two.
    radii = np.sqrt((np.arange(filaments) + 0.5) / filaments)
    E = L * (1 - 0.2 * np.log(np.maximum.outer(radii, radii)))
    return dss(
        -R * filaments * np.eye(filaments),
        np.ones(filaments),
        np.ones(filaments),
        0,
        E,
        inputs="v",
        outputs="i",
        name="inductor",
    )


def mna_line(sections: int = 100, R: float = 1.0, L: float = 2.0, C: float = 3.0, ports: int = 1) -> DescriptorSystem:
    """The line of `rlc_line` as modified nodal analysis writes it, with E singular and C = B'.

    Each section has a node between its R and its L, with no capacitance. The inputs are source
    voltages and the outputs their currents. A second port feeds the far end through one more R.

    >>> round(float(mna_line(9, ports=2).dcgain()[0, 0]), 9)
    0.1
    """
    if ports not in (1, 2):
        raise ValueError(f"ports must be 1 or 2, not {ports!r}")
    # The nodes are: the first source's, then the inner and the outer one of each section, then the second source's.
    nodes, k = 2 * sections + ports, np.arange(whole_number("the size", sections, 1))

    def incidence(starts: Any, ends: Any) -> Any:
        return sp.eye_array(nodes, format="csc")[:, starts] - sp.eye_array(nodes, format="csc")[:, ends]

    starts = 2 * np.arange(sections + ports - 1)
    resistors, inductors = incidence(starts, starts + 1), incidence(2 * k + 1, 2 * k + 2)
    branches = sp.hstack([inductors, -sp.eye_array(nodes, format="csc")[:, [0, nodes - 1][:ports]]])
    A = sp.block_array([[-resistors @ resistors.T / R, -branches], [branches.T, None]])
    E = sp.diags_array(
        np.concatenate([C * np.isin(np.arange(nodes), 2 * k + 2), np.full(sections, L), np.zeros(ports)])
    )
    B = np.eye(A.shape[0], ports, k=ports - A.shape[0])
    return dss(A, B, B.T, 0, E, name="mna_line")


def rlc_circuit(
    R1: float = 1.0, R2: float = 1.0, C1: float = 1.0, C2: float = 1.0, L1: float = 1.0, L2: float = 1.0
) -> DescriptorSystem:
    """The admittance of Antoulas's circuit, with two capacitor voltages and two inductor currents.

    It is passive, with a multiple spectral zero at 0.
    """
    E = [[C1, 0, -L1 / R1, L2 / R2], [0, C2, 0, -L2 / R2], [0, 0, L1, 0], [0, 0, 0, L2]]
    A = [[0, 0, 1, -1], [0, 0, 0, 1], [-1, 0, 0, 0], [1, -1, 0, 0]]
    return dss(A, [0, 0, 1, 0], [-1 / R1, 0, 1, 0], 1 / R1, E, inputs="v", outputs="i", name="rlc_circuit")


def rlc_ladder(sections: int = 451, R: float = 0.004, G: float = 0.004, source: float = 2.0) -> DescriptorSystem:
    """The admittance of a lightly damped ladder beside a resistor `source`; two states a section, 902 by default.

    Each section has a unit inductor in series with R, then a unit capacitor beside a conductance G.
    """
    drop, each, port = difference(sections), sp.eye_array(sections), unit(2 * sections, 0)
    A = sp.block_array([[-R * each, -drop], [drop.T, -G * each]])
    return dss(A, port, port, 1 / source, inputs="v", outputs="i", name="rlc_ladder")


def diode_ladder(nodes: int = 200) -> Any:
    """Chen's nonlinear RC ladder: unit capacitors, and branches that pass exp(40 v) + v - 1.

    The input is the current into the first node, which a branch ties to ground; the output is its voltage.
    """
    drop, port = difference(nodes).tocsr(), unit(nodes, 0)
    # The first branch's voltage is that of the first node, and each other's is from a node to the next.
    branches = sp.diags_array(2 * port - 1) @ drop

    def update(t: float, x: Any, u: Any, params: Any) -> Any:
        v = branches @ x
        return port * u[0] - branches.T @ (np.expm1(np.minimum(40 * v, 200)) + v)

    return ct.nlsys(update, lambda t, x, u, params: x[:1], states=nodes, inputs="i", outputs="v", name="diode_ladder")
