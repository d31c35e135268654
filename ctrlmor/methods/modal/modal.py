"""Modal truncation: keep the dominant poles exactly."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ctrlmor.analysis.frequency.gauges import GridGauge, gauge_for
from ctrlmor.gramians.balancing import dense_balancing, with_exact_dc
from ctrlmor.linalg.arrays import EPS, TINY, Array, gains, norm1
from ctrlmor.linalg.dominant_poles import dominant_poles, fill_order, real_span
from ctrlmor.linalg.grids import log_grid, warped_points
from ctrlmor.linalg.spectral import decay, split_spectrum
from ctrlmor.models.forms import sparse_proper_form, standard_form
from ctrlmor.models.realization import Realization
from ctrlmor.request.kept import Rational, keeping_unstable
from ctrlmor.request.request import Request
from ctrlmor.request.result import Result, sampled_family
from ctrlmor.runtime.checks import one_of
from ctrlmor.runtime.errors import ReductionError

Dominance = Callable[[Array, Array], Array]


# A mode whose own peak is this many times the system's is cancelled by others, as the copies of a repeated pole are.
CANCELLING = 100
SPLIT = "order {asked} would split a pair of poles, or modes that cancel each other, so order {order} is returned"


def modal(model: Realization, request: Request, *, static_correction: bool = False) -> Rational:
    """Keep the modes with the highest peaks, |residue| / distance from the axis or from `band`.

    The poles and their residues stay exact. `static_correction`, which is on for a structure, or a match at DC
    adds the other modes' static gain to D. For a dense model the sum of the peaks dropped bounds the error,
    in O(n³). A large one's dominant poles are found by SADPA, at a few factorisations each.
    """
    corrected = one_of("static_correction", static_correction, (False, True)) or request.match

    def dominance(poles: Array, residues: Array) -> Array:
        distance = decay(poles, model.discrete)
        if request.band:
            place = abs(np.angle(poles)) / model.dt if model.dt else abs(poles.imag)
            distance = np.hypot(distance, (place - np.clip(place, *request.band)) * (model.dt or 1))
        return np.where(decay(poles, model.discrete) > 0, (residues + TINY) / (abs(distance) + 1e-150), 0)

    def family(stable: Realization, _: Request) -> Rational:
        working = sparse_proper_form(stable) if stable.large else standard_form(stable)
        select = _sparse(working, dominance, request) if stable.large else _dense(working, dominance)
        gauge = gauge_for(stable, request.measure)

        def build(order: int) -> Result[Realization]:
            rom, bound = select(order)
            if corrected:
                rom = with_exact_dc(rom, working)
            result = Result(rom, short=SPLIT if rom.n < order else None).sampled(gauge)
            # The bound is far above the error, so a tolerance is held against the estimate.
            if request.has_tolerance:
                return result
            if rom.n == 0 and order > 1:
                raise _splitting(order)
            return (
                result
                if bound is None or request.band
                else replace(result, bound=bound + float(gains(rom.D - working.D)))
            )

        return sampled_family(gauge, build, working.n)

    return keeping_unstable(model, request, family)


def _splitting(order: int) -> ReductionError:
    return ReductionError(
        f"order {order} would split a repeated pole, or poles whose terms all but cancel; "
        'try another order, or method="balanced"'
    )


def _dense(
    model: Realization, dominance: Dominance, merge: bool = True
) -> Callable[[int], tuple[Realization, float | None]]:
    schur = model.schur
    values, Y, X = la.eig(schur.T, left=True) if model.n else (schur.poles, schur.Q, schur.Q)
    overlaps = abs((Y.conj() * X).sum(axis=0)) + 1e-100
    residues = la.norm(model.C @ schur.Q @ X, axis=0) * la.norm(model.B.T @ schur.Q @ Y, axis=0) / overlaps
    repeated = abs(values[:, None] - values) <= 1e-9 * abs(values)
    if merge and repeated.sum() > model.n and (balancing := dense_balancing(model)).rank < model.n:
        # Copies of a pole share its residue in no definite way until the redundant ones are removed.
        minimal = replace(balancing.minimal, uncertainty=model.uncertainty + balancing.rounding)
        return _dense(minimal, dominance, merge=False)
    # The eigenvalues of a Schur form come in the order of its diagonal.
    upper = np.flatnonzero(values.imag >= 0)
    upper = upper[np.argsort(-dominance(values, residues)[upper], kind="stable")]
    distance = decay(values, model.discrete)
    # Modes that cancel each other are kept all together or not at all.
    cancelling = (residues / distance > CANCELLING * GridGauge(model).size)[upper]
    rounding = 100 * EPS * float(np.sum(residues / distance * (model.n + norm1(model.A) / distance) / overlaps))

    def select(order: int) -> tuple[Realization, float | None]:
        usable = upper if order >= model.n else upper[~cancelling]
        chosen = usable[fill_order(values[usable], order)]
        keep = np.isin(np.arange(model.n), np.append(chosen, chosen[values[chosen].imag > 0] + 1))
        try:
            T, V, W, k = split_spectrum(schur._replace(stable=keep))
        except ReductionError:
            raise _splitting(order) from None
        rom = model.derived(T[:k, :k], W[:, :k].T @ model.B, model.C @ V[:, :k], V[:, :k], W[:, :k])
        bound = float(np.sum(residues[~keep] / distance[~keep])) + rounding + model.uncertainty
        return rom, bound if overlaps.min(initial=1) > 1e-7 and not repeated[keep][:, ~keep].any() else None

    return select


def _sparse(model: Realization, dominance: Dominance, request: Request) -> Callable[[int], tuple[Realization, None]]:
    low, high = model.span(1)
    if request.band and not model.discrete:
        low, high = (
            request.band[0] or min(low, request.band[1] / 10),
            min(request.band[1], max(high, 10 * request.band[0])),
        )
    starts, found, searched = warped_points(log_grid(low, high, 3), model.discrete), None, 0

    def select(order: int) -> tuple[Realization, None]:
        nonlocal found, searched
        if order > searched:
            found, searched = dominant_poles(model.pencil, model.B, model.C, order, starts, dominance), order
        chosen = [] if found is None else fill_order(found.values, order)
        if found is None or not chosen:
            return Realization.static(model.D, model.dt), None
        poles = found.values[chosen]
        V, W = (real_span(Z[:, chosen], poles) for Z in (found.right, found.left))
        W = np.linalg.solve(W.T @ model.pencil.times_E(V), W.T).T
        # AV = EVΛ, and Λ is known far better than W'AV would give it.
        blocks = [[[p.real, p.imag], [-p.imag, p.real]] if p.imag else [[p.real]] for p in poles]
        return model.derived(la.block_diag(*blocks), W.T @ model.B, model.C @ V, V, W), None

    return select
