"""Everyday calls that should behave on our types as python-control's do on its own."""

import control as ct
import numpy as np
import pytest

import ctrlmor as mor
import systems_zoo as zoo

s = ct.tf("s")
SLOW = 5.6 * mor.exp(-93.9 * s) / (40.2 * s + 1)
A, B, C = np.array([[-1.0, 2], [0, -3]]), np.array([[0.0], [4]]), np.eye(2)


def test_c2d_with_a_fractional_delay():
    z, sampled = np.exp(1j * np.array([0.1, 1, 3])), ct.c2d(3 * mor.exp(-1.95 * s) / (s + 3), 0.1)
    np.testing.assert_allclose(sampled(z), z**-20 * (0.13929 * z + 0.11989) / (z - 0.74082), rtol=3e-4)
    assert sampled.to_ss().nstates == 21


def test_the_phase_of_a_delay_beside_its_model():
    plot = mor.bode_plot([SLOW, SLOW.reduce(6)])
    omega, phase = plot.lines[1, 0][0].get_data()
    np.testing.assert_allclose(phase, np.degrees(-93.9 * omega - np.arctan(40.2 * omega)), atol=1e-6)


def test_a_sampled_dead_time_with_no_order_and_no_tolerance():
    with pytest.warns(mor.ReductionWarning, match="keep_delays=True.*band=.*tolerance"):
        rom = SLOW.sample(0.1).reduce()
    z, pole = np.exp(1j * np.geomspace(1e-5, np.pi, 5000)), np.exp(-0.1 / 40.2)
    assert rom.nstates <= 60 and not rom.report.converged
    assert abs(5.6 * (1 - pole) / (z - pole) * z**-939 - rom(z)).max() <= 1.01 * rom.report.estimate < 0.02 * 5.6


def test_a_dead_time_with_no_order_and_no_tolerance():
    with pytest.warns(mor.ReductionWarning, match="keep_delays=True.*band=.*tolerance"):
        rom = SLOW.reduce()
    omega = np.geomspace(1e-4, 100, 2000)
    assert rom.nstates <= 60 and not rom.report.converged
    assert abs(SLOW(1j * omega) - rom(1j * omega)).max() <= 1.01 * rom.report.estimate < 0.02 * 5.6


@pytest.mark.parametrize("kind", ["descriptor", "delayed"])
def test_series_has_python_controls_states(kind):
    first, plain, times = ct.ss(-2, 1, 1, 0), ct.ss(A, B, C[:1], 0), np.linspace(0, 2, 11)
    ours = mor.dss(2 * A, 2 * B, C[:1], E=2 * C) if kind == "descriptor" else mor.delayss(A, B, C[:1], output_delay=9)
    wanted = ct.forced_response(ct.series(first, plain), times, 0, X0=[1, 2, 3])
    got = mor.forced_response(mor.series(first, ours), times, 0, X0=[1, 2, 3], return_states=True)
    np.testing.assert_allclose(got.states, wanted.states, atol=1e-7)
    assert got.state_labels == wanted.state_labels
    assert mor.series(first, ours, states=list("abc")).find_state("c") == 2


def test_interconnect_labels_states_after_their_blocks():
    names = {"inputs": "u", "outputs": "y", "states": ["p", "q"], "name": "plant"}
    others = [ct.ss(-1, 1, 1, 0, inputs="r", outputs="u", name="lag")]
    wanted = ct.interconnect([ct.ss(A, B, C[:1], 0, **names), *others], inputs="r", outputs="y").state_labels
    for plant in (mor.dss(A, B, C[:1], E=2 * C, **names), mor.delayss(A, B, C[:1], input_delay=1, **names)):
        assert mor.interconnect([plant, *others], inputs="r", outputs="y").state_labels == wanted
        assert mor.interconnect([plant, *others], inputs="r", outputs="y", states=list("abc")).state_labels == list(
            "abc"
        )


def test_causal_quotients():
    assert list((mor.delay(3) / mor.delay(1)).delays) == [2]
    column = zoo.wood_berry()
    decoupler, point = -column[0, 1] / column[0, 0], 0.3j
    assert decoupler(point) == pytest.approx(18.9 / 12.8 * (16.7 * point + 1) / (21 * point + 1) * np.exp(-2 * point))
    assert mor.is_stable(decoupler)
    with pytest.raises(ValueError, match="causal"):
        column[0, 0] / column[0, 1]


def test_margins_of_an_unstable_dead_time_loop():
    with pytest.warns(mor.ReductionWarning, match="unstable"):
        gain, phase, _, _ = mor.margin(mor.exp(-7 * s) / s)
    assert (gain, phase) == pytest.approx((2.5 * np.pi / 7, 450 - np.degrees(7)))


def test_two_frequencies_are_two_points():
    assert list(SLOW.frequency_response([1.0, 10.0]).omega) == [1, 10]
    assert len(mor.frequency_response(SLOW, [1.0, 10.0]).omega) > 2


def test_one_output_of_two():
    times, plain = np.linspace(0, 2, 11), ct.ss(A, B, C, 0)
    got, wanted = mor.step_response(mor.dss(A, B, C), times, output=0), ct.step_response(plain, times, output=0)
    np.testing.assert_allclose(got.outputs, wanted.outputs[0, 0], atol=1e-7)
    assert mor.step_response(mor.dss(A, B, C), times, output=0, squeeze=False).outputs.shape == wanted.outputs.shape


def test_a_discrete_impulse_shows_its_input():
    got, wanted = (
        mor.impulse_response(make(A / 4, B, C[:1], 0, dt=0.5), 0.5 * np.arange(4)) for make in (mor.dss, ct.ss)
    )
    np.testing.assert_allclose([got.inputs, got.outputs], np.array([wanted.inputs, wanted.outputs], float))


def test_no_time_base_is_simulated_as_continuous():
    times = np.arange(4.0)
    np.testing.assert_allclose(
        mor.step_response(mor.dss(-1, 1, 1, dt=None), times).outputs, 1 - np.exp(-times), atol=1e-8
    )


@pytest.mark.parametrize("side", ["left", "right"])
def test_nyquist_counts_on_either_side_of_an_integrator(side):
    plain = 1 / (s * (s + 1))
    wanted = ct.nyquist_response(plain, indent_direction=side).count
    assert wanted == {"left": -1, "right": 0}[side]
    for loop in (plain, plain * mor.delay(0.1)):
        assert mor.nyquist_plot(loop, indent_direction=side).count == wanted


def test_feedback_takes_other():
    wanted = 1 / (1 / SLOW(0.1j) + 2)
    assert SLOW.feedback(other=2)(0.1j) == pytest.approx(wanted) == SLOW.feedback(sys2=2)(0.1j)


@pytest.mark.parametrize(("order", "numdeg"), [(3, 2), (5, -1), (1, 0), (4, 4), (20, 10)])
def test_pade_with_a_numerator_degree(order, numdeg):
    coefficients = ct.pade(0.7, order, numdeg)
    assert mor.pade(mor.delay(0.7), order, numdeg)(3j) == pytest.approx(ct.tf(*coefficients)(3j))
    assert mor.pade(0.7, order, numdeg) == coefficients
