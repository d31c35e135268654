"""C exp(At) B, or C A^k B, as piecewise polynomials with a bound on what lies beyond the last."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.arrays import Array, norm1
from ctrlmor.linalg.hammarling import schur_gramian_factor
from ctrlmor.linalg.pieces import NODES, TERMS, TO_COEFFICIENTS, Pieces
from ctrlmor.linalg.spectral import decay, schur_eigenvalues

RTOL = 1e-10
MAX_ENTRIES = 6_000_000

# Pieces of one width, their coefficients, and the state at their end.
Stretch = tuple[float, Array, Array]


def expm1(A: Array) -> Array:
    """exp(A) - I for each of a stack of matrices of norm at most about 1."""
    identity = result = np.eye(A.shape[-1])
    for k in range(18, 1, -1):
        result = identity + A @ result / k
    return A @ result


def doubled(F: Array) -> Array:
    """exp(2A) - I from exp(A) - I. Kept apart from I, slow modes lose no digits."""
    return 2 * F + F @ F


def _orbit(F: Array, x: Array, count: int) -> Array:
    """x, (I + F) x, ... side by side; `count` is a power of two."""
    X = x
    while X.shape[1] < count * x.shape[1]:
        X, F = np.hstack([X, X + F @ X]), doubled(F)
    return X


class _Tail:
    """Bounds on ∫|C exp(Tt) x| for each entry, for a stable real Schur form T."""

    def __init__(self, T: Array, C: Array, discrete: bool) -> None:
        self.T, self.C, self.discrete = T, C, discrete
        margin = decay(schur_eigenvalues(T), discrete).min() / 2
        # Cauchy-Schwarz, against a weight that decays at half the slowest rate.
        faster = T / (1 - margin) if discrete else T + margin * np.eye(len(T))
        self.sizes = np.linalg.norm(C, axis=1)
        unit = C / np.where(self.sizes > 0, self.sizes, 1)[:, None]
        self.Z = schur_gramian_factor(faster.T[::-1, ::-1], unit.T[::-1], discrete)[::-1]
        self.Z = self.Z / np.sqrt(margin * (2 - margin * discrete))

    def __call__(self, x: Array) -> Array:
        return np.outer(self.sizes, np.linalg.norm(self.Z.T @ x, axis=0))

    def by_modes(self, x: Array) -> tuple[Array, Array]:
        """The sum of each mode's own area, and by how much at most that overstates the whole."""
        poles, V = la.eig(self.T)
        if np.linalg.cond(V) > 1e6:
            return self(x), self(x)
        keep = poles.imag >= 0
        amplitudes = ((self.C @ V).T[:, :, None] * la.solve(V, x)[:, None, :])[keep]
        sigma, omega = (values[keep, None, None] for values in (decay(poles, self.discrete), poles.imag))
        if self.discrete:
            areas = abs(amplitudes) * (1 + (omega > 0)) / sigma
            return np.minimum(areas.sum(axis=0), self(x)), areas.sum(axis=0) * bool((omega > 0).any() or len(areas) > 1)
        # 2|a| exp(-σt) |cos(ωt + φ)|: up to its first zero, then a geometric series of half waves.
        safe = np.where(omega > 0, omega, 1)
        first, ratio = (np.pi / 2 - np.angle(amplitudes)) % np.pi / safe, np.exp(-sigma * np.pi / safe)
        pole = -sigma + 1j * omega
        waves = (
            2
            * abs(amplitudes)
            * np.exp(-sigma * first)
            * omega
            / abs(pole) ** 2
            * (1 + ratio)
            / -np.expm1(-sigma * np.pi / safe)
        )
        areas = np.where(
            omega > 0, abs(2 * (amplitudes * np.expm1(pole * first) / pole).real) + waves, abs(amplitudes) / sigma
        )
        return np.minimum(areas.sum(axis=0), self(x)), 2 * (areas.sum(axis=0) - areas.max(axis=0))


def impulse_pieces(T: Array, B: Array, C: Array, discrete: bool) -> tuple[Pieces, Array, Array]:
    """The impulse response for a stable real Schur form, the area beyond it, and how unsure that is.

    The states are propagated exactly. In discrete time, sample k + 1 is the value on [k, k + 1].
    """
    tail, area, used = _Tail(T, C, discrete), np.zeros((len(C), B.shape[1])), 0
    edges, blocks, floor = [np.zeros(1)], [], 1e-16 * tail(B).max()
    for width, block, x in _samples(T, B, C) if discrete else _polynomials(T, B, C):
        edges.append(edges[-1][-1] + width * np.arange(1, len(block) + 1))
        blocks.append(block)
        area, used = area + abs(block[:, 0]).sum(axis=0) * width, used + block.size
        beyond = unsure = tail(x)
        if beyond.max() <= RTOL * area.max() + floor:
            break
        if used > MAX_ENTRIES:
            beyond, unsure = tail.by_modes(x)
            break
    return Pieces(np.concatenate(edges), np.concatenate(blocks)), beyond, unsure


def _samples(T: Array, B: Array, C: Array) -> Iterator[Stretch]:
    """Sample i + jk is C Tⁱ times Tʲᵏ x, so k² samples cost one product and only 2k states."""
    (p, m), x = (len(C), B.shape[1]), B
    jump = T - np.eye(len(T))
    count, rows = 1, C
    while True:
        if count < 4 or (count < 512 and p * m * count**2 < MAX_ENTRIES / 32):
            count, rows, jump = 2 * count, np.vstack([rows, rows + rows @ jump]), doubled(jump)
        X = _orbit(jump, x, count)
        x = X[:, -m:] + jump @ X[:, -m:]
        yield 1.0, (rows @ X).reshape(count, p, count, m).transpose(2, 0, 1, 3).reshape(-1, 1, p, m), x


def _polynomials(T: Array, B: Array, C: Array) -> Iterator[Stretch]:
    """The pieces double in length as the fast modes die out."""
    (p, n), m = C.shape, B.shape[1]
    unit = 2.0 ** np.floor(np.log2(0.25 / norm1(T)))
    ladder = [expm1(NODES[:, None, None] * unit * T)]
    x, t, area, level, count = B, 0.0, np.zeros((p, m)), 0, 16
    while True:
        if level == len(ladder):
            ladder.append(doubled(ladder[-1]))
        F, h = ladder[level], unit * 2.0**level
        X = _orbit(F[-1], x, count)
        rows = np.tensordot(TO_COEFFICIENTS, C @ F, 1) + np.eye(TERMS, 1)[:, :, None] * C
        block = (rows @ X).reshape(TERMS, p, count, m).transpose(2, 0, 1, 3)
        sizes = abs(block[:, 0]).sum(axis=0) * h
        noise = 1e-14 * h * (abs(C) @ abs(X)).reshape(p, count, m).sum(axis=1)
        roughness = (abs(block[:, -1]).sum(axis=0) * h / (30 * RTOL * (area + sizes).max() + noise + 1e-300)).max()
        if roughness > 1 and level:
            level -= 1
            continue
        t, x, area = t + h * count, X[:, -m:] + F[-1] @ X[:, -m:], area + sizes
        yield h, block, x
        if roughness < 2.0**-7:
            level += 1
        else:
            for_memory, for_age = 2 ** int(np.log2(max(16, 2**19 / (n * m)))), 2 ** int(np.log2(t / h / 4 + 1))
            count = min(2 * count, for_memory, max(16, for_age))
