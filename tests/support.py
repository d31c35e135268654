"""Test systems, and references that share no code with the package."""

import os
from pathlib import Path

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import splu

import ctrlmor as mor

seeds = st.integers(0, 2**32 - 1)


def data(name):
    folder = os.environ.get("CTRLMOR_BENCHMARKS")
    if not folder:
        pytest.skip("CTRLMOR_BENCHMARKS does not name the folder of public benchmark data")
    return Path(folder) / name


def slicot(name):
    return to_dense(mor.load(data(f"slicot/{name}.mat"), dt=1 if name == "heat-disc" else 0))


def array(M):
    return M.toarray() if sp.issparse(M) else np.asarray(M)


def to_dense(sys):
    E = array(sys.E)
    return ct.ss(la.solve(E, array(sys.A)), la.solve(E, sys.B), sys.C, sys.D, sys.dt)


def diagonal(poles, dt=0):
    n = len(poles)
    return ct.ss(np.diag(poles), np.ones((n, 1)), np.ones((1, n)), 0, dt)


def random_system(seed, n=8, inputs=1, outputs=1, dt=0, unstable=0, feedthrough=True):
    """Real and complex poles over two decades, in coordinates that are not orthogonal."""
    rng = np.random.default_rng(seed)
    blocks, left = [np.array([[rng.uniform(0.2, 2)]]) for _ in range(unstable)], n - unstable
    while left:
        size, angle = 10 ** rng.uniform(-1, 1), rng.uniform(0.03, 1.4)
        a, b = -size * np.sin(angle), size * np.cos(angle)
        blocks.append(np.array([[a, b], [-b, a]] if left > 1 and rng.random() < 0.5 else [[-size]]))
        left -= len(blocks[-1])
    T = la.qr(rng.standard_normal((n, n)))[0] * rng.uniform(0.5, 2, n) @ la.qr(rng.standard_normal((n, n)))[0]
    A = T @ la.block_diag(*blocks) @ la.inv(T)
    B, C, D = (rng.standard_normal(shape) for shape in ((n, inputs), (outputs, n), (outputs, inputs)))
    return ct.ss(la.expm(0.3 * A) if dt else A, B, C, D * feedthrough, dt)


def rescaled(sys, d):
    d = np.asarray(d, float)
    return ct.ss(sys.A * d / d[:, None], sys.B / d[:, None], sys.C * d, sys.D, sys.dt)


def solve_response(sys, points):
    """C (sE - A)⁻¹ B + D by direct solves; shape (points, outputs, inputs)."""
    A, points = sys.A, np.atleast_1d(points).astype(complex)
    if sp.issparse(A):
        return np.array([sys.C @ splu(sp.csc_array(s * sys.E - A)).solve(sys.B + 0j) + sys.D for s in points])
    E = getattr(sys, "E", np.eye(len(A)))
    return np.array([sys.C @ np.linalg.solve(s * E - A, sys.B) + sys.D for s in points])


def sampled_error(full, rom, omega):
    points = np.exp(1j * omega * full.dt) if full.dt else 1j * np.asarray(omega)
    difference = solve_response(full, points) - (0 if rom is None else solve_response(rom, points))
    return np.linalg.norm(difference, 2, axis=(1, 2))


def swept_peak(full, rom=None):
    """The H-infinity error of a `random_system`, by a fine sweep and a local search."""
    omega = np.geomspace(1e-5, np.pi, 600) / full.dt if full.dt else np.geomspace(1e-5, 1e6, 1200)
    values = sampled_error(full, rom, omega)
    k = values.argmax()
    bounds = omega[max(k - 1, 0)], omega[min(k + 1, len(omega) - 1)]
    best = minimize_scalar(
        lambda w: -sampled_error(full, rom, np.array([w]))[0], bounds=bounds, options={"xatol": 1e-10}
    )
    return max(values[k], -best.fun)


def impulse_samples(sys, times):
    """By the modal sum, shape (times, outputs, inputs)."""
    poles, V = la.eig(sys.A)
    return np.einsum("ik,tk,kj->tij", sys.C @ V, np.exp(np.outer(times, poles)), la.solve(V, sys.B), optimize=True).real


def quadrature_peak(sys):
    """The peak gain of a `random_system`, by a fine trapezoid rule or by the sum itself."""
    if sys.dt:
        areas, x = abs(sys.D), sys.B
        while abs(x).max(initial=0) > 1e-15:
            areas, x = areas + abs(sys.C @ x), sys.A @ x
    else:
        poles = la.eigvals(sys.A)
        times = np.append(0, np.geomspace(1e-4 / abs(poles).max(), 25 / abs(poles.real).min(), 100_000))
        areas = abs(sys.D) + np.trapezoid(abs(impulse_samples(sys, times)), times, axis=0)
    return areas.sum(axis=1).max()


def direct_moments(sys, point, count):
    """Taylor coefficients up to sign, or Markov parameters, by explicit powers."""
    A, E = array(sys.A), array(getattr(sys, "E", np.eye(sys.nstates)))
    solver, other = (E, A) if np.isinf(point) else (point * E - A, E)
    X, result = sys.B, []
    for _ in range(count):
        X = la.solve(solver, X)
        result.append(sys.C @ X)
        X = other @ X
    result[0] = result[0] + sys.D * np.isfinite(point)
    return np.array(result)


def assert_moments(sys, rom, match, right=None, left=None):
    for point, count in match.items():
        for wanted, got in zip(direct_moments(sys, point, count), direct_moments(rom, point, count)):
            wanted, got = (
                (M if left is None else left @ M) @ (np.eye(sys.ninputs) if right is None else right)
                for M in (wanted, got)
            )
            np.testing.assert_allclose(got, wanted, atol=1e-8 * abs(wanted).max(), rtol=0)


def with_mass(sys, seed=0, form=np.asarray):
    """The same system with a full E."""
    E = np.eye(sys.nstates) + 0.3 * np.random.default_rng(seed).standard_normal(sys.A.shape) / sys.nstates**0.5
    return mor.dss(form(E @ sys.A), E @ sys.B, sys.C, sys.D, form(E), sys.dt)


def relative_errors(sys, rom):
    return [mor.error(sys, rom, norm) / mor.norm(sys, norm) for norm in ("h2", "hinf")]
