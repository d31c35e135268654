"""Responses of delayed and sparse systems to steps, impulses and initial states, with no Padé model.

This is the method of steps with adaptive Radau collocation. Signals are kept as piecewise
polynomials, so delays need fit no grid, and steps end exactly where a delayed signal breaks.
A step may be longer than a delay: the part of w that falls inside it is then solved for.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ctrlmor.analysis.time.breakpoints import SMOOTHNESS, Break, Breakpoints
from ctrlmor.analysis.time.collocation import CANCELLED, ON_EDGE, STATE_RTOL, Collocation, last_term
from ctrlmor.linalg.arrays import EPS, TINY, Array
from ctrlmor.linalg.modes import fastest_rate
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.linalg.pieces import NODES, TERMS, TO_COEFFICIENTS, Pieces, basis
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.wiring import FEW_CHANNELS
from ctrlmor.runtime.blas import single_threaded_blas
from ctrlmor.runtime.errors import ReductionError, SingularShiftError

MAX_STEPS = 500_000
# A small error may be rounding noise, which no longer step would raise, so one is tried now and then.
PROBE_EVERY, PROBE_BELOW = 8, 0.01
# After so many steps, a loop's ringing is followed to this share of itself, down to the rounding error of its terms.
LONG_RUN, RINGING_RTOL, RINGING_FLOOR = 1000, 1e-3, 100 * EPS
# In this share of the fastest time constant, a polynomial follows every signal to rounding error.
INSTANT = 1e-2
# With a memory of up to this many numbers, a step by one product is ten times as quick as a step by collocation.
CRUISE_STATES = 500
# Steps taken at once: enough to repay the preparation, and few enough to stay in the cache.
SHORTEST_CRUISE, LONGEST_CRUISE = 16, 512
# A cruise adds at most this share to the steps so far, and so overshoots the end by no more.
CRUISE_SHARE = 0.05
# A response has died away when it would add no more than this share to its area.
SETTLED = 1e-9


class Step(NamedTuple):
    x: Array
    coefficients: Array
    error: float


class Simulation:
    """Several runs at once, one for each column of the constant input `u`, the initial state `x` and
    the Dirac input `kick`. All signals are zero before time 0.

    Nothing shorter than `resolution` is resolved at the very start, which spares a large model the
    factorisations for its fastest transients. The values at time 0 come from one instant of a step.
    """

    def __init__(self, model: Delayed, u: Array, x: Array, kick: Array, resolution: float = 0.0) -> None:
        self.model, self.u, self.x, self.t = model, u, x, 0.0
        (self.p, self.m), runs = model.shape, u.shape[1]
        self.collocation = linear = Collocation(model)
        self.B, self.C, self.D, self.pencil = linear.B, linear.C, linear.D, linear.radau.pencil
        self.mass = None if model.E is None else Pencil(-model.E)
        self.breaks = Breakpoints(model.delays, self.D[self.p :, self.m :])
        self.pulses: list[tuple[float, Array]] = []
        self._recurrence, self.stride = lru_cache(8)(self._linear_map), SHORTEST_CRUISE

        costly = model.dynamics.large
        self.rtol, self.ratio = (1e-7, 4.0) if costly else (1e-8, 2.0)
        # After an error below this, the next longer step should pass too.
        self.calm = 0.7 * self.ratio**-7
        self.fastest = fastest_rate(self.pencil) if model.n else 0.0
        self.shortest = resolution / 16 if costly else 0.0
        self.h = max(self.shortest, min(1 / (self.fastest or TINY), model.delays.min(initial=np.inf)))
        self.count, self.edges, self.history = 0, np.zeros(65), np.zeros((64, TERMS, self.p + model.k, runs))
        self.peak, self.area = np.zeros((2, self.p + model.k, runs))
        self.state_peak, self.state_area, self.pulse_peak = np.zeros(runs), np.zeros(runs), 0.0
        self.row_sizes = np.asarray(abs(self.C).sum(axis=1))[:, None]
        self.passed_on = abs(self.D[:, self.m :])
        self._hit(np.vstack([kick, np.zeros((model.k, runs))]), np.ones((SMOOTHNESS + 2, model.k)))

    @property
    def outputs(self) -> Pieces:
        """The outputs so far, without their Dirac `pulses`; values have shape (outputs, runs)."""
        return Pieces(self.edges[: self.count + 1], self.history[: self.count, :, : self.p])

    def run(self, finished: Callable[[], bool], longest: float = np.inf) -> None:
        with (
            single_threaded_blas(),
            self.model.work.steps("simulation") as progress,
            np.errstate(over="ignore", invalid="ignore"),
        ):
            while not finished():
                if self.count >= MAX_STEPS:
                    raise ReductionError(
                        f"the simulation reached only t = {self.t:g} in {MAX_STEPS} steps: the response "
                        "oscillates or jumps too often for so long a time"
                    )
                self._advance(longest)
                progress()

    def _hit(self, pulses: Array, roughness: Array) -> None:
        """Apply Dirac pulses in (u, w), and pass the break on."""
        passed = self.D @ pulses
        if pulses.any():
            self.x = self.x + self._jump(self.B @ pulses)
            self.pulses.append((self.t, passed[: self.p]))
            self.pulse_peak = max(self.pulse_peak, abs(passed[self.p :]).max(initial=0))
        self.breaks.emit(self.t, Break(roughness, passed[self.p :]), 1e-14 * self.pulse_peak)

    def _jump(self, push: Array) -> Array:
        """E⁻¹ push; with algebraic equations, the limit of the implicit Euler step that stands for it."""
        if self.mass is None:
            return push
        try:
            return self.mass.solve(0, push)
        except SingularShiftError:
            s = 1e9 * self.fastest
            return s * self.pencil.solve(s, push)

    def _advance(self, longest: float) -> None:
        if self.model.k > FEW_CHANNELS:
            longest = min(longest, self.model.delays.min())
        if self.count == 0 and self.shortest * self.fastest > 1:
            longest = min(longest, INSTANT / self.fastest)
        if self.h <= longest and self._cruise():
            return
        while True:
            h = min(self.h, longest)
            lands = self.t + 1.01 * h >= self.breaks.next_time
            h = self.breaks.next_time - self.t if lands else h
            step = self._attempt(h)
            if not np.isfinite(step.error):
                raise ReductionError(f"the response overflows at t = {self.t:g}: the system is unstable")
            if step.error <= 1 or h <= 1e4 * EPS * self.t or (h <= self.shortest and self.t < 15.5 * self.shortest):
                break
            while self.h >= h * min(0.9, max(step.error ** (-1 / 7), 0.05) * 1.5):
                self.h /= self.ratio
        calm = self.calm if self.count % PROBE_EVERY else max(self.calm, PROBE_BELOW)
        if h >= self.h and step.error < calm and self._resolves_ringing(step.coefficients[None]):
            self.h *= self.ratio
        self._record(np.array([self.breaks.next_time if lands else self.t + h]), step.x[None], step.coefficients[None])
        if event := self.breaks.due(self.t):
            pulses = np.vstack([np.zeros_like(self.u), event.pulses])
            self._hit(pulses, self.breaks.passed(event.roughness, self.model.n > 0))

    def _resolves_ringing(self, coefficients: Array) -> bool:
        """Whether longer steps would. If not, their errors feed a faint oscillation in a loop, and it never dies."""
        if self.count < LONG_RUN:
            return True
        loop = coefficients[:, :, self.p :]
        terms = self.row_sizes * abs(self.x).max(axis=0, initial=0) + self.peak * self.u.any(axis=0)
        allowed = RINGING_RTOL * self.calm * abs(loop).max(axis=(0, 1)) + RINGING_FLOOR * terms[self.p :]
        return bool((last_term(loop).max(axis=0) <= allowed).all())

    def _cruise(self) -> bool:
        """Take many steps at once where they are all alike, and so one linear map; whether any was taken."""
        h, count, model = self.h, self.count, self.model
        window = int(np.ceil(model.delays.max(initial=0) / h)) + 1
        length = min(self.stride, int(CRUISE_SHARE * count))
        if length < SHORTEST_CRUISE or window > count or model.n + window * TERMS * model.k > CRUISE_STATES:
            return False
        uneven = abs(np.diff(self.edges[count - window : count + 1]) - h).max() > 4 * EPS * self.t
        if uneven or self.breaks.next_time <= self.t + (length + 2) * h:
            return False
        transition, to_states, to_signals = self._recurrence(h, window)
        past = self.history[count - window : count, :, self.p :].reshape(-1, self.u.shape[1])
        memories = [np.vstack([self.x, self.u, past])]
        for _ in range(length - 1):
            memories.append(transition @ memories[-1])
        stacked = np.array(memories)[:, None]
        X = to_states @ stacked
        coefficients, _, errors = self._judged(h, self.t + length * h, X, to_signals @ stacked)
        taken = int(np.append(errors <= 1, False).argmin())
        self.stride = min(2 * length, LONGEST_CRUISE) if taken == length else SHORTEST_CRUISE
        if taken:
            self._record(self.t + h * np.arange(1, taken + 1), X[:taken, -1], coefficients[:taken])
        if errors.max() < self.calm and self._resolves_ringing(coefficients):
            self.h *= self.ratio
        return taken > 0

    def _linear_map(self, h: float, window: int) -> tuple[Array, Array, Array]:
        """From the memory (x, u, z in the last `window` steps) to the next, and to the states and signals between."""
        n, k = self.model.n, self.model.k
        x, u, z = np.split(np.eye(n + self.m + window * TERMS * k), [n, n + self.m])
        past = Pieces(h * np.arange(window + 1), z.reshape(window, TERMS, k, x.shape[1]))
        X, signals, _ = self._collocate(window * h, h, x, u, past)
        newest = np.tensordot(TO_COEFFICIENTS, signals[:, self.p :], 1).reshape(-1, x.shape[1])
        return np.vstack([X[-1], u, z[TERMS * k :], newest]), X, signals

    def _record(self, ends: Array, states: Array, coefficients: Array) -> None:
        """Steps of one length."""
        first, self.count = self.count, self.count + len(ends)
        while self.count > len(self.history):
            self.edges = np.append(self.edges, np.zeros(len(self.history)))
            self.history = np.concatenate([self.history, np.zeros_like(self.history)])
        sizes, state_sizes, h = abs(coefficients).sum(axis=1), abs(states).max(axis=1, initial=0), ends[0] - self.t
        self.peak, self.area = np.maximum(self.peak, sizes.max(axis=0)), self.area + h * sizes.sum(axis=0)
        self.state_peak = np.maximum(self.state_peak, state_sizes.max(axis=0))
        self.state_area = self.state_area + h * state_sizes.sum(axis=0)
        self.history[first : self.count], self.edges[first + 1 : self.count + 1] = coefficients, ends
        self.t, self.x = float(ends[-1]), states[-1]

    def _collocate(self, t: float, h: float, x: Array, u: Array, past: Pieces) -> tuple[Array, Array, Array]:
        """The states, (y, z) and w at the nodes of a step from x at time t, after this `past` of z."""
        ports = np.zeros((TERMS, self.m + self.model.k, u.shape[1]))
        ports[:, : self.m], w = u, ports[:, self.m :]
        for tau, channels in self.breaks.groups if len(past.coefficients) else []:
            known = NODES - tau / h <= ON_EDGE
            # The last node may lie on an edge, and rounding in t must not carry it over.
            w[np.ix_(known, channels)] = past(t + NODES[known] * h - tau, -32 * EPS * (t + h))[:, channels]
        return *self.collocation(h, x, ports), w

    def _judged(self, h: float, end: float, X: Array, signals: Array) -> tuple[Array, Array, Array]:
        """For each of some steps: the signals' coefficients, the errors allowed in them, and the worst share used."""
        coefficients = (TO_COEFFICIENTS @ signals.reshape(len(signals), TERMS, -1)).reshape(signals.shape)
        state_size = np.maximum(self.state_peak, abs(X).max(axis=(1, 2), initial=0))[:, None]
        # Against the mean so far, not only the peak: a long, low tail can hold most of the area.
        size = np.maximum(np.minimum(self.peak, 10 * self.area / end), abs(signals).max(axis=1))
        # What comes out of a delay is no more exact than what went in.
        terms = self.row_sizes * state_size + self.peak + self.passed_on @ self.peak[self.p :]
        allowed = self.rtol * size + CANCELLED * terms + TINY
        # Times are known only to rounding, which blurs a steep signal.
        allowed += 100 * EPS * self.t / h * abs(coefficients[:, 1:3]).sum(axis=1)
        state_errors = abs(np.einsum("n,snxr->sxr", TO_COEFFICIENTS[-1], X)) / (STATE_RTOL * state_size + TINY)
        errors = np.hstack([last_term(coefficients) / allowed, state_errors]).max(axis=(1, 2))
        return coefficients, allowed, errors

    def _attempt(self, h: float) -> Step:
        past = Pieces(self.edges[: self.count + 1], self.history[: self.count, :, self.p :])
        X, signals, w = self._collocate(self.t, h, self.x, self.u, past)
        (coefficients,), (allowed,), (error,) = self._judged(h, self.t + h, X[None], signals[None])
        error = max(error, self._missed(h, past, w, allowed[self.p :]))
        return Step(X[-1], coefficients, error if np.isfinite(X).all() else np.nan)

    def _missed(self, h: float, past: Pieces, w: Array, allowed: Array) -> float:
        """How far the polynomial for w is from the short pieces of the past that fall between its nodes."""
        worst = 0.0
        for tau, channels in self.breaks.groups:
            start = self.t - tau
            first, last = np.searchsorted(past.edges, [start, start + h])
            if last - first > 1:
                middles = (past.edges[first : last - 1] + past.edges[first + 1 : last]) / 2
                gap = abs(np.tensordot(basis((middles - start) / h) @ TO_COEFFICIENTS, w, 1) - past(middles, 0))
                worst = max(worst, (gap[:, channels] / (10 * allowed[channels])).max())
        return worst


def _recent_share(simulation: Simulation) -> float:
    """The area that the signals and states would add if they stayed as large for as long again, over that so far."""
    t, edges, count = simulation.t, simulation.edges, simulation.count
    since = min(0.9 * t, t - simulation.model.delays.max(initial=0))
    recent = abs(simulation.history[max(np.searchsorted(edges[:count], since) - 1, 0) : count]).sum(axis=1).max(axis=0)
    signals = recent * t / (simulation.area + 1e-3 * simulation.row_sizes * simulation.state_area + TINY)
    states = abs(simulation.x).max(axis=0, initial=0) * t / (simulation.state_area + TINY)
    return float(max(signals.max(), states.max()))


def impulse_until_settled(model: Delayed, settled: float = SETTLED) -> Simulation:
    """The impulse response of a stable system, until every internal signal has died away."""
    m = model.shape[1]
    simulation = Simulation(model, np.zeros((m, m)), np.zeros((model.n, m)), np.eye(m))
    checked = 2 * model.total_delay

    def finished() -> bool:
        nonlocal checked
        if simulation.t <= checked:
            return False
        checked = 1.05 * simulation.t
        return _recent_share(simulation) <= settled and not simulation.breaks.has_pulses

    simulation.run(finished)
    return simulation
