"""Setting aside the modes that are not stable, so that a method sees only the rest."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.modes import JORDAN_SPLIT, Mode, invariant_subspaces, spectral_range, unstable_modes
from ctrlmor.linalg.origin import split_at_origin
from ctrlmor.linalg.pencil import DeflatedPencil
from ctrlmor.linalg.spectral import real_schur
from ctrlmor.linalg.stiff import Part, joined
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.forms import sparse_proper_form, split_stable, standard_form
from ctrlmor.models.model import Model
from ctrlmor.models.rational import pade_model
from ctrlmor.models.realization import Deflation, Realization

# Near the origin, where unstable poles are, a Padé model of this order has them to full accuracy.
PADE_ORDER = 24


class Split(NamedTuple):
    """Their sum is the system. The stable part has its D, and stays sparse if it was large."""

    stable: Realization
    kept: Realization


def set_aside(model: Realization, modes: list[Mode] | None = None) -> Split:
    """By a Schur form if the model is small; else by deflating the `modes` given, or those that a search finds."""
    if modes is None and not model.large:
        return Split(*split_stable(standard_form(model)))
    if modes is None:
        model = sparse_proper_form(model)
        modes = unstable_modes(model.continuous_pencil, np.zeros(1, complex))
    if not modes:
        return Split(model, Realization.static(np.zeros(model.shape), model.dt))
    pencil = model.continuous_pencil
    V, W = invariant_subspaces(pencil, modes)
    continuous = DeflatedPencil(pencil, V, W, 1e-3 * spectral_range(pencil, JORDAN_SPLIT)[0])
    B, C = continuous.cleaned(model.B), continuous.cleaned(model.C.T, True).T
    W = la.solve(W.T @ model.pencil.times_E(V), W.T).T
    plain = DeflatedPencil(model.pencil, V, W, continuous.near_zero) if model.discrete else continuous
    kept = Part(W.T @ (model.A @ V), V, W)
    kept = joined(list(split_at_origin(model.A, model.E, real_schur(kept.A), V, W, model.dc_point) or [kept]))
    return Split(
        replace(model, B=B, C=C, deflation=Deflation(plain, continuous)),
        replace(model.project(kept.V, kept.W), A=kept.A, D=np.zeros(model.shape)),
    )


def unstable_part(model: Model) -> Realization:
    """The modes that are not stable, of any model; none where its poles are unknown."""
    if model.stable is not False:
        return Realization.static(np.zeros(model.shape))
    rational = model.rational or pade_model(Delayed.of(model), PADE_ORDER)
    return set_aside(rational if rational.large else rational.proper_part[0]).kept
