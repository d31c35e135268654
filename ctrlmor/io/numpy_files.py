"""NumPy's .npz archives, read with pickling off."""

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ctrlmor.io.limits import check_claim, damaged


def read_npz(path: Path) -> dict[str, Any]:
    claims = []
    try:
        with zipfile.ZipFile(path) as archive:
            for member in archive.infolist():
                with archive.open(member) as file:
                    version = np.lib.format.read_magic(file)
                    read = (
                        np.lib.format.read_array_header_1_0
                        if version == (1, 0)
                        else np.lib.format.read_array_header_2_0
                    )
                    shape, _, dtype = read(file)
                claims.append((member.filename.removesuffix(".npy"), shape, dtype))
    except Exception as failure:  # zipfile, zlib and numpy raise many types on damaged input
        raise damaged(path, "an .npz file", failure) from failure
    for name, shape, dtype in claims:
        if dtype.hasobject:
            raise ValueError(f"{name} in {path.name} is a pickled object, which is never loaded; save plain arrays")
        check_claim(path, name, shape, math.prod(shape) * dtype.itemsize)
    try:
        with np.load(path, allow_pickle=False) as content:
            return dict(content)
    except Exception as failure:
        raise damaged(path, "an .npz file", failure) from failure
