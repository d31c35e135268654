"""SciPy's SuperLU, guarded against a crash and a leak."""

import atexit
import os
import threading
import weakref
from queue import SimpleQueue
from typing import Any

from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from ctrlmor.linalg.arrays import Array, Matrix


def sparse_lu(M: Matrix, **options: Any) -> Any:
    """`splu`, which can crash the process on a matrix whose pattern alone makes it singular."""
    if not M.diagonal().all() and structural_rank(M != 0) < M.shape[0]:
        raise RuntimeError("the matrix is structurally singular")
    return splu(M, **options)


class _Owner(threading.Thread):
    """Makes one factorisation, and waits to free it."""

    def __init__(self, M: Matrix, options: dict[str, Any]) -> None:
        super().__init__(daemon=True)
        self.M, self.options = M, options
        self.lu: Any = None
        self.outcome, self.dropped = SimpleQueue[Exception | None](), SimpleQueue[None]()

    def run(self) -> None:
        try:
            self.lu = sparse_lu(self.M, **self.options)
        except Exception as failure:
            self.outcome.put(failure)
            return
        self.outcome.put(None)
        self.dropped.get()
        self.lu = None


class SharedLU:
    """A `sparse_lu` that any thread may drop.

    SciPy frees SuperLU's memory only on the thread that allocated it, and leaks it on any other.
    """

    def __init__(self, M: Matrix, **options: Any) -> None:
        self.nnz: int = self._factor(M, options).nnz

    def _factor(self, M: Matrix, options: dict[str, Any]) -> Any:
        self._owner = owner = _Owner(M, options)
        weakref.finalize(self, owner.dropped.put, None)
        owner.start()
        if (failure := owner.outcome.get()) is not None:
            raise failure
        return owner.lu

    def solve(self, B: Array, trans: str = "N") -> Array:
        owner = self._owner
        return (owner.lu or self._factor(owner.M, owner.options)).solve(B, trans)


@atexit.register
def _free_all() -> None:
    """Exit and fork discard the other threads, and SciPy raises if one of them holds a factorisation."""
    for thread in threading.enumerate():
        if isinstance(thread, _Owner) and thread.is_alive():
            thread.dropped.put(None)
            thread.join()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_free_all)
