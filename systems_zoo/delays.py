"""Systems with time delays."""

import numpy as np
import scipy.sparse as sp

from ctrlmor import DelaySystem, delayss
from systems_zoo._stencils import chain, unit


def bandpass_with_line(R: float = 2.0, L: float = 1.0, C: float = 1 / 10001, line_delay: float = 1.0) -> DelaySystem:
    """A series RLC band-pass filter, read across R through an ideal transmission line.

    The defaults are Santarelli's example, exp(-s) 2s / ((s + 1)² + 10000).
    """
    A = [[-R / L, -1 / L], [1 / C, 0]]
    return delayss(A, [1 / L, 0], [R, 0], output_delay=line_delay, inputs="v_in", outputs="v_out", name="bandpass")


def delay_chain(states: int = 500, tau: float = 0.1) -> DelaySystem:
    """E x' = 3 A₁ x + A₁ x(t - tau) + B u, y = B'x, with E = 3I + T, A₁ = (T - 3I) / tau, B = e₁ + e₂.

    T has ones beside the diagonal and in its first and last diagonal places.
    """
    identity, ends = sp.eye_array(states), unit(states, 0) + unit(states, -1)
    T = 2 * identity - chain(states, held_at_both_ends=True) + sp.diags_array(ends)
    A1, B = (T - 3 * identity) / tau, unit(states, 0) + unit(states, 1)
    return delayss(3 * A1, B, B, 0, 3 * identity + T, state_delays=[(tau, A1)], name="delay_chain")


def wood_berry() -> DelaySystem:
    """Wood and Berry's methanol-water distillation column (1973), with time in minutes.

    Each of the four entries is a first-order lag with its own dead time.
    """
    gains, lags = np.array([12.8, -18.9, 6.6, -19.4]), np.array([16.7, 21.0, 10.9, 14.4])
    B, C = np.tile(np.eye(2), (2, 1)), np.kron(np.eye(2), [1, 1])
    column = delayss(np.diag(-1 / lags), np.diag(gains / lags), C, input_delay=[1, 3, 7, 3]) * B
    column.update_names(inputs=["reflux", "steam"], outputs=["top", "bottom"], name="wood_berry")
    return column
