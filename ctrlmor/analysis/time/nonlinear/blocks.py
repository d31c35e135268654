"""The user's functions, evaluated at several times at once, and the algebraic loops through them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter
from operator import attrgetter
from typing import Any

import numpy as np
from scipy.optimize import brentq, root
from scipy.sparse.csgraph import connected_components

from ctrlmor.analysis.time.nonlinear.jumps import generic_direction, ramp_terms
from ctrlmor.linalg.arrays import TINY, Array
from ctrlmor.runtime.errors import BlockError

# python-control's form: f(t, x, u, params).
Function = Callable[[float, Array, Array, dict[str, Any]], Any]

# A loop is solved when its two sides agree to this share of their terms; failing that, to the looser one.
SOLVED, NEARLY_SOLVED = 1e-13, 1e-9
LOOP_ITERATIONS = 12
# The share of a signal by which it is moved to find a slope: about the root of the rounding error.
NUDGE = 1e-7
# A ramp that changes a value by less than this share of it has found no jump, only a kink or rounding.
TRUE_JUMP = 1e-6


@dataclass
class Element:
    """A block, and where its states, inputs and outputs lie among those of all blocks.

    Once it has been found to switch without end, its jumps are ramps of this `reach` in (states, inputs).
    """

    name: str
    update: Function
    output: Function
    params: dict[str, Any]
    states: slice
    inputs: slice
    outputs: slice
    reach: Array | None = None

    @property
    def is_static(self) -> bool:
        return self.states.start == self.states.stop

    def slopes(self, times: Array, X: Array, Q: Array) -> Array:
        """The update function; in discrete time, the next states. X and Q have a row for each time."""
        return self._values("update", times, X[:, self.states], Q[:, self.inputs])

    def values(self, times: Array, X: Array, Q: Array) -> Array:
        return self._values("output", times, X[:, self.states], Q[:, self.inputs])

    def _values(self, role: str, times: Array, X: Array, Q: Array) -> Array:
        values = self._called(role, times, X, Q)
        if self.reach is None:
            return values

        def function(times: Array, points: Array) -> Array:
            return self._called(role, times, points[:, : X.shape[1]], points[:, X.shape[1] :])

        return values + ramp_terms(function, times, np.hstack([X, Q]), values, self.reach)

    def spread_jumps(self, t: float, x: Array, q: Array, state_widths: Array, input_widths: Array) -> bool:
        """Make ramps of them from now on, if there is one within these widths of the point. Says whether there is."""
        if self.reach is not None:
            return False
        reach = generic_direction(np.append(state_widths[self.states], input_widths[self.inputs]))
        spread, point = replace(self, reach=reach), (np.full(2, t), np.tile(x, (2, 1)), np.tile(q, (2, 1)))
        # Beside the point too, as sign(0) is the mean already.
        point[1][1, self.states] += reach[: len(x[self.states])] / 3
        point[2][1, self.inputs] += reach[len(x[self.states]) :] / 3
        for function in (Element.values, Element.slopes)[: 2 - self.is_static]:
            with suppress(BlockError):
                sharp, ramped = function(self, *point), function(spread, *point)
                if (abs(ramped - sharp) > TRUE_JUMP * (abs(ramped) + abs(sharp))).any():
                    self.reach = reach
        return self.reach is not None

    def _called(self, role: str, times: Array, X: Array, Q: Array) -> Array:
        function, place = (self.update, self.states) if role == "update" else (self.output, self.outputs)
        rows, size, params = [], place.stop - place.start, self.params
        try:
            # Copies, as a function may write into its arguments.
            for t, x, q in zip(times.tolist(), X.copy(), Q.copy()):
                rows.append(np.array(function(t, x, q, params), float).ravel())
        except BlockError:
            raise
        except (ArithmeticError, ValueError) as failure:
            raise BlockError(f"block {self.name!r} fails at t = {t:.6g}: {failure}") from failure
        except Exception as failure:
            failure.add_note(f"in the {role} function of block {self.name!r}, at t = {t:.6g}")
            raise
        if odd := [k for k, row in enumerate(rows) if len(row) != size]:
            raise ValueError(
                f"the {role} function of block {self.name!r} returns {len(rows[odd[0]])} values "
                f"at t = {times[odd[0]]:.6g}, but the block declares {size}"
            )
        values = np.array(rows)
        if not np.isfinite(values).all():
            k = np.isfinite(values).all(axis=1).argmin()
            if not (np.isfinite(Q[k]).all() and np.isfinite(X[k]).all()):
                raise BlockError(
                    f"the response overflows at t = {times[k]:.6g}, before block {self.name!r}: the system is unstable"
                )
            found = "NaN" if np.isnan(values[k]).any() else "inf"
            raise BlockError(
                f"the {role} function of block {self.name!r} returns {found} at t = {times[k]:.6g}, "
                f"for the input {np.array2string(Q[k], precision=4, threshold=8)}"
            )
        return values


class Algebra:
    """The outputs v of the `elements`, whose inputs are q = base + D v. Entries of v that they do not set are given."""

    def __init__(self, elements: list[Element], D: Array) -> None:
        self.D = D
        reads = np.array([[D[a.inputs, b.outputs].any() for b in elements] for a in elements], bool)
        count, labels = connected_components(reads, connection="strong") if elements else (0, np.zeros(0))
        members = [np.flatnonzero(labels == label) for label in range(count)]
        before = {label: set(labels[reads[group].any(axis=0)]) - {label} for label, group in enumerate(members)}
        # A block with states is the likelier to pass nothing straight through, and so to break its loop.
        self.groups = [
            (sorted((elements[k] for k in group), key=attrgetter("is_static")), bool(reads[np.ix_(group, group)].any()))
            for group in (members[label] for label in TopologicalSorter(before).static_order())
        ]

    def __call__(self, times: Array, X: Array, base: Array, V: Array) -> tuple[Array, Array]:
        """v and q, with a row for each time. A loop is solved from `V`, so that it stays on its branch."""
        V = V.copy()
        for group, is_loop in self.groups:
            if not is_loop:
                V[:, group[0].outputs] = group[0].values(times, X, base + V @ self.D.T)
            elif not self._settles(group, times, X, base, V):
                _Loop(group, self.D).solve(times, X, base, V)
        return V, base + V @ self.D.T

    def _settles(self, group: list[Element], times: Array, X: Array, base: Array, V: Array) -> bool:
        """Whether going round comes to rest, as it does where some block ignores its input for the moment."""
        trial, seen = V.copy(), [np.zeros(0)] * len(group)
        for _ in range(len(group) + 1):
            at_rest = True
            for k, element in enumerate(group):
                Q = base + trial @ self.D.T
                if not np.array_equal(Q[:, element.inputs], seen[k]):
                    try:
                        values = element.values(times, X, Q)
                    except BlockError:  # a loop that diverges may have left the function's domain
                        return False
                    at_rest &= bool(seen[k].size) and np.array_equal(values, trial[:, element.outputs])
                    trial[:, element.outputs], seen[k] = values, Q[:, element.inputs]
            if at_rest:
                V[:] = trial
                return True
        return False


class _Loop:
    """A true algebraic loop: Newton's method at all times at once, and sturdier searches where that fails."""

    def __init__(self, group: list[Element], D: Array) -> None:
        self.group, self.D = group, D
        self.own = np.concatenate([np.arange(element.outputs.start, element.outputs.stop) for element in group])

    def _gap(self, times: Array, X: Array, base: Array, V: Array) -> Array:
        Q = base + V @ self.D.T
        return V[:, self.own] - np.hstack([element.values(times, X, Q) for element in self.group])

    def _sizes(self, base: Array, V: Array) -> Array:
        """Of each unknown: its own, or that at which it would matter to the inputs that it feeds."""
        gains = abs(self.D[:, self.own])
        felt = np.divide(abs(base)[:, :, None], gains, np.full((len(V), *gains.shape), np.inf), where=gains > 0)
        felt = np.where(felt > 0, felt, np.inf).min(axis=1)
        return abs(V[:, self.own]) + np.where(np.isfinite(felt), felt, 0)

    def solve(self, times: Array, X: Array, base: Array, V: Array) -> None:
        """Into V."""
        trial = V.copy()
        solved: Array = np.zeros(len(times), bool)
        try:
            for _ in range(LOOP_ITERATIONS):
                gap, sizes = self._gap(times, X, base, trial), self._sizes(base, trial)
                solved = np.asarray((abs(gap) <= SOLVED * sizes).all(axis=1))
                V[solved] = trial[solved]
                if solved.all():
                    return
                slopes = self._jacobian(times, X, base, trial, gap, NUDGE * (sizes + abs(gap)) + TINY)
                trial[:, self.own] -= np.linalg.solve(slopes, gap[..., None])[..., 0] * ~solved[:, None]
        except (BlockError, np.linalg.LinAlgError):
            pass
        for k in np.flatnonzero(~solved):
            self._search(times[k : k + 1], X[k : k + 1], base[k : k + 1], V[k : k + 1])

    def _jacobian(self, times: Array, X: Array, base: Array, V: Array, gap: Array, nudges: Array) -> Array:
        columns = []
        for index, nudge in zip(self.own, nudges.T):
            moved = V.copy()
            moved[:, index] += nudge
            columns.append((self._gap(times, X, base, moved) - gap) / nudge[:, None])
        return np.stack(columns, axis=2)

    def _search(self, time: Array, X: Array, base: Array, V: Array) -> None:
        start, failures = V[0, self.own], list[BlockError]()

        def gap(values: Any) -> Array:
            V[0, self.own] = values
            try:
                return self._gap(time, X, base, V)[0]
            except BlockError as failure:
                failures.append(failure)
                return np.full(len(self.own), np.nan)

        first = gap(start)
        reach = float(np.nanmax(np.append(self._sizes(base, V), abs(first)))) or 1.0
        for found in _candidates(gap, start, reach):
            if (abs(gap(found)) <= NEARLY_SOLVED * self._sizes(base, V)[0]).all():
                return
        if np.isnan(first).any():
            raise failures[0]
        names = ", ".join(repr(element.name) for element in self.group)
        raise BlockError(
            f"the algebraic loop through block {names} has no solution that could be found at t = {time[0]:.6g}; "
            "put a lag or a delay into the loop"
        )


def _candidates(gap: Callable[[Any], Array], start: Array, reach: float) -> Any:
    """Possible roots, the nearest first: between changes of sign for one unknown, and by Powell's method."""
    if len(start) == 1:
        last = {side: (start[0], gap(start)[0]) for side in (1, -1)}
        for distance in reach * 4.0 ** np.arange(-8, 16):
            for side, (before, old) in last.items():
                point = start[0] + side * distance
                last[side] = point, new = point, gap(point)[0]
                if old * new <= 0:
                    try:
                        yield brentq(lambda v: gap(v)[0], before, point, xtol=TINY, rtol=1e-15, disp=False)
                    except ValueError:  # NaN in between
                        continue
    for offset in (0, 1, -1, 0.1, -0.1):
        yield root(gap, start + offset * reach, method="hybr", options={"xtol": 1e-14}).x
