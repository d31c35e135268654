import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import lambertw
from support import random_system, seeds

import ctrlmor as mor
import systems_zoo as zoo

s = ct.tf("s")


@pytest.mark.parametrize("unit", [1, 1e-9, 1e4])
@pytest.mark.parametrize(("gain", "stable"), [(1.57, True), (1.572, False), (0, False), (-0.01, False), (1e-4, True)])
def test_integrator_loop(gain, stable, unit):
    assert mor.is_stable(mor.feedback(mor.delay(unit) * ct.ss(0, 1, gain / unit, 0))) is stable


@given(st.floats(-3, 1), st.floats(-5, 5), st.floats(0.1, 5))
def test_scalar_delay_equation_against_the_lambert_function(a, b, tau):
    rightmost = (a + lambertw(b * tau * np.exp(-a * tau)) / tau).real
    if abs(rightmost) > 1e-6:
        assert mor.is_stable(mor.delayss(a, 1, 1, state_delays=[(tau, b)])) == (rightmost < 0)


@given(seeds, st.sampled_from([3, 25]), st.integers(0, 1))
def test_random_loops_against_pade_eigenvalues(seed, n, unstable):
    rng = np.random.default_rng(seed)
    sys = random_system(seed, n, 2, 2, unstable=unstable, feedthrough=False) * 10 ** rng.uniform(-2.5, 0)
    loop = mor.feedback(mor.delay(rng.uniform(0.05, 1, 2)) * sys)
    assert mor.is_stable(loop) == (mor.pade(loop, 40).poles().real.max() < 0)


def test_neutral_loops():
    assert mor.is_stable(mor.feedback(0.99 * mor.delay(1)))
    assert not mor.is_stable(mor.feedback(mor.delay(1)))
    assert not mor.is_stable(mor.feedback(mor.delay(1) * (1.1 * s + 0.1) / (s + 1)))
    assert not mor.is_stable(mor.feedback(mor.delay(1) * (0.01 * s + 0.1)))
    # 1 + 1.2 z + 0.5 z² has its roots outside the unit circle, but only delays in that exact ratio see it.
    assert mor.is_stable(mor.feedback(1.2 * mor.delay(1) + 0.5 * mor.delay(2)))
    assert not mor.is_stable(mor.feedback(1.2 * mor.delay(1) + 0.5 * mor.delay(np.e)))


def test_large_loops():
    loop = mor.delay(0.1) * zoo.heat_2d(24) / s
    limit = mor.margin(loop)[0]
    assert mor.is_stable(mor.feedback(0.98 * limit * loop)) and not mor.is_stable(mor.feedback(1.02 * limit * loop))
    assert mor.is_stable(zoo.delay_chain(100))


@pytest.mark.parametrize(
    ("loop", "count"),
    [
        (10 * mor.exp(-20 * s) / (s + 1), 64),
        (mor.exp(-s) / s, 0),
        (2 * mor.exp(-s) / s, 2),
        (2 * mor.exp(-0.1 * s) / (s - 1), -1),
        (0.1 * mor.exp(-s) / (s**2 + 1), 2),
    ],
)
def test_nyquist_count(loop, count):
    assert mor.nyquist_plot(loop).count == count


def test_margins_against_closed_forms():
    gm, pm, wcg, wcp = mor.margin(3 * mor.exp(-s) / (s + 1))
    assert (pm, wcp) == pytest.approx((180 - np.degrees(np.sqrt(8) + np.arctan(np.sqrt(8))), np.sqrt(8)))
    assert wcg + np.arctan(wcg) == pytest.approx(np.pi) and gm == pytest.approx(np.hypot(1, wcg) / 3)
    assert not mor.is_stable(mor.feedback(3 * mor.exp(-s) / (s + 1)))
    gm, pm, *_ = mor.margin(200 * mor.exp(-0.01 * s) / (s + 1))
    assert (round(gm, 2), round(pm)) == (0.79, -24)
    assert mor.margin(1e-6 * mor.exp(-s) / s) == pytest.approx((np.pi / 2e-6, 90 - np.degrees(1e-6), np.pi / 2, 1e-6))


@given(seeds)
def test_margins_agree_with_python_control(seed):
    sys = random_system(seed, 4, feedthrough=False)
    np.testing.assert_allclose(mor.margin(mor.dss(*ct.ssdata(sys))), ct.margin(sys), rtol=1e-6)


def test_bode_phase_follows_the_delay():
    sys = 10 * mor.exp(-20 * s) / (s + 1)
    omega, phase = mor.bode_plot(sys).lines[1, 0][0].get_data()
    np.testing.assert_allclose(phase, -np.degrees(20 * omega + np.arctan(omega)), atol=1e-6)
    assert omega[-1] >= 10 and len(mor.frequency_response([sys, 1 / (s + 1)])) == 2


def test_dc_gain_entry_by_entry():
    gain = mor.append(mor.exp(-s) / s, -2 * mor.exp(-s) / (s + 4)).dcgain()
    np.testing.assert_allclose(gain, [[np.inf, 0], [0, -0.5]], rtol=1e-9)


def test_norms():
    lag = 1 / (s + 1)
    assert mor.norm(mor.exp(-3 * s) * lag, "h2") == pytest.approx(0.5**0.5, rel=1e-8)
    assert mor.error(mor.exp(-3 * s) * lag, lag, "h2") == pytest.approx(np.sqrt(1 - np.exp(-3)), rel=1e-8)
    assert mor.norm(mor.feedback(1, 0.9 * mor.delay(2))) == pytest.approx(10)
    assert mor.norm(mor.feedback(2 * mor.exp(-s) / s)) == np.inf
    diffusion = mor.FunctionSystem(lambda z: np.exp(-np.sqrt(z)))
    assert (mor.norm(diffusion), mor.norm(diffusion, "h2")) == pytest.approx((1, np.pi**-0.5), rel=1e-6)


def test_norms_behind_delays_at_both_ports():
    plant = ct.ss([[-0.01, 2], [-2, -0.01]], np.eye(2), [[1, 0.5], [0, 2]], 0)
    sys = mor.delay([0.3, 1.1]) * plant * mor.delay([0.7, 0.2])
    assert mor.norm(sys, "h2") == pytest.approx(ct.norm(plant, 2), rel=1e-8)
    assert mor.norm(sys, "peak") == pytest.approx(mor.norm(plant, "peak"), rel=1e-8)


def test_norms_of_a_loop_just_below_its_ultimate_gain():
    gain = 0.999 * np.pi / 2
    loop, root = mor.feedback(1 / s, gain * mor.delay(1.0)), lambertw(-gain)
    assert mor.norm(loop, "h2") ** 2 == pytest.approx(np.cos(gain) / (2 * gain * (1 - np.sin(gain))), rel=1e-7)
    # Nearly all the area is that of the rightmost pair of roots.
    assert mor.norm(loop, "peak") == pytest.approx(4 / np.pi / abs(1 + root) / -root.real, rel=1e-3)


def test_the_peaks_of_a_neutral_loop_rise_to_their_limit():
    loop = mor.feedback((0.999 * s + 0.5 + 0.1 / s) * mor.delay(1.0) / (s + 1))
    assert mor.norm(loop) == pytest.approx(999, rel=1e-7)
