"""The package's warning and error types."""

import sys
import warnings
from collections.abc import Iterable
from enum import Enum, auto
from importlib import import_module
from types import FrameType
from typing import Any, NamedTuple


class ReductionWarning(UserWarning):
    """The result is usable, but it is not quite what was asked for."""


class ReductionError(RuntimeError):
    """A numerical method failed on this system; the message says why and what to try."""


class SingularShiftError(ReductionError):
    """sE - A is singular at the point asked for."""


class BlockError(ReductionError, ValueError):
    """A nonlinear block has no value at some time. The message names both."""


class Concern(Enum):
    """What a notice is about. Code tests this, never the text."""

    ARGUMENT = auto()  # probably not what was meant
    DATA = auto()  # the samples do not suit the model asked for
    ORDER = auto()  # fewer states than asked for
    TOLERANCE = auto()
    ITERATION = auto()  # an iteration, a solver or a search stopped short
    POLES = auto()  # unstable poles are gained or lost, and the method never promised otherwise
    HIDDEN = auto()  # unstable modes cancel, and were dropped
    POOR = auto()  # the model is far from the system
    BROKEN = auto()  # an observation contradicts a claim


class Notice(NamedTuple):
    """A warning as a value. It travels with a result, and is issued only if the user gets that result."""

    concern: Concern
    message: str


Notices = tuple[Notice, ...]


def issue(notices: Iterable[Notice]) -> None:
    """Raise each distinct notice as a `ReductionWarning` that points at the caller's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("ctrlmor.", "contextlib")):
        frame, level = frame.f_back, level + 1
    for notice in dict.fromkeys(notices):
        warnings.warn(notice.message, ReductionWarning, stacklevel=level)


def optional_import(module: str, extra: str, purpose: str) -> Any:
    """Import a module of an optional extra, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as failure:
        raise ImportError(
            f"{purpose} needs the {extra!r} extra: pip install 'ctrlmor[{extra}]', "
            f"or from a clone, pip install '.[{extra}]'"
        ) from failure
