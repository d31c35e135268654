"""Free the poles: Gauss-Newton with variable projection, on a smoothed area.

Every nearby set of poles and input directions is A + BK for a small K. With orthonormal states
that is a well-conditioned chart, in which poles may repeat, meet and part.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ctrlmor.analysis.moments import state_moments
from ctrlmor.fitting.gauss_newton import GaussNewton, Linearisation, Point, scaled_equations
from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.spectral import decay
from ctrlmor.methods.optimal.peak.fitting import Basis, Problem, make_basis, reweighted_fit, solve_gram, weights_for
from ctrlmor.models.forms import orthonormal
from ctrlmor.models.realization import Realization
from ctrlmor.request.orders import TooFewStatesError

Triple = tuple[Array, Array, Array]

# The largest row sum is approached as this norm of the row sums.
ROW_POWER = 24


class Fit(NamedTuple):
    basis: Basis
    C: Array
    residuals: Array


def _cost(residuals: Array) -> float:
    sums = abs(residuals).sum(axis=1)
    return float(sums.max() * np.sum((sums / (sums.max() or 1.0)) ** ROW_POWER) ** (1 / ROW_POWER))


def _normal_equations(
    problem: Problem, basis: Basis, C: Array, residuals: Array, smoothing: float
) -> tuple[Array, Array, Array]:
    """The Gram matrix and the gradient for K, and how each row of C follows K."""
    A, B = basis.A, basis.B
    (n, m), sums = B.shape, abs(residuals).sum(axis=1)
    gram, gradient, follow = np.zeros((m * n, m * n)), np.zeros(m * n), np.zeros((len(C), m * n, n))
    directions = basis.free @ basis.signals
    for i, (share, w) in enumerate(zip((sums / sums.max()) ** (ROW_POWER - 1), weights_for(residuals, smoothing))):
        if share < 1e-5:
            continue
        # The derivative of entry (i, l) by K[j, k] is state k's response to input l, convolved with entry (i, j).
        pair = np.tile(np.kron(np.eye(2), A), (m, 1, 1))
        pair[:, :n, n:] = B.T[:, :, None] * C[i]
        drive = np.vstack([0 * B, B])
        J = problem.cells.of_states(pair, drive)[:, :n].transpose(3, 1, 2, 0).reshape(m * n, -1)
        moved = (
            state_moments(pair, drive, problem.match)[:, :, :n].transpose(3, 2, 0, 1).reshape(m * n, -1) @ basis.lift
        )
        J -= moved @ basis.signals
        weighted = directions * w
        absorbed = solve_gram(weighted @ directions.T, weighted @ J.T).T
        J -= absorbed @ directions
        follow[i] = -moved - absorbed @ basis.free
        J *= np.sqrt(w)
        gram += share * (J @ J.T)
        gradient += share * (J @ (np.sqrt(w) * residuals[i]))
    return gram, gradient, follow


def _tried(problem: Problem, A: Array, B: Array, C: Array, smoothing: float) -> Point[Fit] | None:
    discrete = problem.cells.discrete
    if not decay(np.linalg.eigvals(A), discrete).min() * problem.cells.end > (0.5 if discrete else 2):
        return None
    ready = orthonormal(Realization(A, B, C, np.zeros((len(C), B.shape[1])), dt=discrete))
    if ready is None:
        return None
    try:
        basis = make_basis(problem, ready.A, ready.B)
    except (np.linalg.LinAlgError, TooFewStatesError):
        return None
    return _refitted(problem, basis, ready.C, 2, smoothing)


def _refitted(problem: Problem, basis: Basis, C: Array, sweeps: int, smoothing: float) -> Point[Fit]:
    C, residuals = reweighted_fit(problem, basis, C, sweeps, smoothing)
    return _cost(residuals), Fit(basis, C, residuals)


def _linearised(problem: Problem, smoothing: float, fit: Fit) -> Linearisation[Fit]:
    gram, gradient, follow = _normal_equations(problem, *fit, smoothing)
    A, B = fit.basis.A, fit.basis.B

    def attempt(K: Array) -> Point[Fit] | None:
        return _tried(problem, A + B @ K.reshape(-1, len(A)), B, fit.C + K @ follow, smoothing)

    return scaled_equations(gram, gradient, attempt, 1e-6 * np.diag(gram).mean())


def descend(problem: Problem, work: tuple[Triple, int, tuple[float, ...]]) -> Point[Triple]:
    """At most so many steps from (A, B, C) at each smoothing in turn; the cost and the model reached."""
    (A, B, C), limit, smoothings = work
    basis = make_basis(problem, A, B)
    for smoothing in smoothings:
        # Reweighting understates the best step.
        solver = GaussNewton(1e-3, rise=10, fall=5, limits=(1e-10, 1e4), stretch=8)
        start, linearise = _refitted(problem, basis, C, 6, smoothing), partial(_linearised, problem, smoothing)
        cost, (basis, C, _) = solver.descend(start, linearise, limit, window=5, gain=7e-4)
    return cost, (basis.A, basis.B, C)
