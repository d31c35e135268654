"""Plots that help to choose an order and to judge a reduced model."""

from typing import Any

import numpy as np

from ctrlmor.analysis.frequency import features, resolving_grid, span
from ctrlmor.analysis.hankel_values import hsv
from ctrlmor.analysis.norms import check_comparable
from ctrlmor.linalg.arrays import Array, gains
from ctrlmor.systems.convert import simplest_model
from ctrlmor.systems.sampled import axis_points


def new_axes(ax: Any) -> Any:
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1] if ax is None else ax


def hsv_plot(sys: Any, *, ax: Any = None) -> Any:
    """Plot the Hankel singular values, and the error bound of balanced truncation at each order.

    Returns the matplotlib figure.
    """
    values = hsv(sys)
    ax = new_axes(ax)
    unstable, finite = int(np.isinf(values).sum()), values[np.isfinite(values)]
    shown = np.flatnonzero(finite > 1e-15 * finite.max(initial=0))
    ax.semilogy(unstable + 1 + shown, finite[shown], "o", markersize=4, label="Hankel singular value")
    bounds = 2 * np.cumsum(finite[::-1])[::-1]
    ax.semilogy(unstable + shown, bounds[shown], "--", label="error bound at this order")
    if unstable:
        ax.axvspan(0.5, unstable + 0.5, color="tab:red", alpha=0.2, label="unstable or integrating: kept")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="Order", ylabel="Gain", title="Hankel singular values")
    ax.grid(alpha=0.3)
    ax.legend()
    return ax.figure


def _frequencies(models: list[Any]) -> Array:
    poles = np.concatenate([features(model) for model in models])
    grid = resolving_grid(poles, *span(poles), per_decade=8 if any(model.large for model in models) else 60)
    dt = next((model.dt for model in models if model.dt), 0)
    return 2 * np.arctan(grid) / dt if dt else grid


def error_plot(full: Any, rom: Any, omega: Any = None, *, ax: Any = None) -> Any:
    """Plot the gain of `full`, of `rom` and of their difference, with the report's bound.

    `rom` may be a list. For several inputs or outputs the gain is the largest singular value.
    `omega` gives the frequencies in rad/s. Returns the matplotlib figure.
    """
    roms = list(rom) if isinstance(rom, list | tuple) else [rom]
    model, *reduced = (simplest_model(sys) for sys in [full, *roms])
    for other in reduced:
        check_comparable(model, other)
    omega = _frequencies([model, *reduced]) if omega is None else np.asarray(omega, float)
    points = axis_points(omega, model.dt)
    wanted = model.response(points)
    ax = new_axes(ax)
    ax.loglog(omega, gains(wanted), color="black", label="full")
    for k, (sys, other) in enumerate(zip(roms, reduced)):
        got, color = other.response(points), f"C{k}"
        if len(roms) == 1:
            ax.loglog(omega, gains(got), "--", color="C1", label=f"reduced, order {other.n}")
        ax.loglog(omega, gains(wanted - got), color=color, label=f"error, order {other.n}")
        report = getattr(sys, "report", None)
        if report and "bound" in report.details:
            ax.loglog(
                omega,
                report.details["bound"](omega),
                "-.",
                color=color,
                label=f"bound at each frequency, order {other.n}",
            )
        for label in ("bound", "estimate"):
            # The peak gain bounds the H-infinity norm of a single channel; the H2 norm bounds nothing here.
            if (
                report
                and getattr(report, label)
                and (report.norm == "hinf" or (report.norm == "peak" and sys.issiso()))
            ):
                ax.axhline(getattr(report, label), color=color, linestyle=":", label=f"{label}, order {other.n}")
    top = ax.get_ylim()[1]
    ax.set(
        xlabel="Frequency [rad/s]",
        ylabel="Gain",
        title="Reduction error",
        ylim=(max(ax.get_ylim()[0], 1e-16 * top), top),
    )
    ax.grid(alpha=0.3)
    ax.legend()
    return ax.figure
