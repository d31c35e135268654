"""Time responses of a large structure, or of a diagram around one, from a small stand-in."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlmor.analysis.condensing import Condensed, quadrature
from ctrlmor.analysis.time.stepping import Stepper
from ctrlmor.linalg.arrays import Array
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.model import Model
from ctrlmor.models.stand_in import Shortfall, StandIn
from ctrlmor.runtime.errors import issue

# The doubt that is allowed, as a share of the response. It is a sum of magnitudes, far above the true error.
SHARE = 1e-5
# An entry counts as at least this share of what the largest in its row and its column suggest.
FAINT = 1e-2
# An impulse response is resolved up to this many times the highest frequency that its samples can show.
BEYOND_SAMPLES = 3


class Simulable(NamedTuple):
    """A model with plain matrices, and its initial state. If it is a stand-in, `lift` leads to the system's states."""

    model: Model
    state: Array | None
    lift: Array | None = None

    def stepper(self, observed: Model, times: Array) -> Stepper | None:
        """For a stand-in, with the outputs that are `observed`."""
        return None if self.lift is None else Stepper.of(observed, times)

    def states(self, X: Array) -> Array:
        return X if self.lift is None or X.size == 0 else np.tensordot(self.lift, X, 1)


def simulable_form(model: Model, times: Array, impulse: bool, state: Array | None, with_states: bool) -> Simulable:
    """The model's own matrices, unless a stand-in can do all that is asked."""
    if not model.condensable:
        return Simulable(model, state)
    driven = model if state is None else model.starting_from(state)
    if driven is None or (condenser := driven.condenser()) is None:
        return Simulable(model.simplest(), state)
    rate, top = 1 / (times[-1] - times[0]), BEYOND_SAMPLES * np.pi / np.diff(times).min()

    def need(found: StandIn) -> Shortfall:
        """A signal up to the time T is an integral of its transform along Re s = 1 / T."""
        points = found.grid((rate, top if impulse else np.inf)) + rate
        weights = (quadrature(points, found.poles)[0] / (1 if impulse else abs(points)))[:, None, None]
        doubt, sizes = weights * np.minimum(found.doubt(points), 1e100), (weights * abs(found.response(points))).sum(0)
        allowed = np.maximum(sizes, FAINT * np.outer(sizes.max(axis=1), sizes.max(axis=0)) / (sizes.max() or 1))
        shares = Shortfall.of(points, doubt, SHARE * allowed).ratios
        return Shortfall.of(points, shares.max(axis=(1, 2)), shares.max() / (shares.sum(axis=0).max() or 1))

    shortfall, small = condenser.until(need).worst, condenser.current.model
    bases = condenser.lifted((np.eye(small.n or 0),) * 2) if with_states or state is not None else ()
    if bases is None or (state is not None and small.rational is None):
        return Simulable(model.simplest(), state)
    issue(Condensed(None, condenser, shortfall).notices(SHARE, "this response"))
    if state is not None and bases and (plain := small.rational):
        inputs = slice(model.shape[1])
        small = plain.with_ports(plain.B[:, inputs], plain.C, plain.D[:, inputs])
        state = bases[1].T @ model.momentum(state)
    return Simulable(small, state, bases[0] if bases else np.zeros((0, 0)))


def with_states_shown(model: Model, count: int) -> Model:
    """With its first states as outputs ahead of its own, where they follow every change of coordinates."""
    block = Delayed.of(model)
    C = sp.vstack([sp.eye_array(count, block.n), block.C], "csr")
    return replace(block, C=C, D=sp.vstack([sp.csr_array((count, block.D.shape[1])), block.D], "csr"))
