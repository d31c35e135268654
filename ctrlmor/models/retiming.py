"""Moving delays about in a system without changing its transfer function.

A signal may be replaced by itself some time ahead: that lengthens every delay out of it and shortens every delay into
it by as much. This serves to cancel a dead time, and to bring the delays between states out to the ports.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra, floyd_warshall

from ctrlmor.linalg.arrays import TINY, Array, dense
from ctrlmor.models.delayed import Delayed

# Sums of delays that differ by less than this share of the longest are equal.
SAME_DELAY = 1e-12


class SignalGraph:
    """Its nodes are the states, the signals z that enter the delays, the inputs, and the outputs, in that order.

    Each nonzero coefficient is an edge, with the delay of the channel that it reads, or none.
    """

    def __init__(self, model: Delayed) -> None:
        self.model, (p, m), n, k = model, model.shape, model.n, model.k
        self.inner, self.size = n + k, n + k + m + p
        self.inputs, self.outputs = n + k + np.arange(m), n + k + m + np.arange(p)
        self.terms = terms = sp.block_array([[sp.csr_array(model.A), model.B], [model.C, model.D]], format="coo")
        terms.eliminate_zeros()
        states, channels = np.arange(n), n + np.arange(k)
        self.targets = np.concatenate([states, self.outputs, channels])[terms.row]
        self.sources = np.concatenate([states, self.inputs, channels])[terms.col]
        self.lags = np.concatenate([np.zeros(n + m), model.delays])[terms.col]
        # States that E joins must move together.
        mass = sp.csr_array((n, n)) if model.E is None else abs(sp.csr_array(model.E))
        self.joined = (mass + mass.T).nonzero()

    def _distances(self, backwards: bool) -> Array:
        sources, targets = np.append(self.sources, self.joined[0]), np.append(self.targets, self.joined[1])
        # A weight of zero would be no edge.
        weights = np.append(self.lags, np.zeros(len(self.joined[0]))) + TINY
        graph = sp.csr_array((weights, (sources, targets)), (self.size, self.size))
        start = self.outputs if backwards else self.inputs
        return dijkstra(graph.T if backwards else graph, indices=start, min_only=True)

    def arrivals(self) -> Array:
        """When each node can first feel an input; inf if never."""
        return self._snapped(self._distances(False))

    def useful(self) -> Array:
        """Which nodes lie on a path from an input to an output."""
        return np.isfinite(self._distances(False) + self._distances(True))

    def _snapped(self, delays: Array) -> Array:
        return np.where(abs(delays) > SAME_DELAY * self.model.delays.max(initial=1e-200), delays, 0.0)

    def retimed(self, ahead: Array) -> Delayed:
        """With each node taken so far `ahead`, which must leave no delay negative. Nodes at inf are dropped."""
        model, kept = self.model, np.isfinite(ahead)
        p, states, channels = model.shape[0], np.flatnonzero(kept[: model.n]), kept[model.n : self.inner]
        rows = np.concatenate([kept[: model.n], np.ones(p, bool), channels])
        live = kept[self.sources] & kept[self.targets]
        sources, targets, values = self.sources[live], self.terms.row[live], self.terms.data[live]
        lags = self._snapped(self.lags[live] + ahead[sources] - ahead[self.targets[live]])

        # The equations x', y and z in terms of all nodes, one matrix for each delay.
        def terms_with(lag: float) -> sp.csr_array:
            chosen = abs(self._snapped(lags - lag)) == 0
            return sp.csr_array((values[chosen], (targets[chosen], sources[chosen])), (len(rows), self.size))[rows]

        distinct = np.unique(lags[lags > 0])
        distinct = distinct[self._snapped(np.diff(distinct, prepend=0)) > 0]
        known = np.concatenate([states, self.inputs])
        old = model.n + np.flatnonzero(channels)
        factors = [self._factored(terms_with(lag)) for lag in distinct]
        # Each old z becomes a channel of no delay, and each delayed signal a new channel.
        upper = sp.hstack([terms_with(0.0)[:, np.append(known, old)], *(spread for spread, _ in factors)])
        lower = [tap[:, np.append(known, old)] for _, tap in factors]
        padded = [sp.hstack([tap, sp.csr_array((tap.shape[0], upper.shape[1] - tap.shape[1]))]) for tap in lower]
        whole, n = sp.vstack([upper, *padded], "csr"), len(states)
        delays = np.concatenate([np.zeros(len(old)), np.repeat(distinct, [tap.shape[0] for tap in lower])])
        A = whole[:n, :n].tocsc() if sp.issparse(model.A) else dense(whole[:n, :n])
        E = None if model.E is None else model.E[states][:, states]
        ports = {"B": whole[:n, n:], "C": whole[n:, :n], "D": whole[n:, n:]}
        return replace(model, A=A, E=E, delays=delays, **ports).without_zero_delays()

    def _factored(self, terms: sp.csr_array) -> tuple[sp.csr_array, sp.csr_array]:
        """terms = spread @ tap, with a channel for each signal that is read, or for each equation if fewer."""
        rows, columns = (np.unique(index) for index in terms.nonzero())
        if len(columns) <= len(rows):
            return terms[:, columns], sp.eye_array(terms.shape[1], format="csr")[columns]
        return sp.eye_array(terms.shape[0], format="csr")[:, rows], terms[rows]


def pruned(model: Delayed) -> Delayed:
    """Without the states and delays that lie on no path from an input to an output."""
    graph = SignalGraph(model)
    useful = graph.useful()
    useful[graph.inner :] = True
    return graph.retimed(np.where(useful, 0.0, np.inf))


def dead_time(model: Delayed) -> float:
    """How long every output stays at rest after any input begins."""
    graph = SignalGraph(model)
    return float(graph.arrivals()[graph.outputs].min(initial=np.inf))


def _advanced(model: Delayed, time: float) -> Delayed:
    graph = SignalGraph(pruned(model))
    ahead = graph.arrivals()
    ahead[graph.outputs] = time
    return graph.retimed(ahead)


def without_common_delay(numerator: Delayed, denominator: Delayed) -> tuple[Delayed, Delayed] | None:
    """Both less the denominator's dead time; None if it has none, or if the numerator's is shorter."""
    time = dead_time(denominator)
    if not 0 < time < np.inf or dead_time(numerator) < time * (1 - SAME_DELAY):
        return None
    return _advanced(numerator, time), _advanced(denominator, time)


def with_delays_at_ports(model: Delayed) -> Delayed:
    """With as few delays between states as can be: only those in loops, or beside quicker paths, are left.

    Nodes that act on each other at once form a group, and all inputs and outputs one more. A delay between two groups
    can go if no path between them is shorter.
    """
    graph = SignalGraph(model)
    inside = (graph.sources < graph.inner) & (graph.targets < graph.inner)
    at_once = inside & (graph.lags == 0)
    links = np.append(graph.sources[at_once], graph.joined[0]), np.append(graph.targets[at_once], graph.joined[1])
    world, groups = connected_components(sp.csr_array((np.ones(len(links[0])), links), (graph.inner,) * 2), False)
    groups = np.append(groups, np.full(graph.size - graph.inner, world))
    edges = np.column_stack([groups[graph.sources], groups[graph.targets], graph.lags, inside])
    edges = np.unique(edges[edges[:, 0] != edges[:, 1]], axis=0)
    # Groups with no path between them count as further apart than any that have one.
    lengths = np.full((world + 1, world + 1), 2 * model.delays.sum() + 1)
    np.minimum.at(lengths, tuple(edges[:, :2].T.astype(int)), edges[:, 2])
    lengths = floyd_warshall(sp.csr_array(lengths + TINY))
    for source, target, lag, _ in edges[edges[:, 3] == 1]:
        if lengths[int(source), int(target)] >= lag - SAME_DELAY * model.delays.max():
            lengths = np.minimum(lengths, lengths[:, [int(target)]] - lag + lengths[[int(source)]])
    return graph.retimed((lengths[world, world] - lengths[:, world])[groups])
