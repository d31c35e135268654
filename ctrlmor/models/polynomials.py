"""A transfer function as the user's own polynomials, against which its matrices can be checked."""

from dataclasses import dataclass

import numpy as np

from ctrlmor.linalg.arrays import EPS, Array
from ctrlmor.linalg.laurent import Sensitivity
from ctrlmor.models.model import Model, Solved, TimeBase
from ctrlmor.models.transfer import Polynomials, cancelled_roots


@dataclass(frozen=True, eq=False)
class Fractions(Model):
    """A numerator and a denominator for each entry, evaluated in extended precision."""

    nums: Polynomials
    dens: Polynomials
    dt: TimeBase

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.nums), len(self.nums[0])

    def response(self, points: Array) -> Array:
        return self.solved(points).values

    @property
    def cancelled_poles(self) -> tuple[complex, ...]:
        entries = [(self.nums[i][j], self.dens[i][j]) for i, j in np.ndindex(self.shape) if self.nums[i][j].any()]
        return tuple(pole for num, den in entries for pole in cancelled_roots(num, den, self.discrete)[2])

    def sensitivity(self, points: Array) -> Sensitivity:
        values = self.response(points)
        noise, doubt = np.zeros(values.shape), np.zeros(values.shape)
        with np.errstate(all="ignore"):
            for i, j in np.ndindex(self.shape):
                num, den = self.nums[i][j], self.dens[i][j]
                unit = EPS / abs(np.polyval(den, points))
                doubt[:, i, j] = unit * np.polyval(abs(den), abs(points))
                noise[:, i, j] = unit * np.polyval(abs(num), abs(points)) + doubt[:, i, j] * abs(values[:, i, j])
        return Sensitivity(values, noise, np.nan_to_num(doubt.max(axis=(1, 2)), nan=np.inf, posinf=np.inf))

    def solved(self, points: Array) -> Solved:
        s = np.asarray(points, np.clongdouble)
        values, noise = np.zeros((len(s), *self.shape), complex), np.zeros(len(s))
        with np.errstate(all="ignore"):
            for i, j in np.ndindex(self.shape):
                num, den = self.nums[i][j], self.dens[i][j]
                divisor = np.polyval(den, s)
                values[:, i, j] = H = np.polyval(num, s) / divisor
                terms = np.polyval(abs(num), abs(s)) + abs(H) * np.polyval(abs(den), abs(s))
                noise += (np.finfo(np.longdouble).eps * len(den) * terms / abs(divisor) + EPS * abs(H)).astype(float)
        return Solved(values, noise)
