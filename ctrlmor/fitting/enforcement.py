"""Make a stable model passive by refitting C and D, a convex problem.

Passivity is one linear inequality in C and D for each frequency and direction. Those that are
violated are added, and the least-squares fit solved again, until the Hamiltonian test passes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ctrlmor.analysis.frequency.gauge import Gauge
from ctrlmor.analysis.passivity import Violations, excess, violations
from ctrlmor.fitting.poles import polished
from ctrlmor.fitting.residues import real_equations, state_response
from ctrlmor.fitting.samples import Data
from ctrlmor.linalg.arrays import Array
from ctrlmor.linalg.grids import unwarped
from ctrlmor.linalg.least_distance import least_distance
from ctrlmor.models.forms import orthonormal
from ctrlmor.models.realization import Realization
from ctrlmor.runtime.errors import Concern, Notice, Notices, ReductionError
from ctrlmor.runtime.work import Work

ROUNDS = 80
# Beyond this share of its gain, a violation is no error of measurement or of rounding.
CLEARLY_ACTIVE = 0.1
# A passive fit with this many times the error of the free one leaves nothing worth moving the poles for.
NEAR_FREE = 1.05
# The weights of the samples outside the band, from firm to light.
RESTRAINTS = (1e-1, 1e-2, 1e-3, 1e-4)
# After a light restraint a firm one may get further, so a pass that leaves only this share of the error is repeated.
PASSES, PASS_GAIN = 2, 0.5
# Poles and restraints are adapted to each other this often; beyond the fewest, while the error falls to this share.
FEWEST_TURNS, MOST_TURNS, TURN_GAIN = 3, 16, 0.98


class Refit(NamedTuple):
    model: Realization
    notices: Notices = ()


def activity(gauge: Gauge, kind: str) -> tuple[float, str]:
    """The worst violation at the samples, relative to the gain, and a sentence about it."""
    amounts = excess(gauge.values, kind)
    frequency, worst = gauge.frequencies[amounts.argmax()], float(amounts.max())
    omega = float(unwarped(frequency, gauge.model.dt))
    what = f"its gain is {1 + worst:.4g}" if kind == "bounded" else f"its real part is {-worst:.4g}"
    return worst / (
        1 if kind == "bounded" else gauge.size or 1
    ), f"{what} at {omega:.6g} rad/s ({omega / 2 / np.pi:.6g} Hz)"


def refuse_active(gauge: Gauge, kind: str, allowed: float = CLEARLY_ACTIVE) -> None:
    share, where = activity(gauge, kind)
    if share > allowed:
        raise ValueError(f"the system is active, not {kind} real: {where}. No passive model is near it")


def _with_ports(model: Realization, frequencies: Array) -> Array:
    """[(jωI - A)⁻¹B; I], which [C, D] multiplies; at inf, [0; I]."""
    finite, m = np.isfinite(frequencies), model.shape[1]
    X = np.zeros((len(frequencies), model.n, m), complex)
    X[finite] = state_response(model, 1j * frequencies[finite])
    return np.concatenate([X, np.broadcast_to(np.eye(m), (len(X), m, m))], axis=1)


def _cuts(model: Realization, frequencies: Array, kind: str, limit: float) -> Array:
    """Matrices G with Σ G [C, D] <= `limit` for a passive model, one for each direction that is at or past it."""
    X = _with_ports(model, frequencies)
    H = np.hstack([model.C, model.D]) @ X
    if kind == "bounded":
        U, values, Vt = np.linalg.svd(H, full_matrices=False)
        V = Vt.conj().swapaxes(1, 2)
    else:
        values, V = np.linalg.eigh(-(H + H.conj().swapaxes(1, 2)) / 2)
        U = -V
    return np.einsum("kid,kjd->kdij", U.conj(), X @ V).real[values > limit]


def _nearest(G: Array, room: Array) -> Array:
    """The shortest z with G z <= room."""
    z = least_distance(G, room)
    if z is None:
        raise ReductionError("the convex problem of the passive refit could not be solved")
    return z


def _shifted(model: Realization, found: Violations, kind: str) -> Realization:
    """Passive for certain, at the price of the worst violation at every frequency."""
    amount = max(found.amounts[0], 0) * 1.01 + 1e-12 * found.size
    if kind == "bounded":
        return replace(model, C=model.C / (1 + amount), D=model.D / (1 + amount))
    return replace(model, D=model.D + amount * np.eye(len(model.D)))


def _convex_refit(model: Realization, data: Data, kind: str, work: Work) -> Realization:
    """`model` has orthonormal states, and the data's gain is 1 for "bounded"."""
    n, start = model.n, np.hstack([model.C, model.D])
    rows = real_equations(_with_ports(model, data.frequencies) * data.weights[:, None, None])
    # The ridge gives a price to changes that the samples cannot see.
    R = la.qr(np.vstack([rows, 1e-7 * la.norm(rows, axis=0).max() * np.eye(rows.shape[1])]), mode="r")[0][
        : rows.shape[1]
    ]
    typical = float(np.sqrt(np.mean(data.errors(model) ** 2)))
    cuts, current = np.zeros((0, *start.shape)), model
    with work.steps("passivity") as step:
        for _ in range(ROUNDS):
            found = violations(current, kind)
            step(f"violation {found.amounts[0]:.1e}")
            typical = (
                max(typical, float(np.sqrt(np.mean(data.errors(current) ** 2)))) if found.amounts[0] < 1e-2 else typical
            )
            if found.amounts[0] <= max(0.003 * typical, 1e-9 * found.size):
                break
            limit = (kind == "bounded") - max(0.003 * typical, 1e-9 * found.size)
            near = found.frequencies[found.amounts > 0]
            cuts = np.concatenate(
                [cuts, _cuts(current, np.unique(np.concatenate([near, near * 0.97, near * 1.03])), kind, limit)]
            )
            whitened = la.solve_triangular(R, cuts.reshape(-1, len(R)).T, trans="T").T.reshape(len(cuts), -1)
            room = limit - np.einsum("kij,ij->k", cuts, start)
            z = _nearest(whitened, room)
            # Only cuts that bind, or nearly, are carried on.
            slack = (room - whitened @ z) / la.norm(whitened, axis=1)
            cuts = cuts[np.argsort(slack)[: max(60, 2 * int(np.sum(slack < 1e-6 * la.norm(z))))]]
            both = start + la.solve_triangular(R, z.reshape(len(start), -1).T).T
            current = replace(model, C=both[:, :n], D=both[:, n:])
    return certainly_passive(current, kind)


def certainly_passive(model: Realization, kind: str) -> Realization:
    """A stable continuous model, shifted or scaled by what little it still violates."""
    for _ in range(5):
        found = violations(model, kind)
        if found.amounts[0] <= 1e-14 * found.size:
            return model
        model = _shifted(model, found, kind)
    raise ReductionError("the model could not be made passive")


def _restrained(model: Realization, data: Data, kind: str, weight: float) -> Data:
    """The data, with lightly weighted samples outside its band that ask for the nearest passive value."""
    low, high = data.frequencies[data.frequencies > 0][0], data.frequencies[-1]
    outside = np.concatenate(
        [
            low * np.append(np.geomspace(1e-3, 0.1, 8), np.linspace(0.15, 0.97, 24)),
            high / np.append(np.linspace(0.97, 0.15, 24), np.geomspace(0.1, 1e-3, 8)),
        ]
    )
    H = model.response(1j * outside)
    if kind == "bounded":
        U, values, Vt = np.linalg.svd(H, full_matrices=False)
        H = (U * np.minimum(values, 1)[:, None, :]) @ Vt
    else:
        values, V = np.linalg.eigh((H + H.conj().swapaxes(1, 2)) / 2)
        H = H - (V * np.minimum(values, 0)[:, None, :]) @ V.conj().swapaxes(1, 2)
    frequencies = np.append(data.frequencies, outside)
    order = np.argsort(frequencies)
    weights = np.append(data.weights, np.full(len(outside), weight))
    return replace(
        data, frequencies=frequencies[order], values=np.concatenate([data.values, H])[order], weights=weights[order]
    )


def _polished_in_restraint(model: Realization, data: Data, kind: str, weight: float) -> Realization:
    """The nearest passive values move with the model, so the two are found in turn, for as long as that pays."""
    errors: list[float] = []
    while len(errors) < FEWEST_TURNS or (len(errors) < MOST_TURNS and errors[-1] < TURN_GAIN * errors[-2]):
        restrained = _restrained(model, data, kind, weight)
        model = polished(model, restrained, 8)
        errors.append(restrained.rms(model))
    return model


def passive_fit(model: Realization, data: Data, kind: str, move_poles: bool, work: Work) -> Refit:
    """A passive model of the same order near the data; `model` is stable and in the data's units.

    Poles fitted to a band alone can leave no good passive choice of C. With `move_poles` they
    are also refitted, under restraint outside the band, where the plain refit costs much accuracy.
    """
    found = violations(model, kind)
    if found.amounts[0] <= 1e-7 * found.size or model.n == 0:
        return Refit(certainly_passive(model, kind))

    def refitted(trial: Realization) -> Refit:
        try:
            return Refit(_convex_refit(orthonormal(trial) or trial, data, kind, work))
        except ReductionError as failure:
            message = f"{failure}, so the model was only shifted or scaled until passive, which costs more accuracy"
            return Refit(certainly_passive(trial, kind), (Notice(Concern.ITERATION, message),))

    def error(refit: Refit) -> float:
        return data.rms(refit.model)

    best, good_enough = refitted(model), NEAR_FREE * data.rms(model)
    for _ in range(PASSES if move_poles else 0):
        before = error(best)
        for weight in RESTRAINTS:
            if error(best) > good_enough:
                best = min(best, refitted(_polished_in_restraint(best.model, data, kind, weight)), key=error)
        if error(best) > PASS_GAIN * before:
            break
    return best
