"""For fixed (A, B), the C of least area between the impulse responses: a linear problem for each row."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from scipy.optimize import linprog

from ctrlmor.analysis.moments import state_moments
from ctrlmor.linalg.arrays import TINY, Array, svd
from ctrlmor.methods.optimal.peak.cells import Cells
from ctrlmor.request.orders import TooFewStatesError


@dataclass(frozen=True)
class Problem:
    """`target` has the cell integrals, and `wanted` the real moments less D: (·, outputs, inputs)."""

    cells: Cells
    target: Array
    match: dict[complex, int]
    wanted: Array

    def transposed(self) -> "Problem":
        return replace(self, target=self.target.transpose(0, 2, 1), wanted=self.wanted.transpose(0, 2, 1))


def by_output(values: Array) -> Array:
    """(·, outputs, inputs) as one long row for each output."""
    return values.transpose(1, 0, 2).reshape(values.shape[1], -1)


class Basis(NamedTuple):
    """Output i has the cell integrals c `signals`, and meets its conditions at c = particular[i] + z `free`.

    `lift` maps a change in the conditions' values to a change in c.
    """

    A: Array
    B: Array
    signals: Array
    particular: Array
    free: Array
    lift: Array


def make_basis(problem: Problem, A: Array, B: Array) -> Basis:
    n = len(A)
    M, wanted = by_output(state_moments(A, B, problem.match)), by_output(problem.wanted)
    sizes = np.linalg.norm(M, axis=0) + TINY
    U, values, Vt = svd(M / sizes) if M.size else (np.zeros((n, 0)), np.zeros(0), np.zeros((0, 0)))
    rank = int(np.sum(values > 1e-13))
    lift = (Vt[:rank].T / values[:rank] / sizes[:, None]) @ U[:, :rank].T
    particular = wanted @ lift
    particular += (wanted - particular @ M) @ lift
    if M.size and (abs(particular @ M - wanted) / sizes).max() > 1e-10 * (abs(wanted) / sizes).max():
        raise TooFewStatesError("these poles cannot meet all the constraints in match; raise the order, or match less")
    free = la.null_space(U[:, :rank].T).T if rank else np.eye(n)
    return Basis(A, B, problem.cells.of_states(A, B).reshape(n, -1), particular, free, lift)


def weights_for(residuals: Array, smoothing: float) -> Array:
    """With these, least squares imitates the sum of absolute values."""
    return 1 / np.sqrt(residuals**2 + (smoothing * abs(residuals).mean(axis=-1, keepdims=True)) ** 2 + 1e-280)


def solve_gram(gram: Array, right: Array) -> Array:
    scale = np.sqrt(np.diag(gram)) + 1e-140
    return (
        np.linalg.solve(gram / scale / scale[:, None] + 1e-13 * np.eye(len(gram)), right / scale[:, None])
        / scale[:, None]
    )


def reweighted_fit(
    problem: Problem, basis: Basis, C: Array | None, sweeps: int, smoothing: float
) -> tuple[Array, Array]:
    """C and the residuals, by iteratively reweighted least squares: near the optimum, and quick."""
    target, directions = by_output(problem.target), basis.free @ basis.signals
    if C is None:
        widths = np.repeat(np.diff(problem.cells.edges, append=2 * problem.cells.end), basis.B.shape[1])
        weights, C = np.tile(1 / widths, (len(target), 1)), basis.particular.copy()
    else:
        weights, C = None, basis.particular + C @ basis.free.T @ basis.free
    residuals = target - C @ basis.signals
    for _ in range(sweeps if len(directions) else 0):
        for i, w in enumerate(weights_for(residuals, smoothing) if weights is None else weights):
            weighted = directions * (w / w.max())
            C[i] += solve_gram(weighted @ directions.T, weighted @ residuals[i, :, None])[:, 0] @ basis.free
        weights, residuals = None, target - C @ basis.signals
    return C, residuals


def exact_fit(problem: Problem, basis: Basis, C: Array, tails: Array) -> Array | None:
    """The paper's linear programme, with `tails[k]` |c_k| for the area of state k beyond the last edge.

    Its dual has only as many rows as there are states, and HiGHS solves that many times faster.
    Starting from a good C makes the residual, and so the solver's tolerances, of order 1. None if the solver fails.
    """
    signals = np.hstack([basis.signals, np.diag(tails)])
    residuals = np.pad(by_output(problem.target), ((0, 0), (0, len(tails)))) - C @ signals
    directions, C = basis.free @ signals, C.copy()
    if len(directions) == 0:
        return C
    sizes = abs(directions).mean(axis=1) + TINY
    for i, residual in enumerate(residuals):
        size = abs(residual).mean() or 1.0
        dual = linprog(
            -residual / size,
            A_eq=directions / sizes[:, None],
            b_eq=0 * sizes,
            bounds=(-1, 1),
            options={"presolve": False},
        )
        if not dual.success:
            return None
        change = -dual.eqlin.marginals * size / sizes
        if abs(residual - change @ directions).sum() < abs(residual).sum():
            C[i] += change @ basis.free
    return C
