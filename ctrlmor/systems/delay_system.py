"""Systems with exact time delays."""

from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp

from ctrlmor.linalg.arrays import Array, dense
from ctrlmor.models.checks import checked_realization, real_matrix, square_matrix
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.realization import Realization
from ctrlmor.models.wiring import Wiring, close, side_by_side
from ctrlmor.runtime.checks import time_base
from ctrlmor.systems.base import System
from ctrlmor.systems.convert import as_model, as_system
from ctrlmor.systems.descriptor import DescriptorSystem
from ctrlmor.systems.formulas import transfer_text
from ctrlmor.systems.reduced import Report


class DelaySystem(System):
    """A delay-free core, dense or sparse, whose last outputs return to its last inputs through delays.

    Build one with `delay`, `exp` or `delayss`. Sums, products, indexing and feedback stay exact.

    Attributes
    ----------
    report : Report or None
        Set on the result of ``reduce(..., keep_delays=True)``.
    """

    report: Report | None = None

    @property
    def delays(self) -> Array:
        """The delay of each internal channel."""
        return Delayed.of(self._model.matrices).delays.copy()

    @property
    def core(self) -> DescriptorSystem:
        """The delay-free part, with the channels as its last inputs and outputs."""
        return DescriptorSystem.wrapping(Delayed.of(self._model.matrices).core)

    def __str__(self) -> str:
        delays = ", ".join(f"{tau:g}" for tau in np.unique(self.delays)) or "none"
        formulas = transfer_text(as_model(self), self.input_labels, self.output_labels)
        return "\n\n".join([f"{super().__str__()}\nDelays: {delays}", *formulas])


as_system.register(Delayed, DelaySystem.wrapping)


def _delay_values(name: str, value: Any, shape: tuple[int, ...] | None = None) -> Array:
    values = dense(real_matrix(name, value))
    if (values < 0).any():
        raise ValueError(f"{name} is negative ({values.min():g}), which would need the future; a delay must be >= 0")
    if shape is not None and values.size != 1 and values.squeeze().shape != np.empty(shape).squeeze().shape:
        raise ValueError(f"{name} must be one number or have shape {shape}, but has shape {values.shape}")
    return values if shape is None else np.resize(values, shape)


def _diagonal(delays: Array, dt: Any) -> Delayed:
    through = np.eye(len(delays))[:, delays > 0]
    k = through.shape[1]
    D = np.block([[np.diag(delays == 0), through], [through.T, np.zeros((k, k))]])
    return Delayed.around(Realization.static(D), delays[delays > 0]).in_time_base(dt)


def delay(tau: Any, *, dt: Any = None, inputs: Any = None, outputs: Any = None, name: str | None = None) -> DelaySystem:
    """The delay exp(-tau s); a list of delays gives a diagonal system.

    By default it has no time base of its own: beside a discrete system it is exact if tau is a
    whole number of samples, and an error otherwise.

    Examples
    --------
    >>> plant = delay(2.0) * ct.tf(1, [1, 1])
    >>> bool(np.isclose(plant(1j), np.exp(-2j) / (1 + 1j)))
    True
    """
    delays = np.atleast_1d(_delay_values("the delay", tau))
    if delays.ndim > 1 or delays.size == 0:
        raise ValueError("give one delay or a list; for one on each entry of a system, use delayss(io_delay=...)")
    return DelaySystem(_diagonal(delays, time_base(dt)), inputs, outputs, name)


def exp(exponent: Any, *, inputs: Any = None, outputs: Any = None, name: str | None = None) -> DelaySystem:
    """``exp(-tau * s)`` for ``s = ct.tf("s")``: the same as ``delay(tau)``, in continuous time.

    Examples
    --------
    >>> exp(-0.5 * ct.tf("s")).delays
    array([0.5])
    """
    if not isinstance(exponent, ct.TransferFunction):
        raise TypeError(f'exp takes -tau * s with s = ct.tf("s"), not {type(exponent).__name__}')
    num, den = (np.trim_zeros(np.asarray(table[0][0], float), "f") for table in (exponent.num_list, exponent.den_list))
    if not exponent.issiso() or exponent.dt or len(den) > 1 or len(num) > 2:
        raise ValueError("exp takes only -tau * s, in continuous time; for other exponents use FunctionSystem")
    slope, constant = np.pad(num, (2 - len(num), 0)) / den[0]
    return DelaySystem((np.exp(constant) * delay(-slope, dt=0))._model, inputs, outputs, name)


def _with_state_delays(model: Realization, terms: Any) -> Delayed:
    block, n = Delayed.around(model), model.n
    for term in terms:
        if not isinstance(term, list | tuple) or len(term) != 2:
            raise ValueError("state_delays must be a list of pairs (tau, matrix)")
        tau = _delay_values("a state delay", term[0], ()).item()
        M = sp.csc_array(square_matrix("a state delay's matrix", term[1], n))
        A = block.A + (M if model.sparse else dense(M)) if tau == 0 else block.A
        used = np.flatnonzero(np.diff(M.indptr) * tau)
        B = sp.hstack([block.B, M[:, used]], "csr")
        C = sp.vstack([block.C, sp.eye_array(n, format="csr")[used]], "csr")
        D = sp.block_diag([block.D, sp.csr_array((len(used), len(used)))], "csr")
        block = Delayed(A, B, C, D, model.E, model.dt, np.append(block.delays, np.full(len(used), tau)))
    return block


def delayss(
    A: Any,
    B: Any,
    C: Any,
    D: Any = 0,
    E: Any = None,
    *,
    state_delays: Any = (),
    input_delay: Any = 0,
    output_delay: Any = 0,
    io_delay: Any = 0,
    dt: Any = 0,
    inputs: Any = None,
    outputs: Any = None,
    name: str | None = None,
    states: Any = None,
) -> DelaySystem:
    """The system E x' = A x + Σ A_i x(t - tau_i) + B u, y = C x + D u, with delays at its ports.

    Parameters
    ----------
    A, B, C, D, E : array_like or sparse
        As for `dss`.
    state_delays : list of (tau_i, A_i)
    input_delay, output_delay : float or list
        One for all, or one for each input or output.
    io_delay : float or matrix
        A further delay for each entry of the transfer matrix. Delays that differ from entry to
        entry repeat the states once for each input.
    dt, inputs, outputs, name, states
        As in python-control. In discrete time each delay is a whole number of samples.
    """
    block = _with_state_delays(checked_realization(A, B, C, D, E, dt), state_delays or ())
    p, m = block.shape
    before = _delay_values("input_delay", input_delay, (m,))
    after = _delay_values("output_delay", output_delay, (p,))
    each = _delay_values("io_delay", io_delay, (p, m))
    before, each = before + each.min(axis=0), each - each.min(axis=0)
    copies = m if each.any() else 1
    spread = np.eye(m) if copies == 1 else np.eye(m * m)[:, :: m + 1]
    after = (each.T[:copies] + after).ravel()
    chain = side_by_side([_diagonal(before, block.dt), *[block] * copies, _diagonal(after, block.dt)])
    K = sp.block_diag([sp.csr_array((m, 0)), spread, sp.eye_array(p * copies), sp.csr_array((0, p * copies))])
    H = np.hstack([np.zeros((p, m + p * copies)), *[np.eye(p)] * copies])
    model = close(chain, Wiring(K, sp.eye_array(K.shape[0], m), H, np.zeros((p, m))))
    return DelaySystem(model.in_time_base(block.dt), inputs, outputs, name, states)
