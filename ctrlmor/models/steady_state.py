"""The DC gain of the transfer function, where rounding has left a pole beside DC, or a pole there cancels."""

import numpy as np

from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.grids import unwarped_points
from ctrlmor.linalg.laurent import CLEARANCE, Probe, limit
from ctrlmor.linalg.modes import is_clear_of_origin
from ctrlmor.models.cancelling import cluster_of
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.model import Model
from ctrlmor.models.rational import pade_model
from ctrlmor.models.realization import Realization
from ctrlmor.models.traces import without_traces

# If rounding the coefficients changes the solve at DC by this share, DC may be a pole.
SINGULAR = 2e-3
# Next to DC, a Padé model of this order has the poles of the system.
PADE_ORDER = 6
# This many times below the slowest other pole, only a pole at DC still changes the gain.
BELOW_SLOWEST = 30


def probe_of(model: Model, given: Model | None = None) -> Probe:
    """The sensitivity of the form that was `given`; if that is the model's own matrices, in well-chosen units."""
    if given is not None and given is not model:
        return given.sensitivity
    block = Delayed.of(model)
    return Delayed.around(without_traces(block.core).scaled(), block.delays).sensitivity


def may_have_dc_pole(model: Model, given: Model | None = None) -> bool:
    return not probe_of(model, given)(np.array([model.dc_point], complex)).doubt[0] < SINGULAR


def delay_reach(model: Model) -> float:
    """The distance from a pole within which delays turn the response little enough for a short series."""
    if not model.total_delay:
        return np.inf
    return (CLEARANCE * float(model.dt) if model.dt else 1.0) / model.total_delay


def _large_dc_gain(model: Realization) -> Array:
    """Where rounding has left rigid-body modes beside DC, the gain shows them by its growth further out."""
    gain = model.dc_gain()
    if not np.isfinite(gain).any() or is_clear_of_origin(model.scaled().continuous_pencil):
        return gain
    far, near = model.response(unwarped_points(model.span(BELOW_SLOWEST)[0] * np.array([2, 1]), model.discrete)).real
    return np.where(abs(near) > 1.5 * abs(far), np.copysign(np.inf, near), gain)


def dc_gain(model: Model, given: Model | None = None) -> Array:
    """Finite, or inf with its sign, for each entry. What rounding can do is judged on the form that was `given`."""
    if (small := model.at_dc()) is not model:
        return dc_gain(small)
    if model.large and model.rational:
        return _large_dc_gain(model.rational)
    if not model.n or model.large or not may_have_dc_pole(model, given):
        return model.dc_gain()
    probe = probe_of(model, given)
    rational = model.simplest().rational or pade_model(Delayed.of(model), PADE_ORDER)
    if rational.large:
        return model.dc_gain()
    proper = (without_traces(rational) if given is None or given is model else rational).proper_part[0]
    cluster = cluster_of(proper, model.dc_point, probe, delay_reach(model), centred=True)
    found = None if cluster is None else limit(cluster, probe)
    return model.dc_gain() if found is None else found
