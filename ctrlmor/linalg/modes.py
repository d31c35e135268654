"""What can be learnt cheaply about the eigenvalues of a large pencil."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ctrlmor.linalg.arnoldi import ritz_values
from ctrlmor.linalg.arrays import TINY, Array, Matrix, identity_like, real_columns
from ctrlmor.linalg.definite import ASSEMBLY, Unstable, is_positive_definite, is_symmetric, where_unstable
from ctrlmor.linalg.half_plane import NEAR_AXIS, suspects
from ctrlmor.linalg.pencil import DeflatedPencil, Pencil
from ctrlmor.linalg.spectral import JORDAN_MARGIN, ROUNDING
from ctrlmor.runtime.errors import ReductionError, SingularShiftError

__all__ = [
    "JORDAN_SPLIT",
    "MAX_MODES",
    "Mode",
    "fastest_rate",
    "invariant_subspaces",
    "is_clear_of_origin",
    "is_positive_definite",
    "is_regular",
    "is_symmetric",
    "refine_mode",
    "ritz_values",
    "spectral_range",
    "unstable_modes",
]

MAX_MODES = 64
JORDAN_SPLIT = 1e-7
RANGE_STEPS = 8
# So few Arnoldi steps tell eigenvalues apart only if they are this many times larger than the shift.
RESOLVED = 3
# Each descent lowers the shift a hundredfold or more until rounding shows, and ten decades are to be crossed.
MAX_DESCENTS = 8
# Eigenvalues within this share of their size from a mode are set aside with it.
CLUSTER = 3e-3
# This share of the slowest other eigenvalue takes in what rounding has made of those at the origin.
ORIGIN = 0.3
# On some platforms this is no finer than double precision.
LONG_ROUNDING = 20 * float(np.finfo(np.longdouble).eps)


class Mode(NamedTuple):
    """An eigenvalue, how far rounding error may have moved it across the axis, and its eigenvectors."""

    pole: complex
    uncertainty: float
    right: Array
    left: Array


def fastest_rate(pencil: Pencil) -> float:
    """Roughly the largest finite eigenvalue's size, from the row sums of a well-scaled pencil."""
    rows_A, rows_E = abs(pencil.A).sum(axis=1), abs(_mass(pencil)).sum(axis=1)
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


def _mass(pencil: Pencil) -> Matrix:
    return identity_like(pencil.A) if pencil.E is None else pencil.E


def spectral_range(pencil: Pencil, origin: float = 1e-14) -> tuple[float, float]:
    """Rough sizes of the slowest and fastest eigenvalues, leaving out those at the origin.

    `origin` is its largest radius relative to the fastest. Rounding splits a double integrator by 1e-8.
    """
    high = fastest_rate(pencil)
    s = 10 * max(origin, 1e-12) * high
    try:
        sizes = abs(ritz_values(pencil, s, RANGE_STEPS)[0])
    except SingularShiftError:
        sizes = np.zeros(0)
    inner, outer = sizes[sizes <= origin * high], sizes[sizes > origin * high]
    resolved = outer.size and outer.min() > RESOLVED * s
    # So slow an eigenvalue may be what rounding has made of a double integrator.
    doubtful = not resolved or inner.size or outer.min() < JORDAN_SPLIT * high
    if doubtful and is_clear_of_origin(pencil):
        return min(_slowest(pencil), high / 10), high
    resolved = resolved and outer.min() >= JORDAN_SPLIT * high
    if resolved and (inner.size == 0 or inner.max() <= RESOLVED * _origin_radius(pencil, s)):
        return min(float(outer.min()), high / 10), high
    return min(_slowest_beyond_origin(pencil, high), high / 10), high


def _slowest(pencil: Pencil) -> float:
    """Where none is at the origin: from the mean growth in inverse iteration, which no stray Ritz value can upset."""
    x, growth = np.random.default_rng(1).standard_normal(pencil.n), []
    for _ in range(2 * RANGE_STEPS):
        x = pencil.solve(0.0, pencil.times_E(x))
        growth.append(float(la.norm(x)) + TINY)
        x = x / growth[-1]
    return float(np.exp(-np.log(growth[RANGE_STEPS:]).mean()))


def _slowest_beyond_origin(pencil: Pencil, high: float) -> float:
    """For a stiff model: lower the shift as far as rounding allows, and look past what is still around it."""
    s = 10 * JORDAN_SPLIT * high
    for _ in range(MAX_DESCENTS):
        lower = max(RESOLVED * _origin_radius(pencil, s), ROUNDING * high)
        if lower > s / RESOLVED:
            break
        s = lower
    right, left = _cluster_bases(pencil, s, RESOLVED * s)
    rest = DeflatedPencil(pencil, *_biorthogonal(pencil, right, left), s) if right.size else pencil
    sizes = abs(ritz_values(rest, s, RANGE_STEPS)[0])
    return float(sizes[sizes > s].min(initial=high))


def is_clear_of_origin(pencil: Pencil) -> bool:
    """Whether rounding the entries of A cannot bring an eigenvalue to 0, however slow that is beside the fastest."""
    try:
        with np.errstate(all="ignore"):
            return _blur(pencil, 0.0) < ROUNDING / ASSEMBLY
    except (SingularShiftError, ValueError):  # ValueError: the vectors overflowed
        return False


def _blur(pencil: Pencil, s: float) -> float:
    """The share by which rounding A changes sE - A, on the modes that dominate at s."""
    right, left = np.random.default_rng(1).standard_normal((2, pencil.n))
    right, left = _inverse_iteration(pencil, s, right, left)
    remainder = abs(left @ (s * pencil.times_E(right) - pencil.times_A(right)))
    return float(ROUNDING * (abs(left) @ (abs(pencil.A) @ abs(right))) / max(remainder, TINY))


def _origin_radius(pencil: Pencil, s: float) -> float:
    """How far rounding can split a double eigenvalue at 0, judged by the modes that dominate at s.

    In a stiff model this is far less than the fastest eigenvalue suggests. Arnoldi's own rounding splits it too.
    """
    return s * float(np.clip(np.sqrt(_blur(pencil, s)), 10 * JORDAN_SPLIT, 1))


def _inverse_iteration(pencil: Pencil, s: complex, right: Array, left: Array) -> tuple[Array, Array]:
    for _ in range(3):
        right = pencil.solve(s, pencil.times_E(right))
        left = pencil.solve(s, pencil.times_E(left, True), True)
        right, left = right / (la.norm(right) or 1.0), left / (la.norm(left) or 1.0)
    return right, left


def refine_mode(pencil: Pencil, guess: complex) -> Mode | None:
    """The eigenvalue that Rayleigh quotient iteration reaches from `guess`, if it converges."""
    right, left = np.random.default_rng(1).standard_normal((2, pencil.n))
    size_A, size_E = abs(pencil.A), abs(_mass(pencil))
    nudge = 1e-13 * (abs(guess) + 1e-3 * fastest_rate(pencil))
    pole = complex(guess)
    for _ in range(8):
        shift = pole + nudge
        try:
            right, left = _inverse_iteration(pencil, shift, right, left)
        except (SingularShiftError, ValueError):  # ValueError: the vectors overflowed
            # Beside a double eigenvalue the nudge counts squared, and is lost in rounding.
            nudge *= 1e3
            continue
        Ax, Ex = pencil.times_A(right), pencil.times_E(right)
        pole = complex(np.vdot(Ex, Ax)) / max(float(np.vdot(Ex, Ex).real), TINY)
        sizes = size_A @ abs(right) + abs(pole) * (size_E @ abs(right))
        residual = float(la.norm(Ax - pole * Ex))
        if residual <= 1e-12 * la.norm(sizes) + 1e-3 * nudge * la.norm(Ex):
            overlap = max(float(abs(left @ Ex)), 1e-6 * float(la.norm(Ex)), TINY)
            rough = Mode(pole, (residual + ROUNDING * float(abs(left) @ sizes)) / overlap, right, left)
            return _sharpened(pencil, rough, shift) if abs(pole.real) <= rough.uncertainty else rough
    return None


def _sharpened(pencil: Pencil, mode: Mode, shift: complex) -> Mode:
    """A simple eigenvalue again, by the two-sided quotient y'Ax / y'Ex, with the uncertainty of its real part alone.

    Rounding a stiff structure's entries moves its slow modes along the axis, and hardly across it.
    """
    right, left = _inverse_iteration(pencil, shift, mode.right, mode.left)
    # Extended precision, since Ax cancels to a small remainder.
    pairs = [(x.astype(np.clongdouble), y) for x, y in ((mode.right, mode.left), (right, left))]
    overlaps = [y @ pencil.times_E(x) for x, y in pairs]
    if min(map(abs, overlaps)) <= JORDAN_SPLIT * (abs(left) @ abs(pencil.times_E(right))):
        return mode
    before, pole = (complex(y @ pencil.times_A(x) / overlap) for (x, y), overlap in zip(pairs, overlaps))
    terms = np.concatenate(
        [
            factor / complex(overlaps[1]) * left[M.row] * M.data * right[M.col]
            for M, factor in ((sp.coo_array(pencil.A), 1), (sp.coo_array(_mass(pencil)), pole))
        ]
    )
    unsettled = JORDAN_MARGIN * abs(pole - before)
    if not abs(pole) > ROUNDING * abs(terms).sum() + unsettled + abs(pole - shift):
        return mode
    across = ROUNDING * abs(terms.real).sum() + LONG_ROUNDING * abs(terms).sum() + unsettled
    return Mode(pole, float(across), right, left) if across < mode.uncertainty else mode


def invariant_subspaces(pencil: Pencil, modes: list[Mode]) -> tuple[Array, Array]:
    """Real V and W with W'EV = I for these eigenvalues, their multiplicities and their Jordan chains."""
    low = spectral_range(pencil, JORDAN_SPLIT)[0]
    V, W = np.zeros((2, pencil.n, 0))
    rest = pencil
    discs: list[tuple[complex, float]] = []
    for mode in modes:
        if any(abs(mode.pole - s) < radius for s, radius in discs):
            continue
        discs.append(_cluster_disc(mode.pole, low))
        right, left = _cluster_bases(rest, *discs[-1])
        if right.size == 0:
            continue
        V, W = _biorthogonal(pencil, np.hstack([V, right]), np.hstack([W, left]))
        # What is taken cannot be found again from a neighbouring mode.
        rest = DeflatedPencil(pencil, V, W, 0.0)
    if V.size == 0:
        raise _inseparable()
    return V, W


def _biorthogonal(pencil: Pencil, right: Array, left: Array) -> tuple[Array, Array]:
    V, W = (la.qr(X, mode="economic")[0] for X in (right, left))
    try:
        return V, np.linalg.solve(W.T @ pencil.times_E(V), W.T).T
    except np.linalg.LinAlgError:
        raise _inseparable() from None


def _inseparable() -> ReductionError:
    return ReductionError("the unstable poles of this sparse model could not be separated from the stable ones")


def _cluster_disc(pole: complex, low: float) -> tuple[complex, float]:
    """A shift and a radius around it: wide enough for a whole Jordan chain, and narrow enough for little else."""
    if abs(pole) < ORIGIN * low:
        return ORIGIN * low / 4, ORIGIN * low
    radius = CLUSTER * abs(pole)
    if abs(pole.imag) > radius:
        return pole + radius / 3, radius
    radius += 2 * abs(pole.imag)
    return pole.real + radius / 3, radius


def _cluster_bases(pencil: Pencil, s: complex, radius: float) -> tuple[Array, Array]:
    """Real right and left bases for the eigenvalues within `radius` of s, and their conjugates."""
    rng, width = np.random.default_rng(2), 4
    while True:
        X, Y = rng.standard_normal((2, pencil.n, min(width, pencil.n)))
        for _ in range(12):
            X = la.qr(pencil.solve(s, pencil.times_E(X)), mode="economic")[0]
            Y = la.qr(pencil.solve(s, pencil.times_E(Y, True), True), mode="economic")[0]
        right = radius * X.conj().T @ pencil.solve(s, pencil.times_E(X))
        _, U, count = la.schur(right, sort="ouc")
        # Spare columns make the others converge at the rate of the gap beyond them.
        if 2 * count <= X.shape[1] or width >= 2 * MAX_MODES:
            break
        width *= 2
    if count == 0:
        return np.zeros((pencil.n, 0)), np.zeros((pencil.n, 0))
    # The left side takes as many as the right, even if one lies on the rim.
    left = Y.conj().T @ pencil.solve(s, pencil.times_E(Y, True), True)
    sizes = np.append(np.sort(abs(la.eigvals(left)))[::-1], 0)
    _, Z, left_count = la.schur(left / sizes[count - 1 : count + 1].mean(), sort="ouc")
    if left_count != count:
        raise _inseparable()
    return real_columns(X @ U[:, :count]), real_columns(Y @ Z[:, :count])


def unstable_modes(pencil: Pencil, guesses: Array | None = None, limit: int = MAX_MODES) -> list[Mode]:
    """Eigenvalues on or right of the imaginary axis, one of each conjugate pair, and at most `limit`.

    Where definite matrices prove that there are none, nothing is searched. Otherwise each one returned
    is confirmed, from the caller's `guesses` or from a search of the whole right half plane.
    """
    where = where_unstable(pencil)
    if where is Unstable.NOWHERE:
        return []
    low, high = spectral_range(pencil)
    given = np.zeros(0) if guesses is None else guesses[guesses.real >= -NEAR_AXIS * abs(guesses)]
    tried: list[complex] = []
    modes: list[Mode] = []
    for found in suspects(pencil, low, high, where is Unstable.ON_THE_REAL_AXIS):
        allowed, pending, given = len(tried) + limit, np.append(found, given), given[:0]
        for guess in pending:
            guess = complex(guess.real, abs(guess.imag))
            known = np.array(tried + [mode.pole for mode in modes])
            if len(tried) >= allowed or (abs(known - guess) <= 1e-6 * (abs(guess) + low)).any():
                continue
            tried.append(guess)
            mode = _confirmed(pencil, guess)
            if mode is not None and not any(_is_same(mode, old, low) for old in modes):
                modes.append(mode)
            if len(modes) >= limit:
                return modes
    return modes


def _confirmed(pencil: Pencil, guess: complex) -> Mode | None:
    """The mode near `guess`, in the upper half plane, unless it is stable beyond doubt."""
    mode = refine_mode(pencil, guess)
    if mode is None or mode.pole.real < -mode.uncertainty:
        return None
    # A slow real pole can leave the stable side only through the origin.
    if abs(mode.pole.imag) < -CLUSTER * mode.pole.real and is_clear_of_origin(pencil):
        return None
    if mode.pole.imag < 0:
        return Mode(mode.pole.conjugate(), mode.uncertainty, mode.right.conj(), mode.left.conj())
    return mode


def _is_same(mode: Mode, old: Mode, low: float) -> bool:
    return abs(mode.pole - old.pole) <= 1e-8 * (abs(old.pole) + low) + mode.uncertainty
