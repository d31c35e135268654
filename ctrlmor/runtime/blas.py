"""Hold BLAS to one thread, and leave it as it was found.

A threadpoolctl limit cannot do this for calls that overlap. It must end on the thread that began it, and until then
threadpoolctl ignores all other threads. So the libraries are set directly.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any, NamedTuple

from threadpoolctl import LibController, ThreadpoolController

Counts = list[tuple[LibController, int]]


class _Libraries(NamedTuple):
    process_wide: list[LibController]
    per_thread: list[LibController]


def _set_threads(library: LibController, count: int) -> None:
    # Where both exist, the public setter claims OpenBLAS for this thread, or does nothing if another has claimed it.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


def _lower(libraries: Iterable[LibController]) -> Counts:
    """Set each library to one thread. Returns the counts that this changed."""
    changed = [(library, library.num_threads) for library in libraries if (library.num_threads or 1) > 1]
    for library, _ in changed:
        _set_threads(library, 1)
    return changed


def _restore(changed: Counts) -> None:
    for library, count in changed:
        _set_threads(library, count)


class _SharedLimit:
    """The limit on process-wide libraries, from the first call that enters until the last one leaves."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.calls: set[object] = set()
        self.changed: Counts | None = None

    def enter(self, call: object) -> None:
        with self.lock:
            self.calls.add(call)
            if self.changed is None:
                self.changed = _lower(_libraries().process_wide)

    def leave(self, call: object) -> None:
        with self.lock:
            self.calls.discard(call)
            if not self.calls:
                self.lift()

    def lift(self) -> None:
        _restore(self.changed or [])
        self.changed = None

    def lifted_before(self, method: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(method)
        def giving_way(*arguments: Any, **options: Any) -> Any:
            with self.lock:
                self.lift()
                return method(*arguments, **options)

        return giving_way

    def reset_in_child(self) -> None:
        """The calls under way are the parent's, and may never leave here."""
        self.calls.clear()
        self.lift()
        self.lock.release()


class _Lowered(threading.local):
    """The counts that this thread's own libraries had before we lowered them."""

    def __init__(self) -> None:
        self.counts: list[int] = []


_shared, _lowered = _SharedLimit(), _Lowered()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_shared.lock.acquire, after_in_parent=_shared.lock.release, after_in_child=_shared.reset_in_child
    )


def _give_way_to_user_limits(controller: ThreadpoolController) -> None:
    """Lift our limit whenever one of the user's begins or ends.

    Otherwise one that began during a call would take our single thread for the original, and put it back for good.
    """
    limiter = type(controller.limit(limits=None))
    for name in ("__init__", "restore_original_limits", "unregister"):
        if hasattr(limiter, name):
            setattr(limiter, name, _shared.lifted_before(getattr(limiter, name)))


def _is_set_per_thread(library: LibController) -> bool:
    return library.internal_api == "mkl" or getattr(library, "threading_layer", None) == "openmp"


@cache
def _libraries() -> _Libraries:
    import slycot  # noqa: F401  (its own BLAS must be loaded to be found)

    controller = ThreadpoolController().select(user_api="blas")
    _give_way_to_user_limits(controller)
    return _Libraries(
        process_wide=[library for library in controller.lib_controllers if not _is_set_per_thread(library)],
        per_thread=[library for library in controller.lib_controllers if _is_set_per_thread(library)],
    )


def allowed_threads() -> int | None:
    """How many threads the user leaves to BLAS, whatever our own limit. None if no library says."""
    with _shared.lock:
        counts = [count for _, count in _shared.changed or []]
        counts += [library.num_threads for libraries in _libraries() for library in libraries]
    return max(filter(None, counts + _lowered.counts), default=None)


@contextmanager
def single_threaded_here() -> Iterator[None]:
    """Hold to one thread the libraries that are set thread by thread: MKL and the OpenMP builds."""
    changed = _lower(_libraries().per_thread)
    outer = _lowered.counts
    try:
        _lowered.counts = outer + [count for _, count in changed]
        yield
    finally:
        _lowered.counts = outer
        _restore(changed)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold numpy's, scipy's and slycot's BLAS to one thread each. A worker thread must enter this itself."""
    call = object()
    try:
        _shared.enter(call)
        with single_threaded_here():
            yield
    finally:
        _shared.leave(call)
