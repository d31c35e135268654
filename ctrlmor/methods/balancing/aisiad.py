"""Approximate balancing by subspace iteration on the product of the gramians."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import cast

import numpy as np
import scipy.linalg as la

from ctrlmor.analysis.frequency.gauge import Gauge
from ctrlmor.analysis.frequency.gauges import gauge_for
from ctrlmor.analysis.observation import ROUNDING_SHARE
from ctrlmor.gramians.approximate import Gramians, gramian_times, krylov_start, lyapunov_data
from ctrlmor.gramians.balancing import Balancing
from ctrlmor.linalg.arrays import Array, svd, thin_qr
from ctrlmor.linalg.krylov import Basis
from ctrlmor.models.realization import Realization
from ctrlmor.request.kept import Rational, keeping_unstable
from ctrlmor.request.request import Request
from ctrlmor.request.result import Result, sampled_family
from ctrlmor.runtime.checks import whole_number
from ctrlmor.runtime.errors import Concern, SingularShiftError

# The sine of the largest angle by which a converged subspace may still turn in a step.
TURN = 1e-2
# Directions whose Hankel values are near rounding error never stop turning. So the iteration has also converged once
# they turn by less than NOISY_TURN, and a step moves the response by less than this share of the model's error.
NOISY_TURN, STILL = 0.1, 0.05


def aisiad(
    model: Realization,
    request: Request,
    *,
    gramian_rank: int | None = None,
    gramians: str = "adi",
    iterations: int = 30,
) -> Rational:
    """Find the dominant subspaces of PE'QE by alternating Sylvester equations (Vasilyev and White).

    Approximate gramians of rank `gramian_rank` enter only as a correction, so they may be far
    poorer than low-rank balancing needs. Rank 0 is the original AISIAD; by default the rank adapts.
    `gramians` is "adi", or "subspace" for the paper's algorithm 4. There is no bound, and with a
    fixed rank no promise of stability. Each of the `iterations` costs `order` factorisations.
    """
    limit = whole_number("iterations", iterations, 1)

    def family(stable: Realization, inner: Request) -> Rational:
        source, gauge = Gramians(stable, inner.values_wanted, gramian_rank, gramians), gauge_for(stable)
        working = source.model

        def build(order: int) -> Result[Realization]:
            Zp, Zq = source.factors(order)
            adaptive = source.balancing is not None and source.rank is None
            balancing = (
                source.balancing if source.balancing and adaptive else Balancing(working, working, None, Zp, Zq, False)
            )
            order = min(order, balancing.rank) if adaptive else order
            if order == 0:
                return Result(Realization.static(working.D, working.dt))
            steps = _steps(working, Zp, Zq, _start(working, balancing, order))
            rom, turns, converged = _iterate(working, islice(steps, limit), gauge, not adaptive)
            details = {"turns": turns, "gramian_rank": max(Zp.shape[1], Zq.shape[1])}
            result = Result(rom, converged=converged, details=details)
            if adaptive:
                return _no_worse_than_its_start(result, balancing, gauge)
            if not result.converged:
                message = (
                    f"AISIAD did not converge in {len(turns)} iterations; raise gramian_rank, or leave it to adapt"
                )
                result = result.noting(Concern.ITERATION, message)
            return result.unless_unstable('raise gramian_rank, or use method="balanced"')

        return sampled_family(gauge, build, working.n)

    return keeping_unstable(model, request, family)


def _start(model: Realization, balancing: Balancing, order: int) -> Array:
    """The left basis of low-rank balancing as far as that goes, then Krylov vectors."""
    W = balancing.bases(min(order, balancing.rank))[1]
    if W.shape[1] == order:
        return thin_qr(W)[0]
    basis = Basis(model.n)
    basis.add(np.hstack([W, krylov_start(model, order, True)]), order)
    return basis.V


def _oblique(model: Realization, V: Array, W: Array) -> Realization:
    """The two subspaces can be all but orthogonal, so they are made biorthogonal by an SVD."""
    U, cosines, Vt = svd(W.T @ model.pencil.times_E(V))
    scale = 1 / np.sqrt(np.maximum(cosines, 1e-17 * cosines[0]))
    return model.project(V @ (Vt.T * scale), W @ (U * scale)).scaled()


def _steps(model: Realization, Zp: Array, Zq: Array, W: Array) -> Iterator[tuple[Array, Array, float]]:
    """The two subspaces after each step, and the sine of the largest angle by which the left one turned."""
    (pencil, B), (_, C), V = lyapunov_data(model, False), lyapunov_data(model, True), W

    def adapted(X: Array, transposed: bool) -> Array:
        # In discrete time the Lyapunov pencil's E is A + E, which this undoes.
        return (
            thin_qr(model.pencil.solve(-1, model.pencil.times_E(X, transposed), transposed))[0] if model.discrete else X
        )

    while True:
        try:
            V = thin_qr(gramian_times(pencil, B, Zp, adapted(W, True), False))[0]
            previous, W = W, thin_qr(gramian_times(pencil, C, Zq, adapted(V, False), True))[0]
        except SingularShiftError:
            yield V, W, 1.0
            return
        yield V, W, float(np.sqrt(max(1 - la.svdvals(previous.T @ W)[-1] ** 2, 0)))


def _iterate(
    model: Realization, steps: Iterator[tuple[Array, Array, float]], gauge: Gauge, patient: bool
) -> tuple[Realization, list[float], bool]:
    """The last model, the turn in each step, and whether they converged."""
    turns: list[float] = []
    rom = None
    with model.work.steps("AISIAD") as step:
        for V, W, turn in steps:
            previous, rom = rom, _oblique(model, V, W)
            turns.append(turn)
            step(f"turn {turn:.1e}")
            converged = turn <= TURN or (turn <= NOISY_TURN and _stands_still(previous, rom, gauge))
            if converged or (not patient and len(turns) > 2 and turn > 0.7 * turns[-3]):
                break
    return cast(Realization, rom), turns, converged


def _stands_still(previous: Realization | None, rom: Realization, gauge: Gauge) -> bool:
    if previous is None or not rom.stable:
        return False
    moved = gauge.errors(rom, gauge.frequencies, previous.on_axis(gauge.frequencies))
    error = gauge.errors(rom, gauge.frequencies, gauge.values).max()
    return bool(moved.max() <= STILL * error + ROUNDING_SHARE * gauge.size)


def _no_worse_than_its_start(result: Result[Realization], balancing: Balancing, gauge: Gauge) -> Result[Realization]:
    """Where the Hankel values reach rounding error, the iteration only stirs up noise."""
    steps_taken = len(result.details["turns"])
    start = Result(balancing.truncated(result.order), converged=balancing.trouble is None, details=result.details)
    own, start = (each.unless_unstable("try another order").sampled(gauge) for each in (result, start))
    if own.error <= 1.5 * start.error and (own.converged or not start.converged):
        best = own
    else:
        outcome = "ended worse than its start" if own.converged else f"did not converge in {steps_taken} iterations"
        best = replace(start, method="balanced").with_details(fallback=f"AISIAD {outcome}, so its start is returned")
    if not best.converged:
        best = best.noting(
            Concern.ITERATION, f"AISIAD did not converge in {steps_taken} iterations; allow more iterations="
        )
    floor = float(balancing.values[result.order]) if result.order < balancing.rank else 0.0
    return replace(best, hsv=balancing.hsv, lower_bound=floor)
