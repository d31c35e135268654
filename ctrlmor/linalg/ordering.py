"""Which ordering a pattern gets for supernodal factors. Matrices with the same pattern share its analysis."""

import weakref

import numpy as np

from ctrlmor.linalg.arrays import Matrix
from ctrlmor.linalg.patterns import has_nodes, lower_triangle, with_whole_nodes
from ctrlmor.linalg.rslab import Analysis

# Where three unknowns are ordered as one, nested dissection is cheap, and pays from about this many rows.
DISSECTED_ROWS = 5000
# Elsewhere it saves half of each factorisation in 3-D, and takes as long as twice these operations. Four
# factorisations then pay for it, or one real and one complex.
DISSECTION_FLOPS_PER_ENTRY, DISSECTION_FLOPS_PER_ROW = 8000, 150_000

_in_use = weakref.WeakValueDictionary[tuple[int, int, bool, bool], Analysis]()


def cheapest_analysis(pattern: Matrix, symmetric: bool, nodes: bool) -> Analysis:
    """`nodes` says that the pattern is made of whole nodes."""
    key = pattern.shape[0], pattern.nnz, symmetric, nodes
    analysis = _in_use.get(key)
    if analysis is None or not all(map(np.array_equal, analysis.structure, (pattern.indptr, pattern.indices))):
        analysis = _in_use[key] = _analysed(pattern, symmetric, nodes)
    return analysis


def _analysed(pattern: Matrix, symmetric: bool, nodes: bool) -> Analysis:
    """By minimum fill, unless nested dissection will repay its time."""
    rows = pattern.shape[0]
    if nodes and rows >= DISSECTED_ROWS:
        return Analysis(pattern, symmetric, "metis")
    quick = Analysis(pattern, symmetric, "amf")
    if quick.flops < DISSECTION_FLOPS_PER_ENTRY * pattern.nnz + DISSECTION_FLOPS_PER_ROW * rows:
        return quick
    return min(quick, Analysis(pattern, symmetric, "metis"), key=lambda analysis: analysis.entries)


def analysed_triangle(M: Matrix) -> tuple[Matrix, Analysis]:
    """The lower triangle of a `compressed` symmetric matrix, on the pattern of the analysis that comes with it."""
    lower, nodes = lower_triangle(M), has_nodes(M)
    if nodes:
        lower = with_whole_nodes(lower, lower=True)
    return lower, cheapest_analysis(lower, True, nodes)
