"""Square-root balancing from two gramian factors, and how dense models get theirs."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ctrlmor.gramians.unstable import set_aside
from ctrlmor.linalg.arrays import EPS, Array, gains, svd
from ctrlmor.linalg.lyapunov import LARGE, schur_gramian_factors, sign_gramian_factors
from ctrlmor.linalg.spectral import all_stable, decay, schur_eigenvalues
from ctrlmor.models.forms import standard_form
from ctrlmor.models.realization import Realization
from ctrlmor.runtime.caching import cached_property

# Where DC may be a pole, this share of the slowest stable pole stands for it: below it, and not a round number.
BESIDE_DC = 0.37
# Rounding is measured at up to so many resonances, while their matrices have so many entries in all.
MOST_SENSITIVE, SENSITIVE_ENTRIES = 4, 40_000


class Balancing:
    """A system as a `stable` part with gramians Zp Zp' and Zq Zq', plus modes that are `kept`.

    `values` are the Hankel singular values of the stable part; the first `rank` of them stand
    clear of rounding error. `exact` says that the gramians are complete, so that bounds hold.
    `trouble` says why an iteration for them stopped short, if it did.
    """

    def __init__(
        self,
        whole: Realization,
        stable: Realization,
        kept: Realization | None,
        Zp: Array,
        Zq: Array,
        exact: bool = True,
        trouble: str | None = None,
        product: Array | None = None,
    ) -> None:
        self.whole, self.stable, self.Zp, self.Zq = whole, stable, Zp, Zq
        self.kept = Realization.static(np.zeros(whole.shape), whole.dt) if kept is None else kept
        self.exact, self.trouble = exact, trouble
        self._U, self.values, self._Vt = svd(Zq.T @ stable.pencil.times_E(Zp) if product is None else product)
        # What Zq'Zp would be if nothing in it cancelled sets the size of its rounding error.
        uncancelled = float(np.sqrt(np.einsum("ij,ij->i", Zp, Zp)) @ np.sqrt(np.einsum("ij,ij->i", Zq, Zq)))
        self.noise = EPS * max(8 * uncancelled, 400 * self.values.max(initial=0))
        self.rank = int(np.count_nonzero(self.values > self.noise))

    @property
    def hsv(self) -> Array:
        """Of the stable part: all its values if exact, else those that are resolved."""
        if not self.exact:
            return self.values[: self.rank]
        return np.pad(self.values, (0, max(self.stable.n - len(self.values), 0)))[: self.stable.n]

    def lower_bound(self, order: int) -> float:
        """The Hankel value after the first `order` stable states; 0 if rounding error could account for it."""
        following = float(self.values[order]) if order < self.rank else 0.0
        return following if following > (self.rounding if self.exact else 2 * self.noise) else 0.0

    def bases(self, order: int) -> tuple[Array, Array]:
        weights = 1 / np.sqrt(self.values[:order])
        return self.Zp @ (self._Vt[:order].T * weights), self.Zq @ (self._U[:, :order] * weights)

    def truncated(self, order: int) -> Realization:
        """The leading states of the stable part's balanced realisation."""
        return self.stable.project(*self.bases(order))

    @cached_property
    def minimal(self) -> Realization:
        return self.truncated(self.rank)

    @cached_property
    def rounding(self) -> float:
        """An allowance for what rounding has done to the transfer function on the way to `minimal`.

        It is measured, by direct solves with the original matrices where the response is most
        sensitive: at the lowest frequencies, and at the resonances that ring longest and that rounding changes most.
        """
        whole = self.whole
        triangular = not np.tril(self.stable.A, -2).any()
        poles = schur_eigenvalues(self.stable.A) if triangular else np.linalg.eigvals(self.minimal.A).astype(complex)
        if whole.discrete:
            poles = np.log(poles[poles != 0])
        rates = abs(poles.real)
        resonant = (poles.imag > 0) & (whole.n < LARGE or rates < 0.01 * poles.imag)
        frequencies = poles.imag[resonant][np.argsort(rates[resonant])][:1]
        if resonant.any() and whole.n < LARGE:
            frequencies = np.union1d(frequencies, self._most_sensitive(poles[resonant]))
        slowest = abs(poles).min() if poles.size else 1.0
        frequencies = np.append(frequencies, BESIDE_DC * slowest if self.kept.n else 0.0)
        points = np.exp(1j * frequencies) if whole.discrete else 1j * frequencies
        if self.kept.n:
            marginal = la.eigvals(self.kept.A)
            marginal = marginal[decay(marginal, whole.discrete) > -1e-6 * abs(marginal)]
            points = points[abs(points[:, None] - marginal).min(axis=1, initial=np.inf) > 1e-3 * frequencies]
        with np.errstate(invalid="ignore"):
            drift = gains(whole.response(points) - self.minimal.response(points) - self.kept.response(points))
        feedthrough = 4 * EPS * float(gains(whole.D))
        return 10 * float(drift[np.isfinite(drift)].max(initial=0)) + 2 * self.noise + feedthrough + whole.uncertainty

    def _most_sensitive(self, poles: Array) -> Array:
        """A pole that moves by a share of itself changes its peak by that share over its damping ratio."""
        stable, points = self.stable, 1j * poles.imag
        peaks = gains(stable.response(np.exp(points) if stable.discrete else points) - stable.D)
        count = SENSITIVE_ENTRIES // stable.n**2
        return poles.imag[np.argsort(peaks * abs(poles) / poles.real)][: int(np.clip(count, 1, MOST_SENSITIVE))]


def dense_balancing(model: Realization) -> Balancing:
    """Balance any proper model that fits in memory as a dense one."""
    model = model.densified() if model.large else model
    whole = standard_form(model)
    if whole.n >= LARGE and (factors := sign_gramian_factors(whole.A, whole.B, whole.C, whole.discrete, model.work)):
        return Balancing(whole, whole, None, *factors)
    stable, kept = set_aside(model)
    matrices = stable.A, stable.B, stable.C, stable.discrete
    factors = sign_gramian_factors(*matrices, model.work) if kept.n and stable.n >= LARGE else None
    return Balancing(whole, stable, kept, *(factors or schur_gramian_factors(*matrices)))


def residualized(balanced: Realization, order: int) -> Realization:
    """Hold the states after `order` at their steady state, which keeps the DC gain."""
    A, B, C, k = balanced.A, balanced.B, balanced.C, order
    steady = np.linalg.solve(balanced.dc_point * np.eye(len(A) - k) - A[k:, k:], np.hstack([A[k:, :k], B[k:]]))
    V = np.vstack([np.eye(k), steady[:, :k]])
    model = balanced.derived(A[:k] @ V, B[:k] + A[:k, k:] @ steady[:, k:], C @ V, V, np.eye(len(A), k))
    return replace(model, D=balanced.D + C[:, k:] @ steady[:, k:])


def with_exact_dc(balanced: Realization, stable: Realization) -> Realization:
    """Let the states of `stable` that `balanced` lacks add their DC gain to D."""
    point = np.array([stable.dc_point])
    return replace(balanced, D=balanced.D + (stable.response(point) - balanced.response(point))[0].real)


def tails(values: Array) -> Array:
    """2 Σ σ[r:] for r = 0 .. len(σ)."""
    return 2 * np.append(np.cumsum(values[::-1])[::-1], 0)


def stable_cut(balanced: Realization, order: int, at_dc: bool) -> Realization:
    """The model of this order, or of the next lower order that is stable."""
    for lower in range(order, 0, -1):
        try:
            model = residualized(balanced, lower) if at_dc else balanced.leading(lower)
        except np.linalg.LinAlgError:
            continue
        if all_stable(model.A, model.discrete):
            return model
    return residualized(balanced, 0) if at_dc else balanced.leading(0)
