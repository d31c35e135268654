"""Entries that stand for zeros, as `ct.ss` leaves them when it converts a transfer matrix with integrators."""

from dataclasses import replace

import numpy as np

from ctrlmor.linalg.arrays import Array, gains
from ctrlmor.linalg.grids import span
from ctrlmor.linalg.spectral import ROUNDING
from ctrlmor.models.realization import Realization

# Clearing traces may change the response by this share, at the frequencies of the other poles.
UNCHANGED = 1e-10
# Rounding scatters three integrators in a row by this share of the matrix.
SCATTER = ROUNDING ** (1 / 3)


def cleared(M: Array, axis: int | None) -> Array:
    """With zeros for the entries that are rounding error beside the largest along `axis`."""
    return np.where(abs(M) > ROUNDING * abs(M).max(axis=axis, keepdims=True, initial=0), M, 0.0)


def without_traces(model: Realization) -> Realization:
    """With zeros for the entries at rounding level, if those are all that keeps integrators from being exact.

    In any other model a tiny entry is taken at its word: it may be a weak coupling, or a matter of units.
    """
    if model.sparse or model.E is not None or model.discrete or model.n == 0:
        return model
    A = cleared(model.A, None)
    if np.array_equal(A, model.A):
        return model
    schur = model.proper_part[0].schur
    marginal, fastest = abs(schur.poles[~schur.stable]), abs(schur.poles).max()
    if not 0 < marginal.max(initial=0) <= SCATTER * fastest:
        return model
    clean = replace(model, A=A, B=cleared(model.B, 0), C=cleared(model.C, 1))
    points = np.geomspace(*span(schur.poles[abs(schur.poles) > 10 * marginal.max()], 3), 5) * np.exp(0.7j)
    wanted = model.response(points)
    return clean if (gains(clean.response(points) - wanted) <= UNCHANGED * gains(wanted)).all() else model
