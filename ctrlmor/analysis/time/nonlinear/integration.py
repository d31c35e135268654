"""A continuous diagram with nonlinear and held blocks, by adaptive Radau collocation and the method of steps.

Steps end at samples, at the input's kinks, and where a break comes out of a delay. A block's own kinks and jumps are
closed in by ever shorter steps. Between a step's nodes the blocks are tried at the user's times and at their inputs'
crests.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ctrlmor.analysis.time.collocation import Collocation
from ctrlmor.analysis.time.nonlinear.allowance import Allowance
from ctrlmor.analysis.time.nonlinear.circuit import Circuit, consecutive
from ctrlmor.analysis.time.nonlinear.history import SMOOTH, History, Misfit
from ctrlmor.analysis.time.nonlinear.pace import FADING, Headway, Lengths
from ctrlmor.analysis.time.nonlinear.stages import Anchor, Stages
from ctrlmor.analysis.time.nonlinear.stops import crests, kinks, switching_times
from ctrlmor.linalg.arrays import EPS, Array, dense
from ctrlmor.linalg.pieces import NODES, TERMS, TO_COEFFICIENTS, basis
from ctrlmor.models.wiring import FEW_CHANNELS
from ctrlmor.runtime.blas import single_threaded_blas
from ctrlmor.runtime.errors import BlockError, Concern, Notice, ReductionError, SingularShiftError, issue

# Times closer than this share of the largest are the same time.
BLUR = 256 * EPS
# Even where nothing seems to happen, the blocks are looked at in at least this many steps.
FEWEST_STEPS = 20
# A step that is shorter than this share of the recent ones may be less exact in v and w, by as much: over so short a
# time their errors hardly move a state.
BRIEF = 1e-2
# The simulation is held up if it has covered less than this share of the time in many tries.
HELD_UP = 1e-5
# After the first number of them, which would pass two jumps, a block may be chattering. After the second it is stuck.
CHATTER_TRIES, STUCK_TRIES = 150, 2000
# Jumps that chatter become ramps over this share of the signals: wide enough for Newton's method to find their slope.
RAMP = 1e-5
# Steps need be no more exact than a small part of that.
SLIDING_RTOL = RAMP / 10
# The share of the time in which a signal that is let go would reach a typical size.
LEAVING = 1e-3
# Beside those at its stops.
MAX_TRIES = 1_000_000
# A polynomial predicts the next step if that is at most this many times as long as its own.
PREDICTS = 2.1
# Between the nodes, a block that is this many times further from the polynomial than is allowed has done something new.
SURPRISE = 100


class Tolerances(NamedTuple):
    """None for `rtol` is the default for the size of the model."""

    rtol: float | None = None
    atol: float = 0.0
    max_step: float = np.inf


class Step(NamedTuple):
    """`values` are the nodes by (states of the blocks, v, base, w); base is the signals without their feedthrough."""

    error: float
    values: Array | None = None
    x: Array | None = None
    slopes: Array | None = None
    worst: int = 0
    is_rough: bool = False
    misfit: Misfit = Misfit(0.0)
    failure: BlockError | None = None
    end: Anchor | None = None


class Integration:
    """One run over the `times`, between which the inputs U are linear. Time counts from the first inside it."""

    def __init__(self, circuit: Circuit, times: Array, U: Array, tolerances: Tolerances) -> None:
        self.circuit, self.origin, self.times, self.U = circuit, float(times[0]), times - times[0], U
        self.end, self.blur, model = float(self.times[-1]), BLUR * float(abs(times[[0, -1]]).max()), circuit.model
        is_costly = model.dynamics.large or len(circuit.xi) > 60
        rtol = tolerances.rtol or (1e-7 if model.large else 1e-8)
        self.linear, self.stages, self.history = Collocation(model), Stages(circuit), History(model.delays, self.blur)
        self._algebra, self._gain = cache(circuit.algebra), lru_cache(256)(self._response_to_v)

        count = circuit.v.stop - circuit.v.start
        columns = consecutive([len(circuit.xi), count, circuit.z.stop, model.k])
        self.xi, self.v, self.base, self.w = columns
        self.t, self.x, self.slopes = 0.0, circuit.x, np.zeros(len(circuit.xi))
        self.now = np.concatenate([circuit.xi, np.zeros(count), circuit.first_base, np.zeros(model.k)])
        self.allowance = Allowance(self.stages, circuit, columns, self.now, U, rtol, tolerances.atol, self.blur)
        self.through = dense(circuit.D[circuit.q])
        self.notices: list[Notice] = []
        # The length and the coefficients of the step before, if it was smooth, and which unknowns changed in it.
        self.last: tuple[float, Array] | None = None
        self.is_moving = np.zeros(self.v.stop, bool)

        self.periods, self.taken = np.array([inner.period for _, inner in circuit.held]), np.zeros(len(circuit.held))
        unit = float(self.periods.min(initial=np.inf) if circuit.held else self.times[1])
        longest = min(tolerances.max_step, self.end / FEWEST_STEPS if circuit.elements else self.end)
        if model.k > FEW_CHANNELS:
            longest = min(longest, self.linear.shortest_delay)
        self.lengths = Lengths(unit, 4.0 if is_costly else 2**0.5, longest, self.blur)
        self.chatter, self.standstill = (Headway(n, HELD_UP * self.end) for n in (CHATTER_TRIES, STUCK_TRIES))
        self.tries, self.culprit, self.rates = 0, Step(0.0, worst=-1), np.zeros(len(self.now))

    def run(self, shown: Array) -> tuple[Array, Array | None]:
        """The outputs at the times `shown`, and the states if the circuit has them; time is the last axis."""
        self.shown, self.count, circuit = shown - self.origin, 0, self.circuit
        self.rows = np.empty((len(shown), len(self.now)))
        self.held_states = np.empty((len(shown), int(circuit.is_held.sum())))
        with single_threaded_blas(), circuit.model.work.steps("simulation") as progress, np.errstate(all="ignore"):
            self._settle()
            self._plan()
            while self.t < self.end:
                self._advance()
                progress()
            self._show_now()
            results = self._results(shown)
        issue(self.notices)
        return results

    def _plan(self) -> None:
        circuit = self.circuit
        q = self._signals(self._inputs(np.zeros(1)), self.now[None])[0, circuit.q]
        switches = switching_times(circuit.elements, self.origin + self.times, circuit.xi, q) - self.origin
        self.watched = np.union1d(self.times, self.shown)
        self.stops = np.unique(np.concatenate([kinks(self.times, self.U, self.allowance.rtol), switches, [self.end]]))

    def _inputs(self, times: Array) -> Array:
        return np.array([np.interp(times, self.times, u) for u in self.U]).reshape(len(self.U), len(times)).T

    def _signals(self, r: Array, values: Array) -> Array:
        return values[:, self.base] + (self.circuit.D @ np.hstack([r, values[:, self.v], values[:, self.w]]).T).T

    def _solved(self, times: Array, rows: Array, due: tuple[int, ...] = ()) -> tuple[Array, Array]:
        """v and q, from the blocks' own functions."""
        circuit, through = self.circuit, self.through
        base = rows[:, self.base][:, circuit.q] + self._inputs(times) @ through[:, circuit.r].T
        base += rows[:, self.w] @ through[:, circuit.w].T
        return self._algebra(due)(self.origin + times, rows[:, self.xi], base, rows[:, self.v])

    def _settle(self) -> None:
        """Let w jump, take the samples that are due, and find v and the slopes just after that."""
        due = tuple(np.flatnonzero(self.taken * self.periods <= self.t + self.blur).tolist())
        time, now = np.array([self.t]), self.now
        now[self.w] = self.history.just_after(self.t)
        V, Q = self._solved(time, now[None], due)
        for k in due:
            element, inner = self.circuit.held[k]
            inner.take(self.origin + self.t, Q[0, element.inputs])
            self.taken[k] += 1
        now[self.v], self.slopes = V[0], self.circuit.slopes(self.origin + time, now[None, self.xi], Q)[0]
        self.last = None
        self.allowance.reached(now[None])

    def _next_stop(self) -> tuple[float, float]:
        """With the age of the break that it makes."""
        stop = self.stops[self.stops.searchsorted(min(self.t + self.blur, self.end))]
        sample = float((self.taken * self.periods).min(initial=np.inf))
        return (min(sample, self.end), 0.0) if sample <= stop + self.blur else (min(stop, self.end), SMOOTH)

    def _advance(self) -> None:
        (stop, age), lengths = self._next_stop(), self.lengths
        while True:
            h, lands = lengths.towards(stop - self.t)
            step = self._attempt(h)
            self._count_try(h, step)
            if step.misfit.error > 1 and step.misfit.age < SMOOTH and step.misfit.time < stop:
                stop, age = step.misfit.time, step.misfit.age
            elif step.error <= 1 and (overlooked := self._overlooked(h, step)) is not None:
                stop, age = overlooked, SMOOTH
            elif step.error <= 1 or (lengths.is_shortest and step.values is not None):
                break
            elif lengths.is_shortest:
                raise step.failure or self._overflow()
            else:
                lengths.failed(self.t, h, step.error)
        self._record(h, stop if lands else self.t + h, step)
        lengths.passed(self.t, h, step.error)
        if lands:
            # An input's kink is smoother than a jump, by about one pass through the loop.
            self.history.mark(age if age < SMOOTH else 1.0)
        if (lands and age < SMOOTH) or step.error > 1:
            self._settle()
        if self.chatter.is_lacking(self.tries, self.t):
            self._slide()

    def _overlooked(self, h: float, step: Step) -> float | None:
        """The first time between the nodes at which a block leaves the polynomials, as a dead zone may at a crest."""
        circuit, values, margin = self.circuit, step.values, 2 * self.lengths.shortest
        if values is None or step.slopes is None or step.is_rough or not circuit.elements:
            return None
        q = self._signals(self._inputs(self.t + h * NODES), values)[:, circuit.q]
        first, last = self.watched.searchsorted([self.t, self.t + h])
        times = np.append(self.watched[first:last], self.t + h * crests(q))
        times = np.unique(times[(times > self.t + margin) & (times < self.t + h - margin)])
        if not times.size:
            return None
        to_times = basis((times - self.t) / h) @ TO_COEFFICIENTS
        rows = to_times @ values
        try:
            V, Q = self._solved(times, rows)
            found = np.hstack([circuit.slopes(self.origin + times, rows[:, self.xi], Q), V])
        except BlockError:  # the polynomial may overshoot the block's domain, where the solution does not
            return None
        gaps = abs(found - np.hstack([to_times @ step.slopes, rows[:, self.v]]))
        is_new = (gaps > SURPRISE * self.allowance.between_nodes(h, values, q, self._leniency(h))).any(axis=1)
        return float(times[is_new.argmax()]) if is_new.any() else None

    def _count_try(self, h: float, step: Step) -> None:
        self.tries += 1
        if step.error > 1:
            self.culprit = step
        if step.values is not None and h < self.chatter.too_little:
            self.rates = np.maximum(FADING * self.rates, np.ptp(step.values, axis=0) / h)
        most = MAX_TRIES + 20 * (len(self.stops) + self.taken.sum())
        if self.standstill.is_lacking(self.tries, self.t) or self.tries > most:
            raise self._stuck()

    def _slide(self) -> None:
        """Turn the jumps at which the simulation is held up into ramps."""
        circuit, allowance, time = self.circuit, self.allowance, self.origin + self.t
        # A signal that has been held at zero all along is sized by how fast it would leave.
        sizes = np.maximum(allowance.peak, self.rates * LEAVING * self.end)
        input_sizes = sizes[self.base][circuit.q] + abs(self.through) @ allowance.port_peaks
        q = self._signals(self._inputs(np.array([self.t])), self.now[None])[0, circuit.q]
        for element in circuit.elements:
            if element.spread_jumps(time, self.now[self.xi], q, RAMP * sizes[self.xi], RAMP * input_sizes):
                message = (
                    f"block {element.name!r} switches without end at t = {time:.6g}, as in a sliding mode or when "
                    f"friction sticks; from there on its jumps are ramps, which span about {RAMP:g} of its signals"
                )
                self.notices.append(Notice(Concern.POOR, message))
                allowance.rtol, self.stages.is_stale = max(allowance.rtol, SLIDING_RTOL), True
                allowance.peak[self.xi], allowance.peak[self.base] = sizes[self.xi], sizes[self.base]
                self._settle()

    def _overflow(self) -> ReductionError:
        return ReductionError(f"the response overflows at t = {self.origin + self.t:.6g}: the system is unstable")

    def _stuck(self) -> ReductionError:
        step = self.culprit
        if step.failure:
            return step.failure
        n, time = self.xi.stop, f"t = {self.origin + self.t:.6g}"
        for element in self.circuit.elements:
            places = element.states, slice(n + element.outputs.start, n + element.outputs.stop)
            if any(place.start <= step.worst < place.stop for place in places):
                return BlockError(
                    f"the simulation is stuck at {time}: block {element.name!r} switches ever faster there, or its "
                    "state escapes to infinity. Smooth its jumps, as tanh(u / width) smooths sign(u)"
                )
        return ReductionError(f"the simulation is stuck at {time}: the response oscillates or jumps too often")

    def _response_to_v(self, h: float) -> Array:
        """From v at the nodes to the base of q there, with the feedthrough of w."""
        circuit, count = self.circuit, self.v.stop - self.v.start
        ports = np.zeros((TERMS, circuit.w.stop, TERMS * count))
        ports[:, circuit.v] = np.eye(TERMS * count).reshape(TERMS, count, -1)
        signals = self.linear(h, np.zeros((len(self.x), TERMS * count)), ports)[1]
        return signals[:, circuit.q] - self.through[:, circuit.v] @ ports[:, circuit.v]

    def _guess(self, h: float) -> Array:
        unknowns = slice(self.v.stop)
        if self.last is None or h > PREDICTS * self.last[0]:
            return np.tile(self.now[unknowns], (TERMS, 1))
        guess = basis(1 + h / self.last[0] * NODES) @ self.last[1][:, unknowns]
        # What has been constant, as a held signal is, stays exactly so.
        return np.where(self.is_moving, guess, self.now[unknowns])

    def _leniency(self, h: float) -> float:
        return max(1.0, BRIEF * self.lengths.recent / h)

    def _attempt(self, h: float) -> Step:
        circuit, t, leniency = self.circuit, self.t, self._leniency(h)
        w = self.history.at_nodes(t, h)
        overlaps, misfit = self.linear.overlaps(h), Misfit(0.0)
        if not overlaps and (misfit := self._misfit(h, w, leniency)).error > 1 and not self.lengths.is_shortest:
            return Step(misfit.error, misfit=misfit, worst=-1)
        Y, slopes, end = self._guess(h), np.zeros((TERMS, 0)), None
        ports = np.hstack([self._inputs(t + h * NODES), Y[:, self.v], w])
        try:
            if circuit.elements:
                free = ports[..., None].copy()
                free[:, circuit.v] = 0
                base = self.linear(h, self.x[:, None], free)[1][:, circuit.q, 0]
                Y, slopes, end = self.stages.solve(
                    self.origin + t, h, self.now[self.xi], Y, base, self._gain(h), self.allowance.scales
                )
                ports[:, circuit.v] = Y[:, self.v]
            X, signals = (part[..., 0] for part in self.linear(h, self.x[:, None], ports[..., None]))
        except BlockError as failure:
            return Step(np.inf, failure=failure)
        except (np.linalg.LinAlgError, SingularShiftError):  # the step's length fits an unstable pole
            return Step(np.inf)
        values = np.hstack([Y, signals - (circuit.D @ ports.T).T, ports[:, circuit.w]])
        if not (np.isfinite(values).all() and np.isfinite(X[-1]).all()):
            return Step(np.inf)
        errors = self.allowance.errors(h, values, slopes, self.now, self.slopes)
        converged = end is not None or not circuit.elements
        is_rough = bool((errors[self.v] > 1).any())
        worst = int(errors[: self.v.stop].argmax()) if self.v.stop and errors[: self.v.stop].max() > 0.1 else -1
        errors[self.v] /= leniency
        error = max(errors.max(initial=0), self.allowance.state_error(X)) if converged else np.inf
        if overlaps and converged:
            misfit = self._misfit(h, values[:, self.w], leniency)
        if converged and error > 1:
            self.allowance.failed(values)
        return Step(max(error, misfit.error), values, X[-1], slopes, worst, is_rough, misfit, end=end)

    def _misfit(self, h: float, w: Array, leniency: float) -> Misfit:
        if not w.size:
            return Misfit(0.0)
        return self.history.misfit(self.t, h, w, 10 * leniency * self.allowance.for_delays(w))

    def _record(self, h: float, end: float, step: Step) -> None:
        values, history = step.values, self.history
        if values is None or step.x is None or step.slopes is None:
            raise self._overflow()
        coefficients = TO_COEFFICIENTS @ values
        self._show_now()
        if (stop := int(self.shown.searchsorted(end - self.blur))) > self.count:
            self._show(stop, basis((self.shown[self.count : stop] - self.t) / h) @ coefficients)
        closes_in = h < BRIEF * self.lengths.recent and abs(end - self.lengths.trouble) < h / 2
        if history.groups:
            history.mark(0.0 if step.is_rough else SMOOTH)
            z = self._signals(self._inputs(self.t + h * NODES), values)[:, self.circuit.z]
            history.append(end, TO_COEFFICIENTS @ z)
            history.mark(0.0 if step.is_rough or closes_in else SMOOTH)
        self.t, self.x, self.now, self.slopes = end, step.x, values[-1].copy(), step.slopes[-1]
        self.last, self.stages.anchor = None if step.is_rough else (h, coefficients), step.end
        self.is_moving = (values[0] != values[-1])[: self.v.stop]
        self.allowance.reached(values, step.x)

    def _show_now(self) -> None:
        self._show(int(self.shown.searchsorted(self.t + self.blur, "right")), self.now)

    def _show(self, stop: int, rows: Array) -> None:
        if stop > self.count:
            self.rows[self.count : stop] = rows
            if self.circuit.held:
                self.held_states[self.count : stop] = np.concatenate([inner.states for _, inner in self.circuit.held])
            self.count = stop

    def _results(self, shown: Array) -> tuple[Array, Array | None]:
        """v comes from the blocks themselves, so that a limit is met exactly and a jump is sharp."""
        circuit, rows = self.circuit, self.rows
        rows[:, self.v] = self._solved(self.shown, rows)[0]
        signals = self._signals(self._inputs(self.shown), rows).T
        if not circuit.with_states:
            return signals[circuit.out], None
        return signals[circuit.out], circuit.all_states(signals[circuit.shown], rows[:, self.xi].T, self.held_states.T)
