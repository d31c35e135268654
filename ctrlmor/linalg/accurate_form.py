"""The standard form of a dense pencil, made again where E⁻¹A has lost its slowest modes or its integrators."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ctrlmor.linalg.arrays import Array, norm1
from ctrlmor.linalg.modes import JORDAN_SPLIT, spectral_range
from ctrlmor.linalg.origin import split_at_origin
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.linalg.spectral import real_schur, triangular_blocks
from ctrlmor.linalg.stiff import STIFF, Part, joined, two_scale_form
from ctrlmor.runtime.errors import ReductionError

# Up to this condition number, no eigenvalue is near enough to the origin to need a second look.
WELL_CONDITIONED = 1e7


def _is_doubtful(standard: Array, origin: float) -> bool:
    M = standard - origin * np.eye(len(standard))
    lu, _, singular = la.lapack.dgetrf(M)
    if not singular and la.lapack.dgecon(lu, norm1(standard) + origin)[0] * WELL_CONDITIONED > 1:
        return False
    # A cascade of small sections shows each pole as accurately as that section can.
    blocks = [standard[np.ix_(group, group)] for group in triangular_blocks(standard) if len(group) > 1]
    return any(len(block) > 2 or np.linalg.cond(block - origin * np.eye(2)) > WELL_CONDITIONED for block in blocks)


def accurate_form(
    A: Array, E: Array | None, standard: Array, bases: Callable[[], tuple[Array, Array]], discrete: bool
) -> Part | None:
    """None if `standard`, which is W'AV for these `bases`, is as good."""
    origin = float(discrete)
    if len(standard) < 2 or not _is_doubtful(standard, origin):
        return None
    schur, (V, W) = real_schur(standard, discrete, careful=False), bases()
    split = split_at_origin(A, E, schur, V, W, origin)
    plain = None if split is None else joined(list(split))
    sizes = np.sort(abs(schur.poles))[0 if split is None else len(split[0].A) :]
    # In discrete time the user's own entries hold a slow pole only to EPS, and a Schur form does as well.
    if discrete or sizes.size == 0 or sizes[-1] < STIFF * sizes[0]:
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
    return joined([*(split_at_origin(A, E, real_schur(slow.A, careful=False), slow.V, slow.W, origin) or [slow]), fast])
