"""The two ways to a time response: superposition for a linear system, and simulation for any diagram."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ctrlmor.analysis.time.nonlinear.circuit import Circuit, Recursion
from ctrlmor.analysis.time.nonlinear.integration import Integration, Tolerances
from ctrlmor.analysis.time.stand_ins import Simulable, simulable_form, with_states_shown
from ctrlmor.analysis.time.transients import default_times, forced, sample_numbers, times_until, transient
from ctrlmor.linalg.arrays import Array
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.model import Model
from ctrlmor.systems.convert import working_model
from ctrlmor.systems.flattening import flattened

# Up to so many states of a linear system are returned without being asked for.
FEW_STATES = 50


class Traces(NamedTuple):
    """Time is the last axis. `has_pulses` says that Dirac pulses in the outputs were left out."""

    outputs: Array
    states: Array | None
    has_pulses: bool = False


class Linear:
    """A state of None is rest."""

    def __init__(self, sys: Any) -> None:
        self.sys, self.model = sys, working_model(sys)

    def default_times(self, end: float | None, count: int | None) -> Array:
        return default_times(self.model, end, count)

    def _prepared(self, times: Array, impulse: bool, state: Array | None, asked: bool) -> tuple[Simulable, Model, int]:
        """The model has its states as further outputs, if they are asked for or few; their number comes last."""
        state = None if state is None else np.pad(state, (0, (self.model.n or 0) - len(state)))
        form = simulable_form(self.model, times, impulse, state, asked)
        n = (self.sys.nstates if form.lift is None else asked and form.model.n) or 0
        if n and (asked or (n <= FEW_STATES and Delayed.of(form.model).E is None)):
            return form, with_states_shown(form.model, n).simplest(), n
        return form, form.model, 0

    def transient(self, times: Array, directions: Array, state: Array | None, impulse: bool, asked: bool) -> Traces:
        """A run for each column of `directions`."""
        form, model, n = self._prepared(times, impulse, state, asked)
        stepper = form.stepper(model, times)
        respond = stepper.transient if stepper else partial(transient, model, times)
        values, pulses = respond(directions, form.state, impulse)
        return Traces(values[n:], form.states(values[:n]), bool(pulses[n:].any()))

    def forced(self, times: Array, U: Array, state: Array | None, asked: bool) -> Traces:
        form, model, n = self._prepared(times, False, state, asked)
        stepper = form.stepper(model, times)
        values = stepper.forced(U, form.state) if stepper else forced(model, times, U, form.state)
        return Traces(values[n:], form.states(values[:n]))


@dataclass
class Simulated:
    """The same for any diagram. Its results are at the times `shown`, if those are not the input's."""

    sys: Any
    params: dict[str, Any] | None = None
    tolerances: Tolerances = field(default_factory=Tolerances)
    shown: Array | None = None

    def default_times(self, end: float | None, count: int | None) -> Array:
        if end is None:
            raise ValueError("a diagram with nonlinear or held blocks needs its times, or the final one: give timepts=")
        return times_until(end, count, self.sys.dt)

    def transient(self, times: Array, directions: Array, state: Array | None, impulse: bool, asked: bool) -> Traces:
        outputs, states, _ = zip(
            *(self.forced(times, np.outer(u, np.ones(len(times))), state, asked) for u in directions.T)
        )
        return Traces(np.stack(outputs, axis=1), None if states[0] is None else np.stack(states, axis=1))

    def forced(self, times: Array, U: Array, state: Array | None, asked: bool) -> Traces:
        flat, shown = flattened(self.sys, self.params), times if self.shown is None else self.shown
        circuit = Circuit(flat, np.zeros(len(flat.places)) if state is None else state, times, asked)
        if not flat.dt:
            return Traces(*Integration(circuit, times, U, self.tolerances).run(shown))
        period = times[1] - times[0] if flat.dt is True else flat.dt
        numbers = sample_numbers(period, np.append(times[0], shown))[1:]
        recursion, instants = Recursion(circuit), times[0] + period * np.arange(numbers[-1] + 1)
        every = np.reshape([np.interp(instants, times, u) for u in U], (len(U), len(instants)))
        with np.errstate(all="ignore"):
            outputs, states = zip(*[(recursion.take(t, r), recursion.states) for t, r in zip(instants, every.T)])
        return Traces(np.array(outputs)[numbers].T, np.array(states)[numbers].T if circuit.with_states else None)
