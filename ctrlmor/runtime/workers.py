"""Independent pieces of work on several cores, or on the user's executor."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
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
    token = _executor.set(executor)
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

    `task` is a module-level function, so that it can travel to another process.
    """
    executor = _executor.get()
    if executor is None:
        return local_map(lambda item: task(shared, item), items, heavy)
    with single_threaded_blas():
        futures = [executor.submit(task, shared, item) for item in items]
        return [future.result() for future in futures]
