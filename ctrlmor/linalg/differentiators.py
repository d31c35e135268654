"""A large descriptor system without the few equations that differentiators have added to it, and still sparse.

The steps are those of `substitution`. The rest of E must be regular, and stays as it is.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlmor.linalg.arrays import Array, Matrix, dense
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.linalg.substitution import CANCELLED, FEW_ALGEBRAIC, cancelling_sum
from ctrlmor.runtime.errors import SingularShiftError

# A substitution may add this many times the entries that there are.
FILL = 4
# A sparse solve fills its zeros with far less than this share, to stay clear of underflow. That is no feedthrough.
VANISHED = 1e-50


class Regular(NamedTuple):
    """C (sE - A)⁻¹ B + Σ s^k polynomial[k]."""

    A: Matrix
    E: Matrix
    B: Array
    C: Array
    polynomial: list[Array]


def _cancelling_sum(first: Matrix, left: Matrix, right: Matrix) -> Matrix:
    total = first + left @ right
    total = total.multiply(abs(total) > CANCELLED * (abs(first) + abs(left) @ abs(right))).tocsr()
    total.eliminate_zeros()
    return total


def _solved(mass: Pencil, B: Array, transposed: bool = False) -> Array:
    X = mass.solve(0, B, transposed)
    return np.where(abs(X) > VANISHED * abs(X).max(axis=0, initial=0), X, 0.0)


def _without_derivatives(terms: list[Matrix], rows: Array, states: Array, mass: Pencil) -> list[Matrix]:
    """With the derivatives of the regular `states` in these rows replaced by their own equations."""
    size = terms[0].shape[0]
    mixing = np.zeros((len(rows), size))
    mixing[:, states] = _solved(mass, dense(terms[1][rows][:, states]).T, transposed=True).T
    placed, mixed = sp.eye_array(size, format="csc")[:, rows], sp.csr_array(mixing)
    terms = [_cancelling_sum(term, placed @ mixed, term) for term in terms]
    # What the solve has left of them is rounding error.
    columns = sp.diags_array(np.isin(np.arange(terms[0].shape[1]), states).astype(float))
    terms[1] = terms[1] - placed @ (terms[1][rows] @ columns)
    return terms


def _substituted(terms: list[Matrix], row: int, column: int) -> list[Matrix] | None:
    """With that row solved for that state; None if the result would not be sparse."""
    lefts, rights = [term[:, [column]] for term in terms], [term[[row]] / -terms[0][row, column] for term in terms]
    if sum(left.nnz for left in lefts) * sum(right.nnz for right in rights) > FILL * terms[0].nnz:
        return None
    terms = list(terms)
    for i, left in enumerate(lefts):
        for j, right in enumerate(rights):
            if left.nnz and right.nnz:
                terms += [sp.csr_array(terms[0].shape) for _ in range(i + j + 1 - len(terms))]
                terms[i + j] = _cancelling_sum(terms[i + j], left, right)
    return terms


def _regular(terms: list[Matrix], n: int, states: Array, E: Matrix, mass: Pencil) -> Regular:
    """Derivatives of the input leave by (sE - A)⁻¹ s E = I + (sE - A)⁻¹ A."""
    A, C = terms[0][states][:, states], dense(terms[0][n:][:, states])
    inputs, polynomial = [dense(term[states][:, n:]) for term in terms], [dense(term[n:, n:]) for term in terms]
    for power in reversed(range(len(terms) - 1)):
        pushed = _solved(mass, inputs[power + 1])
        polynomial[power] = cancelling_sum(polynomial[power], C, pushed)
        inputs[power] = cancelling_sum(inputs[power], A, pushed)
    while len(polynomial) > 1 and not polynomial[-1].any():
        polynomial.pop()
    return Regular(A.tocsc(), E, inputs[0], C, polynomial)


def without_differentiators(A: Matrix, E: Matrix, B: Array, C: Array) -> Regular | None:
    """None if the equations with no derivative of their own state are many, or constrain the other states."""
    n, regular = A.shape[0], E.diagonal() != 0
    states, rows, E = np.flatnonzero(regular), np.flatnonzero(~regular), sp.csr_array(E)
    if len(rows) > FEW_ALGEBRAIC or E[states][:, rows].count_nonzero():
        return None
    own, columns = E[states][:, states].tocsc(), rows
    mass, ports = Pencil(-own), sp.csr_array((len(C), B.shape[1]))
    constant = sp.block_array([[A, sp.csr_array(B)], [sp.csr_array(C), ports]], format="csr")
    terms: list[Matrix] | None = [constant, sp.block_diag([-E, ports], "csr")]
    try:
        while terms and rows.size:
            terms = _without_derivatives(terms, rows, states, mass)
            is_algebraic = ~dense(terms[1][rows][:, columns]).any(axis=1, keepdims=True)
            pivots = abs(dense(terms[0][rows][:, columns])) * is_algebraic
            if not pivots.any():
                return None
            i, j = divmod(int(pivots.argmax()), len(columns))
            terms, rows, columns = _substituted(terms, rows[i], columns[j]), np.delete(rows, i), np.delete(columns, j)
        return _regular(terms, n, states, own, mass) if terms else None
    except SingularShiftError:
        return None
