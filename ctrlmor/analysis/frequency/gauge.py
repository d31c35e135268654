"""The sampled H-infinity error of many reduced models against one system, which is sampled once."""

from functools import cached_property
from typing import Any

import numpy as np

from ctrlmor.analysis.frequency.adaptive_samples import AdaptiveSamples
from ctrlmor.linalg.arrays import TINY, Array, gains
from ctrlmor.linalg.grids import delay_grid, grid_peak, local_maxima, refined, resolving_grid, span, warped_points
from ctrlmor.linalg.weierstrass import singular_pencil
from ctrlmor.models.function import Function
from ctrlmor.models.realization import Realization
from ctrlmor.models.sampled import Sampled


class Gauge:
    """Frequencies here are those of `warped_points`; `band` is in rad/s.

    A cheap model is sampled on a grid that resolves its poles and delays. A costly one is sampled
    adaptively, and each error is then checked at fresh frequencies where it is likely to peak.
    """

    def __init__(self, model: Any, band: tuple[float, float] | None = None) -> None:
        self.model, self.discrete, self.banded = model, model.discrete, band is not None
        self.costly = model.large or (model.n or 0) > 1200
        if isinstance(model, Sampled):
            model = model.cleaned()
            inside = (model.frequencies >= band[0]) & (model.frequencies <= band[1]) if band else slice(None)
            self.frequencies, self.values = self.warped(model.frequencies[inside]), model.values[inside]
            if len(self.frequencies) < 3:
                raise ValueError(
                    f"too few samples{' in the band' * bool(band)}: {len(self.frequencies)}, and a model needs 3"
                )
            self.low, self.high = self.frequencies[self.frequencies > 0].min(), self.frequencies.max()
            return
        self.poles = (model.scaled() if isinstance(model, Realization) else model).features
        margin = 30 if self.costly else 300
        self.low, self.high = model.span(margin) if isinstance(model, Function) else span(self.poles, margin)
        if band:
            low, high = self.warped(np.array(band))
            high = high if high < (1e8 if self.discrete else np.inf) else max(self.high, 1e3 * low)
            self.low, self.high = low or min(self.low, high / 1e3), high
        if self.costly:
            self.sampler = AdaptiveSamples(self.response, self.low, self.high, self.poles)
            self.sampler.refine(1e-5, limit=int(np.clip(2e6 / (model.n or 1), 24, 100)))
            grid, values = self.sampler.frequencies, self.sampler.values
        else:
            grid = resolving_grid(self.poles, self.low, self.high, 30)
            grid = np.union1d(grid, delay_grid(self.low, self.high, model.total_delay, 4000))
            if isinstance(model, Function):
                # Its poles are unknown, so its resonances are found by where its phase and gain move.
                mixture = np.random.default_rng(0).uniform(1, 2, model.shape)
                floor = 1e-5 * np.median(np.sort(gains(self.response(grid)))[-len(grid) // 4 :]) + TINY
                grid = refined(
                    lambda w: np.log((self.response(w) * mixture).sum(axis=(1, 2)) + floor), grid, 6000, 0.3
                )[0]
            values = self.response(grid)
        self.frequencies, self.values = np.zeros(0), np.zeros((0, *model.shape), complex)
        self._remember(grid, values)
        if len(self.frequencies) < 2:
            raise (
                singular_pencil()
                if isinstance(model, Realization)
                else ValueError("the response is NaN or inf at every frequency")
            )

    def warped(self, omega: Array) -> Array:
        return np.tan(np.minimum(omega * self.model.dt, np.pi - 1e-9) / 2) if self.discrete else omega

    def points(self, frequencies: Array) -> Array:
        return warped_points(frequencies, self.discrete)

    def response(self, frequencies: Array) -> Array:
        return self.model.response(self.points(frequencies))

    def _remember(self, frequencies: Array, values: Array) -> None:
        finite = np.isfinite(values).all(axis=(1, 2))
        self.frequencies, first = np.unique(np.append(self.frequencies, frequencies[finite]), return_index=True)
        self.values = np.concatenate([self.values, values[finite]])[first]

    @cached_property
    def size(self) -> float:
        """The peak gain; beside an integrator, the largest from the slowest other pole upward."""
        sizes = gains(self.values)
        if not self.banded and sizes.argmax() == 0 and sizes[0] > 3 * np.interp(10 * self.low, self.frequencies, sizes):
            sizes = sizes[self.frequencies >= self.low * (30 if self.costly else 300)]
        return float(sizes.max())

    def sharpen(self, wanted: float) -> None:
        """Sample a costly model until its samples predict fresh ones to within `wanted`."""
        if self.costly and self.sampler.misfit > wanted:
            self.sampler.refine(0, wanted)
            self._remember(self.sampler.frequencies, self.sampler.values)

    def include(self, frequencies: Array) -> None:
        self._remember(frequencies, self.response(frequencies))

    def sample_at_least(self, count: int) -> None:
        while len(self.frequencies) < count:
            widest = np.argsort(-np.diff(np.log(self.frequencies)), kind="stable")[: count - len(self.frequencies)]
            fresh, before = np.sqrt(self.frequencies[widest] * self.frequencies[widest + 1]), len(self.frequencies)
            self.include(fresh)
            if len(self.frequencies) == before:
                return

    def sample_errors(self, rom: Realization) -> None:
        """Add samples where `rom` is, or seems to be, at its worst."""
        grid = np.union1d(
            np.sqrt(self.frequencies[1:] * self.frequencies[:-1]),
            resolving_grid(rom.features, self.low, self.high, 10),
        )
        guess = self._finite(self.sampler.model(grid) if self.costly else self.response(grid), rom, grid)
        fresh = grid[local_maxima(guess)[: 8 + len(self.frequencies) // 4]]
        self.include(fresh)

    def thinned(self, limit: int = 1500) -> tuple[Array, Array]:
        """At most about `limit` of the samples, densest where the response moves most."""
        if len(self.frequencies) <= limit:
            return self.frequencies, self.values
        moves = [np.diff(np.log(self.frequencies)), np.sqrt(gains(np.diff(self.values, axis=0)))]
        progress = np.append(0, np.cumsum(sum(move / (move.sum() or 1) for move in moves)))
        chosen = np.unique(
            np.minimum(np.searchsorted(progress, np.linspace(0, progress[-1], limit)), len(progress) - 1)
        )
        return self.frequencies[chosen], self.values[chosen]

    def errors(self, rom: Realization) -> Array:
        """At the frequencies sampled so far."""
        return gains(self.values - rom.response(self.points(self.frequencies)))

    def worst(self, rom: Realization) -> tuple[float, float]:
        """The largest error found, and its frequency."""
        if isinstance(self.model, Sampled):
            errors = self.errors(rom)
            return float(errors.max()), float(self.frequencies[errors.argmax()])
        grid = np.union1d(self.frequencies, resolving_grid(rom.features, self.low, self.high, 10))
        if not self.costly:
            return grid_peak(lambda w: self._finite(self.response(w), rom, w), self._near_peaks(rom, grid))
        for _ in range(4):
            known = self.errors(rom).max()
            guess = self._finite(self.sampler.model(grid), rom, grid) if hasattr(self.sampler, "model") else 0 * grid
            fresh = grid[[k for k in local_maxima(guess)[:2] if guess[k] > 1.01 * known]]
            if fresh.size == 0:
                break
            self.include(fresh)
            grid = grid[abs(grid[:, None] / fresh - 1).min(axis=1) > 0.02]
        errors = self.errors(rom)
        return float(errors.max()), float(self.frequencies[errors.argmax()])

    def error(self, rom: Realization) -> float:
        return self.worst(rom)[0]

    def _finite(self, values: Array, rom: Realization, frequencies: Array) -> Array:
        with np.errstate(invalid="ignore"):
            errors = gains(values - rom.response(self.points(frequencies)))
        return np.where(np.isfinite(errors), errors, 0)

    def _near_peaks(self, rom: Realization, grid: Array) -> Array:
        """The grid thinned to its highest local maxima of the error and their neighbours."""
        new = np.setdiff1d(grid, self.frequencies)
        errors = np.concatenate(
            [self._finite(self.values, rom, self.frequencies), self._finite(self.response(new), rom, new)]
        )
        errors = errors[np.argsort(np.append(self.frequencies, new))]
        return grid[np.unique(np.clip(local_maxima(errors)[:4, None] + [-1, 0, 1], 0, len(grid) - 1))]
