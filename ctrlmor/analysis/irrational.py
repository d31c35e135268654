"""Norms of systems that are not rational: those with delays, functions, and measured data."""

from dataclasses import replace
from typing import Any

import numpy as np

from ctrlmor.analysis.time.simulation import impulse_until_settled
from ctrlmor.analysis.time.transients import simulable
from ctrlmor.linalg.arrays import Array, gains
from ctrlmor.linalg.grids import delay_grid, grid_peak, resolving_grid, span, warped_points
from ctrlmor.linalg.pieces import fit
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.function import Function
from ctrlmor.models.sampled import Sampled
from ctrlmor.models.wiring import Wiring, close, side_by_side


def summed_response(parts: list[Any], signs: list[float], frequencies: Array) -> Array:
    """Σ sign * part on the warped frequency axis."""
    points = warped_points(frequencies, any(part.discrete for part in parts))
    with np.errstate(invalid="ignore"):
        return np.sum([sign * part.response(points) for sign, part in zip(signs, parts)], axis=0)


def sampled_difference(parts: list[Any]) -> tuple[Sampled, Array]:
    """The data among the parts, and first - second at its frequencies."""
    data = next(part for part in parts if isinstance(part, Sampled))
    data = replace(data, dt=next((part.dt for part in parts if part.dt), 0))
    if any(isinstance(part, Sampled) and not np.array_equal(part.frequencies, data.frequencies) for part in parts):
        raise ValueError("the two sets of data are at different frequencies")
    values = [part.values if isinstance(part, Sampled) else part.response(data.points) for part in parts]
    return data, values[0] - sum(values[1:])


def gridded_peak(first: Any, second: Any = None, band: tuple[float, float] | None = None) -> float:
    """The highest gain of first - second on a grid that resolves its delays, polished locally."""
    parts, signs = ([first], [1.0]) if second is None else ([first, second], [1.0, -1.0])

    def gain(frequencies: Array) -> Array:
        values = gains(summed_response(parts, signs, frequencies))
        return np.where(np.isfinite(values), values, 0)

    poles, large = np.concatenate([part.features for part in parts]), any(part.large for part in parts)
    low, high = span(np.concatenate([poles, *(part.span(1) for part in parts if isinstance(part, Function))]), 1e3)
    if band:
        low, high = band[0] or min(low, band[1] / 1e3), band[1] if np.isfinite(band[1]) else max(high, 1e3 * band[0])
    grid = resolving_grid(poles, low, high, 10 if large else 60)
    if total_delay := max(part.total_delay for part in parts):
        # The grid catches the delay's ripple at random phases, and so shows how far it needs resolving.
        values = gain(grid)
        top = 3 * grid[values >= 0.02 * values.max()].max(initial=low)
        grid = np.union1d(grid, delay_grid(low, min(top, high), total_delay, 1500 if large else 40_000))
    return grid_peak(gain, grid if band and band[0] else np.append(0, grid))[0]


def delayed_difference(first: Any, second: Any = None) -> Delayed:
    if second is None:
        return Delayed.of(first)
    (p, m), both = first.shape, side_by_side([Delayed.of(first), Delayed.of(second)])
    wiring = Wiring(
        np.zeros((2 * m, 2 * p)), np.tile(np.eye(m), (2, 1)), np.hstack([np.eye(p), -np.eye(p)]), np.zeros((p, m))
    )
    return close(both, wiring)


def delayed_h2(model: Delayed) -> float:
    """From the impulse response, by Parseval's theorem."""
    simulation = impulse_until_settled(simulable(model)[0])
    return np.inf if any(weights.any() for _, weights in simulation.pulses) else simulation.outputs.energy() ** 0.5


def function_h2(first: Any, second: Any = None) -> float:
    """By quadrature over frequency; beyond the last interval the gain is taken to fall as a power."""
    parts, signs = ([first], [1.0]) if second is None else ([first, second], [1.0, -1.0])
    discrete = any(part.discrete for part in parts)

    def density(frequencies: Array) -> Array:
        squares = (abs(summed_response(parts, signs, frequencies)) ** 2).sum(axis=(1, 2))
        return squares * (2 / (1 + frequencies**2) if discrete else 1) / np.pi

    poles = np.concatenate([part.features for part in parts])
    low, high = span(poles, 1e3)
    area = fit(density, np.append(0, resolving_grid(poles, low, high)), 1e-9).integral()
    before, earlier, total = area(np.array([high / 100, high / 10, high]))
    ratio = (total - earlier) / max(earlier - before, 1e-12 * total, 1e-300)
    return np.inf if ratio > 0.9 else float(np.sqrt(total + (total - earlier) * ratio / (1 - ratio)))
