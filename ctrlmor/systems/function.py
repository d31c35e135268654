"""Systems known only by a formula for their transfer function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ctrlmor.linalg.arrays import Array
from ctrlmor.models.function import Function
from ctrlmor.runtime.checks import time_base
from ctrlmor.systems.base import System
from ctrlmor.systems.convert import as_system


class _Stacked:
    """A user's function of one number, applied to an array: in one call where that gives the same."""

    def __init__(self, name: str, function: Callable[[Any], Any], trial: Array) -> None:
        if not callable(function):
            raise TypeError(f"{name} must be a callable, not {type(function).__name__}")
        self.name, self.function, self.dtype, self.vectorised = name, function, trial.dtype, False
        with np.errstate(all="ignore"):
            self.shape = np.atleast_2d(function(trial[0])).shape
        if len(self.shape) != 2:
            raise ValueError(f"{name} must return a number or a matrix for one argument, not shape {self.shape}")
        singly = self(trial)
        try:
            self.vectorised = True
            self.vectorised = np.allclose(self(trial), singly, rtol=1e-12, atol=0, equal_nan=True)
        except Exception:  # whatever a function for scalars does with an array
            self.vectorised = False

    def __call__(self, points: Array) -> Array:
        points = np.asarray(points, self.dtype)
        with np.errstate(all="ignore"):
            if self.vectorised:
                values = np.moveaxis(np.asarray(self.function(points)), -1, 0)
            else:
                values = np.array([self.function(point) for point in points])
        if self.dtype.kind == "f" and np.iscomplexobj(values):
            if values.imag.any():
                raise ValueError(f"{self.name} returns complex values, and only real systems are supported")
            values = values.real
        return values.astype(self.dtype).reshape(len(points), *self.shape)


class FunctionSystem(System):
    """Any real transfer function, given as a callable.

    Parameters
    ----------
    H : callable
        ``H(s)`` is a number or an (outputs, inputs) matrix.
    impulse : callable, optional
        The impulse response ``h(t)``, which time responses and the peak gain need.
    dt, inputs, outputs, name
        As in python-control.

    Examples
    --------
    >>> diffusion = FunctionSystem(lambda s: np.exp(-np.sqrt(s)))
    >>> round(float(diffusion(4).real), 6)
    0.135335
    """

    def __init__(
        self,
        H: Callable[[Any], Any],
        impulse: Callable[[Any], Any] | None = None,
        *,
        dt: Any = 0,
        inputs: Any = None,
        outputs: Any = None,
        name: str | None = None,
    ) -> None:
        trial = np.array([0.37 + 1.3j, 0.37 - 1.3j, 1.9 + 0.2j, 0.2 + 7.1j, 3.1 + 2.3j])
        response = _Stacked("H", H, trial)
        upper, lower = response(trial[:2])
        if not np.allclose(upper, lower.conj(), rtol=1e-8, atol=0, equal_nan=True):
            raise ValueError("H is complex: a real system has H(conj(s)) = conj(H(s)), and only those are supported")
        pulse = None if impulse is None else _Stacked("impulse", impulse, abs(trial))
        if pulse is not None and pulse.shape != response.shape:
            raise ValueError(f"impulse returns shape {pulse.shape}, but H returns shape {response.shape}")
        super().__init__(Function(response, response.shape, time_base(dt), pulse), inputs, outputs, name)


as_system.register(Function, FunctionSystem.wrapping)
