"""The stand-in for a structure whose damping leaves its modes uncoupled: a sum of Ritz modes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.arrays import EPS, Array, gains
from ctrlmor.linalg.enclosure import BATCH_ENTRIES, supremum
from ctrlmor.models.realization import Bases, Realization
from ctrlmor.models.stand_in import BESIDE_UNDAMPED, RIGID_BELOW, Proof
from ctrlmor.models.structures.damping import Law, Rayleigh
from ctrlmor.models.structures.equations import Equations, Ports
from ctrlmor.models.structures.projection import Projected
from ctrlmor.models.structures.residual_bound import Pieces, ResidualBound
from ctrlmor.models.structures.rigid import UNMOVED, RigidMotion
from ctrlmor.models.transfer import polynomial_realization
from ctrlmor.runtime.caching import cached_property

# The projection's error is a small part of a model's, so its bound may lie this share above its true peak.
EXCESS = 0.5
# Below this residual a Ritz mode is mostly one true mode, and what blurs it falls with the square.
BLURRED = 0.1


@dataclass(frozen=True, eq=False)
class ModalForm(Projected):
    """Each elastic mode, of unit energy, obeys θx'' + dx' + κx = bu, with κ = 1 - σθ.

    `more_damping` is what the rounding of the user's damping matrix adds to d. `provable` says that the norms of the
    ports are known, and `buckled` that some ω² is negative.
    """

    bound: ResidualBound
    shift: float
    law: Law
    more_damping: Array
    rigid: RigidMotion
    fastest: float
    provable: bool
    buckled: bool

    @property
    def theta(self) -> Array:
        return self.bound.theta

    @property
    def _massive(self) -> Array:
        return self.theta > 0

    @cached_property
    def units(self) -> Array:
        """What brings a mode to unit mass, if it has any."""
        return 1 / np.sqrt(np.where(self._massive, self.theta, 1))

    @cached_property
    def frequencies(self) -> Array:
        """Of the modes that have mass: √|ω²|."""
        return np.sqrt(np.maximum(abs(self._squares), EPS * abs(self.shift)))

    @property
    def _squares(self) -> Array:
        return 1 / self.theta[self._massive] - self.shift

    @cached_property
    def _coefficients(self) -> Array:
        """Mass, damping and stiffness of each mode, in its `units`."""
        massive, beta = self._massive, self.law.near(np.ones(1))[1][0]
        damping, stiffness = np.full(len(massive), beta), np.ones(len(massive))
        signed = np.copysign(self.frequencies, self._squares)
        damping[massive], stiffness[massive] = self.law.rates(signed), signed * self.frequencies
        damping += np.maximum(self.more_damping * self.units**2, -abs(damping) / 2)
        return np.array([massive, damping, stiffness])

    @cached_property
    def _ports(self) -> Ports:
        B, C, D = self.bound.ports
        # A trace of a mode without mass in a velocity or an acceleration would make the model improper.
        B = B * (self._massive[:, None] | (abs(B) > UNMOVED * la.norm(B, axis=0)))
        C = C * (self._massive | (abs(C) > UNMOVED * la.norm(C, axis=2, keepdims=True)))
        return Ports(B * self.units[:, None], C * self.units, D)

    @cached_property
    def equations(self) -> Equations:
        own, rigid, count = self._ports, self.rigid.ports, self.rigid.count
        M, D, K = map(np.diag, np.hstack([self._coefficients, np.outer([1, self.rigid.alpha, 0], np.ones(count))]))
        ports = Ports(np.vstack([own.B, rigid.B]), np.concatenate([own.C, rigid.C], axis=2), own.D)
        return Equations(M, K, ports, True, matrix=D)

    @property
    def rigid_count(self) -> int:
        return self.rigid.count

    @property
    def residuals(self) -> Array:
        return la.norm(self.bound.coupling, axis=0) * self.units**2

    @property
    def smoothed(self) -> ModalForm:
        """A Ritz mode's residual is the width of the true modes in it, which blur its resonance as damping would."""
        widths, more = self.residuals[self._massive], self.more_damping.copy()
        ratios = np.minimum(widths**2 / (widths + BLURRED) / 2, 1 / 2)
        more[self._massive] += 2 * ratios * self.frequencies * self.theta[self._massive]
        return replace(self, more_damping=more, provable=False)

    @cached_property
    def _creeping(self) -> Array:
        """The modes that have damping but no mass, and so one state each."""
        return ~self._massive & (self._coefficients[1] > 0)

    @cached_property
    def _elastic(self) -> Realization:
        """With the states (ωq, q') of each mode that has mass, which makes A + A' ≤ 0, and q of each that creeps."""
        (B, C, D), (_, damping, _), massive, creeping = self._ports, self._coefficients, self._massive, self._creeping
        omega, rates, k = self.frequencies, damping[massive], 2 * np.arange(massive.sum())
        spring = np.copysign(omega, self._squares)
        A = la.block_diag(np.zeros((2 * len(k), 2 * len(k))), np.diag(-1 / damping[creeping]))
        A[k, k + 1], A[k + 1, k], A[k + 1, k + 1] = omega, -spring, -rates
        inputs, outputs = np.zeros((len(A), D.shape[1])), np.zeros((len(D), len(A)))
        position, velocity, acceleration = C[:, :, massive]
        inputs[k + 1] = B[massive]
        outputs[:, k], outputs[:, k + 1] = position / omega - spring * acceleration, velocity - rates * acceleration
        polynomial = C[:, :, ~massive & ~creeping] @ B[~massive & ~creeping]
        polynomial[0] += D + acceleration @ B[massive]
        (position, velocity, acceleration), pole = C[:, :, creeping], -1 / damping[creeping]
        pushed = inputs[2 * len(k) :] = -pole[:, None] * B[creeping]
        outputs[:, 2 * len(k) :] = position + pole * (velocity + pole * acceleration)
        polynomial[:2] += np.array([velocity + pole * acceleration, acceleration]) @ pushed
        model = Realization(A, inputs, outputs, polynomial[0], origin=())
        return model + polynomial_realization(list(polynomial[1:]), 0) if polynomial[1:].any() else model

    @property
    def parts(self) -> tuple[Realization, Realization | None]:
        return self._elastic, self.rigid.model if self.rigid.count else None

    @cached_property
    def model(self) -> Realization:
        elastic, rigid = self.parts
        return elastic if rigid is None else (elastic + rigid).as_origin()

    @cached_property
    def state_bases(self) -> Bases | None:
        if self._elastic.E is not None:
            return None
        size, count, (_, damping, _) = len(self.theta), len(self.frequencies), self._coefficients
        V, W = np.zeros((2, 2, size + self.rigid.count, self.model.n))
        modes, states = np.flatnonzero(self._massive), 2 * np.arange(count)
        V[0, modes, states], W[0, modes, states] = 1 / self.frequencies, self.frequencies
        V[1, modes, states + 1] = W[1, modes, states + 1] = 1
        modes = np.flatnonzero(self._creeping)
        states = 2 * count + np.arange(len(modes))
        V[0, modes, states] = W[0, modes, states] = 1
        V[1, modes, states], W[1, modes, states] = -1 / damping[modes], 1 / damping[modes]
        first, second = self._elastic.n, self._elastic.n + len(self.rigid.positions)
        V[0, size:, first:second] = W[0, size:, first:second] = self.rigid.positions.T
        V[1, size:, second:] = W[1, size:, second:] = self.rigid.velocities.T
        return np.vstack(list(V)), np.vstack(list(W))

    @property
    def hidden_poles(self) -> Array:
        marginal = self.rigid.count * (1 if self.rigid.alpha else 2)
        shown = len(self.rigid.positions) if self.rigid.alpha else self.rigid.states
        return np.zeros(marginal - shown, complex)

    @property
    def hides_unstable(self) -> bool:
        undamped = not self.law.rates(np.append(self.frequencies, self.fastest)).all()
        return bool(self.hidden_poles.size or undamped or self.buckled)

    @cached_property
    def poles(self) -> Array:
        _, rates, squares = self._coefficients[:, self._massive]
        fast = -rates / 2 - np.sqrt(rates**2 / 4 - squares + 0j)
        return np.concatenate([fast, squares / fast, -1 / self._coefficients[1, self._creeping]])

    @property
    def top(self) -> float:
        return max(self.fastest, float(self.law.rates(np.array([self.fastest]))[0]))

    @property
    def floor(self) -> float:
        return float(self.frequencies.min(initial=self.fastest)) / RIGID_BELOW if self.shift > 0 else 0.0

    def elastic_response(self, points: Array) -> Array:
        (B, C, D), powers = self._ports, points[:, None] ** np.arange(3)
        with np.errstate(all="ignore"):
            inverse = 1 / (powers[:, ::-1] @ self._coefficients)
            terms = [np.tensordot(inverse, part.T[:, :, None] * B[:, None, :], 1) if part.any() else 0 for part in C]
            return D + sum(power[:, None, None] * term for power, term in zip(powers.T, terms))

    def response(self, points: Array) -> Array:
        with np.errstate(invalid="ignore"):
            rigid = self.rigid.model.response(points) if self.rigid.count else 0
            return self.elastic_response(points) + rigid

    @property
    def _entries(self) -> int:
        """In the arrays that bounding one piece takes."""
        return (1 + len(self.theta)) * (len(self.bound.coupling) + sum(self._ports.D.shape))

    def doubt(self, points: Array) -> Array:
        batches = np.array_split(points, 1 + len(points) * self._entries // BATCH_ENTRIES)
        with np.errstate(all="ignore"):
            return np.concatenate([self.bound.truncation(self._around(batch)) for batch in batches])

    def drift(self, points: Array) -> float:
        omega = np.maximum(abs(points), self.floor)
        return float(gains(self.rigid.drift(omega, omega, self.law.near(np.ones(1))[1][0])).max())

    def _around(self, points: Array) -> Pieces:
        alpha, beta = self.law.near(abs(points))
        # Without damping, the response is judged beside its resonances, which a little damping imitates.
        alpha = np.where(alpha + beta > 0, alpha, 2 * BESIDE_UNDAMPED * abs(points))
        pieces = Pieces.at(points, alpha, beta, self.shift)
        # Well below the first Ritz value lies no true mode either, although that is not proved.
        below = abs(pieces.mu) * self.theta.max(initial=0) < 1 / RIGID_BELOW
        return pieces._replace(gap=np.where(below, np.maximum(pieces.gap, 0.5), pieces.gap))

    def proof(self, band: tuple[float, float], slack: float) -> Proof | None:
        law, (low, high) = self.law, band
        if not (isinstance(law, Rayleigh) and law.alpha + law.beta > 0 and self.provable and self.bound.rounding):
            return None
        low = low or min(self.floor, high / RIGID_BELOW)
        top, beyond = (high, 0.0) if high < np.inf else self._tail(law, low, slack)
        if top == np.inf:
            return None

        def bounds(pieces: Pieces) -> Array:
            errors = self.bound.truncation(pieces) + self.bound.misprojection(pieces, self.rigid.ports, law.alpha)
            return gains(errors + self.rigid.drift(pieces.low, pieces.high, law.beta))

        def enclose(starts: Array, ends: Array) -> tuple[Array, Array]:
            middles = Pieces.at(0.5j * (starts + ends), law.alpha, law.beta, self.shift)
            return bounds(middles), bounds(Pieces.along_axis(starts, ends, law.alpha, law.beta, self.shift))

        # Below √-σ, Re μ is positive, so one piece reaches down to DC.
        bottom = min(low or np.sqrt(abs(self.shift)) / 2, top / 2)
        edges = np.union1d([low], np.geomspace(max(bottom, low), top, 2 + int(3 * np.log2(top / bottom))))
        bound = max(supremum(enclose, edges, EXCESS, slack, self._entries), beyond)
        return Proof(bound, low) if bound < np.inf else None

    def _tail(self, law: Rayleigh, low: float, slack: float) -> tuple[float, float]:
        """A frequency above which displacements are too small to differ by more than `slack`; or inf."""
        B, C, _ = self.bound.ports
        if not law.beta or not slack or C[1:].any() or self.bound.outside[1][1:].any():
            return np.inf, np.inf
        inputs, outputs = (la.norm(X) + la.norm(rest) for X, rest in zip((B, C), self.bound.outside))
        # There min |1 + μθ| > 1/2, for the structure and for the projection, and |1 + βs| > βω.
        top = max(10 * low, 10 / law.beta, 10 * law.beta * abs(self.shift), 4 * inputs * outputs / (law.beta * slack))
        return top, slack + float(gains(self.rigid.drift(np.array([top]), np.array([top]), law.beta))[0])
