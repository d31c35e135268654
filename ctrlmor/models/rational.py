"""Rational stand-ins for delays: Padé approximants, and shift registers in discrete time."""

from __future__ import annotations

from dataclasses import replace
from math import isqrt
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np
import scipy.sparse as sp

from ctrlmor.linalg.arrays import Matrix, dense
from ctrlmor.models.cancelling import without
from ctrlmor.models.realization import SMALL, Realization
from ctrlmor.models.transfer import polynomial_realization, realize_polynomials
from ctrlmor.models.wiring import fill_channels

if TYPE_CHECKING:
    from ctrlmor.models.delayed import Delayed
# An approximant is a full matrix, found by an inversion: at this order, tens of seconds and over a gigabyte.
MAX_PADE_ORDER = 5000
# One with fewer zeros is built from polynomials, which lose their digits beyond this order.
MAX_LOWPASS_ORDER = 20
# The entries of all a system's approximants together. Each is copied several times while they are wired in.
MAX_PADE_ENTRIES = 10**8
# Each sample of delay becomes a state, and the sparse methods are meant for about this many.
MAX_DELAY_SAMPLES = 10**6


def _unit_pade(order: int) -> tuple[Matrix, Matrix, Matrix]:
    """A, B and C of the Padé approximant of exp(-s), balanced; D is (-1)^order.

    The continued fraction of coth(s/2) is a lossless ladder in 1/s, so no polynomial is formed.
    """
    sizes = np.sqrt(4 * np.arange(order) + 2.0)
    ladder = np.eye(order, k=1) - np.eye(order, k=-1)
    ladder[0, 0] = 1
    inverse = np.linalg.inv(ladder).round() * sizes * sizes[:, None]
    return -inverse, inverse[:, :1], inverse[:1]


def _filled(model: Delayed, blocks: list[tuple[Matrix, Matrix, Matrix]], feedthrough: float, dt: Any) -> Realization:
    A, B, C = (sp.block_diag([sp.csc_array(M) for M in column], "csc") for column in zip(*blocks))
    if not sp.issparse(model.A) and A.shape[0] <= (SMALL if model.discrete else 2 * SMALL):
        A = dense(A)
    D = feedthrough * sp.eye_array(model.k, format="csr")
    ports = replace(model, A=A, B=B.tocsr(), C=C.tocsr(), D=D, E=None, dt=dt, delays=np.zeros(0))
    return fill_channels(model.in_time_base(dt), ports)


def _lowpass_pade(order: int, zeros: int) -> tuple[Matrix, Matrix, Matrix]:
    """As `_unit_pade`, with fewer zeros than poles."""
    if order > MAX_LOWPASS_ORDER:
        raise ValueError(f"with a lower numerator degree, the order may be at most {MAX_LOWPASS_ORDER}")
    num, den = map(np.array, ct.pade(1, order, zeros))
    unit = realize_polynomials([[num]], [[den]], 0)
    return unit.A, unit.B, unit.C


def pade_model(model: Delayed, order: int, zeros: int | None = None) -> Realization:
    """Each delay replaced by its Padé approximant with `order` states, and as many zeros unless that is given."""
    highest = min(MAX_PADE_ORDER, isqrt(MAX_PADE_ENTRIES // max(model.k, 1)))
    if order > highest:
        raise ValueError(
            f"a Padé approximant of order {order:,} is too large: the limit is {highest:,} for this system. "
            "Ask for a lower order, or leave the delays exact, as reduce does with keep_delays=True"
        )
    is_lowpass = zeros is not None and zeros < order
    A, B, C = _lowpass_pade(order, zeros or 0) if is_lowpass else _unit_pade(order)
    blocks = [(A / tau, B / tau**0.5, C / tau**0.5) for tau in model.delays]
    filled = _filled(model, blocks, 0 if is_lowpass else (-1) ** order, 0)
    if not model.hidden:
        return filled
    proper, polynomial = filled.proper_part
    rest = without(proper, model.hidden)
    return rest + polynomial_realization(polynomial, 0) if polynomial else rest


def shift_register_model(model: Delayed) -> Realization:
    """A discrete system's delays as states, which is exact."""
    samples = np.round(model.delays / model.dt)
    if samples.sum() > MAX_DELAY_SAMPLES:
        raise ValueError(
            f"the delays add up to {samples.sum():,.0f} samples, each of which would become a state: the limit is "
            f"{MAX_DELAY_SAMPLES:,}. Work on the model without its delays and connect them afterwards, "
            "or use a longer sampling time"
        )
    counts = samples.astype(int)
    blocks = [(sp.eye_array(n, k=-1), sp.eye_array(n, 1), sp.eye_array(1, n, k=n - 1)) for n in counts]
    filled = _filled(model, blocks, 0, model.dt)
    if filled.large and not model.large:
        # Set as a cached value and not as a field, so that no model derived from this one inherits it.
        vars(filled)["before_registers"] = model
    return filled
