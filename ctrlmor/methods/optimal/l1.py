"""Reduction for the smallest peak error."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ctrlmor.analysis.moments import condition_count, moments, real_rows
from ctrlmor.analysis.time.impulse import Impulse, impulse_of, rational_impulse
from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.spectral import all_stable
from ctrlmor.methods.balancing.balanced import balanced
from ctrlmor.methods.optimal.peak.cells import Cells
from ctrlmor.methods.optimal.peak.descent import Triple, descend
from ctrlmor.methods.optimal.peak.fitting import Problem, exact_fit, make_basis, reweighted_fit
from ctrlmor.methods.optimal.peak.starts import best_alpha, given_pair, hankel_poles, repeated_pair, spread_poles
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.forms import orthonormal
from ctrlmor.models.realization import Realization
from ctrlmor.models.recorded import Recorded
from ctrlmor.request.orders import TooFewStatesError, smallest_order, warn_minimal, warn_tolerance
from ctrlmor.request.pade import through_pade
from ctrlmor.request.request import Request, Result, checked_poles, complex_point
from ctrlmor.runtime.errors import silenced
from ctrlmor.runtime.progress import steps
from ctrlmor.runtime.workers import parallel_map, single_threaded_blas

SEARCH_CELLS, FINAL_CELLS = 3000, 8000
# Where only a tolerance is given, no more states than this are tried.
MAX_ORDER = 48


def l1(model: Any, request: Request, *, poles: Any = None, alpha: complex | None = None) -> list[Result]:
    """Minimise the area between the impulse responses, which is the peak gain of the error.

    For given poles this is a linear programme, and `match` adds linear constraints (Santarelli,
    "A framework for reduced order modeling with mixed moment matching and peak error objectives").
    The bound is the integral for the model delivered. The cost grows with the number of times
    that the impulse response changes sign; seconds are typical.

    `poles` is None (they are optimised), a list, or "repeated": the paper's basis t^k exp(-alpha t),
    with `alpha` given or searched for.
    """
    repeated = poles == "repeated" if isinstance(poles, str) else False
    if isinstance(poles, str) and not repeated:
        raise ValueError(f'poles must be "repeated", a list of poles or None, not {poles!r}')
    if alpha is not None:
        if poles is not None and not repeated:
            raise ValueError('alpha= belongs to poles="repeated", and cannot be used with a list of poles')
        alpha, repeated = complex_point("alpha", alpha), True
        if not 0 < alpha.real < np.inf:
            raise ValueError(f"alpha must have a positive real part, since the poles are at -alpha, not {alpha:g}")
        if alpha.imag and any(order and order % 2 for order in request.orders):
            raise ValueError("a complex alpha gives pairs of poles, so the order must be even")
    fixed = None if poles is None or repeated else checked_poles(poles, request, model.discrete)
    if isinstance(model, Realization | Delayed) and not model.stable:
        raise ValueError(
            'the system is unstable or integrating, so its peak gain is infinite and method "l1" cannot reduce it; '
            'method="balanced" keeps such modes'
        )
    search = _Search(model, request.match)
    tolerance = np.inf if request.defaulted and fixed is not None else request.tolerance(search.response.peak_gain())

    @cache
    def best(order: int) -> _Candidate:
        search.check_freedom(order)
        with single_threaded_blas():
            if order == 0:
                return search.judged((np.zeros((0, 0)), np.zeros((0, model.shape[1])), np.zeros((model.shape[0], 0))))
            return (
                search.with_poles(fixed)
                if fixed is not None
                else search.repeated(order, alpha)
                if repeated
                else search.free(order)
            )

    def suffices(order: int) -> bool:
        try:
            return (
                search.floor(order) <= tolerance
                and best(order - order % 2 * bool(alpha and alpha.imag)).bound <= tolerance
            )
        except TooFewStatesError:
            return False

    results = []
    for order in request.orders:
        if fixed is not None:
            order = int(len(fixed) + np.count_nonzero(fixed.imag))
        elif request.has_tolerance or order is None:
            order = smallest_order(suffices, MAX_ORDER if order is None else order)
        found = best(order)
        if found.bound > tolerance:
            warn_tolerance(found.model.n, found.bound, tolerance)
        elif found.details.get("minimal") and not request.has_tolerance:
            warn_minimal(order, found.model.n)
        errors: dict[str, Any] = {"estimate" if isinstance(model, Recorded) else "bound": found.bound}
        floor = search.floor(found.model.n) if isinstance(model, Realization) else None
        results.append(
            Result(found.model, lower_bound=floor, converged=found.bound <= tolerance, details=found.details, **errors)
        )
    return results


class _Candidate(NamedTuple):
    bound: float
    model: Realization
    error: Impulse
    details: dict[str, Any]

    @property
    def triple(self) -> Triple:
        return self.model.A, self.model.B, self.model.C


def _least(candidates: list[_Candidate]) -> _Candidate:
    return min(candidates, key=lambda candidate: candidate.bound)


class _Search:
    """Proposes models on a grid of cells, and judges each by the true integral."""

    def __init__(self, model: Any, match: dict[complex, int]) -> None:
        self.model, self.match, self.discrete = model, match, model.discrete
        self.response = impulse_of(model)
        self.balanced = cache(self._balanced)
        values = []
        for point, count in match.items():
            values.append(moments(model, point, count))
            values[-1][0] -= self.response.feedthrough * np.isfinite(point)
        self.wanted = real_rows(match, values) if match else np.zeros((0, *model.shape))

    def check_freedom(self, order: int) -> None:
        needed = condition_count(self.match) * self.model.shape[1]
        if needed > order:
            raise TooFewStatesError(
                f"match puts {needed} real constraints on each output, more than the {order} free coefficients "
                f"that order {order} has; raise the order to {needed}, or match less"
            )

    def _balanced(self, order: int) -> Result | None:
        if not isinstance(self.model, Realization | Delayed):
            return None
        with silenced():
            request = Request((order,))
            return (
                through_pade(balanced, self.model, request)
                if isinstance(self.model, Delayed)
                else balanced(self.model, request)
            )[0]

    def floor(self, order: int) -> float:
        """No model does better: the next Hankel value is at most √outputs times the peak gain."""
        result = self.balanced(order) if isinstance(self.model, Realization) else None
        return (result.lower_bound or 0.0) / np.sqrt(self.model.shape[0]) if result else 0.0

    def judged(self, triple: Triple, **details: Any) -> _Candidate:
        model = Realization(*triple, self.response.feedthrough, dt=self.model.dt)
        if not all_stable(model.A, self.discrete):
            return _Candidate(np.inf, model, self.response, details)
        with silenced("rings"):
            error = self.response - rational_impulse(model)
        return _Candidate(error.peak_bound(), model, error, details)

    def problem(self, errors: list[Impulse], count: int) -> Problem:
        guides = [(self.response.signal, 0.5)] + [(error.signal, 1 / len(errors)) for error in errors]
        cells = Cells(guides, max(count // 4, int(count / np.sqrt(np.prod(self.model.shape)))), self.discrete)
        return Problem(cells, cells.of_signal(self.response.signal), self.match, self.wanted)

    def fitted(self, A: Array, B: Array, guide: _Candidate | None = None, **details: Any) -> _Candidate:
        """The linear programme on (A, B), on cells that are refitted to its own error."""
        states = rational_impulse(Realization(A, B, np.eye(len(A)), 0 * B, dt=self.model.dt))
        if guide is None:
            problem = self.problem([states], SEARCH_CELLS)
            guide = self.judged((A, B, reweighted_fit(problem, make_basis(problem, A, B), None, 8, 0.05)[0]))
        problem = self.problem([guide.error, guide.error, states], FINAL_CELLS)
        basis = make_basis(problem, A, B)
        late = states.signal.edges[1:] > problem.cells.end
        tails = (abs(states.signal.coefficients[late]).sum(axis=1) * states.signal.widths[late]).sum(axis=(0, 2))
        C = exact_fit(
            problem, basis, reweighted_fit(problem, basis, guide.model.C, 4, 0.02)[0], tails + states.tail.sum(axis=1)
        )
        return _least([self.judged((A, B, C), **details), guide._replace(details=details)])

    def _start(self, order: int) -> Triple:
        """Balanced truncation with orthonormal states, or the same from samples where there are no matrices."""
        result = self.balanced(order)
        if result is not None and result.model.n == order and (ready := orthonormal(result.model)):
            return ready.A, ready.B, ready.C
        A, B = given_pair(hankel_poles(self.response, order, self.discrete), self.response, self.discrete)
        return A, B, np.zeros((self.model.shape[0], order))

    def repeated(self, order: int, alpha: complex | None) -> _Candidate:
        unit = float(self.model.dt or 1)
        if alpha is None:
            start = self._start(order)
            hints, vectors = np.linalg.eig(start[0])
            hints = hints[np.argsort(-np.linalg.norm(start[2] @ vectors, axis=0))].astype(complex)
            problem = self.problem([self.judged(start).error], SEARCH_CELLS)
            alpha = best_alpha(problem, order, np.log(hints[hints != 0]) if self.discrete else hints) / unit
        A, B = repeated_pair(alpha * unit, order, self.model.shape[1], self.discrete)
        return self.fitted(A, B, alpha=complex(alpha.real, -abs(alpha.imag)) if alpha.imag else alpha.real)

    def with_poles(self, poles: Array) -> _Candidate:
        found = [self.fitted(*given_pair(poles, self.response, self.discrete))]
        # With several inputs B matters too. It is fitted in turn with C, as the C of the transposed system.
        for _ in range(3 * (self.model.shape[1] > 1)):
            (A, B, C), dual = found[-1].triple, self.problem([found[-1].error], SEARCH_CELLS).transposed()
            try:
                found.append(self.fitted(A, reweighted_fit(dual, make_basis(dual, A.T, C.T), B.T, 10, 0.05)[0].T))
            except TooFewStatesError:
                break
        return _least(found)

    def free(self, order: int) -> _Candidate:
        truncation, found = self.balanced(order), []
        if truncation is not None:
            plain = truncation.model
            judged = self.judged((plain.A, plain.B, plain.C), start="balanced")
            if isinstance(self.model, Realization) and (
                plain.n < order or plain.n == self.model.n or not truncation.lower_bound
            ):
                if not self.match or plain.n < order or plain.n == self.model.n:
                    return judged._replace(
                        details={"minimal": True} if plain.n < order or plain.n == self.model.n else {}
                    )
            elif not self.match:
                found.append(judged)
        with steps("peak error", 4) as step:
            starts = {"balanced": self._start(order)}
            try:
                found.append(self.repeated(order, None))
                starts["repeated"] = found[-1].triple
            except TooFewStatesError:
                pass
            if truncation is None:
                starts["spread"] = (
                    *given_pair(spread_poles(self.response, order, self.discrete), self.response, self.discrete),
                    starts["balanced"][2],
                )
            step()
            problem = self.problem([candidate.error for candidate in found] or [self.response], SEARCH_CELLS)
            starts = _feasible(problem, starts | _shaken(starts, self.discrete))
            rough = parallel_map(descend, problem, [(start, 25, (1.0, 0.3)) for start in starts.values()], False)
            step()
            name, (_, triple) = min(zip(starts, rough), key=lambda entry: entry[1][0])
            found.append(self.judged(triple, start=name))
            triple = descend(self.problem([found[-1].error], SEARCH_CELLS), (triple, 60, (0.1, 0.02)))[1]
            step()
            last = self.judged(triple, start=name)
            if last.bound < np.inf:
                found.append(self.fitted(*triple[:2], last, start=name))
        return _least(found)


def _shaken(starts: dict[str, Triple], discrete: bool) -> dict[str, Triple]:
    """Further starts near the repeated pole, from which the descent could otherwise leave in only one way."""
    if "repeated" not in starts or starts["repeated"][1].shape[1] > 1:
        return {}
    (A, B, C), rng, shaken = starts["repeated"], np.random.default_rng(0), {}
    for k in range(4):
        # Feedback of norm below 1 keeps an orthonormal pair stable.
        K = rng.standard_normal((1, len(A))) * (0.4 if k % 2 else 0.2) / len(A) ** 0.5
        moved = A + B @ K * (1 if discrete else np.linalg.norm(B) / 2)
        if ready := orthonormal(Realization(moved, B, C, C @ B, dt=discrete)):
            shaken[f"repeated, shaken {k + 1}"] = ready.A, ready.B, ready.C
    return shaken


def _feasible(problem: Problem, starts: dict[str, Triple]) -> dict[str, Triple]:
    result = {}
    for name, (A, B, _) in starts.items():
        try:
            result[name] = A, B, reweighted_fit(problem, make_basis(problem, A, B), None, 3, 0.3)[0]
        except TooFewStatesError:
            continue
    if not result:
        raise TooFewStatesError("no model of this order was found that meets the constraints in match; raise the order")
    return result
