"""Which layout factors a pencil at the least predicted cost."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from ctrlmor.linalg.arrays import Array, Matrix, identity_like
from ctrlmor.linalg.factors import BandedLayout, DenseLayout, SparseLayout, banding_order, joint_pattern
from ctrlmor.linalg.patterns import compressed, has_nodes, is_symmetric_to_rounding, outgrows_band
from ctrlmor.linalg.rslab import RslabError
from ctrlmor.linalg.supernodal import SupernodalLayout

Layout = DenseLayout | BandedLayout | SparseLayout | SupernodalLayout

MAX_BANDWIDTH = 48
# With fewer entries, SuperLU is done in the milliseconds that rslab's threads and its check take. A solid's
# supernodes are wide from the start, and pay sooner.
SUPERNODAL_ENTRIES, SOLID_ENTRIES = 50_000, 10_000
# Supernodal LU works on the pattern of A + A' and solves with its transpose a column at a time. It pays only
# where the fronts are large, as this many operations for each entry of the factors show.
SUPERNODAL_LU_INTENSITY = 80


def choose_layout(A: Matrix, E: Matrix | None) -> Layout:
    if not sp.issparse(A):
        return DenseLayout(A, E)
    A, E = compressed(A), compressed(identity_like(A) if E is None else E)
    large = suits_supernodes(A if A.nnz >= E.nnz else E)
    wide = large and outgrows_band(A, MAX_BANDWIDTH)
    if wide and (layout := _supernodal(A, E)):
        return layout
    pattern = joint_pattern(A, E)
    order = banding_order(pattern)
    width = _bandwidth(pattern, order)
    if width <= MAX_BANDWIDTH and width * len(order) <= 4 * pattern.nnz:
        return BandedLayout(A, E, order, width)
    if large and not wide and (layout := _supernodal(A, E)):
        return layout
    return SparseLayout(A, E, pattern, order)


def suits_supernodes(M: Matrix) -> bool:
    """Whether a `compressed` matrix is large enough."""
    return M.nnz >= SUPERNODAL_ENTRIES or (M.nnz >= SOLID_ENTRIES and has_nodes(M))


def _bandwidth(pattern: Matrix, order: Array) -> int:
    place, entries = np.argsort(order), pattern.tocoo()
    return int(abs(place[entries.row] - place[entries.col]).max(initial=0))


def _supernodal(A: Matrix, E: Matrix) -> SupernodalLayout | None:
    """None where SuperLU is quicker, or is needed for pivots far from the diagonal."""
    with suppress(RslabError):
        if is_symmetric_to_rounding(A) and is_symmetric_to_rounding(E):
            return SupernodalLayout(A, E, symmetric=True)
        if A.diagonal().all():
            layout = SupernodalLayout(A, E, symmetric=False)
            if layout.intensity >= SUPERNODAL_LU_INTENSITY:
                return layout
    return None
