"""Sparse and descriptor systems."""

import sys
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp

from ctrlmor.linalg.arrays import Array, Matrix, block_diagonal, identity_like
from ctrlmor.models.checks import checked_realization, port_matrices, square_matrix
from ctrlmor.models.forms import standard_form
from ctrlmor.models.realization import Realization
from ctrlmor.systems.base import System
from ctrlmor.systems.convert import as_system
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

    _model: Realization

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
    ) -> None:
        super().__init__(checked_realization(A, B, C, D, E, dt), inputs, outputs, name)

    @property
    def A(self) -> Matrix:
        # Several python-control functions take any object with an A, and would ignore E.
        if sys._getframe(1).f_globals.get("__name__", "").startswith("control."):
            raise TypeError(
                "this python-control function would ignore E or sparsity in a DescriptorSystem; use the "
                "ctrlmor function of the same purpose, or get a StateSpace from sys.reduce() first"
            )
        return self._model.A

    @property
    def B(self) -> Array:
        return self._model.B

    @property
    def C(self) -> Array:
        return self._model.C

    @property
    def D(self) -> Array:
        return self._model.D

    @property
    def E(self) -> Matrix:
        return self._model.mass

    def _dense(self) -> Realization:
        if self._model.large:
            raise ValueError(
                f"finding all poles or zeros would make this sparse model of {self.nstates} states dense; use "
                "ctrlmor's is_stable, frequency_response or bode_plot, or sys.reduce() for the poles that matter"
            )
        return self._model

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
) -> DescriptorSystem:
    """The system E x' = A x + B u, y = C x + D u. The matrices are copied.

    Parameters
    ----------
    A, B, C, D, E : array_like or sparse
        Real matrices. E may be singular, and is the identity if None.
    dt : float or True
        0 for continuous time, else the sample time.
    inputs, outputs, name
        As in python-control.

    Examples
    --------
    >>> sys = dss([[-1, 0], [0, -1]], [1, 1], [1, 1], E=[[2, 0], [0, 0]])
    >>> float(sys.dcgain())
    2.0
    """
    return DescriptorSystem(A, B, C, D, E, dt, inputs=inputs, outputs=outputs, name=name)


def mechss(
    M: Any, D: Any, K: Any, B: Any, C: Any, *, inputs: Any = None, outputs: Any = None, name: str | None = None
) -> DescriptorSystem:
    """The system M q'' + D q' + K q = B u, y = C q, with the states (q, q').

    D is the damping matrix; 0 or None means no damping. The result is sparse if M, D or K is.

    Examples
    --------
    >>> float(mechss(1, 0.1, 4, 1, 1).dcgain())
    0.25
    """
    M = square_matrix("M", M)
    n = M.shape[0]
    K = square_matrix("K", K, n)
    D = 0 * M if D is None or (np.isscalar(D) and D == 0) else square_matrix("D", D, n)
    B, C, _ = port_matrices(n, B, C, 0)
    if any(sp.issparse(X) for X in (M, D, K)):
        M, D, K = (sp.csc_array(X) for X in (M, D, K))
        A = sp.block_array([[None, identity_like(M)], [-K, -D]])
    else:
        A = np.block([[np.zeros((n, n)), np.eye(n)], [-K, -D]])
    E = block_diagonal([identity_like(M), M])
    return dss(A, np.vstack([0 * B, B]), np.hstack([C, 0 * C]), 0, E, inputs=inputs, outputs=outputs, name=name)
