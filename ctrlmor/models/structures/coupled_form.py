"""The stand-in for a structure whose modes are coupled. Its doubt is its distance from that of a smaller basis."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from ctrlmor.linalg.arrays import Array
from ctrlmor.models.forms import split_stable
from ctrlmor.models.realization import Bases, Realization
from ctrlmor.models.stand_in import RIGID_BELOW
from ctrlmor.models.structures.equations import Equations
from ctrlmor.models.structures.projection import Projected
from ctrlmor.runtime.caching import cached_property

# An unstable pole is the structure's own if the smaller basis has it too, to within this share of its real part,
# or the second of a typical pole.
PERSISTS, SAME_POLE = 0.1, 1e-6


@dataclass(frozen=True, eq=False)
class SmallStructure:
    """Dense equations. The `static` coordinates have only a stiffness, which ties them to no other."""

    equations: Equations
    static: Array | None = None

    def _first_order(self) -> Realization:
        whole, (B, C, _), static = self.equations, self.equations.ports, self.static
        if static is None or not static.any() or C[1:, :, static].any():
            return whole.first_order(whole.accelerated())
        X = np.eye(whole.size)[:, ~static]
        moving = whole.projected(X, *(matrix[~static][:, ~static] for matrix in (whole.M, whole.D, whole.K)))
        model, states = moving.first_order(moving.accelerated()), la.block_diag(X, X)
        feedthrough = C[0][:, static] / np.diag(whole.K)[static] @ B[static]
        origin = ((states, states),) if model.n == len(states.T) else None
        return replace(model, D=model.D + feedthrough, origin=origin)

    @cached_property
    def model(self) -> Realization:
        model = self._first_order()
        proper, polynomial = model.proper_part
        return model if polynomial else proper


@dataclass(frozen=True, eq=False)
class CoupledForm(Projected):
    """`coarser` is the model from a smaller basis; None if this one is exact.

    `dissipative` rules out growing modes, and `definite` undamped ones too.
    """

    small: SmallStructure
    rigid: int
    hidden: int
    fastest: float
    dissipative: bool = False
    definite: bool = False
    coarser: SmallStructure | None = None

    @property
    def equations(self) -> Equations:
        return self.small.equations

    @property
    def rigid_count(self) -> int:
        return self.rigid

    @property
    def residuals(self) -> None:
        return None

    @cached_property
    def _plausible(self) -> Realization:
        """Without unstable poles that only the projection has."""
        whole = self.small.model
        if self.dissipative or self.coarser is None or whole.stable or whole.E is not None:
            return whole
        poles, others = whole.schur.poles, self.coarser.model.features
        distances = abs(poles[:, None] - others).min(axis=1, initial=np.inf)
        own = whole.schur.stable | (distances <= PERSISTS * abs(poles.real) + SAME_POLE * np.median(abs(poles)))
        marked = replace(whole)
        vars(marked)["schur"] = whole.schur._replace(stable=own)
        return split_stable(marked)[0]

    @cached_property
    def model(self) -> Realization:
        return self._plausible.as_origin()

    @property
    def state_bases(self) -> Bases | None:
        bases = self._plausible.bases()
        return bases if bases and len(bases[0]) == 2 * self.equations.size else None

    @property
    def hidden_poles(self) -> Array:
        return np.zeros(self.hidden, complex)

    @property
    def settles_stability(self) -> bool:
        return self.definite

    @cached_property
    def poles(self) -> Array:
        poles = self.model.features
        return poles[abs(poles) > self.floor]

    @property
    def top(self) -> float:
        return self.fastest

    @property
    def floor(self) -> float:
        if not self.rigid:
            return 0.0
        elastic = slice(self.equations.size - self.rigid)
        mass, stiffness = (np.diag(X)[elastic] for X in (self.equations.M, self.equations.K))
        return float(np.sqrt(abs(stiffness[mass > 0]).min(initial=self.fastest**2))) / RIGID_BELOW

    def doubt(self, points: Array) -> Array:
        own = self.model.response(points)
        others = [] if self.coarser is None else [self.coarser.model]
        if self._plausible is not self.small.model:
            others.append(self.small.model)
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(sum((abs(own - other.response(points)) for other in others), np.zeros(own.shape)))
