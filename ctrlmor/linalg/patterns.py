"""What the pattern of a sparse matrix says about how to factor it."""

import numpy as np
import scipy.sparse as sp

from ctrlmor.linalg.arrays import EPS, Array, Matrix

# Assembly adds the same terms to two mirrored entries in different orders. Their sum is bounded by the diagonal.
SKEW = 8 * EPS
# A solid has three unknowns at a node, and a shell twice three.
NODE, SAMPLED_NODES = 3, 100
# On a regular grid, up to a quarter of the entries between two nodes cancel.
MOST_PADDING = 1.4
# A step of a walk takes as long as reordering so many entries. A plane mesh may need more steps from near its edge.
ENTRIES_PER_STEP, FEWEST_STEPS, MOST_STEPS = 5000, 4, 200


def compressed(M: Matrix) -> Matrix:
    """As doubles in CSC form, sorted and without duplicates. It shares M's arrays where it can."""
    M = sp.csc_array(M, dtype=float)
    if not M.has_canonical_format:
        M = M.copy()
        M.sum_duplicates()
    return M


def columns_of(M: Matrix) -> Array:
    """The column of each entry of a CSC matrix."""
    return np.repeat(np.arange(M.shape[1], dtype=M.indices.dtype), np.diff(M.indptr))


def with_values(M: Matrix, values: Array) -> Matrix:
    """A matrix that shares the pattern of a `compressed` M."""
    result = sp.csc_array((values, M.indices, M.indptr), shape=M.shape)
    result.has_canonical_format = True
    return result


def lower_triangle(M: Matrix) -> Matrix:
    """Of a `compressed` M, several times faster than `sp.tril`."""
    kept = np.flatnonzero(M.indices >= columns_of(M))
    starts = np.searchsorted(kept, M.indptr).astype(M.indptr.dtype)
    lower = sp.csc_array((M.data[kept], M.indices[kept], starts), shape=M.shape)
    lower.has_canonical_format = True
    return lower


def is_symmetric_to_rounding(M: Matrix) -> bool:
    """Entry by entry, so that rows in small units count too. M is `compressed`."""
    skew, roots = M - M.T, np.sqrt(abs(M.diagonal()))
    return bool((abs(skew.data) <= SKEW * roots[skew.indices] * np.repeat(roots, np.diff(skew.indptr))).all())


def has_nodes(M: Matrix) -> bool:
    """Whether a sample of the columns of a `compressed` M nearly fills blocks of three by three, as a solid does."""
    nodes, rest = divmod(M.shape[0], NODE)
    if rest or not M.nnz:
        return False
    chosen = np.random.default_rng(0).choice(nodes, min(nodes, SAMPLED_NODES), replace=False)
    sample = M[:, (NODE * chosen[:, None] + np.arange(NODE)).ravel()]
    blocks = np.unique(columns_of(sample).astype(np.int64) // NODE * nodes + sample.indices // NODE)
    return 0 < NODE**2 * len(blocks) <= MOST_PADDING * sample.nnz


def with_whole_nodes(M: Matrix, lower: bool) -> Matrix:
    """Zeros are stored until the unknowns of a node have the same pattern. An ordering then treats them as one."""
    padded = M.T.tobsr((NODE, NODE))
    padded.sort_indices()
    padded = padded.tocsr().T
    return lower_triangle(padded) if lower else padded


def on_one_pattern(A: Matrix, E: Matrix, lower: bool, nodes: bool) -> tuple[Matrix, Matrix]:
    """Two `compressed` matrices, or their `lower` triangles, with zeros stored where only the other has an entry."""
    if lower:
        A, E = lower_triangle(A), lower_triangle(E)
    both = A + with_values(E, 1j * E.data)
    if nodes:
        both = with_whole_nodes(both, lower)
    return with_values(both, both.data.real.copy()), with_values(both, both.data.imag.copy())


def outgrows_band(M: Matrix, width: int) -> bool:
    """Whether a short walk shows that no ordering gives a `compressed` M this bandwidth.

    In a band, k steps from any node reach at most 2k·width + 1 nodes. A solid mesh exceeds that within a few steps,
    and a plane one within about `width`.
    """
    reached, count = np.zeros(M.shape[0], bool), 0
    front = np.random.default_rng(0).integers(M.shape[0], size=1)
    for step in range(min(FEWEST_STEPS + M.nnz // ENTRIES_PER_STEP, MOST_STEPS)):
        reached[front], count = True, count + len(front)
        if count > 2 * step * width + 1:
            return True
        neighbours = M[:, front].indices
        front = np.unique(neighbours[~reached[neighbours]])
    return False
