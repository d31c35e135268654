"""States of a nonlinear system along training inputs."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp

from ctrlmor.linalg.arrays import Array
from ctrlmor.models.checks import Signal
from ctrlmor.models.nonlinear import Nonlinear
from ctrlmor.runtime.errors import ReductionError


def trajectory(model: Nonlinear, signal: Signal, x: Array) -> Array:
    """The states at the signal's times, one a column; the input is linear between them."""
    times, U = signal.times, np.atleast_2d(signal.values)
    if U.shape != (model.shape[1], len(times)):
        raise ValueError(f"a training input must have shape {(model.shape[1], len(times))}, but has shape {U.shape}")
    with np.errstate(all="ignore"):
        if model.dt:
            states = [x]
            for t, u in zip(times[:-1], U.T):
                states.append(model.update(t, states[-1], u))
            X = np.array(states).T
        else:
            slope: Callable[..., Array] = lambda t, x: model.update(t, x, np.array([np.interp(t, times, u) for u in U]))  # noqa: E731
            longest = np.inf if (U == U[:, :1]).all() else 4 * np.diff(times).max()
            X = np.asarray(solve_ivp(slope, times[[0, -1]], x, "BDF", times, rtol=1e-6, atol=1e-10, max_step=longest).y)
    if X.shape != (len(x), len(times)) or not np.isfinite(X).all():
        raise ReductionError(
            "the system diverges on a training input; give inputs= or snapshots= from its working range"
        )
    return X


def default_snapshots(model: Nonlinear, x: Array) -> Array:
    """Steps of sizes 1 and 0.3 on each input, and their release, over all the time scales of the linearisation."""
    rest = np.zeros(model.shape[1])
    here, nudge = model.update(0, x, rest), 1e-7 * (1 + abs(x))
    A = np.array([model.update(0, x + step, rest) - here for step in np.diag(nudge)]).T / nudge
    poles = np.linalg.eigvals(A).astype(complex)
    if model.dt:
        times = np.arange(int(np.clip(5 / (abs(1 - abs(poles)).min() + 1e-9), 20, 2000))) * float(model.dt)
    else:
        fastest = abs(poles).max() or 1.0
        rates = np.maximum(abs(poles.real), abs(poles) / 100)
        end = 4 / rates[rates > 1e-9 * fastest].min(initial=fastest)
        times = np.union1d(np.geomspace(0.1 / fastest, end, 120), np.linspace(0, end, 120 if poles.imag.any() else 2))
    runs = []
    for u in np.vstack([np.eye(len(rest)), 0.3 * np.eye(len(rest))]):
        pushed = trajectory(model, Signal(times, np.outer(u, np.ones(len(times)))), x)
        released = trajectory(model, Signal(times, np.zeros((len(u), len(times)))), pushed[:, -1])
        runs += [pushed - x[:, None], released - pushed[:, -1:]]
    X = np.hstack(runs)
    # The early, small states decide the response to fast inputs, so their size is partly evened out.
    sizes = np.linalg.norm(X, axis=0)
    return np.hstack([X / np.sqrt(sizes / (sizes.max() or 1) + 1e-6), 10 * x[:, None]])
