"""Moving the poles of a model towards frequency samples."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ctrlmor.fitting.gauss_newton import GaussNewton, Linearisation, Point, scaled_equations
from ctrlmor.fitting.residues import real_equations, state_response, transposed
from ctrlmor.fitting.samples import Data
from ctrlmor.linalg.arrays import Array
from ctrlmor.models.forms import orthonormal
from ctrlmor.models.realization import Realization

# Poles are refined only while one step takes fewer operations than this.
STEP_FLOPS = 3e10


def _step_equations(model: Realization, data: Data, weights: Array) -> tuple[Array, Array]:
    """Gauss-Newton for A + BK, with C and D projected out. The change in G is (G - D) K (sI - A)⁻¹B."""
    (p, m), n = model.shape, model.n
    X = state_response(model, data.points)
    G, X = model.C @ X, X * weights[:, None, None]
    linear = X if data.D is not None else np.concatenate([X, weights[:, None, None] * np.eye(m)], axis=1)
    Q = la.qr(real_equations(linear), mode="economic", check_finite=False)[0]
    residuals = real_equations(weights[:, None, None] * (data.values - G - model.D))
    gram, gradient = np.zeros((m * n, m * n)), np.zeros(m * n)
    for i in range(p):
        J = real_equations((G[:, i, :, None, None] * X[:, None]).reshape(len(X), m * n, m))
        J -= Q @ (Q.T @ J)
        gram += J.T @ J
        gradient += J.T @ residuals[:, i]
    return gram, gradient


def _sharpness(A: Array, data: Data) -> float:
    """The samples' spacing over the width of the narrowest resonance; inf if A is unstable."""
    poles = np.linalg.eigvals(A)
    if poles.real.max() >= 0:
        return np.inf
    return float(
        (np.interp(abs(poles.imag), data.frequencies, np.gradient(data.frequencies), 0, 0) / -poles.real).max()
    )


def _squared_error(model: Realization, data: Data, weights: Array) -> float:
    return float(np.sum(abs(weights[:, None, None] * (data.values - model.response(data.points))) ** 2))


def _linearised(model: Realization, data: Data, weights: Array, sharpest: float) -> Linearisation[Realization]:
    def attempt(K: Array) -> Point[Realization] | None:
        A = model.A + model.B @ K.reshape(model.shape[1], -1)
        moved = orthonormal(replace(model, A=A)) if _sharpness(A, data) <= sharpest else None
        if moved is None:
            return None
        moved = data.fitted(moved.A, moved.B, weights)
        return _squared_error(moved, data, weights), moved

    gram, gradient = _step_equations(model, data, weights)
    return scaled_equations(gram, gradient, attempt, 1e-12 * np.diag(gram).max())


def _lawson_weights(weights: Array, errors: Array) -> Array:
    """Weight moves to where the error is largest."""
    weights = np.maximum(weights * np.sqrt(errors / (errors.max() or 1)), 1e-3 * weights.max())
    return weights / weights.max()


def polished(model: Realization, data: Data, steps: int, minimax: bool = False) -> Realization:
    """Move the poles, all kept stable, to lower the squared error; or with `minimax`, the largest one."""
    (p, m), count = model.shape, len(data.frequencies)
    if p < m:
        return transposed(polished(transposed(model), data.transposed(), steps, minimax))
    current = orthonormal(model) if model.n else None
    if current is None or 4.0 * p * count * m * (m * model.n) ** 2 > STEP_FLOPS:
        return model
    # A resonance much narrower than the samples' spacing would fit one sample's noise and nothing else.
    sharpest = max(_sharpness(current.A, data), 8)

    def merit(trial: Realization) -> float:
        return float(data.errors(trial).max()) if minimax else _squared_error(trial, data, data.weights)

    solver, weights = GaussNewton(1e-4, rise=8, fall=6, limits=(1e-13, 1e3)), data.weights
    best, least, slow_steps = model, merit(model), 0
    for _ in range(steps):
        weights = _lawson_weights(weights, data.errors(current)) if minimax else weights
        current = data.fitted(current.A, current.B, weights)
        better = solver.step(_squared_error(current, data, weights), _linearised(current, data, weights, sharpest))
        current = better[1] if better else current
        value = merit(current)
        slow_steps = slow_steps + 1 if value > 0.995 * least else 0
        if value < least:
            best, least = current, value
        # New weights can open a way on where a step has failed.
        if slow_steps >= (6 if minimax else 3) or not (better or minimax):
            break
        solver.damping = min(solver.damping, 1.0)
    return best
