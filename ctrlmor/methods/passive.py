"""`passive=`: any method's result, made passive and checked."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ctrlmor.analysis.gauge import Gauge
from ctrlmor.analysis.norms import difference_norm
from ctrlmor.analysis.passivity import is_lossless, violations
from ctrlmor.analysis.refit import stabilised
from ctrlmor.analysis.stability import model_is_stable
from ctrlmor.methods.enforcement import passive_fit, refuse_active
from ctrlmor.methods.fitting import Data
from ctrlmor.methods.orders import warn_tolerance
from ctrlmor.methods.request import Request, Result
from ctrlmor.runtime.errors import ReductionError, silenced
from ctrlmor.systems.forms import continuous_twin, split_stable
from ctrlmor.systems.realization import Realization
from ctrlmor.systems.sampled import Sampled


def passive_model(rom: Realization, gauge: Gauge, kind: str) -> Realization:
    """`rom` itself if it is passive, else the passive model of its order nearest to the gauge's samples."""
    frequencies, values = gauge.thinned()
    stable, rest = split_stable(rom.scaled())
    if rest.n and not (kind == "positive" and is_lossless(continuous_twin(rest))):
        if isinstance(gauge.model, Realization) and not model_is_stable(gauge.model):
            raise ValueError("the system is unstable, so no passive model is near it")
        return passive_model(stabilised(rom, gauge.points(frequencies), values, True), gauge, kind)
    found = violations(continuous_twin(stable), kind)
    if found.amounts[0] <= 1e-14 * found.size:
        return rom
    data = Data.of(
        frequencies, values - rest.response(gauge.points(frequencies)), rom.dt, gain=1.0 if kind == "bounded" else None
    )
    fitted = data.restored(
        passive_fit(data.normalised(stable), data, kind, gauge.banded or isinstance(gauge.model, Sampled))
    )
    if not violations(continuous_twin(fitted), kind).passive:
        raise ReductionError("the model could not be made passive; try another order")
    return fitted + rest if rest.n else fitted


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
