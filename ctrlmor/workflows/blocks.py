"""`reduce_blocks`: each block of a diagram at the order that the whole diagram needs."""

from dataclasses import replace
from itertools import product
from typing import Any

import control as ct
import numpy as np

from ctrlmor.analysis.frequency.gauges import GridGauge
from ctrlmor.analysis.loops import stability_of
from ctrlmor.analysis.measure import Measure
from ctrlmor.analysis.norms import checked_norm
from ctrlmor.analysis.observation import Observer
from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.grids import resonance_grid
from ctrlmor.models.function import Function
from ctrlmor.models.wiring import SingularLoopError, Wiring, wire_responses
from ctrlmor.reduction.reduce import reduced
from ctrlmor.request.orders import TooFewStatesError
from ctrlmor.request.request import Request
from ctrlmor.runtime.blas import single_threaded_blas
from ctrlmor.runtime.checks import positive_number
from ctrlmor.runtime.errors import Concern, Notice, issue
from ctrlmor.systems.algebra import connect, is_nonlinear
from ctrlmor.systems.convert import as_model, is_improper, simplest_model
from ctrlmor.systems.diagrams import diagram_wiring
from ctrlmor.systems.linearising import linearised
from ctrlmor.systems.nonlinear import Held, state_count

MOST_STATES = 100
# An actuator's model has up to about so many, and nobody expects those to be reduced.
FEW_STATES = 4


def reduce_blocks(
    blocks: Any, inputs: Any = None, outputs: Any = None, rtol: float = 1e-3, *, keep: Any = (), **wiring: Any
) -> list[ct.LTI]:
    """Reduce the blocks of a stable diagram, to few states in all, so that the whole changes by at most `rtol`.

    Each block is balanced with the weights that the rest of the diagram puts on it. The orders are
    then searched, and the result is checked: the reduced diagram is stable, and its H-infinity
    error from `inputs` to `outputs` is within `rtol` of the full one's norm.

    Nonlinear and held blocks are left alone. The weights and the check are then those of the diagram linearised
    at zero, so try the result on large signals with `validate`.

    Parameters
    ----------
    blocks, inputs, outputs, **wiring
        As for `interconnect`.
    rtol : float
    keep : name or list of names
        Blocks to leave alone. Delays always stay exact.

    Returns
    -------
    list
        The blocks in the same order and under the same names. One that is not reduced is the same object.
    """
    blocks, rtol = list(blocks), positive_number("rtol", rtol)
    kept = {getattr(entry, "name", entry) for entry in ([keep] if isinstance(keep, str) else keep or ())}
    if unknown := kept - {block.name for block in blocks}:
        raise ValueError(
            f"keep names no block {sorted(unknown)[0]!r}; the blocks are {[block.name for block in blocks]}"
        )
    linear = [linearised(block, wiring.get("params")) for block in blocks]
    connections = diagram_wiring(blocks, inputs=inputs, outputs=outputs, **wiring)[0]
    diagram = _Diagram(linear, connections, rtol, _if_unstable(blocks, linear))
    issue([notice for block in blocks if block.name not in kept for notice in _out_of_reach(block, block.name)])
    alone = [block.name in kept or is_nonlinear(block) for block in blocks]
    with single_threaded_blas():
        found = _search(diagram, [[block] if alone[k] else diagram.options(k) for k, block in enumerate(linear)])
    return [block if is_alone else small for block, small, is_alone in zip(blocks, found, alone)]


def _if_unstable(blocks: list[Any], linear: list[ct.LTI]) -> str:
    replaced = [
        repr(block.name) + (f" has the gain {stand_in.D[0, 0]:.3g}" if _is_one_gain(stand_in) else " is linearised")
        for block, stand_in in zip(blocks, linear)
        if is_nonlinear(block)
    ]
    if not replaced:
        return "the diagram is unstable, so no error can be measured against it"
    return (
        f"the diagram, linearised at zero, is unstable, so no error can be measured against it. There, "
        f"{' and '.join(replaced)}. If that is not how they work in the loop, put typical gains in their place for "
        "this call, or reduce the plant by itself; then try the result with validate"
    )


def _is_one_gain(sys: Any) -> bool:
    return isinstance(sys, ct.StateSpace) and sys.D.shape == (1, 1) and not sys.nstates


def _out_of_reach(block: Any, name: str) -> list[Notice]:
    """For linear systems of some size inside the nonlinear block of this name."""
    if not is_nonlinear(block) or isinstance(block, Held):
        return []
    parts = getattr(block, "syslist", ())
    states = sum(state_count(part) for part in parts if not is_nonlinear(part))
    message = f"block {name!r} is nonlinear, so {states} linear states in it stay; give its parts as separate blocks"
    deeper = [notice for part in parts for notice in _out_of_reach(part, name)]
    return [Notice(Concern.ARGUMENT, message)] if states > FEW_STATES else deeper


class _Diagram:
    """The full diagram, and a grid on which the error of any choice of blocks is quick to find."""

    def __init__(self, blocks: list[ct.LTI], wiring: Wiring, rtol: float, if_unstable: str) -> None:
        self.blocks, self.wiring, whole = blocks, wiring, connect(blocks, wiring)
        stable, self.whole = stability_of(whole), simplest_model(whole)
        if not stable:
            raise ValueError(
                if_unstable
                if stable is False
                else "a diagram with data or a FunctionSystem cannot be checked; reduce those blocks first"
            )
        self.observer = Observer(self.whole)
        self.tolerance = rtol * checked_norm(self.observer, None, "hinf").value
        # Large blocks are met thousands of times below, so accurate small models stand in for them.
        accurate = Request(rtol=min(1e-4 * rtol, 1e-6))
        self.stand_ins = [reduced(block, accurate)[0].rom if _is_large(block) else block for block in blocks]
        self.models = [as_model(block) for block in self.stand_ins]
        self.gauge = GridGauge(simplest_model(connect(self.stand_ins, wiring)))
        poles = np.concatenate([model.simplest().features for model in self.models])
        self.frequencies = np.union1d(self.gauge.thinned()[0], resonance_grid(poles, self.gauge.low, self.gauge.high))
        self.points = self.gauge.points(self.frequencies)
        self._responses: dict[int, tuple[ct.LTI, Array]] = {
            id(b): (b, m.response(self.points)) for b, m in zip(blocks, self.models)
        }
        self.wanted = self.response(blocks)

    def response(self, choice: list[ct.LTI]) -> Array:
        for block in choice:
            if id(block) not in self._responses:
                self._responses[id(block)] = block, as_model(block).response(self.points)
        return wire_responses([self._responses[id(block)][1] for block in choice], self.wiring)

    def error(self, choice: list[ct.LTI]) -> float:
        try:
            return float(self.gauge.between(self.frequencies, self.wanted, self.response(choice)).max())
        except SingularLoopError:
            return np.inf

    def passes(self, choice: list[ct.LTI]) -> bool:
        """The real check, on the true blocks and at all frequencies."""
        if all(ours is theirs for ours, theirs in zip(choice, self.blocks)):
            return True
        model = simplest_model(connect(choice, self.wiring))
        return bool(model.stable) and checked_norm(self.observer, model, "hinf").value <= self.tolerance

    def _measure(self, k: int) -> Measure:
        """Weighted from block k's outputs to the diagram's, and from the diagram's inputs to the block's."""
        K, G, H, J = self.wiring
        rows, columns = (np.cumsum([0] + [block.shape[axis] for block in self.blocks])[k : k + 2] for axis in (0, 1))
        inject, tap = np.eye(K.shape[1])[:, slice(*rows)], slice(*columns)
        wirings = Wiring(K, K @ inject, H, H @ inject), Wiring(K, G, K[tap], G[tap])
        outer, inner = (Function.wired(self.models, wiring, self.whole.dt).remembering() for wiring in wirings)
        return Measure(outer=outer, inner=inner)

    def options(self, k: int) -> list[ct.LTI]:
        """Models of block k by rising order, until the diagram hardly feels the error; then the block itself."""
        block, model, found = self.blocks[k], as_model(self.blocks[k]), list[ct.LTI]()
        states = 0 if is_improper(block) else model.n or 0
        request = Request(measure=self._measure(k)) if model.rational else Request(keep_delays=True)
        first = 0
        while first < min(states, MOST_STATES):
            orders = range(first, min(first + 6, states))
            try:
                roms = [
                    rom for rom, _ in reduced(self.stand_ins[k], replace(request, orders=tuple(orders)), "balanced")
                ]
            except TooFewStatesError:
                first += 1
                continue
            for rom in roms:
                rom.name = block.name
            found, first = found + [rom for rom, order in zip(roms, orders) if rom.nstates == order], orders.stop
            alone = self.error([*self.blocks[:k], roms[-1], *self.blocks[k + 1 :]])
            if roms[-1].nstates < orders[-1] or alone < self.tolerance / (20 * len(self.blocks)):
                if not found or found[-1].nstates != roms[-1].nstates:
                    found.append(roms[-1])
                break
        return [*found, block]


def _is_large(block: ct.LTI) -> bool:
    model = as_model(block)
    return bool(model.rational) and model.large


def _search(diagram: _Diagram, options: list[list[ct.LTI]]) -> list[ct.LTI]:
    """From the blocks themselves downwards, by the moves that save states for the least error.

    A move lowers one block's order, and may raise another's by less. It is judged on the grid first.
    """
    sizes = [[as_model(block).n or 0 for block in row] for row in options]

    def chosen(state: tuple[int, ...]) -> list[ct.LTI]:
        return [row[index] for row, index in zip(options, state)]

    def total(state: tuple[int, ...]) -> int:
        return sum(row[index] for row, index in zip(sizes, state))

    def neighbours(state: tuple[int, ...], trading: bool) -> set[tuple[int, ...]]:
        found = set()
        for down, up in product(range(len(state)), repeat=2):
            for lower, rise in product(range(state[down]), (1, 2, 3) if trading and up != down else (0,)):
                moved = list(state)
                moved[down], moved[up] = lower, lower if up == down else min(state[up] + rise, len(options[up]) - 1)
                if total(tuple(moved)) < total(state) and (lower >= state[down] - 6):
                    found.add(tuple(moved))
        return found

    errors: dict[tuple[int, ...], float] = {}
    while True:
        path = [tuple(len(row) - 1 for row in options)]
        while True:
            here = path[-1]
            for trading in (False, True):
                near = sorted(neighbours(here, trading))
                errors |= {state: diagram.error(chosen(state)) for state in near if state not in errors}
                if fitting := [state for state in near if errors[state] <= 0.995 * diagram.tolerance]:
                    break
            if not fitting:
                break
            path.append(
                min(
                    fitting,
                    key=lambda state: (errors[state] + 1e-3 * diagram.tolerance) / (total(here) - total(state)) ** 0.5,
                )
            )
        if diagram.passes(chosen(path[-1])):
            return chosen(path[-1])
        errors[path[-1]] = np.inf
