"""Moment matching with given or dominant stable poles."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import scipy.linalg as la

from ctrlmor.analysis.frequency.gauge import Gauge
from ctrlmor.analysis.frequency.gauges import gauge_for
from ctrlmor.analysis.moments import condition_count, moments, real_rows, state_moments
from ctrlmor.fitting.conditions import missed_point
from ctrlmor.fitting.residues import least_squares, refit_outputs, reflected
from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.grids import OFF_POLE, resolving_grid, span, warped_points
from ctrlmor.linalg.lossless import orthonormal_pair
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.linalg.spectral import decay
from ctrlmor.methods.interpolation.krylov import Site, default_point, interpolant, krylov_basis
from ctrlmor.models.projection import for_projection, projected
from ctrlmor.models.realization import Realization
from ctrlmor.request.kept import Rational, keeping_unstable
from ctrlmor.request.orders import TooFewStatesError
from ctrlmor.request.request import Request, checked_poles, complex_point, state_count
from ctrlmor.request.result import UNLIMITED, Result, sampled_family
from ctrlmor.runtime.checks import one_of, whole_number
from ctrlmor.runtime.errors import ReductionError

Match = dict[complex, int]


# Steps beyond the order, at least, for there to be stable poles to choose from: the paper's 21 for order 14.
SPARE_STEPS = 7
# Only so many of the weakest chosen poles, and of the strongest others, are swapped: the work is its fourth power.
# Among more than MANY_POLES, where each trial costs more and changes less, fewer still.
SWAPPED, SWAPPED_AMONG_MANY, MANY_POLES = 12, 4, 40
# The damping ratio added to a mirrored pole, which would otherwise ring for ever if it lay on the boundary.
EXTRA_DAMPING = 1e-3


def prescribed_poles(
    model: Realization,
    request: Request,
    *,
    poles: Any = None,
    point: complex | None = None,
    iterations: int | None = None,
    process: str = "lanczos",
) -> Rational:
    """Match as many moments or Markov parameters as there are states, with stable poles.

    The poles are `poles`, or the best stable ones of the model after `iterations` steps of
    `process` ("lanczos" or "arnoldi") at `point`, where the moments not in `match` are taken too
    (Salimbahrami and Lohmann, 2005). Without `point`, a few are tried. SISO only. It costs one
    factorisation a point.
    """
    if model.shape != (1, 1):
        raise ValueError(
            f'method "prescribed_poles" is for SISO systems, and this one has shape {model.shape}; '
            'use "krylov" or "irka", or "l1" with poles=[...]'
        )
    two_sided = one_of("process", process, ("lanczos", "arnoldi")) == "lanczos"
    iterations = None if iterations is None else whole_number("iterations", iterations, 1)
    point = None if point is None else complex_point("point", point)
    given = None if poles is None else checked_poles(poles, request, model.discrete)
    if given is not None and (iterations is not None or not two_sided):
        raise ValueError("iterations= and process= find the poles, so they cannot be used with poles=")
    needed = condition_count(request.match)

    def family(stable: Realization, _: Request) -> Rational:
        working, gauge = for_projection(stable), gauge_for(stable)

        def at(s0: complex, order: int) -> Result[Realization]:
            match = _filled(working, request.match, s0, order)
            chosen, steps = (given, None) if given is not None else _dominant(working, s0, match, iterations, two_sided)
            rom = _with_poles(working, chosen, match)
            details: dict[str, Any] = {"point": s0, "iterations": steps, "moments": match}
            if missed_point(working, rom, dict.fromkeys(match, 1)):
                rom = _by_samples(rom, working, match, gauge)
                details["fallback"] = "in double precision the moments do not determine the model, so samples did"
            return Result(rom, details=details).with_details(canonical_form=_canonical_form(rom, chosen, match))

        def build(order: int) -> Result[Realization]:
            if needed > order:
                raise TooFewStatesError(
                    f"too many moments for order {order}: with its poles fixed, a model matches one for each state, "
                    f"and match asks for {needed}"
                )
            if order == 0:
                return Result(Realization.static(working.D, working.dt))
            if point is not None:
                return at(point, order)
            if request.match or given is not None:
                return at(next(iter(request.match), None) or default_point(working), order)
            return min((at(s0, order).sampled(gauge) for s0 in _trial_points(working)), key=lambda result: result.error)

        if given is not None:
            return sampled_family(gauge, build, UNLIMITED, fixed=state_count(given))
        return sampled_family(gauge, build, working.n, fixed=needed if request.defaulted and needed else None)

    return family(model, request) if given is not None else keeping_unstable(model, request, family)


def _trial_points(model: Realization) -> list[complex]:
    low, high = model.span(1)
    rates = np.geomspace(low, min(high, 1e4 * low), 5)[:4]
    return [default_point(model)] + [complex(np.exp(min(2 * rate, 2)) if model.discrete else rate) for rate in rates]


def _filled(model: Realization, match: Match, point: complex, order: int) -> Match:
    """`match`, with further moments at `point` until there are `order` conditions."""
    match, (more, odd) = dict(match), divmod(order - condition_count(match), 2 if point.imag else 1)
    for s, count in ((point, more), (default_point(model) if odd else point, odd)):
        if count:
            match[s] = match.get(s, 0) + count
    return match


def _nodes(match: Match) -> Array:
    """The finite points, each as often as it is matched, with their conjugates."""
    return np.array(
        [z for s, count in match.items() if np.isfinite(s) for z in {s, s.conjugate()} for _ in range(count)], complex
    )


def _two_sided(model: Realization, sites: list[Site], steps: int) -> Realization:
    """The Lanczos model, looking one step ahead at a breakdown."""
    try:
        return interpolant(model, sites, min(steps, model.n), True).model
    except ReductionError:
        return interpolant(model, sites, min(steps + 1, model.n), True).model


def _arnoldi(model: Realization, point: complex, steps: int) -> Realization:
    """The model of Arnoldi's Hessenberg matrix, which projects (sE - A)⁻¹E and not the pencil itself."""
    V = krylov_basis(model, [Site(point)], np.zeros(1, int), steps, False)[0]
    if np.isinf(point):
        return projected(model, V, V if model.E is None else Pencil(-model.E).solve(0, V, transposed=True))
    return projected(model, V, np.linalg.qr(model.pencil.solve(point, V, transposed=True).real)[0])


def _dominant(
    model: Realization, point: complex, match: Match, iterations: int | None, two_sided: bool
) -> tuple[Array, int]:
    """One of each pair of the poles to prescribe, and the number of steps that found them."""
    order = condition_count(match)
    if iterations is not None and iterations < order:
        raise ValueError(
            f"iterations must be at least the order, {order}, to find that many poles, but is {iterations}"
        )
    steps = min(model.n, iterations or order + max(SPARE_STEPS, order // 2))
    source = _two_sided(model, [Site(point)], steps) if two_sided else _arnoldi(model, point, steps)
    mu, X = la.eig(source.A)
    residues = (source.C @ X)[0] * np.linalg.lstsq(X, source.B)[0][:, 0]
    stable = decay(mu, model.discrete) > 1e-12 * abs(mu)
    units = [[k, k + 1] if mu[k].imag else [k] for k in range(len(mu)) if stable[k] and mu[k].imag >= 0]
    units.sort(key=lambda unit: -abs(residues[unit[0]]) / decay(mu[unit], model.discrete)[0])
    first: list[list[int]] = []
    for unit in units:
        if sum(map(len, first)) + len(unit) <= order:
            first.append(unit)
    # Too few stable poles, or no real one for an odd order, are made up for by mirror images and real poles.
    missing, others = order - sum(map(len, first)), mu[~stable & (mu.imag >= 0) & (mu != 0)]
    extra: list[complex] = []
    others = others[np.argsort(abs(others))]
    depths = abs(decay(others, model.discrete)) + EXTRA_DAMPING * abs(others)
    for pole, image in zip(others, reflected(others, model.discrete, depths)):
        images = [image, image.conjugate()] if pole.imag else [image.real]
        if missing >= len(images):
            extra, missing = extra + images, missing - len(images)
    fastest = max((abs(mu[unit[0]]) for unit in first), default=abs(mu).max(initial=0)) or 1.0
    extra += [0.1 * (k + 1) / missing if model.discrete else -fastest * (2 + k) for k in range(missing)]
    best = _best_subset(units, first, mu, residues, np.array(extra, complex), _nodes(match), model.discrete)
    return best[best.imag >= 0], steps


def _best_subset(
    units: list[list[int]],
    chosen: list[list[int]],
    mu: Array,
    residues: Array,
    extra: Array,
    nodes: Array,
    discrete: bool,
) -> Array:
    """Swap poles in and out while that lowers the H2 error against the model that they come from."""
    stable = [k for unit in units for k in unit]
    every = np.append(mu[stable], extra)
    gram = 1 / (1 - np.outer(every.conj(), every)) if discrete else -1 / np.add.outer(every.conj(), every)
    place = {k: i for i, k in enumerate(stable)}
    with np.errstate(all="ignore"):
        log_nodes = np.log(np.append(mu, extra)[:, None] - nodes).sum(axis=1)

    def error(subset: list[list[int]]) -> float:
        # Interpolation leaves the residues of the chosen poles, and shares out those of the others.
        inside = [k for unit in subset for k in unit]
        outside = [k for k in range(len(mu)) if k not in inside]
        poles, own = np.append(mu[inside], extra), inside + list(range(len(mu), len(mu) + len(extra)))
        with np.errstate(all="ignore"):
            gaps = mu[outside, None] - poles
            moved = np.log(gaps).sum(axis=1) - log_nodes[outside]
            local = log_nodes[own] - np.log(poles[:, None] - poles + np.eye(len(poles))).sum(axis=1)
            change = np.append(residues[stable], 0 * extra)
            change[[place[k] for k in inside] + list(range(len(stable), len(every)))] = -residues[outside] @ (
                np.exp(moved[:, None] + local) / gaps
            )
            value = abs(change.conj() @ gram @ change)
        return float(value) if np.isfinite(value) else np.inf

    def groups(pool: list[list[int]]) -> list[tuple[list[int], ...]]:
        return [*combinations(pool, 1), *combinations(pool, 2)]

    least, swapped = error(chosen), SWAPPED if len(mu) <= MANY_POLES else SWAPPED_AMONG_MANY
    while True:
        spare = groups([unit for unit in units if unit not in chosen][:swapped])
        swaps = [
            [unit for unit in chosen if unit not in out] + list(into)
            for out in groups([unit for unit in units if unit in chosen][-swapped:])
            for into in spare
            if sum(map(len, out)) == sum(map(len, into))
        ]
        value, subset = min(((error(subset), subset) for subset in swaps), default=(np.inf, chosen))
        if not value < 0.999 * least:
            return np.append(mu[[k for unit in chosen for k in unit]], extra)
        least, chosen = value, subset


def _with_poles(model: Realization, poles: Array, match: Match) -> Realization:
    """The one model with these poles that meets `match`, in an orthonormal realisation.

    Solving for it from the moments loses all digits at high order. With d and ω the polynomials
    of the poles and the points, it is G - (ω / d)(s) C d(A) ω(A)⁻¹ (sI - A)⁻¹ B, a product that loses none.
    """
    order, sites = condition_count(match), [Site(point, count) for point, count in match.items()]
    source = _two_sided(model, sites, order)
    rom = Realization(
        *orthonormal_pair(poles, np.ones((len(poles), 1)), model.discrete), np.zeros((1, order)), source.D, dt=model.dt
    )
    shape = rom.features
    points = warped_points(OFF_POLE * resolving_grid(shape, *span(shape, 5), max(20, order)), model.discrete)
    roots, nodes = np.append(poles, poles[poles.imag > 0].conj()), _nodes(match)
    roots, identity = roots[np.argsort(abs(roots))], np.eye(source.n)
    x, factor = source.B.astype(complex), np.ones(len(points), complex)
    with np.errstate(all="ignore"):
        for k, root in enumerate(roots):
            x, factor = (source.A - root * identity) @ x, factor / (points - root)
            if k < len(nodes):
                x, factor = np.linalg.solve(source.A - nodes[k] * identity, x), factor * (points - nodes[k])
        remainder = factor[:, None, None] * Realization(
            source.A, np.nan_to_num(x.real), source.C, 0 * source.D
        ).response(points)
    # Where the product has overflowed, the model will miss its moments, and the caller turns to samples.
    if abs(remainder).max() < 1e100:
        rom = refit_outputs(rom, points, source.response(points) - remainder, False)
    return _with_moments(rom, model, match)


def _with_moments(rom: Realization, model: Realization, match: Match) -> Realization:
    """With what is wrong in the moments removed, as far as that takes only a small change."""
    strictly_proper = replace(model, D=model.D - rom.D)
    wanted = real_rows(match, [moments(strictly_proper, s, count) for s, count in match.items()])[:, 0]
    M = state_moments(rom.A, rom.B, match)[:, :, 0]
    with np.errstate(all="ignore"):
        sizes = np.linalg.norm(M, axis=1, keepdims=True)
        rows, misses = M / sizes, (wanted - M @ rom.C.T) / sizes
    usable = np.isfinite(np.hstack([rows, misses])).all(axis=1)  # very high moments leave the range of a float
    return replace(rom, C=rom.C + least_squares(rows[usable], misses[usable], 1e-6).T)


def _by_samples(rom: Realization, model: Realization, match: Match, gauge: Gauge) -> Realization:
    """Moments at one point see only the nearest of poles that span many decades; samples settle the others."""
    frequencies, values = gauge.thinned()
    return _with_moments(refit_outputs(rom, gauge.points(frequencies), values, False), model, match)


def _canonical_form(rom: Realization, poles: Array, match: Match) -> dict[str, Array] | None:
    """The paper's companion form, whose C lists the matched values. It exists for one real point and inf."""
    finite, markov, order = [s for s in match if np.isfinite(s)], match.get(complex(np.inf), 0), rom.n
    if len(finite) > 1 or any(s.imag for s in finite):
        return None
    roots, identity = np.append(poles, poles[poles.imag > 0].conj()), np.eye(order)
    companion = np.eye(order, k=-1)
    companion[:, -1] = -np.poly(1 / (roots - finite[0]) if finite else roots).real[:0:-1]
    if not finite:
        return {
            "E": identity,
            "A": companion,
            "B": identity[:, :1],
            "C": moments(rom, complex(np.inf), order).real.reshape(1, -1),
            "D": rom.D,
        }
    shifted = rom.A - finite[0].real * identity
    C = [(rom.C @ np.linalg.matrix_power(shifted, markov - 1 - k) @ rom.B).item() for k in range(order)]
    return {
        "E": companion,
        "A": finite[0].real * companion + identity,
        "B": identity[:, [markov]],
        "C": np.array([C]),
        "D": rom.D,
    }
