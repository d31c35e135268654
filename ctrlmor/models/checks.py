"""Checks on the user's matrices and signals. Each returns a private copy in the form used inside."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlmor.linalg.arrays import Array, Matrix, dense, identity_like
from ctrlmor.models.realization import Realization
from ctrlmor.runtime.checks import time_base
from ctrlmor.runtime.workers import physical_memory


def real_matrix(name: str, value: Any) -> Matrix:
    """A float copy of a real, finite matrix, vector or scalar; sparse stays sparse."""
    M: Matrix
    try:
        M = (
            sp.csc_array(value.reshape(-1, 1) if value.ndim == 1 else value, copy=True)
            if sp.issparse(value)
            else np.asarray(value)
        )
    except ValueError as failure:
        raise ValueError(f"{name} is not a matrix: its rows differ in length") from failure
    if sp.issparse(M):
        M.check_format()
    if M.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not {type(value).__name__} of dtype {M.dtype}")
    if M.ndim > 2:
        raise ValueError(f"{name} must be a matrix, but has shape {M.shape}")
    entries: Any = M.data if sp.issparse(M) else M
    if not np.isfinite(entries).all():
        raise ValueError(f"{name} contains NaN or inf; every entry must be finite")
    if M.dtype.kind == "c" and entries.imag.any():
        raise ValueError(
            f"{name} is complex, and only real systems are supported; "
            "write the real and imaginary parts of the states as separate states"
        )
    M = M.real.astype(float, copy=True)
    if sp.issparse(M):
        M.sum_duplicates()
        M.eliminate_zeros()
    return M


def square_matrix(name: str, value: Any, size: int | None = None) -> Matrix:
    M = real_matrix(name, value)
    if not sp.issparse(M):
        M = np.atleast_2d(M) if M.size else np.zeros((0, 0))
    if M.shape[0] != M.shape[1]:
        raise ValueError(f"{name} must be square, but has shape {M.shape}")
    if size is not None and M.shape[0] != size:
        raise ValueError(f"{name} must have shape {(size, size)} to fit the other matrices, but has shape {M.shape}")
    return M


def port_matrices(n: int, B: Any, C: Any, D: Any) -> tuple[Array, Array, Array]:
    """Dense B, C and D of fitting shapes. A vector is one input or output; a scalar D fills D."""
    given = [real_matrix(name, M) for name, M in zip("BCD", (B, C, 0 if D is None else D))]
    for name, M in zip("BCD", given):
        if sp.issparse(M) and 8 * math.prod(M.shape) > physical_memory() / 4:
            raise ValueError(f"{name} has shape {M.shape}: too many inputs or outputs to hold in memory")
    B, C, D = map(dense, given)
    if n == 0 and B.size == C.size == 0 and (D.ndim or B.ndim < 2):
        D = np.atleast_2d(D)
        return np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D
    if B.ndim < 2:
        B = B.reshape(1, -1) if n == 1 else B.reshape(-1, 1)
    if C.ndim < 2:
        C = C.reshape(-1, 1) if n == 1 else C.reshape(1, -1)
    if len(B) != n:
        raise ValueError(f"B must have {n} rows, one for each state, but has shape {B.shape}")
    if C.shape[1] != n:
        raise ValueError(f"C must have {n} columns, one for each state, but has shape {C.shape}")
    shape = (len(C), B.shape[1])
    if 0 in shape:
        raise ValueError(f"a system needs an input and an output, but B has shape {B.shape} and C {C.shape}")
    if D.ndim == 0 or (D.size == 1 and not D.any()):
        D = np.full(shape, D.item())
    elif D.ndim == 1 and 1 in shape and D.size == max(shape):
        D = D.reshape(shape)
    if D.shape != shape:
        raise ValueError(f"D must have shape {shape}, outputs by inputs, but has shape {D.shape}")
    return B, C, D


class Signal(NamedTuple):
    """`values` has one row for each input, or is 1-D if there is only one."""

    times: Array
    values: Array


def named_signals(inputs: Any) -> dict[str, Signal]:
    """From a pair (times, values), or a list or dict of pairs."""
    if inputs is None:
        return {}
    if (
        isinstance(inputs, tuple | list)
        and len(inputs) == 2
        and np.size(inputs[0][:1]) == 1
        and np.isscalar(inputs[0][0])
    ):
        inputs = [inputs]
    named = inputs if isinstance(inputs, dict) else {f"input {k + 1}": signal for k, signal in enumerate(inputs)}
    if not all(isinstance(signal, tuple | list) and len(signal) == 2 for signal in named.values()):
        raise ValueError("inputs must be a pair (times, values), or a list or dict of such pairs")
    return {
        str(name): Signal(real_matrix("the times", t), real_matrix("the input", u)) for name, (t, u) in named.items()
    }


def checked_realization(A: Any, B: Any, C: Any, D: Any = 0, E: Any = None, dt: Any = 0) -> Realization:
    """Private copies of the user's matrices, checked."""
    A = square_matrix("A", A)
    n = A.shape[0]
    if E is not None:
        E = square_matrix("E", E, n)
        if sp.issparse(A) or sp.issparse(E):
            A, E = sp.csc_array(A), sp.csc_array(E)
        if n == 0 or abs(E - identity_like(E)).max() == 0:
            E = None
    return Realization(A, *port_matrices(n, B, C, D), E, time_base(dt), origin=())
