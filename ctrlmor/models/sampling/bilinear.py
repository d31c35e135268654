"""Tustin's rule and its relatives, s = (z - 1) / (T (alpha z + 1 - alpha)). They keep a sparse model sparse."""

from dataclasses import replace
from math import comb

import numpy as np
import scipy.sparse as sp

from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.realization import Realization
from ctrlmor.models.sampling.lags import in_samples
from ctrlmor.models.transfer import realize_polynomials
from ctrlmor.models.wiring import Wiring, close, side_by_side
from ctrlmor.runtime.errors import SingularShiftError

# A fractional delay becomes an all-pass filter of at most this order, which follows it to a quarter of the sample rate.
THIRAN_ORDER = 4


def _core(core: Realization, step: float, alpha: float, period: float) -> Realization:
    if core.n == 0:
        return replace(core, dt=period)
    E, A = core.mass - alpha * step * core.A, core.mass + (1 - alpha) * step * core.A
    solver = Pencil(-E)
    try:
        pushed = solver.solve(0, step * core.B)
    except SingularShiftError:
        raise ValueError("this rule takes a pole of the system to z = ∞; use another method or sample time") from None
    D = core.D + alpha * core.C @ pushed
    if not core.sparse:
        return Realization(solver.solve(0, A), solver.solve(0, core.mass @ pushed), core.C, D, dt=period)
    # An algebraic equation holds at each sample by itself. Averaged over two, it would add a pole at z = -1.
    A = sp.diags_array(1.0 * (abs(core.mass).sum(axis=1) > 0)) @ A
    return Realization(sp.csc_array(A), core.mass @ pushed, core.C, D, sp.csc_array(E), period)


def thiran(samples: float) -> tuple[int, Array]:
    """Whole samples, and the denominator of the all-pass filter whose delay at DC is exactly the rest."""
    order = min(int(np.ceil(samples)), THIRAN_ORDER)
    whole = int(np.ceil(samples)) - order
    offsets = samples - whole - order + np.arange(order + 1)
    terms = [(-1) ** k * comb(order, k) * np.prod(offsets / (offsets + k)) for k in range(1, order + 1)]
    return whole, np.array([1.0, *terms])


def _channel(lag: int, share: float, period: float) -> Delayed:
    """From z to w."""
    lag, den = thiran(lag + share) if share else (lag, np.ones(1))
    core = realize_polynomials([[den[::-1]]], [[den]], period)
    B, C, D = np.hstack([0 * core.B, core.B]), np.vstack([core.C, 0 * core.C]), np.array([[0, core.D[0, 0]], [1, 0]])
    return Delayed.around(core.with_ports(B, C, D), np.array([lag * period])).without_zero_delays()


def bilinear(model: Delayed, period: float, step: float, alpha: float) -> Delayed:
    """`step` is the T of the rule, which prewarping makes longer than the `period`."""
    (p, m), k, (lags, shares) = model.shape, model.k, in_samples(model.delays, period)
    core = _core(model.core, step, alpha, period)
    if not shares.any():
        return Delayed.around(core, lags * period).without_zero_delays()
    both = side_by_side([Delayed.around(core), *map(_channel, lags, shares, [period] * k)])
    # Inputs (u, w, z) and outputs (y, z, w).
    K = np.pad(np.roll(np.eye(2 * k), k, axis=1), ((m, 0), (p, 0)))
    return close(both, Wiring(K, np.eye(m + 2 * k, m), np.eye(p, p + 2 * k), np.zeros((p, m))))
