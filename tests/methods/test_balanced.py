import control as ct
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from physical import first_order
from support import (
    data,
    diagonal,
    random_system,
    rescaled,
    sampled_error,
    seeds,
    slicot,
    solve_response,
    swept_peak,
    to_dense,
)

import ctrlmor as mor
import systems_zoo as zoo
from ctrlmor.runtime.blas import single_threaded_blas

ports, time_bases = st.integers(1, 3), st.sampled_from([0, 0.1])
OMEGA = np.geomspace(1e-3, 1e3, 40)


@given(seeds, st.integers(0, 7), ports, ports, time_bases, st.booleans())
@pytest.mark.filterwarnings("ignore:order .* minimal")
def test_error_lies_between_the_bounds(seed, order, inputs, outputs, dt, at_dc):
    sys = random_system(seed, 8, inputs, outputs, dt)
    dc = 1 if dt else 0
    rom = sys.reduce(order, match=[dc] if at_dc else None)
    assert rom.report.stable and rom.dt == dt
    assert rom.report.lower_bound * (1 - 1e-6) <= swept_peak(sys, rom) <= rom.report.bound
    if at_dc:
        np.testing.assert_allclose(rom(dc), sys(dc), rtol=1e-8, atol=1e-10)


@given(seeds, ports, ports)
def test_agrees_with_slycot(seed, inputs, outputs):
    sys = random_system(seed, 9, inputs, outputs)
    assert sampled_error(ct.balred(sys, 3), sys.reduce(3), OMEGA).max() < 1e-8 * swept_peak(sys)


@given(seeds, time_bases)
def test_units_of_the_states_do_not_matter(seed, dt):
    sys = random_system(seed, 7, 2, 1, dt)
    odd = rescaled(sys, 10 ** np.random.default_rng(seed).uniform(-9, 9, 7))
    assert sampled_error(sys.reduce(3), odd.reduce(3), OMEGA).max() < 1e-8 * swept_peak(sys)


@given(seeds, time_bases, st.integers(1, 3))
def test_unstable_modes_are_kept(seed, dt, unstable):
    sys = random_system(seed, 9, 2, 2, dt, unstable)
    rom = sys.reduce(5)

    def growing(poles):
        return np.sort(poles[abs(poles) > 1 if dt else poles.real > 0].real)

    np.testing.assert_allclose(growing(rom.poles()), growing(sys.poles()), rtol=1e-10)
    assert not rom.report.stable and np.isinf(rom.report.hsv).sum() == unstable
    assert swept_peak(sys, rom) == pytest.approx(mor.error(sys, rom), rel=1e-4)
    assert mor.error(sys, rom) <= rom.report.bound


@given(seeds, st.integers(1, 3))
def test_integrator_chains_survive_any_coordinates(seed, count):
    plain = ct.ss(np.eye(count, k=1), np.eye(count)[:, -1:], np.eye(count)[:1], 0) + random_system(seed, 6)
    Q = la.qr(np.random.default_rng(seed).standard_normal((6 + count, 6 + count)))[0]
    sys = ct.ss(Q.T @ plain.A @ Q, Q.T @ plain.B, plain.C @ Q, plain.D)
    rom = sys.reduce(count + 3)
    assert np.isinf(rom.report.hsv).sum() == count
    assert sampled_error(plain, rom, OMEGA[10:]).max() <= rom.report.bound


@given(seeds, st.sampled_from([1e-1, 1e-2, 1e-4]))
def test_tolerance_gives_the_smallest_order_that_the_bound_allows(seed, rtol):
    sys = random_system(seed, 14, feedthrough=False)
    allowed = rtol * swept_peak(sys)
    rom = sys.reduce(rtol=rtol)
    assert swept_peak(sys, rom) <= rom.report.bound <= allowed * (1 + 1e-6)
    assert sys.reduce(rom.nstates - 1).report.bound > allowed * (1 - 1e-5)
    assert sys.reduce(tol=allowed).nstates == rom.nstates


@given(seeds, st.integers(0, 2))
def test_bases_project_the_users_matrices(seed, unstable):
    sys = random_system(seed, 8, 2, 2, unstable=unstable)
    E = np.eye(8) + 0.1 * np.random.default_rng(seed).standard_normal((8, 8))
    rom = mor.dss(E @ sys.A, E @ sys.B, sys.C, sys.D, E).reduce(4)
    V, W = rom.report.V, rom.report.W
    for got, wanted in (
        (W.T @ E @ V, np.eye(4)),
        (W.T @ E @ sys.A @ V, rom.A),
        (W.T @ E @ sys.B, rom.B),
        (sys.C @ V, rom.C),
    ):
        np.testing.assert_allclose(got, wanted, atol=1e-7)


def test_order_caps_a_tolerance_and_says_so():
    with pytest.warns(mor.ReductionWarning, match="tolerance"):
        rom = diagonal(-np.arange(1.0, 21)).reduce(2, rtol=1e-9)
    assert rom.nstates == 2 and rom.report.converged is False


def test_list_of_orders():
    sys = random_system(1, 10)
    for order, rom in zip([5, 2, 3], sys.reduce([5, 2, 3])):
        assert rom.nstates == order and sampled_error(rom, sys.reduce(order), OMEGA).max() < 1e-10


def test_discrete_model_stays_discrete():
    sys = diagonal([0.9, 0.5, 0.1], 0.1)
    rom = sys.reduce(2, match=[1])
    assert (sys.reduce(2).nstates, rom.nstates, rom.dt) == (2, 2, 0.1)
    assert rom.dcgain() == pytest.approx(10 + 2 + 1 / 0.9, rel=1e-12)


@pytest.mark.parametrize("pole", [2.0, 0.0])
def test_single_unstable_pole_is_kept_exactly(pole):
    sys = diagonal([pole, -1, -5])
    assert sys.reduce(2).poles().real.max() == pole
    assert mor.hsv(sys)[0] == np.inf
    with pytest.raises(ValueError, match="unstable"):
        sys.reduce(0)


@pytest.mark.parametrize("scales", [[1, 1e8, 1e-8], [1e-12, 1, 1e12]])
@pytest.mark.parametrize("back", [0, 0.5])
def test_badly_scaled_chain(scales, back):
    sys = ct.ss([[-1, back, 0], [1, -2, back], [0, 1, -3]], [1, 0, 0], [0, 0, 1], 0)
    rom = rescaled(sys, scales).reduce(2)
    assert rom.report.stable and sampled_error(rom, sys.reduce(2), OMEGA).max() < 1e-12
    assert rom.report.bound == pytest.approx(sys.reduce(2).report.bound, rel=1e-8)


@pytest.mark.parametrize("order", [1, 3, 4, 9])
def test_order_at_or_above_the_minimal_one(order):
    Q = la.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    sys = ct.ss(Q.T @ np.diag([-1.0, -2, -3, -4]) @ Q, Q[:1].T, np.ones((1, 4)) @ Q, 0)
    with pytest.warns(mor.ReductionWarning, match="minimal"):
        rom = sys.reduce(order)
    assert rom.nstates == 1 and rom(2j) == pytest.approx(1 / (1 + 2j))


def test_exact_dc_gain_of_a_stiff_transfer_function():
    rom = ct.zpk([-2, -50], [-7, -900], 1).reduce(1, match=[0])
    assert rom.poles().real < 0 and rom.dcgain() == pytest.approx(100 / 6300, rel=1e-12)


def test_algebraic_part_becomes_feedthrough():
    sys = mor.dss(np.diag([-1.0, -2, -1]), np.ones(3), np.ones(3), E=np.diag([1.0, 1, 0]))
    rom = sys.reduce(1, match=[0])
    assert rom.dcgain() == pytest.approx(2.5) and sys.reduce(1).D == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::ctrlmor.ReductionWarning")
@pytest.mark.parametrize("order", range(1, 6))
def test_all_pass_with_equal_hankel_values(order):
    sys = ct.ss(ct.tf(*ct.pade(1, 6)))
    rom = sys.reduce(order)
    assert (rom.poles().real < 0).all() and swept_peak(sys, rom) <= rom.report.bound


@pytest.mark.parametrize("name", ["beam", "build", "iss", "heat-cont", "heat-disc"])
def test_bounds_on_the_benchmarks(name):
    sys = slicot(name)
    for rom in sys.reduce([2, 10, 14]):
        with single_threaded_blas():
            error = ct.linfnorm(sys - rom)[0] if rom.report.bound > 1e-8 else mor.error(sys, rom)
        assert rom.report.lower_bound <= error <= rom.report.bound


def test_beam_reference_errors():
    sys = mor.load(data("slicot/beam.mat"))
    rom = sys.reduce(14)
    assert mor.error(sys, rom, "h2") / mor.norm(sys, "h2") == pytest.approx(7.624e-3, rel=2e-4)
    assert mor.error(sys, rom) / mor.norm(sys) == pytest.approx(2.035e-4, rel=3e-4)


@pytest.mark.parametrize(("dt", "unstable"), [(0, False), (0.1, False), (0, True)])
def test_large_dense_model_agrees_with_its_modal_form(dt, unstable):
    rng, n = np.random.default_rng(0), 720
    poles = np.append(-np.geomspace(0.01, 30, n - 1), 0.5 if unstable else -1)
    poles = np.exp(poles * dt) if dt else poles
    B, C, Q = rng.standard_normal((n, 2)), rng.standard_normal((2, n)), la.qr(rng.standard_normal((n, n)))[0]
    rom = ct.ss(Q.T * poles @ Q, Q.T @ B, C @ Q, 0, dt).reduce(12)
    k = n - unstable
    cauchy = 1 / (1 - np.outer(poles[:k], poles[:k])) if dt else -1 / np.add.outer(poles[:k], poles[:k])
    squares = la.eigvals((cauchy * (B[:k] @ B[:k].T)) @ (cauchy * (C[:, :k].T @ C[:, :k])))
    np.testing.assert_allclose(rom.report.hsv[unstable:][:12], np.sqrt(np.sort(squares.real)[::-1][:12]), rtol=1e-7)
    modal = mor.dss(sp.diags_array(poles), B, C, dt=dt)
    assert sampled_error(modal, rom, OMEGA).max() <= rom.report.bound


SPARSE = {
    "heat": lambda: zoo.heat_2d(24, 2, 3),
    "advection": lambda: zoo.advection_diffusion(24, 6, 6),
    "chain": lambda: first_order(zoo.mass_spring_chain(260, mass=3)),
    "line": lambda: zoo.rlc_line(260, far_end=True),
}


@pytest.mark.parametrize("name", SPARSE)
def test_low_rank_balancing_is_as_good_as_dense(name):
    sys = SPARSE[name]()
    rom, full = sys.reduce(10), to_dense(sys)
    exact = full.reduce(10)
    assert rom.report.bound is None and rom.report.stable and rom.report.converged
    np.testing.assert_allclose(rom.report.hsv[:11], exact.report.hsv[:11], rtol=2e-3)
    error = mor.error(full, rom)
    assert rom.report.lower_bound <= error <= min(rom.report.estimate, 1.02 * mor.error(full, exact))
    np.testing.assert_allclose(rom.report.W.T @ (sys.E @ rom.report.V), np.eye(10), atol=1e-8)


def test_sparse_tolerance_and_dc_match():
    sys = zoo.heat_2d(40, 2, 2)
    rom = sys.reduce(rtol=1e-5, match=[0])
    np.testing.assert_allclose(solve_response(rom, 0), solve_response(sys, 0), rtol=1e-10)
    omega = np.geomspace(1e-1, 1e6, 30)
    assert sampled_error(sys, rom, omega).max() <= 1e-5 * sampled_error(sys, None, omega).max()


def test_sparse_discrete():
    heat = zoo.heat_2d(24)
    sys = mor.dss(heat.E + 5e-4 * heat.A, heat.B, heat.C, 0, heat.E - 5e-4 * heat.A, dt=1e-3)
    rom = sys.reduce(5)
    np.testing.assert_allclose(rom.report.hsv[:6], mor.hsv(to_dense(sys))[:6], rtol=2e-3)
    assert rom.dt == 1e-3 and sampled_error(sys, rom, np.geomspace(1, 3000, 20)).max() <= rom.report.estimate


def test_rail():
    sys = mor.load(data("oberwolfach/rail_5177.mat"))
    rom = sys.reduce(30)
    omega = np.geomspace(1e-7, 1e2, 30)
    assert rom.report.stable
    assert sampled_error(sys, rom, omega).max() <= 1.2e-3 * sampled_error(sys, None, omega[:1])[0]


@pytest.mark.filterwarnings("ignore::ctrlmor.ReductionWarning")
def test_stalled_adi_says_why():
    sys = first_order(zoo.mass_spring_chain(600, damping=1e-5, drag=1e-5))
    with pytest.warns(mor.ReductionWarning, match="did not converge.*lightly damped"):
        rom = sys.reduce(10, method="balanced")
    assert rom.report.converged is False and rom.report.bound is None and rom.report.stable


def free_chain(masses=300):
    links = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(masses, masses)).tolil()
    links[0, 0] = links[-1, -1] = 1
    return first_order(mor.mechss(0.7 * sp.eye_array(masses), 2 * links, links, np.eye(masses)[0], np.eye(masses)[-1]))


def shifted_heat(shift, dt=0):
    heat = zoo.heat_2d(24, 2, 2)
    A = heat.A + shift * heat.E
    return (
        mor.dss(heat.E + dt / 2 * A, heat.B, heat.C, 0, heat.E - dt / 2 * A, dt=dt)
        if dt
        else mor.dss(A, heat.B, heat.C)
    )


@pytest.mark.parametrize(
    ("make", "count"),
    [
        (lambda: shifted_heat(55), 3),
        (lambda: shifted_heat(25, 1e-3), 1),
        (lambda: zoo.heat_2d(24) * ct.tf(1, [1, 0, 0]), 2),
        (lambda: zoo.heat_2d(24, 2, 2) * ct.tf(1, [1, 0, 400]), 4),
        (free_chain, 2),
    ],
)
def test_sparse_unstable_and_marginal_modes_are_kept(make, count):
    sys = make()
    rom, omega = sys.reduce(count + 4), np.geomspace(3e-2, 1e3, 40)
    assert np.isinf(rom.report.hsv).sum() == count and not rom.report.stable
    assert sampled_error(sys, rom, omega).max() <= rom.report.estimate
    assert rom.report.estimate == pytest.approx(sys.reduce(count + 4, gramians="dense").report.bound, rel=0.05)
