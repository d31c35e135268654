"""Changes of form that keep the transfer function: no E, and stable apart from unstable."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la
from scipy.sparse.linalg import bicgstab

from ctrlmor.linalg.arrays import Array, Matrix, norm1
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.linalg.spectral import real_schur, split_spectrum
from ctrlmor.linalg.weierstrass import separate
from ctrlmor.runtime.errors import ReductionError, SingularShiftError
from ctrlmor.runtime.workers import single_threaded_blas
from ctrlmor.systems.realization import Realization


class ImproperError(ValueError):
    """The gain grows without limit with frequency."""


class HigherIndexError(ReductionError):
    """A large model's E is singular in a way that cannot be eliminated sparsely."""


def proper_part(model: Realization) -> tuple[Realization, list[Array]]:
    """A dense, scaled model with E = I, and the coefficients of s, s², ... that it leaves out."""
    model = model.densified().scaled()
    if model.E is None or model.n == 0:
        return replace(model, E=None), []
    part = separate(model.A, model.E, model.B, model.C)
    proper = replace(model.derived(part.A, part.B, part.C, part.V, part.W), D=model.D + part.polynomial[0])
    return proper.scaled(), part.polynomial[1:]


def standard_form(model: Realization) -> Realization:
    """A dense, scaled model with E = I; algebraic equations become feedthrough."""
    proper, polynomial = proper_part(model)
    if polynomial:
        raise ImproperError(
            f"the system is improper: its gain grows like s^{len(polynomial)}, which no StateSpace can follow"
        )
    return proper


def split_stable(model: Realization) -> tuple[Realization, Realization]:
    """A standard model as a stable part (with D) plus the rest, both in real Schur form."""
    T, V, W, k = split_spectrum(real_schur(model.A, model.discrete))
    stable, rest = (
        model.derived(T[part, part], W[:, part].T @ model.B, model.C @ V[:, part], V[:, part], W[:, part])
        for part in (slice(k), slice(k, None))
    )
    return stable, replace(rest, D=np.zeros(model.shape))


def _invertible(M: Matrix) -> Pencil | None:
    """A solver for -M, if M is safely nonsingular."""
    if M.shape[0] != M.shape[1]:
        return None
    pencil, x = Pencil(M), np.random.default_rng(0).standard_normal(M.shape[0])
    try:
        for transposed in (False, True):
            x = pencil.solve(0, x / la.norm(x), transposed)
    except (SingularShiftError, ValueError):  # ValueError: x overflowed
        return None
    return pencil if np.linalg.norm(x) * norm1(M) < 1e13 else None


def _solves_quickly(M: Matrix) -> bool:
    """Whether an iteration solves for a random vector: a cheap proof that a mass matrix is regular."""
    if M.shape[0] != M.shape[1]:
        return False
    b = np.random.default_rng(0).standard_normal(M.shape[0])
    with np.errstate(all="ignore"), single_threaded_blas():
        x = bicgstab(M, b, rtol=1e-9, maxiter=40)[0]
        return bool(np.linalg.norm(M @ x - b) < 1e-8 * la.norm(b) and abs(x).max(initial=0) < 1e6)


def sparse_proper_form(model: Realization, scale: bool = True) -> Realization:
    """A large model, scaled, whose inputs and outputs touch no algebraic equation.

    For index 1 this makes the algebraic part feedthrough. A and E stay as they are, and solves
    with them then act as the Schur complement would, which is never formed.
    """
    model = model.scaled() if scale else model
    if model.E is None:
        return model
    rows, columns = abs(model.E).sum(axis=1) > 0, abs(model.E).sum(axis=0) > 0
    E = model.E[rows][:, columns]
    if _solves_quickly(E) or _invertible(E):
        if rows.all():
            return model
        algebraic = _invertible(model.A[~rows][:, ~columns])
        if algebraic is not None:
            X, Y = algebraic.solve(0, model.B[~rows]), algebraic.solve(0, model.C[:, ~columns].T, True)
            B, C = model.B + model.A[:, ~columns] @ X, model.C + (model.A[~rows].T @ Y).T
            return model.with_ports(B * rows[:, None], C * columns, model.D + model.C[:, ~columns] @ X)
    raise HigherIndexError(
        "E is singular, and not just through empty rows and columns of index 1, so this sparse model "
        "has no gramians that can be computed"
    )
