"""The search for the model of least peak error."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ctrlmor.analysis.moments import condition_count, moments, real_rows
from ctrlmor.analysis.norms import dense_sum
from ctrlmor.analysis.time.impulse import RINGS, Impulse, impulse_of, rational_impulse
from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.spectral import all_stable
from ctrlmor.methods.balancing.balanced import balanced
from ctrlmor.methods.optimal.peak.cells import Cells, Guide
from ctrlmor.methods.optimal.peak.descent import Triple, descend
from ctrlmor.methods.optimal.peak.fitting import Problem, exact_fit, make_basis, reweighted_fit
from ctrlmor.methods.optimal.peak.starts import best_alpha, given_pair, hankel_poles, repeated_pair, spread_poles
from ctrlmor.models.forms import orthonormal
from ctrlmor.models.model import Model
from ctrlmor.models.realization import Realization
from ctrlmor.request.orders import TooFewStatesError
from ctrlmor.request.pade import balanced_start
from ctrlmor.request.result import Result

SEARCH_CELLS, FINAL_CELLS = 3000, 8000


class Candidate(NamedTuple):
    bound: float
    model: Realization
    error: Impulse
    details: dict[str, Any]
    solved: bool = True

    @property
    def triple(self) -> Triple:
        return self.model.A, self.model.B, self.model.C


def _least(candidates: list[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.bound)


class PeakSearch:
    """Proposes models on a grid of cells, and judges each by the true integral."""

    def __init__(self, model: Model, match: dict[complex, int]) -> None:
        self.model, self.match, self.discrete = model, match, model.discrete
        self.response = impulse_of(model)
        self.guide = Guide(self.response.signal)
        self.balanced = cache(self._balanced)
        values = [moments(model, point, count) for point, count in match.items()]
        for point, value in zip(match, values):
            if np.isfinite(point):
                value[0] -= self.response.feedthrough
        self.wanted = real_rows(match, values) if match else np.zeros((0, *model.shape))

    def check_freedom(self, order: int) -> None:
        needed = condition_count(self.match) * self.model.shape[1]
        if needed > order:
            raise TooFewStatesError(
                f"match puts {needed} real constraints on each output, more than the {order} free coefficients "
                f"that order {order} has; raise the order to {needed}, or match less"
            )

    def _balanced(self, order: int) -> Result[Realization] | None:
        return None if self.model.n is None else balanced_start(self.model, order, balanced)

    def floor(self, order: int) -> float:
        """No model does better: the next Hankel value is at most √outputs times the peak gain."""
        result = self.balanced(order) if self.model.rational else None
        return (result.lower_bound or 0.0) / np.sqrt(self.model.shape[0]) if result else 0.0

    def judged(self, triple: Triple, **details: Any) -> Candidate:
        model = Realization(*triple, self.response.feedthrough, dt=self.model.dt)
        if not all_stable(model.A, self.discrete):
            return Candidate(np.inf, model, self.response, details)
        if RINGS in self.response.notices and self.model.rational and not self.model.large:
            # The tails beyond the two responses would add up, although they all but cancel.
            error = impulse_of(dense_sum([self.model.rational, -model]))
        else:
            error = self.response - rational_impulse(model)
        return Candidate(error.peak_bound(), model, error, details)

    def problem(self, errors: list[Impulse], count: int, shares: Sequence[float] = ()) -> Problem:
        """On cells that suit the response and these errors, which count equally unless `shares` are given."""
        shares = shares or [1 / len(errors)] * len(errors)
        guides = [(self.guide, 0.5)] + [(Guide(error.signal), share) for error, share in zip(errors, shares)]
        cells = Cells(guides, max(count // 4, int(count / np.sqrt(np.prod(self.model.shape)))), self.discrete)
        return Problem(cells, cells.of_signal(self.response.signal), self.match, self.wanted)

    def fitted(self, A: Array, B: Array, guide: Candidate | None = None, **details: Any) -> Candidate:
        """The linear programme on (A, B), on cells that are refitted to its own error."""
        states = rational_impulse(Realization(A, B, np.eye(len(A)), 0 * B, dt=self.model.dt))
        if guide is None:
            problem = self.problem([states], SEARCH_CELLS)
            guide = self.judged((A, B, reweighted_fit(problem, make_basis(problem, A, B), None, 8, 0.05)[0]))
        problem = self.problem([guide.error, states], FINAL_CELLS, (2 / 3, 1 / 3))
        basis = make_basis(problem, A, B)
        late = states.signal.edges[1:] > problem.cells.end
        tails = (abs(states.signal.coefficients[late]).sum(axis=1) * states.signal.widths[late]).sum(axis=(0, 2))
        near = reweighted_fit(problem, basis, guide.model.C, 4, 0.02)[0]
        C = exact_fit(problem, basis, near, tails + states.tail.sum(axis=1))
        best = _least([self.judged((A, B, near if C is None else C), **details), guide._replace(details=details)])
        return best._replace(solved=C is not None)

    def _start(self, order: int) -> Triple:
        """Balanced truncation with orthonormal states, or the same from samples where there are no matrices."""
        result = self.balanced(order)
        if result is not None and result.model.n == order and (ready := orthonormal(result.model)):
            return ready.A, ready.B, ready.C
        A, B = given_pair(hankel_poles(self.response, order, self.discrete), self.response, self.discrete)
        return A, B, np.zeros((self.model.shape[0], order))

    def repeated(self, order: int, alpha: complex | None) -> Candidate:
        unit = float(self.model.dt or 1)
        if alpha is None:
            start = self._start(order)
            hints, vectors = np.linalg.eig(start[0])
            hints = hints[np.argsort(-np.linalg.norm(start[2] @ vectors, axis=0))].astype(complex)
            problem = self.problem([self.judged(start).error], SEARCH_CELLS)
            alpha = best_alpha(problem, order, np.log(hints[hints != 0]) if self.discrete else hints) / unit
        A, B = repeated_pair(alpha * unit, order, self.model.shape[1], self.discrete)
        return self.fitted(A, B, alpha=complex(alpha.real, -abs(alpha.imag)) if alpha.imag else alpha.real)

    def with_poles(self, poles: Array) -> Candidate:
        found = [self.fitted(*given_pair(poles, self.response, self.discrete))]
        # With several inputs B matters too. It is fitted in turn with C, as the C of the transposed system.
        for _ in range(3 * (self.model.shape[1] > 1)):
            (A, B, C), dual = found[-1].triple, self.problem([found[-1].error], SEARCH_CELLS).transposed()
            try:
                found.append(self.fitted(A, reweighted_fit(dual, make_basis(dual, A.T, C.T), B.T, 10, 0.05)[0].T))
            except TooFewStatesError:
                break
        return _least(found)

    def free(self, order: int) -> Candidate:
        truncation, found = self.balanced(order), []
        if truncation is not None:
            plain = truncation.model
            judged = self.judged((plain.A, plain.B, plain.C), start="balanced")
            minimal = bool(self.model.rational) and (plain.n < order or plain.n == self.model.n)
            if minimal:
                return judged._replace(details={"minimal": True})
            if not self.match and self.model.rational and not truncation.lower_bound:  # only rounding error is left
                return judged._replace(details={})
            if not self.match:
                found.append(judged)
        with self.model.work.steps("peak error", 4) as step:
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
            rough = self.model.work.map(descend, problem, [(start, 25, (1.0, 0.3)) for start in starts.values()], False)
            step()
            name, (_, triple) = min(zip(starts, rough), key=lambda entry: entry[1][0])
            found.append(self.judged(triple, start=name))
            triple = descend(self.problem([found[-1].error], SEARCH_CELLS), (triple, 60, (0.1, 0.02)))[1]
            step()
            last = self.judged(triple, start=name)
            if last.bound < np.inf:
                found.append(self.fitted(*triple[:2], last, start=name))
        return _least(found)._replace(solved=found[-1].solved)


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
