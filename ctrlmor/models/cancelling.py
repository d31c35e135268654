"""Finding the poles of a model that are not stable and cancel, and taking them out of a rational one."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la
from scipy.sparse.csgraph import connected_components

from ctrlmor.linalg.arrays import EPS, TINY, Array, norm1, real_columns, svd
from ctrlmor.linalg.known_poles import restore_poles
from ctrlmor.linalg.laurent import ROUNDINGS, Cluster, Probe, Sensitivity, cluster_at, degree, port_units
from ctrlmor.linalg.spectral import complex_triangle, decay, split_spectrum
from ctrlmor.models.realization import Realization
from ctrlmor.models.traces import cleared

# A lone pole that the inputs and the outputs both couple to by this share needs no closer look.
PLAINLY_COUPLED = 1e-5
# Poles nearer to one another than this share of the matrix may be copies of one.
CROWDED = 1e-3
# What is left of a cluster has its poles at the centre, to within this share of the distance to the next.
POLE_TOLERANCE = 1e-9


def _suspects(model: Realization) -> Array:
    """Of a standard model's poles that are not stable, those that may cancel; one of each pair."""
    schur = model.schur
    poles, left, right = la.eig(schur.T, left=True)
    reached = la.norm(left.conj().T @ (schur.Q.T @ model.B), axis=1) > PLAINLY_COUPLED * la.norm(model.B)
    seen = la.norm(model.C @ schur.Q @ right, axis=0) > PLAINLY_COUPLED * la.norm(model.C)
    candidates = schur.poles[~schur.stable & (schur.poles.imag >= 0)]
    near = abs(candidates[:, None] - poles) <= CROWDED * norm1(schur.T)
    return candidates[(near.sum(axis=1) != 1) | (near & ~(reached & seen)).any(axis=1)]


def cluster_of(model: Realization, point: complex, probe: Probe, reach: float, centred: bool = False) -> Cluster | None:
    """As `cluster_at`, for a standard model whose poles rounding may have scattered more than those of the probe."""
    triangle = complex_triangle(model.schur.T)[0]

    def clear_of_both(points: Array) -> Sensitivity:
        found, identity = probe(points), np.eye(model.n)
        distances = np.array([la.lapack.ztrcon(M)[0] * norm1(M) for M in (triangle - s * identity for s in points)])
        return found._replace(doubt=np.where(distances > ROUNDINGS * EPS * norm1(triangle), found.doubt, np.inf))

    reach = min(reach, 1.0 if model.discrete else norm1(model.A) or 1.0)
    return cluster_at(point, model.schur.poles, clear_of_both, reach, centred)


def hidden_clusters(model: Realization, probe: Probe, reach: float = np.inf) -> tuple[Cluster, ...]:
    """Where poles of a standard model that are not stable cancel in the function that `probe` evaluates."""
    size = norm1(model.A)
    clusters: list[Cluster] = []
    for pole in _suspects(model):
        if any(cluster.distance(pole) < cluster.radius for cluster in clusters):
            continue
        cluster = cluster_of(model, pole, probe, reach)
        if cluster is None or any(cluster.distance(np.array(old.centre)) < cluster.radius for old in clusters):
            continue
        centre, blur = cluster.centre, cluster.spread + ROUNDINGS * EPS * size
        if abs(decay(np.array(centre), model.discrete)) <= min(blur, POLE_TOLERANCE * cluster.gap):
            centre = centre / abs(centre) if model.discrete else 1j * centre.imag
        hidden = cluster.size - degree(cluster, probe)
        clusters.append(cluster._replace(centre=centre, hidden=hidden))
    return tuple(cluster for cluster in clusters if cluster.hidden)


def branches_with(model: Realization, cluster: Cluster) -> Realization:
    """Those of a standard model's parallel branches that hold the cluster. The others only add noise to its terms."""
    branch = connected_components(model.A != 0, connection="weak")[1]
    holding = model.schur.Q[:, cluster.distance(model.schur.poles) < cluster.radius].any(axis=1)
    states = np.isin(branch, branch[holding])
    return Realization(model.A[np.ix_(states, states)], model.B[states], model.C[:, states], 0 * model.D, dt=model.dt)


def _split_off(model: Realization, clusters: tuple[Cluster, ...]) -> tuple[Realization, Realization]:
    """A standard model as the sum of the rest, with D, and the modes of these clusters."""
    poles = model.schur.poles
    inside = np.any([cluster.distance(poles) < cluster.radius for cluster in clusters], axis=0)
    T, V, W, k = split_spectrum(model.schur._replace(stable=~inside))
    rest, modes = (
        model.derived(T[part, part], W[:, part].T @ model.B, model.C @ V[:, part], V[:, part], W[:, part])
        for part in (slice(k), slice(k, None))
    )
    return rest, replace(modes, D=np.zeros(model.shape))


def _uncancelled(modes: Realization, cluster: Cluster) -> Realization:
    """The part of a cluster's modes that is both reached and seen, by balancing their responses on its circle."""
    count = cluster.size - cluster.hidden
    order = min(count * (2 if cluster.centre.imag else 1), modes.n)
    resolvents = np.linalg.inv(cluster.circle(cluster.radius)[:, None, None] * np.eye(modes.n) - modes.A)
    rows, columns = port_units((abs(modes.C) @ abs(resolvents) @ abs(modes.B)).max(axis=0))
    reached = real_columns(np.hstack([*(resolvents @ (modes.B / columns))]))
    seen = real_columns(np.vstack([*(modes.C / rows[:, None] @ resolvents)]).T)
    U, values, Vt = svd(seen.T @ reached)
    weights = 1 / np.sqrt(values[:order] + TINY)
    small = modes.project(reached @ Vt[:order].T * weights, seen @ U[:, :order] * weights)
    # The projection has moved the poles, and one on the boundary must not end up beside it.
    A, V, W = restore_poles(small.A, np.full(count, cluster.centre), POLE_TOLERANCE * cluster.gap)
    A[abs(A) <= ROUNDINGS * EPS * cluster.gap] = 0
    return small.derived(A, cleared(W.T @ small.B, 0), cleared(small.C @ V, 1), V, W)


def without(model: Realization, clusters: tuple[Cluster, ...]) -> Realization:
    """A standard model less the hidden poles of these clusters."""
    rest, all_modes = _split_off(model, clusters)
    for cluster in clusters:
        if cluster.hidden < cluster.size and all_modes.n:
            modes = _split_off(all_modes, (cluster,))[1]
            rest = rest.joined(_uncancelled(modes, cluster)) if modes.n else rest
    return rest
