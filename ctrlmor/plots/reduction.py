"""Plots that help to choose an order and to judge a reduced model."""

from typing import Any

import numpy as np

from ctrlmor.analysis.hankel_values import hsv
from ctrlmor.analysis.norms import check_comparable
from ctrlmor.linalg.arrays import Array, gains
from ctrlmor.linalg.grids import axis_points, delay_grid, resolving_grid, span
from ctrlmor.models.sampled import Sampled
from ctrlmor.systems.convert import simplest_model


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


def _sampled(full: Any, roms: list[Any], omega: Any) -> tuple[Array, Array, list[Array]]:
    """Frequencies in rad/s, and the responses of the full and the reduced systems there."""
    model, *reduced = (simplest_model(sys) for sys in [full, *roms])
    for other in reduced:
        check_comparable(model, other)
    if isinstance(model, Sampled):
        if omega is not None:
            raise ValueError("data is plotted at its own frequencies, so omega= does not apply")
        model = model.cleaned()
        return model.frequencies, model.values, [other.response(model.points) for other in reduced]
    if omega is None:
        poles = np.concatenate([each.features for each in (model, *reduced)])
        low, high = span(poles[abs(poles) < 1e3 * span(model.features, 1)[1]])
        grid = resolving_grid(poles, low, high, 8 if model.large else 60)
        grid = np.union1d(grid, delay_grid(low, high, model.total_delay, 100 if model.large else 3000))
        omega = 2 * np.arctan(grid) / model.dt if model.dt else grid
    points = axis_points(np.asarray(omega, float), model.dt)
    return np.asarray(omega, float), model.response(points), [other.response(points) for other in reduced]


def _finish_axes(ax: Any, title: str) -> Any:
    bottom, top = ax.get_ylim()
    ax.set(xlabel="Frequency [rad/s]", ylabel="Gain", title=title, ylim=(max(bottom, 1e-16 * top), top))
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    return ax.figure


def comparison_plot(full: Any, models: dict[str, Any]) -> Any:
    omega, wanted, responses = _sampled(full, list(models.values()), None)
    ax = new_axes(None)
    ax.figure.set_size_inches(9, 5)
    ax.loglog(omega, gains(wanted), color="black", label="full system")
    for k, (name, got) in enumerate(zip(models, responses)):
        ax.loglog(omega, gains(wanted - got), "-" if k < 10 else "--", linewidth=1, label=name)
    _finish_axes(ax, "Error of each method")
    ax.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    return ax.figure


def error_plot(full: Any, rom: Any, omega: Any = None, *, ax: Any = None) -> Any:
    """Plot the gain of `full`, of `rom` and of their difference, with the report's bound.

    `rom` may be a list. For several inputs or outputs the gain is the largest singular value.
    `omega` gives the frequencies in rad/s. Returns the matplotlib figure.
    """
    roms = list(rom) if isinstance(rom, list | tuple) else [rom]
    omega, wanted, responses = _sampled(full, roms, omega)
    ax = new_axes(ax)
    ax.loglog(omega, gains(wanted), color="black", label="full")
    for k, (sys, got) in enumerate(zip(roms, responses)):
        color, order = f"C{k}", simplest_model(sys).n
        if len(roms) == 1:
            ax.loglog(omega, gains(got), "--", color="C1", label=f"reduced, order {order}")
        ax.loglog(omega, gains(wanted - got), color=color, label=f"error, order {order}")
        report = getattr(sys, "report", None)
        if report and "bound" in report.details:
            ax.loglog(
                omega,
                report.details["bound"](omega),
                "-.",
                color=color,
                label=f"bound at each frequency, order {order}",
            )
        for label in ("bound", "estimate"):
            # The peak gain bounds the H-infinity norm of a single channel; the H2 norm bounds nothing here.
            if (
                report
                and getattr(report, label)
                and (report.norm == "hinf" or (report.norm == "peak" and sys.issiso()))
            ):
                ax.axhline(getattr(report, label), color=color, linestyle=":", label=f"{label}, order {order}")
    return _finish_axes(ax, "Reduction error")
