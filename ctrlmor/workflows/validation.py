"""`validate`: how wrong a reduced model is, in every sense that can be computed."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ctrlmor.analysis.impulse import Impulse
from ctrlmor.analysis.norms import check_comparable, difference_impulse, difference_norm
from ctrlmor.analysis.time_response import forced_response
from ctrlmor.analysis.worst_case import WorstCase, horizon, step_and_ramp, worst_case
from ctrlmor.linalg.arrays import Array
from ctrlmor.plots.validation import validation_plot
from ctrlmor.runtime.errors import ReductionError
from ctrlmor.systems.checks import real_matrix
from ctrlmor.systems.convert import simplest_model
from ctrlmor.systems.function import Function
from ctrlmor.systems.reduced import html_table
from ctrlmor.systems.sampled import Sampled


class Signal(NamedTuple):
    """`values` has one row for each input, or is 1-D if there is only one."""

    times: Array
    values: Array


class InputCheck(NamedTuple):
    """The peak error for one of the user's signals, and `bound`: the peak bound times the signal's peak."""

    name: str
    peak_error: float
    bound: float
    within_bound: bool
    times: Array
    error: Array


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """The errors of a reduced model. One that cannot be computed for these systems is None.

    Attributes
    ----------
    peak_bound
        No output is ever off by more than this times the largest input magnitude.
    worst_input : (times, values)
        An input of magnitude at most 1, linear between its times, that nearly reaches the bound.
    attained
        The peak error simulated with that input.
    hinf, h2
        The norms of the error.
    step_error, steady_state_error
        The largest and the final error after a unit step on any one input.
    inputs : list of InputCheck
        The user's own signals.
    """

    full: Any
    rom: Any
    hinf: float
    h2: float | None = None
    peak_bound: float | None = None
    attained: float | None = None
    worst_input: Signal | None = None
    worst_error: Signal | None = None
    step_error: float | None = None
    steady_state_error: float | None = None
    step_response_error: Signal | None = None
    inputs: tuple[InputCheck, ...] = ()

    def _rows(self) -> list[tuple[str, str]]:
        figures = (
            ("peak bound", self.peak_bound, " times the peak input"),
            ("attained", self.attained, " with the worst input"),
            ("H-infinity error", self.hinf, ""),
            ("H2 error", self.h2, ""),
            ("step error", self.step_error, " at most"),
            ("steady-state error", self.steady_state_error, ""),
        )
        rows = [(label, f"{value:.4g}{remark}") for label, value, remark in figures if value is not None]
        for check in self.inputs:
            verdict = "within" if check.within_bound else "ABOVE"
            rows.append((check.name, f"peak error {check.peak_error:.4g}, {verdict} its bound {check.bound:.4g}"))
        return rows

    def __repr__(self) -> str:
        return "\n".join(["Validation"] + [f"  {label:<22}{text}" for label, text in self._rows()])

    def _repr_html_(self) -> str:
        return html_table("Validation", self._rows())

    def plot(self) -> Any:
        """Plot the errors over frequency, after a step and for the worst input. Returns the figure."""
        return validation_plot(self)


def validate(full: Any, rom: Any, *, inputs: Any = None) -> Validation:
    """Measure how wrong `rom`, from any method, is as a model of `full`.

    Parameters
    ----------
    full, rom
        Linear systems of one shape and time base.
    inputs : (times, values), or a list or dict of those, optional
        Signals of your own, as for `forced_response`. Each is simulated and checked against the bound.

    Examples
    --------
    >>> import control as ct
    >>> round(validate(ct.tf(1, [1, 1]), ct.tf(1, [1, 2])).peak_bound, 4)
    0.5
    """
    first, second = simplest_model(full), simplest_model(rom)
    check_comparable(first, second)
    signals = _named_signals(inputs)
    found: dict[str, Any] = {"hinf": difference_norm(first, second, "hinf")}
    if not any(isinstance(model, Sampled) for model in (first, second)):
        try:
            found["h2"] = difference_norm(first, second, "h2")
        except ReductionError:
            found["h2"] = None
        if not any(isinstance(model, Function) and model.impulse is None for model in (first, second)):
            found |= _time_domain(first, second)
    checks = tuple(_check(name, signal, full, rom, found.get("peak_bound")) for name, signal in signals.items())
    return Validation(full, rom, inputs=checks, **found)


def _time_domain(first: Any, second: Any) -> dict[str, Any]:
    try:
        error = difference_impulse(first, second)
    except ReductionError:
        return {}
    if error is None:
        return {"peak_bound": np.inf}
    dt = first.dt or second.dt
    worst: WorstCase = worst_case(error, dt)
    times, step = _step_error(error, dt)
    return {
        "peak_bound": error.peak_bound(),
        "attained": worst.attained,
        "worst_input": Signal(worst.times, worst.inputs[0] if len(worst.inputs) == 1 else worst.inputs),
        "worst_error": Signal(worst.times, worst.outputs),
        "step_error": float(abs(step).max()),
        "steady_state_error": float(abs(step[-1]).max()),
        "step_response_error": Signal(times * float(dt or 1), step.transpose(1, 2, 0)),
    }


def _step_error(error: Impulse, dt: Any) -> tuple[Array, Array]:
    """Its extremes lie at the sign changes of the impulse response, and on either side of its pulses."""
    signal, pulses = error.signal, np.array(list(error.pulses))
    times = [signal.edges, pulses]
    if not dt:
        times += [signal.entry(*index).sign_changes() for index in np.ndindex(error.tail.shape)]
        times += [pulses * (1 - 1e-9), np.linspace(0, horizon(error, 1e-2), 1000)]
    grid = np.unique(np.concatenate(times))
    return grid, step_and_ramp(error, grid)[0]


def _named_signals(inputs: Any) -> dict[str, Signal]:
    if inputs is None:
        return {}
    if isinstance(inputs, tuple | list) and len(inputs) == 2 and len(inputs[0]) and np.isscalar(inputs[0][0]):
        inputs = [inputs]
    named = inputs if isinstance(inputs, dict) else {f"input {k + 1}": signal for k, signal in enumerate(inputs)}
    if not all(isinstance(signal, tuple | list) and len(signal) == 2 for signal in named.values()):
        raise ValueError("inputs must be a pair (times, values), or a list or dict of such pairs")
    return {
        str(name): Signal(real_matrix("the times", t), real_matrix("the input", u)) for name, (t, u) in named.items()
    }


def _check(name: str, signal: Signal, full: Any, rom: Any, peak_bound: float | None) -> InputCheck:
    wanted, got = (np.asarray(forced_response(sys, *signal, squeeze=False).outputs) for sys in (full, rom))
    peak, size = float(abs(wanted - got).max()), float(abs(signal.values).max())
    bound = (np.inf if peak_bound is None else peak_bound) * size if size else 0.0
    return InputCheck(name, peak, bound, peak <= bound + 1e-7 * float(abs(wanted).max()), signal.times, wanted - got)
