"""Where independent tasks run, and whether progress is shown. Each model and each pencil carries one `Work`."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from ctrlmor.runtime.checks import one_of
from ctrlmor.runtime.remote import Remote
from ctrlmor.runtime.workers import local_map

T = TypeVar("T")

QUIET_SECONDS = 2.0


@dataclass(frozen=True)
class Work:
    """`progress` shows bars always (True), never (False), or on a screen once work is slow (None)."""

    remote: Remote | None = None
    progress: bool | None = None

    @classmethod
    def of(cls, executor: object, progress: object = None) -> Work:
        """From the user's arguments."""
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise TypeError(
                "executor must be a concurrent.futures.Executor or a dask.distributed.Client, "
                f"not {type(executor).__name__}"
            )
        return cls(None if executor is None else Remote(executor), one_of("progress", progress, (None, True, False)))

    def __reduce__(self) -> tuple[Any, ...]:
        # What travels to a worker leaves the executor and the screen behind.
        return Work, (None, False)

    def map(self, task: Callable[[Any, Any], T], shared: Any, items: Iterable[Any], heavy: bool = True) -> list[T]:
        """``[task(shared, item) for item in items]``, on the user's executor if there is one.

        `task` is a module-level function, so that it can travel to another process. So does `shared`, or each
        member of it if it is a tuple, but to a dask cluster only once. A task must not wait on the same executor.
        """
        if self.remote is None:
            return local_map(lambda item: task(shared, item), items, heavy)
        return self.remote.map(task, shared, list(items))

    @contextmanager
    def steps(self, title: str, total: int | None = None) -> Iterator[Callable[..., None]]:
        """Yield ``step(note="")``, to be called after each unit of work."""
        on_screen = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if self.progress is False or (self.progress is None and not on_screen):
            yield lambda note="": None
            return

        from tqdm import tqdm

        with tqdm(
            desc=title, total=total, unit=" steps", delay=0 if self.progress else QUIET_SECONDS, leave=False
        ) as bar:

            def step(note: str = "") -> None:
                bar.set_postfix_str(note, refresh=False)
                bar.update()

            yield step


LOCAL = Work()
