"""A dense diagram with a pole at DC, whose DC gain one solve would get wrong."""

from typing import Any

import control as ct
import numpy as np

from ctrlmor.models.realization import Realization
from ctrlmor.models.steady_state import dc_gain, may_have_dc_pole

# Each diagram is looked at as it is built, which beyond this size would take longer than building it.
MAX_EXAMINED = 100


class MarginalStateSpace(ct.StateSpace):
    """A `StateSpace` whose pole at DC cancels, or has been moved by rounding. Only `dcgain` differs."""

    def dcgain(self, warn_infinite: bool = False) -> Any:
        """The gain at s = 0, or at z = 1; inf, with its sign, where a pole there does not cancel."""
        gain = dc_gain(Realization(self.A, self.B, self.C, self.D, dt=self.dt))
        return gain[0, 0] if self.issiso() else gain


def state_space(model: Realization, **names: Any) -> ct.StateSpace:
    """For a dense model with no E: python-control's own type, wherever that finds the DC gain."""
    arguments = model.A, model.B, model.C, model.D, model.dt
    kind = MarginalStateSpace if _misleads_a_solve(model) else ct.StateSpace
    return kind(*arguments, remove_useless_states=False, **names)


def _misleads_a_solve(model: Realization) -> bool:
    if not 0 < model.n <= MAX_EXAMINED or not may_have_dc_pole(model):
        return False
    exactly_singular = np.linalg.slogdet(model.dc_point * np.eye(model.n) - model.A)[0] == 0
    return not (exactly_singular and (dc_gain(model) == np.inf).all())
