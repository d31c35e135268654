"""`load`: choose a reader from the file, and build the system from what it finds."""

import os
from pathlib import Path
from typing import Any

from ctrlmor.io.assemble import assemble
from ctrlmor.io.matlab import read_mat
from ctrlmor.io.matrix_market import is_matrix_market, read_set
from ctrlmor.io.touchstone import is_touchstone, read_touchstone


def load(
    path: str | os.PathLike[str],
    *,
    dt: Any = None,
    inputs: Any = None,
    outputs: Any = None,
    name: str | None = None,
    **names: Any,
) -> Any:
    """Read a system from a .mat file, or from a Matrix Market set given any one of its files.

    The matrices are A, B, C and optionally D and E, or M, K, B, C and optionally the damping D,
    in either letter case.

    Parameters
    ----------
    path : str or path
    dt : float or True, optional
        Marks a discrete model.
    inputs, outputs, name
        As in python-control.
    **names
        ``A="Af"`` names the variable that holds a matrix. An array supplies the matrix itself.

    Returns
    -------
    DescriptorSystem or StateSpace
        The first for sparse matrices or an E.
    """
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    labels = {"inputs": inputs, "outputs": outputs, "name": name}
    if is_touchstone(path):
        if names or dt:
            raise TypeError(f"{', '.join(names) or 'dt'}= does not apply to a Touchstone file")
        return read_touchstone(path, labels)
    if is_matrix_market(path):
        variables = read_set(path)
    elif path.suffix.lower() == ".mat":
        variables = read_mat(path)
    else:
        raise ValueError(f"{path.name} is neither a .mat file nor a Matrix Market file")
    return assemble(variables, names, path.name, dt, labels)
