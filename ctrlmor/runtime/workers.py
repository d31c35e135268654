"""Independent pieces of work on several cores, or on the user's executor."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

# Below this matrix size, waking BLAS threads costs more than they save.
THREADED_SIZE = 700
# Each thread may hold a factorisation, so memory limits their number before cores do.
MAX_THREADS = 4
# Seconds to wait for a cluster that has no worker.
WORKER_WAIT = 120

_executor: ContextVar[Any] = ContextVar("executor", default=None)
_limit_lock = threading.Lock()
_limit_users = 0
_limiter: Any = None


def thread_count() -> int:
    """How many local threads `parallel_map` uses."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, MAX_THREADS)


def physical_memory() -> float:
    """In bytes; a guess where the system does not say."""
    try:
        return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return 16e9


@cache
def _blas_libraries() -> ThreadpoolController:
    import slycot  # noqa: F401  (its own BLAS must be loaded to be found)

    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold numpy's, scipy's and slycot's BLAS to one thread each.

    The setting is process-wide, so users are counted and the last one restores it.
    """
    global _limit_users, _limiter
    with _limit_lock:
        if _limit_users == 0:
            _limiter = _blas_libraries().limit(limits=1, user_api="blas")
        _limit_users += 1
    try:
        yield
    finally:
        with _limit_lock:
            _limit_users -= 1
            if _limit_users == 0:
                _limiter.restore_original_limits()


def blas_for(size: int) -> AbstractContextManager[None]:
    """The BLAS threading that suits dense work on matrices of this size."""
    return single_threaded_blas() if size < THREADED_SIZE else nullcontext()


@contextmanager
def using(executor: Any) -> Iterator[None]:
    """Send `parallel_map`'s work to `executor`; None means local threads."""
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(
            "executor must be a concurrent.futures.Executor or a dask.distributed.Client, "
            f"not {type(executor).__name__}"
        )
    token = _executor.set(None if executor is None else _Remote(executor))
    try:
        yield
    finally:
        _executor.reset(token)


def local_map(task: Callable[[Any], T], items: Iterable[Any], heavy: bool = True) -> list[T]:
    """``[task(item) for item in items]``, on threads if the work is `heavy` enough for them."""
    items = list(items)
    with single_threaded_blas():
        if not heavy or len(items) < 2 or thread_count() < 2:
            return [task(item) for item in items]
        with ThreadPoolExecutor(thread_count()) as pool:
            return list(pool.map(task, items))


def parallel_map(task: Callable[[Any, Any], T], shared: Any, items: Iterable[Any], heavy: bool = True) -> list[T]:
    """``[task(shared, item) for item in items]``, on the user's executor if there is one.

    `task` is a module-level function, so that it can travel to another process. So does `shared`,
    or each member of it if it is a tuple, but to a dask cluster only once.
    """
    executor = _executor.get()
    if executor is None:
        return local_map(lambda item: task(shared, item), items, heavy)
    return executor.map(task, shared, list(items))


def _run(task: Callable[..., T], several: bool, item: "_Box", *parts: Any) -> T:
    with single_threaded_blas():
        return task(tuple(part.value for part in parts) if several else parts[0].value, item.value)


class _Box:
    """Hides a value from dask, which would look inside tuples and lists for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


class _Remote:
    """The user's executor. A dask client gets each shared object once, and again only if its workers lose it."""

    def __init__(self, executor: Any) -> None:
        self.executor, self.is_dask = executor, hasattr(executor, "scatter")
        self.sent: dict[int, tuple[Any, Any]] = {}

    def _handle(self, part: Any) -> Any:
        if not self.is_dask:
            return _Box(part)
        if id(part) not in self.sent:
            self.executor.wait_for_workers(1, timeout=WORKER_WAIT)
            # The object is kept too, so that its id is not used again.
            self.sent[id(part)] = part, self.executor.scatter(_Box(part), broadcast=True, hash=False)
        return self.sent[id(part)][1]

    def map(self, task: Callable[[Any, Any], T], shared: Any, items: list[Any]) -> list[T]:
        several, options = type(shared) is tuple, {"pure": False} if self.is_dask else {}
        attempts_left = 3 if self.is_dask else 0
        while True:
            try:
                parts = [self._handle(part) for part in (shared if several else [shared])]
                futures = [self.executor.submit(_run, task, several, _Box(item), *parts, **options) for item in items]
                return [future.result() for future in futures]
            except Exception as failure:
                lost = isinstance(failure, CancelledError | OSError) or type(failure).__name__ == "KilledWorker"
                if not (lost and attempts_left):
                    raise
                attempts_left -= 1
                self.sent.clear()
