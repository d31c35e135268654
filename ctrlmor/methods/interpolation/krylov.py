"""Moment matching by projection on rational Krylov spaces."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ctrlmor.analysis.frequency.gauges import gauge_for
from ctrlmor.analysis.moments import moments
from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.krylov import Basis, moment_blocks
from ctrlmor.linalg.modes import fastest_rate
from ctrlmor.models.projection import for_projection, projected
from ctrlmor.models.realization import Realization
from ctrlmor.request.kept import Rational
from ctrlmor.request.orders import NoModelError, TooFewStatesError
from ctrlmor.request.request import Request, complex_point
from ctrlmor.request.result import Result, sampled_family
from ctrlmor.runtime.checks import one_of
from ctrlmor.runtime.errors import Concern


@dataclass(frozen=True)
class Site:
    """`count` moments must match at `point`: of the whole matrix, or along directions (columns)."""

    point: complex
    count: int = 0
    right: Array | None = None
    left: Array | None = None


def krylov(
    model: Realization,
    request: Request,
    *,
    point: complex | None = None,
    two_sided: bool = True,
    directions: Any = None,
) -> Rational:
    """Match the moments in `match`, and spend the remaining states on more at the same points.

    One-sided projection (Arnoldi) matches one block moment for each block of states; two-sided
    (Lanczos, Padé) matches two. Neither promises a stable result, except one-sided projection of a
    dissipative model. Each point costs one factorisation of sE - A.

    `point` is one expansion point for all further moments; the default is DC, or points across
    `band`. `directions` has an input direction for each point of `match`, or is a pair (input
    directions, output directions).
    """
    one_of("two_sided", two_sided, (True, False))
    working = for_projection(model)
    sites = expansion_sites(working, request, point, directions)
    if directions is not None and not two_sided and any(site.left is not None for site in sites):
        raise ValueError("output directions need two_sided=True")
    fixed = least_order(working, sites, two_sided) if request.defaulted and request.match else None
    along = {site.point: site.right for site in sites if site.right is not None}

    def build(order: int) -> Result[Realization]:
        result = replace(interpolant(working, sites, order, two_sided), along=along)
        if model.stable:
            return result.unless_unstable(
                'method="prescribed_poles" matches moments with stable poles, and "irka" is stable too'
            )
        message = 'moment matching does not keep the unstable poles of this system; method="balanced" does'
        return result.noting(Concern.POLES, message)

    return sampled_family(gauge_for(model, request.measure), build, working.n, fixed=fixed)


def default_point(model: Realization) -> complex:
    """DC, or a little way from it if it is a pole."""
    try:
        next(moment_blocks(model.pencil, complex(model.dc_point), model.B), None)
    except ValueError:
        return complex(model.dc_point + model.span(10)[0])
    return complex(model.dc_point)


def expansion_sites(model: Realization, request: Request, point: Any, directions: Any = None) -> list[Site]:
    """The sites of `match` and then, with a count of 0, those at which the remaining states are spent."""
    sites = [Site(s, count) for s, count in request.match.items()]
    if point is not None:
        sites.append(Site(complex_point("point", point)))
    elif request.band:
        low, high = request.band
        high = min(high, np.pi / model.dt if model.dt else max(model.span(1)[1], 10 * low))
        low = low or high / 100
        omega = np.geomspace(low, high, 2 * int(2 + np.log10(high / low)) + 1)[1::2]
        sites += [Site(complex(s)) for s in (np.exp(1j * omega * model.dt) if model.dt else 1j * omega)]
    elif not sites:
        sites = [Site(default_point(model))]
    if directions is None:
        return sites
    given = request.match_given or [(complex(point) if point is not None else sites[0].point, 0)]
    paired = (
        isinstance(directions, tuple | list) and len(directions) == 2 and all(np.ndim(side) == 2 for side in directions)
    )
    sides = [np.atleast_2d(np.asarray(side, complex)) for side in (directions if paired else [directions])]
    for side, width, name in zip(sides, model.shape[::-1], ("input", "output")):
        if side.shape != (len(given), width) or not np.isfinite(side).all() or not side.any(axis=1).all():
            raise ValueError(
                f"directions needs a nonzero {name} direction of length {width} for each of the {len(given)} points"
            )
    tangential = []
    for k, (s, count) in enumerate(given):
        vectors = [np.real_if_close(side[k].conj() if s.imag < 0 else side[k])[:, None] for side in sides]
        tangential.append(Site(complex_point("point", s), count, *vectors))
    return tangential + sites[len(request.match) :] if request.match else tangential


def _starts(model: Realization, site: Site) -> tuple[Array, Array]:
    if site.right is None:
        return model.B, model.C.T
    left = site.left
    if left is None:
        # The output direction in which the given input direction comes out.
        left = (moments(model, site.point, 1)[0] @ site.right).conj()
        left = np.real_if_close(left / (abs(left).max() or 1.0) if left.any() else np.ones_like(left))
    return model.B @ site.right, model.C.T @ left


def _shares(model: Realization, sites: list[Site], two_sided: bool) -> tuple[Array, Array]:
    """How many moments of each site go to the right and the left basis, and the columns that takes."""
    shares, columns = np.zeros((2, len(sites)), int), np.zeros(2, int)
    for k, site in sorted(enumerate(sites), key=lambda entry: entry[1].point.imag == 0):
        widths = np.array(
            [X.shape[1] * (2 if site.point.imag or np.iscomplexobj(X) else 1) for X in _starts(model, site)]
        )
        for _ in range(site.count):
            tangential = [0, 1][: 1 + (site.left is not None)]
            for side in tangential if site.right is not None else [int(two_sided and np.diff(columns + widths)[0] < 0)]:
                shares[side, k] += 1
                columns[side] += widths[side]
    return shares, columns


def least_order(model: Realization, sites: list[Site], two_sided: bool) -> int:
    return int(_shares(model, sites, two_sided)[1].max())


def krylov_basis(
    model: Realization, sites: list[Site], shares: Array, order: int, transposed: bool
) -> tuple[Array, list[int]]:
    """`order` real columns, or fewer if the space is invariant, and the whole moments of each site in them."""
    basis, taken = Basis(model.n), [0] * len(sites)
    chains: dict[int, Iterator[Array]] = {
        k: moment_blocks(model.pencil, site.point, _starts(model, site)[transposed], transposed)
        for k, site in enumerate(sites)
    }

    def take(k: int, limit: float) -> None:
        block = next(chains[k], None)
        if block is None:
            del chains[k]
            return
        before = basis.size
        basis.add(block, limit)
        taken[k] += basis.size < limit or basis.size - before == block.shape[1] * (2 if np.iscomplexobj(block) else 1)

    for k, share in enumerate(shares):
        for _ in range(share):
            if k in chains:
                take(k, np.inf)
    if basis.size > order:
        raise TooFewStatesError(
            f"too many moments for order {order}: those in match need {basis.size} states or more; "
            "raise the order or match fewer"
        )
    spare = [k for k, site in enumerate(sites) if site.count == 0] or list(range(len(sites)))
    while basis.size < order and (live := [k for k in spare if k in chains]):
        last_column = basis.size == order - 1
        take(
            min(live, key=lambda k: (last_column and sites[k].point.imag != 0, taken[k] / max(sites[k].count, 1))),
            order,
        )
    return basis.V, taken


def _matches(model: Realization, rom: Realization, sites: list[Site]) -> bool:
    """Projection matches moments only if the reduced pencil is regular at each point, so check."""
    for site in sites:
        try:
            wanted, got = (moments(each, site.point, 1) for each in (model, rom))
        except ValueError:
            return False
        if site.right is not None:
            wanted, got = wanted @ site.right, got @ site.right
        X = model.B if np.isinf(site.point) else model.pencil.solve(site.point, model.B)
        noise = 1e-9 * np.linalg.norm(model.C) * np.linalg.norm(X)
        if site.count and not abs(got - wanted)[0].max() <= 1e-6 * abs(wanted[0]).max() + noise:
            return False
    return True


def interpolant(model: Realization, sites: list[Site], order: int, two_sided: bool) -> Result[Realization]:
    """The projected model, with how many moments it matches at each point."""
    shares = _shares(model, sites, two_sided)[0]
    V, right = krylov_basis(model, sites, shares[0], order, False)
    W, left = krylov_basis(model, sites, shares[1], order, True) if two_sided else (V, [0] * len(sites))
    exact = min(V.shape[1], W.shape[1]) < order or order == model.n
    if exact:
        # An invariant subspace holds the whole transfer function.
        V = W = V if V.shape[1] <= W.shape[1] else W
    try:
        rom = projected(model, V, W)
        # A pole far beyond the system's own is what rounding makes of a singular W'EV.
        tame = abs(np.linalg.eigvals(rom.A)).max(initial=0) < 1e9 * fastest_rate(model.pencil)
        sound = exact or (rom.n == order and tame and _matches(model, rom, sites))
    except ValueError:
        sound = False
    if sound:
        matched: dict[complex, int] = {}
        for site, *counts in zip(sites, right, left):
            matched[site.point] = max(matched.get(site.point, 0), sum(counts))
        return Result(rom, details={"moments": matched})
    if two_sided and least_order(model, sites, False) <= order:
        message = f"no two-sided model of order {order} exists at these points, so the one-sided one is returned"
        return interpolant(model, sites, order, False).with_details(fallback=message).noting(Concern.ITERATION, message)
    raise NoModelError(
        f"no model of order {order} matches these moments by projection; try another order or other points"
    )
