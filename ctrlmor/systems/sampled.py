"""The internal form of frequency-response data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ctrlmor.linalg.arrays import Array


def axis_points(frequencies: Array, dt: float | bool | None) -> Array:
    """The points s or z for frequencies in rad/s."""
    return np.exp(1j * frequencies * dt) if dt else 1j * frequencies


@dataclass(frozen=True, eq=False)
class Sampled:
    """`values[k]` is the response at `frequencies[k]`, in rad/s."""

    frequencies: Array
    values: Array
    dt: float | bool | None = 0
    n: None = None
    large: bool = False

    @classmethod
    def of(cls, data: Any) -> "Sampled":
        return cls(np.array(data.omega, float), np.array(data.frdata, complex).transpose(2, 0, 1), data.dt)

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[1], self.values.shape[2]

    @property
    def discrete(self) -> bool:
        return bool(self.dt)

    @property
    def dc_point(self) -> float:
        return 1.0 if self.discrete else 0.0

    @property
    def points(self) -> Array:
        return axis_points(self.frequencies, self.dt)
