"""What `method="auto"` picks, and what it does when its first choice does not work."""

from dataclasses import replace

from ctrlmor.gramians.low_rank import DENSE_FALLBACK, StalledError
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.forms import is_regular_index_one
from ctrlmor.models.model import Model
from ctrlmor.reduction.judge import Claim
from ctrlmor.reduction.running import Job
from ctrlmor.reduction.table import METHODS, Method
from ctrlmor.request.request import Request
from ctrlmor.runtime.errors import Concern

PREFERENCE = ["balanced", "loewner", "hinf", "l1", "krylov"]


def _first_fit(names: list[str], job: Job) -> Method:
    """The first that takes this model and honours every argument; failing that, one whose refusal will say why."""
    methods = [METHODS[name] for name in dict.fromkeys(names + list(METHODS))]
    takers = [method for method in methods if method.accepts(job.model)]
    fitting = [
        method
        for method in takers
        if not method.refuses(job.model, job.request) and set(job.options) <= set(method.options)
    ]
    return (fitting or takers)[0]


def _interpolates_well(model: Model, request: Request) -> bool:
    if request.long_delay and request.defaulted and model.stable:
        return True
    if model.rational:
        return bool(request.band) and (model.large or not is_regular_index_one(model.rational))
    if model.kind != Delayed.kind:
        return False
    # Only balancing keeps unstable modes, and does without a band when feedthrough is delayed.
    (p, m), D = model.shape, Delayed.of(model).D
    delayed_feedthrough = (D[:p, m:] @ D[p:, :m]).count_nonzero() > 0
    return bool(request.band or not delayed_feedthrough) and bool(model.stable)


def choose_and_run(job: Job) -> list[Claim]:
    model, request = job.model, job.request
    if model.known_at is not None and not job.options:
        return _better_fit(job)
    first = ["loewner"] if not request.keep_delays and _interpolates_well(model, request) else []
    method = _first_fit(first + PREFERENCE, job)
    if not (method.name == "balanced" and model.rational and model.large and not job.options):
        return job.results(method)
    try:
        family = job.family(method)
    except StalledError as stalled:
        return _instead_of_adi(job, str(stalled))
    return _instead_of_adi(job, family.trouble) if family.trouble else job.results(method, family)


def _instead_of_adi(job: Job, trouble: str) -> list[Claim]:
    if (job.model.n or 0) <= DENSE_FALLBACK:
        method = METHODS["balanced"]
        results, route = job.results(method, job.family(method, gramians="dense")), "dense gramians"
    else:
        method = _first_fit(["loewner", "krylov"], job)
        results, route = job.results(method), f"method {method.name!r}"
    fallback = f"{route} took over, as {trouble}"
    return [replace(r, details={"fallback": fallback, "instead_of_adi": trouble} | r.details) for r in results]


def _better_fit(job: Job) -> list[Claim]:
    """Of Loewner's and the least-squares model: the one that meets the tolerance with fewer states, else the closer."""
    first = job.results(METHODS["loewner"])
    if all(result.details["rms_error"] <= 1e-11 * result.details["singular_values"].max(initial=0) for result in first):
        return first

    def rank(result: Claim) -> tuple[bool, int, float]:
        states = result.order if job.request.has_tolerance and result.converged else 0
        return not result.converged, states, result.details["rms_error"]

    def better(loewner: Claim, least_squares: Claim) -> Claim:
        # What Loewner's method has learnt of the data holds whichever model is taken.
        about_data = tuple(notice for notice in loewner.notices if notice.concern is Concern.DATA)
        return min(loewner, replace(least_squares, notices=least_squares.notices + about_data), key=rank)

    return list(map(better, first, job.results(METHODS["vector_fit"])))
