import pickle

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    assert_moments,
    data,
    diagonal,
    direct_moments,
    random_system,
    relative_errors,
    sampled_error,
    seeds,
    slicot,
    solve_response,
    with_mass,
)

import ctrlmor as mor
import systems_zoo as zoo

may_be_unstable = pytest.mark.filterwarnings("ignore:the model of order .* is unstable")
MATCHES = st.sampled_from([{0: 4}, {np.inf: 3}, {0.5: 2, 2j: 1}, {0: 1, 1 + 1j: 1, np.inf: 2}])


@may_be_unstable
@given(
    seeds,
    MATCHES,
    st.booleans(),
    st.integers(1, 2),
    st.integers(1, 2),
    st.sampled_from([None, np.asarray, sp.csc_array]),
)
def test_krylov_matches_the_moments_asked_for(seed, match, two_sided, inputs, outputs, form):
    sys = random_system(seed, 14, inputs, outputs)
    sys = with_mass(sys, seed, form) if form else sys
    assert_moments(sys, sys.reduce(method="krylov", match=match, two_sided=two_sided), match)


@may_be_unstable
@given(seeds, st.booleans(), st.sampled_from([0, 0.1]))
def test_spare_states_match_more(seed, two_sided, dt):
    sys = random_system(seed, 12, dt=dt)
    rom = sys.reduce(4, method="krylov", point=1.5, two_sided=two_sided)
    assert rom.report.details["moments"] == {1.5: 4 + 4 * two_sided}
    assert_moments(sys, rom, {1.5: 4 + 4 * two_sided})


@may_be_unstable
@given(seeds)
def test_tangential_interpolation(seed):
    sys, rng = random_system(seed, 14, 3, 2), np.random.default_rng(seed)
    right, left = (rng.standard_normal((2, k)) + [[0], [1j]] * rng.standard_normal((2, k)) for k in (3, 2))
    rom = sys.reduce(method="krylov", match=[0.5, -2j], directions=(right, left))
    assert rom.nstates == 3
    for point, r, l in zip([0.5, -2j], right, left):
        assert_moments(sys, rom, {point: 1}, right=r)
        assert_moments(sys, rom, {point: 1}, left=l)
        assert_moments(sys, rom, {point: 2}, r, l)


def test_large_model_and_deflation_of_repeated_inputs():
    heat = zoo.heat_2d(25)
    sys = mor.dss(heat.A, heat.B * [1, 2], heat.C)
    rom = sys.reduce(4, method="krylov", match={0: 2, 50j: 1}, two_sided=False)
    assert_moments(sys, rom, {0: 2, 50j: 1})
    assert rom.report.estimate == pytest.approx(mor.error(sys, rom), rel=0.03)


def test_invariant_subspace_gives_the_minimal_model():
    with pytest.warns(mor.ReductionWarning, match="minimal"):
        rom = diagonal([-1.0, -1, -2, -2, -2]).reduce(4, method="krylov")
    assert rom.nstates == 2 and rom(1j) == pytest.approx(2 / (1 + 1j) + 3 / (2 + 1j))


def test_lanczos_breakdown_falls_back_to_one_side():
    # The first two moments are 1 and 0, and no first-order model has those.
    sys = ct.ss(np.diag([-1.0, -2]), [1, 1], [-1, 4], 0)
    with pytest.warns(mor.ReductionWarning, match="one-sided"):
        assert sys.reduce(1, method="krylov").dcgain() == pytest.approx(1)


@pytest.mark.parametrize(
    ("point", "order", "wanted"), [(0, 14, (47.445, 3.332)), (0, 16, (32.880, 2.265)), (2, 14, (10.534, 6.66))]
)
def test_pade_models_of_the_beam(point, order, wanted):
    beam = slicot("beam")
    np.testing.assert_allclose(
        relative_errors(beam, beam.reduce(order, method="krylov", point=point)), np.array(wanted) / 1000, rtol=1e-3
    )


def test_unstable_pade_model_warns():
    with pytest.warns(mor.ReductionWarning, match="unstable.*prescribed_poles"):
        assert not slicot("beam").reduce(16, method="krylov", point=2).report.stable


@pytest.mark.parametrize("method", ["krylov", "prescribed_poles"])
def test_clear_errors(method):
    sys = diagonal(-np.arange(1.0, 9))
    with pytest.raises(ValueError, match="is a pole"):
        sys.reduce(2, method=method, point=-3)
    with pytest.raises(ValueError, match="too many moments"):
        sys.reduce(2, method=method, match={0: 5})


@given(
    seeds, st.sampled_from([{0: 5}, {np.inf: 5}, {0: 3, np.inf: 2}, {1.5: 4, np.inf: 1}, {0: 1, 1j: 2}]), st.booleans()
)
def test_prescribed_poles_and_moments(seed, match, descriptor):
    sys = with_mass(random_system(seed, 12), seed) if descriptor else random_system(seed, 12)
    poles = [-0.5, -1 + 2j, -1 - 2j, -2, -4]
    rom = sys.reduce(5, method="prescribed_poles", poles=poles, match=match)
    np.testing.assert_allclose(np.sort(rom.poles()), np.sort(poles), rtol=1e-8)
    assert_moments(sys, rom, match)
    if form := rom.report.details["canonical_form"]:
        np.testing.assert_allclose(
            solve_response(mor.dss(**form), [0.3j, 2j]), solve_response(rom, [0.3j, 2j]), rtol=1e-6
        )
    assert (form is None) == (1j in match)


def test_canonical_form_lists_the_matched_values():
    sys = random_system(0, 10, feedthrough=False)
    form = sys.reduce(method="prescribed_poles", match={0: 3, np.inf: 2}).report.details["canonical_form"]
    wanted = np.append(direct_moments(sys, np.inf, 2)[::-1], direct_moments(sys, 0, 3).ravel() * [-1, 1, -1])
    np.testing.assert_allclose(form["C"][0], wanted, rtol=1e-7)


@settings(max_examples=25)
@given(
    seeds,
    st.integers(1, 6),
    st.sampled_from(["lanczos", "arnoldi"]),
    st.sampled_from([1.5, np.inf]),
    st.sampled_from([0, 0.1]),
)
def test_dominant_poles_are_stable_and_the_moments_match(seed, order, process, point, dt):
    sys = random_system(seed, 16, dt=dt)
    rom = sys.reduce(order, method="prescribed_poles", process=process, point=point, iterations=order + 3)
    assert rom.nstates == order and rom.report.stable
    assert_moments(sys, rom, {point: order})


@pytest.mark.parametrize(("iterations", "h2"), [(21, 3.7538e-3), (23, 3.7508e-3)])
def test_the_papers_best_rows(iterations, h2):
    beam = slicot("beam")
    errors = relative_errors(beam, beam.reduce(14, method="prescribed_poles", point=2, iterations=iterations))
    assert errors[0] == pytest.approx(h2, rel=1e-4) and errors[1] <= 3.2e-4


def test_defaults_are_stable_at_every_order():
    roms = slicot("beam").reduce(range(4, 31), method="prescribed_poles")
    assert [rom.nstates for rom in roms] == list(range(4, 31)) and all(rom.poles().real.max() < 0 for rom in roms)


def test_prescribed_poles_is_siso():
    with pytest.raises(ValueError, match="SISO"):
        random_system(0, 6, 2).reduce(2, method="prescribed_poles")


@settings(max_examples=15)
@given(seeds, st.integers(1, 3), st.integers(1, 8))
def test_both_output_bounds_hold_at_every_frequency(seed, ports, order):
    rng = np.random.default_rng(seed)
    Q, L = la.qr(rng.standard_normal((25, 25)))[0], rng.standard_normal((25, 40))
    sys = mor.dss(
        -Q * np.geomspace(1, 1e4, 25) @ Q.T, rng.standard_normal((25, ports)), rng.standard_normal((2, 25)), 1, L @ L.T
    )
    rom, omega = sys.reduce(order, method="adaptive"), np.append(0, 10 ** rng.uniform(-5, 7, 100))
    bound, errors = pickle.loads(pickle.dumps(rom)).report.details["bound"], sampled_error(sys, rom, omega)
    assert rom.nstates == order and rom.report.stable and mor.error(sys, rom) <= rom.report.bound
    assert (errors <= bound(omega)).all() and (errors <= bound(omega, "paper")).all()


def test_optical_filter():
    sys = mor.load(data("oberwolfach/filter2D.A"))
    rom, omega = sys.reduce(rtol=1e-3, method="adaptive"), 10 ** np.random.default_rng(0).uniform(-1, 9, 2000)
    errors = np.linalg.norm((sys(1j * omega) - rom(1j * omega))[:, 0], axis=0)
    assert rom.nstates <= 14 and rom.report.bound <= 1e-3 * la.norm(sys.dcgain())
    assert (errors <= rom.report.details["bound"](omega)).all() and rom.report.bound < 1.2 * errors.max()
    assert "bound at each frequency" in str([line.get_label() for line in mor.error_plot(sys, rom).axes[0].lines])


def test_papers_bound_steers_within_a_band():
    sys, omega = zoo.inductor(60), np.geomspace(1e6, 1e11, 50)
    rom = sys.reduce(tol=1e-3, method="adaptive", bound="paper", band=(1e6, 1e11), moments=2)
    assert sampled_error(sys, rom, omega).max() <= rom.report.bound <= 1e-3
    with pytest.raises(ValueError, match="infinite at DC"):
        sys.reduce(method="adaptive", bound="paper")


@pytest.mark.parametrize(
    "sys",
    [
        zoo.advection_diffusion(24, 2, 2),
        zoo.clamped_beam(12),
        random_system(1, 30, 2, 2, 0.1),
        random_system(2, 30, unstable=1),
    ],
)
def test_adaptive_estimates_for_other_systems(sys):
    rom = sys.reduce(rtol=1e-3, method="adaptive")
    omega = np.geomspace(1e-2, np.pi / sys.dt if sys.dt else 1e4, 150)
    assert rom.report.bound is None and rom.report.stable == mor.is_stable(sys)
    assert (
        sampled_error(sys, rom, omega).max()
        <= 1.05 * rom.report.estimate
        <= 2e-3 * sampled_error(sys, None, omega).max()
    )


def test_a_tolerance_passes_over_orders_that_have_no_model():
    # The first moments of a velocity vanish, so the lowest orders break down.
    omega = np.array([1.0, 2.0, 3.0])
    A = np.block([[np.zeros((3, 3)), np.eye(3)], [-np.diag(omega**2), -np.diag(0.02 * omega)]])
    sys = ct.ss(A, np.vstack([np.zeros((3, 3)), np.eye(3) + 0.5]), [0, 0, 0, 1, 2, 3], 0)
    rom = sys.reduce(rtol=1e-6, method="krylov")
    assert np.allclose(rom(1j * omega), sys(1j * omega))


@pytest.mark.filterwarnings("ignore::ctrlmor.ReductionWarning")
def test_irka_on_a_chain_of_unit_delays():
    sys = ct.ss(np.eye(28, k=-1), np.eye(28, 1), np.eye(1, 28, 27), 0, 1.0)
    for order in (1, 7, 16):
        report = sys.reduce(order, method="irka").report
        assert 0.5 < report.estimate <= 2**0.5 + 1e-9


def test_graded_units_along_a_cascade_are_no_pole():
    A = 0.999 * np.eye(8) + 1e-3 * np.eye(8, k=-1)
    units = 300.0 ** np.arange(8)
    sys = ct.ss(A * units[:, None] / units, 1e-3 * np.eye(8, 1), np.eye(1, 8, 7) / units, 0, 1.0)
    assert sys.reduce(4, method="prescribed_poles", match=[1]).dcgain() == pytest.approx(1)
