"""Passive moment matching by congruence."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from ctrlmor.analysis.passivity import has_passive_structure
from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.hamiltonian import root
from ctrlmor.methods.interpolation.krylov import expansion_sites, interpolant, least_order
from ctrlmor.models.projection import congruent
from ctrlmor.models.realization import Realization
from ctrlmor.request.kept import Rational
from ctrlmor.request.passive import keeping_lossless, minimal_twin, passive_family, passive_gauge, riccati_solutions
from ctrlmor.request.request import Request
from ctrlmor.request.result import Result


def prima(model: Realization, request: Request, *, point: complex | None = None) -> Rational:
    """One-sided moment matching that keeps a positive-real model so (Odabasioglu, Celik and Pileggi, 1998).

    It needs coordinates in which x'Ex is the stored energy, as circuit equations have. Where they
    are not given, a diagonal scaling is tried, and then a dense Riccati equation. `point` and
    `match` are as for `krylov`. It costs one factorisation a point.
    """
    if model.discrete:
        raise ValueError('method "prima" is for continuous time; use "positive_real"')

    def family(part: Realization, inner: Request, energetic: Realization | None = None) -> Rational:
        gauge, kind = passive_gauge(part, inner)
        working = congruent(energetic or _by_riccati(part, gauge.size))
        sites = expansion_sites(working, inner, point)
        fixed = least_order(working, sites, False) if inner.defaulted and inner.match else None

        def build(order: int) -> Result[Realization]:
            return interpolant(working, sites, order, False)

        return passive_family(gauge, kind, build, working.n, fixed=fixed)

    # A projection would move the poles on the axis, so where that is cheap they are set aside first.
    if model.shape[0] == model.shape[1] and model.n and (model.large or model.stable):
        for weights in (np.ones(model.n), _energy_weights(model)):
            scaled = replace(model, E=model.mass).rescaled(weights, np.ones(model.n))
            if has_passive_structure(scaled):
                return family(model, request, scaled)
    return keeping_lossless(model, request, family)


def _energy_weights(model: Realization) -> Array:
    """Row weights that would make each coupling of a network symmetric or skew, found along a spanning tree."""
    links = abs(
        sp.block_array([[sp.csr_array(model.A), sp.csr_array(model.B)], [sp.csr_array(model.C), None]], format="csr")
    )
    n, ports = model.n, model.shape[0]
    # One more node joins the ports, whose weights are 1.
    joint = sp.csr_array(np.append(np.zeros(n), np.ones(ports))[None])
    links = sp.block_array([[links, joint.T], [joint, None]], format="csr")
    order, parents = breadth_first_order(links.multiply(links.T), n + ports)
    children = order[1:]
    ratios = links[parents[children], children] / links[children, parents[children]]
    weights = np.ones(n + ports + 1)
    with np.errstate(over="ignore", under="ignore"):
        for child, ratio in zip(children, ratios):
            weights[child] = weights[parents[child]] * ratio
    return weights[:n] if 1e-100 < weights.min() <= weights.max() < 1e100 else np.ones(n)


def _by_riccati(model: Realization, size: float) -> Realization:
    twin = minimal_twin(model)[0]
    if twin.n == 0:
        return twin
    Z = root(riccati_solutions(twin, "positive", size)[0])
    return twin.project(np.linalg.pinv(Z.T), Z)
