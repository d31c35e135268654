"""What our system types share.

They derive from `ct.LTI` alone. With `StateSpace` or `NonlinearIOSystem` as a base,
python-control's arithmetic and simulation would run and silently drop E or a delay.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import control as ct
import numpy as np

from ctrlmor.linalg.arrays import Array
from ctrlmor.models.model import Model
from ctrlmor.models.steady_state import dc_gain
from ctrlmor.systems.algebra import add, invert, is_operand, multiply, select
from ctrlmor.systems.convert import as_model
from ctrlmor.systems.names import signal_names


def _operator(operation: Callable[[Any, Any], ct.LTI]) -> Callable[[Any, Any], ct.LTI]:
    return lambda self, other: operation(self, other) if is_operand(other) else NotImplemented


class System(ct.LTI):
    """A linear system that wraps an internal model.

    Its methods that are functions of the layers above, such as `reduce`, are attached by the package.
    """

    __add__ = _operator(add)
    __radd__ = _operator(lambda self, other: add(other, self))
    __sub__ = _operator(lambda self, other: add(self, other, -1))
    __rsub__ = _operator(lambda self, other: add(other, self, -1))
    __mul__ = _operator(multiply)
    __rmul__ = _operator(lambda self, other: multiply(other, self))
    __truediv__ = _operator(lambda self, other: multiply(self, invert(other)))
    __rtruediv__ = _operator(lambda self, other: multiply(other, invert(self)))

    def __init__(self, model: Model, inputs: Any = None, outputs: Any = None, name: str | None = None) -> None:
        super().__init__(dt=model.dt, **signal_names(model.shape, inputs, outputs, name))
        self._model = model
        # Set directly: a label for each of a million states would only cost time.
        self.nstates = model.n

    @classmethod
    def wrapping(cls, model: Model, inputs: Any = None, outputs: Any = None, name: str | None = None) -> Self:
        """The system for an internal model, which is neither checked nor copied."""
        sys = cls.__new__(cls)
        System.__init__(sys, model, inputs, outputs, name)
        return sys

    def __neg__(self) -> Any:
        return -1 * self

    def __pow__(self, power: int) -> Any:
        if not isinstance(power, int | np.integer) or self.ninputs != self.noutputs:
            return NotImplemented
        if power < 0:
            return (1 / self) ** -power
        return self * self ** (power - 1) if power else ct.StateSpace([], [], [], np.eye(self.ninputs), self.dt)

    def __getitem__(self, key: Any) -> Any:
        return select(self, key)

    def poles(self) -> Array:
        # Not NotImplementedError: python-control would catch that and count encirclements on a blind grid.
        raise ValueError(
            f"a {type(self).__name__} has no finite list of poles and zeros, from which python-control picks its "
            "frequencies; use ctrlmor's is_stable, frequency_response, bode_plot or nyquist_plot, or reduce it first"
        )

    def zeros(self) -> Array:
        return System.poles(self)

    def __call__(self, x: Any, squeeze: bool | None = None, warn_infinite: bool = True) -> Array:
        """The transfer function at the complex point or points x, shaped as python-control does."""
        points = np.atleast_1d(np.asarray(x, complex))
        if points.ndim > 1:
            raise ValueError(f"give one point or a 1-D array of points, not shape {points.shape}")
        H = self._model.response(points).transpose(1, 2, 0)
        if np.ndim(x) == 0:
            H = H[..., 0]
        if squeeze is None:
            squeeze = ct.config.defaults["control.squeeze_frequency_response"]
        return np.squeeze(H) if squeeze else H[0, 0] if squeeze is None and self.issiso() else H

    def dcgain(self, warn_infinite: bool = False) -> Any:
        """The gain at s = 0, or at z = 1; inf, with its sign, where a pole there does not cancel."""
        gain = dc_gain(self._model)
        return gain[0, 0] if self.issiso() else gain

    def __str__(self) -> str:
        lines = super().__str__().splitlines()
        return "\n".join(f"States ({self.nstates})" if line.startswith("States") else line for line in lines)


@as_model.register
def _unwrapped(sys: System) -> Model:
    # A copy, so that factorisations are not kept alive by the user's object.
    return replace(sys._model, dt=sys.dt)  # type: ignore[call-arg]
