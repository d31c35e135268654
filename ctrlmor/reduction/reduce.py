"""`reduce`: check the request, choose a method, and finish its result."""

from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from ctrlmor.analysis.passivity import kind_for
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.nonlinear import Nonlinear
from ctrlmor.models.recorded import Recorded
from ctrlmor.models.sampled import Sampled
from ctrlmor.reduction.auto import choose_and_run
from ctrlmor.reduction.delays import exact_form
from ctrlmor.reduction.running import run_method
from ctrlmor.reduction.table import Method, lookup
from ctrlmor.request.request import Request, Result, checked_request, is_list
from ctrlmor.runtime.checks import one_of
from ctrlmor.runtime.errors import ReductionError
from ctrlmor.runtime.progress import showing
from ctrlmor.runtime.workers import blas_for, using
from ctrlmor.systems.convert import as_model, simplest_model
from ctrlmor.systems.delay_system import DelaySystem
from ctrlmor.systems.names import names_of
from ctrlmor.systems.network import from_scikit_rf, labelled, labels_of
from ctrlmor.systems.reduced import ReducedSystem, Report


def reduce(
    sys: Any,
    order: Any = None,
    *,
    method: str = "auto",
    tol: float | None = None,
    rtol: float | None = None,
    match: Any = None,
    band: tuple[float, float] | None = None,
    weights: tuple[Any, Any] | None = None,
    passive: bool | str = False,
    keep_delays: bool = False,
    progress: bool | None = None,
    executor: Any = None,
    **method_options: Any,
) -> Any:
    """A small `StateSpace` that behaves like `sys`, with a `report` of how wrong it can be.

    ``sys.reduce(...)`` is the same call. A method that cannot honour an argument raises.

    Parameters
    ----------
    sys
        A linear system of python-control's or of this package.
    order : int or list of int, optional
        The number of real states; with a tolerance, the most allowed. A list gives a list of
        models and shares the work.
    method : str
        A method's name, or "auto".
    tol, rtol : float, optional
        The error allowed, absolute or relative to the system's norm, in the method's norm.
        With no order and no tolerance, ``rtol=1e-3``.
    match : list or dict, optional
        Points of the s-plane (z-plane if discrete) where the result equals the system, or
        ``{point: number of moments}``. ``np.inf`` means Markov parameters; conjugates are implied.
    band : (low, high), optional
        Where accuracy matters, in rad/s.
    weights : (output_weight, input_weight), optional
        Systems or None: keep ``Wo (G - Gr) Wi`` small.
    passive : bool, "positive" or "bounded"
        Make the result passive.
    keep_delays : bool
        Reduce the states of a system with delays, and keep the delays exact.
    progress : bool, optional
        Show progress bars. By default they appear on a screen after two seconds.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the independent solves.
    **method_options
        Options of the chosen method.

    Returns
    -------
    ReducedSystem, or a list of them
        It has the names and the dt of `sys`. Unstable and integrating modes are kept exactly.

    Examples
    --------
    >>> import control as ct
    >>> rom = reduce(ct.tf(100, [1, 101, 100]), 1, match=[0])
    >>> rom.nstates, round(float(rom.dcgain()), 9), round(rom.report.bound, 4)
    (1, 1.0, 0.0097)
    """
    sys, request = from_scikit_rf(sys), checked_request(order, tol, rtol, match, band, weights, passive)
    one_of("progress", progress, (None, True, False))
    if isinstance(sys, ct.TimeResponseData):
        model: Any = Recorded.of(sys, method_options.pop("dt", 0))
    elif isinstance(sys, ct.NonlinearIOSystem) and not isinstance(sys, ct.LTI):
        model = Nonlinear(sys, sys.dt)
    else:
        model = as_model(sys) if one_of("keep_delays", keep_delays, (False, True)) else simplest_model(sys)
    if isinstance(model, Sampled):
        model = model.cleaned()
    if request.passive:
        request = replace(request, passive=kind_for(sys, request.passive))
    if keep_delays and not isinstance(model, Delayed | Sampled):
        raise ValueError(f"keep_delays=True needs a system with delays, and a {type(sys).__name__} has none")

    def run(chosen: Method, inner: Request, options: dict[str, Any]) -> list[Result]:
        return run_method(chosen, model, inner, options | method_options, keep_delays)

    automatic = isinstance(method, str) and method == "auto"
    chosen = None if automatic else lookup(method)
    with showing(progress), using(executor), blas_for(model.n or 0):
        if chosen is None:
            results = choose_and_run(run, model, request, method_options, keep_delays)
        else:
            results = run(chosen, request, {})
        roms = [finish(result, sys, model.n) for result in results]
    return roms if is_list(order) else roms[0]


def finish(result: Result, sys: Any, full_order: int | None) -> Any:
    if isinstance(result.model, Nonlinear):
        return _finish_nonlinear(result, sys)
    delayed = isinstance(result.model, Delayed)
    model = result.model.core if delayed else result.model
    matrices = [np.array(M, order="C") for M in (model.A, model.B, model.C, model.D)]
    if not all(np.isfinite(M).all() for M in matrices):
        raise ReductionError(f"method {result.method!r} overflowed on this system; rescale its units or try another")
    V, W = model.bases() or (None, None)
    report = Report(
        method=result.method,
        order=model.n,
        full_order=full_order,
        stable=(exact_form(result.model) if delayed else model).stable,
        converged=result.converged,
        norm=result.norm,
        bound=result.bound,
        estimate=result.estimate,
        lower_bound=result.lower_bound,
        hsv=result.hsv,
        V=V,
        W=W,
        details=result.details,
    )
    if delayed:
        rom = DelaySystem(result.model, **names_of(sys))
        rom.report = report
        return labelled(rom, **labels_of(sys))
    if isinstance(sys, ct.TimeResponseData):
        inputs = sys.input_labels if len(sys.input_labels or []) == model.shape[1] else None
        return ReducedSystem(*matrices, model.dt, report=report, inputs=inputs, outputs=sys.output_labels)
    # A bare delay has no time base, but its rational model is continuous.
    dt = 0 if sys.dt is None and not isinstance(sys, ct.StateSpace | ct.TransferFunction) else sys.dt
    return labelled(ReducedSystem(*matrices, dt, report=report, **names_of(sys)), **labels_of(sys))


def _finish_nonlinear(result: Result, sys: Any) -> Any:
    model = result.model
    rom = ct.NonlinearIOSystem(model.update, model.output, sys.params, states=model.n, dt=sys.dt, **names_of(sys))
    fields = {"converged": result.converged, "V": model.V, "W": model.W, "details": result.details}
    rom.report = Report(result.method, model.n, sys.nstates, **fields)
    return rom
