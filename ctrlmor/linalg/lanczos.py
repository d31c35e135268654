"""Block Lanczos on (K + σM)⁻¹M, orthogonal in K + σM, and the Ritz modes that it gives."""

from typing import NamedTuple, Protocol

import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.arrays import EPS, Array
from ctrlmor.linalg.stiffness import Stiffness, normalising
from ctrlmor.runtime.errors import SingularShiftError

# A new direction below this share of the vector that it came from is rounding error.
DEFLATION = 1e-11
# Among the new vectors, a Gram matrix shows squares down to this.
DEPENDENT = 1e-13
# Vectors that were mixed with factors up to this are still orthogonal to the basis.
WELL_MIXED = 100
# What is left of a vector this many times its size has magnified the basis's own errors, and is cleaned once more.
LITTLE_CANCELLED = 1e6
# Eigenvalues below this share of the largest are found again on their own, which restores their digits.
GRADE = 1e-4


class Metric(Protocol):
    """What a basis needs of a `Stiffness`."""

    n: int
    massless: float

    def times(self, X: Array) -> tuple[Array, Array]: ...

    def elastic(self, X: Array) -> Array: ...


class Ritz(NamedTuple):
    """Modes Q `vectors` of unit energy in K + σM, slowest first, with θ = 1 / (ω² + σ), or 0 if they have no mass.

    `coupling` holds the part of each one's residual that lies along the next Lanczos block.
    """

    theta: Array
    vectors: Array
    coupling: Array

    @property
    def massive(self) -> int:
        """How many have mass."""
        return int(np.count_nonzero(self.theta))

    @property
    def residuals(self) -> Array:
        """Some true θ lies within this share of each."""
        return la.norm(self.coupling, axis=0) / np.where(self.theta > 0, self.theta, np.inf)


class EnergyBasis:
    """Elastic shapes Q, orthonormal in K + σM, with KQ = (K + σM) Q and MQ, and the projections of both matrices."""

    def __init__(self, stiffness: Metric) -> None:
        self.stiffness, self.size = stiffness, 0
        self._columns = [np.empty((stiffness.n, 0), order="F") for _ in range(3)]
        self.energy, self.mass = np.zeros((0, 0)), np.zeros((0, 0))

    @property
    def Q(self) -> Array:
        return self._columns[0][:, : self.size]

    @property
    def KQ(self) -> Array:
        return self._columns[1][:, : self.size]

    @property
    def MQ(self) -> Array:
        return self._columns[2][:, : self.size]

    def extend(self, W: Array) -> slice:
        """Add what is new in the columns of W, and say where it went."""
        start = self.size
        for _ in range(3):
            if W.size == 0:
                return slice(start, start)
            known = self.KQ.T @ W
            W = self.stiffness.elastic(W - self.Q @ known)
            # Rigid motion has almost no energy, so a trace of it would grow unseen from block to block.
            W = self.stiffness.elastic(W - self.Q @ (self.KQ.T @ W))
            KW, MW = self.stiffness.times(W)
            gram = W.T @ KW
            new = np.diag(gram) > DEFLATION**2 * (known**2).sum(axis=0)
            gram = gram[np.ix_(new, new)]
            mixing = np.eye(len(new))[:, new] @ normalising(gram, DEPENDENT)
            W, KW, MW = W @ mixing, KW @ mixing, MW @ mixing
            mixed = (abs(mixing[new]) * np.sqrt(np.diag(gram))[:, None]).max(initial=0)
            if mixed < WELL_MIXED and la.norm(known @ mixing) < LITTLE_CANCELLED:
                break
        self._append(W, KW, MW)
        return slice(start, self.size)

    def _append(self, *blocks: Array) -> None:
        start, self.size = self.size, self.size + blocks[0].shape[1]
        for k, block in enumerate(blocks):
            if self.size > self._columns[k].shape[1]:
                # Pages that are never written cost nothing, so there is room to spare.
                old, self._columns[k] = self._columns[k], np.empty((len(block), 2 * self.size + 128), order="F")
                self._columns[k][:, :start] = old[:, :start]
            self._columns[k][:, start : self.size] = block
        borders = np.hsplit(self.Q.T @ np.hstack(blocks[1:]), 2)
        self.energy, self.mass = (_bordered(old, border) for old, border in zip((self.energy, self.mass), borders))

    def ritz(self, count: int) -> Ritz:
        """From the first `count` vectors; the others stand for the next block."""
        energy, mass = self.energy[:count, :count], self.mass[:count, :count]
        theta, S = graded_eigenpairs(mass, energy)
        theta = np.where(theta > self.stiffness.massless, theta, 0.0)
        return Ritz(theta, S, self.mass[count:, :count] @ S - self.energy[count:, :count] @ S * theta)


def _bordered(old: Array, border: Array) -> Array:
    whole = np.pad(old, (0, border.shape[1]))
    whole[:, len(old) :], whole[len(old) :] = border, border.T
    return whole


def graded_eigenpairs(mass: Array, energy: Array) -> tuple[Array, Array]:
    """Of mass x = θ energy x, descending. A plain solver gives each θ only to a share of the largest."""
    if mass.size == 0:
        return np.zeros(0), np.zeros((0, 0))
    theta, S = (part[..., ::-1].copy() for part in la.eigh(mass, energy))
    start = 0
    while theta[start] > EPS**2 * theta[0] and (small := np.flatnonzero(theta < GRADE * theta[start])).size:
        start, rest = small[0], S[:, small[0] :]
        values, turn = la.eigh(rest.T @ mass @ rest)
        theta[start:], S[:, start:] = values[::-1], rest @ turn[:, ::-1]
    return theta, S


class Lanczos:
    """A Krylov space that grows by blocks. The newest block is `pending`: it holds the residuals of the others."""

    def __init__(self, stiffness: Stiffness, start: Array, invariant: Array | None = None) -> None:
        """`invariant` are shapes that need no following, as they have no mass."""
        self.stiffness, self.basis = stiffness, EnergyBasis(stiffness)
        if invariant is not None:
            self.basis.extend(invariant)
        self.pending = self.basis.extend(start)

    @property
    def size(self) -> int:
        return self.pending.start

    @property
    def width(self) -> int:
        """0 once the space is invariant."""
        return self.pending.stop - self.pending.start

    def widen(self, shapes: Array) -> None:
        """Follow these shapes too."""
        self.pending = slice(self.pending.start, self.basis.extend(shapes).stop)

    def grow_to(self, size: int, shift: float | None = None) -> None:
        """With a `shift`, the new vectors resolve ω² = -shift first, at the cost of another factorisation."""
        basis, solve = self.basis, self.stiffness.solve
        if shift is not None:
            block = self.pending
            while basis.size < size and block.stop > block.start:
                try:
                    block = basis.extend(solve(basis.KQ[:, block] if shift > 0 else basis.MQ[:, block], shift))
                except SingularShiftError:  # the shift is a mode's own, and one beside it does as well
                    shift *= 1 + np.sqrt(EPS)
        while self.width and self.size < size:
            self.pending = basis.extend(solve(basis.MQ[:, self.pending]))

    def ritz(self) -> Ritz:
        return self.basis.ritz(self.size)
