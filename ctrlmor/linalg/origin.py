"""Integrators and rigid-body modes, put back exactly where rounding has taken them from."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ctrlmor.linalg.arrays import Array, identity_like
from ctrlmor.linalg.spectral import ROUNDING, Schur
from ctrlmor.linalg.stiff import Part, divided
from ctrlmor.runtime.errors import ReductionError

# More poles than this at one point are not looked for: six rigid-body modes of two bodies.
MOST_AT_ORIGIN = 24
# Those at the origin are at least this many times nearer to it than the next.
CLEAR_GAP = 10


def _within_rounding(A: Array, E: Array | None, part: Part, origin: float) -> bool:
    """Whether rounding the entries of A and E can account for the part's distance from the origin.

    Eigenvalues are all zero if the sums of their powers are. Unlike the eigenvalues of a Jordan
    block, those sums move in proportion to the entries.
    """
    V, W, k = part.V, part.W, len(part.A)
    S = np.linalg.solve(W.T @ (V if E is None else E @ V), W.T @ (A @ V)) - origin * np.eye(k)
    entries = sp.coo_array(abs(A) + origin * abs(identity_like(A) if E is None else E))
    power, scale, scatter = np.eye(k), la.norm(S, 2), 0.0
    for j in range(1, k + 1):
        weighted = W @ power.T
        if sp.issparse(A):
            slopes = abs(np.einsum("ek,ek->e", weighted[entries.row], V[entries.col]))
        else:
            slopes = abs(weighted @ V.T)[entries.row, entries.col]
        allowed = j * ROUNDING * (slopes @ entries.data + np.trace(abs(power) @ abs(S)) + ROUNDING * scale**j)
        # The scatter that the lower powers allow counts in the higher ones too, beyond first order.
        scatter, power = max(scatter, allowed ** (1 / j)), power @ S
        if abs(np.trace(power)) > scatter**j:
            return False
    return True


def _nilpotent(part: Part, origin: float, noise: float) -> Part:
    """The nearest strictly upper triangular form, by Kublanovskaya's staircase."""
    k = len(part.A)
    S, Q, start = part.A - origin * np.eye(k), np.eye(k), 0
    # A link of a Jordan chain is far larger than the scatter of its eigenvalues.
    negligible = max(30 * abs(la.eigvals(S)).max(), noise)
    while start < k:
        _, values, Vt = la.svd(S[start:, start:])
        nullity, turn = max(int(np.sum(values <= negligible)), 1), Vt[::-1].T
        S[:, start:], Q[:, start:] = S[:, start:] @ turn, Q[:, start:] @ turn
        S[start:] = turn.T @ S[start:]
        S[start:, start : start + nullity] = 0
        start += nullity
    return Part(S + origin * np.eye(k), part.V @ Q, part.W @ Q)


def split_at_origin(
    A: Array, E: Array | None, schur: Schur, V: Array, W: Array, origin: float
) -> tuple[Part, Part] | None:
    """The modes at the origin, exactly there, and the others; None if there are none.

    `schur` is of the part W'AV of the pencil. The `origin` is 0, or 1 in discrete time.
    """
    distances = abs(schur.poles - origin)
    ascending = np.append(np.sort(distances), np.inf)
    counts = 1 + np.flatnonzero(ascending[1:] > CLEAR_GAP * ascending[:-1])
    for count in counts[counts <= MOST_AT_ORIGIN][::-1]:
        try:
            near, others = divided(schur, distances <= ascending[count - 1], V, W)
        except ReductionError:
            continue
        if _within_rounding(A, E, near, origin):
            noise = ROUNDING * la.norm(abs(near.W).T @ (abs(A) @ abs(near.V)), 2)
            return _nilpotent(near, origin, noise), others
    return None
