"""MATLAB's .mat files."""

from pathlib import Path
from typing import Any


def read_mat(path: Path) -> dict[str, Any]:
    """The file's variables by name."""
    from scipy.io import loadmat

    try:
        content = loadmat(path)
    except NotImplementedError:
        raise ValueError(f"{path.name} is a v7.3 (HDF5) file; in MATLAB, save it again with '-v7'") from None
    except Exception as failure:  # scipy's reader raises many types on damaged input
        raise ValueError(f"{path.name} is damaged, truncated or not a .mat file ({failure})") from failure
    return {name: value for name, value in content.items() if not name.startswith("__")}
