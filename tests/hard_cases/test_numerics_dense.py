"""Stiff, graded and marginal dense models, against closed forms and direct solves."""

import warnings

import control as ct
import numpy as np
import pytest
import scipy.linalg as la

import ctrlmor as mor
import systems_zoo as zoo
from ctrlmor.linalg import hammarling
from ctrlmor.linalg.hammarling import schur_gramian_factor
from ctrlmor.linalg.spectral import real_schur
from systems_zoo.mechanics import beam_matrices

s = ct.tf("s")


def springs(stiffness):
    """The first spring goes to the ground."""
    stretch = np.eye(len(stiffness)) - np.eye(len(stiffness), k=-1)
    return stretch.T @ np.diag(stiffness) @ stretch


def end_to_end(A):
    return ct.ss(A, np.eye(len(A), 1), np.eye(len(A))[-1:], 0)


def ladder(n, decades):
    return end_to_end(-springs(np.ones(n)) / np.logspace(0, -decades, n)[:, None])


def masses(K, D):
    n, identity = len(K), np.eye(2 * len(K))
    return ct.ss(np.block([[0 * K, np.eye(n)], [-K, -D]]), identity[:, [n]], identity[[n - 1]], 0)


def chain(n):
    return masses(springs(np.ones(n)), 0.01 * springs(np.ones(n)))


def in_units(sys, seed):
    d = 10 ** np.random.default_rng(seed).uniform(-9, 9, sys.nstates)
    return ct.ss(sys.A * d / d[:, None], sys.B / d[:, None], sys.C * d, sys.D, sys.dt)


def solved(sys, points):
    return np.array([(sys.C @ np.linalg.solve(z * np.eye(sys.nstates) - sys.A, sys.B)).item() for z in points])


@pytest.mark.parametrize(("n", "decades"), [(16, 5), (16, -5), (40, 9), (20, 18)])
def test_graded_ladder(n, decades):
    sys = ladder(n, decades)
    assert mor.is_stable(sys) and mor.norm(sys) == pytest.approx(1, rel=1e-6)
    rom, points = mor.reduce(sys, 4), 1j * np.geomspace(1e-8, 1e8, 60)
    assert abs(rom(points) - solved(sys, points)).max() <= rom.report.bound < 0.1


@pytest.mark.parametrize("n", [6, 10])
def test_finely_sampled_masses(n):
    sys = chain(n).sample(0.01)
    first = 2 * np.sin(np.pi / (4 * n + 2))
    peak = abs(solved(sys, np.exp(0.01j * first * np.linspace(0.9999, 1.0001, 41)))).max()
    assert mor.is_stable(sys) and mor.norm(sys) == pytest.approx(peak, rel=1e-5)


FAMILIES = {
    "ladder": lambda: ladder(16, 5),
    "masses": lambda: chain(25),
    "sampled masses": lambda: chain(12).sample(0.01),
    "weakly coupled": lambda: masses(np.eye(8) + 0.01 * springs(np.ones(8)), 0.002 * np.eye(8)),
    "flow": lambda: end_to_end(1.7 * np.eye(50, k=-1) - 2 * np.eye(50) + 0.3 * np.eye(50, k=1)),
    "equal lags": lambda: end_to_end(np.eye(10, k=-1) - np.eye(10)),
}


@pytest.mark.filterwarnings("ignore:order .* minimal order")
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(5))
def test_units_do_not_matter(family, seed):
    sys = FAMILIES[family]()
    poles = la.eigvals(sys.A)
    points = np.exp(1j * np.angle(poles)) if sys.dt else 1j * np.append(0, abs(poles))
    rom, wanted = mor.reduce(in_units(sys, seed), sys.nstates, method="balanced"), solved(sys, points)
    assert rom.report.stable and abs(rom(points) - wanted).max() < 1e-7 * abs(wanted).max()


def test_sampled_block_without_input():
    first, second = (ct.ss(w**2 / (s**2 + 0.2 * w * s + w**2)).sample(0.1) for w in (1, 2))
    for k, part in enumerate((first, second)):
        gramian = la.solve_discrete_lyapunov(part.A, part.B @ part.B.T)
        wanted = np.sqrt((part.C @ gramian @ part.C.T).item())
        assert mor.norm(ct.append(first, second)[k, k], "h2") == pytest.approx(wanted, rel=1e-10)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_gramian_factor(seed, discrete):
    rng = np.random.default_rng(seed)
    blocks = [rng.standard_normal((size, size)) for size in rng.integers(1, 5, 4)]
    A = la.block_diag(*blocks, np.eye(seed % 3 + 1, k=1))
    radius = 1.1 * abs(la.eigvals(A)).max()
    T = la.schur(A / radius if discrete else A - radius * np.eye(len(A)))[0]
    B = rng.standard_normal((len(T), [1, 3, 30][seed % 3])) * (rng.random((len(T), 1)) < 0.5)
    wanted = la.solve_discrete_lyapunov(T, B @ B.T) if discrete else la.solve_continuous_lyapunov(T, -B @ B.T)
    Z = schur_gramian_factor(T, B, discrete)
    np.testing.assert_allclose(Z @ Z.T, wanted, atol=1e-11 * abs(wanted).max())


def test_gramian_of_widely_spread_poles():
    rates = np.logspace(-10, 10, 11)
    Z = schur_gramian_factor(-np.diag(rates), np.ones((11, 1)), False)
    np.testing.assert_allclose(Z @ Z.T, 1 / np.add.outer(rates, rates), rtol=1e-10)


@pytest.mark.parametrize(("pole", "discrete"), [(0.0, False), (0.1, False), (1.0, True), (-1.5, True)])
def test_no_gramian_without_stability(pole, discrete):
    with pytest.raises(mor.ReductionError, match="stability boundary"):
        schur_gramian_factor(np.diag([-0.5, pole]), np.ones((2, 1)), discrete)


def test_wrong_discrete_gramian_is_refused(monkeypatch):
    solve = hammarling._triangular_factor
    monkeypatch.setattr(hammarling, "_triangular_factor", lambda *given: solve(*given) * [[1], [1.001]])
    with pytest.raises(mor.ReductionError):
        schur_gramian_factor(np.diag([0.5, 0.2]), np.array([[1], [1e-9]]), True)


def test_gramians_leave_the_warning_filters_alone(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(warnings, "catch_warnings")
        patch.delattr(warnings, "simplefilter")
        Z = schur_gramian_factor(np.array([[-1.0, 2], [-2, -1]]), np.eye(2), False)
    np.testing.assert_allclose(Z @ Z.T, np.eye(2) / 2, atol=1e-15)


@pytest.mark.parametrize("fast", [1e5, 1e9, 1e12])
@pytest.mark.parametrize("gain", [1e-4, -1e-4])
def test_slow_loop_with_a_fast_filter(fast, gain):
    G, K = zoo.mass_spring_chain(60, drag=0.02), ct.ss(gain / s * fast / (s + fast))
    assert mor.is_stable(mor.feedback(G * K)) == mor.is_stable(mor.feedback(K * G)) == (gain > 0)


@pytest.mark.parametrize(("drag", "stable"), [(1e-3, True), (0, False), (-1e-3, False)])
def test_lightly_damped_stiff_beam(drag, stable):
    M, K = (X.toarray()[2:, 2:] for X in beam_matrices(100))
    tip = np.eye(200)[:, [-2]]
    assert mor.is_stable(mor.mechss(M, drag * (M + 1e-2 * K), K, tip, tip.T)) == stable


def test_graded_poles_are_stable_and_a_trace_of_rounding_is_not():
    assert real_schur(-np.diag(np.logspace(-9, 9, 10))).stable.all()
    assert real_schur(np.diag([-1e-17, -1.0, -2.0])).stable.sum() == 2


@pytest.mark.parametrize("seed", range(20))
def test_free_chains_have_exactly_their_rigid_poles(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 20)
    K = springs(np.append(0, rng.permutation(np.logspace(0, rng.uniform(0, 5), n - 1))))
    heat = -K / np.logspace(0, rng.uniform(-6, 6), n)[:, None]
    for sys, rigid in ((masses(K, 0.01 * K), 2), (end_to_end(heat), 1)):
        assert np.isinf(mor.hsv(in_units(sys, seed))).sum() == rigid


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("seed", range(10))
def test_rotated_jordan_block_stays_together(seed, size):
    rng = np.random.default_rng(seed)
    Q = la.qr(rng.standard_normal((size + 4, size + 4)))[0]
    A = 10 ** rng.uniform(-9, 9) * Q @ la.block_diag(np.eye(size, k=1), -np.diag([1.0, 2, 3, 4])) @ Q.T
    assert real_schur(A).stable.sum() == 4


@pytest.mark.filterwarnings("ignore:order .* minimal order")
@pytest.mark.parametrize(
    ("denominator", "dt", "poles"),
    [
        ([1, 0], 0, [0]),
        ([1, 0, 0], 0, [0, 0]),
        ([1, 0, 0, 0], 0, [0, 0, 0]),
        ([1, 0, 4], 0, [2j, -2j]),
        ([1, 3, 0, 0], 0, [0, 0]),
        ([1, 0, 4, 0], 0, [0, 2j, -2j]),
        ([1, -1], 0.1, [1]),
        ([1, -2, 1], 0.1, [1, 1]),
    ],
)
@pytest.mark.parametrize("gains", [[[1, 2], [3, -1]], [[1, 2], [3, 6]], [[1e-6, 2, 5], [3e-6, -1, 7]]])
def test_shared_poles_stay_on_the_boundary(denominator, dt, poles, gains):
    sys = ct.tf([[[gain] for gain in row] for row in gains], [[denominator] * len(gains[0])] * 2, dt)
    assert not mor.is_stable(sys)
    rom = mor.reduce(sys, 20)
    found = la.eigvals(rom.A)
    boundary = found[found.real > -1]
    assert len(boundary) == np.linalg.matrix_rank(gains) * len(poles)
    assert (boundary.real == poles[0].real).all()
    np.testing.assert_allclose(rom(0.7j), np.array(gains) / np.polyval(denominator, 0.7j), rtol=1e-8)
