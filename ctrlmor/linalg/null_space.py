"""Sparse changes of variables that turn the null spaces of a singular E into empty rows and columns."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ctrlmor.linalg.arrays import EPS, Array, Matrix

# Larger groups of coupled states are only tested for the constant null vector of a floating network.
DENSE_GROUP = 600


def _null_vectors(block: Matrix) -> tuple[Array, Array]:
    """Left and right."""
    size = block.shape[0]
    if size > DENSE_GROUP:
        ones = np.ones((size, 1))
        floating = all((abs(M @ ones) <= 100 * EPS * (abs(M) @ ones)).all() for M in (block, block.T))
        return ones[:, : int(floating)], ones[:, : int(floating)]
    U, values, Vt = np.linalg.svd(block.toarray())
    null = values <= 10 * size * EPS * values[0]
    return U[:, null], Vt[null].T


def expose_null_spaces(E: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """(S, T, S'ET): identities but for null vectors in some columns, and so S'ET has empty rows and columns.

    Floating capacitors make such an E. It falls into small groups of coupled states, taken one by one.
    """
    n, (_, group) = E.shape[0], connected_components(E, directed=False)
    order, E = np.argsort(group, kind="stable"), E.tocsr()
    sorted_E, ends = E[order][:, order], np.cumsum(np.bincount(group))
    entries: list[list[tuple[Array, Array, Array]]] = [[], []]
    kept = np.ones((2, n))
    for start, end in zip(np.append(0, ends[:-1]), ends):
        for side, null in enumerate(_null_vectors(sorted_E[start:end, start:end]) if end - start > 1 else ()):
            if null.size:
                states = order[start:end]
                pivots = la.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]]
                null = null @ np.linalg.inv(null[pivots])
                rows, columns = np.nonzero(abs(null) > 1e3 * EPS)
                entries[side].append((null[rows, columns], states[rows], states[pivots[columns]]))
                kept[side, states[pivots]] = 0
    masks, changes = [sp.diags_array(row).tocsc() for row in kept], []
    for mask, found in zip(masks, entries):
        values, *places = [np.concatenate(part) for part in zip(*found)] or [np.zeros(0, int)] * 3
        changes.append(mask + sp.csc_array((values, tuple(places)), shape=(n, n)))
    cleaned = (masks[0] @ E @ masks[1]).tocsc()
    cleaned.eliminate_zeros()
    return changes[0], changes[1], cleaned
