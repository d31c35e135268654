"""`input_output_response`: python-control's call for nonlinear systems, for any diagram."""

import warnings
from copy import copy
from typing import Any

import control as ct
import numpy as np

from ctrlmor.analysis.time.nonlinear.integration import Tolerances
from ctrlmor.analysis.time.response import increasing_times, renamed, response_data
from ctrlmor.analysis.time.sources import Linear, Simulated, Traces
from ctrlmor.linalg.arrays import Array, dense
from ctrlmor.models.checks import real_matrix
from ctrlmor.runtime.checks import positive_number
from ctrlmor.runtime.errors import ReductionError
from ctrlmor.systems.algebra import is_nonlinear

# Options of `solve_ivp` that only choose or help its method. There is one method here, and it needs no help.
OF_OTHER_METHODS = {"method", "first_step", "jac", "jac_sparsity", "lband", "uband", "min_step"}
# Below this, a step's error cannot be told from rounding.
TIGHTEST = 1e-12


def input_output_response(
    sys: Any,
    timepts: Any = None,
    inputs: Any = 0.0,
    initial_state: Any = 0.0,
    params: Any = None,
    ignore_errors: bool = False,
    transpose: bool = False,
    return_states: bool = False,
    squeeze: bool | None = None,
    solve_ivp_kwargs: Any = None,
    evaluation_times: Any = "T",
    **kwargs: Any,
) -> Any:
    """`ct.input_output_response` for diagrams with nonlinear, held, delayed and sparse blocks, and for any system.

    Delays are exact and start empty, and the plant may be stiff. The result is accurate to about 1e-8 of each signal.

    Parameters
    ----------
    sys : system or list of systems
    timepts : array_like
        Increasing times, at any spacing. The inputs are linear between them.
    inputs : array_like or list
        Inputs by times, one number, or a list with a number or a signal for each input.
    initial_state : array_like or list
        In the order of `sys.state_labels`. A list may hold an array for each block; a short one is padded with zeros.
    params : dict, optional
        Overrides the parameters of the nonlinear blocks.
    ignore_errors : bool
        If the simulation fails, return outputs that are NaN, with `success` False and the reason in `message`.
    transpose, return_states, squeeze
        As in python-control. The states of a large sparse model are returned only if they are asked for.
    solve_ivp_kwargs : dict, optional
        `rtol`, `atol` and `max_step`. The method is always Radau collocation, whichever is named.
    evaluation_times : array_like, optional
        The times of the result, if not `timepts`.

    Returns
    -------
    TimeResponseData

    Raises
    ------
    ReductionError
        If a block returns NaN, an algebraic loop has no solution, or the steps come to a standstill. The message
        names the block and the time.

    Warns
    -----
    ReductionWarning
        If a block switches without end, as in a sliding mode. Its jumps then become steep ramps.

    Examples
    --------
    >>> from ctrlmor import delay, feedback
    >>> limit = ct.nlsys(None, lambda t, x, u, params: np.clip(u, -0.5, 0.5), inputs=1, outputs=1)
    >>> loop = feedback(delay(1.0) * ct.tf(1, [1, 0]) * limit)
    >>> input_output_response(loop, [0, 1, 2, 3], 1).outputs.round(6).tolist()
    [0.0, 0.0, 0.5, 1.0]
    """
    arguments = dict(locals())
    extra = {
        name: value for name, value in arguments.pop("kwargs").items() if name not in ("solve_ivp_method", "method")
    }
    arguments = renamed("input_output_response", arguments, extra)
    if isinstance(sys, list | tuple):
        return ct.TimeResponseList([_response(**arguments | {"sys": each}) for each in sys])
    return _response(**arguments)


def _response(
    sys: Any,
    timepts: Any,
    inputs: Any,
    initial_state: Any,
    params: Any,
    ignore_errors: bool,
    return_states: bool,
    solve_ivp_kwargs: Any,
    evaluation_times: Any,
    **shaping: Any,
) -> Any:
    if not isinstance(sys, ct.LTI | ct.NonlinearIOSystem):
        raise TypeError(f"expected a system, not {type(sys).__name__}")
    if timepts is None:
        raise ValueError("a simulation needs the times, timepts=")
    times, options = increasing_times("timepts", timepts), dict(solve_ivp_kwargs or {})
    shown = _shown(options.pop("t_eval", evaluation_times), times)
    U = _inputs(np.transpose(inputs) if shaping["transpose"] and np.ndim(inputs) == 2 else inputs, sys, len(times))
    state, tolerances = _state(initial_state, sys), _tolerances(options)
    sys = _declared(sys, times[0], state, U[:, 0], params)
    is_even = np.allclose(np.diff(times), times[1] - times[0], rtol=1e-6, atol=0)
    superposes = not is_nonlinear(sys) and shown is times and is_even
    source = Linear(sys) if superposes else Simulated(sys, params, tolerances, shown)
    message = None
    try:
        traces = source.forced(times, U, state if state.any() else None, return_states)
    except ReductionError as failure:
        if not ignore_errors:
            raise
        traces, message = Traces(np.full((sys.noutputs, len(shown)), np.nan), None), str(failure)
    return response_data(
        sys,
        shown,
        traces,
        np.reshape([np.interp(shown, times, u) for u in U], (len(U), len(shown))),
        issiso=sys.issiso(),
        input_labels=sys.input_labels,
        title=f"Input/output response for {sys.name}",
        params=params,
        return_x=return_states,
        success=message is None,
        message=message,
        **shaping,
    )


def _shown(given: Any, times: Array) -> Array:
    if given is None or (isinstance(given, str) and given == "T"):
        return times
    shown = dense(real_matrix("evaluation_times", given)).ravel()
    if not shown.size or (np.diff(shown) <= 0).any() or shown[0] < times[0] or shown[-1] > times[-1]:
        raise ValueError(f"evaluation_times must increase, and lie between {times[0]:g} and {times[-1]:g}")
    return shown


def _inputs(given: Any, sys: Any, count: int) -> Array:
    is_one_signal = isinstance(given, list | tuple) and len(given) == count and all(map(np.isscalar, given))
    if is_one_signal and sys.ninputs not in (1, None):
        is_one_signal = False
    parts = given if isinstance(given, list | tuple) and not is_one_signal else [given]
    rows = [np.zeros((0, count))]
    for part in parts:
        values = dense(real_matrix("the input", part))
        if values.ndim == 2 and values.shape[1] != count:
            raise ValueError(f"the input must be inputs by times, with {count} times, but has shape {values.shape}")
        is_constant = values.shape[-1:] != (count,)
        rows.append(np.outer(values, np.ones(count)) if is_constant else np.atleast_2d(values))
    U = np.vstack(rows)
    if sys.ninputs is not None and np.isscalar(given):
        return np.repeat(U, sys.ninputs, axis=0)
    if sys.ninputs not in (None, len(U)):
        raise ValueError(
            f"the input must have shape {(sys.ninputs, count)}, inputs by times, or be a list of {sys.ninputs} numbers "
            f"or signals; what was given makes {len(U)} signals"
        )
    return U


def _state(given: Any, sys: Any) -> Array:
    parts = given if isinstance(given, list | tuple) else [given]
    state = np.concatenate([[], *(dense(real_matrix("initial_state", part)).ravel() for part in parts)])
    if sys.nstates is None:
        if state.any() and not is_nonlinear(sys):
            raise ValueError(f"a {type(sys).__name__} has no states to start from; give a state-space model")
        return state
    if np.isscalar(given):
        return np.full(sys.nstates, state[0])
    if len(state) > sys.nstates:
        raise ValueError(f"initial_state has {len(state)} entries, but the system has {sys.nstates} states")
    if 0 < len(state) < sys.nstates and state[-1]:
        warnings.warn(f"initial_state has {len(state)} of {sys.nstates} entries; the rest are zero", stacklevel=4)
    return np.pad(state, (0, sys.nstates - len(state)))


def _tolerances(options: dict[str, Any]) -> Tolerances:
    if unknown := set(options) - OF_OTHER_METHODS - set(Tolerances._fields):
        raise TypeError(f"solve_ivp_kwargs takes rtol, atol and max_step here, not {sorted(unknown)[0]!r}")
    rtol, longest = options.get("rtol"), options.get("max_step", np.inf)
    return Tolerances(
        None if rtol is None else max(positive_number("rtol", rtol), TIGHTEST),
        float(abs(dense(real_matrix("atol", options.get("atol", 0)))).min()),
        longest if longest == np.inf else positive_number("max_step", longest),
    )


def _declared(sys: Any, t: float, x: Array, u: Array, params: Any) -> Any:
    """python-control lets a nonlinear system leave its sizes to the call."""
    if not is_nonlinear(sys) or None not in (*sys.shape, sys.nstates):
        return sys
    sized, outputs = copy(sys), np.size(sys.output(t, x, u, params))
    for kind, count in (("inputs", len(u)), ("states", len(x)), ("outputs", outputs)):
        if getattr(sys, f"n{kind}") is None:
            getattr(sized, f"set_{kind}")(count)
    return sized
