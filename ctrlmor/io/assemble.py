"""From a file's variables to a system."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ctrlmor.systems.checks import square_matrix
from ctrlmor.systems.convert import as_system
from ctrlmor.systems.descriptor import DescriptorSystem, checked_realization, mechss

ROLES = ("A", "B", "C", "D", "E", "M", "K")


def _find(variables: Mapping[str, Any], wanted: str) -> str | None:
    return next(
        (name for name in sorted(variables, key=lambda name: name != wanted) if name.lower() == wanted.lower()), None
    )


def assemble(variables: Mapping[str, Any], given: dict[str, Any], file: str, dt: Any, names: dict[str, Any]) -> Any:
    """`given` holds the user's word on each matrix: a variable's name, the matrix, or None."""
    listing = f"it holds {', '.join(variables) or 'nothing'}"
    for role, value in given.items():
        if role not in ROLES:
            raise TypeError(f"unknown keyword {role!r}; the matrices are {', '.join(ROLES)}")
        if isinstance(value, str) and value not in variables:
            raise ValueError(f"{file} has no variable {value!r}; {listing}")
    taken = {value for value in given.values() if isinstance(value, str)}
    sources = {role: name for role in ROLES if (name := _find(variables, role)) and name not in taken} | given
    sources = {role: source for role, source in sources.items() if source is not None}

    def matrix(role: str) -> Any:
        source = sources.get(role)
        value = variables[source] if isinstance(source, str) else source
        return None if value is None or 0 in np.shape(value) else value

    second_order = "M" in sources and "K" in sources and ("A" not in sources or bool({"M", "K"} & set(given)))
    if missing := [role for role in ("MKBC" if second_order else "ABC") if role not in sources]:
        if "A" in sources:
            square_matrix("A", matrix("A"))
        raise ValueError(
            f"{file} has no {' or '.join(missing)}; {listing}. Name the variable, as in "
            f'load(path, {missing[0]}="name"), or pass the matrix itself as {missing[0]}='
        )
    if dt is None:
        dt = _stored_sample_time(variables)
    if second_order:
        if dt:
            raise ValueError(f"{file} holds a second-order model M, D, K, which cannot be discrete (dt = {dt})")
        # Some collections call the damping matrix E.
        damping = matrix("D") if "D" in sources else matrix("E")
        return mechss(matrix("M"), damping, matrix("K"), matrix("B"), matrix("C"), **names)

    A, D = matrix("A"), matrix("D")
    if "D" not in given and "M" in sources and "K" in sources and np.shape(D) == np.shape(matrix("K")):
        D = None  # the damping of the second-order form that the file also holds
    matrices = A, matrix("B"), matrix("C"), D, matrix("E")
    model = checked_realization(*matrices, dt)
    return as_system(model, **names) if matrices[4] is None else DescriptorSystem.wrapping(model, **names)


def _stored_sample_time(variables: Mapping[str, Any]) -> float | bool:
    """A scalar Ts in the file; as in MATLAB, -1 means discrete with no sample time given."""
    name = _find(variables, "Ts")
    if name is None or np.size(variables[name]) != 1:
        return 0
    value = float(np.ravel(variables[name])[0])
    return True if value == -1 else value
