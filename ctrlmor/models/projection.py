"""Projection of a model on bases that are not biorthogonal, and the structure that it can keep."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ctrlmor.linalg.arrays import EPS, Array, power_of_two
from ctrlmor.linalg.definite import is_positive_definite, is_symmetric
from ctrlmor.models.forms import HigherIndexError, sparse_proper_form, standard_form
from ctrlmor.models.realization import Realization


def descriptor_projection(model: Realization, V: Array, W: Array) -> Realization:
    return model.derived(W.T @ (model.A @ V), W.T @ model.B, model.C @ V, V, W, W.T @ model.pencil.times_E(V))


def projected(model: Realization, V: Array, W: Array | None = None) -> Realization:
    """The Petrov-Galerkin model (Galerkin without W), with E = I. It has fewer states if W'EV is singular."""
    return standard_form(descriptor_projection(model, V, V if W is None else W))


def congruent(model: Realization) -> Realization:
    """Scaled alike in rows and columns, which keeps symmetry and leaves every Galerkin model as it is."""
    if model.E is None or model.deflated:
        return model
    in_E, in_A = abs(model.E.diagonal()), abs(model.A.diagonal())
    both = (in_E > 0) & (in_A > 0)
    rate = np.median(in_A[both] / in_E[both]) if both.any() else 1.0
    d = 1 / power_of_two(np.sqrt(np.where(in_E > 0, in_E, in_A / rate)))
    return model.rescaled(d, d)


def for_projection(model: Realization) -> Realization:
    """The user's coordinates, on which a one-sided projection depends, unless their scaling would cost digits.

    An algebraic part becomes feedthrough where it can.
    """
    if model.deflated:
        return model
    if model.E is not None and not model.large and np.linalg.matrix_rank(model.densified().scaled().mass) < model.n:
        try:
            return standard_form(model)
        except ValueError:
            return model.scaled()
    model = congruent(model)
    scaled = replace(model, origin=()).scaled()
    units = np.prod([right for right, _ in scaled.origin or [(np.ones(1), None)]], axis=0)
    model = model if units.max() <= 1e4 * units.min() else model.scaled()
    try:
        return sparse_proper_form(model, scale=False) if model.large else model
    except HigherIndexError:
        return model


def is_semidefinite(M: sp.csc_array, size: Array) -> bool:
    """For a symmetric M, to within rounding errors of the given size on its diagonal."""
    return is_positive_definite(M + sp.diags_array(1e5 * EPS * np.where(size > 0, size, size.max() or 1.0)))


def is_symmetric_definite(model: Realization) -> bool:
    """E = E' ≥ 0 and A = A' < 0, as in heat conduction and RC or RL networks."""
    A, E = sp.csc_array(model.A), sp.csc_array(model.mass)
    return is_symmetric(A) and is_symmetric(E) and is_positive_definite(-A) and is_semidefinite(E, abs(E.diagonal()))
