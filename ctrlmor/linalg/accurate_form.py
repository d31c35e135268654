"""The standard form of a dense pencil, made again where E⁻¹A has lost its slowest modes or its integrators."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ctrlmor.linalg.arrays import TINY, Array, gains, norm1
from ctrlmor.linalg.modes import JORDAN_SPLIT, spectral_range
from ctrlmor.linalg.origin import split_at_origin
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.linalg.spectral import Schur, real_schur, schur_eigenvalues, triangular_blocks
from ctrlmor.linalg.stiff import Part, is_stiff, joined, two_scale_form
from ctrlmor.linalg.sweep import stacked_sweep
from ctrlmor.runtime.errors import ReductionError

# Up to this condition number, no eigenvalue is near enough to the origin to need a second look.
WELL_CONDITIONED = 1e7
# Forms are compared at these multiples of the slowest pole, well off the axis.
PROBES = np.array([0.9, 11]) * np.exp(0.7j)
# Between the probes, a double integrator falls by this factor.
STEEPEST_FALL = abs(PROBES[0] / PROBES[1]) ** 2
# A relative error too small to choose between forms by.
HARMLESS = 1e-11
# Putting integrators at the origin undoes the rounding of the user's entries, which a plain form can follow this
# many times more closely.
SNAPPING = 1e4


def _is_doubtful(standard: Array, origin: float) -> bool:
    M = standard - origin * np.eye(len(standard))
    lu, _, singular = la.lapack.dgetrf(M)
    if not singular and la.lapack.dgecon(lu, norm1(standard) + origin)[0] * WELL_CONDITIONED > 1:
        return False
    # A cascade of small sections shows each pole as accurately as that section can.
    blocks = [standard[np.ix_(group, group)] for group in triangular_blocks(standard) if len(group) > 1]
    return any(len(block) > 2 or np.linalg.cond(block - origin * np.eye(2)) > WELL_CONDITIONED for block in blocks)


def accurate_forms(
    A: Array, E: Array | None, standard: Array, details: Callable[[], tuple[Schur, Array, Array]], discrete: bool
) -> list[Part]:
    """Forms that may be better than `standard`, the most promising first.

    `details` gives its Schur form, and the bases for which it is W'AV.
    """
    origin = float(discrete)
    if len(standard) < 2 or not _is_doubtful(standard, origin):
        return []
    schur, V, W = details()
    split = split_at_origin(A, E, schur, V, W, origin)
    plain = [] if split is None else [joined(list(split))]
    others = schur.poles[np.argsort(abs(schur.poles))][0 if split is None else len(split[0].A) :]
    # In discrete time the user's own entries hold a slow pole only to EPS, and a Schur form does as well.
    if discrete or others.size == 0 or not is_stiff(others):
        return plain
    mostly_zero = len(A) > 100 and np.count_nonzero(A) < 0.05 * A.size
    pencil = Pencil(sp.csc_array(A), None if E is None else sp.csc_array(E)) if mostly_zero else Pencil(A, E)
    slowest = spectral_range(pencil, JORDAN_SPLIT)[0]
    try:
        halves = two_scale_form(pencil, schur, V, W, slowest)
    except (ReductionError, la.LinAlgError):
        halves = None
    if halves is None:
        return plain
    slow, fast = halves
    parts = split_at_origin(A, E, real_schur(slow.A, careful=False), slow.V, slow.W, origin) or [slow]
    return [joined([*parts, fast]), *plain]


def most_faithful(
    rivals: list[Part],
    plain: tuple[Array, Array, Array],
    plain_poles: Callable[[], Array],
    B: Array,
    C: Array,
    solved: Callable[[complex], Array],
    origin: float,
) -> Part | None:
    """The rival whose response is nearest to the `solved` one; None if it is far worse than the `plain` (A, B, C)."""
    if not rivals:
        return None
    rates = np.concatenate([abs(schur_eigenvalues(rival.A) - origin) for rival in rivals])
    points = origin + (rates[rates > 0].min() if rates.any() else 1.0) * PROBES
    wanted = np.array([solved(s) for s in points])
    # Far along a chain the response dies away beside the axis, and no sum of modes can follow it there.
    sizes = np.maximum(gains(wanted), STEEPEST_FALL * gains(wanted).max()) + TINY

    def error(A: Array, B: Array, C: Array) -> float:
        with np.errstate(all="ignore"):
            shares = gains(stacked_sweep(A, np.eye(len(A)), B, C, points) - wanted) / sizes
        return float(np.nan_to_num(shares, nan=np.inf).max())

    errors = [error(A, W.T @ B, C @ V) for A, V, W in rivals]
    best = next(k for k, each in enumerate(errors) if each <= 2 * min(errors) + HARMLESS)
    # Moving poles to the origin changes the response by their sum, and by their squares.
    moved = sorted(plain_poles() - origin, key=abs)[: np.sum(schur_eigenvalues(rivals[best].A) == origin)]
    shares = np.array(moved) / abs(points[0] - origin)
    explained = 10 * (abs(shares.sum()) + np.sum(abs(shares) ** 2))
    return rivals[best] if errors[best] <= SNAPPING * error(*plain) + explained + HARMLESS else None
