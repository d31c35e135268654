"""Run one method on any kind of model that it accepts."""

from dataclasses import replace
from typing import Any

import numpy as np

from ctrlmor.models.sampled import Sampled
from ctrlmor.reduction.bulk_delay import with_bulk_delay
from ctrlmor.reduction.delays import keeping_delays
from ctrlmor.reduction.passive import passively
from ctrlmor.reduction.table import Method, check_fit, kind_of
from ctrlmor.request.pade import through_pade
from ctrlmor.request.request import Request, Result
from ctrlmor.runtime.errors import ReductionError


def run_method(
    method: Method, model: Any, request: Request, options: dict[str, Any], keep_delays: bool
) -> list[Result]:
    check_fit(method, model, request, options)

    def run(part: Any, inner: Request) -> list[Result]:
        results = method.run(part, inner, **options)
        return [replace(result, method=method.name, norm=result.norm or method.norm) for result in results]

    def on_any_kind(inner: Request) -> list[Result]:
        if keep_delays and isinstance(model, Sampled):
            return with_bulk_delay(run, model, inner)
        if keep_delays:
            return keeping_delays(run, model, inner, method.name == "balanced" and not options)
        return run(model, inner) if kind_of(model) in method.takes else through_pade(run, model, inner)

    try:
        if request.passive and keep_delays:
            raise ValueError("passive= cannot be guaranteed together with keep_delays=True; drop one of them")
        refitted = request.passive and "passive" not in method.honours
        results = passively(on_any_kind, model, request) if refitted else on_any_kind(request)
    except np.linalg.LinAlgError as failure:
        raise ReductionError(f"method {method.name!r} broke down on this system ({failure}); try another") from failure
    return [replace(result, method=method.name) for result in results]
