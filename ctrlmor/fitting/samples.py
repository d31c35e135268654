"""Frequency samples in the form that every fit works on.

That form is in continuous time, with the samples' frequencies near 1. `Data` maps there and back.
"""

from dataclasses import dataclass, replace

import numpy as np

from ctrlmor.fitting.residues import (
    refit_outputs,
)
from ctrlmor.linalg.arrays import Array, gains, power_of_two
from ctrlmor.models.forms import continuous_twin, discrete_twin
from ctrlmor.models.model import TimeBase
from ctrlmor.models.realization import Realization


@dataclass(frozen=True, eq=False)
class Data:
    """`values` at ascending `frequencies`. `D` is the feedthrough if it is known."""

    frequencies: Array
    values: Array
    D: Array | None
    unit: float
    gain: float
    dt: TimeBase
    weights: Array

    @classmethod
    def of(
        cls,
        frequencies: Array,
        values: Array,
        dt: TimeBase,
        D: Array | None = None,
        gain: float | None = None,
    ) -> "Data":
        """From warped frequencies."""
        positive = frequencies[frequencies > 0]
        unit = float(power_of_two(np.sqrt(positive[0] * np.median(positive))))
        gain = gain or float(power_of_two(abs(values).max()))
        return cls(
            frequencies / unit, values / gain, None if D is None else D / gain, unit, gain, dt, np.ones(len(values))
        )

    @property
    def points(self) -> Array:
        return 1j * self.frequencies

    @property
    def interior(self) -> Array:
        """The samples other than those at 0 and at Nyquist's frequency, which have no conjugate twin."""
        return np.flatnonzero((self.frequencies > 0) & (self.frequencies * self.unit < (1e6 if self.dt else np.inf)))

    def restored(self, model: Realization) -> Realization:
        """In the units and the time base of the samples."""
        root = np.sqrt(self.unit * self.gain)
        model = Realization(model.A * self.unit, model.B * root, model.C * root, model.D * self.gain, dt=0)
        return (discrete_twin(model, self.dt) if self.dt else model).scaled()

    def normalised(self, model: Realization) -> Realization:
        """The inverse of `restored`."""
        model, root = continuous_twin(model), np.sqrt(self.unit * self.gain)
        return Realization(model.A / self.unit, model.B / root, model.C / root, model.D / self.gain)

    def rms(self, model: Realization) -> float:
        """Over all entries and samples."""
        return float(np.sqrt(np.mean(abs(self.values - model.response(self.points)) ** 2)))

    def errors(self, model: Realization) -> Array:
        return gains(self.values - model.response(self.points))

    def fitted(self, A: Array, B: Array, weights: Array | None = None) -> Realization:
        p, m = self.values.shape[1:]
        model = Realization(A, B, np.zeros((p, len(A))), np.zeros((p, m)) if self.D is None else self.D)
        return refit_outputs(
            model, self.points, self.values, self.D is None, self.weights if weights is None else weights
        )

    def transposed(self) -> "Data":
        return replace(self, values=self.values.transpose(0, 2, 1), D=None if self.D is None else self.D.T)
