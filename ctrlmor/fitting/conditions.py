"""The conditions of `match`, which are linear in C and D."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from ctrlmor.analysis.moments import moments, real_rows, state_moments
from ctrlmor.linalg.arrays import TINY, Array
from ctrlmor.models.model import Model
from ctrlmor.models.realization import Realization


@dataclass(frozen=True)
class Conditions:
    """`wanted` has the real moments at the points of `match`, D included. `free_D` lets D move to meet them."""

    match: dict[complex, int]
    wanted: Array
    free_D: bool

    @classmethod
    def of(cls, model: Model, match: dict[complex, int], free_D: bool) -> "Conditions":
        values = [moments(model, point, count) for point, count in match.items()]
        return cls(match, real_rows(match, values) if match else np.zeros((0, *model.shape)), free_D)

    def matrix(self, rom: Realization) -> Array:
        """M with moments = [C, D] M."""
        # D enters the value at each finite point, and its real part only.
        holds_D = np.concatenate(
            [np.eye(count * (2 if s.imag else 1))[0] * np.isfinite(s) for s, count in self.match.items()]
        )
        parts = state_moments(rom.A, rom.B, self.match), holds_D[:, None, None] * np.eye(rom.shape[1])
        return np.hstack(list(np.concatenate(parts, axis=1)))

    def met_by(self, rom: Realization) -> Realization | None:
        """With the least change of C and D that meets them, if one does; with orthonormal states, the least in H2."""
        if not self.match:
            return rom
        M, both, wanted = self.matrix(rom), np.hstack([rom.C, rom.D]), np.hstack(list(self.wanted))
        sizes, free = la.norm(M, axis=0) + TINY, len(M) if self.free_D else rom.n
        for _ in range(2):  # the second pass removes the rounding error of the first
            both[:, :free] += np.linalg.lstsq((M[:free] / sizes).T, ((wanted - both @ M) / sizes).T, rcond=1e-12)[0].T
        if abs((wanted - both @ M) / sizes).max() > 1e-11 * abs(wanted / sizes).max():
            return None
        return replace(rom, C=both[:, : rom.n], D=both[:, rom.n :])
