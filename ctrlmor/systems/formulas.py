"""The transfer function of a small system with delays, as text."""

from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np

from ctrlmor.linalg.arrays import Array, dense
from ctrlmor.linalg.grids import log_grid
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.model import Model
from ctrlmor.models.retiming import pruned

# Beyond so many entries, or states or delays in one entry, a formula is no easier to read than the matrices.
MOST_ENTRIES, MOST_STATES, MOST_DELAYS = 16, 8, 4
# A term that stays below this share of the sum at all frequencies is rounding error.
TRACE = 1e-12

# For each delay, the coefficients of the polynomial that it multiplies, lowest power first.
Terms = dict[float, Array]


def transfer_text(model: Model, inputs: list[str], outputs: list[str]) -> list[str]:
    """A fraction for each entry; none if any would be too long."""
    if model.large or len(inputs) * len(outputs) > MOST_ENTRIES:
        return []
    whole, places = Delayed.of(model), list(product(range(len(inputs)), range(len(outputs))))
    entries = [_entry(whole, i, j) for j, i in places]
    if any(entry.n > MOST_STATES or entry.k > MOST_DELAYS for entry in entries):
        return []
    texts = [_fraction(entry) for entry in entries]
    return texts if len(texts) == 1 else [f"{inputs[j]} to {outputs[i]}:\n{t}" for (j, i), t in zip(places, texts)]


def _entry(model: Delayed, row: int, column: int) -> Delayed:
    rows, columns = (np.append(k, ports + np.arange(model.k)) for k, ports in zip((row, column), model.shape))
    return pruned(replace(model, B=model.B[:, columns], C=model.C[rows], D=model.D[rows][:, columns]))


def _determinant(M: Array) -> Fraction:
    rows, result = [list(row) for row in M], Fraction(1)
    while rows:
        place = next((k for k, row in enumerate(rows) if row[0]), None)
        if place is None:
            return Fraction(0)
        pivot = rows.pop(place)
        result *= pivot[0] * (-1) ** place
        rows = [[a - row[0] / pivot[0] * b for a, b in zip(row[1:], pivot[1:])] if row[0] else row[1:] for row in rows]
    return result


def _through(values: list[Fraction]) -> Array:
    """The polynomial with these values at 0, 1, 2 and so on, by Newton's differences."""
    result, factor, differences = (
        np.zeros(len(values), object),
        np.eye(1, len(values), dtype=object)[0],
        np.array(values),
    )
    for k in range(len(values)):
        result = result + differences[0] * factor
        factor, differences = (np.roll(factor, 1) - k * factor) * Fraction(1, k + 1), np.diff(differences)
    return result


def _expanded(model: Delayed, size: int) -> Terms:
    """The determinant of the equations for (x, z, y) in (x, z, u), cut to `size`, in exact arithmetic.

    It is of first degree in each delay's factor, so its values where those are 0 or 1 give all its terms.
    """
    exact, (n, k), core = np.vectorize(Fraction, otypes=[object]), (model.n, model.k), model.core
    order = np.concatenate([np.arange(n), n + 1 + np.arange(k), [n]])
    terms = exact(np.block([[dense(core.A), core.B], [core.C, core.D]])[np.ix_(order, order)])
    terms[-1] *= -1
    mass, unit = exact(np.pad(dense(core.mass), (0, k + 1))), np.diag([0] * n + [1] * k + [0]).astype(object)
    table = np.zeros((2,) * k + (n + 1,), object)
    for factors in product((0, 1), repeat=k):
        fixed = unit - terms * np.array([1] * n + [*factors, 1], object)
        table[factors] = _through([_determinant((s * mass + fixed)[:size, :size]) for s in range(n + 1)])
    for axis in range(k):
        table = np.diff(table, axis=axis, prepend=0)
    found: Terms = {}
    for factors in product((0, 1), repeat=k):
        lag = float(f"{model.delays @ factors:.12g}")
        found[lag] = found.get(lag, 0) + table[factors]
    return _without_traces({lag: found[lag].astype(float) for lag in sorted(found)}, model)


def _without_traces(terms: Terms, model: Delayed) -> Terms:
    frequencies = np.ones(1) if model.discrete or not model.n else log_grid(*model.span(10), 2)
    powers = frequencies[:, None] ** np.arange(model.n + 1)
    total = powers @ sum(map(abs, terms.values()))
    kept = {lag: c * (powers * abs(c) > TRACE * total[:, None]).any(axis=0) for lag, c in terms.items()}
    return {lag: c for lag, c in kept.items() if c.any()}


def _product(number: float, symbol: str) -> str:
    text = f"{number:.4g}"
    return f"{text[:-1]}{symbol}" if symbol and text in ("1", "-1") else f"{text} {symbol}".strip()


def _sum(terms: Terms, divisor: float, dt: float) -> str:
    variable, parts = "z" if dt else "s", []
    for lag, coefficients in terms.items():
        shift = "" if not lag else f"z^-{round(lag / dt)}" if dt else f"exp(-{_product(lag, 's')})"
        powers = [["", variable, f"{variable}^{k}"][min(k, 2)] for k in range(len(coefficients))]
        present = [(c / divisor, power) for c, power in zip(coefficients, powers) if c][::-1]
        if len(present) == 1:
            parts.append(_product(present[0][0], f"{present[0][1]} {shift}".strip()))
        else:
            polynomial = " + ".join(_product(*term) for term in present)
            parts.append(f"({polynomial}) {shift}" if shift else polynomial)
    return " + ".join(parts).replace("+ -", "- ") or "0"


def _fraction(model: Delayed) -> str:
    size, dt = model.n + model.k, float(model.dt or 0)
    above, below = _expanded(model, size + 1), _expanded(model, size)
    first = np.trim_zeros(next(iter(below.values())))
    # With a leading or a last coefficient of 1, whichever is shorter, and so likelier to be as the user wrote it.
    choices = [(_sum(above, divisor, dt), _sum(below, divisor, dt)) for divisor in first[[-1] if dt else [-1, 0]]]
    top, bottom = min(choices, key=lambda pair: len("".join(pair)))
    width = max(len(top), len(bottom))
    lines = [top] if bottom == "1" or top == "0" else [top.center(width), "-" * width, bottom.center(width)]
    return "\n".join(f"  {line}".rstrip() for line in lines)
