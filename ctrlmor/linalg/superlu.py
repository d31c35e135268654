"""SciPy's SuperLU, guarded against a crash, a leak and a misleading error."""

import atexit
import os
import re
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from queue import SimpleQueue
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_flow, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ctrlmor.linalg.arrays import Array, Matrix
from ctrlmor.runtime.blas import single_threaded_here

# SuperLU gives a failed allocation the same type as a zero pivot, so only the text tells them apart. The last
# phrase is SciPy's when the count of missing bytes overflows.
OUT_OF_MEMORY = re.compile("alloc|memory|gstrf was called with invalid arguments", re.IGNORECASE)


@contextmanager
def reporting_memory(size: int) -> Iterator[None]:
    """Raise each of SuperLU's ways of running out of memory as a `MemoryError`."""
    try:
        yield
    except (MemoryError, RuntimeError, SystemError) as failure:
        if not isinstance(failure, MemoryError) and not OUT_OF_MEMORY.search(str(failure)):
            raise
        raise MemoryError(f"out of memory for the sparse LU factors of a matrix with {size:,} rows") from failure


def _near_diagonal(pattern: Matrix) -> Matrix:
    """Rows and columns each reordered so that neighbours are close. A first, greedy matching then leaves few over."""
    n = pattern.shape[0]
    graph = sp.block_array([[None, pattern], [pattern.T, None]], format="csr")
    order = reverse_cuthill_mckee(graph, symmetric_mode=True)
    return pattern[order[order < n]][:, order[order >= n] - n]


def is_structurally_singular(M: Matrix) -> bool:
    """Whether no order of the rows gives a diagonal without zeros.

    Rows are matched to columns as a maximum flow, which Dinic's method finds in O(entries √rows). SciPy's
    `structural_rank` can take minutes on a mesh, and holds the GIL meanwhile.
    """
    if M.diagonal().all():
        return False
    n, pattern = M.shape[0], _near_diagonal(sp.csr_array(M != 0))
    # The nodes are the rows, the columns, the source and the sink, in that order.
    source, sink = 2 * n, 2 * n + 1
    heads = np.concatenate([n + pattern.indices, np.full(n, sink), np.arange(n)]).astype(np.int32)
    degrees = np.concatenate([np.diff(pattern.indptr), np.ones(n, int), [n, 0]])
    starts = np.append(0, np.cumsum(degrees)).astype(np.int32)
    network = sp.csr_array((np.ones_like(heads), heads, starts), shape=(sink + 1, sink + 1))
    return bool(maximum_flow(network, source, sink, method="dinic").flow_value < n)


def sparse_lu(M: Matrix, **options: Any) -> Any:
    """`splu`, which can crash the process on a matrix whose pattern alone makes it singular.

    Raises `RuntimeError` if M is singular, and `MemoryError` if the factors do not fit.
    """
    if is_structurally_singular(M):
        raise RuntimeError("the matrix is structurally singular")
    with reporting_memory(M.shape[0]):
        return splu(M, **options)


class _Slot:
    """Holds the only lasting reference to a factorisation, so that whoever empties it frees the memory."""

    def __init__(self) -> None:
        self.lu: Any = None
        self.nnz = 0
        self._solves: set[threading.Lock] = set()

    def fill(self, factor: Callable[[], Any]) -> None:
        self.lu = factor()
        self.nnz = self.lu.nnz

    def solve(self, B: Array, trans: str) -> Array | None:
        """None if the slot is empty."""
        under_way = threading.Lock()
        with under_way:
            self._solves.add(under_way)
            lu = self.lu
            try:
                return None if lu is None else lu.solve(B, trans)
            finally:
                del lu
                self._solves.discard(under_way)

    def empty(self) -> None:
        lu, self.lu = self.lu, None
        # A solve that ended later would hold the last reference, on the wrong thread.
        for under_way in self._solves.copy():
            with under_way:
                pass
        del lu


class _Keeper(threading.Thread):
    """Makes factorisations and frees them. It ends when it has none left."""

    def __init__(self) -> None:
        super().__init__(name="ctrlmor-factors", daemon=True)
        self.jobs = SimpleQueue[Callable[[], None]]()
        self.slots: set[_Slot] = set()
        self.unfilled = 0

    def run(self) -> None:
        while True:
            self.jobs.get()()
            with _roster_lock:
                if not self.slots and not self.unfilled:
                    _roster.discard(self)
                    return

    def fill(self, slot: _Slot, factor: Callable[[], Any], outcome: SimpleQueue[BaseException | None]) -> None:
        failure = None
        try:
            with single_threaded_here():
                slot.fill(factor)
            self.slots.add(slot)
        except BaseException as raised:
            failure = raised
        # Before the caller wakes, or its next factorisation would start another keeper.
        with _roster_lock:
            self.unfilled -= 1
        outcome.put(failure)

    def free(self, slot: _Slot) -> None:
        slot.empty()
        self.slots.discard(slot)

    def free_all(self) -> None:
        for slot in self.slots.copy():
            self.free(slot)
        # An interrupted caller may have counted a job that it never sent.
        with _roster_lock:
            self.unfilled = 0


_roster: set[_Keeper] = set()
_roster_lock = threading.Lock()
# Held across a fork, so that no factorisation begins once the others are freed.
_admission = threading.Lock()


def _least_busy_keeper() -> _Keeper | None:
    """An idle keeper, else a new one, else a busy one. So there are only as many as ever worked at once."""
    keeper = min(_roster, key=lambda keeper: keeper.unfilled, default=None)
    if keeper is not None and not keeper.unfilled:
        return keeper
    new = _Keeper()
    try:
        new.start()
    except RuntimeError:
        return keeper
    _roster.add(new)
    return new


class SharedLU:
    """A `sparse_lu` that any thread may drop.

    SciPy frees SuperLU's memory only on the thread that allocated it, and leaks it on any other. So a few
    keeper threads do both. If none can be started, the main thread keeps its own factors, and any other
    thread factors again for each solve.
    """

    def __init__(self, M: Matrix, **options: Any) -> None:
        self._factor = partial(sparse_lu, M, **options)
        self._slot = _Slot()
        if self._keep():
            self.nnz: int = self._slot.nnz
        else:
            self.nnz = self._factor().nnz

    def _keep(self) -> bool:
        """Factor into a new slot, if there is a thread that will last as long as the factors."""
        slot, outcome = _Slot(), SimpleQueue[BaseException | None]()
        with _admission, _roster_lock:
            if keeper := _least_busy_keeper():
                keeper.unfilled += 1
                keeper.jobs.put(partial(keeper.fill, slot, self._factor, outcome))
        if keeper:
            weakref.finalize(self, keeper.jobs.put, partial(keeper.free, slot))
            if (failure := outcome.get()) is not None:
                raise failure
        elif threading.current_thread() is threading.main_thread():
            slot.fill(self._factor)
        else:
            return False
        self._slot = slot
        return True

    def solve(self, B: Array, trans: str = "N") -> Array:
        with reporting_memory(len(B)):
            while (X := self._slot.solve(B, trans)) is None:
                if not self._keep():
                    return self._factor().solve(B, trans)
        return X


def _free_all() -> None:
    """Exit and fork discard the other threads, and SciPy raises if one of them holds a factorisation."""
    with _roster_lock:
        keepers = list(_roster)
    for keeper in keepers:
        keeper.jobs.put(keeper.free_all)
    for keeper in keepers:
        keeper.join()


@atexit.register
def _before_exit() -> None:
    with _admission:
        _free_all()


def _before_fork() -> None:
    _admission.acquire()
    _free_all()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_admission.release, after_in_child=_admission.release)
