"""`load`: choose a reader from the file, and build the system from what it finds."""

import os
from pathlib import Path
from typing import Any

from ctrlmor.io.assemble import assemble
from ctrlmor.io.matlab import read_mat
from ctrlmor.io.matrix_market import is_matrix_market, read_set
from ctrlmor.io.numpy_files import read_npz
from ctrlmor.io.saving import MANIFEST, restored
from ctrlmor.io.tables import read_table
from ctrlmor.io.touchstone import is_touchstone, read_touchstone
from ctrlmor.runtime.checks import time_base
from ctrlmor.systems.names import signal_names

TABLES = (".csv", ".tsv", ".txt", ".dat", ".tab", ".prn")


def load(
    path: str | os.PathLike[str],
    *,
    dt: Any = None,
    inputs: Any = None,
    outputs: Any = None,
    name: str | None = None,
    **names: Any,
) -> Any:
    """Read a system from a .mat, .npz, Matrix Market, Touchstone or CSV file. Nothing in it is ever run.

    Where a file is ambiguous, the error lists what was found and the argument that settles it.

    Parameters
    ----------
    path : str or path
        Of a Matrix Market set, any one file.
    dt : float or True, optional
        Marks a discrete model.
    inputs, outputs, name
        As in python-control.
    **names
        For matrices: ``A="Af"`` names a variable, ``C="B'"`` its transpose, and an array supplies a
        missing matrix; ``system="G.plant"`` chooses among several. For tables: `unit` ("Hz", "rad/s",
        ...), `form` ("ri", "ma", "db"), `phase` ("deg", "rad"), `decimal` and `columns`.

    Returns
    -------
    StateSpace, TransferFunction, DescriptorSystem, DelaySystem or FrequencyResponseData
        A `DescriptorSystem` for sparse matrices or an E; data in rad/s.
    """
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    sys = _read(path, time_base(dt), names)
    signal_names(sys.shape, inputs, outputs, name)
    sys.update_names(
        **{key: value for key, value in (("inputs", inputs), ("outputs", outputs), ("name", name)) if value is not None}
    )
    return sys


def _read(path: Path, dt: Any, names: dict[str, Any]) -> Any:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix

    def complete(what: str) -> None:
        if names or dt is not None:
            raise TypeError(f"{path.name} is {what}, so {', '.join(names) or 'dt'}= does not apply")

    if path.suffix.lower() in (".mat", ".npz"):
        variables = read_mat(path) if suffix == ".mat" else read_npz(path)
        if MANIFEST not in variables:
            return assemble(variables, names, path.name, dt)
        complete("a saved system")
        return restored(variables, path)
    if is_touchstone(path):
        complete("a Touchstone file")
        return read_touchstone(path)
    if is_matrix_market(path):
        return assemble(read_set(path), names, path.name, dt)
    if suffix in TABLES:
        return read_table(path, dt or 0, names)
    raise ValueError(f"{path.name} is not a .mat, .npz, Matrix Market, Touchstone or table ({', '.join(TABLES)}) file")
