"""Damping that leaves the modes of M and K uncoupled, and how to recognise it in a matrix."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlmor.linalg.arrays import Array, Matrix
from ctrlmor.linalg.refinement import rounded_to
from ctrlmor.models.checks import real_matrix

# A matrix is αM + βK if no entry is further from that than this share of the terms: a few dozen roundings.
RECOGNISED = 1e-14
# The product of two numbers with so many bits is exact.
HALF_BITS = 25


@dataclass(frozen=True)
class Rayleigh:
    """The damping αM + βK. `rayleigh` makes one."""

    alpha: float
    beta: float

    def rates(self, omega: Array) -> Array:
        """2ζω for the modes at these frequencies. A negative one stands for a negative ω²."""
        return self.alpha + self.beta * omega * abs(omega)

    def matrix(self, M: Matrix, K: Matrix) -> Matrix:
        return self.alpha * M + self.beta * K

    def near(self, omega: Array) -> tuple[Array, Array]:
        """α and β that hold around each of these frequencies."""
        return np.full(len(omega), self.alpha), np.full(len(omega), self.beta)


@dataclass(frozen=True, eq=False)
class ModalDamping:
    """A damping ratio for each mode. `modal_damping` makes one.

    A list goes with the lowest modes, whose `frequencies` the structure fills in.
    """

    zeta: float | Array | Callable[[Any], Any]
    frequencies: Array | None = None

    def ratios(self, omega: Array) -> Array:
        if callable(self.zeta):
            return _checked_ratios([self.zeta(float(w)) if w else 0.0 for w in omega], "the function zeta").ravel()
        if self.frequencies is None:
            return np.full(len(omega), self.zeta)
        between = (self.frequencies[1:] + self.frequencies[:-1]) / 2
        return np.asarray(self.zeta)[np.searchsorted(between, omega)]

    def rates(self, omega: Array) -> Array:
        return 2 * self.ratios(np.maximum(omega, 0)) * np.maximum(omega, 0)

    def near(self, omega: Array) -> tuple[Array, Array]:
        return self.rates(omega), np.zeros(len(omega))


Law = Rayleigh | ModalDamping


def rayleigh(alpha: float, beta: float) -> Rayleigh:
    """The damping αM + βK, to give to `mechss` in place of the matrix.

    Parameters
    ----------
    alpha, beta : float
        In 1/s and s. The mode at ω rad/s has the damping ratio α / 2ω + βω / 2.

    Returns
    -------
    Rayleigh

    Raises
    ------
    ValueError, TypeError
        If either is negative or not a finite number.

    Examples
    --------
    >>> from ctrlmor import mechss
    >>> mechss(2, rayleigh(0.5, 0.25), 8, 1, 1).damping
    array([[3.]])
    """
    for name, value in (("alpha", alpha), ("beta", beta)):
        if isinstance(value, bool) or not isinstance(value, Real):
            raise TypeError(f"{name} must be a real number, not {value!r}")
        if not 0 <= float(value) < np.inf:
            raise ValueError(f"{name} must be finite and not negative, but is {value!r}; give such damping as a matrix")
    return Rayleigh(float(alpha), float(beta))


def modal_damping(zeta: Any) -> ModalDamping:
    """A damping ratio for each mode, to give to `mechss` in place of the matrix.

    Parameters
    ----------
    zeta : float, list or function
        One ratio for all modes (0.02 is 2 %); one for each of the lowest modes as `modes` lists them, of which the
        last holds for all above; or a function of a mode's frequency in rad/s. Rigid-body modes stay undamped.

    Returns
    -------
    ModalDamping

    Raises
    ------
    ValueError, TypeError
        If a ratio is negative or not a finite number.

    Examples
    --------
    >>> from ctrlmor import mechss
    >>> round(float(abs(mechss(1, modal_damping(0.01), 4, 1, 1)(2j))), 9)
    12.5
    """
    if callable(zeta):
        return ModalDamping(zeta)
    ratios = _checked_ratios(zeta, "zeta")
    if ratios.size == 0 or ratios.size not in (*ratios.shape, 1):
        raise ValueError(f"zeta must be a number, a list or a function of rad/s, but has shape {ratios.shape}")
    return ModalDamping(ratios.item() if ratios.size == 1 else ratios.ravel())


def _checked_ratios(values: Any, name: str) -> Array:
    ratios = real_matrix(name, values)
    if (ratios < 0).any():
        raise ValueError(f"a damping ratio must not be negative, but {name} gives {ratios.min():g}")
    return ratios


def recognised(D: Matrix, M: Matrix, K: Matrix) -> tuple[Rayleigh, Matrix] | None:
    """α, β ≥ 0 with D = αM + βK to within rounding, and what exactly is left of D; None if there are none."""
    D, M, K = (sp.csc_array(X) for X in (D, M, K))
    for law in _candidates(D, M, K):
        diagonal = law.matrix(M.diagonal(), K.diagonal())
        if (abs(D.diagonal() - diagonal) > RECOGNISED * diagonal).any():
            continue
        rest = sp.coo_array(_remainder(D, M, K, law))
        roots = np.sqrt(diagonal)
        if (abs(rest.data) <= RECOGNISED * roots[rest.row] * roots[rest.col]).all():
            return law, rest.tocsr()
    return None


def _candidates(D: Matrix, M: Matrix, K: Matrix) -> list[Rayleigh]:
    """Least-squares fits with one term, and with both. Rows count alike, whatever their units."""
    weights = sp.diags_array(1 / np.where(D.diagonal() > 0, D.diagonal(), np.inf))
    target, *terms = (weights @ X for X in (D, M, K))
    gram = np.array([[first.multiply(second).sum() for second in terms] for first in terms])
    lengths, found = np.sqrt(np.diag(gram)), [Rayleigh(0.0, 0.0)]
    for used in ([1], [0], [0, 1]):
        if not lengths[used].all():
            continue
        fit, inverse = np.zeros(2), np.linalg.pinv(gram[np.ix_(used, used)] / np.outer(lengths[used], lengths[used]))
        # The normal equations lose digits, which a second pass on the residual brings back.
        for residual in (lambda: target, lambda fit=fit: target - fit[0] * terms[0] - fit[1] * terms[1]):
            left = residual()
            fit[used] += inverse @ [left.multiply(terms[k]).sum() / lengths[k] for k in used] / lengths[used]
        found += [Rayleigh(*map(float, fit))] if (fit >= 0).all() else []
    return found


def _remainder(D: Matrix, M: Matrix, K: Matrix, law: Rayleigh) -> Matrix:
    """D - αM - βK without the rounding of βK, which in a fine mesh is a real share of a slow mode's damping."""
    beta = float(rounded_to(np.array(law.beta), np.array(law.beta), HALF_BITS))
    leading = sp.csc_array((rounded_to(K.data, abs(K.data), HALF_BITS), K.indices, K.indptr), K.shape)
    return D - beta * leading - beta * (K - leading) - (law.beta - beta) * K - law.alpha * M
