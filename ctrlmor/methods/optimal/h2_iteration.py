"""The iteration behind `method="irka"`: interpolate at the mirror images of the poles, with safeguards.

A plain step can leave the stable region or cycle. Interpolating a blend of the system and the
current model instead is a shorter step down the H2 error's gradient (Mlinarić, Beattie, Drmač and
Gugercin), so the error need never rise. Anderson's extrapolation speeds up the slow end.
"""

from typing import NamedTuple, Protocol

import numpy as np
import scipy.linalg as la
from scipy.optimize import linear_sum_assignment

from ctrlmor.analysis.moments import moments
from ctrlmor.linalg.arrays import EPS, TINY, Array
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.linalg.spectral import decay
from ctrlmor.linalg.sweep import TriangularSweep
from ctrlmor.models.model import Model, TimeBase
from ctrlmor.models.realization import Realization
from ctrlmor.runtime.errors import SingularShiftError

MEMORY = 10


# A cost with fewer digits than this cannot be compared with another.
COST_ACCURACY = 1e-5


class Modal(NamedTuple):
    """Σ c[k] b[k]' / (s - poles[k]), with one of each conjugate pair listed."""

    poles: Array
    b: Array
    c: Array

    def whole(self) -> "Modal":
        pairs = self.poles.imag > 0
        return Modal(*(np.concatenate([part, part[pairs].conj()]) for part in self))

    def realization(self, D: Array, dt: TimeBase) -> Realization:
        blocks, B, C = [np.zeros((0, 0))], [np.zeros((0, self.b.shape[1]))], [np.zeros((0, self.c.shape[1]))]
        for pole, b, c in zip(*self):
            share = np.sqrt((la.norm(c) or 1.0) / (la.norm(b) or 1.0))
            b, c = b * share, c / share
            blocks.append(np.array([[pole.real, -pole.imag], [pole.imag, pole.real]] if pole.imag else [[pole.real]]))
            B.append(2**0.5 * np.array([b.real, b.imag]) if pole.imag else b.real[None])
            C.append(2**0.5 * np.array([c.real, -c.imag]) if pole.imag else c.real[None])
        return Realization(la.block_diag(*blocks), np.vstack(B), np.vstack(C).T, D, dt=dt)


def modal_form(A: Array, B: Array, C: Array) -> Modal:
    poles, X = np.linalg.eig(A)
    keep = poles.imag >= 0
    try:
        inputs = np.linalg.solve(X, B)
    except np.linalg.LinAlgError:  # an exact Jordan block has no modes, and `assess` turns these down
        inputs = np.full(B.shape, np.nan)
    b, c, real = inputs[keep] + 0j, (C @ X).T[keep] + 0j, poles[keep].imag == 0
    b[real], c[real] = b[real].real, c[real].real
    return Modal(poles[keep] + 0j, b, c)


def mirror(poles: Array, discrete: bool) -> Array:
    return 1 / np.where(abs(poles) > 1e-8, poles, 1e-8) if discrete else -poles


class Samples(NamedTuple):
    """H b, c'H and c'H'b at the mirror images, and the solutions behind them if there are states."""

    right: Array
    left: Array
    slope: Array
    X: Array | None = None
    Y: Array | None = None


class Source(Protocol):
    discrete: bool

    @property
    def model(self) -> Model: ...

    def sample(self, points: Array, b: Array, c: Array) -> Samples: ...

    def interpolate(self, at: Modal, samples: Samples, share: float) -> Modal: ...


def _own_samples(model: Modal, points: Array) -> Samples:
    whole = model.whole()
    resolvent = 1 / (points - whole.poles[:, None])
    X, Y = whole.b @ model.b.T * resolvent, whole.c @ model.c.T * resolvent
    return Samples(X.T @ whole.c, Y.T @ whole.b, -(X * Y).sum(axis=0), X, Y)


def _solve_both(problem: tuple[Pencil, Array, Array], work: tuple[complex, Array, Array]) -> tuple[Array, Array]:
    (pencil, B, C), (s, b, c) = problem, work
    return pencil.solve(s, B @ b), pencil.solve(s, C.T @ c, transposed=True)


class StateSource:
    """A system with matrices. Orthonormal bases keep the interpolant well conditioned."""

    def __init__(self, model: Realization) -> None:
        self.model, self.discrete = model, model.discrete
        self.sweep = None if model.large else TriangularSweep(model.schur, model.B, model.C)

    def sample(self, points: Array, b: Array, c: Array) -> Samples:
        model = self.model
        if self.sweep is not None:
            X, Y = self.sweep.tangential(points, b, c)
        else:
            solved = model.work.map(
                _solve_both, (model.pencil, model.B, model.C), zip(points, b, c), model.pencil.heavy
            )
            X, Y = (np.array(side).T for side in zip(*solved))
            model.pencil.release()
        return Samples((model.C @ X).T, Y.T @ model.B, -(Y * model.pencil.times_E(X)).sum(axis=0), X, Y)

    def interpolate(self, at: Modal, samples: Samples, share: float) -> Modal:
        model, pairs, n = self.model, at.poles.imag > 0, self.model.n
        X, Y = np.asarray(samples.X), np.asarray(samples.Y)
        own = at.realization(model.D, model.dt)
        if share < 1:
            mine = StateSource(own).sample(mirror(at.poles, self.discrete), at.b, at.c)
            X, Y = np.vstack([X, np.asarray(mine.X)]), np.vstack([share * Y, (1 - share) * np.asarray(mine.Y)])
        V, W = (np.linalg.qr(np.hstack([Z.real, Z.imag[:, pairs]]))[0] for Z in (X, Y))
        E, A = W[:n].T @ model.pencil.times_E(V[:n]), W[:n].T @ (model.A @ V[:n])
        B, C = W[:n].T @ model.B, share * model.C @ V[:n]
        if share < 1:
            E, A, B, C = (
                E + W[n:].T @ V[n:],
                A + W[n:].T @ own.A @ V[n:],
                B + W[n:].T @ own.B,
                C + (1 - share) * own.C @ V[n:],
            )
        return modal_form(np.linalg.solve(E, A), np.linalg.solve(E, B), C)


class FunctionSource:
    """A system known by H and H' alone; the interpolant is the Hermite Loewner model."""

    def __init__(self, model: Model, D: Array) -> None:
        self.model, self.D, self.discrete = model, D, model.discrete

    def sample(self, points: Array, b: Array, c: Array) -> Samples:
        H = np.array([moments(self.model, complex(s), 2) for s in points])
        value = H[:, 0] - self.D
        return Samples(
            np.einsum("kij,kj->ki", value, b),
            np.einsum("ki,kij->kj", c, value),
            np.einsum("ki,kij,kj->k", c, H[:, 1], b),
        )

    def interpolate(self, at: Modal, samples: Samples, share: float) -> Modal:
        pairs, whole = at.poles.imag > 0, at.whole()
        own = _own_samples(at, mirror(at.poles, self.discrete))
        blend = [
            share * np.asarray(theirs) + (1 - share) * np.asarray(mine) for theirs, mine in zip(samples[:3], own[:3])
        ]
        right, left, slope = (np.concatenate([part, part[pairs].conj()]) for part in blend)
        s = mirror(whole.poles, self.discrete)
        E = (whole.c @ right.T - left @ whole.b.T) / (s[:, None] - s + np.eye(len(s)))
        np.fill_diagonal(E, -slope)
        A = E * s - left @ whole.b.T
        # To real matrices, with rows and columns of like size.
        T, twins = np.eye(len(s), dtype=complex), np.arange(len(at.poles), len(s))
        T[twins, np.flatnonzero(pairs)], T[np.flatnonzero(pairs), twins], T[twins, twins] = 1, -1j, 1j
        T /= np.sqrt(abs(slope) + TINY)[:, None]
        E, A, B, C = (T.T @ E @ T).real, (T.T @ A @ T).real, (T.T @ left).real, (right.T @ T).real
        return modal_form(np.linalg.solve(E, A), np.linalg.solve(E, B), C)


class Iterate(NamedTuple):
    """`cost` is the squared H2 error less the system's squared norm; `residual` that of the optimality conditions."""

    model: Modal
    samples: Samples
    cost: float
    residual: float


def _mode_norms(model: Modal, discrete: bool) -> Array:
    """About the H2 norm of each term."""
    return (
        la.norm(model.b, axis=1, check_finite=False)
        * la.norm(model.c, axis=1, check_finite=False)
        / np.sqrt(decay(model.poles, discrete))
    )


def assess(source: Source, model: Modal) -> Iterate | None:
    stable = decay(model.poles, source.discrete) > 1e-14 * abs(model.poles).max()
    if not (stable.all() and np.isfinite(model.b).all()):
        return None
    points = mirror(model.poles, source.discrete)
    theirs, mine = source.sample(points, model.b, model.c), _own_samples(model, points)
    weights = np.where(model.poles.imag > 0, 2, 1) * (points if source.discrete else 1)
    cost = float((weights * ((mine.right - 2 * theirs.right) * model.c).sum(axis=1)).sum().real)
    residual = max(
        float(
            (
                la.norm(np.c_[a - b], axis=1, check_finite=False)
                / (la.norm(np.c_[a], axis=1, check_finite=False) + TINY)
            ).max()
        )
        for a, b in ((theirs.right, mine.right), (theirs.left, mine.left), (theirs.slope, mine.slope))
    )
    # Nearly equal poles have huge residues that cancel, and the cost's rounding error may then pass for a gain.
    uncancelled = float(_mode_norms(model, source.discrete).sum() ** 2)
    sound = np.isfinite(cost + residual) and EPS * uncancelled <= COST_ACCURACY * abs(cost)
    return Iterate(model, theirs, cost, residual) if sound else None


def _aligned(model: Modal, like: Modal) -> Modal | None:
    """The poles in the order of `like`, and unit directions in phase with its own."""
    if len(model.poles) != len(like.poles):
        return None
    order = linear_sum_assignment(
        abs(like.poles[:, None] - model.poles) / (abs(like.poles[:, None]) + abs(model.poles) + TINY)
    )[1]
    if ((model.poles[order].imag > 0) != (like.poles.imag > 0)).any():
        return None
    overlaps = [(mine[order] * theirs.conj()).sum(axis=1, keepdims=True) for mine, theirs in zip(model[1:], like[1:])]
    b, c = (
        mine[order] * np.exp(-1j * np.angle(overlap)) / (la.norm(mine[order], axis=1, keepdims=True) + TINY)
        for mine, overlap in zip(model[1:], overlaps)
    )
    return Modal(model.poles[order], b, c)


class _Anderson:
    """Extrapolates the interpolation data from the last few steps of the plain iteration."""

    def __init__(self, discrete: bool) -> None:
        self.discrete = discrete
        self.pairs: list[tuple[Array, Array]] = []
        self.frame: Modal | None = None

    def propose(self, before: Modal, after: Modal) -> Modal | None:
        if self.frame is None or _aligned(before, self.frame) is None:
            self.frame, self.pairs = before, []
        both = [_aligned(model, self.frame) for model in (before, after)]
        if both[0] is None or both[1] is None:
            self.frame = None
            return None
        unit = decay(self.frame.poles, self.discrete)
        x, g = (
            np.concatenate([part.poles / unit, part.b.ravel(), part.c.ravel()]).view(float)
            for part in (both[0], both[1])
        )
        self.pairs = [*self.pairs[-MEMORY:], (x, g)]
        if len(self.pairs) < 2:
            return None
        X, G = (np.array(side).T for side in zip(*self.pairs))
        mixed = (g - np.diff(G) @ np.linalg.lstsq(np.diff(G - X), g - x, rcond=1e-10)[0]).view(complex)
        poles, b, c = np.split(mixed, [len(unit), len(unit) + before.b.size])
        model = Modal(poles * unit, b.reshape(before.b.shape), c.reshape(before.c.shape))
        sound = (decay(model.poles, self.discrete) > 0).all() and (
            (model.poles.imag > 0) == (self.frame.poles.imag > 0)
        ).all()
        return model if sound and (model.poles.imag >= 0).all() else None


def _step(source: Source, at: Modal, samples: Samples | None, share: float = 1.0) -> Modal | None:
    try:
        with np.errstate(all="ignore"):
            samples = samples or source.sample(mirror(at.poles, source.discrete), at.b, at.c)
            return source.interpolate(at, samples, share)
    except (ValueError, SingularShiftError):  # LinAlgError is a ValueError
        return None


def optimise(source: Source, current: Iterate, limit: int, tolerance: float) -> tuple[Iterate, int]:
    """The model reached, and the number of steps taken."""
    anderson, best, waited = _Anderson(source.discrete), current, 0

    def improved(model: Modal | None) -> Iterate | None:
        with np.errstate(all="ignore"):
            trial = None if model is None else assess(source, model)
        return trial if trial is not None and trial.cost <= current.cost + 1e-13 * abs(current.cost) else None

    for count in range(limit):
        if current.residual <= tolerance or waited > 40 or (count > 20 and current.residual > 1e4):
            return best, count
        plain = _step(source, current.model, current.samples)
        leap = None if plain is None else anderson.propose(current.model, plain)
        trial = None if leap is None else improved(_step(source, leap, None))
        trial, share = trial or improved(plain), 1.0
        while trial is None and share > 1e-6:
            share /= 3
            trial = improved(_step(source, current.model, current.samples, share))
        if trial is None:
            return best, count
        current, waited = trial, waited + 1
        if current.cost < best.cost - 1e-12 * abs(best.cost) or current.residual < best.residual:
            best, waited = current, 0
    return best, limit


def reseeded(source: Source, current: Iterate) -> Iterate | None:
    """With the weakest real pole moved to where a real pole helps most.

    One that a shortened step can only push towards the boundary fades away there, at no minimum.
    """
    model, real = current.model, np.flatnonzero(current.model.poles.imag == 0)
    if real.size == 0:
        return None
    energy = _mode_norms(model, source.discrete)
    k = real[energy[real].argmin()]
    rest = Modal(*(np.delete(part, k, axis=0) for part in model))
    sizes = abs(rest.poles) if len(rest.poles) else abs(model.poles)
    poles = np.linspace(-0.95, 0.95, 30) if source.discrete else -np.geomspace(sizes.min() / 30, 30 * sizes.max(), 40)
    points, whole = mirror(poles, source.discrete) + 0j, rest.whole()
    b, c = (np.tile(part[k] / (la.norm(part[k]) or 1), (len(poles), 1)) for part in model[1:])
    missing = (source.sample(points, b, c).right * c).sum(axis=1) - (whole.b @ b[0] * (whole.c @ c[0])) @ (
        1 / (points - whole.poles[:, None])
    )
    residues = missing.real * (points.real - poles)
    best = np.argmax(missing.real * residues * (points.real if source.discrete else 1))
    added = Modal(poles[[best]] + 0j, b[:1] * residues[best], c[:1])
    return assess(source, Modal(*(np.concatenate(pair) for pair in zip(rest, added))))
