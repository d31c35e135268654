"""What a transfer function holds at a point, from its values on circles around it.

Rounding scatters a multiple pole and spoils a rank decision on the matrices, but not the Laurent series on a circle
that stays clear. Each value comes with the change that rounding the model's own coefficients could make, entry by
entry. So no choice of units matters, and a term that is tiny but not the result of a cancellation still counts.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ctrlmor.linalg.arrays import TINY, Array

# The coefficients have usually been rounded several times, by products and changes of coordinates.
ROUNDINGS = 50
# A circle is clear of the poles if rounding changes the solves on it by less than this share.
CLEAR = 1e-5
# A circle keeps this ratio to the poles inside it and to those outside.
CLEARANCE = 4
# Smaller circles show weaker poles, as the rest of the function weighs less there.
SHRINKING = (1e-2, 1e-4, 1e-7, 1e-10, 1e-13)
# Aliased terms are kept below this share: rounding error, with room for the slower decay beside multiple poles.
ALIASING = 1e-20
# Rounding scatters more coinciding poles than this too widely for a circle to part them from the rest.
MOST_SCATTERED = 12


class Sensitivity(NamedTuple):
    """A response, how far rounding the coefficients moves each entry, and at each point that share of a solve."""

    values: Array
    noise: Array
    doubt: Array


Probe = Callable[[Array], Sensitivity]


class Cluster(NamedTuple):
    """`size` poles within `spread` of the centre, with no other nearer than `gap`. `hidden` of them cancel."""

    centre: complex
    spread: float
    gap: float
    size: int
    hidden: int = 0

    @property
    def radius(self) -> float:
        return self.gap / CLEARANCE

    @property
    def hidden_poles(self) -> list[complex]:
        return ([self.centre, self.centre.conjugate()] if self.centre.imag else [self.centre]) * self.hidden

    def distance(self, points: Array) -> Array:
        """From the centre or its mirror image."""
        return abs(points.real + 1j * abs(points.imag) - self.centre)

    def circle(self, radius: float) -> Array:
        ratio = max(radius / self.gap, self.spread / radius)
        count = 2 * self.size + int(np.ceil(np.log(ALIASING) / np.log(ratio)))
        return self.centre + radius * np.exp(2j * np.pi * np.arange(count) / count)

    def series(self, probe: Probe) -> Iterator[tuple[Array, Array]]:
        """On ever smaller clear circles: the terms in 1, 1/s, 1/s², ... at their size there, and their noise."""
        for radius in self.radius * np.array([1, *SHRINKING]):
            if radius < CLEARANCE * self.spread:
                return
            values, noise, doubt = probe(self.circle(radius))
            if not doubt.max() < CLEAR:
                return
            yield np.fft.ifft(values, axis=0)[: 2 * self.size], ROUNDINGS * noise.mean(axis=0)


def cluster_at(point: complex, poles: Array, probe: Probe, reach: float, centred: bool = False) -> Cluster | None:
    """The fewest poles nearest to `point` that a clear circle parts from the rest, and from what lies beyond `reach`.

    Its centre is their mean, or the point itself if `centred`.
    """
    poles = poles[np.argsort(abs(poles - point))]
    for size in range(1, len(poles) + 1):
        if len(np.unique(poles[:size])) > MOST_SCATTERED:
            break
        centre = complex(point if centred else poles[:size].mean())
        spread = float(abs(poles[:size] - centre).max())
        centre = complex(centre.real) if abs(centre.imag) <= spread else centre
        found = Cluster(centre, spread, float(abs(poles[size:] - centre).min(initial=reach)), size)
        if found.radius > CLEARANCE * spread and probe(centre + found.radius * np.array([1, 1j])).doubt.max() < CLEAR:
            return found
    return None


def port_units(noise: Array) -> tuple[Array, Array]:
    """Units of the outputs and inputs in which no entry's noise is above 1."""
    rows = noise.max(axis=1)
    rows = np.where(rows > TINY, rows, 1)
    columns = (noise / rows[:, None]).max(axis=0)
    return rows, np.where(columns > TINY, columns, 1)


def degree(cluster: Cluster, probe: Probe) -> int:
    """How many of the poles the transfer function has: the rank of the Hankel matrix of its singular terms."""
    ranks, size = [], cluster.size
    for terms, noise in cluster.series(probe):
        scaled = terms / np.outer(*port_units(noise))
        hankel = np.block([[scaled[1 + i + j] for j in range(size)] for i in range(size)])
        ranks.append(int(np.sum(np.linalg.svd(hankel, compute_uv=False) > np.sqrt(hankel.size))))
        if ranks[-1] >= size:
            break
    return min(max(ranks, default=size), size)


def limit(cluster: Cluster, probe: Probe) -> Array | None:
    """Each entry's limit at a real centre, from the right: finite, or inf with its sign."""
    result = None
    for terms, noise in cluster.series(probe):
        if result is None:
            result = np.where(abs(terms[0]) > noise / ROUNDINGS, terms[0].real, 0.0)
        for term in terms[1 : cluster.size + 1].real:
            result = np.where(abs(term) > noise, np.copysign(np.inf, term), result)
    return result


def continued(clusters: tuple[Cluster, ...], response: Callable[[Array], Array], points: Array) -> Array:
    """The response, by Cauchy's formula next to poles that all cancel, where its own terms would lose their digits."""
    values = response(points)
    for cluster in clusters:
        near = cluster.distance(points) < cluster.radius / CLEARANCE
        if cluster.hidden == cluster.size and near.any():
            circle, s = cluster.circle(cluster.radius), points[near]
            weights = (circle - cluster.centre) / (circle - (s.real + 1j * abs(s.imag))[:, None])
            inside = np.tensordot(weights / weights.sum(axis=1, keepdims=True), response(circle), 1)
            values[near] = inside.real + 1j * np.sign(s.imag)[:, None, None] * inside.imag
    return values
