"""`compare`: every method that applies, side by side."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ctrlmor.analysis.norms import NORMS, difference_norm
from ctrlmor.analysis.passivity import is_passive
from ctrlmor.models.realization import Realization
from ctrlmor.plots.reduction import comparison_plot
from ctrlmor.reduction.reduce import reduce
from ctrlmor.reduction.table import METHODS, lookup
from ctrlmor.runtime.checks import whole_number
from ctrlmor.runtime.errors import ReductionError, held_warnings, silenced
from ctrlmor.runtime.progress import showing
from ctrlmor.runtime.workers import parallel_map, using
from ctrlmor.systems.convert import as_system, simplest_model
from ctrlmor.systems.names import names_of
from ctrlmor.systems.network import from_scikit_rf
from ctrlmor.systems.reduced import html_table


class Row(NamedTuple):
    """One method's result. Errors are absolute; `note` holds its warnings, or why it failed and `model` is None."""

    method: str
    model: Any = None
    hinf: float | None = None
    h2: float | None = None
    peak: float | None = None
    stable: bool | None = None
    seconds: float = 0.0
    note: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The `rows`, the least H-infinity error first. ``comparison["irka"]`` is that method's row."""

    system: Any
    order: int
    rows: tuple[Row, ...]

    @property
    def models(self) -> dict[str, Any]:
        """The reduced models by method, without the methods that failed."""
        return {row.method: row.model for row in self.rows if row.model is not None}

    def __getitem__(self, method: str) -> Row:
        return {row.method: row for row in self.rows}[method]

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def _table(self) -> tuple[str, list[tuple[str, ...]]]:
        cells: list[tuple[str, ...]] = [("method", "H-infinity", "H2", "peak", "stable", "seconds", "note")]
        for row in self.rows:
            errors = ["-" if value is None else f"{value:.3e}" for value in (row.hinf, row.h2, row.peak)]
            cells.append(
                (row.method, *errors, {None: "-", True: "yes", False: "no"}[row.stable], f"{row.seconds:.2f}", row.note)
            )
        return f"Errors of {self.system.name} at order {self.order}", cells

    def __repr__(self) -> str:
        title, cells = self._table()
        lines = [
            f"{row[0]:18}{row[1]:>11}{row[2]:>11}{row[3]:>11}{row[4]:>8}{row[5]:>9}  {row[6][:90]}".rstrip()
            for row in cells
        ]
        return "\n".join([title, *lines])

    def _repr_html_(self) -> str:
        return html_table(*self._table())

    def plot(self) -> Any:
        """Plot each method's error over frequency. Returns the figure."""
        return comparison_plot(self.system, self.models)


def compare(sys: Any, order: int, methods: Any = None, *, executor: Any = None) -> Comparison:
    """Reduce `sys` to `order` with each method, and measure the errors in the three norms.

    By default every method that applies is run; those for passive systems if `sys` is positive real.
    A method that fails gives a row that says why. `executor` runs the methods at once.

    Examples
    --------
    >>> import control as ct
    >>> table = compare(ct.tf(6, [1, 6, 11, 6]), 2, ["balanced", "hinf"])
    >>> table["hinf"].hinf < table["balanced"].hinf
    True
    """
    sys, order = from_scikit_rf(sys), whole_number("order", order)
    model = simplest_model(sys)
    names = _applicable(sys, model) if methods is None else [methods] if isinstance(methods, str) else list(methods)
    for name in set(names) - {"auto"}:
        lookup(name)
    reference = model
    if isinstance(model, Realization) and model.large:
        # Many errors against a large model are far cheaper against a very accurate small one.
        with silenced():
            try:
                accurate = reduce(sys, 200, rtol=1e-9)
                reference = simplest_model(accurate) if accurate.report.converged else model
            except ReductionError:
                pass
    with using(executor):
        rows = parallel_map(_row, (model, reference, names_of(sys), order), names, heavy=False)
    return Comparison(
        sys, order, tuple(sorted(rows, key=lambda row: (row.model is None, np.inf if row.hinf is None else row.hinf)))
    )


def _applicable(sys: Any, model: Any) -> list[str]:
    names = [name for name, method in METHODS.items() if method.accepts(model)]
    if model.shape != (1, 1):
        names = [name for name in names if name != "prescribed_poles"]
    try:
        passive = isinstance(model, Realization) and model.shape[0] == model.shape[1] and is_passive(sys, "positive")
    except (ValueError, ReductionError):
        passive = False
    return [name for name in names if passive or "passive" not in METHODS[name].honours]


def _row(job: tuple[Any, Any, dict[str, Any], int], method: str) -> Row:
    model, reference, names, order = job
    start = time.perf_counter()
    with held_warnings() as notes, showing(False):
        try:
            rom = reduce(as_system(model, **names), order, method=method, progress=False)
        except (ValueError, TypeError, ReductionError, ArithmeticError, MemoryError) as failure:
            return Row(method, seconds=time.perf_counter() - start, note=f"failed: {failure}")
        seconds, errors = time.perf_counter() - start, {}
        for kind in NORMS:
            try:
                errors[kind] = difference_norm(reference, simplest_model(rom), kind)
            except (ValueError, ReductionError):
                continue
    return Row(
        method,
        rom,
        errors.get("hinf"),
        errors.get("h2"),
        errors.get("peak"),
        rom.report.stable,
        seconds,
        "; ".join(dict.fromkeys(notes)),
    )
