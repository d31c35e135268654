"""Gramians of large sparse models: when ADI has gone far enough, and why it has not."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from ctrlmor.gramians.balancing import Balancing, dense_balancing
from ctrlmor.gramians.unstable import set_aside
from ctrlmor.linalg.adi import Gramian, LowRankADI
from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.modes import (
    MAX_MODES,
    Mode,
    fastest_rate,
    unstable_modes,
)
from ctrlmor.models.forms import sparse_proper_form
from ctrlmor.models.realization import Realization
from ctrlmor.runtime.errors import ReductionError, SingularShiftError
from ctrlmor.runtime.workers import blas_for, local_map

# Up to this size, exact gramians take only seconds.
DENSE_FALLBACK = 2500
MAX_ROUNDS = 40
FACTOR_BYTES = 4 * 2**30
MAX_COLUMNS = 4000


class StalledError(ReductionError):
    """ADI did not converge, and left nothing that the method could use."""


class UnstableError(ReductionError):
    """ADI cannot converge, because of these `modes` of the continuous pencil."""

    def __init__(self, modes: list[Mode]) -> None:
        super().__init__(
            "ADI cannot converge: the model has more unstable or integrating poles than could be found and "
            'set aside. Stabilise it, or use gramians="dense" if it fits in memory'
        )
        self.modes = modes


def start_adi(model: Realization, both: bool = True) -> LowRankADI:
    # The Stein equation of a discrete model is the Lyapunov equation of its continuous pencil.
    gain, pencil = 2**0.5 if model.discrete else 1.0, model.continuous_pencil
    try:
        adi = LowRankADI(pencil, gain * model.B, gain * model.C if both else None)
    except SingularShiftError as failure:
        raise UnstableError(unstable_modes(pencil, np.zeros(1, complex))) from failure
    # An integrator seldom makes A exactly singular, but it does make the solution huge.
    growth = max(side.first_sizes[1] / side.first_sizes[0] for side in adi.sides) * fastest_rate(pencil)
    if growth > 1e11 and not model.deflated and (modes := unstable_modes(pencil, np.zeros(1, complex))):
        raise UnstableError(modes)
    return adi


def iterate(model: Realization, adi: LowRankADI, done: Callable[[], bool]) -> str | None:
    """Advance until `done`. If that is out of reach, return the reason."""
    history = [1.0]
    with model.work.steps("ADI") as step:
        while True:
            try:
                adi.advance()
            except SingularShiftError:
                break
            history.append(adi.residual)
            step(f"residual {adi.residual:.1e}")
            if not adi.residual < 1e8:
                break
            if done():
                return None
            blocks = [block for side in adi.sides for block in side.blocks]
            full = sum(b.nbytes for b in blocks) > FACTOR_BYTES or sum(b.shape[1] for b in blocks) > 2 * MAX_COLUMNS
            rounds_left = MAX_ROUNDS + 1 - len(history)
            rate = (min(history[-3:]) / min(history[:-6])) ** (1 / 5) if len(history) > 8 else 0.0
            if full or rounds_left <= 0 or adi.residual * min(rate, 1) ** rounds_left > 1e-4:
                break
    modes = unstable_modes(adi.pencil, adi.ritz_values)
    if modes:
        raise UnstableError(modes)
    summary = f"ADI did not converge: after {len(adi.shifts)} steps its residual is {adi.residual:.1e}"
    if not adi.residual < 1e8 or not adi.sides[0].blocks:
        raise StalledError(f"{summary}. The model is unstable, or far from normal")
    damping = float(np.median(adi.damping))
    if damping < 0.3:
        return f"{summary}, because the model has many lightly damped poles (damping ratio about {damping:.1g})"
    return f"{summary}, because the gramians are not of low rank (many inputs and outputs, or transport)"


def low_rank_balancing(model: Realization, wanted: Callable[[Array], int], accuracy: float = 1e-3) -> Balancing:
    """Balance a large model; the first `wanted(hsv)` Hankel values reach `accuracy`."""
    whole, modes = sparse_proper_form(model), list[Mode]()
    split = set_aside(whole, modes)
    # Searching first would cost every stable model time, so modes are set aside only when they stop ADI.
    while True:
        try:
            return _balance(whole, *split, wanted, accuracy)
        except UnstableError as failure:
            modes += failure.modes
            if not failure.modes or len(modes) > MAX_MODES:
                raise
            known, split = split.kept.n, set_aside(whole, modes)
            if split.kept.n <= known:
                raise


def dependable_balancing(model: Realization, share: float, accuracy: float) -> Balancing:
    """Any model's Hankel values down to this `share` of the largest: by ADI, or exactly if that stalls and they fit."""
    if model.large:
        balancing = low_rank_balancing(model, lambda values: int(np.sum(values > share * values[0])), accuracy)
        if not balancing.trouble or model.n > DENSE_FALLBACK:
            return balancing
    with blas_for(model.n):
        return dense_balancing(model)


def _balance(
    whole: Realization, model: Realization, kept: Realization, wanted: Callable[[Array], int], accuracy: float
) -> Balancing:
    adi = start_adi(model)
    right, left = adi.sides
    product, values = np.zeros((0, 0)), np.zeros(0)

    def border(side: Gramian) -> Array:
        """The new columns, or the new rows transposed, of the product Zq'E Zp."""
        others = right.blocks[:-1] if side.transposed else left.blocks
        return np.vstack([Z.T @ side.newest for Z in others] or [np.zeros((0, side.newest.shape[1]))])

    def done() -> bool:
        nonlocal product, values
        columns, rows = local_map(border, adi.sides, adi.pencil.heavy)
        product = np.hstack([np.vstack([product, rows.T]), columns])
        previous, values = values, la.svdvals(product)
        if adi.residual < 1e-12 or values[0] == 0:
            return adi.residual < 1e-6
        count = min(wanted(values), len(values))
        floor = accuracy * values[:count] + 1e-14 * values[0]
        change = values[:count] - np.pad(previous, (0, len(values)))[:count]
        # What is left of B and C could still hide a resonance, which light damping would amplify.
        hidden = right.residual * left.residual * values[0] / max(adi.damping.min(initial=1), 1e-4)
        return adi.residual < 1e-2 and hidden <= 10 * floor[-1] and bool((change <= 10 * floor).all())

    trouble = iterate(model, adi, done)
    adi.pencil.release()
    factors = local_map(Gramian.gathered, adi.sides, adi.pencil.heavy)
    Zp, Zq = factors[0][:, : product.shape[1]], factors[1][:, : len(product)]
    return Balancing(whole, model, kept, Zp, Zq, exact=False, trouble=trouble, product=product)
