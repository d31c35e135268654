"""Electrical lines."""

import numpy as np
import scipy.sparse as sp

from ctrlmor import DescriptorSystem, dss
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
