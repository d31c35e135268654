"""The difference of two models of any kinds, each evaluated in its own way."""

from dataclasses import dataclass

import numpy as np

from ctrlmor.linalg.arrays import Array
from ctrlmor.models.model import Model, TimeBase


@dataclass(frozen=True, eq=False)
class Difference(Model):
    first: Model
    second: Model
    dt: TimeBase

    @classmethod
    def of(cls, first: Model, second: Model | None) -> Model:
        return first if second is None else cls(first, second, first.dt or second.dt, work=first.work)

    @property
    def shape(self) -> tuple[int, int]:
        return self.first.shape

    @property
    def n(self) -> int:
        return (self.first.n or 0) + (self.second.n or 0)

    @property
    def large(self) -> bool:
        return self.first.large or self.second.large

    @property
    def total_delay(self) -> float:
        return max(self.first.total_delay, self.second.total_delay)

    @property
    def features(self) -> Array:
        return np.append(self.first.features, self.second.features)

    @property
    def unstable_poles(self) -> Array:
        return max(self.first.unstable_poles, self.second.unstable_poles, key=len)

    def span(self, margin: float) -> tuple[float, float]:
        ends = [end for part in (self.first, self.second) if part.n != 0 for end in part.span(margin)]
        return (min(ends), max(ends)) if ends else super().span(margin)

    def response(self, points: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return self.first.response(points) - self.second.response(points)
