"""The names of a system and of its signals."""

from typing import Any

import control as ct
import numpy as np


def signal_names(shape: tuple[int, int], inputs: Any, outputs: Any, name: str | None) -> dict[str, Any]:
    """python-control's naming keywords, checked against the system's shape."""
    names: dict[str, Any] = {"name": name}
    for kind, given, count in (("outputs", outputs, shape[0]), ("inputs", inputs, shape[1])):
        labels = count if given is None else [given] if isinstance(given, str) else given
        found = labels if isinstance(labels, int | np.integer) else len(set(labels))
        if found != count or (not isinstance(labels, int | np.integer) and len(labels) != count):
            raise ValueError(f"the system has {count} {kind}, so {kind}= needs {count} different names, not {given!r}")
        names[kind] = labels
    return names


def names_of(sys: ct.InputOutputSystem) -> dict[str, Any]:
    """The keywords that give another system the names of `sys`."""
    generic = sys.name.startswith("sys[")
    return {"inputs": sys.input_labels, "outputs": sys.output_labels, "name": None if generic else sys.name}
