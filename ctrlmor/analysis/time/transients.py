"""Time responses of the internal models. Results have time as their last axis."""

from collections.abc import Callable
from dataclasses import replace

import control as ct
import numpy as np
import scipy.sparse as sp

from ctrlmor.analysis.time.simulation import Simulation
from ctrlmor.linalg.arnoldi import ritz_values
from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.grids import span
from ctrlmor.linalg.modes import fastest_rate
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.linalg.pieces import Pieces, fit
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.forms import ImproperError, standard_form
from ctrlmor.models.model import Model, TimeBase
from ctrlmor.models.proper_core import with_standard_core
from ctrlmor.models.rational import pade_model
from ctrlmor.models.realization import Realization
from ctrlmor.models.wiring import FEW_CHANNELS
from ctrlmor.runtime.errors import SingularShiftError


def _formula(model: Model) -> Callable[[Array], Array] | None:
    """The impulse response of a model that has no states to integrate; None for one that has."""
    if model.n is not None:
        return None
    if model.impulse is None or model.discrete:
        raise ValueError(
            "this system is known only by its frequency response; give a continuous FunctionSystem its "
            "impulse=, or simulate the model that sys.reduce() returns"
        )
    return model.impulse


def default_times(model: Model, end: float | None, count: int | None) -> Array:
    """Times that show the response until it has settled."""
    _formula(model)
    return times_until(_settling_time(model) if end is None else end, count, model.dt)


def times_until(end: float, count: int | None, dt: TimeBase) -> Array:
    if not 0 < end < np.inf:
        raise ValueError(f"the final time must be positive, not {end}")
    if dt:
        return np.arange(count or int(end / dt + 1e-9) + 1) * float(dt)
    return np.linspace(0, end, count or 2001)


def _settling_time(model: Model) -> float:
    if _formula(model):
        return 1 / (model.span(1) if model.n else span(model.features, 1))[0]
    if model.condensable:
        return _time_of_slowest(model.features) + model.total_delay
    if model.rational is None:
        return max(_settling_time(pade_model(Delayed.of(model), 4)), model.total_delay) + model.total_delay
    model = model.rational
    if not model.large:
        small = standard_form(model)
        return float(ct.step_response(ct.StateSpace(small.A, small.B, small.C, small.D, small.dt or 0)).time[-1])
    pencil = model.scaled().continuous_pencil
    poles = ritz_values(pencil, 1e-11 * fastest_rate(pencil), 12)[0]
    poles = poles[abs(poles) > 1e-13 * fastest_rate(pencil)]
    unit = model.dt / 2 if model.dt else 1
    return unit * _time_of_slowest(poles if poles.size else np.array([fastest_rate(pencil)]))


def _time_of_slowest(poles: Array) -> float:
    """In which the slowest few die away, or ring some thirty times."""
    slowest = poles[poles != 0][np.argsort(abs(poles[poles != 0]))[:4]]
    return float(7 / np.maximum(abs(slowest.real), abs(slowest) / 30).min())


def simulable(model: Model, state: Array | None = None) -> tuple[Delayed, Array | None]:
    """The model in the form that integrates best, and the initial state in that form."""
    block = Delayed.of(model)
    if block.k > FEW_CHANNELS:
        return block, state
    if block.large:
        if state is None and block.E is not None and not block.E.diagonal().all():
            block = with_standard_core(block) or block
        scaled = replace(block.core, origin=()).scaled()
        units = np.prod([right for right, _ in scaled.origin or ()], axis=0)
        return Delayed.around(scaled, block.delays), None if state is None else state / units
    if state is not None:
        # As one more input, the initial state follows every change of coordinates.
        push, zero = sp.csr_array((block.dynamics.mass @ state)[:, None]), sp.csr_array((block.D.shape[0], 1))
        block = replace(block, B=sp.hstack([push, block.B], "csr"), D=sp.hstack([zero, block.D], "csr"))
    ready = with_standard_core(block)
    if ready is None:
        raise ImproperError("the system is improper, so its response to a step holds impulses; add a roll-off filter")
    return (ready, None) if state is None else (replace(ready, B=ready.B[:, 1:], D=ready.D[:, 1:]), ready.core.B[:, 0])


def function_impulse(formula: Callable[[Array], Array], end: float) -> Pieces:
    return fit(formula, np.unique(np.concatenate([np.linspace(0, end, 257), end * 0.5 ** np.arange(60)])))


def _continuous(
    model: Model, times: Array, steps: Array, kicks: Array, state: Array | None, at: Array
) -> tuple[Pieces, Array]:
    """The responses to steps and Dirac kicks, with the initial state added in the runs `at`.

    The second result marks the outputs that hold Dirac pulses.
    """
    end = times[-1] - times[0]
    if formula := _formula(model):
        impulse = function_impulse(formula, end)
        signal = impulse if kicks.any() else impulse.integral()
        return Pieces(signal.edges, signal.coefficients @ (steps + kicks)), np.zeros(model.shape[0], bool)
    block, state = simulable(model, state)
    x = np.outer(np.zeros(block.n) if state is None else state, at)
    # A delay can bring the very start to any sample.
    simulation = Simulation(block, steps, x, kicks, 0.0 if block.k else float(times[1] - times[0]))
    simulation.run(lambda: simulation.t > end * (1 + 1e-12), end)
    pulses = [weights.any(axis=1) for _, weights in simulation.pulses]
    return simulation.outputs, np.any([np.zeros(model.shape[0], bool), *pulses], axis=0)


def _discrete(model: Model, times: Array, U: Array, state: Array | None) -> Array:
    """The recursion itself, for inputs of shape (inputs, runs, samples) at every sample."""
    block, state = simulable(model, state)
    core = block.core
    advanced = next_state(core)
    x = np.outer(np.zeros(core.n) if state is None else state, np.ones(U.shape[1]))
    outputs = np.empty((core.shape[0], *U.shape[1:]))
    for k in range(U.shape[2]):
        outputs[..., k] = core.C @ x + core.D @ U[..., k]
        x = advanced(x, U[..., k])
    return outputs[..., sample_numbers(model.dt, times)]


def next_state(model: Realization) -> Callable[[Array, Array], Array]:
    """Of a discrete model, from its state and its input."""
    mass = None if model.E is None else Pencil(-model.E)

    def advanced(x: Array, u: Array) -> Array:
        pushed = model.A @ x + model.B @ u
        try:
            return pushed if mass is None else mass.solve(0, pushed)
        except SingularShiftError:
            raise ValueError("a large discrete model with a singular E cannot be stepped; reduce it first") from None

    return advanced


def sample_numbers(dt: TimeBase, times: Array) -> Array:
    samples = (times - times[0]) / (times[1] - times[0] if dt is True else dt)
    if not np.allclose(samples, samples.round(), atol=1e-6):
        raise ValueError(f"the times must be whole numbers of samples apart, with dt = {dt}")
    return samples.round().astype(int)


def transient(model: Model, times: Array, directions: Array, state: Array | None, impulse: bool) -> tuple[Array, Array]:
    """Step or impulse responses from times[0] in each input direction, and which outputs hold pulses."""
    _formula(model)
    if model.dt:
        samples = np.ones(sample_numbers(model.dt, times)[-1] + 1)
        if impulse:
            samples = np.eye(1, len(samples))[0] / model.dt
        return _discrete(model, times, directions[:, :, None] * samples, state), np.zeros(model.shape[0], bool)
    signal, pulses = _continuous(
        model, times, directions * (not impulse), directions * impulse, state, np.ones(directions.shape[1])
    )
    return np.moveaxis(signal(times - times[0]), 0, -1), pulses


def forced(model: Model, times: Array, U: Array, state: Array | None) -> Array:
    """The response to an input that is linear between evenly spaced times."""
    _formula(model)
    if model.discrete:
        numbers = sample_numbers(model.dt, times)
        every = np.array([np.interp(np.arange(numbers[-1] + 1), numbers, u) for u in U])
        return _discrete(model, times, every[:, None], state)[:, 0]
    m, count, elapsed = *U.shape, times - times[0]
    if not np.allclose(np.diff(times), elapsed[-1] / (count - 1), rtol=1e-5, atol=0):
        raise ValueError("the times of a forced response must be evenly spaced")
    steps = np.eye(m, m + (state is not None))
    signal = _continuous(model, times, steps, 0 * steps, state, 1 - steps.sum(axis=0))[0]
    free = signal(elapsed)[:, :, m:].sum(axis=2)
    step = Pieces(signal.edges, signal.coefficients[..., :m])
    return convolve(step(elapsed), step.integral()(elapsed), elapsed, U) + free.T


def convolve(step: Array, ramp: Array, times: Array, U: Array) -> Array:
    """The response to an input that is linear between even times, from the step and ramp responses there.

    Such an input is a sum of ramps, so this is exact, and no delay has to fit the grid.
    """
    from scipy.signal import oaconvolve

    count, result, changes = len(times), step @ U[:, 0], np.diff(U).T[:, None, :]
    means = np.diff(ramp, axis=0) / (times[-1] / (count - 1))
    # In sections, so that the rounding error of a growing response does not spoil its beginning.
    growing = abs(means[-count // 4 :]).max() > 1e3 * abs(means[: count // 2 + 1]).max()
    for section in np.array_split(np.arange(count - 1), min(count - 1, 64 if growing else 1)):
        left = count - 1 - section[0]
        result[-left:] += oaconvolve(means[section], changes[:left], axes=0)[:left].sum(axis=2)
    return result.T
