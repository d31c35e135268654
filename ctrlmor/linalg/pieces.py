"""Piecewise polynomials of time: the form in which every computed signal is held."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from ctrlmor.linalg.arrays import EPS, Array
from ctrlmor.runtime.caching import cached_property

TERMS = 8
# The right Radau points on (0, 1]. None lies at 0, so a piece may begin with a jump.
NODES = (np.sort(legendre.legroots([0] * (TERMS - 1) + [-1, 1])) + 1) / 2
NODES[-1] = 1.0
# For so few points, as in one step of a simulation, the recurrence is mostly overhead.
FEW_POINTS = 32
# So many coefficients fit in the cache.
CHUNK_ENTRIES = 2**17


def basis(x: Array, terms: int = TERMS) -> Array:
    """The Legendre polynomials of [0, 1] at x, along a new last axis."""
    if np.size(x) > FEW_POINTS:
        return legendre.legvander(2 * x - 1, terms - 1)
    return (2 * np.atleast_1d(x)[..., None] - 1) ** np.arange(terms) @ _from_powers(terms)


@cache
def _from_powers(terms: int) -> Array:
    return np.array(
        [np.pad(legendre.leg2poly(unit[: k + 1]), (0, terms - k - 1)) for k, unit in enumerate(np.eye(terms))]
    ).T


TO_COEFFICIENTS = np.linalg.inv(basis(NODES))


@dataclass(frozen=True)
class Pieces:
    """Between edges[i] and edges[i + 1], a signal with the Legendre coefficients[i, :, ...]."""

    edges: Array
    coefficients: Array

    def __call__(self, times: Array, slack: float | None = None) -> Array:
        """The values, time first; zero before the first edge.

        A time within rounding error of a jump takes the value after it. A negative `slack` takes
        the value before it instead, for times up to that far beyond.
        """
        edges, (count, terms, *_) = self.edges, self.coefficients.shape
        if len(times) > 1 and (chunks := len(times) * self.coefficients[:1].size // CHUNK_ENTRIES) > 1:
            return np.concatenate([self(some, slack) for some in np.array_split(times, min(chunks, len(times)))])
        index = np.searchsorted(edges, times + (256 * EPS * abs(times) if slack is None else slack), "right") - 1
        piece = np.clip(index, 0, count - 1)
        x = np.clip((times - edges[piece]) / (edges[piece + 1] - edges[piece]), 0, 1)
        return np.einsum("tk,tk...->t...", basis(x, terms) * (index >= 0)[:, None], self.coefficients[piece])

    @property
    def widths(self) -> Array:
        """Shaped to multiply one coefficient of each piece."""
        return np.diff(self.edges).reshape(-1, *[1] * (self.coefficients.ndim - 2))

    def integral(self) -> Pieces:
        return self._integral

    @cached_property
    def _integral(self) -> Pieces:
        coefficients = legendre.legint(self.coefficients, lbnd=-1, scl=0.5, axis=1) * self.widths[:, None]
        coefficients[1:, 0] += np.cumsum(self.coefficients[:, 0] * self.widths, axis=0)[:-1]
        return Pieces(self.edges, coefficients)

    @property
    def node_times(self) -> Array:
        return self.edges[:-1, None] + np.diff(self.edges)[:, None] * NODES

    def entry(self, *index: int) -> Pieces:
        return Pieces(self.edges, np.moveaxis(self.coefficients, (0, 1), (-2, -1))[index])

    def sign_changes(self) -> Array:
        """The times at which a scalar signal crosses zero or jumps across it."""
        x = np.linspace(0, 1, 25)
        positive = (self.coefficients @ basis(x, self.coefficients.shape[1]).T > 0).ravel()
        piece, slot = np.divmod(np.flatnonzero(positive[1:] != positive[:-1]), len(x))
        low, high = x[slot], x[np.minimum(slot + 1, len(x) - 1)]
        coefficients, starts_positive = self.coefficients[piece].T, positive[piece * len(x) + slot]
        # An integral up to a root is wrong only by the square of the root's error.
        for _ in range(14):
            middle = (low + high) / 2
            before = (legendre.legval(2 * middle - 1, coefficients, tensor=False) > 0) == starts_positive
            low, high = np.where(before, middle, low), np.where(before, high, middle)
        return self.edges[piece] + (low + high) / 2 * np.diff(self.edges)[piece]

    def areas(self) -> Array:
        """The integral of each entry's absolute value, taken between its sign changes."""
        if self.coefficients.shape[1] == 1:
            return np.tensordot(np.diff(self.edges), abs(self.coefficients[:, 0]), 1)
        result = np.zeros(self.coefficients.shape[2:])
        for index in np.ndindex(result.shape):
            entry = self.entry(*index)
            times = np.concatenate([self.edges[:1], entry.sign_changes(), self.edges[-1:]])
            result[index] = abs(np.diff(entry.integral()(times, 0))).sum()
        return result

    def energy(self) -> float:
        """The integral of the sum of squares."""
        weights = 1 / (2 * np.arange(self.coefficients.shape[1]) + 1)
        return float((np.tensordot(weights, self.coefficients**2, (0, 1)) * self.widths).sum())

    def transform(self, s: complex, power: int, discrete: bool) -> Array:
        """The Taylor coefficient of this power of the Laplace transform at s; if discrete, of the z-transform."""
        from scipy.special import binom, factorial

        if discrete:
            k = self.edges[1:]
            weights = binom(k + power - 1, power) * (-1.0) ** power * complex(s) ** (-k - power)
            return np.tensordot(weights, self.coefficients[:, 0], 1)
        times = self.node_times
        weights = (-times) ** power * np.exp(-s * times) * np.diff(self.edges)[:, None] * TO_COEFFICIENTS[0]
        return np.tensordot(weights.ravel(), self(times.ravel(), -1e-300), 1) / factorial(power)


def from_nodes(edges: Array, values: Array) -> Pieces:
    """From the values at each piece's NODES."""
    return Pieces(edges, np.moveaxis(np.tensordot(TO_COEFFICIENTS, values, (1, 1)), 0, 1))


def _begins(whole: Pieces, part: Pieces) -> bool:
    """Whether the pieces of `part` are the first ones of `whole`, with as many terms."""
    same_terms = part.coefficients.shape[1] == whole.coefficients.shape[1]
    return same_terms and np.array_equal(part.edges, whole.edges[: len(part.edges)])


def total(signals: list[Pieces]) -> Pieces:
    """The sum of signals that are zero outside their edges."""
    longest = max(signals, key=lambda signal: len(signal.edges))
    if longest.edges[0] == 0 and all(_begins(longest, signal) for signal in signals):  # as samples do
        summed = np.zeros_like(longest.coefficients)
        for signal in signals:
            summed[: len(signal.coefficients)] += signal.coefficients
        return Pieces(longest.edges, summed)
    edges = np.unique(np.concatenate([[0], *(signal.edges for signal in signals)]))
    edges = edges[np.append(True, np.diff(edges) > 1e3 * EPS * edges[1:])]
    result = np.zeros((len(edges) - 1, TERMS, *signals[0].coefficients.shape[2:]))
    middles, times = (edges[1:] + edges[:-1]) / 2, Pieces(edges, result).node_times
    flat = result.reshape(len(result), TERMS, -1)
    for signal in signals:
        inside = np.flatnonzero((middles > signal.edges[0]) & (middles < signal.edges[-1]))
        widths, terms = np.diff(signal.edges), signal.coefficients.shape[1]
        for some in np.array_split(inside, 1 + len(inside) * TERMS * terms // CHUNK_ENTRIES):
            piece = np.searchsorted(signal.edges, middles[some]) - 1
            x = (times[some] - signal.edges[piece, None]) / widths[piece, None]
            flat[some] += basis(x, terms) @ signal.coefficients[piece].reshape(len(some), terms, flat.shape[2])
    return from_nodes(edges, result)


def fit(signal: Callable[[Array], Array], edges: Array, rtol: float = 1e-10, limit: int = 400_000) -> Pieces:
    """Halve the intervals until the error's integral over each is below `rtol` of the signal's."""
    low, high = edges[:-1], edges[1:]
    starts: list[Array] = []
    kept: list[Array] = []
    settled = 0.0
    while len(low):
        times = low[:, None] + (high - low)[:, None] * np.append(1e-9, NODES)
        values = signal(times.ravel())
        if not np.isfinite(values).all():
            raise ValueError(f"the signal is NaN or inf at t = {times.flat[np.argwhere(~np.isfinite(values))[0, 0]]:g}")
        values = values.reshape(*times.shape, *values.shape[1:])
        coefficients = np.einsum("kn,pn...->pk...", TO_COEFFICIENTS, values[:, 1:])
        at_start = np.tensordot(basis(np.zeros(1))[0], coefficients, (0, 1))
        errors = (abs(coefficients[:, -1]) + 0.01 * abs(at_start - values[:, 0])).reshape(len(low), -1).max(axis=1)
        areas = abs(values[:, 1:]).mean(axis=1).reshape(len(low), -1).max(axis=1) * (high - low)
        good = (errors * (high - low) <= rtol * (settled + areas.sum())) | (high - low <= 1e-12 * high)
        if sum(len(part) for part in starts) + 2 * len(low) > limit:
            raise ValueError("the signal oscillates or jumps too often to be resolved")
        starts.append(low[good])
        kept.append(coefficients[good])
        settled += areas[good].sum()
        middle = (low + high)[~good] / 2
        low, high = np.append(low[~good], middle), np.append(middle, high[~good])
    order = np.argsort(np.concatenate(starts))
    return Pieces(np.append(np.concatenate(starts)[order], edges[-1]), np.concatenate(kept)[order])
