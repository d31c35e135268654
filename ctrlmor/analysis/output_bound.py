"""The primal-dual bound on the error of a Galerkin model with E = E' ≥ 0 and A = A' < 0.

The error is r_dual' (sE - A)⁻¹ r_primal. In the norms of -A and its inverse, that inverse is at
most 1 / √(α² + γ²), with α = 1 and γ = ω / λ_max (Feng and Benner, with their s₀ at 0).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ctrlmor.linalg.arrays import EPS, Array, gains
from ctrlmor.runtime.checks import one_of


@dataclass(frozen=True, eq=False)
class Galerkin:
    """A projection on a basis U with -U'AU = I and U'EU = diag(lags), and its residuals' QR factors.

    The residual's Riesz representer is A⁻¹B + U z - s A⁻¹E U z up to sign; `of_B`, `of_C`, `of_U`
    and `of_EU` are the coordinates of those terms in one orthonormal basis. Forming norms from
    squares instead would lose half the digits.
    """

    lags: Array
    B: Array
    C: Array
    of_B: Array
    of_C: Array
    of_U: Array
    of_EU: Array

    def response(self, s: Array) -> Array:
        return (self.C / (1 + s[:, None, None] * self.lags)) @ self.B

    def residuals(self, s: Array) -> tuple[Array, Array]:
        """Primal and dual, with shapes (points, ·, inputs) and (points, ·, outputs)."""
        result = []
        for start, load in ((self.of_B, self.B), (self.of_C, self.C.T)):
            z = load[:, None, :] / (1 + self.lags[:, None] * s)[:, :, None]
            # As real matrices, so that all the points go through one matrix product.
            terms = np.ascontiguousarray(
                np.concatenate([z, s[:, None] * z]).reshape(2 * len(z), len(s) * load.shape[1])
            )
            made = (np.hstack([self.of_U, self.of_EU]) @ terms.view(float)).view(complex)
            result.append(start - made.reshape(len(start), len(s), -1).transpose(1, 0, 2))
        return result[0], result[1]


@dataclass(frozen=True, eq=False)
class OutputBound:
    """``bound(omega)`` is at least the largest singular value of the error at each frequency, in rad/s.

    Its cost does not depend on the size of the full model.

    - ``kind="tight"``: the distance to a richer model, which holds the dual solutions too, plus
      that model's own residual bound.
    - ``kind="paper"``: Feng and Benner's formula, which is infinite at DC.
    """

    reduced: Galerkin
    richer: Galerkin
    fastest: float
    rounding: float

    def __call__(self, omega: Any, kind: str = "tight") -> Array:
        one_of("kind", kind, ("tight", "paper"))
        s = 1j * abs(np.ravel(omega).astype(float))
        pieces = np.array_split(
            s,
            1 + len(s) * self.richer.of_U.shape[0] * sum(self.reduced.C.shape[:1] + self.reduced.B.shape[1:]) // 2**21,
        )
        values = np.concatenate([(self._tight if kind == "tight" else self._paper)(piece) for piece in pieces])
        return (values * (1 + 100 * EPS) + self.rounding).reshape(np.shape(omega))

    def _tight(self, s: Array) -> Array:
        return gains(self.richer.response(s) - self.reduced.response(s)) + self.remainder(s)

    def remainder(self, s: Array) -> Array:
        """The bound on the richer model's own error."""
        primal, dual = (np.sqrt(gains(R.conj().transpose(0, 2, 1) @ R)) for R in self.richer.residuals(s))
        return primal * dual / np.hypot(1, s.imag / self.fastest)

    def _paper(self, s: Array) -> Array:
        primal, dual = self.reduced.residuals(s)
        spread = np.linalg.norm(dual, axis=1)[:, :, None] * np.linalg.norm(primal, axis=1)[:, None, :]
        entries = (spread + abs((dual.transpose(0, 2, 1) @ primal).real)) / 2
        with np.errstate(divide="ignore"):
            return np.where(
                s.imag > 0, gains(entries) * np.hypot(1, self.fastest / np.where(s.imag > 0, s.imag, 1)), np.inf
            )
