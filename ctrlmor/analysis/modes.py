"""`modes`: natural frequencies, damping ratios and shapes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as la
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from ctrlmor.analysis.measure import checked_band
from ctrlmor.linalg.arrays import EPS, Array
from ctrlmor.linalg.definite import is_symmetric
from ctrlmor.linalg.modes import fastest_rate
from ctrlmor.models.realization import Realization
from ctrlmor.models.structures.normal_modes import ModeFinder
from ctrlmor.models.structures.structure import Structure
from ctrlmor.runtime.checks import whole_number
from ctrlmor.runtime.errors import ReductionError
from ctrlmor.systems.convert import as_model, realize
from ctrlmor.systems.reduced import html_table

# Of a large model, this many modes are found unless the user says which.
DEFAULT_COUNT = 20
# The search for complex modes is shifted by this share of the fastest rate, in case there are integrators.
OFF_ORIGIN = 1e-9
# The search for complex modes holds twice as many vectors as this.
MOST_POLES = 2000


@dataclass(frozen=True, eq=False, repr=False)
class Modes:
    """The modes of a system, slowest first. It prints as a table.

    Attributes
    ----------
    frequencies : ndarray
        In rad/s; exactly 0 for a rigid-body mode.
    damping : ndarray
        The damping ratios; 0 for a rigid-body mode. A mode with a negative ω² has the frequency 0 and the ratio -1:
        the structure has buckled, or it is free and its K was written with few digits.
    shapes : ndarray
        One column for each mode. Normal modes are real, with unit modal mass. Complex modes have unit length.
    """

    frequencies: Array
    damping: Array
    shapes: Array

    def __len__(self) -> int:
        return len(self.frequencies)

    def _rows(self) -> list[tuple[str, ...]]:
        rows = [
            (str(k + 1), f"{omega:.7g}", f"{omega / (2 * np.pi):.7g}", f"{zeta:.4g}")
            for k, (omega, zeta) in enumerate(zip(self.frequencies, self.damping))
        ]
        return [("mode", "rad/s", "Hz", "damping"), *rows]

    def __repr__(self) -> str:
        return "\n".join("{:>4}{:>15}{:>15}{:>12}".format(*row) for row in self._rows())

    def _repr_html_(self) -> str:
        return html_table("Modes", self._rows())


def modes(sys: Any, count: int | None = None, *, band: tuple[float, float] | None = None) -> Modes:
    """The slowest modes of a structure, or of any other rational system.

    With symmetric matrices these are the normal modes, K φ = ω² M φ. The inertia of K - ω²M counts them, so none
    is missed, and a damping ratio is φ'Dφ / 2ω, which leaves out how dampers couple the modes. For gyroscopic or
    unsymmetric matrices, and for other systems, they are the poles p, one of each pair: ω = |p|, ζ = -Re p / |p|.

    Parameters
    ----------
    sys
        A system. Its ports play no part.
    count : int, optional
        How many, rigid-body modes included. By default all in the `band`; with none, 20 of a large model and
        all of a small one.
    band : (low, high), optional
        Only those between these frequencies, in rad/s.

    Returns
    -------
    Modes
        With `frequencies`, `damping` and `shapes`.

    Raises
    ------
    ValueError
        If there are fewer than `count` modes.
    ReductionError
        If some motion has neither mass nor stiffness.

    Examples
    --------
    >>> from ctrlmor import mechss, rayleigh
    >>> modes(mechss([[1, 0], [0, 1]], rayleigh(0, 0.01), [[2, -2], [-2, 2]], [1, 0], [0, 1]))
    mode          rad/s             Hz     damping
       1              0              0           0
       2              2      0.3183099        0.01
    """
    model = as_model(sys)
    count = None if count is None else whole_number("count", count, 1)
    low, high = checked_band(band, model.dt) or (0.0, np.inf)
    wanted = count if count or high < np.inf else DEFAULT_COUNT if model.large else model.n
    if isinstance(model, Structure) and _has_normal_modes(model):
        found = _normal_modes(model, wanted, low, high)
    else:
        rows = model.equations.size if isinstance(model, Structure) else None
        found = _complex_modes(realize(sys), wanted, low, high, rows)
    if count and len(found) < count and not band:
        raise ValueError(f"{count} modes were asked for, but the system has only {len(found)}")
    return Modes(found.frequencies[:wanted], found.damping[:wanted], found.shapes[:, :wanted])


def _has_normal_modes(model: Structure) -> bool:
    return model.uncoupled or (model.equations.symmetric and is_symmetric(model.equations.D))


def _normal_modes(model: Structure, count: int | None, low: float, high: float) -> Modes:
    equations = model.equations
    finder = ModeFinder(equations.M, equations.K)
    if count is None or (low and high < np.inf):
        frequencies, shapes = finder.within(low, high)
    else:
        frequencies, shapes = finder.lowest(count + finder.count_below(low))
        inside = (np.maximum(frequencies, 0) >= low) & (frequencies <= high)
        frequencies, shapes = frequencies[inside], shapes[:, inside]
    rates = equations.law.rates(frequencies) if equations.law else np.einsum("ij,ij->j", shapes, equations.D @ shapes)
    ratios = np.where(frequencies < 0, -1.0, rates / (2 * np.where(frequencies > 0, frequencies, np.inf)))
    return Modes(np.maximum(frequencies, 0), ratios, shapes)


def _complex_modes(model: Realization, count: int | None, low: float, high: float, rows: int | None) -> Modes:
    """Of a structure, the shapes are the first `rows` of the states."""
    model, asked = model.as_origin(), 2 * (count or DEFAULT_COUNT) + 4
    while True:
        poles, shapes = slow_poles(model, asked) if model.large else _all_poles(model)
        if model.dt:
            poles = np.log(np.where(poles == 0, EPS, poles)) / float(model.dt)
        order = np.argsort(abs(poles), kind="stable")
        chosen = order[(poles.imag[order] >= 0) & (abs(poles[order]) >= low) & (abs(poles[order]) <= high)]
        if not model.large or len(poles) < asked or len(chosen) > (count or np.inf) or abs(poles).max() > high:
            break
        asked *= 2
    poles, shapes = poles[chosen], shapes[:rows, chosen]
    return Modes(abs(poles), -poles.real / np.where(poles == 0, 1, abs(poles)) + 0.0, shapes / la.norm(shapes, axis=0))


def _all_poles(model: Realization) -> tuple[Array, Array]:
    proper = model.proper_part[0]
    poles, vectors = la.eig(proper.schur.T) if proper.n else (np.zeros(0, complex), proper.A)
    return poles, proper.known_bases()[0] @ proper.schur.Q @ vectors


def slow_poles(model: Realization, count: int) -> tuple[Array, Array]:
    """Those nearest to DC, by Arnoldi's method."""
    if count > MOST_POLES:
        raise ValueError(f"the band holds over {MOST_POLES // 2} modes, or has as many below it; ask for fewer")
    scaled = model.scaled()
    pencil, units = scaled.pencil, np.prod([right for right, _ in scaled.origin or ()], axis=0)
    shift = model.dc_point + OFF_ORIGIN * fastest_rate(scaled.continuous_pencil)
    operator = LinearOperator((model.n, model.n), lambda x: pencil.solve(shift, pencil.times_E(x)), dtype=float)
    try:
        values, vectors = eigs(operator, min(count, model.n - 2), v0=np.random.default_rng(0).standard_normal(model.n))
    except ArpackNoConvergence as failure:
        raise ReductionError("the search for the slowest poles did not converge; ask for fewer") from failure
    finite = abs(values) > np.sqrt(EPS) * EPS**0.25 * abs(values).max()
    return shift - 1 / values[finite], np.reshape(units, (-1, 1)) * vectors[:, finite]
