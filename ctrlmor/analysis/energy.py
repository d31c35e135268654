"""The H2 norm, by the route that suits each kind of model."""

import numpy as np
import scipy.linalg as la

from ctrlmor.analysis.time.impulse import along_paths
from ctrlmor.analysis.time.simulation import impulse_until_settled
from ctrlmor.analysis.time.transients import simulable
from ctrlmor.gramians.balancing import Balancing, dense_balancing
from ctrlmor.gramians.low_rank import DENSE_FALLBACK, UnstableError, iterate, start_adi
from ctrlmor.linalg.arrays import EPS, Array
from ctrlmor.linalg.grids import resolving_grid, span
from ctrlmor.linalg.hammarling import schur_gramian_factor
from ctrlmor.linalg.pieces import fit
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.forms import sparse_proper_form
from ctrlmor.models.model import Model
from ctrlmor.models.realization import Realization
from ctrlmor.models.wiring import Wiring, close, side_by_side
from ctrlmor.runtime.errors import ReductionError
from ctrlmor.runtime.workers import blas_for

# The share of the energy that is left is about the square of this share of the area.
SETTLED_AREA = 1e-6


def delayed_difference(first: Model, second: Model | None) -> Delayed:
    if second is None:
        return Delayed.of(first)
    (p, m), both = first.shape, side_by_side([Delayed.of(first), Delayed.of(second)])
    wiring = Wiring(
        np.zeros((2 * m, 2 * p)), np.tile(np.eye(m), (2, 1)), np.hstack([np.eye(p), -np.eye(p)]), np.zeros((p, m))
    )
    return close(both, wiring)


def delayed_h2(model: Delayed) -> float:
    """From the impulse response, by Parseval's theorem."""
    model = simulable(model)[0]
    if (response := along_paths(model)) and not response.notices:
        signal, pulses = response.signal, list(response.pulses.values())
    else:
        simulation = impulse_until_settled(model, SETTLED_AREA)
        signal, pulses = simulation.outputs, [weights for _, weights in simulation.pulses]
    return np.inf if any(weights.any() for weights in pulses) else signal.energy() ** 0.5


def function_h2(model: Model) -> float:
    """By quadrature over frequency; beyond the last interval the gain is taken to fall as a power."""

    def density(frequencies: Array) -> Array:
        squares = (abs(model.on_axis(frequencies)) ** 2).sum(axis=(1, 2))
        return squares * (2 / (1 + frequencies**2) if model.discrete else 1) / np.pi

    poles = model.features
    low, high = span(poles, 1e3)
    area = fit(density, np.append(0, resolving_grid(poles, low, high)), 1e-9).integral()
    before, earlier, total = area(np.array([high / 100, high / 10, high]))
    ratio = (total - earlier) / max(earlier - before, 1e-12 * total, 1e-300)
    return np.inf if ratio > 0.9 else float(np.sqrt(total + (total - earlier) * ratio / (1 - ratio)))


def dense_h2(balancing: Balancing, parts: list[Realization]) -> float:
    """Of the stable part of a sum of `parts`."""
    return _with_feedthrough(balancing.stable, float(la.norm(balancing.stable.C @ balancing.Zp)), parts)


def triangular_h2(model: Realization) -> float:
    """Of a stable model in Schur form, without its feedthrough."""
    with blas_for(model.n):
        return float(la.norm(model.C @ schur_gramian_factor(model.A, model.B, model.discrete)))


def _with_feedthrough(model: Realization, strictly_proper: float, parts: list[Realization]) -> float:
    if model.discrete:
        return float(np.hypot(strictly_proper, la.norm(model.D)))
    rounding = 1e3 * EPS * max(abs(part.D).max() for part in parts)
    return strictly_proper if abs(model.D).max() <= rounding else np.inf


def sparse_h2(parts: list[Realization]) -> float:
    """Of the sum of `parts`, by low-rank ADI."""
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
        return dense_h2(dense_balancing(model), parts)
    if trouble:
        raise ReductionError(f"{trouble}, so the H2 norm is out of reach")
    return _with_feedthrough(model, float(np.sqrt(sum(squares))), parts)
