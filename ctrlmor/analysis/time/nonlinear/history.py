"""What has gone into the delays, and whether a step can follow what comes out."""

from typing import NamedTuple

import numpy as np

from ctrlmor.analysis.time.collocation import ON_EDGE
from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.pieces import NODES, TERMS, TO_COEFFICIENTS, Pieces, basis

# The age of an edge at which nothing happened.
SMOOTH = np.inf


class Misfit(NamedTuple):
    """The share of the allowed error that a step would use, and the break that is the likeliest cause."""

    error: float
    time: float = np.inf
    age: float = SMOOTH


class History:
    """The signals z as pieces, zero before time 0.

    An edge at which they may break has an age: the number of delays that the break has passed. It comes out of a delay
    smoother or smaller each time, so a step ends there only while a polynomial cannot pass over it.
    """

    def __init__(self, delays: Array, blur: float) -> None:
        self.groups = [(float(tau), np.flatnonzero(delays == tau)) for tau in np.unique(delays)]
        self.count, self.blur = 1, blur
        self.edges, self.ages = np.zeros(65), np.full(65, SMOOTH)
        self.edges[0], self.ages[1] = -2 * delays.max(initial=1.0), 0
        self.coefficients = np.zeros((64, TERMS, len(delays)))

    def append(self, end: float, coefficients: Array) -> None:
        if not self.groups:
            return
        if self.count == len(self.coefficients):
            self._make_room()
        self.coefficients[self.count] = coefficients
        self.count += 1
        self.edges[self.count], self.ages[self.count] = end, SMOOTH

    def _make_room(self) -> None:
        """Forget what has left the longest delay."""
        first = max(int(np.searchsorted(self.edges, self.edges[-1] - self.groups[-1][0])) - 2, 0)
        self.count -= first
        self.edges, self.ages = (np.pad(row[first:], (0, self.count + 16)) for row in (self.edges, self.ages))
        self.coefficients = np.pad(self.coefficients[first:], ((0, self.count + 16), (0, 0), (0, 0)))

    def mark(self, age: float) -> None:
        """A break at the latest edge."""
        self.ages[self.count] = min(self.ages[self.count], age)

    @property
    def _past(self) -> Pieces:
        return Pieces(self.edges[: self.count + 1], self.coefficients[: self.count])

    def just_after(self, t: float) -> Array:
        """w at time t, after any jump."""
        w = np.zeros(self.coefficients.shape[2])
        for tau, channels in self.groups:
            w[channels] = self._past(np.array([t - tau]), self.blur)[0, channels]
        return w

    def at_nodes(self, t: float, h: float) -> Array:
        """w in a step, as far as it comes from the past."""
        w = np.zeros((TERMS, self.coefficients.shape[2]))
        for tau, channels in self.groups:
            known = int(np.searchsorted(NODES, tau / h + ON_EDGE, "right"))
            w[:known, channels] = self._past(t - tau + h * NODES[:known], -min(self.blur, h / 100))[:, channels]
        return w

    def misfit(self, t: float, h: float, w: Array, allowed: Array) -> Misfit:
        """Between the polynomial through `w` and each piece of the past that the step covers."""
        worst, blur = Misfit(0.0), min(self.blur, h / 100)
        for tau, channels in self.groups:
            start, end = t - tau, min(t - tau + h, t + 2 * blur)
            first, last = self.edges[: self.count + 1].searchsorted([start + blur, end - blur])
            if first >= last:
                continue
            cuts = np.concatenate([[start], self.edges[first:last], [end] if last <= self.count else []])
            middles = (cuts[1:] + cuts[:-1]) / 2
            fitted = basis((middles - start) / h) @ TO_COEFFICIENTS @ w[:, channels]
            error = float((abs(fitted - self._past(middles, 0)[:, channels]) / allowed[channels]).max())
            if error > worst.error:
                youngest = first + self.ages[first:last].argmin()
                worst = Misfit(error, self.edges[youngest] + tau, self.ages[youngest] + 1)
        return worst
