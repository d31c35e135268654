"""The package's warning and error types."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from types import FrameType
from typing import Any

_silenced: ContextVar[tuple[str, ...]] = ContextVar("silenced", default=())
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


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


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect our warnings' messages instead of issuing them, for a result that may be discarded."""
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)


def warn(message: str) -> None:
    """Issue a `ReductionWarning` that points at the caller's own line."""
    if any(phrase in message for phrase in _silenced.get()):
        return
    if (held := _held.get()) is not None:
        held.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("ctrlmor.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ReductionWarning, stacklevel=level)


def optional_import(module: str, extra: str, purpose: str) -> Any:
    """Import a module of an optional extra, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as failure:
        raise ImportError(
            f"{purpose} needs the {extra!r} extra: pip install 'ctrlmor[{extra}]', "
            f"or from a clone, pip install '.[{extra}]'"
        ) from failure
