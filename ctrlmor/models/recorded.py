"""The internal form of a sampled impulse response."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ctrlmor.linalg.arrays import Array
from ctrlmor.models.checks import real_matrix
from ctrlmor.models.model import Timed
from ctrlmor.runtime.checks import time_base


@dataclass(frozen=True, eq=False)
class Recorded(Timed):
    """`values[k]` is the impulse response at `times[k]`, and it is zero after the last."""

    times: Array
    values: Array
    dt: float | bool | None = 0
    n: None = None
    large: bool = False

    @classmethod
    def of(cls, data: Any, dt: Any) -> "Recorded":
        if any(kind != "impulse" for kind in data.trace_types or []):
            raise ValueError(f"this is a {data.trace_types[0]} response, and only an impulse response can be reduced")
        times, y = real_matrix("the time vector", data.t), np.asarray(data.y)
        values = real_matrix("the impulse response", y.reshape(-1, len(times))).reshape(len(y), -1, len(times))
        if len(times) < 4 or times[0] < 0 or (np.diff(times) <= 0).any():
            raise ValueError("an impulse response needs four or more times, from 0 on and in increasing order")
        dt = time_base(dt) or 0
        if dt and not np.allclose(times, np.arange(len(times)) * dt):
            raise ValueError(f"the samples of a discrete impulse response must be at 0, dt, 2 dt, ... with dt = {dt}")
        return cls(times, values.transpose(2, 0, 1), dt)

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[1], self.values.shape[2]
