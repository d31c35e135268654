"""Free the poles: Gauss-Newton with variable projection, on a smoothed area.

Every nearby set of poles and input directions is A + BK for a small K. With orthonormal states
that is a well-conditioned chart, in which poles may repeat, meet and part.
"""

import numpy as np

from ctrlmor.analysis.moments import state_moments
from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.spectral import decay
from ctrlmor.methods.optimal.peak.fitting import Basis, Problem, make_basis, reweighted_fit, solve_gram, weights_for
from ctrlmor.models.forms import orthonormal
from ctrlmor.models.realization import Realization
from ctrlmor.request.orders import TooFewStatesError

Triple = tuple[Array, Array, Array]

# The largest row sum is approached as this norm of the row sums.
ROW_POWER = 24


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


def _tried(
    problem: Problem, A: Array, B: Array, C: Array, smoothing: float
) -> tuple[float, Basis, Array, Array] | None:
    discrete = problem.cells.discrete
    if not decay(np.linalg.eigvals(A), discrete).min() * problem.cells.end > (0.5 if discrete else 2):
        return None
    ready = orthonormal(Realization(A, B, C, np.zeros((len(C), B.shape[1])), dt=discrete))
    if ready is None:
        return None
    try:
        basis, C = make_basis(problem, ready.A, ready.B), ready.C
    except (np.linalg.LinAlgError, TooFewStatesError):
        return None
    C, residuals = reweighted_fit(problem, basis, C, 2, smoothing)
    return _cost(residuals), basis, C, residuals


def descend(problem: Problem, work: tuple[Triple, int, tuple[float, ...]]) -> tuple[float, Triple]:
    """At most so many steps from (A, B, C) at each smoothing in turn; the cost and the model reached."""
    (A, B, C), limit, smoothings = work
    basis = make_basis(problem, A, B)
    for smoothing in smoothings:
        C, residuals = reweighted_fit(problem, basis, C, 6, smoothing)
        costs, damping = [_cost(residuals)], 1e-3
        while costs[-1] > 0 and len(costs) <= limit and (len(costs) < 6 or costs[-1] < 0.9993 * costs[-6]):
            gram, gradient, follow = _normal_equations(problem, basis, C, residuals, smoothing)
            best = None
            while best is None and damping < 1e4:
                ridge = damping * (np.diag(gram) + 1e-6 * np.diag(gram).mean())
                K = solve_gram(gram + np.diag(ridge), gradient[:, None])[:, 0]
                # Reweighting understates the best step, so it is lengthened while that pays.
                for length in (1, 2, 4, 8):
                    moved = basis.A + length * basis.B @ K.reshape(-1, len(A))
                    trial = _tried(problem, moved, basis.B, C + length * K @ follow, smoothing)
                    if trial is None or not trial[0] < (costs[-1] if best is None else best[0]):
                        break
                    best = trial
                damping *= 10 if best is None else 0.2
            if best is None:
                break
            cost, basis, C, residuals = best
            costs.append(cost)
            damping = max(damping, 1e-10)
    return costs[-1], (basis.A, basis.B, C)
