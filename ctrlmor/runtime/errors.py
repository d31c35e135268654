"""The package's warning and error types."""

import sys
import warnings
from types import FrameType


class ReductionWarning(UserWarning):
    """The result is usable, but it is not quite what was asked for."""


class ReductionError(RuntimeError):
    """A numerical method failed on this system; the message says why and what to try."""


class SingularShiftError(ReductionError):
    """sE - A is singular at the point asked for."""


def warn(message: str) -> None:
    """Issue a `ReductionWarning` that points at the caller's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("ctrlmor.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ReductionWarning, stacklevel=level)
