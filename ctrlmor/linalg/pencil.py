"""The shifted-solve object: all that a large-scale method knows of A and E."""

import os
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlmor.linalg.arrays import TINY, Array, Matrix, identity_like
from ctrlmor.linalg.factors import Factor
from ctrlmor.linalg.inertia import Inertia, inertia
from ctrlmor.linalg.layouts import Layout, choose_layout
from ctrlmor.linalg.refinement import precise_product
from ctrlmor.linalg.rslab import RslabError
from ctrlmor.linalg.supernodal import SupernodalLayout
from ctrlmor.runtime.caching import cached_property
from ctrlmor.runtime.work import LOCAL, Work
from ctrlmor.runtime.workers import local_map, stop_if_abandoned, usable_memory

FACTOR_BUDGET = 768 * 2**20
# A budget counts as this many bytes for each state at least: huge models can afford more.
BUDGET_PER_STATE = 4000
# A budget grows to this share of the memory at most, which leaves room for factorisations under way and for bases.
MEMORY_SHARE = 0.25
# A solve in which terms this much larger than the right-hand side cancel may have only half its digits left.
CANCELLATION = 1e7
# If a first correction is below this share of the solution, solves at that shift need no more.
ACCURATE = 1e-10
MAX_REFINEMENTS = 4


class Pencil:
    """Multiply by A or E, and solve with sE - A or its transpose.

    The layout (dense, banded, sparse or supernodal) and its ordering are found on first use. Factors
    are kept, the least recently used dropped first, within `budget` bytes. Threads may share a
    pencil, and it pickles without its factors. ``E=None`` is the identity.
    """

    def __init__(self, A: Matrix, E: Matrix | None = None, budget: int | None = None, work: Work = LOCAL) -> None:
        self.A, self.E, self.work = A, E, work
        self.n: int = A.shape[0]
        self.budget = max(FACTOR_BUDGET, BUDGET_PER_STATE * self.n) if budget is None else budget
        self.factorisations, self._may_grow = 0, budget is None
        self._layout: Layout | None = None
        self._start_cache()

    def _start_cache(self) -> None:
        self._factors: OrderedDict[complex, Factor] = OrderedDict()
        self._accurate: set[complex] = set()
        self._start_locks()
        _pencils.add(self)

    def _start_locks(self) -> None:
        self._lock = threading.Lock()
        self._shift_locks: dict[complex, threading.Lock] = {}

    def __getstate__(self) -> dict[str, Any]:
        keys = ("A", "E", "work", "n", "budget", "factorisations", "_may_grow", "_layout")
        return {key: vars(self)[key] for key in keys}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start_cache()

    @property
    def layout(self) -> Layout:
        with self._lock:
            if self._layout is None:
                self._layout = choose_layout(self.A, self.E)
            return self._layout

    @property
    def heavy(self) -> bool:
        """Whether a solve takes long enough to be worth a thread."""
        return self.n >= (2000 if sp.issparse(self.A) else 400)

    @property
    def capacity(self) -> int:
        """How many factors like those kept now fit in the budget."""
        with self._lock:
            return self.budget // max((factor.nbytes for factor in self._factors.values()), default=1)

    def make_room(self, count: int) -> None:
        """Raise a default budget to `count` factors like those kept now, as far as the machine's memory allows."""
        with self._lock:
            wanted = count * max((factor.nbytes for factor in self._factors.values()), default=0)
            if self._may_grow and wanted > self.budget:
                self.budget = max(self.budget, min(wanted, int(MEMORY_SHARE * usable_memory())))

    def has_factor(self, s: complex) -> bool:
        with self._lock:
            return complex(s.real, abs(s.imag)) in self._factors

    def prepare(self, shifts: Iterable[complex]) -> None:
        """Factor these shifts ahead of their solves, with no core idle, if they fit and are to be used here."""
        distinct = dict.fromkeys(complex(s.real, abs(s.imag)) for s in shifts)
        if self.work.remote or not self.heavy or len(distinct) > self.capacity:
            return
        missing = [s for s in distinct if not self.has_factor(s)]
        # Those that are kept become the most recently used, so that the new ones do not push them out.
        for s in [s for s in distinct if s not in missing]:
            self._factor(s, True)
        local_map(lambda s: self._factor(s, True).nbytes, missing)

    def times_A(self, X: Array, transposed: bool = False) -> Array:
        return _product(self.A.T if transposed else self.A, X)

    def times_E(self, X: Array, transposed: bool = False) -> Array:
        return X if self.E is None else _product(self.E.T if transposed else self.E, X)

    def solve(self, s: complex, B: Array, transposed: bool = False, keep: bool = True) -> Array:
        """(sE - A)⁻¹ B, or with the plain (unconjugated) transpose.

        A point and its conjugate share one factorisation. ``keep=False`` is for a point that
        will not come again. Raises `SingularShiftError` at a pole.
        """
        s = complex(s)
        if B.ndim == 1:
            return Pencil.solve(self, s, B[:, None], transposed, keep)[:, 0]
        if B.size == 0:
            return np.zeros(B.shape, complex if s.imag else B.dtype)
        if s.imag < 0:
            return Pencil.solve(self, s.conjugate(), B.conj(), transposed, keep).conj()
        stop_if_abandoned()
        factor = self._factor(s, keep)
        if s.imag:
            return self._refined(factor, s, B.astype(complex, copy=False), transposed)
        if np.iscomplexobj(B):
            X = self._refined(factor, s.real, np.hstack([B.real, B.imag]), transposed)
            return X[:, : B.shape[1]] + 1j * X[:, B.shape[1] :]
        return self._refined(factor, s.real, B.astype(float, copy=False), transposed)

    def unrefined_solver(self, s: complex, transposed: bool) -> Callable[[Array], Array]:
        """For a caller that refines by itself. Right-hand sides are real if s is."""
        stop_if_abandoned()
        factor = self._factor(complex(s), True)
        return lambda B: factor.solve(B.astype(np.result_type(s, float), copy=False), transposed)

    def inertia(self, s: float, keep: bool = True) -> Inertia:
        """How many eigenvalues of a real symmetric sE - A are positive, negative and zero.

        An LDLᵀ layout shares its factorisation with the solves at s. A pole may raise `SingularShiftError`.
        """
        stop_if_abandoned()
        layout = self.layout
        if isinstance(layout, SupernodalLayout) and layout.symmetric:
            # SuperLU's factors would not give it, so they are not made.
            with suppress(RslabError):
                if signs := self._factor(complex(s), keep, layout.own_factor).inertia:
                    return Inertia(*signs)
        return inertia(s * (identity_like(self.A) if self.E is None else self.E) - self.A)

    @cached_property
    def _largest_entries(self) -> tuple[float, float]:
        """Of E and of A."""
        E, A = (
            1.0 if M is None else float(abs(M.data if sp.issparse(M) else M).max(initial=0)) for M in (self.E, self.A)
        )
        return E, A

    @staticmethod
    def _precisely(M: Matrix | None, X: Array, transposed: bool) -> Array:
        if M is None:
            return X
        M = M.T if transposed else M
        if sp.issparse(M) or len(M) < 100:
            return M @ X
        columns = np.ascontiguousarray(X, complex if np.iscomplexobj(X) else float)
        exact, rest = (term.view(columns.dtype) for term in precise_product(M, columns.view(float)))
        return exact.astype(X.dtype) + rest

    def _refined(self, factor: Factor, s: complex, B: Array, transposed: bool) -> Array:
        """In a stiff model or on a resonance, the terms of sEX - AX cancel; a precise residual restores the digits."""
        X = factor.solve(B, transposed)
        if s in self._accurate:
            return X
        terms = (abs(s) * self._largest_entries[0] + self._largest_entries[1]) * _largest(X)
        if not CANCELLATION * _largest(B) < terms < np.inf:
            return X
        previous = 0.1
        for step in range(MAX_REFINEMENTS):
            long = X.astype(np.result_type(X, np.longdouble))
            residual = B + self._precisely(self.A, long, transposed) - s * self._precisely(self.E, long, transposed)
            correction = factor.solve(residual.astype(X.dtype), transposed)
            change = (abs(correction).max(axis=0) / (abs(X).max(axis=0) + TINY)).max()
            if not change < previous:  # at a pole, or at the limit of the precision
                break
            X, previous = X + correction, change / 2
            if step == 0 and change < ACCURATE:
                self._accurate.add(s)
            if change**2 < ACCURATE / 1e3:
                break
        return X

    def release(self) -> None:
        """Free the kept factors."""
        with self._lock:
            self._factors.clear()
            self._shift_locks.clear()

    def _factor(self, s: complex, keep: bool, make: Callable[[complex], Factor] | None = None) -> Factor:
        make = make or self.layout.factor
        with self._lock:
            shift_lock = self._shift_locks.setdefault(s, threading.Lock()) if keep else threading.Lock()
        with shift_lock:
            with self._lock:
                if s in self._factors:
                    self._factors.move_to_end(s)
                    return self._factors[s]
            factor = self._new_factor(make, s if s.imag else s.real)
            with self._lock:
                self.factorisations += 1
                if keep:
                    self._factors[s] = factor
                while len(self._factors) > 1 and sum(f.nbytes for f in self._factors.values()) > self.budget:
                    self._factors.popitem(last=False)
            return factor

    def _new_factor(self, make: Callable[[complex], Factor], s: complex) -> Factor:
        """Kept factors only save time, so they give way when memory runs out."""
        try:
            return make(s)
        except MemoryError:
            with self._lock:
                if not self._factors:
                    raise
                self.budget, self._may_grow = sum(f.nbytes for f in self._factors.values()) // 2, False
                self._factors.clear()
        return make(s)


_pencils = weakref.WeakSet[Pencil]()


def _renew_locks() -> None:
    """A lock that another thread held at a fork would never be released in the child."""
    for pencil in _pencils:
        pencil._start_locks()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_locks)


class DeflatedPencil(Pencil):
    """A pencil without the eigenvalues of the invariant subspaces V and W, for which W'EV = I.

    Solves act on the other eigenvalues alone. One at s = 0 is iterated from solves at `near_zero`, in
    case an eigenvalue that was removed lies there.
    """

    def __init__(self, pencil: Pencil, V: Array, W: Array, near_zero: float) -> None:
        super().__init__(pencil.A, pencil.E, work=pencil.work)
        self._layout = pencil.layout
        self.removed = (V, W, pencil.times_E(V), pencil.times_E(W, True))
        self.near_zero = near_zero

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"removed": self.removed, "near_zero": self.near_zero}

    def unrefined_solver(self, s: complex, transposed: bool) -> Callable[[Array], Array]:
        return lambda B: self.solve(s, B, transposed)

    def cleaned(self, B: Array, transposed: bool = False) -> Array:
        """A right-hand side that does not excite the removed modes."""
        V, W, EV, EW = self.removed
        return B - EW @ (V.T @ B) if transposed else B - EV @ (W.T @ B)

    def solve(self, s: complex, B: Array, transposed: bool = False, keep: bool = True) -> Array:
        V, W, EV, EW = self.removed
        X = super().solve(s or self.near_zero, self.cleaned(B, transposed), transposed, keep)
        # Each pass gains the three digits by which `near_zero` lies below the slowest eigenvalue that is left.
        for _ in range(4 if s == 0 and self.near_zero else 0):
            pushed = self.cleaned(B + self.near_zero * self.times_E(X, transposed), transposed)
            X = super().solve(self.near_zero, pushed, transposed)
        return X - W @ (EV.T @ X) if transposed else X - V @ (EW.T @ X)


def _largest(X: Array) -> float:
    """The size of the largest entry, without a copy of a real X."""
    return float(abs(X).max() if np.iscomplexobj(X) else np.maximum(X.max(), -X.min()))


def _product(M: Matrix, X: Array) -> Array:
    """NumPy would first copy a real dense M into a complex one."""
    if sp.issparse(M) or np.iscomplexobj(M) or not np.iscomplexobj(X):
        return M @ X
    return M @ np.ascontiguousarray(X.real) + 1j * (M @ np.ascontiguousarray(X.imag))
