"""Norms of systems and of the error between two."""

from typing import Any

import control as ct
import numpy as np
import scipy.linalg as la
import slycot

from ctrlmor.analysis.frequency.adaptive_samples import sampled_peak
from ctrlmor.analysis.irrational import (
    delayed_difference,
    delayed_h2,
    function_h2,
    gridded_peak,
    sampled_difference,
    summed_response,
)
from ctrlmor.analysis.time.impulse import Impulse, balanced_impulse, impulse_of
from ctrlmor.gramians.balancing import Balancing, dense_balancing
from ctrlmor.gramians.low_rank import DENSE_FALLBACK, UnstableError, iterate, start_adi
from ctrlmor.gramians.unstable import unstable_part
from ctrlmor.linalg.arrays import EPS, Array, gains, norm1
from ctrlmor.linalg.grids import grid_peak, resolving_grid, span, warped_points
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.forms import ImproperError, sparse_proper_form
from ctrlmor.models.function import Function
from ctrlmor.models.rational import pade_model
from ctrlmor.models.realization import Realization
from ctrlmor.models.sampled import Sampled
from ctrlmor.runtime.checks import one_of
from ctrlmor.runtime.errors import ReductionError
from ctrlmor.runtime.workers import blas_for
from ctrlmor.systems.convert import simplest_model

NORMS = ("hinf", "h2", "peak")


def norm(sys: Any, norm: str = "hinf") -> float:
    """The H-infinity norm, H2 norm or peak gain of a system; inf if it is unstable or improper.

    "peak" is the most that an output can reach with inputs of magnitude 1: the L1 norm of the
    impulse response, or the largest row sum of those. For dense models all three are exact.
    For a sparse model of more than 500 states, "hinf" is the
    highest gain that an adaptive search over frequency finds, and "h2" comes from low-rank ADI.

    Examples
    --------
    >>> round(norm(ct.tf(1, [1, 2]), "hinf"), 9), round(norm(ct.tf(1, [1, 2]), "h2"), 9)
    (0.5, 0.5)
    """
    return difference_norm(simplest_model(sys), None, one_of("norm", norm, NORMS))


def error(full: Any, rom: Any, norm: str = "hinf") -> float:
    """The absolute error ‖full - rom‖, computed as `ctrlmor.norm` does.

    Unstable modes that the two share cancel; if they differ, the error is inf.

    Examples
    --------
    >>> round(error(ct.tf(1, [1, 1]), ct.tf(1, [1, 2])), 9)
    0.5
    """
    one_of("norm", norm, NORMS)
    first, second = simplest_model(full), simplest_model(rom)
    check_comparable(first, second)
    return difference_norm(first, second, norm)


def check_comparable(first: Any, second: Any) -> None:
    if first.shape != second.shape:
        raise ValueError(f"the systems differ in shape (outputs, inputs): {first.shape} and {second.shape}")
    try:
        ct.common_timebase(first.dt, second.dt)
    except ValueError:
        raise ValueError(f"the systems have different time bases: dt = {first.dt} and dt = {second.dt}") from None


def difference_norm(first: Any, second: Any, kind: str) -> float:
    """‖first - second‖, or ‖first‖."""
    if kind == "peak":
        response = difference_impulse(first, second)
        return np.inf if response is None else response.peak_gain()
    if not isinstance(first, Realization) or not isinstance(second, Realization | None):
        return _irrational_norm([first] if second is None else [first, second], kind)
    parts = [first] if second is None else [first, -second]
    if any(part.large for part in parts):
        if not _bounded([first, second][: len(parts)], kind):
            return np.inf
        return _sparse_hinf(parts) if kind == "hinf" else _sparse_h2(parts)
    total = sum((part.densified() for part in parts[1:]), first.densified())
    with blas_for(total.n):
        try:
            balancing = dense_balancing(total)
        except ImproperError:
            return np.inf
        if not cancels(balancing):
            return np.inf
        if kind == "hinf":
            return peak_gain(balancing.minimal)[0]
        return _h2(balancing.stable, float(la.norm(balancing.stable.C @ balancing.Zp)), parts)


def difference_impulse(first: Any, second: Any = None) -> Impulse | None:
    """The impulse response of first - second, or None if that is unstable or improper."""
    parts = [first] if second is None else [first, second]
    if any(isinstance(part, Sampled) for part in parts):
        raise ValueError('frequency-response data has no peak gain, only "hinf": the largest gain at its samples')
    try:
        if all(isinstance(part, Realization) and not part.large for part in parts):
            with blas_for(first.n):
                balancing = dense_balancing(
                    first.densified() if second is None else first.densified() - second.densified()
                )
                return balanced_impulse(balancing) if cancels(balancing) else None
        if not _bounded(parts, "peak"):
            return None
        return impulse_of(first) if second is None else impulse_of(first) - impulse_of(second)
    except ImproperError:
        return None


def _bounded(parts: list[Any], kind: str) -> bool:
    """Whether the difference of parts that are not all dense is stable."""
    known = [part for part in parts if not isinstance(part, Function)]
    if all(part.stable for part in known):
        return True
    if len(known) < 2:
        return len(parts) == 2 and kind == "hinf"
    # Unstable modes may cancel, and Padé models have them to full accuracy.
    first, second = (pade_model(part, 24) if isinstance(part, Delayed) else part for part in known)
    if first.large or second.large:
        cancel = _same_unstable_part(first, second)
    else:
        cancel = cancels(dense_balancing(first.densified() - second.densified()))
    if cancel and kind != "hinf":
        raise ReductionError(
            f'the unstable modes of these systems cancel, but with delays or a large sparse model only the "hinf" '
            f'error can then be computed, not "{kind}"'
        )
    return cancel


def _same_unstable_part(first: Realization, second: Realization) -> bool:
    parts = [unstable_part(model) for model in (first, second)]
    if 0 in (parts[0].n, parts[1].n):
        return False
    poles = np.linalg.eigvals(parts[0].A)
    slowest = span(first.features, 1)[0] if first.large else span(second.features, 1)[0]
    points = poles + np.maximum(
        0.5 * abs(poles - first.dc_point), max(slowest, 1e-6 * span(first.features, 1)[1])
    ) * np.exp(0.7j)
    wanted = parts[0].response(points)
    return bool((gains(wanted - parts[1].response(points)) <= 1e-7 * gains(wanted)).all())


def _h2(model: Realization, strictly_proper: float, parts: list[Realization]) -> float:
    if model.discrete:
        return float(np.hypot(strictly_proper, la.norm(model.D)))
    rounding = 1e3 * EPS * max(abs(part.D).max() for part in parts)
    return strictly_proper if abs(model.D).max() <= rounding else np.inf


def cancels(balancing: Balancing) -> bool:
    """Whether the unstable modes add up to nothing more than rounding error could make of zero."""
    kept, whole = balancing.kept, balancing.whole
    if kept.n == 0:
        return True
    size = norm1(whole.A)
    poles = la.eigvals(kept.A)
    distance = np.maximum(0.5 * abs(poles - whole.dc_point), 1e-4 * size or 1.0)
    for s in (poles + distance * np.exp(0.7j))[:: 1 + kept.n // 20]:
        X, Y = kept.pencil.solve(s, kept.B), kept.pencil.solve(s, kept.C.T, transposed=True)
        x, y = la.norm(X), la.norm(Y)
        if la.norm(kept.C @ X) > 1e4 * EPS * (size * x * y + la.norm(whole.C) * x + y * la.norm(whole.B)):
            return False
    return True


def peak_gain(model: Realization) -> tuple[float, float]:
    """The exact peak gain of a small, well-scaled model with E = I, and its warped frequency."""
    if model.n == 0:
        return float(gains(model.D)), 0.0
    poles = model.features
    grid = np.append(0, resolving_grid(poles, *span(poles), per_decade=8))
    candidates = [grid_peak(lambda w: gains(model.response(warped_points(w, model.discrete))), grid)]
    (p, m), kind = model.shape, "D" if model.discrete else "C"
    try:
        # The Hamiltonian test looks at all frequencies; the grid guards against its rounding errors.
        peak, where = slycot.ab13dd(
            kind, "I", "S", "D", model.n, m, p, model.A, np.eye(model.n), model.B, model.C, model.D
        )
    except slycot.exceptions.SlycotError as failure:
        raise ReductionError("the H-infinity iteration did not converge on this model") from failure
    candidates.append((float(peak), float(np.tan(where / 2) if model.discrete else where)))
    return max(candidates)


def _irrational_norm(parts: list[Any], kind: str) -> float:
    if any(isinstance(part, Sampled) for part in parts):
        if kind != "hinf":
            raise ValueError(
                f'frequency-response data has no "{kind}" norm, only "hinf": the largest gain at its samples'
            )
        return float(gains(sampled_difference(parts)[1]).max())
    if not _bounded(parts, kind):
        return np.inf
    if kind == "hinf":
        return gridded_peak(*parts)
    if any(isinstance(part, Function) for part in parts):
        return function_h2(*parts)
    try:
        return delayed_h2(delayed_difference(*parts))
    except ImproperError:
        return np.inf


def _sparse_hinf(parts: list[Realization]) -> float:
    parts = [part.scaled() for part in parts]
    discrete = any(part.discrete for part in parts)

    def response(frequencies: Array) -> Array:
        return summed_response(parts, [1, 1], frequencies)

    poles = np.concatenate([part.features for part in parts])
    smallest = min(parts, key=lambda part: part.n)
    noise = 1e-11 * float(gains(smallest.response(warped_points(np.geomspace(*span(poles), 3), discrete))).max())
    return sampled_peak(response, poles, sum(part.n for part in parts), noise=noise if len(parts) > 1 else 0)


def _sparse_h2(parts: list[Realization]) -> float:
    model = sparse_proper_form(sum(parts[1:], parts[0]))
    squares: list[float] = []

    def done() -> bool:
        squares.append(float(la.norm(model.C @ adi.sides[0].blocks[-1])) ** 2)
        return adi.residual < 1e-13 or (adi.residual < 1e-6 and squares[-1] <= 1e-6 * sum(squares))

    try:
        adi = start_adi(model, both=False)
        trouble = iterate(model, adi, done)
    except UnstableError:
        return np.inf
    if trouble and model.n <= DENSE_FALLBACK:
        return difference_norm(model.densified(), None, "h2")
    if trouble:
        raise ReductionError(f"{trouble}, so the H2 norm is out of reach")
    return _h2(model, float(np.sqrt(sum(squares))), parts)
