import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import diagonal, quadrature_peak, random_system, seeds

import ctrlmor as mor
import systems_zoo as zoo

s = ct.tf("s")


@settings(max_examples=20)
@given(seeds, st.integers(1, 3), st.sampled_from([0, 0.1]))
def test_peak_gain_of_random_systems(seed, ports, dt):
    sys = random_system(seed, 6, ports, 2, dt)
    assert mor.norm(sys, "peak") == pytest.approx(quadrature_peak(sys), rel=1e-5)


@pytest.mark.parametrize("zeta", [0.3, 1e-3, 1e-7])
def test_peak_gain_of_a_resonance(zeta):
    exact = 1 / np.tanh(np.pi * zeta / (2 * np.sqrt(1 - zeta**2)))
    assert mor.norm(25 / (s**2 + 10 * zeta * s + 25), "peak") == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize(
    ("sys", "exact"),
    [
        (1e-6 / (s + 1e-6) - 1e6 / (s + 1e6), 2),
        ((s - 1) / (s + 1), 3),
        (1 / (s + 1) ** 6, 1),
        ((1 - mor.delay(1)) / (s + 1), 2 * (1 - np.exp(-1))),
        (mor.feedback(0.5 * mor.delay(1)), 1),
        (mor.feedback(mor.delay(0.3) / s), 1),
        (zoo.heat_2d(24), zoo.heat_2d(24).dcgain()),
        (1 / s, np.inf),
        (mor.feedback(mor.delay(2) / s), np.inf),
    ],
)
def test_peak_gain_against_closed_forms(sys, exact):
    assert mor.norm(sys, "peak") == pytest.approx(exact, rel=1e-6)


@settings(max_examples=8)
@given(seeds, st.integers(1, 2), st.sampled_from([0, 0.1]), st.booleans())
def test_worst_input_attains_the_bound_in_python_controls_simulation(seed, ports, dt, at_dc):
    sys = random_system(seed, 6, ports, ports, dt)
    rom = sys.reduce(3, match=[1 if dt else 0] if at_dc else None)
    result = mor.validate(sys, rom)
    times, values = result.worst_input
    assert abs(values).max() <= 1 and 0.99 * result.peak_bound <= result.attained <= result.peak_bound
    assert abs(ct.forced_response(sys - rom, times, values).outputs).max() == pytest.approx(result.attained, rel=1e-5)


def test_stiff_error_gets_uneven_times():
    result = mor.validate(1e-4 / (s + 1e-4), 1e10 / (s**2 + 1e5 * s + 1e10))
    assert result.peak_bound == pytest.approx(1 + 1 / np.tanh(np.pi / 12**0.5), rel=1e-4)
    assert 0.99 * result.peak_bound <= result.attained <= result.peak_bound
    assert len(result.worst_input.times) < 100


def test_delays_steps_and_the_users_signals():
    times = np.linspace(0, 20, 401)
    result = mor.validate(mor.delay(1) / (s + 1), 1 / (s + 1), inputs={"<sine>": (times, 3 * np.sin(times))})
    assert (result.step_error, result.steady_state_error) == pytest.approx((1 - np.exp(-1), 0), abs=1e-7)
    assert 0.99 * result.peak_bound <= result.attained <= result.peak_bound
    (check,) = result.inputs
    assert (
        check.within_bound
        and check.bound == pytest.approx(3 * result.peak_bound, rel=1e-4)
        and check.peak_error >= 3 * 2**0.5 * np.sin(0.5) * 0.999
    )
    assert "<sine>" in str(result) and "<sine>" not in result._repr_html_() and len(result.plot().axes) == 5


def test_unstable_modes():
    sys = diagonal([0, -1, -2, -5])
    assert mor.validate(sys, sys.reduce(2)).peak_bound == pytest.approx(
        quadrature_peak(diagonal([-1, -2, -5]) - diagonal([-1, -2, -5]).reduce(1)), rel=1e-4
    )
    assert mor.validate(sys, diagonal([-1])).peak_bound == np.inf
    late = mor.delay(1) * sys
    result = mor.validate(late, late.reduce(5))
    assert result.peak_bound is None and 0 < result.hinf < 1
