"""The package's warning and error types."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_silenced: ContextVar[tuple[str, ...]] = ContextVar("silenced", default=())


class ReductionWarning(UserWarning):
    """The result is usable, but it is not quite what was asked for."""


class ReductionError(RuntimeError):
    """A numerical method failed on this system; the message says why and what to try."""


class SingularShiftError(ReductionError):
    """sE - A is singular at the point asked for."""


@contextmanager
def silenced(phrase: str = "") -> Iterator[None]:
    """Drop our warnings that hold `phrase`: those about a step whose result the user never sees."""
    token = _silenced.set((*_silenced.get(), phrase))
    try:
        yield
    finally:
        _silenced.reset(token)


def warn(message: str) -> None:
    """Issue a `ReductionWarning` that points at the caller's own line."""
    if any(phrase in message for phrase in _silenced.get()):
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("ctrlmor.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ReductionWarning, stacklevel=level)
