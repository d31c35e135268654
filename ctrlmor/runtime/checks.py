"""Checks on the numbers and choices that the user passes in."""

from numbers import Real
from typing import Any

import numpy as np


def time_base(dt: Any) -> float | bool | None:
    """python-control's dt: 0, a sample time, True (discrete, unspecified) or None (either)."""
    if dt is None or isinstance(dt, bool):
        return dt
    if not isinstance(dt, Real) or not 0 <= float(dt) < np.inf:
        raise ValueError(f"dt must be 0 (continuous time), a positive sample time or True, not {dt!r}")
    return float(dt) or 0


def positive_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be positive and finite, not {value!r}")
    return float(value)


def whole_number(name: str, value: Any, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a whole number (an integer), not {value!r}")
    if not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number (an integer), not {value!r}")
    if float(value) < least:
        raise ValueError(f"{name} must {f'be at least {least}' if least else 'not be negative'}, but is {value!r}")
    return int(float(value))


def one_of(name: str, value: Any, choices: tuple[Any, ...]) -> Any:
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(map(repr, choices))}")
    return value
