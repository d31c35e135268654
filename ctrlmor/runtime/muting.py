"""Drop a library's warnings on one thread.

`warnings.catch_warnings` swaps the filters of the whole process, and two threads that overlap in it leave the wrong
ones behind. Here the library's own name `warnings` is rebound instead, to a relay that passes on all other threads'.
"""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _Relay(threading.local):
    muted = False

    def __getattr__(self, name: str) -> Any:
        return getattr(warnings, name)

    def warn(self, message: Any, category: Any = None, stacklevel: int = 1, *arguments: Any, **options: Any) -> None:
        if not self.muted:
            warnings.warn(message, category, stacklevel + 1, *arguments, **options)


_relay = _Relay()


@contextmanager
def muted(package: str) -> Iterator[None]:
    """Drop what the imported modules of `package` pass to `warnings.warn` on this thread."""
    for name, module in sys.modules.copy().items():
        if name.startswith(f"{package}.") and getattr(module, "warnings", None) is warnings:
            vars(module)["warnings"] = _relay
    was_muted, _relay.muted = _relay.muted, True
    try:
        yield
    finally:
        _relay.muted = was_muted
