"""What our system types share.

They derive from `ct.LTI` alone. With `StateSpace` or `NonlinearIOSystem` as a base,
python-control's arithmetic and simulation would run and silently drop E or a delay.

The convenience methods here are the package's only imports from a higher layer.
"""

from typing import Any

import control as ct
import numpy as np

from ctrlmor.linalg.arrays import Array


def reduce_method(self: Any, order: Any = None, **options: Any) -> Any:
    """Reduce this system: ``sys.reduce(...)`` is ``ctrlmor.reduce(sys, ...)``."""
    from ctrlmor.reduction import reduce

    return reduce(self, order, **options)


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


def names_of(sys: Any) -> dict[str, Any]:
    """The keywords that give another system the names of `sys`."""
    generic = sys.name.startswith("sys[")
    return {"inputs": sys.input_labels, "outputs": sys.output_labels, "name": None if generic else sys.name}


class System(ct.LTI):
    """A linear system that wraps an internal model with a `shape`, a `dt` and a `response`."""

    reduce = reduce_method

    def __init__(self, model: Any, inputs: Any = None, outputs: Any = None, name: str | None = None) -> None:
        super().__init__(dt=model.dt, **signal_names(model.shape, inputs, outputs, name))
        self._model = model
        # Set directly: a label for each of a million states would only cost time.
        self.nstates = model.n

    def __call__(self, x: Any, squeeze: bool | None = None, warn_infinite: bool = True) -> Array:
        """The transfer function at the complex point or points x, shaped as python-control does."""
        points = np.atleast_1d(np.asarray(x, complex))
        if points.ndim > 1:
            raise ValueError(f"give one point or a 1-D array of points, not shape {points.shape}")
        H = self._model.response(points).transpose(1, 2, 0)
        if np.ndim(x) == 0:
            H = H[..., 0]
        if squeeze is None:
            squeeze = ct.config.defaults["control.squeeze_frequency_response"]
        return np.squeeze(H) if squeeze else H[0, 0] if squeeze is None and self.issiso() else H

    def dcgain(self, warn_infinite: bool = False) -> Any:
        """The gain at s = 0, or at z = 1."""
        return self(1.0 if self.dt else 0.0).real

    def __str__(self) -> str:
        lines = super().__str__().splitlines()
        return "\n".join(f"States ({self.nstates})" if line.startswith("States") else line for line in lines)
