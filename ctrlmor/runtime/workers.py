"""Independent pieces of work on several cores."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, Generic, TypeVar

from ctrlmor.runtime.blas import allowed_threads, single_threaded_blas

T = TypeVar("T")

# Below this matrix size, waking BLAS threads costs more than they save.
THREADED_SIZE = 700
# Each thread may hold a factorisation, so memory limits their number before cores do.
MAX_THREADS = 4
# Where Linux's control groups, of either version, show a container its limit on memory.
CONTAINER_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))


def thread_count() -> int:
    """How many local threads `local_map` uses."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, MAX_THREADS)


_task = threading.local()


def _is_crowded() -> bool:
    return getattr(_task, "crowded", False)


@contextmanager
def one_of_many() -> Iterator[None]:
    """For a task beside which others fill the cores."""
    before = _is_crowded()
    try:
        _task.crowded = True
        with single_threaded_blas():
            yield
    finally:
        _task.crowded = before


def own_cores(long: bool = False) -> int:
    """How many threads a solver may start: one within a parallel task, and never more than the user allows BLAS.

    The last tasks of a `local_map` end at different times, so `long` work in them may take up the cores that fall idle.
    """
    batch = _current_batch()
    among_last = batch is not None and not batch.waiting and not batch.crowded
    if _is_crowded() and not (long and among_last):
        return 1
    return min(thread_count(), allowed_threads() or MAX_THREADS)


def physical_memory() -> float:
    """In bytes; a guess where the system does not say."""
    try:
        return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return 16e9


def usable_memory() -> float:
    """`physical_memory`, or a container's limit if that is lower."""
    limits = [physical_memory()]
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # ValueError: the file says "max"
            limits.append(float(path.read_text("ascii")))
    return min(limits)


def blas_for(size: int) -> AbstractContextManager[None]:
    """The BLAS threading that suits dense work on matrices of this size."""
    return single_threaded_blas() if size < THREADED_SIZE else nullcontext()


class _Abandoned(BaseException):
    """Ends a task whose result nobody waits for. Not an `Exception`, so that no fallback in the task catches it."""


class _Batch(Generic[T]):
    """The tasks of one `local_map`. They stop at the first failure, and with the batch that they run within."""

    def __init__(self, task: Callable[[Any], T], items: list[Any]) -> None:
        self.task, self.waiting = task, deque(enumerate(items))
        self.results: dict[int, T] = {}
        self.failures: list[BaseException] = []
        self.outer, self.crowded, self.stopped = _current_batch(), _is_crowded(), False

    @property
    def abandoned(self) -> bool:
        return self.stopped or (self.outer is not None and self.outer.abandoned)

    def work(self) -> None:
        """Take tasks until none is left."""
        while True:
            try:
                place, item = self.waiting.popleft()
            except IndexError:
                return
            stop_if_abandoned()
            self.results[place] = self.task(item)

    def run(self, threads: int) -> list[T]:
        workers: list[_Worker] = []
        try:
            # If the system allows no more threads, those that did start do all the work.
            with suppress(RuntimeError):
                for _ in range(threads):
                    worker = _Worker(self)
                    worker.start()
                    workers.append(worker)
            if not workers:
                self.work()
            for worker in workers:
                # An interrupted `join` would mark the thread as ended while it still runs.
                worker.done.wait()
        finally:
            self.stopped = True
            for worker in workers:
                worker.join()
        if self.failures:
            raise self.failures[0]
        return [self.results[place] for place in range(len(self.results))]


class _Worker(threading.Thread):
    def __init__(self, batch: _Batch[Any]) -> None:
        super().__init__(name="ctrlmor-worker")
        self.batch, self.done = batch, threading.Event()

    def run(self) -> None:
        try:
            with one_of_many():
                self.batch.work()
        except BaseException as failure:
            self.batch.failures.append(failure)
            self.batch.stopped = True
        finally:
            self.done.set()


def _current_batch() -> _Batch[Any] | None:
    thread = threading.current_thread()
    return thread.batch if isinstance(thread, _Worker) else None


def stop_if_abandoned() -> None:
    """End a task of `local_map` early if its caller was interrupted, or another task has failed."""
    batch = _current_batch()
    if batch is not None and batch.abandoned:
        raise _Abandoned


def local_map(task: Callable[[Any], T], items: Iterable[Any], heavy: bool = True) -> list[T]:
    """``[task(item) for item in items]``, on threads if the work is `heavy` enough for them."""
    items = list(items)
    with single_threaded_blas():
        if not heavy or len(items) < 2 or thread_count() < 2:
            return [task(item) for item in items]
        return _Batch(task, items).run(min(thread_count(), len(items)))
