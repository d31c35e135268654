"""Tasks on the user's executor or cluster."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

from ctrlmor.runtime.workers import one_of_many

T = TypeVar("T")

# Seconds to wait for a cluster that has no worker.
WORKER_WAIT = 120


def _run(task: Callable[..., T], several: bool, item: "_Box", *parts: Any) -> T:
    with one_of_many():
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


class Remote:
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
