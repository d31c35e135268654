"""A flat diagram made ready to run: its linear part as matrices, its blocks as elements, and their first states."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlmor.analysis.time.nonlinear.blocks import Algebra, Element
from ctrlmor.analysis.time.stand_ins import simulable_form, with_states_shown
from ctrlmor.analysis.time.transients import next_state, simulable
from ctrlmor.linalg.arrays import Array, dense
from ctrlmor.linalg.modes import fastest_rate
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.forms import ImproperError
from ctrlmor.systems.flattening import Flat, flattened, is_held

# So far beyond the fastest pole, only feedthrough is left of a response.
FAR_BEYOND = 1e9


def consecutive(sizes: list[int]) -> list[slice]:
    ends = np.cumsum([0, *sizes])
    return [slice(int(low), int(high)) for low, high in pairwise(ends)]


class Circuit:
    """The linear `model` has the ports (r, v, w) and the signals (shown states, outputs, q, z); see `Flat`.

    Attributes
    ----------
    D
        The feedthrough, with that which algebraic equations hide.
    x, xi
        The initial states of the model, and of the blocks that are not held.
    elements, held
        The blocks that are not held; and for the others, each element with the recursion behind it.
    """

    def __init__(self, flat: Flat, state: Array, times: Array, states_asked: bool) -> None:
        self.flat, self.in_linear = flat, flat.places >= 0
        self._prepare_linear(state[self.in_linear], times, states_asked)
        (p, m), (q, v) = flat.shape, flat.inner_shape
        self.r, self.v, self.w = consecutive([m, v, self.model.k])
        self.shown, self.out, self.q, self.z = consecutive([self.model.shape[0] - p - q, p, q, self.model.k])
        self._prepare_blocks(state[~self.in_linear], times, states_asked)

    def _prepare_linear(self, state: Array, times: Array, states_asked: bool) -> None:
        linear, places = self.flat.linear, self.flat.places[self.in_linear]
        x = np.zeros(linear.n or 0)
        x[places] = state
        self.form = simulable_form(linear, times, False, x if x.any() else None, states_asked)
        self.with_states = states_asked or not linear.large
        shown = (linear.n if self.form.lift is None else self.form.model.n) or 0
        model = with_states_shown(self.form.model, shown if self.with_states else 0).simplest()
        start = self.form.state
        self.model, start = simulable(model, None if start is None else np.pad(start, (0, (model.n or 0) - len(start))))
        self.x = np.zeros(self.model.n) if start is None else start
        self.D, self.first_base = _at_an_instant(self.model, self.x)

    def _prepare_blocks(self, state: Array, times: Array, states_asked: bool) -> None:
        blocks = self.flat.blocks
        states = np.split(state, np.cumsum([block.sys.nstates for block in blocks]))
        places = zip(
            consecutive([0 if is_held(block) else block.sys.nstates for block in blocks]),
            consecutive([block.sys.ninputs for block in blocks]),
            consecutive([block.sys.noutputs for block in blocks]),
        )
        self.elements: list[Element] = []
        self.held: list[tuple[Element, Recursion]] = []
        for block, own, place in zip(blocks, states, places):
            sys = block.sys
            if is_held(block):
                inner = Recursion(Circuit(flattened(sys.discrete, block.params), own, times, True))
                self.held.append((Element(sys.name, sys.updfcn, inner.output, block.params, *place), inner))
            else:
                self.elements.append(Element(sys.name, sys.updfcn, _output_of(sys), block.params, *place))
        self.is_held = np.repeat([is_held(block) for block in blocks], [block.sys.nstates for block in blocks]) > 0
        self.xi = state[~self.is_held]

    def algebra(self, due: tuple[int, ...] = ()) -> Algebra:
        """Of the blocks that are not held, and of the held ones that are `due` to take a sample."""
        return Algebra(self.elements + [self.held[k][0] for k in due], dense(self.D[self.q][:, self.v]))

    def slopes(self, times: Array, X: Array, Q: Array) -> Array:
        """Of the blocks' states; in discrete time, their next values."""
        F = np.empty(X.shape)
        for element in self.elements:
            if not element.is_static:
                F[:, element.states] = element.slopes(times, X, Q)
        return F

    def all_states(self, shown: Array, xi: Array, held: Array) -> Array:
        """The diagram's states in its own order, from those of the three kinds; time is the last axis."""
        states = np.empty((len(self.in_linear), xi.shape[1]))
        if self.in_linear.any():
            states[self.in_linear] = self.form.states(shown)[self.flat.places[self.in_linear]]
        others = np.flatnonzero(~self.in_linear)
        states[others[~self.is_held]], states[others[self.is_held]] = xi, held
        return states


def _output_of(sys: Any) -> Callable[..., Any]:
    return sys.outfcn or (lambda t, x, u, params: x[: sys.noutputs])


def _at_an_instant(model: Delayed, x: Array) -> tuple[Any, Array]:
    """The feedthrough, and what the signals owe to the state x. Only a large model still has an E to hide either."""
    if model.E is None or model.discrete or model.k > len(x) / 2:
        return model.D if model.large else dense(model.D), model.C @ x
    pencil = Pencil(model.A, model.E)
    s = FAR_BEYOND * fastest_rate(pencil)
    near, far = (model.C @ pencil.solve(point, dense(model.B)) for point in (s, 2 * s))
    if (abs(far) > 1.9 * abs(near))[near != 0].any():
        raise ImproperError("the diagram differentiates a signal that may jump; add a roll-off filter")
    # What a state contributes falls off with s, and feedthrough does not.
    hidden = np.where(abs(far - near) < 1e-3 * abs(near), 2 * far - near, 0.0)
    return model.D + sp.csr_array(hidden), s * (model.C @ pencil.solve(s, model.E @ x))


class Recursion:
    """A discrete diagram, sample by sample. `states` are those at the last sample taken."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self.algebra = circuit, circuit.algebra()
        model = circuit.model
        self.period = float(circuit.flat.dt or 0)
        self.model = model.core if model.large else model.core.densified()
        self.advanced = next_state(self.model)
        self.x, self.xi, self.v = circuit.x, circuit.xi, np.zeros(circuit.v.stop - circuit.v.start)
        self.states = np.zeros(len(circuit.in_linear))

    def _signals(self, t: float, r: Array) -> tuple[Array, Array]:
        circuit, D = self.circuit, self.model.D
        signals = self.model.C @ self.x + D[:, circuit.r] @ r
        if not circuit.elements:
            return signals, self.v
        (v,), _ = self.algebra(np.array([t]), self.xi[None], signals[None, circuit.q], self.v[None])
        return signals + D[:, circuit.v] @ v, v

    def output(self, t: float, x: Array, r: Array, params: dict[str, Any]) -> Array:
        """What it would give for this sample, as an output function. Nothing is changed."""
        return self._signals(t, r)[0][self.circuit.out]

    def take(self, t: float, r: Array) -> Array:
        """The outputs for this sample. The states move on."""
        circuit = self.circuit
        signals, self.v = self._signals(t, r)
        if circuit.with_states:
            self.states = circuit.all_states(signals[circuit.shown, None], self.xi[:, None], np.zeros((0, 1)))[:, 0]
        self.x = self.advanced(self.x, np.append(r, self.v))
        self.xi = circuit.slopes(np.array([t]), self.xi[None], signals[None, circuit.q])[0]
        return signals[circuit.out]
