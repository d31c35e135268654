"""Stability, decided on the true characteristic roots."""

from typing import Any

from ctrlmor.analysis.condensing import condensed
from ctrlmor.analysis.hidden import visible
from ctrlmor.models.stand_in import for_stability
from ctrlmor.systems.convert import as_given, working_model


def is_stable(sys: Any, internal: bool = True) -> bool:
    """Whether every pole, hidden ones included, is strictly inside the stability region.

    With ``internal=False`` only the poles of the transfer function count, and no mode that cancels exactly.

    For a system with delays the roots of the characteristic equation are counted by the argument
    principle. For a sparse model of more than 500 states, the answer is proved where its matrices
    are definite, and otherwise comes from a search of the right half plane.

    Examples
    --------
    >>> import control as ct
    >>> from ctrlmor import delay, feedback
    >>> [is_stable(feedback(delay(1.0) * ct.tf(k, [1, 0]))) for k in (1.57, 1.572)]
    [True, False]
    """
    model = working_model(sys if internal else condensed(sys, for_stability).system)
    stable = (model if internal else visible(model, as_given(sys, model)).model).stable
    if stable is None:
        raise TypeError(f"the poles of a {type(sys).__name__} are not known; reduce it, and ask about the result")
    return stable
