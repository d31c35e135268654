"""Second-order systems: structures, from a finite-element program or by hand."""

from typing import Any

from ctrlmor.linalg.arrays import Matrix
from ctrlmor.models.structures.assembly import Assembly
from ctrlmor.models.structures.checks import checked_equations
from ctrlmor.models.structures.structure import ALL_MODES, Structure
from ctrlmor.systems.base import System
from ctrlmor.systems.convert import as_system
from ctrlmor.systems.delay_system import DelaySystem
from ctrlmor.systems.descriptor import DescriptorSystem
from ctrlmor.systems.reduced import Report


class SecondOrderSystem(DescriptorSystem):
    """M q'' + damping q' + K q = B u, y = C q + Cv q' + Ca q''. `mechss` has the arguments.

    As a `DescriptorSystem` its states are (q, q'), and `A`, `B`, `C`, `D` and `E` are those of that form. An
    acceleration of a row without mass adds one algebraic state for each output.

    Attributes
    ----------
    M, damping, K : ndarray or scipy.sparse.csc_array
        The system's own matrices. Read them, but build a new system to change one. Modal damping is a dense
        matrix, so with over 1,500 degrees of freedom `damping` is what `modal_damping` returned.
    report : Report or None
        Set on the result of ``reduce(..., second_order=True)``.
    """

    _model: Structure
    report: Report | None = None

    def __init__(
        self,
        M: Any,
        D: Any,
        K: Any,
        B: Any,
        C: Any = None,
        *,
        Cv: Any = None,
        Ca: Any = None,
        inputs: Any = None,
        outputs: Any = None,
        name: str | None = None,
        states: Any = None,
    ) -> None:
        System.__init__(self, Structure.of(checked_equations(M, D, K, B, (C, Cv, Ca))), inputs, outputs, name, states)

    @property
    def M(self) -> Matrix:
        return self._model.equations.M

    @property
    def K(self) -> Matrix:
        return self._model.equations.K

    @property
    def damping(self) -> Any:
        equations = self._model.equations
        return self._model.with_matrix.D if equations.has_matrix or equations.size <= ALL_MODES else equations.law


as_system.register(Structure, SecondOrderSystem.wrapping)


@as_system.register
def _as_diagram(model: Assembly, inputs: Any = None, outputs: Any = None, name: str | None = None) -> System:
    return (DelaySystem if model.has_delays else DescriptorSystem).wrapping(model, inputs, outputs, name)


def mechss(
    M: Any,
    D: Any,
    K: Any,
    B: Any,
    C: Any = None,
    *,
    Cv: Any = None,
    Ca: Any = None,
    inputs: Any = None,
    outputs: Any = None,
    name: str | None = None,
    states: Any = None,
) -> SecondOrderSystem:
    """The structure M q'' + D q' + K q = B u, y = C q + Cv q' + Ca q''. The matrices are copied.

    Parameters
    ----------
    M, K : array_like or sparse
        Mass and stiffness. Either may be singular, as with rows that have no mass, or a body that is free.
    D : array_like, sparse, `rayleigh(...)` or `modal_damping(...)`
        The damping, with any gyroscopic terms; 0 or None for none. A matrix that equals αM + βK is recognised.
    B : array_like or sparse
        The forces, one column for each input.
    C, Cv, Ca : array_like or sparse, optional
        The displacements, velocities and accelerations that are sensed, each with one row for every output.
    inputs, outputs, name, states
        As in python-control.

    Returns
    -------
    SecondOrderSystem
        Sparse if M, D or K is.

    Raises
    ------
    ValueError
        If the shapes do not fit, M is indefinite, or M or K is only one triangle of a symmetric matrix.

    Examples
    --------
    >>> float(mechss(1, 0.1, 4, 1, 1).dcgain())
    0.25
    """
    return SecondOrderSystem(M, D, K, B, C, Cv=Cv, Ca=Ca, inputs=inputs, outputs=outputs, name=name, states=states)
