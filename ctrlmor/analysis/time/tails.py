"""A bound on the area of an impulse response beyond the end of its simulation.

What is still to come is the response to what the simulation has left: its state, and the signals on their way
through the delays. The area under an impulse response is at most its feedthrough plus twice the sum of its
Hankel values (Glover, Curtain and Partington, 1988).
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ctrlmor.analysis.time.simulation import Simulation
from ctrlmor.gramians.low_rank import dependable_balancing
from ctrlmor.gramians.unstable import PADE_ORDER
from ctrlmor.linalg.arrays import Array, gains, svd
from ctrlmor.models.rational import pade_model
from ctrlmor.models.wiring import FEW_CHANNELS
from ctrlmor.runtime.errors import ReductionError

# The tail is a small term, so its Hankel values need few digits; this factor covers them, and the Padé model.
SAFETY = 2.0


def _pending(simulation: Simulation) -> Array:
    """Columns U such that the signals inside the delays are U φ(t), each φ of area at most 1."""
    model, count = simulation.model, simulation.count
    if model.k == 0:
        return np.zeros((0, 0))
    first = max(int(np.searchsorted(simulation.edges[:count], simulation.t - model.delays.max())) - 1, 0)
    widths = np.diff(simulation.edges[first : count + 1])
    # The Legendre polynomials are at most 1, so the areas of these terms are at most their widths.
    terms = simulation.history[first:count, :, model.shape[0] :] * widths[:, None, None, None]
    terms = np.moveaxis(terms, 2, 0).reshape(model.k, -1)
    U, values, Vt = svd(terms)
    areas = values * abs(Vt).sum(axis=1)
    return (U * areas)[:, areas > 1e-6 * areas.max()]


def tail_bound(simulation: Simulation) -> float:
    """For every entry; inf if the Hankel values are out of reach."""
    model, pending = simulation.model, _pending(simulation)
    m, state = model.shape[1], model.dynamics.mass @ simulation.x
    if not (state.any() or pending.any()):
        return 0.0
    B, D = model.B[:, m:], model.D[:, m:]
    leftover = replace(
        model,
        B=sp.hstack([sp.csr_array(state), sp.csr_array(B @ pending), B], "csr"),
        D=sp.hstack([sp.csr_array((D.shape[0], m)), sp.csr_array(D @ pending), D], "csr"),
    )
    rational = pade_model(leftover, PADE_ORDER if model.k <= FEW_CHANNELS else 8) if model.k else leftover.core
    try:
        balancing = dependable_balancing(rational, 1e-2, 0.1)
    except ReductionError:
        return np.inf
    if balancing.trouble or balancing.kept.n:
        return np.inf
    return SAFETY * (1 + pending.shape[1]) * (2 * float(balancing.values.sum()) + float(gains(balancing.whole.D)))
