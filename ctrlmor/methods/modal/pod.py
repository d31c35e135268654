"""Proper orthogonal decomposition."""

from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from ctrlmor.analysis.frequency.gauges import gauge_for
from ctrlmor.analysis.measure import Measure
from ctrlmor.analysis.time.transients import forced
from ctrlmor.gramians.approximate import Gramians
from ctrlmor.gramians.balancing import dense_balancing
from ctrlmor.linalg.arrays import Array, dense, svd, thin_qr
from ctrlmor.linalg.spectral import all_stable
from ctrlmor.methods.modal.snapshots import default_snapshots, trajectory
from ctrlmor.models.checks import named_signals, real_matrix
from ctrlmor.models.model import Model
from ctrlmor.models.nonlinear import Nonlinear
from ctrlmor.models.projection import projected
from ctrlmor.models.realization import Realization
from ctrlmor.request.kept import Rational, keeping_unstable
from ctrlmor.request.request import Request
from ctrlmor.request.result import Family, Result, sampled_family
from ctrlmor.runtime.errors import Concern


def pod(
    model: Realization | Nonlinear,
    request: Request,
    *,
    snapshots: Any = None,
    inputs: Any = None,
    initial_state: Any = 0,
    test_basis: Any = None,
) -> Family[Model]:
    """Project on the leading left singular vectors V of snapshots of the state.

    `snapshots` is a (states, count) array, a time response with states, or a list of those. Without
    it, `inputs` (pairs of times and values) are simulated from `initial_state`. Without either, a
    linear system's impulse responses are used, and a nonlinear one's responses to steps of size 1.
    The equations are tested with V, or with the leading columns of `test_basis` (Petrov-Galerkin).

    There is no bound. For a nonlinear system, `tol` and `rtol` apply to the snapshots' RMS distance
    from the subspace, and each evaluation of the result costs one of the full system.
    """
    if snapshots is not None and (inputs is not None or np.any(initial_state)):
        raise ValueError(
            "inputs= and initial_state= are for simulating snapshots, so they cannot be used with snapshots="
        )
    start = dense(real_matrix("initial_state", initial_state)).ravel()
    if start.size not in (1, model.n):
        raise ValueError(f"initial_state must have one entry for each of the system's {model.n} states")
    start, signals = np.broadcast_to(start, model.n).copy(), list(named_signals(inputs).values())
    W = None if test_basis is None else _states("test_basis", test_basis, model.n)
    X = None if snapshots is None else _states("snapshots", snapshots, model.n)
    if isinstance(model, Nonlinear):
        if X is None and signals:
            X = np.hstack([trajectory(model, signal, start) for signal in signals])
        return _nonlinear(model, default_snapshots(model, start) if X is None else X, W)
    if signals:
        observed = replace(model, C=np.eye(model.n), D=0 * model.B)
        X = np.hstack([forced(observed, t, np.atleast_2d(u), start if start.any() else None) for t, u in signals])
    if X is not None:
        return _linear(model, X, W, model.stable)
    if start.any() or W is not None:
        raise ValueError("for a linear system, initial_state= and test_basis= need inputs= or snapshots=")
    return keeping_unstable(model, request, _from_impulses)


def _states(name: str, given: Any, n: int) -> Array:
    parts = (
        given
        if isinstance(given, list | tuple) and not np.isscalar(given[0]) and not isinstance(given[0], list)
        else [given]
    )
    arrays = [
        dense(real_matrix(name, part.x.reshape(len(part.x), -1) if isinstance(part, ct.TimeResponseData) else part))
        for part in parts
    ]
    if odd := [X.shape for X in arrays if X.ndim == 0 or len(X) != n]:
        raise ValueError(f"{name} must have {n} rows, one for each state, but has shape {odd[0]}")
    return np.column_stack(arrays)


def _decomposed(X: Array) -> tuple[Array, Array]:
    Q, R = thin_qr(X)
    U, values, _ = svd(R) if X.size else (R, np.zeros(0), None)
    rank = int(np.sum(values > 1e-14 * values.max(initial=0)))
    return Q @ U[:, :rank], values[:rank]


def _tested(V: Array, W: Array | None) -> Array:
    if W is not None and W.shape[1] < V.shape[1]:
        raise ValueError(f"test_basis has {W.shape[1]} columns, fewer than the order {V.shape[1]}")
    return V if W is None else W[:, : V.shape[1]]


def _spanned(order: int, rank: int) -> str | None:
    return f"the snapshots span only {rank} states, so that is the order of the model" if order > rank else None


def _from_impulses(model: Realization, request: Request) -> Rational:
    """All snapshots of the impulse responses together are a factor of the controllability gramian."""
    source = Gramians(model, request.values_wanted, None, "adi")
    return _linear(source.model, source.factors(0)[0], None, True)


def _linear(model: Realization, X: Array, W: Array | None, stable: bool) -> Rational:
    V, values = _decomposed(X)

    def build(order: int) -> Result[Realization]:
        rom = projected(model, V[:, :order], _tested(V[:, :order], W))
        if stable and W is None and not model.large and not all_stable(rom.A, rom.discrete):
            # Tested in the inner product of a Lyapunov function, a projection is stable.
            balancing = dense_balancing(replace(model, C=np.eye(model.n), D=0 * model.B, origin=()))
            Z = np.asarray((balancing.stable.bases() or (None, None))[1]) @ balancing.Zq
            rom = projected(model, V[:, :order], Z @ np.linalg.qr(Z.T @ model.pencil.times_E(V[:, :order]))[0])
        result = Result(rom, details={"singular_values": values}, short=_spanned(order, len(values)))
        if stable:
            return result.unless_unstable('use method="balanced"')
        message = 'a projection on snapshots does not keep the unstable poles of this system; method="balanced" does'
        return result.noting(Concern.POLES, message)

    return sampled_family(gauge_for(model), build, model.n)


def _nonlinear(model: Nonlinear, X: Array, W: Array | None) -> Family[Nonlinear]:
    U, values = _decomposed(X)

    def distance(order: int) -> float:
        return float(np.linalg.norm(values[order:]) / np.sqrt(X.shape[1]))

    def build(order: int) -> Result[Nonlinear]:
        V = U[:, :order]
        tests = _tested(V, W)
        return Result(
            replace(model, V=V, W=np.linalg.solve(tests.T @ V, tests.T).T),
            estimate=distance(order),
            details={"singular_values": values},
            measure=Measure("snapshots"),
            size=distance(0),
            short=_spanned(order, len(values)),
        )

    return Family(build, lambda: distance(0), model.n + 1)
