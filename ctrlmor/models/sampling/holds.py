"""The discrete system that a continuous one is between a hold and a sampler.

Within a sample, a delayed input is two polynomials, so the exponential of a slightly larger matrix follows it exactly.
A delayed output is the state at some time inside the sample. A delay between states has no finite exact form: what goes
into it is kept as a few Legendre coefficients for each sample. That projection never adds energy.
"""

from dataclasses import replace
from itertools import pairwise
from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ctrlmor.linalg.arrays import Array, norm1
from ctrlmor.linalg.exponential import flow_change
from ctrlmor.linalg.pieces import basis
from ctrlmor.linalg.scaling import state_scaling
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.paths import delay_paths
from ctrlmor.models.realization import Realization
from ctrlmor.models.retiming import pruned, with_delays_at_ports
from ctrlmor.models.sampling.lags import WHOLE, in_samples, with_taps
from ctrlmor.models.wiring import Wiring, close, side_by_side


class Roles(NamedTuple):
    """Which channels delay the inputs alone, which feed the outputs alone, and which are internal."""

    before: Array
    after: Array
    internal: Array

    @classmethod
    def of(cls, model: Delayed) -> "Roles":
        (p, m), (B, C, D) = model.shape, map(abs, (model.B, model.C, model.D))
        before = C[p:].sum(axis=1) + D[p:, m:].sum(axis=1) == 0
        after = (B[:, m:].sum(axis=0) + D[p:, m:].sum(axis=0) == 0) & ~before
        return cls(before, after, ~(before | after))


def with_fewest_internal_delays(model: Delayed) -> Delayed:
    """For a small model with E = I. Where it has none, it keeps its states."""
    if not Roles.of(model).internal.any():
        return model
    model = with_delays_at_ports(model)
    # Each path needs its own copy of the states that it shares, and an unstable copy could never be stabilised.
    if not Roles.of(model).internal.any() or not model.dynamics.stable or not (paths := delay_paths(model)):
        return model
    (p, m), count = model.shape, len(paths)
    both = side_by_side([pruned(_behind(part, tau)) for tau, part in paths])
    wiring = Wiring(
        np.zeros((count * m, count * p)), np.tile(np.eye(m), (count, 1)), np.tile(np.eye(p), count), np.zeros((p, m))
    )
    return close(replace(both, dt=0), wiring)


def _behind(part: Realization, tau: float) -> Delayed:
    """With this delay on each input."""
    p, m = part.shape
    B, C = np.hstack([0 * part.B, part.B]), np.vstack([part.C, np.zeros((m, part.n))])
    D = np.block([[np.zeros((p, m)), part.D], [np.eye(m), np.zeros((m, m))]])
    return Delayed.around(part.with_ports(B, C, D), np.full(m, tau)).without_zero_delays()


class _Part(NamedTuple):
    """A `signal`, counted through u and then the moments, times a polynomial in the time, so many samples `ahead`."""

    signal: int
    weight: float
    shape: Array
    ahead: int


class _Sampler:
    """Everything inside sample k is a matrix on (x[k], taps), where a tap is one of the `shapes` of a signal, some
    samples ago. Time counts in samples. The ports are (u, w), without the channels that only feed outputs."""

    def __init__(self, model: Delayed, period: float, is_linear: bool, terms: int) -> None:
        self.core, self.period, self.roles, (p, m) = model.core, period, Roles.of(model), model.shape
        self.lags, self.shares = in_samples(model.delays, period)
        self.inner, self.terms, self.n = np.flatnonzero(self.roles.internal), terms, model.n
        self.width = max(terms if self.inner.size else 1, 1 + is_linear)
        held = [(np.array([1.0, -1]), 0), (np.array([0.0, 1]), 1)] if is_linear else [(np.ones(1), 0)]
        moments = [legendre.Legendre.basis(j, [0, 1]).convert(kind=np.polynomial.Polynomial).coef for j in range(terms)]
        # For each port: its parts, its whole lag and its share.
        self.ports = [([_Part(i, 1.0, *shape) for shape in held], 0, 0.0) for i in range(m)]
        for j in range(model.k):
            first = m + terms * int(self.inner.searchsorted(j))
            mix = self.core.D[p + j, :m] * self.roles.before[j]
            parts = [_Part(int(i), mix[i], *shape) for i in np.flatnonzero(mix) for shape in held]
            parts += [_Part(first + k, 1.0, shape, 0) for k, shape in enumerate(moments) if self.roles.internal[j]]
            self.ports.append((parts, self.lags[j], self.shares[j]))
        taps = {
            (int(signal), int(lag + older - ahead))
            for parts, lag, share in self.ports
            for signal, _, _, ahead in parts
            for older in range(1 + (share > 0))
        }
        self.taps = {tap: self.n + k for k, tap in enumerate(sorted(taps))}
        self.size = self.n + len(taps)

    def derivatives(self, time: float) -> Array:
        """Of the ports just after this time: orders by ports by (x, taps)."""
        found = np.zeros((self.width, len(self.ports), self.size))
        for port, (parts, lag, share) in enumerate(self.ports):
            older = int(time < share - WHOLE)
            for signal, weight, shape, ahead in parts:
                moved = np.polynomial.Polynomial(shape)(np.polynomial.Polynomial([time - share + older, 1])).coef
                factorials = np.array([factorial(order) for order in range(len(moved))], float)
                found[: len(moved), port, self.taps[signal, lag + older - ahead]] += moved * factorials * weight
        return found

    def states(self, times: Array) -> Array:
        """x at these times of the sample, which include every break of a port."""
        core, n, count = self.core, self.n, len(self.ports)
        units = state_scaling(core.A, core.B, core.C, False)[:, None] if n else np.ones((0, 1))
        B = core.B / units * self.period
        sizes = np.array([norm1(column[:, None]) or 1.0 for column in B.T]) if n else np.ones(count)
        whole = np.eye(n + self.width * count, k=count)
        whole[:n] = 0
        whole[:n, : n + count] = np.hstack([core.A * units.T / units * self.period, B / sizes])
        found = [np.eye(n, self.size) / units]
        for start, end in pairwise(times):
            ports = (self.derivatives(start) * sizes[:, None]).reshape(-1, self.size)
            found.append(found[-1] + flow_change(whole * (end - start))[:n] @ np.vstack([found[-1], ports]))
        return np.array(found) * units

    def equations(self) -> tuple[Array, Array, Array]:
        """The next state, this sample's moments, and the signals (y, z) at its start or where they are read."""
        p = self.core.shape[0] - len(self.lags)
        reads = np.append(np.zeros(p), np.where(self.roles.after, -self.shares % 1, 0))
        breaks = np.unique(np.concatenate([[0, 1], self.shares[~self.roles.after]]))
        nodes, weights = legendre.leggauss(self.terms + 2) if self.inner.size else (np.zeros(0), np.zeros(0))
        points = (breaks[:-1, None] + np.outer(np.diff(breaks), nodes + 1) / 2).ravel()
        weights = np.outer(np.diff(breaks), weights).ravel() / 2
        times = np.unique(np.concatenate([breaks, reads, points]))
        X = self.states(times)

        def signals(time: float) -> Array:
            return self.core.C @ X[times.searchsorted(time)] + self.core.D @ self.derivatives(time)[0]

        moments = np.zeros((len(self.inner), self.terms, self.size))
        for point, weight in zip(points, weights):
            shapes = weight * basis(np.array([point]), self.terms)[0] * (2 * np.arange(self.terms) + 1)
            moments += signals(point)[p + self.inner, None] * shapes[:, None]
        read = {time: signals(time) for time in np.unique(reads)}
        return X[-1], moments.reshape(-1, self.size), np.array([read[time][row] for row, time in enumerate(reads)])


def held(model: Delayed, period: float, is_linear: bool, terms: int = 1) -> Delayed:
    """For a small model with E = I, whose input is constant or `is_linear` between the samples.

    Each internal delay carries so many `terms`.
    """
    sampler = _Sampler(model, period, is_linear, terms)
    (p, m), n, taps = model.shape, model.n, np.array(list(sampler.taps), int).reshape(-1, 2)
    following, moments, signals = sampler.equations()
    # A part of an output that is read inside a sample is known at the next, as one more state. So are the moments.
    passed = model.core.D[:p, m:] * sampler.roles.after
    parts = [(i, j, passed[i, j] * signals[p + j]) for i, j in zip(*np.nonzero(passed))]
    waiting = [row for _, j, row in parts if sampler.shares[j]]
    updates = np.vstack([following, moments, *waiting])
    outputs = np.vstack([signals[:p], *(row * (not sampler.shares[j]) for _, j, row in parts)])
    rows, size = np.vstack([updates, outputs]), len(updates)
    # A delay of less than a sample feeds this sample's own moments back.
    own = np.flatnonzero((taps[:, 0] >= m) & (taps[:, 1] == 0))
    loop = moments[taps[own, 0] - m]
    feeds, loop_gain = rows[:, n + own], loop[:, n + own]
    rows[:, n + own], loop[:, n + own] = 0, 0
    rows += feeds @ np.linalg.solve(np.eye(len(own)) - loop_gain, loop)

    whole = np.hstack([rows[:, :n], np.zeros((len(rows), size - n)), rows[:, n:]])
    whole[size + p + np.flatnonzero([sampler.shares[j] for _, j, _ in parts]), np.arange(size - len(waiting), size)] = 1
    is_moment = taps[:, 0] >= m
    sources = np.column_stack([np.where(is_moment, n + taps[:, 0] - m, size + taps[:, 0]), taps[:, 1] - is_moment])
    late = np.array([(i, 0) for i in range(p)] + [(i, sampler.lags[j]) for i, j, _ in parts])
    return with_taps(*_causal(whole, size, m, sources), late, period)


def _causal(whole: Array, n: int, m: int, taps: Array) -> tuple[Array, int, int, Array]:
    """Without the next input, which a linear hold brings into the next state: that share is taken out of the state."""
    ahead = np.flatnonzero((taps[:, 1] < 0) & (taps[:, 0] >= n))
    share = np.zeros((n, m))
    share[:, taps[ahead, 0] - n] = whole[:n, n + ahead]
    # Wherever a state is read, now or through a tap, its share of the input of that time is added.
    reads = [(np.arange(n), np.arange(n), 0)]
    reads += [(np.array([n + k]), np.array([signal]), lag) for k, (signal, lag) in enumerate(taps) if signal < n]
    added = [whole[:, columns] @ share[states] for columns, states, _ in reads]
    whole = np.hstack([whole, *added])
    whole[:, n + np.flatnonzero(taps[:, 1] < 0)] = 0
    return whole, n, m, np.vstack([taps, [(n + i, lag) for _, _, lag in reads for i in range(m)]])
