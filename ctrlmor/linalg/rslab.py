"""The rslab solver, guarded against a hang after a fork, an abort for lack of memory, and deafness to Ctrl-C."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Any, TypeVar

import numpy as np

from ctrlmor.linalg.arrays import Array, Matrix
from ctrlmor.runtime.workers import own_cores, physical_memory, stop_if_abandoned

T = TypeVar("T")

# Seconds between two looks at whether anyone still waits for a result.
POLL = 0.1
# An analysis was seen to need up to 60 bytes for each entry and 400 for each row.
ANALYSIS_BYTES_PER_ENTRY, ANALYSIS_BYTES_PER_ROW = 120, 800
# Each of rslab's threads reserves a stack for the deepest tree that it could meet, and a heap. It uses little.
STACK_PER_LEVEL, LARGEST_STACK, THREAD_HEAP = 2**15, 2**33, 2**27
# A solve holds the right-hand sides, a permuted copy and the result.
SOLVE_COPIES = 3
# Below this many operations (a few milliseconds), starting threads costs more than they save.
THREADED_FLOPS = 5e7
# Above this many (half a second), a core that is left idle costs more than threads that have to share one.
LONG_FLOPS = 1e10
# With so few entries in a row, supernodes of rslab's usual 16 columns would store many zeros, and solve more slowly.
THIN_ROW, THIN_SUPERNODE = 10, 8


class RslabError(Exception):
    """rslab is missing, or failed. As its pivoting is restricted, this does not show that a matrix is singular."""


def _library() -> Any:
    try:
        return import_module("rslab")
    except ImportError as failure:
        raise RslabError("rslab cannot be imported") from failure


class _Calls:
    """The calls into rslab that are under way, and the bytes that each may yet take.

    rslab keeps a pool of threads for each thread that calls it. A fork copies the pool of the forking thread without
    its workers, so in the child that thread must never call it again. Its LU also uses one pool for the whole process,
    so a child that inherits rslab cannot have that at all.
    """

    def __init__(self) -> None:
        self.admission = threading.Lock()
        self.under_way: dict[threading.Lock, int] = {}
        self.forked, self.inherited = threading.local(), False

    @property
    def unsafe_here(self) -> bool:
        return hasattr(self.forked, "here")

    def require_pools(self, symmetric: bool) -> None:
        if self.inherited and not symmetric:
            raise RslabError("LU would hang after a fork")

    @contextmanager
    def admitted(self, nbytes: int) -> Iterator[None]:
        """Rust aborts the process if an allocation fails, so NumPy tries it first. Untouched pages cost nothing."""
        if os.name == "posix" and nbytes > physical_memory():  # there, more than exists may be promised
            raise MemoryError
        call = threading.Lock()
        with call:
            try:
                with self.admission:
                    np.empty(nbytes + sum(self.under_way.copy().values()), np.uint8)
                    self.under_way[call] = nbytes
                yield
            finally:
                self.under_way.pop(call, None)

    def before_fork(self) -> None:
        """A call that is under way may hold one of rslab's locks."""
        self.admission.acquire()
        for call in self.under_way.copy():
            with call:
                pass

    def after_fork_in_child(self) -> None:
        if "rslab" in sys.modules:
            self.forked.here = self.inherited = True
        self.admission.release()


_calls = _Calls()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_calls.before_fork, after_in_parent=_calls.admission.release, after_in_child=_calls.after_fork_in_child
    )


def _require_room(threads: int, levels: int, nbytes: int = 0) -> None:
    """Without its threads, rslab goes on with a stack that may overflow, or a pool that a fork has broken."""
    if os.name != "posix":  # only there is address space limited, or refused when it exceeds the memory
        return
    stack = min(2 ** int(STACK_PER_LEVEL * levels).bit_length(), LARGEST_STACK)
    try:
        _ = [np.empty(size, np.uint8) for size in (nbytes, *[stack, THREAD_HEAP] * threads)]
    except MemoryError as failure:
        raise RslabError("there is no room for rslab's threads") from failure


def _call(function: Callable[[], T], nbytes: int) -> T:
    try:
        with _calls.admitted(nbytes):
            return function()
    except MemoryError as failure:
        raise MemoryError(f"out of memory for a sparse factorisation that needs {nbytes / 1e9:.2g} GB") from failure
    except BaseException as failure:
        # A panic's class cannot be imported, and is not an `Exception`.
        if isinstance(failure, Exception) or type(failure).__name__ == "PanicException":
            raise RslabError(str(failure)) from failure
        raise


def _start(thread: threading.Thread) -> None:
    try:
        thread.start()
    except RuntimeError as failure:
        raise RslabError("no thread can be started") from failure


def _call_aside(function: Callable[[], T], nbytes: int, cancel: Callable[[], None] = lambda: None) -> T:
    """On a new thread, so that this one hears Ctrl-C, and so that rslab's pool and its scratch end with the call."""
    results: list[T] = []
    failures: list[BaseException] = []
    done = threading.Event()

    def run() -> None:
        try:
            results.append(_call(function, nbytes))
        except BaseException as failure:
            failures.append(failure)
        finally:
            done.set()

    thread = threading.Thread(target=run, name="ctrlmor-rslab", daemon=False)
    try:
        _start(thread)
        while not done.wait(POLL):
            stop_if_abandoned()
    except BaseException:
        cancel()
        raise
    thread.join()
    if failures:
        raise failures.pop()
    return results.pop()


class Factors:
    """LDLᵀ or LU factors, which any thread may use or drop. Nothing has checked their accuracy."""

    def __init__(self, handle: Any, symmetric: bool) -> None:
        self._handle, self._symmetric = handle, symmetric
        self.nbytes: int = handle.heap_bytes

    @property
    def signs(self) -> tuple[int, int, int]:
        """How many eigenvalues of a real D are positive, negative and zero."""
        return self._handle.inertia

    @property
    def least_pivot(self) -> float:
        """In size, and of the scaled matrix."""
        return self._handle.diagnostics()["numeric"]["min_pivot"]

    def solve(self, B: Array, transposed: bool = False) -> Array:
        _calls.require_pools(self._symmetric)
        if transposed and not self._symmetric:
            substitute = partial(self._solve_transposed, np.ascontiguousarray(B.T))
        else:
            substitute = partial(self._handle.solve_many, np.ascontiguousarray(B))
        return (_call_aside if _calls.unsafe_here else _call)(substitute, SOLVE_COPIES * B.nbytes)

    def _solve_transposed(self, rows: Array) -> Array:
        return np.column_stack([self._handle.solve_transpose(row) for row in rows])


class Analysis:
    """The ordering and the supernodes of a pattern in canonical CSC form; of its lower triangle if `symmetric`."""

    def __init__(self, pattern: Matrix, symmetric: bool, ordering: str) -> None:
        _calls.require_pools(symmetric)
        self.symmetric, self.structure = symmetric, (pattern.indptr, pattern.indices)
        self.ordering = ordering
        settings: dict[str, Any] = {"ordering": ordering, "threads": own_cores()}
        if not symmetric:
            settings["matching"] = False  # it would tie the analysis to one shift's values
        if pattern.nnz < THIN_ROW * pattern.shape[0]:
            settings["nemin"] = THIN_SUPERNODE
        analyse = partial(_library().analyze, pattern, "ldlt" if symmetric else "lu", **settings)
        nbytes = ANALYSIS_BYTES_PER_ENTRY * pattern.nnz + ANALYSIS_BYTES_PER_ROW * pattern.shape[0]
        _require_room(settings["threads"], pattern.shape[0], nbytes)

        def predicted() -> tuple[Any, int, int, int]:
            symbolic = analyse()
            return symbolic, symbolic.factor_nnz, symbolic.estimate_memory()["factor_flops"], symbolic.n_levels

        self._symbolic, self.entries, self.flops, self._levels = _call_aside(predicted, nbytes)
        self._peaks: dict[tuple[str, int], int] = {}

    def _peak_bytes(self, dtype: str, threads: int) -> int:
        if (dtype, threads) not in self._peaks:
            plan = _call_aside(partial(self._symbolic.memory_plan, dtype, threads=threads), 0)
            self._peaks[dtype, threads] = plan["peak_bytes"]
        return self._peaks[dtype, threads]

    def factor(self, values: Array, **settings: Any) -> Factors:
        """`values` are in the order of the pattern's entries."""
        _calls.require_pools(self.symmetric)
        threads = own_cores(long=self.flops > LONG_FLOPS) if self.flops > THREADED_FLOPS else 1
        interrupt = _library().Interrupt()
        factor = partial(self._symbolic.factor, values, threads=threads, interrupt=interrupt, **settings)
        peak = self._peak_bytes(values.dtype.name, threads)
        _require_room(threads, self._levels)
        return Factors(_call_aside(factor, peak, interrupt.cancel), self.symmetric)
