"""A model without the modes that are not stable and cancel exactly, for all that concerns its transfer function."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ctrlmor.gramians.low_rank import DENSE_FALLBACK
from ctrlmor.gramians.unstable import PADE_ORDER, unstable_part
from ctrlmor.linalg.arrays import EPS, Array, gains, svd
from ctrlmor.linalg.grids import OFF_POLE, log_grid, resonant, span, warped_points
from ctrlmor.linalg.laurent import CLEARANCE, ROUNDINGS, Cluster, Probe, Sensitivity, cluster_at, degree, port_units
from ctrlmor.linalg.spectral import decay
from ctrlmor.models.cancelling import branches_with, hidden_clusters, without
from ctrlmor.models.delayed import Delayed
from ctrlmor.models.model import Model, Solved, TimeBase
from ctrlmor.models.rational import pade_model
from ctrlmor.models.realization import Realization
from ctrlmor.models.steady_state import delay_reach, probe_of
from ctrlmor.models.traces import without_traces
from ctrlmor.models.transfer import polynomial_realization
from ctrlmor.runtime.errors import Concern, Notice, Notices, ReductionError
from ctrlmor.runtime.workers import blas_for

# Beyond its noise, the response may change by this share when modes are dropped: what a change of form costs.
UNCHANGED = 1e-7
# A mode of a large model whose residue is below this share of ‖C‖‖B‖ deserves a closer look.
FAINT = 1e-13
# A pole this near the stability boundary, for its size, is on it as far as the roots of a polynomial can tell.
ON_BOUNDARY = 1e-10
# Polynomials are spoilt if rounding their coefficients moves the response by this share of its peak.
SPOILT_SHARE = 1e-3
SPOILT = Notice(
    Concern.DATA,
    "the polynomials of this transfer function are spoilt by rounding: their coefficients no longer determine its "
    "poles, and no order can mend that. Convert each block with ct.ss before connecting them, and close a loop with "
    "feedback(L), as L / (1 + L) doubles the degree",
)


class Visible(NamedTuple):
    """The model, the form to check results against, and the `poles` that were dropped."""

    model: Model
    given: Model
    poles: tuple[complex, ...] = ()

    @property
    def growing(self) -> list[complex]:
        """The dropped poles that lie strictly beyond the stability boundary."""
        poles = np.array(self.poles, complex)
        return list(poles[decay(poles, self.model.discrete) < -ON_BOUNDARY * abs(poles)])

    @property
    def notices(self) -> Notices:
        if not self.growing:
            return ()
        where = ", ".join(dict.fromkeys(f"{pole if pole.imag else pole.real:.4g}" for pole in self.growing))
        message = (
            f"unstable modes at {where} cancel in the transfer function and were dropped; "
            "they are still in the system, where no feedback can stabilise them"
        )
        return (Notice(Concern.HIDDEN, message),)


def visible(model: Model, given: Model | None = None, exact_delays: bool = False, rom: Model | None = None) -> Visible:
    """The model itself if it is stable, or if nothing cancels. What cancels is judged on the form that was `given`.

    A mode that cancels only through a delay, as in a hold, cannot leave the matrices. It is marked as hidden,
    unless `exact_delays` asks for a model that has nothing but matrices and delays. A `rom` that has kept
    the unstable modes spares a large model the search for them.
    """
    given = given or model
    found = Visible(model, given)
    # Where the poles cannot be counted or told apart, none is known to cancel.
    with suppress(ReductionError), blas_for(model.n or 0):
        if _worth_searching(model, rom or model):
            found = _rational(model.rational, given) if model.rational else _delayed(Delayed.of(model), exact_delays)
    return found._replace(poles=(*found.poles, *given.cancelled_poles))


def _worth_searching(model: Model, witness: Model) -> bool:
    """`witness` has the same unstable modes, and may be much smaller."""
    if model.large and (model.rational is None or model.rational.n > DENSE_FALLBACK):
        return False
    if witness.stable is not False:
        return False
    return not (model.large and model.rational) or _may_hide(model.rational, unstable_part(witness))


def is_spoilt(model: Model, given: Model) -> bool:
    """Whether the form that was `given` has lost the poles of its `model`."""
    if given is model or not model.n:
        return False
    poles = model.features
    sharp = resonant(poles)
    # Beside each resonance, but not on one that is undamped.
    frequencies = np.append(sharp.imag + np.maximum(abs(sharp.real), 1e-3 * sharp.imag), log_grid(*span(poles, 1), 3))
    values, noise, _ = given.sensitivity(warped_points(OFF_POLE * frequencies, model.discrete))
    return bool((gains(noise) > SPOILT_SHARE * np.maximum(gains(values), np.median(gains(values)))).sum() > 2)


def _poles_of(clusters: tuple[Cluster, ...]) -> tuple[complex, ...]:
    return tuple(pole for cluster in clusters for pole in cluster.hidden_poles)


def _rational(model: Realization, given: Model) -> Visible:
    clean = without_traces(model) if given is model else model
    proper, polynomial = clean.proper_part
    probe = probe_of(clean) if given is model else given.sensitivity
    clusters = hidden_clusters(proper, probe, delay_reach(model)) if proper.n else ()
    if given is model and model.E is None:
        as_wired = clean.densified().scaled()
        clusters = tuple(filter(lambda cluster: cluster.hidden, (_recounted(as_wired, each) for each in clusters)))
    rest = without(proper, clusters) if clusters else proper
    if not (clusters and _fewer_unstable(rest, proper) and _same_response(proper, rest, clusters, probe)):
        return Visible(model, given)
    rest = rest + polynomial_realization(polynomial, model.dt) if polynomial else rest
    return Visible(rest, _Mended(given, rest, clusters, model.dt, work=model.work), _poles_of(clusters))


def _recounted(model: Realization, cluster: Cluster) -> Cluster:
    """A pole that is too weak to show beside the other branches of a sum still shows in its own."""
    own = branches_with(model, cluster)
    if own.n == model.n:
        return cluster
    return cluster._replace(hidden=min(cluster.hidden, cluster.size - degree(cluster, Delayed.around(own).sensitivity)))


def _may_hide(model: Realization, kept: Realization) -> bool:
    """A quick look at the modes of a large model that are not stable, which spares most such models a dense form."""
    if kept.n == 0:
        return False
    whole, part = model.scaled(), kept.proper_part[0]
    ports = FAINT * np.outer(la.norm(whole.C, axis=1), la.norm(whole.B, axis=0))
    slowest = span(model.features, 1)[0]
    # A mode at this distance from the others is told apart from them.
    reach = max(slowest, 1e-6 * abs(model.features).max())

    def probe(points: Array) -> Sensitivity:
        distance = np.maximum(abs(points[:, None] - part.schur.poles).min(axis=1), EPS * reach)
        doubt = np.where(distance > reach / CLEARANCE**2, 0.0, 1.0)
        return Sensitivity(part.response(points), ports / distance[:, None, None], doubt)

    clusters = (cluster_at(pole, part.schur.poles, probe, reach) for pole in part.schur.poles)
    return any(cluster is not None and degree(cluster, probe) < cluster.size for cluster in clusters)


def _fewer_unstable(rest: Realization, model: Realization) -> bool:
    """If not, what seemed to cancel was a faint stable pole beside the others, and dropping it only moves them."""
    return bool(np.sum(~rest.schur.stable) < np.sum(~model.schur.stable))


def _same_response(model: Realization, rest: Realization, clusters: tuple[Cluster, ...], probe: Probe) -> bool:
    """It is not if the dense form has its poles elsewhere than the system, so that the circles missed them."""
    points = np.array([cluster.centre + cluster.radius * np.exp(0.7j) for cluster in clusters])
    true, noise, _ = probe(points)
    # In a stiff model, what rounding has left of the hidden modes may be the larger error.
    before, after = (gains(form.response(points) - true) for form in (model, rest))
    return bool((after <= before + UNCHANGED * gains(true) + ROUNDINGS**2 * gains(noise)).all())


def _delayed(model: Delayed, exact: bool) -> Visible:
    poles: tuple[complex, ...] = ()
    fewer = model
    # The copies of a block differ by the copies of its delay, so each merger can uncover more.
    for _ in range(model.k + 1):
        fewer = _merged_channels(_merged_channels(fewer, False), True)
        core = visible(fewer.core)
        if not core.poles:
            break
        poles += core.poles
        model = fewer = replace(Delayed.around(Delayed.of(core.model).core, fewer.delays), work=model.work)
    if not (exact or model.discrete or model.k == 0 or model.stable):
        model = replace(model, hidden=_hidden_roots(model))
    return Visible(model if exact else model.simplest(), model.simplest(), poles + _poles_of(model.hidden))


def _merged_channels(model: Delayed, dual: bool) -> Delayed:
    """Without channels whose signal is a mixture of others of the same delay; if `dual`, whose effect is."""
    if len(np.unique(model.delays)) == model.k:
        return model
    core, ports = model.core, model.shape[dual]
    low, high = span(model.features, 3)
    s = np.geomspace(low, high, 2 * model.k + 6) * np.exp(0.7j)
    values, noise, doubt = Delayed.around(core).sensitivity((1 + s) / (1 - s) if model.discrete else s)
    if not np.isfinite(doubt).all():
        return model
    values, noise = (np.hstack([*(M.swapaxes(1, 2) if dual else M)])[ports:] for M in (values, noise))
    signals, noise = np.hstack([values.real, values.imag]), ROUNDINGS * np.tile(noise, 2)
    kept: list[int] = []
    mixing = np.zeros((model.k, model.k))
    for i in range(model.k):
        group = [j for j in kept if model.delays[j] == model.delays[i]]
        shares = _mixture(signals[[*group, i]], noise[[*group, i]]) if group else None
        if shares is None:
            kept.append(i)
            mixing[i, i] = 1
        else:
            mixing[i, group] = shares
    if len(kept) == model.k:
        return model
    mixed, chosen = mixing[:, kept], np.eye(model.k)[:, kept]
    left, right = (
        la.block_diag(np.eye(size), M) for size, M in zip(model.shape, (mixed, chosen) if dual else (chosen, mixed))
    )
    return Delayed.around(core.with_ports(core.B @ right, left.T @ core.C, left.T @ core.D @ right), model.delays[kept])


def _mixture(signals: Array, noise: Array) -> Array | None:
    """The shares of the other rows that make up the last one, to within the noise; None if there are none."""
    rows, columns = port_units(noise)
    scaled = signals / np.outer(rows, columns)
    if svd(scaled)[1][-1] > np.sqrt(scaled.size):
        return None
    shares = np.linalg.lstsq(scaled[:-1].T, scaled[-1])[0]
    shares[abs(shares) * abs(scaled[:-1]).max(axis=1) <= 1] = 0
    return shares * rows[-1] / rows[:-1] if abs(shares @ scaled[:-1] - scaled[-1]).max() <= len(scaled) else None


def _hidden_roots(model: Delayed) -> tuple[Cluster, ...]:
    """A Padé model says where to look, and the true characteristic equation must have as many roots there."""
    stand_in = pade_model(model, PADE_ORDER).proper_part[0]
    scaled = Delayed.around(model.core.scaled(), model.delays)

    def confirmed(cluster: Cluster) -> bool:
        circle = cluster.circle(cluster.radius)
        signs = np.linalg.slogdet(scaled.characteristic(circle))[0]
        turns = round(np.angle(np.roll(signs, -1) / signs).sum() / (2 * np.pi))
        # Behind a long delay, the term of a fast unstable pole underflows, which is no cancellation.
        return turns == cluster.size and cluster.centre.real * model.total_delay < -np.log(np.finfo(float).tiny) / 2

    return tuple(filter(confirmed, hidden_clusters(stand_in, scaled.sensitivity, delay_reach(model))))


@dataclass(frozen=True, eq=False)
class _Mended(Model):
    """The form that was given, but for the surroundings of its hidden poles, where that is only rounding error."""

    given: Model
    rest: Model
    clusters: tuple[Cluster, ...]
    dt: TimeBase

    @property
    def shape(self) -> tuple[int, int]:
        return self.given.shape

    def response(self, points: Array) -> Array:
        return self.solved(points).values

    def solved(self, points: Array) -> Solved:
        far = np.all([cluster.distance(points) >= cluster.radius for cluster in self.clusters], axis=0)
        values, noise = self.rest.solved(points)
        if far.any():
            # Where all but nothing is left, the rounding of the split is still that of the terms that cancel.
            own = self.given.solved(points[far])
            values[far], noise[far] = own.values, own.noise + noise[far]
        return Solved(values, noise)
