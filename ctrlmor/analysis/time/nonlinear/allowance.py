"""How much error a step of the integration may have, from the sizes that its signals have reached."""

import numpy as np

from ctrlmor.analysis.time.collocation import CANCELLED, STATE_RTOL, last_term
from ctrlmor.analysis.time.nonlinear.circuit import Circuit
from ctrlmor.analysis.time.nonlinear.stages import Stages
from ctrlmor.linalg.arrays import TINY, Array
from ctrlmor.linalg.pieces import TO_COEFFICIENTS, basis

# A signal is resolved down to this share of its peak, and no further.
FAINT = 1e-2
AT_START = basis(np.zeros(1))[0] @ TO_COEFFICIENTS


class Allowance:
    """For the `columns` of a step, (states of the blocks, v, base, w), which start from the values `first`."""

    def __init__(
        self,
        stages: Stages,
        circuit: Circuit,
        columns: list[slice],
        first: Array,
        U: Array,
        rtol: float,
        atol: float,
        blur: float,
    ) -> None:
        self.circuit, self.stages, self.rtol, self.atol, self.blur = circuit, stages, rtol, atol, blur
        self.xi, self.v, self.base, self.w = columns
        self.peak, self.hint, self.state_peak, self.state_hint = abs(first), np.zeros(self.w.stop), 0.0, 0.0
        self.row_sizes, self.size_D = np.asarray(abs(circuit.model.C).sum(axis=1)).ravel(), abs(circuit.D)
        self.input_peak = abs(U).max(axis=1, initial=0)
        self._set_floors()

    def reached(self, values: Array, x: Array | None = None) -> None:
        """Take in the rows of a step that has passed, and the linear part's states at its end."""
        self.peak = np.maximum(self.peak, abs(values).max(axis=0))
        if x is not None:
            self.state_peak = max(self.state_peak, float(abs(x).max(initial=0)))
        self._set_floors()

    def failed(self, values: Array) -> None:
        if not self.peak.all():
            self.hint = np.maximum(self.hint, abs(values).max(axis=0))
            self._set_floors()

    @property
    def port_peaks(self) -> Array:
        return np.concatenate([self.input_peak, self.peak[self.v], self.peak[self.w]])

    def _set_floors(self) -> None:
        """Errors that rounding explains, in the signals and then in all columns of a step."""
        peak, slopes, n = self.peak, self.stages.slopes, self.xi.stop
        self.terms = self.row_sizes * self.state_peak + self.size_D @ self.port_peaks + peak[self.base]
        self.floors = np.concatenate([peak[: self.v.stop], self.terms, self.terms[self.circuit.z]])
        self.drift, self.swing = np.zeros(n), np.zeros(self.v.stop - n)
        if slopes is not None:
            moved = slopes.size @ np.append(peak[:n], self.terms[self.circuit.q])
            # An output is no more exact than the states that it is made of.
            self.floors[self.v] += moved[n:] + self.rtol * FAINT / CANCELLED * slopes.size[n:, :n] @ peak[:n]
            self.drift, self.swing = CANCELLED * moved[:n], moved[n:]
        # A signal that has been zero so far is sized by the steps that failed.
        sizes = np.where(peak > 0, FAINT * peak, FAINT * self.hint)
        self.floors = CANCELLED * self.floors + self.atol + TINY + self.rtol * sizes

    def _allowed(self, h: float, sizes: Array) -> Array:
        """For the first columns of a step, which reach these sizes in it."""
        allowed, slopes = self.rtol * sizes + self.floors[: len(sizes)], self.stages.slopes
        if slopes is not None and slopes.n:
            allowed[self.xi] += self.drift / (1 / h + slopes.size.diagonal()[: slopes.n])
        return allowed

    def between_nodes(self, h: float, values: Array, q: Array, leniency: float) -> Array:
        """In (update functions, v): their own errors, and those that the errors of their arguments bring about."""
        allowed = self._allowed(h, abs(values[:, : self.base.stop]).max(axis=0))
        allowed += self.blur / h * np.ptp(values[:, : self.base.stop], axis=0)
        own = np.append(allowed[self.xi] / h, allowed[self.v] * leniency)
        if self.stages.slopes is None:
            return own
        inputs = allowed[self.base][self.circuit.q] + self.rtol * abs(q).max(axis=0)
        return own + self.stages.slopes.size @ np.append(allowed[self.xi], inputs)

    def for_delays(self, w: Array) -> Array:
        """What comes out of a delay is no more exact than what went in."""
        return self.rtol * np.maximum(abs(w).max(axis=0), FAINT * self.terms[self.circuit.z]) + self.floors[self.w]

    def scales(self, h: float, Y: Array, values: Array, bases: Array) -> tuple[Array, Array]:
        sizes = abs(Y).max(axis=0)
        sizes[self.v] = np.maximum(sizes[self.v], abs(values[:, self.v]).max(axis=0))
        states = np.maximum(sizes[self.xi], FAINT * self.peak[self.xi])
        return self._allowed(h, sizes), np.append(states, abs(bases).max(axis=0) + FAINT * self.terms[self.circuit.q])

    def errors(self, h: float, values: Array, slopes: Array, now: Array, first_slopes: Array) -> Array:
        """The share of its allowed error that each column uses, w apart. `now` and `first_slopes` start the step."""
        values = values[:, : self.base.stop]
        coefficients = TO_COEFFICIENTS @ values
        errors = last_term(coefficients[None])[0]
        # No node lies at the start, so a break just after it shows only as a gap there.
        errors[self.v] = np.maximum(errors[self.v], abs(AT_START @ values[:, self.v] - now[self.v]) / 4)
        if slopes.size and self.stages.slopes:
            gap = np.zeros((*slopes.shape, 1))
            gap[0, :, 0] = AT_START @ slopes - first_slopes
            errors[self.xi] = np.maximum(errors[self.xi], abs(self.stages.slopes.implied(h, gap)).max(axis=0)[:, 0])
        allowed = self._allowed(h, abs(values).max(axis=0))
        # Times are known only to rounding, which blurs a steep signal.
        allowed += self.blur / (10 * h) * abs(coefficients[1])
        if self.stages.has_ramps:
            # A ramp magnifies the error of its input, and the states, which are checked, then correct it.
            allowed[self.v] += self.rtol * self.swing
        errors /= allowed
        if self.circuit.flat.linear.large:
            errors[self.base][self.circuit.shown] = 0
        return errors

    def state_error(self, X: Array) -> float:
        size = float(abs(X).max(initial=0))
        self.state_hint = max(self.state_hint, size)
        size = max(size, self.state_peak or FAINT * self.state_hint)
        return float(abs(TO_COEFFICIENTS[-1] @ X).max(initial=0)) / (max(STATE_RTOL, self.rtol) * size + TINY)
