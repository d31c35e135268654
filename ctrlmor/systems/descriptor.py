"""Sparse and descriptor systems."""

import sys
from dataclasses import replace
from typing import Any, cast

import control as ct
import numpy as np

from ctrlmor.linalg.arrays import Array, Matrix
from ctrlmor.models.checks import checked_realization
from ctrlmor.models.forms import standard_form
from ctrlmor.models.realization import Realization
from ctrlmor.systems.base import System
from ctrlmor.systems.convert import as_system
from ctrlmor.systems.guidance import instead
from ctrlmor.systems.marginal import state_space
from ctrlmor.systems.names import signal_names


class DescriptorSystem(System):
    """E x' = A x + B u, y = C x + D u, with A and E sparse or dense. `dss` has the arguments.

    Attributes
    ----------
    A, E : ndarray or scipy.sparse.csc_array
    B, C, D : ndarray
        The system's own matrices. Read them, but build a new system to change one.
    """

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any,
        D: Any = 0,
        E: Any = None,
        dt: Any = 0,
        *,
        inputs: Any = None,
        outputs: Any = None,
        name: str | None = None,
        states: Any = None,
    ) -> None:
        super().__init__(checked_realization(A, B, C, D, E, dt), inputs, outputs, name, states)

    @property
    def _matrices(self) -> Realization:
        return cast(Realization, self._model.matrices)

    @property
    def A(self) -> Matrix:
        # Several python-control functions take any object with an A, and would ignore E.
        if sys._getframe(1).f_globals.get("__name__", "").startswith("control."):
            raise TypeError(
                "this python-control function would ignore E or sparsity in a DescriptorSystem; "
                + instead("use the ctrlmor function of the same purpose, or sys.to_ss() or sys.reduce() first")
            )
        return self._matrices.A

    @property
    def B(self) -> Array:
        return self._matrices.B

    @property
    def C(self) -> Array:
        return self._matrices.C

    @property
    def D(self) -> Array:
        return self._matrices.D

    @property
    def E(self) -> Matrix:
        return self._matrices.mass

    def _dense(self) -> Realization:
        if self._model.large and self._model.simplest().large:
            raise ValueError(
                f"finding all poles or zeros would make this sparse model of {self.nstates} states dense; "
                + instead("ctrlmor.poles(sys, count) gives the rightmost poles, and sys.reduce() those that matter")
            )
        return cast(Realization, self._model.simplest())

    def poles(self) -> Array:
        """The finite eigenvalues of the pencil; not for large sparse models."""
        return np.linalg.eigvals(self._dense().proper_part[0].A).astype(complex)

    def zeros(self) -> Array:
        """The invariant zeros of a proper system; not for large sparse models."""
        model = standard_form(self._dense())
        return ct.StateSpace(model.A, model.B, model.C, model.D).zeros()


@as_system.register
def _as_matrices(model: Realization, inputs: Any = None, outputs: Any = None, name: str | None = None) -> ct.LTI:
    """A plain `StateSpace` if it is dense with no E."""
    if model.sparse or model.E is not None:
        return DescriptorSystem.wrapping(replace(model, origin=()), inputs, outputs, name)
    names = signal_names(model.shape, inputs, outputs, name)
    return state_space(model, **names)


def dss(
    A: Any,
    B: Any,
    C: Any,
    D: Any = 0,
    E: Any = None,
    dt: Any = 0,
    *,
    inputs: Any = None,
    outputs: Any = None,
    name: str | None = None,
    states: Any = None,
) -> DescriptorSystem:
    """The system E x' = A x + B u, y = C x + D u. The matrices are copied.

    Parameters
    ----------
    A, B, C, D, E : array_like or sparse
        Real matrices. E may be singular, and is the identity if None.
    dt : float or True
        0 for continuous time, else the sample time.
    inputs, outputs, name, states
        As in python-control.

    Examples
    --------
    >>> sys = dss([[-1, 0], [0, -1]], [1, 1], [1, 1], E=[[2, 0], [0, 0]])
    >>> float(sys.dcgain())
    2.0
    """
    return DescriptorSystem(A, B, C, D, E, dt, inputs=inputs, outputs=outputs, name=name, states=states)
