"""What `method="auto"` picks."""

from typing import Any

from ctrlmor.methods.request import Request
from ctrlmor.methods.table import METHODS, Method


def choose(model: Any, request: Request, options: dict[str, Any]) -> Method:
    """The first method, in order of preference, that takes this model and honours every argument."""
    preferred = [METHODS[name] for name in ("balanced", "l1", "krylov", "adaptive", "prescribed_poles", "irka")]
    takers = [method for method in preferred if method.accepts(model)] or preferred
    fitting = [
        method for method in takers if not method.refuses(model, request) and set(options) <= set(method.options)
    ]
    return (fitting or takers)[0]
