"""Make the core of a delay system an ordinary state-space model, where the system allows it.

An ideal PD controller ahead of a delay leaves a derivative in the core, although the loop is
proper. A filter commutes with a delay, so the derivative can move across it to where the plant
rolls off, whether that is after the delay or before it. That adds hidden, stable states.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ctrlmor.linalg.arrays import Array, norm1
from ctrlmor.linalg.grids import span
from ctrlmor.linalg.modes import fastest_rate
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.linalg.stiff import STIFF
from ctrlmor.models.forms import sparse_proper_part
from ctrlmor.models.realization import Realization
from ctrlmor.models.transfer import realize_polynomials
from ctrlmor.models.wiring import Wiring, close, side_by_side

if TYPE_CHECKING:
    from ctrlmor.models.delayed import Delayed


# A term below this share of its entry's largest, at the rate of the fastest pole, is what rounding has left.
TRACE = 1e-10


def _rate(proper: Realization) -> float:
    return norm1(proper.A) if proper.E is None else fastest_rate(proper.pencil)


def _term_sizes(proper: Realization, polynomial: list[Array], rate: float) -> Array:
    """Of the expansion at infinity, from the highest power down."""
    terms = [M * rate**power for power, M in reversed(list(enumerate([proper.D, *polynomial])))]
    X, mass = proper.B, None if proper.E is None else Pencil(-proper.E)
    for _ in range(2 * len(polynomial) + 2):
        X = (X if mass is None else mass.solve(0, X)) / rate
        terms.append(proper.C @ X)
        X = proper.A @ X
    return abs(np.array(terms))


def _degrees(proper: Realization, polynomial: list[Array], rate: float) -> Array:
    """The power of s that each entry follows at high frequency; -inf if very low."""
    sizes = _term_sizes(proper, polynomial, rate)
    present = sizes > np.maximum(TRACE * sizes.max(axis=0), 1e-14 * sizes.max())
    return np.where(present.any(axis=0), len(polynomial) - present.argmax(axis=0), -np.inf)


def _powers(degrees: Array, p: int, m: int) -> Array | None:
    """For each channel, the fewest derivatives to move across it so that no entry keeps one.

    A positive power moves them forwards, and a negative one backwards.
    """
    powers = np.zeros(len(degrees) - p)
    for _ in range(len(powers)):
        powers = np.minimum(powers, (np.append(np.zeros(p), powers)[:, None] - degrees[:, m:]).min(axis=0))
    for _ in range(len(powers) + 1):
        worst = (degrees + np.concatenate([np.zeros(m), powers])).max(axis=1)
        if (worst[p:] <= powers).all():
            return powers.astype(int) if (worst[:p] <= 0).all() else None
        powers = np.maximum(powers, worst[p:])
    return None


def _lag(power: int, rate: float) -> Array:
    """(1 + s / rate)^power."""
    return np.atleast_1d(np.poly(np.full(power, -rate))) / rate**power


def _with_true_feedthrough(proper: Realization) -> Realization:
    """A trace of feedthrough would pass for a Dirac pulse, and make a retarded loop neutral."""
    sizes = _term_sizes(proper, [], _rate(proper) or 1.0)
    return replace(proper, D=np.where(sizes[0] > TRACE * sizes.max(axis=0), proper.D, 0.0))


def _diagonal(entries: list[tuple[Array, Array]], like: Delayed) -> Delayed:
    return side_by_side([like.around(realize_polynomials([[num]], [[den]], like.dt)) for num, den in entries])


def _proper_part(core: Realization) -> tuple[Realization, list[Array]]:
    """The result may become the user's matrices, so their structure is given up only to save slow modes."""
    if core.large:
        return sparse_proper_part(core) or (core, [])
    low, high = span(core.features, 1)
    return core.proper_part if high > STIFF * low else core.plain_proper_part


def _with_derivatives_moved(model: Delayed, degrees: Array) -> Delayed | None:
    """The same system with a proper core, given the degrees of its entries; None if there is none."""
    p, m = model.shape
    if (powers := _powers(degrees, p, m)) is None:
        return None
    # A filter as fast as a stiff plant would turn each step into a spike that the plant must then undo.
    one, rate = np.ones(1), 1 / model.delays.max()
    leads = [(_lag(max(power, 0), rate), _lag(max(-power, 0), rate)) for power in powers]
    before = _diagonal([(one, one)] * m + leads, model)
    after = _diagonal([(one, one)] * p + [lead[::-1] for lead in leads], model)
    chain = side_by_side([before, replace(model, delays=np.zeros(0)), after])
    (rows, columns), inputs, outputs = chain.shape, m + model.k, p + model.k
    K = np.eye(columns, rows, k=-inputs)
    K[:, rows - outputs :] = 0
    wiring = Wiring(K, np.eye(columns, inputs), np.eye(outputs, rows, k=rows - outputs), np.zeros((outputs, inputs)))
    return replace(close(chain, wiring), delays=model.delays, work=model.work)


def with_standard_core(model: Delayed) -> Delayed | None:
    """The same system with E = I, or None if it is improper. A large one keeps E, and only loses differentiators."""
    proper, polynomial = _proper_part(model.core)
    if polynomial and model.k and not model.discrete:
        degrees = _degrees(proper, polynomial, max(_rate(proper), 1 / model.delays.max()))
        if (moved := _with_derivatives_moved(model, degrees)) is None:
            return None
        proper, polynomial = _proper_part(moved.core)
    if polynomial:
        return None
    if model.E is not None and not model.discrete and (proper.E is None or proper.E.diagonal().all()):
        proper = _with_true_feedthrough(proper)
    return replace(model.around(proper, model.delays), hidden=model.hidden)
