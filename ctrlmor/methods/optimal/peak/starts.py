"""Bases to start from: one repeated pole, given poles, or poles read off the samples."""

import numpy as np
import scipy.linalg as la
from scipy.optimize import minimize

from ctrlmor.analysis.time.impulse import Impulse
from ctrlmor.analysis.time.worst_case import horizon
from ctrlmor.linalg.arrays import Array, svd
from ctrlmor.linalg.lossless import orthonormal_pair
from ctrlmor.methods.optimal.peak.fitting import Problem, make_basis, reweighted_fit
from ctrlmor.request.orders import TooFewStatesError


def repeated_pair(alpha: complex, order: int, inputs: int, discrete: bool) -> tuple[Array, Array]:
    """The span of t^k exp(-alpha t), with the states shared out among the inputs.

    Beside a complex alpha, a state left over gets the pole -Re alpha. In discrete time alpha is per sample.
    """
    pairs = order // 2 if alpha.imag else 0
    poles = np.array([complex(-alpha.real, abs(alpha.imag))] * pairs + [-alpha.real] * (order - 2 * pairs), complex)
    return orthonormal_pair(
        np.exp(poles) if discrete else poles, np.eye(inputs)[np.arange(len(poles)) % inputs], discrete
    )


def best_alpha(problem: Problem, order: int, hints: Array) -> complex:
    """A coarse grid of decay rates, at zero frequency and at those of `hints`; then a local search."""
    cells, inputs = problem.cells, problem.target.shape[2]
    slowest, fastest = 4 / cells.end, 30.0 if cells.discrete else 1 / np.diff(cells.edges).min()

    def cost(alpha: complex, sweeps: int = 3) -> float:
        if not slowest / 4 < alpha.real < 4 * fastest or (cells.discrete and abs(alpha.imag) > 3.14):
            return np.inf
        try:
            basis = make_basis(problem, *repeated_pair(alpha, order, inputs, cells.discrete))
        except TooFewStatesError:
            return np.inf
        return float(abs(reweighted_fit(problem, basis, None, sweeps, 0.05)[1]).sum(axis=1).max())

    frequencies = [0.0]
    for pole in hints[hints.imag > abs(hints.real)] if order >= 2 else []:
        if len(frequencies) < 6 and min(abs(pole.imag - known) for known in frequencies) > 0.5 * abs(pole.real):
            frequencies.append(pole.imag)
    rates = np.geomspace(slowest, max(fastest, slowest), 3 + int(1.2 * np.log(max(fastest / slowest, 1))))
    rows = [[complex(rate, omega) for rate in rates if rate < 2 * omega or not omega] for omega in frequencies]
    coarse = sorted(
        (min(((cost(alpha), alpha) for alpha in row), key=lambda x: x[0]) for row in rows if row), key=lambda x: x[0]
    )
    if coarse[0][0] == np.inf:
        raise TooFewStatesError(
            "no repeated pole can meet all the constraints in match; raise the order, or match less"
        )
    found = []
    for value, start in coarse[:2]:
        if value > 1.5 * coarse[0][0] or value == 0:
            found.append((value, start))
            continue

        def near(x: Array, start: complex = start) -> complex:
            return complex(start.real * np.exp(x[0]), start.imag + start.real * x[1] if start.imag else 0)

        size = 2 if start.imag else 1
        simplex = 0.35 * np.eye(size + 1, size, k=-1)
        options = {"initial_simplex": simplex, "xatol": 0.01, "fatol": 1e-3, "maxfev": 70}
        best = minimize(
            lambda x, value=value: min(cost(near(x), 6) / value, 1e6), simplex[0], method="Nelder-Mead", options=options
        )
        found.append((best.fun * value, near(best.x)))
    return min(found, key=lambda x: x[0])[1]


def given_pair(poles: Array, response: Impulse, discrete: bool) -> tuple[Array, Array]:
    """Each pole is driven by the inputs that matter most at its mirror image; a repeat takes the next mix."""
    directions = []
    for k, pole in enumerate(poles):
        H = response.transform(1 / (pole or 1e-3) if discrete else -pole, discrete) - response.feedthrough
        mixes = la.eigh((H.conj().T @ H).real)[1][:, ::-1]
        directions.append(mixes[:, int(np.sum(abs(poles[:k] - pole) < 0.5 * abs(pole))) % len(mixes)])
    return orthonormal_pair(poles, np.array(directions), discrete)


def hankel_poles(response: Impulse, order: int, discrete: bool) -> Array:
    """The poles of the balanced truncation of evenly spaced samples (Kung, 1978), one of each pair."""
    signal, (p, m) = response.signal, response.tail.shape
    area = np.cumsum((abs(signal.coefficients).sum(axis=1) * signal.widths).sum(axis=(1, 2)))
    half = max(order + 2, 600 // max(p, m))
    step = 1.0 if discrete else signal.edges[1 + np.searchsorted(area, 0.99 * area[-1])] / half
    samples = np.diff(signal.integral()(step * np.arange(2 * half + 1), 0), axis=0)
    index = np.add.outer(np.arange(half), np.arange(half))
    H, shifted = (samples[index + k].transpose(0, 2, 1, 3).reshape(half * p, half * m) for k in (0, 1))
    U, values, Vt = svd(H)
    scale = 1 / np.sqrt(np.maximum(values[:order], 1e-14 * values[0] + 1e-300))
    z = la.eigvals((U[:, :order] * scale).T @ shifted @ (Vt[:order].T * scale))
    z = z[z.imag >= 0]
    z = np.clip(abs(z), 1e-3, 1 - 0.5 / half) * np.where(
        z.imag > 0, np.exp(1j * np.angle(z)), np.where(discrete & (z.real < 0), -1, 1)
    )
    return z if discrete else np.log(z) / step


def spread_poles(response: Impulse, order: int, discrete: bool) -> Array:
    """Real poles over the decades of time that hold the area, for a response with no single time scale."""
    share = 0.1 / order
    poles = -1 / np.geomspace(horizon(response, 1 - share), horizon(response, share), order) + 0j
    return np.exp(poles) if discrete else poles
