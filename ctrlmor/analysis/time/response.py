"""Step, impulse and forced responses with python-control's signatures, for any system."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp

from ctrlmor.analysis.frequency.response import any_ours
from ctrlmor.analysis.time.stand_ins import Simulable, simulable_form
from ctrlmor.analysis.time.transients import default_times, forced, transient
from ctrlmor.linalg.arrays import Array, dense
from ctrlmor.models.checks import real_matrix
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.model import Model
from ctrlmor.systems.algebra import signal_indices
from ctrlmor.systems.convert import working_model

# python-control's older names for the same arguments.
ALIASES = {
    "T": "timepts",
    "U": "inputs",
    "u": "inputs",
    "X0": "initial_state",
    "x0": "initial_state",
    "input": "input_indices",
    "output": "output_indices",
    "T_num": "timepts_num",
    "return_x": "return_states",
}


def step_response(
    sysdata: Any,
    timepts: Any = None,
    initial_state: Any = 0.0,
    input_indices: Any = None,
    output_indices: Any = None,
    timepts_num: int | None = None,
    transpose: bool = False,
    return_states: bool = False,
    squeeze: bool | None = None,
    params: Any = None,
    **kwargs: Any,
) -> Any:
    """`ct.step_response` for any system. Delays are exact, and the times need not be evenly spaced.

    Examples
    --------
    >>> from ctrlmor import delay, feedback
    >>> loop = feedback(delay(1.0) * ct.tf(1, [1, 0]))
    >>> step_response(loop, [0, 1.5, 2.5]).outputs.round(6).tolist()
    [0.0, 0.5, 1.375]
    """
    return _dispatch("step", dict(locals()))


def impulse_response(
    sysdata: Any,
    timepts: Any = None,
    input_indices: Any = None,
    output_indices: Any = None,
    timepts_num: int | None = None,
    transpose: bool = False,
    return_states: bool = False,
    squeeze: bool | None = None,
    **kwargs: Any,
) -> Any:
    """`ct.impulse_response` for any system. Dirac pulses in the output are left out, with a warning."""
    return _dispatch("impulse", dict(locals()))


def forced_response(
    sysdata: Any,
    timepts: Any = None,
    inputs: Any = 0.0,
    initial_state: Any = 0.0,
    transpose: bool = False,
    params: Any = None,
    interpolate: bool = False,
    return_states: bool | None = None,
    squeeze: bool | None = None,
    **kwargs: Any,
) -> Any:
    """`ct.forced_response` for any system.

    The input is linear between the evenly spaced times. Before the first, all signals are zero.
    """
    return _dispatch("forced", dict(locals()))


def _dispatch(kind: str, arguments: dict[str, Any]) -> Any:
    sysdata, extra = arguments.pop("sysdata"), arguments.pop("kwargs")
    if not any_ours(sysdata):
        return getattr(ct, f"{kind}_response")(sysdata, **arguments, **extra)
    for name, value in extra.items():
        if ALIASES.get(name) not in arguments:
            raise TypeError(f"unknown keyword {name!r} for {kind}_response")
        arguments[ALIASES[name]] = value
    if arguments.pop("params", None) or arguments.pop("interpolate", False):
        raise ValueError("params= and interpolate= do not apply to this system")
    systems = list(sysdata) if isinstance(sysdata, list | tuple) else [sysdata]
    models = [working_model(sys) for sys in systems]
    times, count = arguments.pop("timepts"), arguments.pop("timepts_num", None)
    if kind != "forced" and (times is None or np.size(times) == 1):
        grids = [default_times(model, None if times is None else float(np.ravel(times)[0]), count) for model in models]
        grids = [
            grid if model.discrete else max(grids, key=lambda grid: grid[-1]) for grid, model in zip(grids, models)
        ]
    else:
        grids = [_checked_times(times, model, arguments) for model in models]
    respond = _forced if kind == "forced" else _transient
    responses = [respond(kind, *case, **arguments) for case in zip(systems, models, grids)]
    return ct.TimeResponseList(responses) if isinstance(sysdata, list | tuple) else responses[0]


def _checked_times(times: Any, model: Model, arguments: dict[str, Any]) -> Array:
    if times is None:
        if not model.dt or np.ndim(arguments["inputs"]) == 0:
            raise ValueError("a forced response needs the times, timepts=")
        return np.arange(np.shape(arguments["inputs"])[0 if arguments["transpose"] else -1]) * float(model.dt)
    times = dense(real_matrix("timepts", times)).ravel()
    if len(times) < 2 or (np.diff(times) <= 0).any():
        raise ValueError("timepts must hold two or more times, in increasing order")
    return times


def _initial_state(value: Any, sys: Any, model: Model) -> Array | None:
    state = dense(real_matrix("initial_state", value)).ravel()
    if not state.any():
        return None
    if sys.nstates is None or state.size not in (1, sys.nstates):
        raise ValueError(f"initial_state must have one entry for each of the system's {sys.nstates} states")
    return np.pad(np.broadcast_to(state, sys.nstates), (0, (model.n or 0) - sys.nstates))


def _observed(form: Simulable, sys: ct.LTI, asked: bool | None) -> tuple[Model, int]:
    """The model with its states as further outputs, if they are asked for or few; and their number."""
    model = form.model
    n = (sys.nstates if form.lift is None else asked and model.n) or 0
    if not n:
        return model, 0
    block = Delayed.of(model)
    if not (asked or (n <= 50 and block.E is None)):
        return model, 0
    C, D = (
        sp.vstack([sp.eye_array(n, block.n), block.C], "csr"),
        sp.vstack([sp.csr_array((n, block.D.shape[1])), block.D], "csr"),
    )
    return replace(block, C=C, D=D).simplest(), n


def _transient(
    kind: str,
    sys: Any,
    model: Model,
    times: Array,
    input_indices: Any,
    output_indices: Any,
    return_states: bool,
    initial_state: Any = 0,
    **shaping: Any,
) -> Any:
    columns, rows = (
        signal_indices(slice(None) if key is None else key, labels)
        for key, labels in ((input_indices, sys.input_labels), (output_indices, sys.output_labels))
    )
    form = simulable_form(model, times, kind == "impulse", _initial_state(initial_state, sys, model), return_states)
    model, n = _observed(form, sys, return_states)
    stepper = form.stepper(model, times)
    respond = stepper.transient if stepper else partial(transient, model, times)
    values, pulses = respond(np.eye(sys.ninputs)[:, columns], form.state, kind == "impulse")
    if pulses[n:].any():
        warnings.warn(
            "the system has direct feedthrough, and the Dirac pulses in its output are not shown", stacklevel=4
        )
    labels = [sys.input_labels[j] for j in columns]
    inputs = np.eye(len(columns))[:, :, None] * np.full(len(times), float(kind == "step"))
    return ct.TimeResponseData(
        times,
        values[n:][rows],
        form.states(values[:n]),
        inputs,
        issiso=len(rows) == len(columns) == 1,
        output_labels=[sys.output_labels[i] for i in rows],
        input_labels=labels,
        title=f"{kind.capitalize()} response for {sys.name}",
        sysname=sys.name,
        trace_labels=[f"From {label}" for label in labels],
        trace_types=[kind] * len(columns),
        plot_inputs=False,
        return_x=return_states,
        **shaping,
    )


def _forced(
    kind: str,
    sys: Any,
    model: Model,
    times: Array,
    inputs: Any,
    initial_state: Any,
    return_states: bool | None,
    **shaping: Any,
) -> Any:
    U = dense(real_matrix("the input", inputs))
    U = U.T if shaping["transpose"] else U
    shape = (sys.ninputs, len(times))
    if U.ndim and np.atleast_2d(U).shape != shape:
        raise ValueError(f"the input must have shape {shape}, inputs by times, but has shape {U.shape}")
    U, state = np.array(np.broadcast_to(U, shape)), _initial_state(initial_state, sys, model)
    form = simulable_form(model, times, False, state, bool(return_states))
    model, n = _observed(form, sys, return_states)
    stepper = form.stepper(model, times)
    values = stepper.forced(U, form.state) if stepper else forced(model, times, U, form.state)
    return ct.TimeResponseData(
        times,
        values[n:],
        form.states(values[:n]),
        U,
        issiso=sys.issiso(),
        output_labels=sys.output_labels,
        input_labels=sys.input_labels,
        title=f"Forced response for {sys.name}",
        sysname=sys.name,
        trace_types=[kind],
        return_x=bool(return_states),
        **shaping,
    )
