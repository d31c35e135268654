"""The dominant poles of C (sE - A)⁻¹ B for a large pencil, by subspace acceleration.

Each step takes the most dominant Ritz values that are new, converges them by Rayleigh quotient
iteration, and keeps the vectors in the search spaces (SADPA: Rommes and Martins, 2006). Converged
vectors stay in those spaces, which takes the place of deflation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.krylov import Basis
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.runtime.errors import SingularShiftError

SHIFTS_PER_STEP = 4
RESIDUAL = 1e-10


# The iteration converges cubically, so a pole that moves by no more than this has arrived.
SETTLED_POLE = 1e-8


class Eigentriples(NamedTuple):
    """One of each conjugate pair, the most dominant first, with left' E right = 1."""

    values: Array
    right: Array
    left: Array


def _solve(pencil: Pencil, work: tuple[complex, Array, Array]) -> tuple[Array, Array]:
    s, b, c = work
    try:
        return pencil.solve(s, b), pencil.solve(s, c, transposed=True)
    except SingularShiftError:
        return _solve(pencil, (s + 1e-9 * (abs(s) or 1), b, c))


def _converge(pencil: Pencil, guess: tuple[complex, Array, Array]) -> tuple[complex, Array, Array, bool]:
    """Two-sided Rayleigh quotient iteration from a Ritz triple."""
    s, x, y = guess
    for _ in range(6):
        x, y = (z / la.norm(z) for z in _solve(pencil, (s, pencil.times_E(x), pencil.times_E(y, True))))
        Ax, Ex = pencil.times_A(x), pencil.times_E(x)
        # For a slow mode of a stiff model Ax is a small difference, so its residual never looks small.
        before, s = s, complex(y @ pencil.times_A(x.astype(np.result_type(x, np.longdouble))) / (y @ Ex))
        terms = la.norm(abs(pencil.A) @ abs(x))
        settled = abs(s - before) <= SETTLED_POLE * abs(s) and la.norm(Ax - s * Ex) <= RESIDUAL * terms
        if settled or la.norm(Ax - s * Ex) <= RESIDUAL * (abs(s) * la.norm(Ex) + 1e-4 * terms):
            if abs(s.imag) <= 1e-8 * abs(s):
                s, x, y = complex(s.real), (x / x[abs(x).argmax()]).real, (y / y[abs(y).argmax()]).real
            s, x, y = (s, x, y) if s.imag >= 0 else (s.conjugate(), x.conj(), y.conj())
            return s, x, y / (y @ pencil.times_E(x)), True
    return s, x, y, False


def dominant_poles(
    pencil: Pencil, B: Array, C: Array, states: int, starts: Array, dominance: Callable[[Array, Array], Array]
) -> Eigentriples:
    """Poles for `states` real states or more, if there are so many.

    `dominance(poles, residue norms)` ranks them; 0 rules one out. The search ends when no Ritz value
    outranks them, or when it has found four times as many.
    """
    rng = np.random.default_rng(0)
    found: list[tuple[float, complex, Array, Array]] = []
    tried = np.zeros(0, complex)

    def probe(points: Array) -> list[tuple[Array, Array]]:
        work = [(complex(s), B @ rng.standard_normal(B.shape[1]), C.T @ rng.standard_normal(len(C))) for s in points]
        return pencil.work.map(_solve, pencil, work, pencil.heavy)

    V, W = Basis(pencil.n), Basis(pencil.n)
    probes = recent = probe(starts)
    with pencil.work.steps("dominant poles") as step:
        for _ in range(20 + 2 * states):
            if V.size > 2 * len(probes) + 4 * states + 80:
                V, W, recent = (
                    Basis(pencil.n),
                    Basis(pencil.n),
                    probes + [entry[2:] for entry in found[:states]] + recent,
                )
            for x, y in recent:
                V.add(x[:, None])
                W.add(y[:, None])
            # The two spaces must be of one size, so the smaller borrows from the other.
            for small, large in ((V, W), (W, V)):
                small.add(large.V[:, ::-1][:, : 4 * max(large.size - small.size, 0)], large.size)
            size = min(V.size, W.size)
            known = np.append(tried, [entry[1] for entry in found])
            ritz, ranks = _ritz(pencil, B, C, V.V[:, :size], W.V[:, :size], known, dominance)
            filled = np.cumsum([0] + [1 + (entry[1].imag > 0) for entry in found])
            bar = found[np.searchsorted(filled, states + 1) - 1][0] if filled[-1] > states else 0
            if filled[-1] >= pencil.n or (bar and (ranks.max(initial=0) < bar or filled[-1] > 4 * states + 8)):
                break
            tried = np.append(tried, ritz.values)
            results = pencil.work.map(_converge, pencil, zip(ritz.values, ritz.right.T, ritz.left.T), pencil.heavy)
            for s, x, y, converged in results:
                if converged and all(
                    abs(s - entry[1]) > 1e-8 * abs(s)
                    or abs(entry[3] @ pencil.times_E(x)) < 1e-3 * la.norm(x) / la.norm(entry[2])
                    for entry in found
                ):
                    rank = float(dominance(np.array([s]), np.array([la.norm(C @ x) * la.norm(B.T @ y)]))[0])
                    found = sorted(found + [(rank, s, x, y)] * (rank > 0), key=lambda entry: -entry[0])
            # A fresh point each step keeps the search from closing in on the poles it already knows.
            recent = [result[1:3] for result in results] + probe(starts[:1] * (starts[-1] / starts[0]) ** rng.random())
            pencil.release()
            step(f"{len(found)} found")
    return Eigentriples(*(np.array([entry[k] for entry in found], complex).T for k in (1, 2, 3)))


def _ritz(
    pencil: Pencil, B: Array, C: Array, V: Array, W: Array, known: Array, dominance: Callable[[Array, Array], Array]
) -> tuple[Eigentriples, Array]:
    """The most dominant Ritz triples that are not `known` already, and their dominance."""
    E = W.T @ pencil.times_E(V)
    values, Y, X = la.eig(W.T @ pencil.times_A(V), E, left=True)
    new = np.isfinite(values) & (values.imag >= 0)
    new[new] = abs(values[new, None] - known).min(axis=1, initial=np.inf) > 1e-7 * abs(values[new])
    values, X, Y = values[new], X[:, new], Y[:, new].conj()
    overlap = abs(np.einsum("ik,ik->k", Y, E @ X)) + 1e-100
    ranks = dominance(values, la.norm(C @ V @ X, axis=0) * la.norm(B.T @ W @ Y, axis=0) / overlap)
    best = np.argsort(-ranks, kind="stable")[: min(SHIFTS_PER_STEP, np.count_nonzero(ranks))]
    return Eigentriples(values[best], V @ X[:, best], W @ Y[:, best]), ranks[best]


def real_span(vectors: Array, values: Array) -> Array:
    """The real and, for a complex value, the imaginary part of each column, in turn."""
    columns = [part for x, value in zip(vectors.T, values) for part in ((x.real, x.imag) if value.imag else (x.real,))]
    return np.array(columns).T.reshape(len(vectors), len(columns))


def fill_order(values: Array, order: int) -> list[int]:
    """The first values that make up `order` real states, or as nearly as pairs allow."""
    chosen = []
    for k, value in enumerate(values):
        if order >= 1 + bool(value.imag):
            chosen.append(k)
            order -= 1 + bool(value.imag)
    return chosen
