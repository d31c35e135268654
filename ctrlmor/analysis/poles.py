"""`poles`: all of them where they are few, and else the rightmost, with a check that none is missed."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ctrlmor.analysis.modes import modes, slow_poles
from ctrlmor.linalg.arrays import Array, dense
from ctrlmor.linalg.definite import is_positive_definite, is_symmetric
from ctrlmor.linalg.modes import unstable_modes
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.forms import ImproperError
from ctrlmor.models.proper_core import with_standard_core
from ctrlmor.models.rational import pade_model
from ctrlmor.models.realization import Realization
from ctrlmor.models.roots import count_right_of, loop_only
from ctrlmor.models.structures.structure import Structure
from ctrlmor.runtime.checks import whole_number
from ctrlmor.runtime.errors import Concern, Notice, Notices, ReductionError, issue
from ctrlmor.runtime.workers import blas_for
from ctrlmor.systems.convert import as_model
from ctrlmor.systems.guidance import calling_function, instead

# All eigenvalues of a model of this size take a few seconds.
FEW_STATES = 1500
# Poles beyond those asked for, among which to find a gap that sets them apart.
SPARE = 10
# Roots that agree to this share are the same; a guess that is this near to its root is resolved, and may be multiple.
SAME, RESOLVED = 1e-7, 1e-4
NEWTON_STEPS = 30
SEARCH_ROUNDS = 6

Found = tuple[Array, Notices]


def poles(sys: Any, count: int | None = None) -> Array:
    """The poles of any system, rightmost first; in discrete time, those of the largest modulus.

    With delays in a loop they are the roots of the true characteristic equation, and the argument principle checks
    that none is missed. For a large sparse model, the part of the plane to their right is searched.

    Parameters
    ----------
    sys
        Any linear system with states or delays. Hidden modes count.
    count : int, optional
        How many, each of a complex pair counting as one. Needed where there are very many.

    Raises
    ------
    ValueError
        Without `count`, for a loop through a delay or a large sparse model.

    Warns
    -----
    ReductionWarning
        If it could not be confirmed that no other pole lies further right.

    Examples
    --------
    >>> import control as ct
    >>> from ctrlmor import delay, feedback
    >>> poles(feedback(delay(1.0) * ct.tf(1, [1, 0])), 2).round(4).tolist()
    [(-0.3181+1.3372j), (-0.3181-1.3372j)]
    """
    count, model = None if count is None else whole_number("count", count, 1), as_model(sys)
    if model.n is None:
        raise ValueError(f"the poles of {model.noun} are not known; " + instead("reduce it, and ask about the result"))
    if count and isinstance(model, Structure) and model.condensable and model.uncoupled:
        return _ordered(_of_normal_modes(sys, model, count), False)[:count]
    model = model.simplest()
    if not model.rational and (loop := loop_only(Delayed.of(model))).k:
        if count is None:
            advice = "ctrlmor.poles(sys, count) gives the rightmost"
            advice = advice if calling_function() in ("poles", "damp") else instead(advice)
            raise ValueError(f"a loop through a delay has infinitely many poles; {advice}")
        found, notices = _of_large_loop(loop, count) if loop.large else _of_loop(loop, count)
    else:
        found, notices = _of_matrices(model.rational or Delayed.of(model).dynamics, count)
    issue(notices)
    return found[:count]


def _heights(values: Array, discrete: bool) -> Array:
    return abs(values) if discrete else values.real


def _ordered(values: Array, discrete: bool) -> Array:
    """From the real poles and at least the upper one of each pair."""
    upper = values[values.imag >= 0].astype(complex)
    upper = upper[np.lexsort([upper.imag, -_heights(upper, discrete)])]
    return np.column_stack([upper, upper.conj()])[np.column_stack([upper.imag >= 0, upper.imag > 0])]


def _unconfirmed(reason: str) -> Notices:
    return (Notice(Concern.ITERATION, f"these are poles, but {reason}"),)


def _line_after(heights: Array, count: int, scale: float) -> float:
    """In the first clear gap after so many of the descending `heights`."""
    lower = heights[count:][heights[count:] < heights[:count][-1] - RESOLVED * scale]
    return float((heights[heights > lower[0]][-1] + lower[0]) / 2 if lower.size else heights[-1] - scale / 100)


def _all(model: Realization) -> Array:
    with blas_for(model.n):
        return _ordered(model.proper_part[0].schur.poles if model.n else np.zeros(0), model.discrete)


def _of_matrices(model: Realization, count: int | None) -> Found:
    if not model.large or (model.n <= FEW_STATES and (count or model.discrete)):
        return _all(model), ()
    if count is None:
        raise ValueError(
            f"finding all poles would make this sparse model of {model.n} states dense; "
            + instead("ctrlmor.poles(sys, count) gives the rightmost")
        )
    found = _ordered(slow_poles(model.as_origin(), 2 * count + SPARE)[0], model.discrete)
    scaled = model.scaled()
    for _ in range(SEARCH_ROUNDS):
        heights = _heights(found, model.discrete)
        line = _line_after(heights, count, abs(heights[:count] - model.dc_point).max())
        if _is_dissipative(model):
            return found, ()
        new = [s for s in _beyond(scaled, line) if not (abs(found - s) <= 10 * SAME * abs(found).max()).any()]
        if not new:
            return found, ()
        found = _ordered(np.append(found, new), model.discrete)
    return found, _unconfirmed("the search kept finding more to their right")


def _is_dissipative(model: Realization) -> bool:
    """Then all poles are real and negative, so that the slowest are the rightmost."""
    is_definite = all(is_symmetric(M) and is_positive_definite(M) for M in (-model.A, model.mass))
    return is_definite and not model.discrete


def _beyond(model: Realization, line: float) -> Array:
    """The poles that a search finds right of the line, or outside that radius; the upper of each pair."""
    A, E = model.A, model.mass
    pencil = Pencil(A - line * E, A + line * E) if model.discrete else Pencil(A - line * E, model.E)
    found = np.array([mode.pole for mode in unstable_modes(pencil)], complex)
    found = np.where(abs(found.imag) > SAME * abs(found), found, found.real)
    return line * (1 + found) / (1 - found) if model.discrete else found + line


def _of_normal_modes(sys: Any, model: Structure, count: int) -> Array:
    frequencies, law = modes(sys, count + SPARE).frequencies, model.equations.law
    rates = law.rates(frequencies) if law else 0 * frequencies
    return np.concatenate([np.roots([1, rate, omega**2]) for rate, omega in zip(rates, frequencies)])


def _of_large_loop(loop: Delayed, count: int) -> Found:
    """From Padé models of rising order, until two agree."""
    before = np.zeros(0)
    for order in (8, 12, 18, 28, 42, 64):
        found, notices = _of_matrices(pade_model(loop, order), count)
        found = found[:count]
        if before.shape == found.shape and (abs(found - before) <= SAME * (abs(found) + 1 / loop.delays.max())).all():
            return found, notices
        before = found
    return before, _unconfirmed("only of a Padé model, and longer ones do not agree on them")


def _polished(step: Callable[[complex], complex], guess: complex, rate: float) -> complex | None:
    """By Newton's method, until rounding error stops it."""
    s, last = complex(guess), np.inf
    for _ in range(NEWTON_STEPS):
        change = step(s)
        if not np.isfinite(change):
            return None
        if abs(change) >= last and last <= SAME * (abs(s) + rate):
            return s
        s, last = s - (change if guess.imag else change.real), abs(change)
    return s if last <= SAME * (abs(s) + rate) else None


def _roots_near(loop: Delayed, guesses: Array) -> Array:
    """Guesses that were right already may be multiple roots; the others count only if they lead somewhere new."""
    rate = 1 / loop.delays.max()
    with np.errstate(all="ignore"):
        pairs = [(guess, s) for guess in guesses if (s := _polished(loop.newton_step, guess, rate)) is not None]
    found = [s for guess, s in pairs if abs(s - guess) <= RESOLVED * (abs(s) + rate)]
    for _, s in pairs:
        s = complex(s.real, abs(s.imag) * (abs(s.imag) > SAME * (abs(s) + rate)))
        if all(abs(s - other) > RESOLVED * (abs(s) + rate) for other in found):
            found.append(s)
    return _ordered(np.array([complex(s.real, abs(s.imag)) for s in found]), False)


def _chain(loop: Delayed) -> float:
    """The real part that the roots of a neutral loop approach, or a bound on it; -inf if it is retarded."""
    D, low, high = abs(dense(loop.D)), -600 / loop.delays.max(), 600 / loop.delays.max()
    if not np.linalg.matrix_power(D > 0, loop.k).any():
        return -np.inf
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if abs(np.linalg.eigvals(D * np.exp(-middle * loop.delays))).max() > 1 else (low, middle)
        )
    return high


def _of_loop(loop: Delayed, count: int) -> Found:
    """Padé models give guesses, the true equation makes them exact, and a count along a line shows none missing."""
    if (standard := with_standard_core(loop)) is None:
        raise ImproperError("the loop differentiates, so its poles run off to the right; add a roll-off filter")
    standard = replace(standard, A=dense(standard.A))
    rate, chain, order = 1 / loop.delays.max(), _chain(standard), 16 + 2 * count
    while True:
        guesses = _all(pade_model(standard, order).densified())
        is_last = 2 * order * loop.k > FEW_STATES or order > 200 + 8 * count
        if chain > -np.inf:
            # The approximant's own chain of poles, beyond its reach, would hide the true ones.
            guesses = guesses[(abs(guesses) < 1.5 * order * rate) | (guesses.real > chain + rate / 100)]
        guesses = guesses[guesses.imag >= 0]
        found = _roots_near(standard, guesses if chain > -np.inf else guesses[: 2 * count + SPARE])
        clear = found[found.real > chain + RESOLVED * rate]
        if len(clear) >= count and _is_complete(standard, clear, count, chain):
            return _true_ones(loop, standard, clear), ()
        if chain > -np.inf and len(clear) < count <= len(found):
            rest = found[found.real <= chain + RESOLVED * rate]
            reason = f"the loop is neutral: endless others lie near Re s = {chain:.4g}, of which the slowest are given"
            chosen = np.append(clear, rest[np.argsort(abs(rest.imag), kind="stable")])
            return _true_ones(loop, standard, chosen), _unconfirmed(reason)
        if is_last:
            reason = (
                "no more were found" if len(found) < count else "others may lie to their right, at high frequencies"
            )
            return _true_ones(loop, standard, found), _unconfirmed(reason)
        order *= 2


def _is_complete(loop: Delayed, found: Array, count: int, chain: float) -> bool:
    line = max(_line_after(found.real, count, 1 / loop.delays.max()), (chain + found.real[-1]) / 2)
    try:
        with np.errstate(all="ignore"):
            return count_right_of(loop, line) == (found.real > line).sum()
    except (ReductionError, ValueError):  # too many to count, or so far left that the delays' factors overflow
        return False


def _true_ones(loop: Delayed, standard: Delayed, found: Array) -> Array:
    """Without the poles of the filters that moved a derivative across a delay."""
    if loop.E is None:
        return found
    rate = 1 / standard.delays.max()
    return np.array([s for s in found if abs(s + rate) > rate / 100 or abs(loop.newton_step(s)) < RESOLVED * rate])
