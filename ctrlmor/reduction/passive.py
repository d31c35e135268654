"""`passive=`: any method's result, made passive and checked."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ctrlmor.analysis.frequency.gauge import Gauge
from ctrlmor.analysis.norms import difference_norm
from ctrlmor.fitting.enforcement import refuse_active
from ctrlmor.fitting.passive import passive_model
from ctrlmor.models.sampled import Sampled
from ctrlmor.request.orders import warn_tolerance
from ctrlmor.request.request import Request, Result
from ctrlmor.runtime.errors import silenced


def passively(run: Callable[[Request], list[Result]], model: Any, request: Request) -> list[Result]:
    """Run a method that knows nothing of passivity. If the refit spoils a tolerance, the order is raised."""
    kind, gauge = str(request.passive), Gauge(model, request.band)
    refuse_active(gauge, kind)
    plain = replace(request, passive=False)

    def enforced(result: Result) -> Result:
        rom = passive_model(result.model, gauge, kind)
        details = result.details | {"passive": kind, "refitted": rom is not result.model}
        if rom is result.model:
            return replace(result, details=details)
        if isinstance(model, Sampled):
            details["rms_error"] = float(
                np.sqrt(np.mean(abs(gauge.values - rom.response(gauge.points(gauge.frequencies))) ** 2))
            )
        if result.bound is not None and result.norm == "hinf" and not request.band:
            # The triangle inequality carries the bound over.
            bound = result.bound + difference_norm(result.model, rom, "hinf") * (1 + 1e-8)
            return replace(result, model=rom, bound=bound, estimate=gauge.error(rom), details=details)
        lower = result.lower_bound if result.norm == "hinf" else None
        return replace(
            result, model=rom, bound=None, estimate=gauge.error(rom), lower_bound=lower, norm="hinf", details=details
        )

    with silenced("unstable"):
        results = [enforced(result) for result in run(plain)]
    tolerance = request.tolerance(gauge.size)
    for k, limit in enumerate(request.orders):
        order, best = results[k].model.n, results[k]
        for _ in range(4 if best.converged and best.details["refitted"] else 0):
            if best.error <= tolerance or order >= (np.inf if limit is None else limit):
                break
            order = min(order + max(2, order // 6), limit or 10 * order + 10)
            with silenced():
                best = min(
                    best,
                    enforced(run(replace(plain, orders=(order,), tol=None, rtol=None))[0]),
                    key=lambda result: result.error,
                )
        if best.converged and best.details["refitted"] and best.error > tolerance:
            warn_tolerance(best.model.n, best.error, tolerance)
            best = replace(best, converged=False)
        results[k] = best
    return results
