"""From the systems that users hold to the internal models."""

from dataclasses import replace
from typing import Any

import control as ct

from ctrlmor.systems.base import System
from ctrlmor.systems.checks import real_matrix
from ctrlmor.systems.descriptor import checked_realization
from ctrlmor.systems.realization import Realization
from ctrlmor.systems.transfer import realize_polynomials


def realize(sys: Any) -> Realization:
    """The checked matrices of a rational system."""
    if isinstance(sys, System):
        # A copy, so that factorisations are not kept alive by the user's object.
        return replace(sys._model, dt=sys.dt)
    if isinstance(sys, ct.StateSpace):
        return checked_realization(sys.A, sys.B, sys.C, sys.D, dt=sys.dt)
    if isinstance(sys, ct.TransferFunction):
        nums, dens = (
            [[real_matrix(f"the {name}", entry) for entry in row] for row in table]
            for name, table in (("numerator", sys.num_list), ("denominator", sys.den_list))
        )
        return realize_polynomials(nums, dens, sys.dt)
    raise TypeError(f"expected a StateSpace, TransferFunction or DescriptorSystem, not {type(sys).__name__}")
