"""The internal form of frequency-response data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ctrlmor.linalg.arrays import Array
from ctrlmor.models.model import Timed


def axis_points(frequencies: Array, dt: float | bool | None) -> Array:
    """The points s or z for frequencies in rad/s."""
    return np.exp(1j * frequencies * dt) if dt else 1j * frequencies


@dataclass(frozen=True, eq=False)
class Sampled(Timed):
    """`values[k]` is the response at `frequencies[k]`, in rad/s."""

    frequencies: Array
    values: Array
    dt: float | bool | None = 0
    n: None = None
    large: bool = False

    @classmethod
    def of(cls, data: Any) -> "Sampled":
        return cls(np.array(data.omega, float), np.array(data.frdata, complex).transpose(2, 0, 1), data.dt)

    def cleaned(self) -> "Sampled":
        """Checked, with ascending frequencies from 0 up (to Nyquist's), and repeats averaged."""
        omega, values = self.frequencies, self.values
        if (bad := ~(np.isfinite(omega) & np.isfinite(values).all(axis=(1, 2)))).any():
            raise ValueError(
                f"sample {bad.argmax()} of the data, at {omega[bad.argmax()]:g} rad/s, is NaN or inf; remove it"
            )
        if self.dt:
            omega = np.where(abs(omega * self.dt) > np.pi, np.angle(self.points) / self.dt, omega)
        values = np.where((omega < 0)[:, None, None], values.conj(), values)
        order = np.argsort(abs(omega), kind="stable")
        omega, values = omega[order], values[order]
        starts = np.flatnonzero(np.diff(abs(omega), prepend=-np.inf) > 1e-12 * abs(omega))
        counts = np.diff(starts, append=len(omega))
        means = np.add.reduceat(values, starts) / counts[:, None, None] if len(omega) else values
        if (omega < 0).any() and np.linalg.norm(values - np.repeat(means, counts, axis=0)) > 0.2 * np.linalg.norm(
            values
        ):
            raise ValueError(
                "the data are complex: a real system has H(-jω) = conj(H(jω)), and only those are supported"
            )
        return Sampled(abs(omega[starts]), means, self.dt or 0)

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[1], self.values.shape[2]

    @property
    def points(self) -> Array:
        return axis_points(self.frequencies, self.dt)
