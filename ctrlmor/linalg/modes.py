"""What can be learnt cheaply about the eigenvalues of a large pencil."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ctrlmor.linalg.arrays import EPS, TINY, Array, Matrix, identity_like, real_columns
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.runtime.errors import ReductionError, SingularShiftError
from ctrlmor.runtime.workers import parallel_map

ARNOLDI_STEPS = 30
MAX_MODES = 64
JORDAN_SPLIT = 1e-7


class Mode(NamedTuple):
    """An eigenvalue, how far rounding error may have moved it, and its eigenvectors."""

    pole: complex
    uncertainty: float
    right: Array
    left: Array


def is_positive_definite(M: Matrix) -> bool:
    """For a symmetric sparse M: by diagonal dominance where that settles it, else by its pivots."""
    diagonal = M.diagonal()
    if not (diagonal > 0).all():
        return False
    if (2 * diagonal > (1 + 1e-10) * abs(M).sum(axis=1)).all():
        return True
    try:
        lu = splu(sp.csc_array(M), permc_spec="COLAMD", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    pivots = lu.U.diagonal()[lu.perm_c]
    return bool(np.array_equal(lu.perm_r, lu.perm_c) and (pivots > 1e3 * EPS * diagonal).all())


def is_symmetric(M: Matrix) -> bool:
    return bool(abs(M - M.T).max() <= 10 * EPS * abs(M).max())


def fastest_rate(pencil: Pencil) -> float:
    """Roughly the largest finite eigenvalue's size, from the row sums of a well-scaled pencil."""
    E = identity_like(pencil.A) if pencil.E is None else pencil.E
    rows_A, rows_E = abs(pencil.A).sum(axis=1), abs(E).sum(axis=1)
    dynamic = rows_E > 0
    return 4 * float((rows_A[dynamic] / rows_E[dynamic]).max(initial=0)) or 1.0


def is_regular(pencil: Pencil) -> bool:
    """Whether sE - A is nonsingular somewhere: there, refining a solution hardly changes it."""
    b = np.random.default_rng(0).standard_normal(pencil.n)
    for s in 0.37 * fastest_rate(pencil) * 1e-3 ** np.arange(8):
        try:
            x = pencil.solve(s, b)
        except SingularShiftError:
            continue
        with np.errstate(all="ignore"):
            if np.linalg.norm(pencil.solve(s, b - s * pencil.times_E(x) + pencil.times_A(x))) < 1e-4 * np.linalg.norm(
                x
            ):
                return True
    return False


def ritz_values(pencil: Pencil, s: float, count: int = ARNOLDI_STEPS) -> tuple[Array, Array]:
    """Approximate eigenvalues around the real point s, and rough errors, by shift-invert Arnoldi."""
    count = min(count, pencil.n)
    U, H = np.zeros((count + 1, pencil.n)), np.zeros((count + 1, count))
    x = np.random.default_rng(0).standard_normal(pencil.n)
    for _ in range(3):  # these steps clear the start of infinite eigenvalues
        x = pencil.solve(s, pencil.times_E(x))
        x /= la.norm(x) or 1.0
    U[0] = x
    for k in range(count):
        x = pencil.solve(s, pencil.times_E(U[k]))
        for _ in range(2):
            h = U[: k + 1] @ x
            x, H[: k + 1, k] = x - h @ U[: k + 1], H[: k + 1, k] + h
        H[k + 1, k] = la.norm(x)
        if H[k + 1, k] <= 1e-13 * la.norm(H[:, k]):
            count = k + 1
            break
        U[k + 1] = x / H[k + 1, k]
    values, vectors = la.eig(H[:count, :count])
    finite = abs(values) > 1e-12 * abs(values).max() + TINY
    values, residuals = values[finite], H[count, count - 1] * abs(vectors[-1, finite])
    return s - 1 / values, residuals / abs(values) ** 2


def spectral_range(pencil: Pencil, origin: float = 1e-14) -> tuple[float, float]:
    """Rough sizes of the slowest and fastest eigenvalues, leaving out those at the origin.

    `origin` is its radius relative to the fastest. Rounding splits a double integrator by 1e-8.
    """
    high = fastest_rate(pencil)
    sizes = abs(ritz_values(pencil, 10 * max(origin, 1e-12) * high, 8)[0])
    sizes = sizes[sizes > origin * high]
    return float(sizes.min(initial=high / 10)), high


def refine_mode(pencil: Pencil, guess: complex) -> Mode | None:
    """The eigenvalue that Rayleigh quotient iteration reaches from `guess`, if it converges."""
    right, left = np.random.default_rng(1).standard_normal((2, pencil.n))
    size_A, size_E = abs(pencil.A), abs(identity_like(pencil.A) if pencil.E is None else pencil.E)
    nudge = 1e-13 * (abs(guess) + 1e-3 * fastest_rate(pencil))
    pole = complex(guess)
    for _ in range(8):
        try:
            for _ in range(3):
                right = pencil.solve(pole + nudge, pencil.times_E(right))
                left = pencil.solve(pole + nudge, pencil.times_E(left, True), True)
                right, left = right / (la.norm(right) or 1.0), left / (la.norm(left) or 1.0)
        except (SingularShiftError, ValueError):  # ValueError: the vectors overflowed
            return None
        Ax, Ex = pencil.times_A(right), pencil.times_E(right)
        pole = complex(np.vdot(Ex, Ax)) / max(float(np.vdot(Ex, Ex).real), TINY)
        sizes = size_A @ abs(right) + abs(pole) * (size_E @ abs(right))
        residual = float(la.norm(Ax - pole * Ex))
        if residual <= 1e-12 * la.norm(sizes) + 1e-3 * nudge * la.norm(Ex):
            overlap = max(float(abs(left @ Ex)), 1e-6 * float(la.norm(Ex)), TINY)
            return Mode(pole, (residual + 20 * EPS * float(abs(left) @ sizes)) / overlap, right, left)
    return None


def invariant_subspaces(pencil: Pencil, modes: list[Mode]) -> tuple[Array, Array]:
    """Real V and W with W'EV = I for these eigenvalues, their multiplicities and their Jordan chains."""
    rng, (low, _) = np.random.default_rng(2), spectral_range(pencil, JORDAN_SPLIT)
    rights, lefts, seen = [], [], np.zeros(0, complex)
    for mode in modes:
        size = abs(mode.pole) + low
        if (abs(seen - mode.pole) <= 1e-4 * size).any():
            continue
        # Far enough from a Jordan block for its whole chain to stand out, and near enough for little else to.
        s = (mode.pole if mode.pole.imag > 1e-4 * size else mode.pole.real) + 1e-3 * size
        width = 4
        while True:
            X, Y = rng.standard_normal((2, pencil.n, min(width, pencil.n)))
            for _ in range(12):
                X = la.qr(pencil.solve(s, pencil.times_E(X)), mode="economic")[0]
                Y = la.qr(pencil.solve(s, pencil.times_E(Y, True), True), mode="economic")[0]
            bases = []
            for Z, transposed in ((X, False), (Y, True)):
                small = Z.conj().T @ pencil.solve(s, pencil.times_E(Z, transposed), transposed)
                T, U, count = la.schur(small * 3e-3 * size, sort="ouc")
                bases.append(Z @ U[:, :count])
            if count < X.shape[1] or width >= MAX_MODES:
                break
            width *= 2
        seen = np.append(seen, s - 3e-3 * size / la.eigvals(T[:count, :count]))
        rights.append(real_columns(bases[0]))
        lefts.append(real_columns(bases[1]))
    V, W = (la.orth(np.hstack(parts), 1e-8) for parts in (rights, lefts))
    if V.shape != W.shape:
        raise ReductionError("the unstable poles of this sparse model could not be separated from the stable ones")
    return V, la.solve(W.T @ pencil.times_E(V), W.T).T


def _suspects(pencil: Pencil, s: float) -> Array:
    try:
        values, errors = ritz_values(pencil, s)
    except SingularShiftError:
        return np.array([s], complex)
    return values[(values.real > -1e-9 * (abs(values) + s)) & (errors < 0.3 * (abs(values) + s))]


def unstable_modes(pencil: Pencil, guesses: Array | None = None, limit: int = MAX_MODES) -> list[Mode]:
    """Eigenvalues on or right of the imaginary axis, one of each conjugate pair.

    Each one returned is confirmed, but this is a search: Arnoldi's method every two decades,
    and the caller's `guesses`. It can miss a slowly growing mode among many lightly damped ones.
    """
    low, high = spectral_range(pencil)
    shifts = np.geomspace(low / 3, high / 3, 2 + int(np.log10(high / low) / 2))
    suspects = np.concatenate(parallel_map(_suspects, pencil, shifts, pencil.heavy))
    if guesses is not None:
        suspects = np.concatenate([suspects, guesses[guesses.real > -1e-9 * abs(guesses)]])
    tried: list[complex] = []
    modes: list[Mode] = []
    for guess in suspects[suspects.imag >= 0]:
        known = np.array(tried + [mode.pole for mode in modes])
        if len(tried) >= limit or (abs(known - guess) <= 1e-6 * (abs(guess) + low)).any():
            continue
        tried.append(guess)
        mode = refine_mode(pencil, guess)
        if mode is None or mode.pole.real < -mode.uncertainty:
            continue
        if mode.pole.imag < 0:
            mode = Mode(mode.pole.conjugate(), mode.uncertainty, mode.right.conj(), mode.left.conj())
        if all(abs(mode.pole - old.pole) > 1e-8 * (abs(old.pole) + low) + mode.uncertainty for old in modes):
            modes.append(mode)
    return modes
