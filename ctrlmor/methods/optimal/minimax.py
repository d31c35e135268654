"""Descent on the H-infinity error, through Schatten p-norms of its samples with p rising.

The steps are Newton's for the norm and Gauss's for the model, in the chart A + BK, C + dC, D + dD
around orthonormal states, with Levenberg's damping. Steps that leave the stable region are refused.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.linalg as la

from ctrlmor.analysis.frequency.gauge import Gauge, merged
from ctrlmor.analysis.measure import warped_range
from ctrlmor.analysis.moments import state_moments
from ctrlmor.fitting.conditions import Conditions
from ctrlmor.fitting.gauss_newton import GaussNewton, Linearisation, Point
from ctrlmor.fitting.residues import state_response
from ctrlmor.linalg.arrays import TINY, Array, gains, norm1, singular_values
from ctrlmor.linalg.grids import delay_grid, local_maxima, resolving_grid, resonance_grid, span
from ctrlmor.models.forms import orthonormal
from ctrlmor.models.realization import Realization
from ctrlmor.runtime.caching import cached_property

# A sum over modes loses as many digits as the eigenvectors' condition number has.
MODAL_CONDITION = 1e4


def _response(rom: Realization, points: Array) -> Array:
    """Mode by mode where that is accurate enough: for one trial step, a fraction of the cost of a Schur form's."""
    poles, X = np.linalg.eig(rom.A)
    with suppress(np.linalg.LinAlgError):
        if norm1(X) * norm1(Y := np.linalg.inv(X)) < MODAL_CONDITION:
            residues = ((rom.C @ X).T[:, :, None] * (Y @ rom.B)[:, None]).reshape(rom.n, rom.D.size)
            return (1 / (points[:, None] - poles) @ residues).reshape(len(points), *rom.shape) + rom.D
    return rom.response(points)


class Minimax:
    """Lowers the error that the `gauge` measures, among the models that meet the `conditions`."""

    def __init__(self, gauge: Gauge, conditions: Conditions) -> None:
        self.gauge, self.conditions = gauge, conditions

    def feasible(self, rom: Realization) -> Realization | None:
        """With orthonormal states, and meeting the conditions."""
        moved = orthonormal(rom)
        return None if moved is None else self.conditions.met_by(moved)

    def _tangent(self, rom: Realization, size: int) -> Array:
        """A basis for the steps (K, then each row of [dC, dD]) that keep the conditions, to first order."""
        (p, m), n = rom.shape, rom.n
        held = [np.zeros((0, size))]
        if not self.conditions.free_D:
            held.append(np.eye(size)[m * n :].reshape(p, n + m, size)[:, n:].reshape(-1, size))
        for i in range(p if self.conditions.match else 0):
            pair = np.tile(np.kron(np.eye(2), rom.A), (m, 1, 1))
            pair[:, :n, n:] = rom.B.T[:, :, None] * rom.C[i]
            by_K = state_moments(pair, np.vstack([0 * rom.B, rom.B]), self.conditions.match)[:, :, :n].transpose(
                0, 1, 3, 2
            )
            rows = np.hstack([by_K.reshape(-1, m * n), np.kron(np.eye(p)[i], self.conditions.matrix(rom).T)])
            held.append(rows)
        rows = np.vstack(held)
        return la.null_space(rows / (la.norm(rows, axis=1, keepdims=True) + TINY)) if len(rows) else np.eye(size)

    @cached_property
    def _range(self) -> tuple[float, float]:
        return warped_range(self.gauge.measure.band, self.gauge.model.dt, *span(self.gauge.poles, 1e3))

    @cached_property
    def _samples(self) -> tuple[Array, Array]:
        """A grid that resolves the system, and its response there."""
        gauge = self.gauge
        delay = 0 if gauge.discrete else max(part.total_delay for part in gauge.parts)
        grid = np.append(resolving_grid(gauge.poles, *self._range, 10), gauge.ends)
        grid = np.union1d(grid, delay_grid(*self._range, delay, 500))
        return grid, gauge.model.on_axis(grid)

    def _resample(self, rom: Realization) -> None:
        """That grid, with the model's resonances, the error's present peaks and their flanks added."""
        gauge, own = self.gauge, resonance_grid(rom.features, *self._range)
        grid, values = merged(*self._samples, own, gauge.model.on_axis(own))
        for _ in range(3):
            errors = gauge.errors(rom, grid, values)
            peaks = local_maxima(errors)
            peaks = peaks[errors[peaks] > 0.6 * errors.max()][:120]
            flanks = grid[np.clip(peaks[:, None] + [-1, 1], 0, len(grid) - 1)]
            fresh = np.setdiff1d((grid[peaks, None] + flanks) / 2, grid)
            grid, values = merged(grid, values, fresh, gauge.model.on_axis(fresh))
        errors, (outer, inner) = gauge.errors(rom, grid, values), gauge.weights(grid, values)
        # Points away from the peaks only keep watch, so with many entries a few hundred of them do.
        watched = np.arange(len(grid)) % (1 + len(grid) * rom.D.size // 4000) == 0
        watched[np.clip(local_maxima(errors)[:150, None] + [-2, 0, 2], 0, len(grid) - 1)] = True
        watched &= np.isfinite(gains(outer) + gains(inner))
        self.points, self.values = gauge.points(grid[watched]), values[watched]
        self.outer, self.inner = outer[watched], inner[watched]

    def _residuals(self, rom: Realization) -> Array:
        errors = self.values - _response(rom, self.points)
        return self.outer @ errors @ self.inner if self.gauge.measure.shapers or self.gauge.measure.relative else errors

    def _cost(self, rom: Realization, power: float) -> float:
        values = singular_values(self._residuals(rom))
        return float(values.max() * np.sum((values / (values.max() or 1)) ** power) ** (1 / power))

    def _newton(self, rom: Realization, power: float) -> tuple[Array, Array]:
        residuals = self._residuals(rom)
        sizes = gains(residuals)
        unit = sizes.max()
        active = (sizes / unit) ** (power - 2) > 1e-5
        U, values, Vt = np.linalg.svd(residuals[active])
        sigma, V = np.maximum(values / unit, 1e-9), Vt.conj().swapaxes(1, 2)
        # The model's derivative in the frame of each residual's singular vectors.
        X, m, r = state_response(rom, self.points[active]), rom.shape[1], sigma.shape[1]
        left, right = U.conj().swapaxes(1, 2) @ self.outer[active], self.inner[active] @ V
        ports = np.concatenate([X, np.broadcast_to(np.eye(m), (len(X), m, m))], axis=1) @ right
        parts = (left @ rom.C @ X, ports[:, : rom.n]), (left, ports)
        J = np.concatenate(
            [np.einsum("kai,kjb->kabij", *part).reshape(*left.shape[:2], right.shape[2], -1) for part in parts], axis=3
        )
        slope, a, b = sigma ** (power - 1), sigma[:, :, None], sigma[:, None, :]
        close = abs(a - b) < 1e-6
        stretch = np.where(
            close, (power - 1) * a ** (power - 2), (slope[:, :, None] - slope[:, None, :]) / np.where(close, 1, a - b)
        )
        turn = (slope[:, :, None] + slope[:, None, :]) / (a + b)
        square, mirror = J[:, :r, :r], J[:, :r, :r].conj().swapaxes(1, 2)
        terms = [
            (square + mirror, np.sqrt(abs(stretch)) / 2),
            (square - mirror, np.sqrt(turn) / 2),
            (J[:, r:, :r], np.broadcast_to(np.sqrt(slope / sigma)[:, None, :], J[:, r:, :r].shape[:3])),
            (J[:, :r, r:], np.broadcast_to(np.sqrt(slope / sigma)[:, :, None], J[:, :r, r:].shape[:3])),
        ]
        rows = np.concatenate([term[weight > 0.02] * weight[weight > 0.02, None] for term, weight in terms])
        rows = np.vstack([rows.real, rows.imag])
        return rows.T @ rows, unit * np.einsum("ka,kaap->p", slope, square).real

    def _moved(self, rom: Realization, step: Array) -> Realization | None:
        (p, m), n = rom.shape, rom.n
        change = step[m * n :].reshape(p, n + m)
        D = rom.D + change[:, n:] if self.conditions.free_D else rom.D
        return self.feasible(replace(rom, A=rom.A + rom.B @ step[: m * n].reshape(m, n), C=rom.C + change[:, :n], D=D))

    def _linearised(self, rom: Realization, power: float) -> Linearisation[Realization]:
        gram, gradient = self._newton(rom, power)
        sizes = np.sqrt(np.diag(gram) + 1e-9 * np.diag(gram).max())
        if self.conditions.match or not self.conditions.free_D:
            Z = la.orth(self._tangent(rom, len(gram)) * sizes[:, None]) / sizes[:, None]
        else:
            Z = np.diag(1 / sizes)

        def attempt(step: Array) -> Point[Realization] | None:
            moved = self._moved(rom, Z @ step)
            return None if moved is None else (self._cost(moved, power), moved)

        return Linearisation(Z.T @ gram @ Z, Z.T @ gradient, attempt)

    def descend(self, rom: Realization, powers: tuple[float, ...], limit: int) -> Point[Realization]:
        """The least error met on the way, and its model."""
        # Far from the minimum, Newton's step on a high power is much too short.
        solver = GaussNewton(1e-3, rise=8, fall=4, limits=(1e-12, 1e5), stretch=16)
        met = [(self.gauge.error(rom), rom)]
        for power in powers:
            self._resample(rom)
            start = self._cost(rom, power), rom
            rom = solver.descend(start, partial(self._linearised, power=power), limit, window=4, gain=3e-4)[1]
            met.append((self.gauge.error(rom), rom))
            solver.damping = min(solver.damping, 1e-2)
        return min(met, key=lambda point: point[0])
