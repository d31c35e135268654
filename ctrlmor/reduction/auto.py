"""What `method="auto"` picks, and what it does when its first choice does not work."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ctrlmor.analysis.frequency.gauge import Gauge
from ctrlmor.gramians.low_rank import DENSE_FALLBACK, StalledError, refusing_to_stall
from ctrlmor.linalg.arrays import gains
from ctrlmor.linalg.grids import warped_points
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.forms import is_regular_index_one
from ctrlmor.models.realization import Realization
from ctrlmor.models.sampled import Sampled
from ctrlmor.reduction.table import METHODS, Method
from ctrlmor.request.orders import warn_tolerance
from ctrlmor.request.request import Request, Result
from ctrlmor.runtime.errors import held_warnings, warn

Run = Callable[[Method, Request, dict[str, Any]], list[Result]]

PREFERENCE = ["balanced", "loewner", "hinf", "l1", "krylov"]


def _first_fit(names: list[str], model: Any, request: Request, options: dict[str, Any]) -> Method:
    """The first that takes this model and honours every argument; failing that, one whose refusal will say why."""
    methods = [METHODS[name] for name in dict.fromkeys(names + list(METHODS))]
    takers = [method for method in methods if method.accepts(model)]
    fitting = [
        method for method in takers if not method.refuses(model, request) and set(options) <= set(method.options)
    ]
    return (fitting or takers)[0]


def _interpolates_well(model: Any, request: Request) -> bool:
    if isinstance(model, Delayed):
        # Only balancing keeps unstable modes, and does without a band when feedthrough is delayed.
        p, m = model.shape
        delayed_feedthrough = (
            model.D[:p, m:].nnz and model.D[p:, :m].nnz and abs(model.D[:p, m:] @ model.D[p:, :m]).sum()
        )
        return bool(request.band or not delayed_feedthrough) and model.stable
    return isinstance(model, Realization) and bool(request.band) and (model.large or not is_regular_index_one(model))


def choose_and_run(run: Run, model: Any, request: Request, options: dict[str, Any], keep_delays: bool) -> list[Result]:
    if isinstance(model, Sampled) and not options:
        return _better_fit(run, request)
    first = ["loewner"] if not keep_delays and _interpolates_well(model, request) else []
    method = _first_fit(first + PREFERENCE, model, request, options)
    if not (method.name == "balanced" and isinstance(model, Realization) and model.large and not options):
        return run(method, request, {})
    try:
        with refusing_to_stall():
            results = run(method, request, {})
    except StalledError as stalled:
        if model.n <= DENSE_FALLBACK:
            results = run(method, request, {"gramians": "dense"})
        else:
            results = run(_first_fit(["loewner", "krylov"], model, request, options), request, {})
        return [replace(result, details=result.details | {"instead_of_adi": str(stalled)}) for result in results]
    return _checked(results, model, request)


def _better_fit(run: Run, request: Request) -> list[Result]:
    """Of Loewner's and the least-squares model: the one that meets the tolerance with fewer states, else the closer."""
    with held_warnings() as first_warnings:
        first = run(METHODS["loewner"], request, {})
    exact = all(
        result.details["rms_error"] <= 1e-11 * result.details["singular_values"].max(initial=0) for result in first
    )
    with held_warnings() as second_warnings:
        second = first if exact else run(METHODS["vector_fit"], request, {})

    def rank(result: Result) -> tuple[bool, int, float]:
        return (
            not result.converged,
            result.model.n * (request.has_tolerance and result.converged),
            result.details["rms_error"],
        )

    best = [min(pair, key=rank) for pair in zip(first, second)]
    methods = {result.method for result in best}
    for message in dict.fromkeys(
        first_warnings * ("loewner" in methods)
        + second_warnings * ("vector_fit" in methods)
        + [m for m in first_warnings if "stable=False" in m]
    ):
        warn(message)
    return best


def _checked(results: list[Result], model: Realization, request: Request) -> list[Result]:
    """Compare with the full model at fresh frequencies: thoroughly if there is a tolerance to meet."""
    gauge = Gauge(model) if request.has_tolerance else None
    tolerance = request.tolerance(gauge.size) if gauge else np.inf
    checked = []
    for result in results:
        error = gauge.error(result.model) if gauge else _spot_error(model, result.model)
        if result.converged and error > tolerance:
            warn_tolerance(result.model.n, error, tolerance)
        details = result.details | {"sampled_error": error}
        converged = result.converged and error <= tolerance
        checked.append(replace(result, estimate=max(result.error, error), converged=converged, details=details))
    return checked


def _spot_error(model: Realization, rom: Realization) -> float:
    """At two frequencies among the model's own poles: a fair check for two factorisations."""
    sizes = np.sort(abs(rom.features))
    sizes = sizes[sizes > 1e-7 * sizes.max(initial=0)]
    points = warped_points(1.137 * sizes[[len(sizes) // 4, -1]] if sizes.size else np.ones(1), model.discrete)
    return float(gains(model.response(points) - rom.response(points)).max())
