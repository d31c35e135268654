"""A linear, continuous stand-in for a nonlinear or held block, near rest."""

from typing import Any

import control as ct
import numpy as np

from ctrlmor.linalg.arrays import Array
from ctrlmor.models.forms import plain_form
from ctrlmor.models.realization import Realization
from ctrlmor.runtime.errors import Concern, Notice, issue
from ctrlmor.systems.algebra import add, connect, is_nonlinear, multiply
from ctrlmor.systems.convert import as_model, as_system
from ctrlmor.systems.flattening import wiring_of
from ctrlmor.systems.nonlinear import Diagram, Held

# The step of the central differences, which is python-control's.
STEP = 1e-6
# A block that ignores small inputs is tried at these amplitudes.
AMPLITUDES = 10.0 ** np.arange(-5, 7)


def linearised(sys: Any, params: dict[str, Any] | None = None) -> Any:
    """At t = 0, with all states and inputs zero. A linear system is returned as it is."""
    if not is_nonlinear(sys):
        return sys
    params = sys.params | (params or {})
    if isinstance(sys, Held):
        return _continuous(linearised(sys.discrete, params), sys.discrete.dt)
    if isinstance(sys, Diagram | ct.InterconnectedSystem):
        return connect([linearised(block, params) for block in sys.syslist], wiring_of(sys))
    n, J = sys.nstates, _secants(sys, params, STEP)
    if not np.isfinite(J).all():
        raise ValueError(
            f"block {sys.name!r} is NaN or inf near zero, where it is linearised; "
            "shift its signals so that zero is its operating point"
        )
    if n == 0 and sys.ninputs and not J.any():
        J = max(
            (np.nan_to_num(_secants(sys, params, size), posinf=0, neginf=0) for size in AMPLITUDES), key=np.linalg.norm
        )
        message = f"block {sys.name!r} ignores small inputs, as a dead zone does, so its largest gain stands for it"
        issue([Notice(Concern.ARGUMENT, message)] if J.any() else [])
    return ct.StateSpace(J[:n, :n], J[:n, n:], J[n:, :n], J[n:, n:], sys.dt if n else None, remove_useless_states=False)


def _secants(sys: Any, params: dict[str, Any], step: float) -> Array:
    n, size = sys.nstates, sys.nstates + sys.ninputs

    def values(point: Array) -> Array:
        slopes = sys.dynamics(0.0, point[:n], point[n:], params) if n else []
        return np.append(slopes, sys.output(0.0, point[:n], point[n:], params))

    with np.errstate(all="ignore"):
        columns = [values(move.copy()) - values(-move) for move in step * np.eye(size)]
    return np.reshape(columns, (size, n + sys.noutputs)).T / (2 * step)


def _continuous(discrete: Any, period: float) -> Any:
    """With z = (1 + sT/2) / (1 - sT/2), and the hold as a lag of half a sample."""
    model, half = plain_form(as_model(discrete))[0], period / 2
    identity = np.eye(model.n)
    feedthrough = multiply(ct.tf(1, [half, 1]), model.D)
    if model.n == 0:
        return feedthrough
    rest = Realization(model.A - identity, model.B, model.C, 0 * model.D, half * (identity + model.A))
    return add(multiply(ct.tf([-half, 1], [half, 1]), as_system(rest)), feedthrough)
