"""`sample`, against step responses from matrix exponentials and against python-control."""

import re

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from support import random_system

import ctrlmor as mor
import systems_zoo as zoo

s = ct.tf("s")


def response(sys, times, integrals=1):
    """To a step, or with two integrals to a ramp; zero before time 0. Outputs by inputs by times."""
    sys = ct.ss(sys)
    n, m = sys.B.shape
    whole = np.eye(n + 2 * m, k=m)
    whole[:n] = np.hstack([sys.A, sys.B, 0 * sys.B])
    rows, columns = np.hstack([sys.C, sys.D, 0 * sys.D]), slice(n + m * (integrals - 1), n + m * integrals)
    return np.stack([rows @ la.expm(whole * max(t, 0))[:, columns] * (t > -1e-12) for t in times], axis=2)


def delayed_response(sys, delays, times, integrals=1):
    return np.array(
        [[response(sys, times - tau, integrals)[i, j] for j, tau in enumerate(row)] for i, row in enumerate(delays)]
    )


def sampled_response(sampled, times, integrals=1):
    plain, course = sampled.to_ss(), times ** (integrals - 1)
    runs = [ct.forced_response(plain, times, np.outer(u, course), squeeze=False).outputs for u in np.eye(plain.ninputs)]
    return np.stack(runs, axis=1)


@pytest.mark.parametrize("method", ["zoh", "foh"])
@pytest.mark.parametrize("way", ["io_delay", "block", "ports"])
@pytest.mark.parametrize("seed", range(3))
def test_a_different_fractional_delay_on_each_entry(seed, way, method):
    rng, sys = np.random.default_rng(seed), random_system(seed, 4, 3, 2, unstable=seed == 2)
    before, after, delays = rng.uniform(0, 1, 3), rng.uniform(0, 0.5, 2), rng.uniform(0, 1.5, (2, 3))
    delays[0, :2] = 0.0, 0.6
    if way == "ports":
        late, delays = mor.delayss(*ct.ssdata(sys), input_delay=before, output_delay=after), after[:, None] + before
    elif way == "block":
        late = mor.block([[mor.delay(delays[i, j]) * sys[i, j] for j in range(3)] for i in range(2)])
    else:
        late = mor.delayss(*ct.ssdata(sys), io_delay=delays)
    times, integrals = 0.2 * np.arange(25), 1 + (method == "foh")
    wanted = delayed_response(sys, delays, times, integrals)
    got = sampled_response(ct.c2d(late, 0.2, method), times, integrals)
    np.testing.assert_allclose(got, wanted, rtol=0, atol=1e-11 * abs(wanted).max())


def test_a_delay_between_two_blocks_is_exact_and_adds_no_mode():
    first, second, times = 1 / s, (s + 3) / (s - 0.2), 0.5 * np.arange(20)
    sampled = (second * mor.delay(1.2) * first).sample(0.5)
    np.testing.assert_allclose(sampled_response(sampled, times), response(second * first, times - 1.2), atol=1e-10)
    poles = sampled.poles()
    np.testing.assert_allclose(poles[abs(poles) > 1e-3], [np.exp(0.1), 1])


def test_parallel_paths_between_states_are_exact():
    lag, times = 1 / (s + 1), 0.5 * np.arange(20)
    wanted = response(lag**2, times) - response(lag**2, times - 1.2)
    np.testing.assert_allclose(
        sampled_response((lag * (1 - mor.delay(1.2)) * lag).sample(0.5), times), wanted, atol=1e-12
    )


def test_a_stiff_plant_keeps_its_gain():
    ladder = zoo.graded_ladder(30)
    sampled = (ladder * mor.delay(0.35)).sample(0.1)
    np.testing.assert_allclose(sampled.dcgain(), ladder.dcgain(), rtol=1e-7)


def loop_step(gain, tau, times):
    """Of unity feedback around gain exp(-tau s) / s."""
    k = np.arange(1, 60)[:, None]
    return -((-gain * np.maximum(times - k * tau, 0)) ** k / np.cumprod(k, 0, float)).sum(axis=0)


def test_an_internal_delay_of_whole_samples_is_followed_closely():
    times, sampled = 0.25 * np.arange(40), mor.feedback(0.5 * mor.exp(-s) / s).sample(0.25)
    np.testing.assert_allclose(sampled_response(sampled, times)[0, 0], loop_step(0.5, 1, times), atol=1e-6)


@pytest.mark.parametrize("tau", [1.2, 0.3])
def test_a_fractional_internal_delay_gives_its_error(tau):
    times = 0.5 * np.arange(24)
    with pytest.warns(mor.ReductionWarning, match=f"internal delay of {tau} is not a whole number") as caught:
        sampled = mor.feedback(0.5 * mor.exp(-tau * s) / s).sample(0.5)
    claimed = float(re.search(r"step response is (\S+)", str(caught[0].message))[1])
    error = abs(sampled_response(sampled, times)[0, 0] - loop_step(0.5, tau, times)).max()
    assert claimed == pytest.approx(error, rel=0.1) and error < 1e-3


@pytest.mark.parametrize(
    "options",
    [
        {"method": "zoh"},
        {"method": "foh"},
        {"method": "tustin"},
        {"method": "bilinear", "prewarp_frequency": 3.0},
        {"method": "euler"},
        {"method": "backward_diff"},
        {"method": "gbt", "alpha": 0.3},
    ],
    ids=str,
)
def test_every_method_agrees_with_python_control(options):
    plain, E, z = random_system(1, 5, 2, 3), np.diag([1.0, 2, 3, 4, 5]), np.exp(1j * np.array([0.1, 2.0]))
    sys = mor.dss(E @ plain.A, E @ plain.B, plain.C, plain.D, E, inputs=["a", "b"], name="plant")
    wanted, got = ct.c2d(plain, 0.1, **options), ct.c2d(sys, 0.1, **options)
    np.testing.assert_allclose(got(z), wanted(z), rtol=1e-10)
    assert (got.dt, got.input_labels, got.name) == (0.1, ["a", "b"], "plant$sampled")
    np.testing.assert_allclose(ct.c2d(sys * mor.delay(0.3), 0.1, **options)(z), wanted(z) / z**3, rtol=1e-10)


@pytest.mark.parametrize("make", [lambda: zoo.heat_2d(40), lambda: zoo.mna_line(300)], ids=["heat", "singular E"])
def test_a_large_model_stays_sparse_under_tustins_rule(make):
    sys, z = make(), np.exp(1j * np.array([0.01, 1.0]))
    sampled = sys.sample(dt=0.01, method="tustin")
    assert sp.issparse(sampled.A) and mor.is_stable(sampled)
    np.testing.assert_allclose(sampled(z), sys(200 * (z - 1) / (z + 1)), rtol=1e-8, atol=1e-14)
    with pytest.raises(ValueError, match="reduce it first.*tustin"):
        ct.c2d(sys, 0.01)


@pytest.mark.parametrize("tau", [0.04, 0.25, 1.93])
def test_tustins_rule_gives_the_error_of_a_fractional_delay(tau):
    with pytest.warns(mor.ReductionWarning, match="all-pass") as caught:
        sampled = mor.delay(tau).sample(0.1, "tustin")
    omega = np.linspace(0, np.pi / 0.2, 200)
    error = np.degrees(abs(np.angle(sampled(np.exp(0.1j * omega)) * np.exp(1j * omega * tau)))).max()
    assert float(re.search(r"at most (\S+)", str(caught[0].message))[1]) == pytest.approx(error, rel=0.06)
    assert mor.is_stable(sampled)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mor.delay(1).sample(-1), "positive"),
        (lambda: mor.delay(1).sample(1, "matched"), "unknown method"),
        (lambda: mor.delay(1).sample(1, "gbt"), "alpha"),
        (lambda: mor.delay(1, dt=0.5).sample(1), "discrete already"),
        (lambda: (mor.delay(1) * s).sample(1), "improper"),
        (lambda: mor.FunctionSystem(lambda s: 1 / (s + 1)).sample(1), "reduce"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_sampling_keeps_the_names_of_the_states():
    plant = ct.ss([[-1, 0], [1, -2]], [[1], [0]], [[0, 1]], 0) * mor.delay(0.25)
    plant.update_names(states=["flow", "level"])
    response = mor.step_response(plant.sample(0.1), 2.0, squeeze=False)
    level = response.states[response.state_labels.index("level"), 0]
    np.testing.assert_allclose(level, (1 - np.exp(-np.maximum(response.time - 0.25, 0))) ** 2 / 2, atol=1e-12)
