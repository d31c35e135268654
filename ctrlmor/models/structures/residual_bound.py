"""How far a projection onto Ritz modes can be from a structure with Rayleigh damping.

With λ = (s² + αs) / (1 + βs), μ = λ - σ and T = (K + σM)⁻¹M, the response is c'(I + μT)⁻¹b / (1 + βs) in the inner
product of K + σM. A Galerkin model is off by exactly r_dual' S⁻¹ r_primal / (1 + βs), where S is a Schur complement
of I + μT. T is symmetric and not negative, which bounds S⁻¹ in two ways:

- ‖S⁻¹‖ ≤ 1 / min |1 + μθ| over θ ≥ 0, which is 1 if Re μ ≥ 0 and else sin arg μ. This is Feng and Benner's bound.
- The imaginary part of S / μ is definite. So over sin arg μ, a residual may be replaced by the hypotenuse of ‖v‖ and
  the residual for b + v, for any v in the basis. That is Weyl's circle, and far smaller beside an unconverged mode.

Rounding is counted to first order, from the measured residuals of the Ritz modes with the user's matrices.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.arrays import Array
from ctrlmor.models.structures.equations import Ports

# A piece is split until its series has converged, so these only have to be enough to keep the pieces few.
TAYLOR_TERMS = 6
# The second-order terms of the rounding analysis, and the rounding in the norms themselves, are covered by this factor.
SAFETY = 2.0


class Pieces(NamedTuple):
    """Sets of points s, each within `radius` of `mu`; and over each set, bounds on what the theorem needs.

    `sine` is a lower bound on sin arg μ, `gap` on min |1 + μθ|, and `viscous` on |1 + βs|. |s| lies in `low`..`high`.
    """

    mu: Array
    radius: Array
    sine: Array
    gap: Array
    viscous: Array
    low: Array
    high: Array

    @classmethod
    def at(cls, s: Array, alpha: Array | float, beta: Array | float, shift: float) -> Pieces:
        mu = s * (s + alpha) / (1 + beta * s) - shift
        sine = abs(np.sin(np.angle(mu)))
        return cls(mu, np.zeros(len(s)), sine, np.where(mu.real >= 0, 1, sine), abs(1 + beta * s), abs(s), abs(s))

    @classmethod
    def along_axis(cls, low: Array, high: Array, alpha: float, beta: float, shift: float) -> Pieces:
        middle, viscous = cls.at(0.5j * (low + high), alpha, beta, shift), np.hypot(1, beta * low)
        radius = (high - low) / 2 * (beta * high**2 + 2 * high + alpha) / viscous**2
        sine = low * (alpha + beta * low**2) / (1 + (beta * high) ** 2) / (abs(middle.mu) + radius)
        # The real part of μ is monotone along the axis.
        right = np.all([cls.at(1j * end, alpha, beta, shift).mu.real >= 0 for end in (low, high)], axis=0)
        return cls(middle.mu, radius, sine, np.where(right, 1, sine), viscous, low, high)


class Rounding(NamedTuple):
    """What deflation and rounding have left, as measured. All but `spill` have the rigid-body modes last.

    `spill` is the norm of each mode's residual outside the next block. `energy`, `mass` and `damping` bound how far
    the projected matrices are from the diagonal ones, and `ports` how far the projected ports are off.
    """

    spill: Array
    energy: Array
    mass: Array
    damping: Array
    ports: Ports


class ResidualBound(NamedTuple):
    """For Ritz modes of unit energy with these `ports`. `outside` has the norms of the ports' parts outside them."""

    theta: Array
    coupling: Array
    ports: Ports
    outside: tuple[Array, Array]
    rounding: Rounding | None = None

    def truncation(self, pieces: Pieces) -> Array:
        """For each piece, output and input."""
        B, C, _ = self.ports
        primal = self._residuals(pieces, B, self.outside[0])
        sensed = C.any(axis=2) | (self.outside[1] > 0)
        by_term = np.zeros((2, len(pieces.mu), *sensed.shape))
        by_term[:, :, sensed] = self._residuals(pieces, C[sensed].T, self.outside[1][sensed])
        dual = np.einsum("kpdo,pd->kpo", by_term, pieces.high[:, None] ** np.arange(3))
        products = dual[..., None] * primal[:, :, None, :]
        divisors = (np.array([pieces.gap, pieces.sine]) * pieces.viscous)[..., None, None]
        return np.where(products == 0, 0.0, np.nan_to_num(products / divisors, nan=np.inf, posinf=np.inf)).min(axis=0)

    def _residuals(self, pieces: Pieces, ports: Array, outside: Array) -> Array:
        """For each piece and port: the residual's norm, and the least hypotenuse."""
        inverse = 1 / (1 + pieces.mu[:, None] * self.theta)
        G = self.coupling * (pieces.mu[:, None] * inverse)[:, None, :]
        adjoint = G.conj().swapaxes(1, 2)
        weights = np.nan_to_num(G @ adjoint).real
        # Any v gives a bound, so this system may be kept from being singular.
        ridge = 1 + 1e-14 * np.trace(weights, axis1=1, axis2=2)[:, None, None]
        v = -adjoint @ np.linalg.solve(weights + ridge * np.eye(len(self.coupling)), G @ ports)
        plain, moved = (self._norms(pieces, inverse, G, X) + outside for X in (ports[None], ports + v))
        return np.array([plain, np.hypot(moved, la.norm(v, axis=1, check_finite=False))])

    def _norms(self, pieces: Pieces, inverse: Array, G: Array, X: Array) -> Array:
        """Of the residuals for the right-hand sides X, over each piece, by a Taylor series in μ."""
        norms = la.norm(G @ X, axis=1, check_finite=False)
        sizes = np.zeros(inverse.shape)
        if pieces.radius.any():
            ratio, term = -pieces.radius[:, None] * self.theta * inverse, pieces.radius[:, None] * inverse**2
            for _ in range(TAYLOR_TERMS):
                norms += la.norm((self.coupling * term[:, None, :]) @ X, axis=1, check_finite=False)
                term = term * ratio
            sizes += np.where(abs(ratio) < 1, abs(term) / (1 - abs(ratio)), np.inf) * la.norm(self.coupling, axis=0)
        if self.rounding:
            sizes += (abs(pieces.mu) + pieces.radius)[:, None] * self._reach(pieces) * self.rounding.spill
        return norms + (sizes[:, None, :] @ abs(X))[:, 0]

    def _reach(self, pieces: Pieces) -> Array:
        """The largest 1 / |1 + μθ| over each piece."""
        return 1 / np.maximum(abs(1 + pieces.mu[:, None] * self.theta) - pieces.radius[:, None] * self.theta, 0)

    def misprojection(self, pieces: Pieces, rigid: Ports, alpha: float) -> Array:
        """For each piece, output and input: the effect of errors in the projected matrices."""
        if self.rounding is None:
            return np.zeros(1)
        _, energy, mass, damping, off = self.rounding
        B, C = np.vstack([self.ports.B, rigid.B]), np.concatenate([self.ports.C, rigid.C], axis=2)
        # For a rigid-body mode of unit mass, 1 + μθ becomes λ.
        inertia = pieces.low * np.hypot(pieces.low, alpha) / (pieces.viscous * pieces.high / pieces.low)
        reach = np.hstack([self._reach(pieces), np.outer(1 / inertia, np.ones(len(rigid.B)))])[:, :, None]
        X = reach * abs(B)
        factors = (np.ones(len(X)), abs(pieces.mu) + pieces.radius, pieces.high / pieces.viscous)
        forces = off.B + sum(
            factor[:, None, None] * np.tensordot(X, misfit, (1, 1)).swapaxes(1, 2)
            for factor, misfit in zip(factors, (energy, mass, damping))
        )
        by_term = abs(C) @ (reach * forces)[:, None] + off.C @ X[:, None]
        powers = pieces.high[:, None] ** np.arange(3) / pieces.viscous[:, None]
        return SAFETY * np.einsum("pdoi,pd->poi", by_term, powers)
