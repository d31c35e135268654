"""Run one method on any kind of model that it accepts."""

from dataclasses import replace
from typing import Any

import numpy as np

from ctrlmor.methods.delays import keeping_delays, through_pade
from ctrlmor.methods.request import Request, Result
from ctrlmor.methods.table import Method, check_fit, kind_of
from ctrlmor.runtime.errors import ReductionError


def run_method(
    method: Method, model: Any, request: Request, options: dict[str, Any], keep_delays: bool
) -> list[Result]:
    check_fit(method, model, request, options)

    def run(part: Any, inner: Request) -> list[Result]:
        return method.run(part, inner, **options)

    try:
        if keep_delays:
            results = keeping_delays(run, model, request, method.name == "balanced" and not options)
        elif kind_of(model) in method.takes:
            results = run(model, request)
        else:
            results = through_pade(run, model, request)
    except np.linalg.LinAlgError as failure:
        raise ReductionError(f"method {method.name!r} broke down on this system ({failure}); try another") from failure
    return [replace(result, method=result.method or method.name, norm=result.norm or method.norm) for result in results]
