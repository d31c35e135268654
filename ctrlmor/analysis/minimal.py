"""`minreal` for any system."""

from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from ctrlmor.analysis.hidden import UNCHANGED, visible
from ctrlmor.linalg.arrays import gains
from ctrlmor.linalg.grids import OFF_POLE, resolving_grid, warped_points
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.realization import Realization
from ctrlmor.models.retiming import pruned
from ctrlmor.models.transfer import polynomial_realization
from ctrlmor.runtime.checks import positive_number
from ctrlmor.runtime.errors import Concern, Notice, issue
from ctrlmor.systems.convert import as_model, as_system
from ctrlmor.systems.names import names_of
from ctrlmor.systems.nonlinear import needs_ours

# The rank tolerances that are tried, loosest first, until one leaves the response as it was.
TOLERANCES = (1e-8, 1e-10, 1e-12, 1e-14)


def minreal(sys: Any, tol: float | None = None, verbose: bool = True) -> Any:
    """`ct.minreal` for any system: without the states and delays that the transfer function does not need.

    Delays stay exact. Unless `tol` is given, states go only if the frequency response stays the same. A large sparse
    model loses only those that its pattern cuts off from the inputs or the outputs, and a warning says so.

    Examples
    --------
    >>> from ctrlmor import delay
    >>> minreal(delay(1.0) * ct.tf([1, 2], [1, 1]) * ct.tf(1, [1, 2])).nstates
    1 states have been removed from the model
    1
    """
    if not needs_ours(sys):
        return ct.minreal(sys, tol, verbose)
    model = as_model(sys)
    if model.n is None:
        raise TypeError(f"{model.noun} has no states to remove; sys.reduce() gives a model that has few")
    block = model if model.condensable else pruned(Delayed.of(model))
    if block.large:
        message = (
            "the model is large, so it was only searched for parts that are cut off; sys.reduce() removes the rest"
        )
        issue([Notice(Concern.ORDER, message)])
    else:
        block = Delayed.of(block if model.discrete else visible(block.simplest(), exact_delays=True).model)
        core = _minimal(block.core, None if tol is None else positive_number("tol", tol))
        block = Delayed.around(core, block.delays)
    result = as_system(block if block.condensable or Delayed.of(block).k else block.simplest(), **names_of(sys))
    if verbose:
        print(f"{model.n - result.nstates} states have been removed from the model")
    return result


def _minimal(core: Realization, tol: float | None) -> Realization:
    proper, polynomial = core.plain_proper_part
    if not proper.n:
        return core
    points = warped_points(OFF_POLE * resolving_grid(proper.features, *proper.span(10), 5), core.discrete)
    wanted, noise = proper.solved(points)
    # Each port counts at its own size, since the channels of the delays may be in any units.
    sizes = abs(wanted).max(axis=1, keepdims=True), abs(wanted).max(axis=2, keepdims=True)
    allowed = UNCHANGED * np.minimum(*sizes) + (10 * noise + 1e-13 * gains(wanted).min())[:, None, None]
    for rank_tolerance in [tol] if tol else TOLERANCES:
        small = ct.StateSpace(proper.A, proper.B, proper.C, proper.D).minreal(rank_tolerance)
        found = replace(proper, A=small.A, B=small.B, C=small.C, origin=None)
        if tol or (abs(found.response(points) - wanted) <= allowed).all():
            found = found + polynomial_realization(polynomial, core.dt) if polynomial else found
            return found if found.n < core.n else core
    return core
