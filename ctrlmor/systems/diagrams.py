"""Block diagrams with python-control's signatures, for any mix of its systems and ours."""

from functools import reduce
from typing import Any

import control as ct
import numpy as np

from ctrlmor.models.delayed import Delayed
from ctrlmor.models.rational import pade_model
from ctrlmor.models.wiring import Wiring
from ctrlmor.runtime.checks import whole_number
from ctrlmor.systems import algebra
from ctrlmor.systems.base import System
from ctrlmor.systems.convert import as_system, is_improper, realize, simplest_model
from ctrlmor.systems.names import names_of


def _is_plain(blocks: Any) -> bool:
    """Whether python-control can combine these: it cannot mix an improper block with a StateSpace."""
    if any(isinstance(block, System) for block in blocks):
        return False
    return not (any(map(is_improper, blocks)) and any(isinstance(block, ct.StateSpace) for block in blocks))


def _named(sys: Any, names: dict[str, Any]) -> Any:
    sys.update_names(**names)
    return sys


def feedback(sys1: Any, sys2: Any = 1, sign: float = -1, **kwargs: Any) -> Any:
    """The loop with `sys1` forward and `sys2` back, negative by default.

    Examples
    --------
    >>> from ctrlmor import delay
    >>> loop = feedback(delay(1.0) * ct.tf(1, [1, 0]))
    >>> round(float(loop.dcgain()), 12)
    1.0
    """
    if _is_plain([sys1, sys2]):
        return ct.feedback(sys1, sys2, sign, **kwargs)
    return _named(algebra.close_loop(sys1, sys2, sign), kwargs)


def series(*sys: Any, **kwargs: Any) -> Any:
    """The systems one after another, the first taking the input."""
    if _is_plain(sys):
        return ct.series(*sys, **kwargs)
    return _named(
        reduce(lambda first, second: algebra.multiply(second, first), sys[1:], algebra.stack([sys[0]])), kwargs
    )


def parallel(*sys: Any, **kwargs: Any) -> Any:
    """The sum of the systems."""
    if _is_plain(sys):
        return ct.parallel(*sys, **kwargs)
    return _named(reduce(algebra.add, sys[1:], algebra.stack([sys[0]])), kwargs)


def append(*sys: Any, **kwargs: Any) -> Any:
    """The systems side by side, with all their inputs and outputs."""
    if _is_plain(sys):
        return ct.append(*sys, **kwargs)
    return _named(algebra.stack(list(sys)), kwargs)


def diagram_wiring(blocks: list[Any], *args: Any, **kwargs: Any) -> tuple[Wiring, dict[str, Any]]:
    """The wiring and the names of a diagram, as python-control reads it from stand-ins of the blocks."""
    dt = algebra.common_time_base(blocks)
    stand_ins = [
        ct.nlsys(None, lambda *_: 0, inputs=block.input_labels, outputs=block.output_labels, name=block.name, dt=dt)
        for block in blocks
    ]
    diagram = ct.interconnect(stand_ins, *args, **kwargs)
    K, G = diagram.connect_map, diagram.input_map
    from_outputs, from_inputs = np.hsplit(diagram.output_map, [K.shape[1]])
    return Wiring(K, G, from_outputs + from_inputs @ K, from_inputs @ G), names_of(diagram)


def interconnect(
    syslist: Any, connections: Any = None, inplist: Any = None, outlist: Any = None, *args: Any, **kwargs: Any
) -> Any:
    """Wire blocks together by the names of their signals, with the arguments of `ct.interconnect`.

    Delays stay exact and sparse blocks sparse. Algebraic loops are solved unless they are singular,
    and improper blocks such as an ideal PD controller are allowed.
    """
    blocks, arguments = list(syslist), (connections, inplist, outlist, *args)
    if not any(isinstance(block, System | ct.FrequencyResponseData) or is_improper(block) for block in blocks):
        # python-control's own conversion of a transfer function can lose states.
        matrices = [
            as_system(realize(b), **names_of(b) | {"name": b.name}) if isinstance(b, ct.TransferFunction) else b
            for b in blocks
        ]
        try:
            return ct.interconnect(matrices, *arguments, **kwargs)
        except RuntimeError as failure:
            if "algebraic loop" not in str(failure):
                raise
    if odd := [block for block in blocks if not isinstance(block, ct.LTI)]:
        raise TypeError(f"a diagram with delays, sparse or improper blocks must be linear, not {type(odd[0]).__name__}")
    wiring, names = diagram_wiring(blocks, *arguments, **kwargs)
    return algebra.connect(blocks, wiring, **names)


def pade(sys: Any, order: int) -> Any:
    """`sys` with each delay replaced by a Padé approximant of `order` states.

    The approximants are balanced realisations, sound at order 50 and beyond. The result is a
    `StateSpace`, or a `DescriptorSystem` if it is sparse or has an E. In discrete time the delays
    become states exactly, whatever the order.

    Examples
    --------
    >>> from ctrlmor import delay
    >>> bool(abs(pade(delay(1.0), 50)(60j) - np.exp(-60j)) < 1e-9)
    True
    """
    order = whole_number("order", order, 1)
    model = simplest_model(sys)
    rational = pade_model(Delayed.of(model), order) if model.n is not None and not model.rational else realize(sys)
    return as_system(rational, **names_of(sys))
