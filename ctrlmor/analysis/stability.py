"""Stability, decided on the true characteristic roots."""

from typing import Any

import numpy as np

from ctrlmor.gramians.low_rank import split_off
from ctrlmor.linalg.modes import unstable_modes
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.forms import sparse_proper_form, split_stable
from ctrlmor.models.rational import pade_model
from ctrlmor.models.realization import Realization
from ctrlmor.systems.convert import simplest_model


def is_stable(sys: Any) -> bool:
    """Whether every pole, hidden ones included, is strictly inside the stability region.

    For a system with delays the roots of the characteristic equation are counted by the argument
    principle. For a sparse model of more than 500 states, the answer comes from a search for
    unstable eigenvalues.

    Examples
    --------
    >>> import control as ct
    >>> from ctrlmor import delay, feedback
    >>> [is_stable(feedback(delay(1.0) * ct.tf(k, [1, 0]))) for k in (1.57, 1.572)]
    [True, False]
    """
    stable = simplest_model(sys).stable
    if stable is None:
        raise TypeError(f"the poles of a {type(sys).__name__} are not known; reduce it, and ask about the result")
    return stable


def unstable_part(model: Any) -> Realization:
    """The modes that are not stable; none for a function or data, whose poles are unknown."""
    if isinstance(model, Delayed) and not model.stable:
        model = pade_model(model, 24)  # near the origin, where they are, it has them to full accuracy
    if isinstance(model, Realization) and not model.large:
        return split_stable(model.proper_part[0])[1]
    if isinstance(model, Realization):
        model = sparse_proper_form(model)
        if modes := unstable_modes(model.continuous_pencil, np.zeros(1, complex)):
            return split_off(model, modes)[1]
    return Realization.static(np.zeros(model.shape))
