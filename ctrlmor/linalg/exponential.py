"""C exp(At) B, or C A^k B, as piecewise polynomials with a bound on what lies beyond the last."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.arrays import Array, norm1
from ctrlmor.linalg.hammarling import schur_gramian_factor
from ctrlmor.linalg.pieces import NODES, TERMS, TO_COEFFICIENTS, Pieces
from ctrlmor.linalg.spectral import decay, schur_eigenvalues

RTOL = 1e-10
MAX_ENTRIES = 6_000_000
# 1/18! is below EPS.
SERIES_TERMS = 18
# The roughness is judged on at least 2⁴ pieces together.
SHORTEST_STRETCH = 4

# Pieces of one width, their coefficients, and the state at their end.
Stretch = tuple[float, Array, Array]


def expm1(A: Array) -> Array:
    """exp(A) - I for each of a stack of matrices of norm at most about 1."""
    identity = result = np.eye(A.shape[-1])
    for k in range(SERIES_TERMS, 1, -1):
        result = identity + A @ result / k
    return A @ result


def doubled(F: Array) -> Array:
    """exp(2A) - I from exp(A) - I. Kept apart from I, slow modes lose no digits."""
    return 2 * F + F @ F


def flow_change(A: Array) -> Array:
    """exp(A) - I for a matrix of any norm."""
    halvings = int(np.ceil(np.log2(max(norm1(A), 1))))
    change = expm1(A / 2**halvings)
    for _ in range(halvings):
        change = doubled(change)
    return change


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


class _Flow:
    """exp(Tt) - I at the times `unit` 2ᵏ, and from those C exp(Tt) at any other, by products with rows alone."""

    def __init__(self, T: Array, C: Array) -> None:
        self.unit = 2.0 ** np.floor(np.log2(0.25 / norm1(T)))
        self.T, self.C = T * self.unit, C
        self._jumps = [expm1(self.T)]
        self.rows = lru_cache(8)(self._rows)

    def jump(self, level: int) -> Array:
        while len(self._jumps) <= level:
            self._jumps.append(doubled(self._jumps[-1]))
        return self._jumps[level]

    def _at_nodes(self, level: int) -> Array:
        """C (exp(Tt) - I) at the nodes of a piece, by a series for the part below `unit` and the digits of the rest."""
        whole, part = np.divmod(NODES * 2.0**level, 1)
        term, rows = np.tile(self.C, (TERMS, 1, 1)), np.zeros((TERMS, *self.C.shape))
        for k in range(1, SERIES_TERMS + 1):
            term = _times(term, self.T) * (part / k)[:, None, None]
            rows += term
        for digit in range(level + 1):
            chosen = whole // 2.0**digit % 2 == 1
            rows[chosen] += _times(self.C + rows[chosen], self.jump(digit))
        return rows

    def _rows(self, level: int, power: int) -> Array:
        """From a state to the coefficients of the next 2ᵖᵒʷᵉʳ pieces."""
        if power == 0:
            rows = np.tensordot(TO_COEFFICIENTS, self._at_nodes(level), 1) + np.eye(TERMS, 1)[:, :, None] * self.C
            return rows.reshape(-1, len(self.T))
        half = self.rows(level, power - 1)
        return np.vstack([half, half + half @ self.jump(level + power - 1)])

    def states(self, x: Array, level: int, power: int) -> Array:
        """At the starts of 2ᵖᵒʷᵉʳ pieces, side by side."""
        for k in range(level, level + power):
            x = np.hstack([x, x + self.jump(k) @ x])
        return x


def _times(rows: Array, M: Array) -> Array:
    return (rows.reshape(-1, len(M)) @ M).reshape(rows.shape)


def _polynomials(T: Array, B: Array, C: Array) -> Iterator[Stretch]:
    """The pieces double in length as the fast modes die out. As in `_samples`, only a few of them need a state."""
    p, m, flow = len(C), B.shape[1], _Flow(T, C)
    x, t, area, level, power = B, 0.0, np.zeros((p, m)), 0, SHORTEST_STRETCH
    longest = max(SHORTEST_STRETCH, int(np.log2(MAX_ENTRIES / 32 / (TERMS * p * m))))
    while True:
        # A stretch of 2^power pieces falls into groups of 2^within, whose rows cost about as much as their states.
        within = max(0, (power - int(np.log2(TERMS * p / m + 1))) // 2)
        h, X = flow.unit * 2.0**level, flow.states(x, level + within, power - within)
        block = (flow.rows(level, within) @ X).reshape(2**within, TERMS, p, -1, m)
        block = block.transpose(3, 0, 1, 2, 4).reshape(-1, TERMS, p, m)
        sizes = abs(block[:, 0]).sum(axis=0) * h
        noise = 1e-14 * h * 2**within * (abs(C) @ abs(X)).reshape(p, -1, m).sum(axis=1)
        roughness = (abs(block[:, -1]).sum(axis=0) * h / (30 * RTOL * (area + sizes).max() + noise + 1e-300)).max()
        if roughness > 1 and level:
            level -= 1
            continue
        t, x, area = t + h * len(block), X[:, -m:] + flow.jump(level + within) @ X[:, -m:], area + sizes
        yield h, block, x
        if roughness < 2.0**-7:
            level += 1
        else:
            power = min(power + 1, longest, max(SHORTEST_STRETCH, int(np.log2(t / h / 4 + 1))))
