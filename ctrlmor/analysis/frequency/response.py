"""Frequency responses on grids that resolve resonances and delays."""

from typing import Any

import control as ct
import numpy as np

from ctrlmor.analysis.frequency.grids import delay_grid, features, refined, resolving_grid, span
from ctrlmor.linalg.arrays import TINY, Array
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.sampled import axis_points
from ctrlmor.runtime.workers import using
from ctrlmor.systems.base import System, names_of
from ctrlmor.systems.convert import as_model
from ctrlmor.systems.descriptor import DescriptorSystem

PLOT_POINTS = 20_000


def any_ours(data: Any) -> bool:
    return any(isinstance(sys, System) for sys in (data if isinstance(data, list | tuple) else [data]))


def s_plane_features(model: Any) -> Array:
    """`features` in rad/s for a discrete model too."""
    if not model.discrete:
        return features(model)
    warped = features(model.dynamics if isinstance(model, Delayed) else model)
    warped = warped[abs(abs(warped.real) - 1) + abs(warped.imag) > 1e-12]
    lags = model.delays if isinstance(model, Delayed) else np.zeros(0)
    return np.concatenate([np.log((1 + warped) / (1 - warped)) / model.dt, -1 / lags, [-1 / model.dt]])


def default_range(model: Any, margin: float = 10.0) -> tuple[float, float]:
    low, high = span(s_plane_features(model), margin)
    return (low, np.pi / model.dt) if model.discrete else (low, high)


def base_grid(model: Any, low: float, high: float, limit: int, per_decade: float = 40) -> Array:
    """Frequencies across every resonance, and at most `limit` more for the delays."""
    grid = resolving_grid(s_plane_features(model), low, high, per_decade / 4 if model.large else per_decade)
    return np.union1d(
        grid, delay_grid(low, high, getattr(model, "total_delay", 0), limit // 20 if model.large else limit)
    )


def _plot_grid(model: Any, limits: tuple[float, float] | None) -> Array:
    low, high = limits or default_range(model)
    total_delay = getattr(model, "total_delay", 0)
    if limits is None and total_delay:
        # The default range ends where the phase can no longer be followed.
        high = min(high, low + PLOT_POINTS // (20 if model.large else 1) * np.pi / (6 * total_delay))
    grid = base_grid(model, low, high, PLOT_POINTS if limits is None else 50 * PLOT_POINTS, 60)
    if model.large:
        return grid
    mixture = np.random.default_rng(0).uniform(1, 2, model.shape)

    def logarithm(omega: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.log((model.response(axis_points(omega, model.dt)) * mixture).sum(axis=(1, 2)) + TINY)

    return refined(logarithm, grid, len(grid) + PLOT_POINTS, 0.7)[0]


def frequency_response(
    sysdata: Any,
    omega: Any = None,
    omega_limits: Any = None,
    omega_num: int | None = None,
    Hz: bool | None = None,
    squeeze: bool | None = None,
    *,
    executor: Any = None,
) -> Any:
    """`ct.frequency_response` for any system or list of systems.

    Unless `omega` or `omega_num` fixes it, the grid resolves each resonance and the phase of
    each delay. `executor` runs the solves of a large model, as in `reduce`.
    """
    if isinstance(sysdata, ct.StateSpace) and sysdata.nstates >= 100 and np.size(omega) >= 100 and omega_limits is None:
        # One Schur form and matrix products are several times faster than python-control's solves.
        sysdata = DescriptorSystem.wrapping(as_model(sysdata), **names_of(sysdata) | {"name": sysdata.name})
    if not any_ours(sysdata):
        return ct.frequency_response(sysdata, omega, omega_limits, omega_num, Hz, squeeze)
    systems = list(sysdata) if isinstance(sysdata, list | tuple) else [sysdata]
    if isinstance(omega, list | tuple) and len(omega) == 2 and omega_limits is None:
        omega, omega_limits = None, omega
    if omega is None:
        if omega_limits is not None and not (len(omega_limits) == 2 and 0 < omega_limits[0] < omega_limits[1]):
            raise ValueError(f"omega_limits must be (low, high) with 0 < low < high, not {omega_limits!r}")
        limits = None if omega_limits is None else (float(omega_limits[0]), float(omega_limits[1]))
        grids = [_plot_grid(as_model(sys), limits) for sys in systems if not isinstance(sys, ct.FrequencyResponseData)]
        grid = np.unique(np.concatenate(grids))
        grid = grid if omega_num is None else np.geomspace(grid[0], grid[-1], omega_num)

    def respond(sys: Any) -> Any:
        if omega is not None:
            return (
                ct.LTI.frequency_response(sys, omega, squeeze)
                if isinstance(sys, System)
                else sys.frequency_response(omega, squeeze)
            )
        if isinstance(sys, ct.FrequencyResponseData):
            return ct.frequency_response(sys, squeeze=squeeze)
        return ct.LTI.frequency_response(sys, grid[grid * (sys.dt or 0) <= np.pi], squeeze)

    with using(executor):
        responses = [respond(sys) for sys in systems]
    return ct.FrequencyResponseList(responses) if isinstance(sysdata, list | tuple) else responses[0]


def dc_gain(model: Any) -> Array:
    """The gain at DC. Where that is a pole, each entry's limit: finite, or inf with its sign."""
    gain = model.response(np.array([model.dc_point], complex))[0]
    if np.isfinite(gain).all():
        return gain.real
    step = 1e-7 * min(span(features(model), 1)[0], 1 if model.discrete else np.inf)
    far, near = model.response(model.dc_point + step * np.array([2, 1], complex)).real
    growing = (abs(near) > 1.2 * abs(far)) & (abs(near) > 1e-13 * abs(near).max())
    return np.where(growing, np.copysign(np.inf, near), 2 * near - far)
