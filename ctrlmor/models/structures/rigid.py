"""The rigid motion of a free structure, with exact integrators and only the states that its ports show."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.arrays import Array, svd
from ctrlmor.models.realization import Realization
from ctrlmor.models.structures.equations import Ports

# A port whose work on a rigid-body mode cancels to this share of its terms does none: the shapes are no more exact.
UNMOVED = 1e-9


def moved_directions(participation: Array, terms: Array) -> Array:
    """Orthonormal rows that span those of `participation`, each of which is a sum of terms of the size `terms`."""
    if participation.size == 0:
        return np.zeros((0, participation.shape[1]))
    _, values, rows = svd(participation / np.where(terms > 0, terms, 1)[:, None])
    return rows[values > UNMOVED]


@dataclass(frozen=True, eq=False)
class RigidMotion:
    """η'' + αη' = Φ'B u for all rigid-body modes Φ of unit mass, whose `ports` these are.

    The states are `positions` η and `velocities` η'. The user's matrices give these modes the stiffness `strain`
    and the further damping `drag`, and the ports the gains `dropped`, which are all taken for rounding error.
    """

    ports: Ports
    alpha: float
    positions: Array
    velocities: Array
    strain: float
    drag: float
    dropped: Array

    @classmethod
    def of(cls, shapes: Array, ports: Ports, alpha: float, strain: float, drag: float) -> RigidMotion:
        own, sizes = ports.projected(shapes), la.norm(shapes, axis=1)
        pushed = moved_directions(own.B.T, sizes @ abs(ports.B))
        terms, seen = abs(ports.C) @ sizes, own.C @ pushed.T
        positions = moved_directions(seen[0], terms[0])
        speeds = np.vstack([seen[0], seen[1] - alpha * seen[2]])
        velocities = moved_directions(speeds, np.append(terms[0], terms[1] + alpha * terms[2]))
        # What a port is not moved by is exactly zero, so that its entries have no integrator.
        B = own.B * (la.norm(own.B, axis=0) > UNMOVED * (sizes @ abs(ports.B)))
        C = own.C * (la.norm(own.C, axis=2) > UNMOVED * terms)[:, :, None]
        positions, velocities = positions @ pushed, velocities @ pushed
        kept = [part @ rows.T @ rows @ B for part, rows in zip(C, (positions, velocities, np.eye(len(B))))]
        dropped = abs(own.C @ own.B - kept)
        return cls(Ports(B, C, 0 * own.D), alpha, positions, velocities, strain, drag, dropped)

    @property
    def count(self) -> int:
        return len(self.ports.B)

    @property
    def states(self) -> int:
        return len(self.positions) + len(self.velocities)

    @property
    def model(self) -> Realization:
        (B, C, _), P, V = self.ports, self.positions, self.velocities
        A = np.block(
            [[np.zeros((len(P), len(P))), P @ V.T], [np.zeros((len(V), len(P))), -self.alpha * np.eye(len(V))]]
        )
        inputs = np.vstack([np.zeros((len(P), B.shape[1])), V @ B])
        outputs = np.hstack([C[0] @ P.T, (C[1] - self.alpha * C[2]) @ V.T])
        return Realization(A, inputs, outputs, C[2] @ B, origin=())

    def drift(self, low: Array, high: Array, beta: float) -> Array:
        """How far the user's matrices are from `model`, entry by entry, for |s| between `low` and `high`."""
        B, C, _ = self.ports
        inertia = low * np.hypot(low, self.alpha)
        spurious = self.strain * np.hypot(1, beta * high) + self.drag * high
        with np.errstate(all="ignore"):
            moved = np.where(inertia > 2 * spurious, spurious / (inertia * (inertia - spurious)), np.inf)
            powers = high[:, None] ** np.arange(3)
            sizes = (powers @ la.norm(C, axis=2))[:, :, None] * la.norm(B, axis=0)
            dropped = np.tensordot(powers, self.dropped, 1)
            parts = ((sizes, moved), (dropped, 1 / inertia))
            return np.sum([np.where(gain > 0, gain * factor[:, None, None], 0.0) for gain, factor in parts], axis=0)
