"""What our system types share.

They derive from `ct.LTI` alone. With `StateSpace` or `NonlinearIOSystem` as a base,
python-control's arithmetic and simulation would run and silently drop E or a delay.

The convenience methods here are the package's only imports from a higher layer, made when called.
"""

from importlib import import_module
from typing import Any, Self

import control as ct
import numpy as np

from ctrlmor.linalg.arrays import Array


def _upward(module: str, function: str) -> Any:
    return getattr(import_module(f"ctrlmor.{module}"), function)


def _method(module: str, function: str) -> Any:
    """A method that calls the package's function of this name."""

    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        return _upward(module, function)(self, *args, **kwargs)

    method.__name__, method.__doc__ = function, f"The same as ``ctrlmor.{function}(sys, ...)``."
    return method


def _operator(operation: Any) -> Any:
    def method(self: Any, other: Any) -> Any:
        algebra = import_module("ctrlmor.systems.algebra")
        return operation(algebra, self, other) if algebra.is_operand(other) else NotImplemented

    return method


def reduce_method(self: Any, order: Any = None, **options: Any) -> Any:
    """Reduce this system: ``sys.reduce(...)`` is ``ctrlmor.reduce(sys, ...)``."""
    return _upward("reduction.reduce", "reduce")(self, order, **options)


def signal_names(shape: tuple[int, int], inputs: Any, outputs: Any, name: str | None) -> dict[str, Any]:
    """python-control's naming keywords, checked against the system's shape."""
    names: dict[str, Any] = {"name": name}
    for kind, given, count in (("outputs", outputs, shape[0]), ("inputs", inputs, shape[1])):
        labels = count if given is None else [given] if isinstance(given, str) else given
        found = labels if isinstance(labels, int | np.integer) else len(set(labels))
        if found != count or (not isinstance(labels, int | np.integer) and len(labels) != count):
            raise ValueError(f"the system has {count} {kind}, so {kind}= needs {count} different names, not {given!r}")
        names[kind] = labels
    return names


def names_of(sys: Any) -> dict[str, Any]:
    """The keywords that give another system the names of `sys`."""
    generic = sys.name.startswith("sys[")
    return {"inputs": sys.input_labels, "outputs": sys.output_labels, "name": None if generic else sys.name}


class System(ct.LTI):
    """A linear system that wraps an internal model with a `shape`, a `dt` and a `response`."""

    reduce = reduce_method
    feedback = _method("systems.diagrams", "feedback")
    append = _method("systems.diagrams", "append")
    step_response = _method("analysis.time.response", "step_response")
    impulse_response = _method("analysis.time.response", "impulse_response")
    forced_response = _method("analysis.time.response", "forced_response")
    frequency_response = _method("analysis.frequency.response", "frequency_response")
    bode_plot = _method("plots.frequency", "bode_plot")
    nyquist_plot = _method("plots.frequency", "nyquist_plot")

    __add__ = _operator(lambda algebra, self, other: algebra.add(self, other))
    __radd__ = _operator(lambda algebra, self, other: algebra.add(other, self))
    __sub__ = _operator(lambda algebra, self, other: algebra.add(self, other, -1))
    __rsub__ = _operator(lambda algebra, self, other: algebra.add(other, self, -1))
    __mul__ = _operator(lambda algebra, self, other: algebra.multiply(self, other))
    __rmul__ = _operator(lambda algebra, self, other: algebra.multiply(other, self))
    __truediv__ = _operator(lambda algebra, self, other: algebra.multiply(self, algebra.invert(other)))
    __rtruediv__ = _operator(lambda algebra, self, other: algebra.multiply(other, algebra.invert(self)))

    def __init__(self, model: Any, inputs: Any = None, outputs: Any = None, name: str | None = None) -> None:
        super().__init__(dt=model.dt, **signal_names(model.shape, inputs, outputs, name))
        self._model = model
        # Set directly: a label for each of a million states would only cost time.
        self.nstates = model.n

    @classmethod
    def wrapping(cls, model: Any, inputs: Any = None, outputs: Any = None, name: str | None = None) -> Self:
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
        return _upward("systems.algebra", "select")(self, key)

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
        """The gain at s = 0, or at z = 1."""
        gain = _upward("analysis.frequency.response", "dc_gain")(self._model)
        return gain[0, 0] if self.issiso() else gain

    def __str__(self) -> str:
        lines = super().__str__().splitlines()
        return "\n".join(f"States ({self.nstates})" if line.startswith("States") else line for line in lines)
