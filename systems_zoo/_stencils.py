"""Difference matrices that several models share."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlmor.runtime.checks import whole_number


def difference(n: int) -> Any:
    """x[k] - x[k - 1], with x[-1] held at zero."""
    n = whole_number("the size", n, 1)
    return (sp.eye_array(n) - sp.eye_array(n, k=-1)).tocsc()


def chain(n: int, held_at_both_ends: bool = False) -> Any:
    """The stiffness matrix of n points on unit springs, the first tied to a wall."""
    matrix = difference(n).T @ difference(n)
    return matrix + sp.diags_array(unit(n, -1)) if held_at_both_ends else matrix


def unit(n: int, k: int) -> Any:
    vector = np.zeros(n)
    vector[k] = 1
    return vector
