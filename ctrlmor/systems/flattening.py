"""A diagram of any depth as one linear model, closed through its nonlinear and held blocks."""

from dataclasses import replace
from typing import Any, NamedTuple

import control as ct
import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.arrays import Array, dense
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.model import Model, TimeBase
from ctrlmor.models.realization import Realization
from ctrlmor.models.wiring import Wiring, close, side_by_side
from ctrlmor.systems.algebra import is_nonlinear, most_general
from ctrlmor.systems.convert import as_model
from ctrlmor.systems.nonlinear import Diagram, Held, state_count


class Block(NamedTuple):
    """A nonlinear or held block, and the parameters that it runs with."""

    sys: Any
    params: dict[str, Any]


class Flat(NamedTuple):
    """`linear` leads from (inputs, v) to (outputs, q), where q goes into the `blocks` and v comes out of them.

    `places` has an entry for each state of the diagram: its number in `linear`, or -1 for the next of the blocks'.
    """

    linear: Model
    blocks: tuple[Block, ...]
    places: Array
    dt: TimeBase

    @property
    def inner_shape(self) -> tuple[int, int]:
        """The sizes of q and of v."""
        return sum(block.sys.ninputs for block in self.blocks), sum(block.sys.noutputs for block in self.blocks)

    @property
    def shape(self) -> tuple[int, int]:
        (rows, columns), (q, v) = self.linear.shape, self.inner_shape
        return rows - q, columns - v


def wiring_of(diagram: Any) -> Wiring:
    """Of one of our diagrams or of python-control's."""
    if isinstance(diagram, Diagram):
        return Wiring(*map(dense, diagram.wiring))
    K, G = diagram.connect_map, diagram.input_map
    from_outputs, from_inputs = np.hsplit(diagram.output_map, [K.shape[1]])
    return Wiring(K, G, from_outputs + from_inputs @ K, from_inputs @ G)


def flattened(sys: Any, params: dict[str, Any] | None = None, dt: TimeBase = None) -> Flat:
    """As in python-control, the parameters of a diagram override those of its blocks."""
    dt = sys.dt if dt is None else dt
    if not is_nonlinear(sys):
        return Flat(as_model(sys).in_time_base(dt), (), np.arange(state_count(sys)), dt)
    params = sys.params | (params or {})
    if isinstance(sys, Diagram | ct.InterconnectedSystem):
        return _joined([flattened(block, params, dt) for block in sys.syslist], wiring_of(sys), dt)
    p, m = sys.shape
    crossing = np.block([[np.zeros((p, m)), np.eye(p)], [np.eye(m), np.zeros((m, p))]])
    return Flat(Realization.static(crossing), (Block(sys, params),), np.full(sys.nstates, -1), dt)


def is_held(block: Block) -> bool:
    return isinstance(block.sys, Held)


def _joined(parts: list[Flat], wiring: Wiring, dt: TimeBase) -> Flat:
    models = [part.linear for part in parts]
    # Each part has its own ports first and then its blocks', which are passed out untouched.
    (own_rows, inner_rows), (own_columns, inner_columns) = (
        [la.block_diag(*matrices) for matrices in zip(*(_split_ports(part, axis) for part in parts))] for axis in (0, 1)
    )
    K, G, H, J = wiring
    whole = Wiring(
        own_columns @ K @ own_rows.T,
        np.hstack([own_columns @ G, inner_columns]),
        np.vstack([H @ own_rows.T, inner_rows.T]),
        np.pad(J, ((0, inner_rows.shape[1]), (0, inner_columns.shape[1]))),
    )
    if any(model.condensable for model in models):
        linear = most_general(models).wired(models, whole, dt, False)
    else:
        # `wired` may eliminate algebraic states, and the others would lose their places.
        linear = close(replace(side_by_side([Delayed.of(model) for model in models]), dt=dt), whole)
    offsets = np.cumsum([0, *(model.n or 0 for model in models)])
    places = [np.where(part.places < 0, -1, part.places + offset) for part, offset in zip(parts, offsets)]
    return Flat(linear, tuple(block for part in parts for block in part.blocks), np.concatenate(places), dt)


def _split_ports(part: Flat, axis: int) -> list[Array]:
    return np.hsplit(np.eye(part.linear.shape[axis]), [part.shape[axis]])
