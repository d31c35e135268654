"""What our system types share.

They derive from `ct.LTI` alone. With `StateSpace` or `NonlinearIOSystem` as a base,
python-control's arithmetic and simulation would run and silently drop E or a delay.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn, Self

import control as ct
import numpy as np

from ctrlmor.linalg.arrays import Array
from ctrlmor.models.forms import plain_form
from ctrlmor.models.model import Model
from ctrlmor.models.steady_state import dc_gain
from ctrlmor.systems.algebra import add, close_loop, divide, is_nonlinear, is_operand, multiply, select
from ctrlmor.systems.convert import as_model
from ctrlmor.systems.guidance import blocks_being_wired, instead, is_probe
from ctrlmor.systems.names import StateNames, names_of, signal_names

MOST_LABELS_SHOWN = 20


def _operator(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda self, other: operation(self, other) if is_operand(other) else NotImplemented


class Operand:
    """The arithmetic of block diagrams, and state labels that are made only when they are read."""

    __add__ = _operator(add)
    __radd__ = _operator(lambda self, other: add(other, self))
    __sub__ = _operator(lambda self, other: add(self, other, -1))
    __rsub__ = _operator(lambda self, other: add(other, self, -1))
    __mul__ = _operator(multiply)
    __rmul__ = _operator(lambda self, other: multiply(other, self))
    __truediv__ = _operator(divide)
    __rtruediv__ = _operator(lambda self, other: divide(other, self))

    nstates: int | None
    # A label for each of a million states would take a second, in every step of building a diagram.
    _states: StateNames | dict[str, int] = StateNames()

    @property
    def state_index(self) -> dict[str, int]:
        if isinstance(self._states, StateNames):
            self._states = {label: k for k, label in enumerate(self._states.labels(self.nstates or 0))}
        return self._states

    @state_index.setter
    def state_index(self, index: dict[str, int]) -> None:
        self._states = index or StateNames()

    @property
    def has_state_names(self) -> bool:
        """Whether they are other than x[0], x[1] and so on."""
        return self._states != StateNames() and list(self.state_index) != StateNames().labels(self.nstates or 0)

    def label_states(self, names: StateNames) -> None:
        self._states = names

    def __neg__(self) -> Any:
        return -1 * self

    def __getitem__(self, key: Any) -> Any:
        return select(self, key)

    def feedback(self, other: Any = 1, sign: float = -1, **names: Any) -> Any:
        """The loop with `other` in the return path, negative by default."""
        loop = close_loop(self, names.pop("sys2", other), sign)
        loop.update_names(**names)
        return loop

    def __str__(self) -> str:
        shown = copy(self)
        many = (self.nstates or 0) > MOST_LABELS_SHOWN
        shown._states = {"": 0} if many else self._states
        lines = ct.InputOutputSystem.__str__(shown).splitlines()
        return "\n".join(f"States ({self.nstates})" if many and line.startswith("States") else line for line in lines)


class System(Operand, ct.LTI):
    """A linear system that wraps an internal model.

    Its methods that are functions of the layers above, such as `reduce`, are attached by the package.
    """

    def __init__(
        self, model: Model, inputs: Any = None, outputs: Any = None, name: str | None = None, states: Any = None
    ) -> None:
        super().__init__(dt=model.dt, **signal_names(model.shape, inputs, outputs, name))
        self._model = model
        self.nstates = model.n
        if states is not None:
            self.update_names(states=states)

    @classmethod
    def wrapping(cls, model: Model, inputs: Any = None, outputs: Any = None, name: str | None = None) -> Self:
        """The system for an internal model, which is neither checked nor copied."""
        sys = cls.__new__(cls)
        System.__init__(sys, model, inputs, outputs, name)
        return sys

    @property
    def params(self) -> dict[str, Any]:
        """Empty. python-control asks when it builds a diagram, which is right only beside a nonlinear block."""
        blocks = blocks_being_wired()
        return self._refuse() if blocks and not any(map(is_nonlinear, blocks)) else {}

    def __pow__(self, power: int) -> Any:
        if not isinstance(power, int | np.integer) or self.ninputs != self.noutputs:
            return NotImplemented
        if power < 0:
            return (1 / self) ** -power
        return self * self ** (power - 1) if power else ct.StateSpace([], [], [], np.eye(self.ninputs), self.dt)

    def to_ss(self, **names: Any) -> ct.StateSpace:
        """The same system as a plain `StateSpace`, with the same states unless it has algebraic equations.

        Raises
        ------
        ValueError
            If none is exact, as with a delay in continuous time, or if it would not fit in memory.
        """
        plain, same_states = plain_form(as_model(self))
        labels = {"states": self.state_labels} if same_states and 0 < plain.n == self.nstates else {}
        arguments = plain.A.copy(), plain.B.copy(), plain.C.copy(), plain.D.copy(), self.dt
        return ct.StateSpace(*arguments, remove_useless_states=False, **(names_of(self) | labels | names))

    def to_tf(self, **names: Any) -> ct.TransferFunction:
        """The `TransferFunction` of `to_ss()`."""
        return ct.tf(self.to_ss(), **(names_of(self) | names))

    def zeros(self) -> Array:
        # Not NotImplementedError: python-control would catch that and count encirclements on a blind grid.
        raise ValueError(
            f"a {type(self).__name__} has no list of zeros, from which python-control picks its frequencies; "
            + instead("use ctrlmor's frequency_response, bode_plot or nyquist_plot, or reduce it first")
        )

    def _refuse(self, *_: Any) -> NoReturn:
        advice = instead("use the ctrlmor function of the same purpose, or get a StateSpace from to_ss() or reduce()")
        raise TypeError(f"python-control would lose the delays, E or sparsity of a {type(self).__name__}; {advice}")

    # What python-control calls on its way into a simulation or a conversion.
    _isstatic = _update_params = _rhs = _out = _refuse

    if not TYPE_CHECKING:  # which would then let any name pass

        def __getattr__(self, name: str) -> Any:
            return self._refuse() if is_probe(name) else object.__getattribute__(self, name)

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


@as_model.register
def _unwrapped(sys: System) -> Model:
    # A copy, so that factorisations are not kept alive by the user's object.
    return replace(sys._model, dt=sys.dt)  # type: ignore[call-arg]
