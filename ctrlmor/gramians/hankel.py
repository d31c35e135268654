"""Glover's optimal Hankel-norm approximation of a balanced model."""

from dataclasses import replace

import numpy as np

from ctrlmor.gramians.balancing import Balancing, dense_balancing
from ctrlmor.linalg.arrays import Array
from ctrlmor.models.forms import continuous_twin, discrete_twin, split_stable
from ctrlmor.models.realization import Realization
from ctrlmor.runtime.errors import ReductionError

# Hankel values this close, relative to their size, are one repeated value.
REPEATED = 1e-8


def _dilation(model: Realization, values: Array, sigma: float) -> tuple[Realization, Array]:
    """For a square balanced model, the one that differs from it by `sigma` times an all-pass; balanced too."""
    same = abs(values - sigma) <= REPEATED * sigma
    left, _, right = np.linalg.svd(-model.C[:, same] @ model.B[same])
    U, rest = left @ right, values[~same]
    A, B, C = model.A[np.ix_(~same, ~same)], model.B[~same], model.C[:, ~same]
    gap = (rest - sigma) * (rest + sigma)
    columns = 1 / np.sqrt(abs(gap))
    rows = (np.sign(gap) * columns)[:, None]
    return Realization(
        rows * (sigma**2 * A.T + rest[:, None] * A * rest - sigma * C.T @ U @ B.T) * columns,
        rows * (rest[:, None] * B + sigma * C.T @ U),
        (C * rest + sigma * U @ B.T) * columns,
        model.D - sigma * U,
    ), rest


def _best_constant(unstable: Realization, floor: float) -> tuple[Array, float]:
    """A constant within the sum of its distinct Hankel values of an antistable model, and that sum."""
    balancing = dense_balancing(Realization(-unstable.A, unstable.B, -unstable.C, unstable.D))
    count = min(balancing.rank, int(np.sum(balancing.values > floor)))
    model, values, bound = (
        balancing.truncated(count),
        balancing.values[:count],
        2 * float(balancing.values[count:].sum()),
    )
    while values.size:
        bound += values[-1]
        model, values = _dilation(model, values, values[-1])
    return model.D, bound


def hankel_model(balancing: Balancing, order: int, most: float = np.inf) -> tuple[Realization, float]:
    """The approximation of the stable part, from its `most` leading states, and Glover's bound on its peak error."""
    if order >= balancing.rank:
        return balancing.minimal, 2 * float(balancing.values[balancing.rank :].sum())
    sigma, (p, m) = balancing.values[order], balancing.stable.shape
    count = int(min(balancing.rank, most, np.sum(balancing.values > 1e-10 * sigma)))
    twin, size = continuous_twin(balancing.truncated(count)), max(p, m)
    rows, columns = (0, size - p), (0, size - m)
    square = Realization(
        twin.A, np.pad(twin.B, ((0, 0), columns)), np.pad(twin.C, (rows, (0, 0))), np.pad(twin.D, (rows, columns))
    )
    dilated, rest = _dilation(square, balancing.values[:count], sigma)
    # Rounding decides the side of a few poles that belong to the least Hankel values.
    stable, unstable = split_stable(dilated)
    wanted = int(np.sum(rest > sigma))
    if stable.n < wanted:
        raise ReductionError(
            'Hankel values too close together spoil this approximation; try another order, or method="hinf"'
        )
    extra = 0.0
    if stable.n > wanted:
        spare = dense_balancing(stable)
        stable, extra = spare.truncated(min(wanted, spare.rank)), 2 * float(spare.values[wanted:].sum())
    D, bound = _best_constant(unstable, 1e-7 * sigma)
    rom = replace(stable, B=stable.B[:, :m], C=stable.C[:p], D=(stable.D + D)[:p, :m], origin=None)
    return discrete_twin(rom, balancing.stable.dt), sigma + bound + extra + 2 * float(balancing.values[count:].sum())
