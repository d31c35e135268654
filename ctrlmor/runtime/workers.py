"""Independent pieces of work on several cores, or on the user's executor."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cached_property
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

from ctrlmor.runtime.blas import single_threaded_blas

T = TypeVar("T")

# Below this matrix size, waking BLAS threads costs more than they save.
THREADED_SIZE = 700
# Each thread may hold a factorisation, so memory limits their number before cores do.
MAX_THREADS = 4
# Seconds to wait for a cluster that has no worker.
WORKER_WAIT = 120

_executor: ContextVar[Any] = ContextVar("executor", default=None)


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


class _Abandoned(BaseException):
    """Ends a task whose result nobody waits for. Not an `Exception`, so that no fallback in the task catches it."""


class _Batch(Generic[T]):
    """The tasks of one `local_map`. They stop at the first failure, and with the batch that they run within."""

    def __init__(self, task: Callable[[Any], T], items: list[Any]) -> None:
        self.task, self.waiting = task, deque(enumerate(items))
        self.results: dict[int, T] = {}
        self.failures: list[BaseException] = []
        self.outer, self.stopped = _current_batch(), False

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
            with using(None), single_threaded_blas():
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


def parallel_map(task: Callable[[Any, Any], T], shared: Any, items: Iterable[Any], heavy: bool = True) -> list[T]:
    """``[task(shared, item) for item in items]``, on the user's executor if there is one.

    `task` is a module-level function, so that it can travel to another process. So does `shared`,
    or each member of it if it is a tuple, but to a dask cluster only once.
    """
    executor = _executor.get()
    # A forked process inherits a copy of the executor, which nothing serves.
    if executor is None or executor.process != os.getpid():
        return local_map(lambda item: task(shared, item), items, heavy)
    return executor.map(task, shared, list(items))


def _run(task: Callable[..., T], several: bool, item: "_Box", *parts: Any) -> T:
    with using(None), single_threaded_blas():
        return task(tuple(part.value for part in parts) if several else parts[0].value, item.value)


class _Box:
    """Hides a value from dask, which would look inside tuples and lists for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _as_finished(futures: list[Any]) -> Iterator[Any]:
    """Unlike `as_completed`, this takes dask's futures, and notices those that a shutdown has cancelled."""
    if not all(hasattr(future, "add_done_callback") for future in futures):
        return iter(futures)
    finished = SimpleQueue[Any]()
    for future in futures:
        future.add_done_callback(finished.put)
    return (finished.get() for _ in futures)


class _Remote:
    """The user's executor. A dask client gets each shared object once, and again only if its workers lose it."""

    def __init__(self, executor: Any) -> None:
        self.executor, self.is_dask = executor, hasattr(executor, "scatter")
        self.process = os.getpid()
        self.sent: dict[int, tuple[Any, Any]] = {}

    def _handle(self, part: Any) -> Any:
        if not self.is_dask:
            return _Box(part)
        if id(part) not in self.sent:
            self.executor.wait_for_workers(1, timeout=WORKER_WAIT)
            # The object is kept too, so that its id is not used again.
            self.sent[id(part)] = part, self.executor.scatter(_Box(part), broadcast=True, hash=False)
        return self.sent[id(part)][1]

    def _results(self, calls: Iterable[tuple[Any, ...]]) -> list[Any]:
        """Run each call. An interrupt or the first failure cancels those that have not begun."""
        options = {"pure": False} if self.is_dask else {}
        futures: list[Any] = []
        try:
            for arguments in calls:
                futures.append(self.executor.submit(_run, *arguments, **options))
            for future in _as_finished(futures):
                future.result()
            return [future.result() for future in futures]
        except BaseException:
            self._cancel(futures)
            raise

    def _cancel(self, futures: list[Any]) -> None:
        # A broken executor must not hide the failure that is being raised.
        with suppress(Exception):
            if self.is_dask:
                self.executor.cancel(futures)
            else:
                for future in futures:
                    future.cancel()

    def map(self, task: Callable[[Any, Any], T], shared: Any, items: list[Any]) -> list[T]:
        several = type(shared) is tuple
        attempts_left = 3 if self.is_dask else 0
        while True:
            try:
                parts = [self._handle(part) for part in (shared if several else [shared])]
                return self._results((task, several, _Box(item), *parts) for item in items)
            except Exception as failure:
                lost = isinstance(failure, CancelledError | OSError) or type(failure).__name__ == "KilledWorker"
                if not (lost and attempts_left):
                    raise
                attempts_left -= 1
                self.sent.clear()


def _renew_property_locks() -> None:
    """Before Python 3.12 each `cached_property` has a lock, which a thread that a fork leaves behind may hold."""
    modules = [module for name, module in sys.modules.items() if name.startswith("ctrlmor.")]
    classes = {value for module in modules for value in vars(module).values() if isinstance(value, type)}
    for owner in classes:
        for member in vars(owner).values():
            if isinstance(member, cached_property):
                vars(member)["lock"] = threading.RLock()


if hasattr(os, "register_at_fork") and sys.version_info < (3, 12):
    os.register_at_fork(after_in_child=_renew_property_locks)
