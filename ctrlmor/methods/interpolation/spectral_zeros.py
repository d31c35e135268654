"""Passive interpolation at the dominant spectral zeros."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ctrlmor.analysis.frequency.gauge import Gauge
from ctrlmor.linalg.arrays import TINY, Array
from ctrlmor.linalg.dominant_poles import dominant_poles, fill_order, real_span
from ctrlmor.linalg.grids import log_grid
from ctrlmor.linalg.hamiltonian import hamiltonian, supply
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.models.forms import discrete_twin, sparse_proper_form
from ctrlmor.models.projection import projected
from ctrlmor.models.realization import Realization
from ctrlmor.request.kept import Rational
from ctrlmor.request.orders import NoModelError
from ctrlmor.request.passive import keeping_lossless, minimal_twin, passive_family, passive_gauge
from ctrlmor.request.request import Request
from ctrlmor.request.result import Result


def spectral_zeros(model: Realization, request: Request) -> Rational:
    """Interpolate at the zeros of H(s) + H(-s)' of largest |residue / real part| (Antoulas; Sorensen, 2005).

    That keeps a positive-real system so. They are eigenvalues of the Hamiltonian pencil: all are
    computed for a dense model, in O(n³), and the dominant ones by SADPA for a large one.
    """

    def family(stable: Realization, inner: Request) -> Rational:
        gauge, kind = passive_gauge(stable, inner)
        sparse = stable.large and not stable.discrete and not stable.deflated
        working = sparse_proper_form(stable) if sparse else minimal_twin(stable)[0]
        subspace = _sparse(working, gauge) if sparse else _dense(working, gauge.size)

        def build(order: int) -> Result[Realization]:
            if order in (0, working.n):
                return Result(discrete_twin(working if order else Realization.static(working.D, working.dt), stable.dt))
            Z, zeros = subspace(order)
            # The lower half is the storage matrix times the upper, and a change of basis must keep that.
            V, R = la.qr(Z[: working.n], mode="economic")
            W = la.solve_triangular(R, Z[working.n : 2 * working.n].T, trans="T").T
            try:
                rom = discrete_twin(projected(working, V, W), stable.dt)
            except ValueError:
                raise NoModelError(
                    f'the spectral zeros give no model of order {order}; try another, or method="positive_real"'
                ) from None
            return Result(rom, details={"spectral_zeros": zeros})

        return passive_family(gauge, kind, build, working.n)

    return keeping_lossless(model, request, family)


Subspace = Callable[[int], tuple[Array, Array]]


def _columns(vectors: Array, zeros: Array, order: int) -> tuple[Array, Array]:
    """The first eigenvectors that make up `order` real columns; half a pair if that is all there is room for."""
    chosen = fill_order(zeros, order)
    rest = [k for k in range(len(zeros)) if k not in chosen][:1]
    Z = real_span(vectors[:, chosen + rest], zeros[chosen + rest])[:, :order]
    if Z.shape[1] < order:
        raise NoModelError('too few spectral zeros were found for this order; try method="positive_real"')
    return Z, zeros[chosen]


def _on_axis(model: Realization, H: Array, values: Array, size: float) -> tuple[Array, Array, Array]:
    """For zeros on the axis: the first half of each Jordan chain, its zero, and which eigenvalues they are.

    Rounding scatters a multiple zero widely, but leaves its mean and its invariant subspace accurate.
    """
    radius = 2e-3 * (abs(values) + model.span(1)[0])
    taken, vectors, zeros = np.zeros(len(values), bool), [np.zeros((len(H), 0))], []
    for k in np.flatnonzero((abs(values.real) < radius) & (values.imag > -radius)):
        cluster = abs(values - values[k]) < 2 * radius[k]
        centre = 1j * values[cluster].imag.mean() * (values[k].imag > radius[k])
        at = model.response(np.array([centre]))[0]
        if taken[k] or cluster.sum() % 2 or la.eigvalsh(at + at.conj().T)[0] > 1e-11 * size:
            continue
        taken |= cluster | (abs(values.conj() - values[k]) < 2 * radius[k])
        T, U, count = la.schur(
            H, "complex" if centre else "real", sort=lambda x, y=0, k=k: abs(x + 1j * y - values[k]) < 2 * radius[k]
        )
        N = T[:count, :count] - np.eye(count) * (centre or 0)
        for power in range(1, count + 1):
            _, singular, Vt = np.linalg.svd(np.linalg.matrix_power(N, power))
            if singular[count // 2] <= 1e-7 * max(la.norm(N, 2), radius[k]) ** power:
                break
        vectors.append(U[:, :count] @ Vt[count // 2 :].conj().T)
        zeros += [centre] * (count // 2)
    return np.hstack(vectors), np.array(zeros, complex), taken


def _dense(model: Realization, size: float) -> Subspace:
    n = model.n
    if n == 0:
        return lambda _: (model.A, model.A)
    singular = la.eigvalsh(model.D + model.D.T)[0] < 1e-7 * size
    Q, S, R = supply(model.C, model.D, "positive", 1e-7 * size * singular)
    H = hamiltonian(model.A, model.B, Q, S, R)
    values, Y, X = la.eig(H, left=True)
    on_axis, axis_zeros, taken = (
        _on_axis(model, H, values, size) if not singular else (X[:, :0], values[:0], np.zeros(len(values), bool))
    )
    left, right = np.hstack([-S, model.B.T]) @ X, np.vstack([model.B, S.T]).T @ Y.conj()
    residues = (
        la.norm(la.solve(R, left), axis=0)
        * la.norm(la.solve(R, right), axis=0)
        / (abs((Y.conj() * X).sum(axis=0)) + TINY)
    )
    stable = np.flatnonzero((values.real < 0) & (values.imag >= 0) & ~taken)
    stable = stable[np.argsort(residues[stable] / values.real[stable])]
    vectors, zeros = np.hstack([on_axis, X[:, stable]]), np.append(axis_zeros, values[stable])
    return lambda order: _columns(vectors, zeros, order)


def _sparse(model: Realization, gauge: Gauge) -> Subspace:
    m = model.shape[0]
    B, C, R = (sp.csc_array(M) for M in (model.B, model.C, model.D + model.D.T + 2e-8 * gauge.size * np.eye(m)))
    A = sp.block_array([[model.A, None, B], [None, -model.A.T, C.T], [C, -B.T, R]], format="csc")
    pencil = Pencil(A, sp.block_diag([model.mass, model.mass.T, sp.csc_array((m, m))], "csc"), work=model.work)
    ports, starts = np.eye(pencil.n, m, k=m - pencil.n), 1j * log_grid(*model.span(1), 3)

    def dominance(zeros: Array, residues: Array) -> Array:
        return np.where((zeros.real < 0) & (abs(zeros) < 1e10 * gauge.high), residues / (abs(zeros.real) + TINY), 0)

    def subspace(order: int) -> tuple[Array, Array]:
        found = dominant_poles(pencil, ports, ports.T, order, starts, dominance)
        return _columns(found.right, found.values, order)

    return subspace
