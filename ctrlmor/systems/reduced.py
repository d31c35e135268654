"""The result of a reduction, and its report."""

from dataclasses import dataclass, field
from html import escape
from typing import Any

import control as ct

from ctrlmor.linalg.arrays import Array

NORM_NAMES = {"hinf": "H-infinity", "h2": "H2", "peak": "peak gain"}


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What a reduction did, and how wrong its result can be. A field that does not apply is None.

    Attributes
    ----------
    method, order, full_order, stable, converged
        `converged` is False if an iteration stopped short or a tolerance was not met.
    norm : {"hinf", "h2", "peak"}
        The norm of the next three fields, which are all absolute.
    bound
        An upper bound on the error that a theorem backs, its assumptions checked.
    estimate
        An error that was sampled, or derived from approximate gramians.
    lower_bound
        What no model of this order can beat.
    hsv
        Hankel singular values; inf for each unstable or integrating mode.
    V, W
        Projection bases, with x ≈ V x_r and W'EV = I.
    details
        What only this method has.
    """

    method: str
    order: int
    full_order: int | None = None
    stable: bool | None = None
    converged: bool | None = None
    norm: str | None = None
    bound: float | None = None
    estimate: float | None = None
    lower_bound: float | None = None
    hsv: Array | None = None
    V: Array | None = None
    W: Array | None = None
    details: dict[str, Any] = field(default_factory=dict)

    def _rows(self) -> list[tuple[str, str]]:
        order = f"{self.order}" if self.full_order is None else f"{self.order} (from {self.full_order})"
        rows = [("method", self.method), ("order", order)]
        for label, flag in (("stable", self.stable), ("converged", self.converged)):
            if flag is not None:
                rows.append((label, "yes" if flag else "no"))
        errors = [
            (label, f"{value:.4g} ({meaning})")
            for label, value, meaning in (
                ("error bound", self.bound, "guaranteed"),
                ("error estimate", self.estimate, "not guaranteed"),
                ("lower bound", self.lower_bound, "best possible at this order"),
            )
            if value is not None
        ]
        if errors and self.norm:
            rows.append(("norm", f"{NORM_NAMES[self.norm]}, absolute"))
        if "error" in self.details:
            rows[-1] = ("norm", f"{rows[-1][1]}, {self.details['error']}")
        extras = ("gap_bound", "relative_error", "rms_error", "snapshot_error")
        return (
            rows
            + errors
            + [(key.replace("_", " "), f"{self.details[key]:.4g}") for key in extras if key in self.details]
        )

    def __repr__(self) -> str:
        return "\n".join(["Reduction report"] + [f"  {label:<16}{text}" for label, text in self._rows()])

    def _repr_html_(self) -> str:
        return html_table("Reduction report", self._rows())


def html_table(caption: str, rows: list[Any]) -> str:
    """Rows of text, each led by its heading."""
    body = "".join(
        f"<tr><th>{escape(label)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
        for label, *cells in rows
    )
    return f"<table><caption>{escape(caption)}</caption>{body}</table>"


class ReducedSystem(ct.StateSpace):
    """A `StateSpace` with a `report`. It pickles; arithmetic on it gives a plain `StateSpace`."""

    def __init__(self, *args: Any, report: Report, **names: Any) -> None:
        super().__init__(*args, remove_useless_states=False, **names)
        self.report = report

    def __reduce__(self) -> tuple[Any, ...]:
        # A StateSpace holds lambdas, which do not pickle, so it is rebuilt from its matrices.
        names = {"name": self.name, "inputs": self.input_labels, "outputs": self.output_labels}
        names["states"] = self.state_labels
        labels = {name: value for name, value in vars(self).items() if name in ("parameter", "z0")}
        return _rebuild, ((self.A, self.B, self.C, self.D, self.dt), self.report, names), labels


def _rebuild(arguments: tuple[Any, ...], report: Report, names: dict[str, Any]) -> ReducedSystem:
    return ReducedSystem(*arguments, report=report, **names)
