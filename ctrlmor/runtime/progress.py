"""Progress bars. `reduce` sets the policy; any loop below it reports its steps."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

QUIET_SECONDS = 2.0

_wanted: ContextVar[bool | None] = ContextVar("progress", default=None)


@contextmanager
def showing(wanted: bool | None) -> Iterator[None]:
    """Show bars always (True), never (False), or on a screen once work is slow (None)."""
    token = _wanted.set(wanted)
    try:
        yield
    finally:
        _wanted.reset(token)


@contextmanager
def steps(title: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Yield ``step(note="")``, to be called after each unit of work."""
    wanted = _wanted.get()
    on_screen = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if wanted is False or (wanted is None and not on_screen):
        yield lambda note="": None
        return

    from tqdm import tqdm

    with tqdm(desc=title, total=total, unit=" steps", delay=0 if wanted else QUIET_SECONDS, leave=False) as bar:

        def step(note: str = "") -> None:
            bar.set_postfix_str(note, refresh=False)
            bar.update()

        yield step
