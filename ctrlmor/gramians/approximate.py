"""Gramians of limited rank, which `aisiad` and `dominant_gramians` start from."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np
import scipy.linalg as la

from ctrlmor.gramians.balancing import Balancing, dense_balancing
from ctrlmor.gramians.low_rank import low_rank_balancing
from ctrlmor.linalg.arrays import Array, thin_qr
from ctrlmor.linalg.krylov import Basis, moment_blocks
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.linalg.sylvester import sparse_sylvester
from ctrlmor.models.forms import sparse_proper_form, standard_form
from ctrlmor.models.realization import Realization
from ctrlmor.runtime.checks import one_of, whole_number


def lyapunov_data(model: Realization, transposed: bool) -> tuple[Pencil, Array]:
    """The pencil and the B of a gramian's continuous Lyapunov equation."""
    return model.continuous_pencil, (model.C.T if transposed else model.B) * (2**0.5 if model.discrete else 1)


def gramian_times(pencil: Pencil, B: Array, Z: Array, V: Array, transposed: bool) -> Array:
    """P E'V for the gramian P of (A, E, B), or of their transposes; exact if ZZ' is.

    For any H it solves A X + E X H + BB'V + E P (A'V - E'V H) = 0. The H that makes the last
    bracket least lets the approximation ZZ' stand in for P there.
    """
    AV, EV = pencil.times_A(V, not transposed), pencil.times_E(V, not transposed)
    H = V.T @ AV if pencil.E is None else la.lstsq(EV, AV, lapack_driver="gelsy")[0]
    M = B @ (B.T @ V) + pencil.times_E(Z @ (Z.T @ AV - (Z.T @ EV) @ H), transposed)
    return sparse_sylvester(pencil, H, M, transposed)


def krylov_start(model: Realization, size: int, transposed: bool) -> Array:
    pencil, B = lyapunov_data(model, transposed)
    basis = Basis(model.n)
    for block in islice(moment_blocks(pencil, 0j, B, transposed), size):
        if basis.size < size:
            basis.add(block, size)
    return basis.V


def _by_subspace_iteration(model: Realization, rank: int, transposed: bool) -> Array:
    """The paper's algorithm 4, with the gramian recovered from its action on the last subspace."""
    (pencil, B), V = lyapunov_data(model, transposed), krylov_start(model, rank, transposed)
    trace = 0.0
    for _ in range(12):
        X = gramian_times(pencil, B, V[:, :0], V, transposed)
        small = V.T @ pencil.times_E(X, transposed)
        values, vectors = la.eigh(small + small.T)
        keep = values > 1e-13 * values.max()
        Z = X @ (vectors[:, keep] / np.sqrt(values[keep] / 2))
        previous, trace, V = trace, float(np.sum(Z**2)), thin_qr(X)[0]
        if abs(trace - previous) <= 1e-6 * trace:
            break
    return Z


def dominant(Z: Array, rank: int) -> Array:
    """The factor of the best approximation of ZZ' of this rank, largest columns first."""
    return Z @ la.svd(thin_qr(Z)[1], full_matrices=False)[2][:rank].T if Z.size else Z


class Gramians:
    """`rank` is None for as many columns as the orders need. `source` is "adi" or "subspace".

    `wanted` says how many Hankel values must be accurate. Small models have exact gramians in the place of ADI's.
    """

    def __init__(self, model: Realization, wanted: Callable[[Array], int], rank: int | None, source: str) -> None:
        self.rank = None if rank is None else whole_number("gramian_rank", rank)
        self.balancing: Balancing | None = None
        if one_of("gramians", source, ("adi", "subspace")) == "subspace" or self.rank == 0:
            self.model = sparse_proper_form(model) if model.large else standard_form(model)
            return
        if model.large:
            # Each gramian has to be right on its own before it is cut to a rank.
            spare = self.rank or 0
            self.balancing = low_rank_balancing(model, lambda values: max(wanted(values), spare), 1e-4)
            self.model = self.balancing.stable
        else:
            self.model = standard_form(model)
            found = dense_balancing(replace(self.model, origin=()))
            V, W = found.stable.bases() or (found.Zp, found.Zq)
            self.balancing = Balancing(self.model, self.model, None, V @ found.Zp, W @ found.Zq)

    def factors(self, order: int) -> tuple[Array, Array]:
        if self.rank == 0:
            return np.zeros((self.model.n, 0)), np.zeros((self.model.n, 0))
        if self.balancing is None:
            rank = min(self.rank or 3 * order, self.model.n)
            return _by_subspace_iteration(self.model, rank, False), _by_subspace_iteration(self.model, rank, True)
        Zp, Zq = self.balancing.Zp, self.balancing.Zq
        return (Zp, Zq) if self.rank is None else (dominant(Zp, self.rank), dominant(Zq, self.rank))
