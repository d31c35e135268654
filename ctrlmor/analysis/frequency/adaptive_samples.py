"""Samples of a costly response, added where a rational interpolant of them is in doubt."""

import numpy as np

from ctrlmor.linalg.arrays import Array, gains
from ctrlmor.linalg.grids import Response, grid_peak, local_maxima, resolving_grid
from ctrlmor.linalg.loewner import Interpolant
from ctrlmor.runtime.work import Work

MAX_SAMPLES = 600


class AdaptiveSamples:
    """Samples of a costly response on low..high, added until they predict the next ones.

    A rational interpolant of the samples shows resonances that lie between them. New samples go
    where it has last changed most, and to its highest peak. `poles` are known ones to resolve.
    """

    def __init__(self, response: Response, low: float, high: float, poles: Array, work: Work) -> None:
        self.work = work
        self.response, self.low, self.high, self.known_poles = response, low, high, poles
        count = max(8, 2 + int(1.5 * np.log10(high / low)))
        self.frequencies = np.geomspace(low, high, count)
        self.values = response(self.frequencies)
        self.misfit = np.inf
        self.model: Response = lambda frequencies: np.full((len(frequencies), *self.values.shape[1:]), np.nan)

    @property
    def peak(self) -> float:
        return float(gains(self.values).max())

    def refine(self, rtol: float, atol: float = 0.0, limit: int = MAX_SAMPLES) -> bool:
        """Whether, twice running, fresh samples were predicted to within rtol * peak + atol."""
        previous: Interpolant | None = None
        passes = 0
        with self.work.steps("frequency samples") as step:
            while len(self.frequencies) < limit:
                if not 0 < self.peak < np.inf:
                    return True
                self.model = model = Interpolant(self.frequencies, self.values)
                grid = resolving_grid(np.concatenate([model.poles, self.known_poles]), self.low, self.high)
                grid = np.union1d(grid, np.sqrt(self.frequencies[1:] * self.frequencies[:-1]))
                previous = previous or Interpolant(self.frequencies[1:-1], self.values[1:-1])
                doubt = gains(model(grid) - previous(grid))
                fresh = self._unsampled(grid[local_maxima(doubt)])[: max(3, len(self.frequencies) // 5)]
                top = grid_peak(lambda w: gains(self.model(w)), grid)[1]
                widest = np.diff(np.log(self.frequencies)).argmax()
                gap = np.sqrt(self.frequencies[widest] * self.frequencies[widest + 1])
                fresh = self._unsampled(np.append(fresh, [top, gap]))
                values = self.response(fresh)
                self.misfit = float(gains(values - model(fresh)).max(initial=0))
                order = np.argsort(np.concatenate([self.frequencies, fresh]))
                self.frequencies = np.concatenate([self.frequencies, fresh])[order]
                self.values = np.concatenate([self.values, values])[order]
                step(f"{len(order)} samples")
                previous, passes = model, passes + 1 if self.misfit <= rtol * self.peak + atol else 0
                if passes == 2:
                    return True
        return False

    def _unsampled(self, candidates: Array) -> Array:
        taken = list(self.frequencies)
        for frequency in candidates:
            if abs(np.array(taken) - frequency).min() > 1e-7 * frequency:
                taken.append(frequency)
        return np.array(taken[len(self.frequencies) :])
