import warnings

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given, settings
from hypothesis import strategies as st
from physical import first_order
from support import (
    assert_moments,
    diagonal,
    random_system,
    sampled_error,
    seeds,
    slicot,
    solve_response,
    swept_peak,
    to_dense,
)

import ctrlmor as mor
import systems_zoo as zoo

ports, time_bases = st.integers(1, 3), st.sampled_from([0, 0.1])


def hankel_norm(sys):
    solve = la.solve_discrete_lyapunov if sys.dt else lambda A, Q: la.solve_continuous_lyapunov(A, -Q)
    return np.sqrt(la.eigvals(solve(sys.A, sys.B @ sys.B.T) @ solve(sys.A.T, sys.C.T @ sys.C)).real.max())


def weighted_error(sys, rom, omega, weight=1):
    difference = solve_response(sys, 1j * omega) - solve_response(rom, 1j * omega)
    return (np.linalg.norm(difference, 2, axis=(1, 2)) * abs(weight)).max()


@given(seeds, st.integers(0, 4), ports, ports, time_bases)
def test_hankel_is_optimal_and_within_glovers_bound(seed, order, inputs, outputs, dt):
    sys = random_system(seed, 8, inputs, outputs, dt)
    rom, values = sys.reduce(order, method="hankel"), mor.hsv(sys)
    assert rom.nstates == order and rom.report.stable
    assert hankel_norm(sys - rom) == pytest.approx(values[order], rel=1e-6, abs=1e-7 * values[0])
    assert swept_peak(sys, rom) <= rom.report.bound <= values[order:].sum() * (1 + 1e-5) + 1e-9 * values[0]


def test_hankel_with_repeated_values():
    one = random_system(0, 4)
    sys, values = ct.append(one, one), mor.hsv(one)
    rom = sys.reduce(2, method="hankel")
    assert (
        hankel_norm(sys - rom) == pytest.approx(values[1], rel=1e-6) and rom.report.bound <= 1.0001 * values[1:].sum()
    )
    with pytest.warns(mor.ReductionWarning, match="equal"):
        assert sys.reduce(3, method="hankel").nstates == 2


@pytest.mark.parametrize(("name", "order", "limit"), [("beam", 14, 1.10), ("build", 10, 1.18), ("iss", 20, 1.05)])
def test_benchmarks(name, order, limit):
    sys = slicot(name)
    following = mor.hsv(sys)[order]
    assert mor.hsv(sys - sys.reduce(order, method="hankel"))[0] == pytest.approx(following, rel=1e-6)
    rom = sys.reduce(order, method="hinf")
    assert following <= mor.error(sys, rom) <= rom.report.bound <= limit * following


@settings(max_examples=12)
@given(seeds, st.integers(0, 4), st.integers(1, 2), st.integers(1, 2), time_bases, st.booleans())
def test_hinf_beats_balancing_and_knows_its_error(seed, order, inputs, outputs, dt, feedthrough):
    sys = random_system(seed, 8, inputs, outputs, dt)
    rom = sys.reduce(order, method="hinf", feedthrough=feedthrough)
    assert rom.nstates == order and rom.report.stable and (feedthrough or np.array_equal(rom.D, sys.D))
    assert (
        swept_peak(sys, rom)
        <= rom.report.bound
        <= 1.0001 * min(ct.linfnorm(sys - rom)[0], ct.linfnorm(sys - sys.reduce(order))[0])
    )


@pytest.mark.parametrize(("inputs", "match"), [(1, {0: 2, 1j: 1}), (2, {0: 1}), (1, {np.inf: 1})])
def test_hinf_honours_match(inputs, match):
    sys = random_system(5, 10, inputs, inputs)
    rom = sys.reduce(5, method="hinf", match=match)
    assert_moments(sys, rom, match)
    assert rom.report.bound < mor.error(sys, sys.reduce(5, method="l1", match=match))


def test_band_and_weights_lower_their_errors_on_iss():
    sys, W = slicot("iss"), ct.tf([1, 0], [1, 3, 100])
    inside, everywhere, plain = np.geomspace(5, 30, 400), np.geomspace(0.3, 80, 800), sys.reduce(20)
    assert weighted_error(sys, sys.reduce(20, band=(5, 30)), inside) < 0.3 * weighted_error(sys, plain, inside)
    errors = [
        weighted_error(sys, rom, everywhere, W(1j * everywhere)) for rom in (sys.reduce(20, weights=(W, None)), plain)
    ]
    assert errors[0] < errors[1]


@settings(max_examples=12)
@given(seeds, st.integers(1, 2), st.sampled_from(["balanced", "hinf"]), st.booleans())
def test_targeted_errors_are_true_and_no_worse_than_plain(seed, ports, method, banded):
    sys, W = random_system(seed, 10, ports, 2), ct.tf([1, 3], [1, 0.1])
    omega = np.geomspace(1, 3, 300) if banded else np.geomspace(1e-4, 1e5, 2000)
    weight = 1 if banded else W(1j * omega) ** 2
    rom = sys.reduce(3, method=method, **({"band": (1, 3)} if banded else {"weights": (W, W)}))
    error = weighted_error(sys, rom, omega, weight)
    assert rom.report.stable and rom.report.bound is None and error == pytest.approx(rom.report.estimate, rel=0.02)
    assert error <= 1.02 * weighted_error(sys, sys.reduce(3), omega, weight)


def test_relative_error():
    sys, omega = ct.ss(ct.zpk(-3 * 4.0 ** np.arange(6), -(3.5 ** np.arange(6)) / 8, 1)), np.geomspace(1e-3, 1e6, 500)
    rom = sys.reduce(rtol=0.05, relative=True)
    errors = [weighted_error(sys, each, omega, 1 / sys(1j * omega)) for each in (rom, sys.reduce(rom.nstates))]
    assert errors[0] == pytest.approx(rom.report.details["relative_error"], rel=0.01) and errors[0] < min(
        0.05, errors[1]
    )


@given(seeds, ports, time_bases, st.booleans())
@pytest.mark.filterwarnings("ignore:order 4 would split")
def test_modal_keeps_poles_and_its_bound(seed, ports, dt, at_dc):
    sys = random_system(seed, 9, ports, 2, dt)
    rom = sys.reduce(4, method="modal", match=[1 if dt else 0] if at_dc else None)
    assert abs(rom.poles()[:, None] - sys.poles()).min(axis=1).max() < 1e-9 and swept_peak(sys, rom) <= rom.report.bound
    if at_dc:
        np.testing.assert_allclose(rom.dcgain(), sys.dcgain(), atol=1e-9)


@pytest.mark.parametrize("band", [None, (0.1, 0.16)])
def test_sparse_modal_finds_the_dense_ones_poles(band):
    sys = first_order(zoo.mass_spring_chain(260, drag=1e-3))
    sparse, dense = (each.reduce(8, method="modal", band=band) for each in (sys, to_dense(sys)))
    np.testing.assert_allclose(np.sort(sparse.poles().imag), np.sort(dense.poles().imag), rtol=1e-8)


@pytest.mark.filterwarnings("ignore:the system has . poles")
@given(seeds, st.integers(1, 2), st.integers(0, 2), time_bases)
def test_gap_bound_covers_the_chordal_distance(seed, ports, unstable, dt):
    sys = random_system(seed, 8, ports, 1, dt, unstable)
    rom, omega = sys.reduce(4, method="coprime"), np.geomspace(1e-3, 31 if dt else 1e3, 200)
    graphs = [
        np.linalg.qr(
            np.concatenate(
                [
                    solve_response(each, np.exp(1j * omega * dt) if dt else 1j * omega),
                    np.tile(np.eye(ports), (200, 1, 1)),
                ],
                axis=1,
            )
        )[0]
        for each in (sys, rom)
    ]
    projectors = [Q @ Q.conj().swapaxes(1, 2) for Q in graphs]
    assert (
        rom.report.bound is None
        and np.linalg.norm(projectors[0] - projectors[1], 2, axis=(1, 2)).max() <= rom.report.details["gap_bound"]
    )


def test_coprime_refuses_hidden_unstable_modes():
    with pytest.raises(mor.ReductionError, match="cannot reach"):
        ct.ss(np.diag([1.0, -1, -2]), [0, 1, 1], [1, 1, 1], 0).reduce(2, method="coprime")


@pytest.mark.parametrize("method", ["hankel", "coprime", "positive_real"])
def test_dense_methods_refuse_a_huge_model(method):
    with pytest.raises(ValueError, match="memory"):
        zoo.rc_line(300_000).reduce(5, method=method)


def test_pod_projects_on_the_leading_singular_vectors():
    sys, times = diagonal(-np.arange(1.0, 13)), np.linspace(0, 5, 60)
    response = ct.forced_response(sys, times, np.sin(times))
    V = la.svd(response.states)[0][:, :3]
    wanted = ct.ss(V.T @ sys.A @ V, V.T @ sys.B, sys.C @ V, 0)
    for options in (
        {"snapshots": response},
        {"snapshots": np.asarray(response.states)},
        {"inputs": (times, np.sin(times))},
    ):
        assert sampled_error(sys.reduce(3, method="pod", **options), wanted, np.geomspace(0.1, 100, 9)).max() < 1e-5


@given(seeds, st.integers(1, 6), time_bases)
def test_linear_pod_stays_stable(seed, order, dt):
    assert random_system(seed, 10, 2, 1, dt).reduce(order, method="pod").report.stable


@pytest.mark.parametrize("training", [None, (np.linspace(0, 10, 101), np.ones(101))])
def test_nonlinear_ladder_on_an_input_that_it_was_not_trained_on(training):
    sys, times = zoo.diode_ladder(), np.linspace(0, 10, 201)
    rom = sys.reduce(10, inputs=training)
    assert type(rom) is ct.NonlinearIOSystem and (rom.nstates, rom.input_labels, rom.report.method) == (
        10,
        ["i"],
        "pod",
    )
    settings = {"solve_ivp_method": "BDF", "solve_ivp_kwargs": {"rtol": 1e-6, "atol": 1e-9}}
    wanted, got = (
        ct.input_output_response(each, times, (1 + np.cos(times)) / 2, **settings).outputs for each in (sys, rom)
    )
    assert abs(got - wanted).max() < 0.01 * abs(wanted).max()


@settings(max_examples=15)
@given(seeds, st.integers(1, 5), st.integers(1, 2))
def test_modal_bound_holds_with_repeated_poles(seed, order, ports):
    one, other = random_system(seed, 3, ports, ports), random_system(seed + 1, 3, ports, ports)
    sys = one + ct.ss(one.A, other.B, other.C, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mor.ReductionWarning)
        try:
            rom = sys.reduce(order, method="modal")
        except mor.ReductionError as refusal:
            assert "repeated pole" in str(refusal)
            return
    assert rom.report.bound is not None or ports > 1
    assert rom.report.bound is None or swept_peak(sys, rom) <= rom.report.bound
