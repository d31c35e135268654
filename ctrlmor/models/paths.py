"""A model whose delays lie in no loop, as a sum of delayed rational ones."""

from typing import NamedTuple

import numpy as np

from ctrlmor.linalg.arrays import Array
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.realization import Realization

# Beyond this many paths, or this many delays on one, a simulation is the quicker way.
MOST_PATHS, LONGEST_PATH = 40, 3


class _Path(NamedTuple):
    """From the inputs to all outputs of the core. `probed` is its response at a few points, to show exact zeros."""

    delay: float
    model: Realization
    probed: Array


def _extended(path: _Path, core: Realization, probed: Array, z: Array, w: Array, tau: float) -> _Path:
    """The path's outputs `z`, delayed by tau, enter the core again at its inputs `w`."""
    first = path.model
    A = np.block([[core.A, core.B[:, w] @ first.C[z]], [np.zeros((first.n, core.n)), first.A]])
    B, C = np.vstack([core.B[:, w] @ first.D[z], first.B]), np.hstack([core.C, core.D[:, w] @ first.C[z]])
    model = Realization(A, B, C, core.D[:, w] @ first.D[z])
    return _Path(path.delay + tau, model, probed[:, :, w] @ path.probed[:, z])


def delay_paths(model: Delayed) -> list[tuple[float, Realization]] | None:
    """Each path's delay and rational part, for a continuous model with E = I; None if there are too many."""
    if model.large:
        return None
    (p, m), core = model.shape, model.core
    probed = core.response(np.array(model.span(1)) * (0.61 + 0.79j))
    channels = {float(tau): np.flatnonzero(model.delays == tau) for tau in np.unique(model.delays)}
    paths = newest = [_Path(0.0, core.with_ports(core.B[:, :m], core.C, core.D[:, :m]), probed[:, :, :m])]
    for _ in range(LONGEST_PATH + 1):
        steps = [(path, tau, k) for path in newest for tau, k in channels.items() if path.probed[:, p + k].any()]
        if not steps:
            return [(tau, part.with_ports(part.B, part.C[:p], part.D[:p])) for tau, part, _ in paths]
        if len(paths) + len(steps) > MOST_PATHS:
            break
        newest = [_extended(path, core, probed, p + k, m + k, tau) for path, tau, k in steps]
        paths = paths + newest
    return None
