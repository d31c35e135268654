"""Stable models of a given order that fit frequency samples: what `loewner` and `vector_fit` share.

Everything here is in continuous time, with the samples' frequencies near 1. `Data` maps there and back.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from ctrlmor.fitting.residues import (
    least_squares,
    mirrored,
    real_equations,
    refit,
    refit_outputs,
    state_response,
    transposed,
)
from ctrlmor.linalg.arrays import Array, gains, leading_left_vectors, power_of_two
from ctrlmor.linalg.loewner import loewner_matrix
from ctrlmor.linalg.spectral import all_stable
from ctrlmor.models.forms import continuous_twin, discrete_twin, orthonormal
from ctrlmor.models.model import TimeBase
from ctrlmor.models.realization import Realization

# The most rows or columns of a Loewner matrix; more samples than that enter through least squares alone.
LOEWNER_SIZE = 2400
# Poles are refined only while one step takes fewer operations than this.
STEP_FLOPS = 3e10
# A pole this many times above the highest sample stands for one at infinity.
FAR = 1e6


@dataclass(frozen=True, eq=False)
class Data:
    """`values` at ascending `frequencies`. `D` is the feedthrough if it is known."""

    frequencies: Array
    values: Array
    D: Array | None
    unit: float
    gain: float
    dt: TimeBase
    weights: Array

    @classmethod
    def of(
        cls,
        frequencies: Array,
        values: Array,
        dt: TimeBase,
        D: Array | None = None,
        gain: float | None = None,
    ) -> "Data":
        """From warped frequencies."""
        positive = frequencies[frequencies > 0]
        unit = float(power_of_two(np.sqrt(positive[0] * np.median(positive))))
        gain = gain or float(power_of_two(abs(values).max()))
        return cls(
            frequencies / unit, values / gain, None if D is None else D / gain, unit, gain, dt, np.ones(len(values))
        )

    @property
    def points(self) -> Array:
        return 1j * self.frequencies

    @property
    def interior(self) -> Array:
        """The samples other than those at 0 and at Nyquist's frequency, which have no conjugate twin."""
        return np.flatnonzero((self.frequencies > 0) & (self.frequencies * self.unit < (1e6 if self.dt else np.inf)))

    def restored(self, model: Realization) -> Realization:
        """In the units and the time base of the samples."""
        root = np.sqrt(self.unit * self.gain)
        model = Realization(model.A * self.unit, model.B * root, model.C * root, model.D * self.gain, dt=0)
        return (discrete_twin(model, self.dt) if self.dt else model).scaled()

    def normalised(self, model: Realization) -> Realization:
        """The inverse of `restored`."""
        model, root = continuous_twin(model), np.sqrt(self.unit * self.gain)
        return Realization(model.A / self.unit, model.B / root, model.C / root, model.D / self.gain)

    def rms(self, model: Realization) -> float:
        """Over all entries and samples."""
        return float(np.sqrt(np.mean(abs(self.values - model.response(self.points)) ** 2)))

    def errors(self, model: Realization) -> Array:
        return gains(self.values - model.response(self.points))

    def fitted(self, A: Array, B: Array, weights: Array | None = None) -> Realization:
        p, m = self.values.shape[1:]
        model = Realization(A, B, np.zeros((p, len(A))), np.zeros((p, m)) if self.D is None else self.D)
        return refit_outputs(
            model, self.points, self.values, self.D is None, self.weights if weights is None else weights
        )

    def transposed(self) -> "Data":
        return replace(self, values=self.values.transpose(0, 2, 1), D=None if self.D is None else self.D.T)


class LoewnerModels:
    """Models of any order up to `largest` from the leading singular vectors of one Loewner matrix.

    Those vectors span the rows l C (μI - A)⁻¹ of a realisation, whatever its D. So M U = U A + L C,
    with M the left points and L their directions, gives A and C; B and D follow by least squares.
    """

    def __init__(self, data: Data, largest: int) -> None:
        self.flipped = data.values.shape[1] < data.values.shape[2]
        self.data = data.transposed() if self.flipped else data
        usable = data.interior
        width = max(1, LOEWNER_SIZE // len(usable))
        usable = usable[np.unique(np.linspace(0, len(usable) - 1, min(len(usable), LOEWNER_SIZE)).round().astype(int))]
        L, self.points, self.directions = loewner_matrix(data.frequencies[usable], self.data.values[usable], width)
        self.largest = min(largest, L.shape[0] - self.directions.shape[1], L.shape[1])
        self.U, self.values = leading_left_vectors(L, max(self.largest, 0))
        # Rounding in the samples alone gives singular values of about this size.
        noise = 2e-15 * np.sqrt(len(usable)) * float(abs(data.values).max())
        self.rank = int(np.sum(self.values > max(noise, 1e-14 * self.values.max(initial=0))))

    def model(self, order: int, stable: bool) -> Realization:
        U, half = self.U[:, :order], len(self.points)
        omega = self.points[:, None]
        moved = np.vstack([omega * U[half:], -omega * U[:half]])
        directions = np.vstack([self.directions, 0 * self.directions])
        # A response that grows like s has a pole at infinity, which shows as a column of U among the directions.
        # Replacing s by s / (1 + s / far) brings it to -far, and hardly moves the others.
        if order and la.subspace_angles(U, directions).min() < 1 / FAR:
            U = U - moved / (FAR * self.points.max())
        solution = least_squares(np.hstack([U, directions]), moved)
        dual = Realization(
            solution[:order].T, solution[order:].T, np.zeros((0, order)), np.zeros((0, len(solution) - order))
        ).scaled()
        if stable and not all_stable(dual.A, False):
            dual = mirrored(dual)
        data = self.data.transposed()
        dual = data.fitted(dual.A, dual.B)
        dual = refit(dual, data.points, data.values, data.D is None, data.weights) if min(dual.shape) > 1 else dual
        return dual if self.flipped else transposed(dual)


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


def polished(model: Realization, data: Data, steps: int, minimax: bool = False) -> Realization:
    """Move the poles, all kept stable, to lower the squared error; or with `minimax`, the largest one."""
    (p, m), count = model.shape, len(data.frequencies)
    if p < m:
        return transposed(polished(transposed(model), data.transposed(), steps, minimax))
    current = orthonormal(model) if model.n else None
    if current is None or 4.0 * p * count * m * (m * model.n) ** 2 > STEP_FLOPS:
        return model
    weights = data.weights
    # A resonance much narrower than the samples' spacing would fit one sample's noise and nothing else.
    spacing, poles = np.gradient(data.frequencies), np.linalg.eigvals(current.A)

    def sharpness(poles: Array) -> float:
        return float((np.interp(abs(poles.imag), data.frequencies, spacing, 0, 0) / -poles.real).max())

    def cost(trial: Realization) -> float:
        return float(np.sum(abs(weights[:, None, None] * (data.values - trial.response(data.points))) ** 2))

    sharpest, damping, slow = max(sharpness(poles), 8), 1e-4, 0
    best, least = model, data.errors(model).max() if minimax else cost(model)
    for _ in range(steps):
        if minimax:
            # Lawson's rule: weight moves to where the error is largest.
            errors = data.errors(current)
            weights = np.maximum(weights * np.sqrt(errors / (errors.max() or 1)), 1e-3 * weights.max())
            weights /= weights.max()
        current = data.fitted(current.A, current.B, weights)
        before, (gram, gradient) = cost(current), _step_equations(current, data, weights)
        sizes = np.sqrt(np.diag(gram) + 1e-12 * np.diag(gram).max() + 1e-300)
        while damping < 1e3:
            K = np.linalg.solve(gram / sizes / sizes[:, None] + damping * np.eye(len(gram)), gradient / sizes) / sizes
            moved = replace(current, A=current.A + current.B @ K.reshape(m, -1))
            poles = np.linalg.eigvals(moved.A)
            trial = orthonormal(moved) if poles.real.max() < 0 and sharpness(poles) <= sharpest else None
            if trial is not None and cost(trial := data.fitted(trial.A, trial.B, weights)) < before:
                current, damping = trial, max(damping / 6, 1e-13)
                break
            damping *= 8
        value = data.errors(current).max() if minimax else cost(current)
        slow = slow + 1 if value > 0.995 * least else 0
        if value < least:
            best, least = current, value
        if slow >= (6 if minimax else 3) or (damping >= 1e3 and not minimax):
            break
        damping = min(damping, 1.0)
    return best
