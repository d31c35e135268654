"""The stability of a continuous system with delays, decided on its true characteristic roots."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from math import lcm
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from ctrlmor.linalg.arrays import Array, dense
from ctrlmor.linalg.grids import delay_grid, log_grid, refined, resolving_grid, span
from ctrlmor.linalg.spectral import all_stable
from ctrlmor.linalg.sweep import CHUNK_ENTRIES
from ctrlmor.models.proper_core import with_standard_core
from ctrlmor.models.rational import pade_model, shift_register_model
from ctrlmor.models.realization import Realization
from ctrlmor.models.wiring import FEW_CHANNELS
from ctrlmor.runtime.blas import single_threaded_blas
from ctrlmor.runtime.errors import ReductionError

if TYPE_CHECKING:
    from ctrlmor.models.delayed import Delayed

MAX_POINTS = 2_000_000
# Roots are counted from this share of the slowest rate left of the axis...
EDGE = 1e-11
# ...or, beside hidden roots, from where rounding moves the determinant by no more than this share.
HIDDEN_DOUBT = 1e-4


def delayed_is_stable(model: Delayed) -> bool:
    with single_threaded_blas():
        loop = loop_only(model)
        if loop.k == 0:
            schur = model.dynamics.proper_part[0].schur if model.hidden else None
            return model.dynamics.stable if schur is None else _only_hidden(schur.poles[~schur.stable], model)
        if model.large:
            feedthrough = dense(loop.D) if loop.k <= FEW_CHANNELS or loop.D.nnz else np.zeros((1, 1))
            return _difference_equation_is_stable(feedthrough, loop) and _pade_is_stable(loop)
        standard = with_standard_core(loop)
        # With a derivative left in the loop, the roots run off to the right.
        return standard is not None and _unstable_count(standard) == 0


def _only_hidden(poles: Array, model: Delayed) -> bool:
    gone = [cluster.distance(poles) < cluster.radius for cluster in model.hidden if cluster.hidden == cluster.size]
    return len(gone) == len(model.hidden) and bool(np.any(gone, axis=0).all())


def _edge(loop: Delayed, slowest: float) -> float:
    """The real part of the line along which roots are counted."""
    edge = -EDGE * slowest
    for cluster in loop.hidden:
        centre = np.array([1j * cluster.centre.imag])
        while -edge < cluster.radius / 10 and not loop.sensitivity(centre + edge).doubt[0] < HIDDEN_DOUBT:
            edge *= 10
    return edge


def loop_only(model: Delayed) -> Delayed:
    """Without the inputs, the outputs, and the channels through which no signal can circulate."""
    (p, m), keep = model.shape, np.ones(model.k, bool)
    if model.k <= FEW_CHANNELS:
        probes = np.array(span(model.features, 1)) * (0.613 + 0.79j)
        links = reach = (model.core.response(probes)[:, p:, m:] != 0).any(axis=0)
        for _ in range(model.k):
            reach = reach | (reach @ links)
        keep = np.diag(reach)
    rows, columns = p + np.flatnonzero(keep), m + np.flatnonzero(keep)
    return replace(
        model, B=model.B[:, columns], C=model.C[rows], D=model.D[rows][:, columns], delays=model.delays[keep]
    )


def _phase_samples(delays: Array, count: int = 128) -> Array:
    """The delays' factors at frequencies that cover the combinations which they take."""
    frequencies = np.pi / delays.min() * np.append([0, 1], np.random.default_rng(0).uniform(0, 2000, count - 2))
    return np.exp(-1j * frequencies[:, None] * delays)


def _difference_equation_is_stable(D: Array, loop: Delayed) -> bool:
    """Whether z(t) = D z(t - delays) dies out. If not, roots pile up on or beyond the axis."""
    delays = loop.delays
    if not D.any() or abs(np.linalg.eigvals(abs(D))).max() < 1 - 1e-12:
        return True
    ratios = [Fraction(tau / delays.min()).limit_denominator(50) for tau in delays]
    counts = np.array([int(ratio * lcm(*(other.denominator for other in ratios))) for ratio in ratios], float)
    if counts.sum() <= 500 and np.allclose(counts / counts.min(), delays / delays.min(), rtol=1e-12):
        return all_stable(shift_register_model(loop.around(Realization.static(D, 1), counts)).A, True)
    return bool(abs(np.linalg.eigvals(D * _phase_samples(delays, 4096)[:, None, :])).max() < 1 - 1e-6)


def _pade_is_stable(loop: Delayed) -> bool:
    """Search the eigenvalues of a Padé model that is accurate wherever the loop gain is near 1."""
    grid, (n, k) = log_grid(*span(loop.features), 2), (loop.n, loop.k)
    reach = grid[0]
    for frequency in grid:
        w = np.random.default_rng(0).standard_normal(k) / np.sqrt(k)
        for _ in range(4):
            w = loop.C @ loop.dynamics.pencil.solve(1j * frequency, loop.B @ (w / (np.linalg.norm(w) or 1)))
        if np.linalg.norm(w) > 0.2:
            reach = 3 * frequency
    order = int(min(12 + 0.7 * reach * loop.delays.max(), max(16, np.sqrt((4e6 + n) / k)), 300))
    return pade_model(loop, order).stable


def count_right_of(loop: Delayed, line: float) -> float:
    """The number of roots with a larger real part, for a small loop with E = I; inf if there is no end to them."""
    growth = sp.diags_array(np.exp(-line * loop.delays))
    return _unstable_count(replace(loop, A=loop.A - line * np.eye(loop.n), B=loop.B @ growth, D=loop.D @ growth))


def _unstable_count(loop: Delayed) -> float:
    """Count the roots right of a line just left of the axis, from the phase of the determinant there.

    The determinant is divided by a stable polynomial of the same degree and by that of the
    difference equation, so that it tends to 1. Beyond `top` it cannot wind any more.
    """
    core, delays = loop.core, loop.delays
    if not _difference_equation_is_stable(core.D, loop):
        return np.inf
    poles, rate = np.linalg.eigvals(core.A).astype(complex), 1 / delays.max()
    edge = _edge(loop, min(rate, span(poles, 1)[0]))
    risky = poles.real > 2 * edge - 1e-6 * (abs(poles) + rate)
    hidden = np.array([pole for cluster in loop.hidden for pole in cluster.hidden_poles], complex)
    reference = np.where(risky, -abs(poles.real) - abs(poles) - rate + 1j * poles.imag, poles)
    identity = np.eye(loop.k)

    def loop_eigenvalues(G: Array, factors: Array) -> Array:
        return np.linalg.eigvals(np.linalg.solve(identity - core.D * factors, (G - core.D) * factors))

    def logarithm(frequencies: Array) -> Array:
        pieces = np.array_split(frequencies, 1 + len(frequencies) * (min(loop.n, 40) + loop.k) ** 2 // CHUNK_ENTRIES)
        return np.concatenate([_log_determinant(loop, edge + 1j * piece, poles, reference) for piece in pieces])

    low, high = span(np.append(poles, rate))
    phases = _phase_samples(delays, 128 if loop.k > 1 or core.D.any() else 2)[:, None, :]
    while True:
        grid = resolving_grid(poles, low / 100, high, 10)
        radius = abs(loop_eigenvalues(core.response(edge + 1j * grid)[:, None], phases)).max(axis=(1, 2))
        if radius[-1] < 0.3:
            break
        high *= 1e3
    last = np.flatnonzero(radius >= 0.85).max(initial=0)
    top = max(grid[min(last + 1, len(grid) - 1)], 1.1 * abs(poles[risky].imag).max(initial=0))
    top = max(top, 1.1 * hidden.imag.max(initial=0))
    grid = np.union1d(grid, abs(hidden.imag[:, None] + np.outer([-1, 1], log_grid(-edge / 10, rate, 3)).ravel()))
    even = delay_grid(0, top, float(delays.sum()), MAX_POINTS)
    if len(even) >= MAX_POINTS - 1:
        raise ReductionError(
            "the loop gain is near or above 1 over too many turns of the delay's phase to count the roots"
        )
    grid = np.union1d(np.concatenate([[0, top], grid[grid < top]]), even)
    phase = np.unwrap(refined(logarithm, grid, 4 * MAX_POINTS)[1].imag)
    s = np.array([edge + 1j * top])
    beyond = np.angle(1 - loop_eigenvalues(core.response(s), loop.factors(s)[:, None, :])).sum()
    beyond += (np.angle(s - poles[risky]) - np.angle(s - reference[risky])).sum()
    # Each root right of the line costs half a turn.
    return float(np.round((phase[0] - phase[-1] + beyond) / np.pi) - len(hidden))


def _log_determinant(loop: Delayed, s: Array, poles: Array, reference: Array) -> Array:
    def log_det(M: Array) -> Array:
        sign, size = np.linalg.slogdet(M)
        return size + 1j * np.angle(sign)

    moved, factors, identity = poles != reference, loop.factors(s)[:, None, :], np.eye(loop.k)
    # Next to a pole of the core, the loop gain is huge and inaccurate; the full matrix is neither.
    direct = (loop.n <= 20) | (abs(s[:, None] - poles[moved]) < 1e-3 * abs(reference[moved])).any(axis=1)
    result, far = -log_det(identity - loop.core.D * factors), s[~direct, None]
    for k in np.array_split(np.flatnonzero(direct), 1 + direct.sum() * (loop.n + loop.k) ** 2 // CHUNK_ENTRIES):
        result[k] += log_det(loop.characteristic(s[k])) - np.log(s[k, None] - reference).sum(axis=1)
    result[~direct] += log_det(identity - loop.core.response(far[:, 0]) * factors[~direct])
    result[~direct] += np.log((far - poles[moved]) / (far - reference[moved])).sum(axis=1)
    return result
