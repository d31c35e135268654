"""Poles, margins, plots and conversions on our types, against closed forms and python-control."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.optimize import brentq
from scipy.special import lambertw
from support import array, random_system, to_dense

import ctrlmor as mor
import systems_zoo as zoo

s = ct.tf("s")


def as_descriptor(plain):
    E = np.diag(np.arange(1.0, plain.nstates + 1)) + np.eye(plain.nstates, k=1)
    return mor.dss(E @ plain.A, E @ plain.B, plain.C, plain.D, E, plain.dt)


def rightmost(values, count):
    return values[np.lexsort([-values.imag, abs(values.imag), -values.real.round(9)])][:count]


@pytest.mark.parametrize(("k", "tau"), [(1, 1), (0.2, 1), (50, 3), (1e-8, 1), (-2, 100), (1e4, 1e-5)])
@pytest.mark.parametrize("count", [1, 6, 31])
def test_rightmost_roots_are_lamberts(k, tau, count):
    wanted = rightmost(lambertw(-k * tau, np.arange(-count - 1, count + 1), 1e-15), count) / tau
    np.testing.assert_allclose(mor.poles(mor.feedback(k * mor.exp(-tau * s) / s), count), wanted, rtol=1e-11)


def test_a_double_root_counts_twice():
    np.testing.assert_allclose(
        mor.poles(mor.feedback(mor.exp(-s - 1) / s), 3), [-1, -1, lambertw(-1 / np.e, 1)], atol=1e-6
    )


@pytest.mark.parametrize("size", [4, 40])
def test_roots_with_a_state_delay(size):
    """The matrices commute, so each pair of their eigenvalues gives one Lambert equation."""
    rng = np.random.default_rng(size)
    a, b, Q = -rng.uniform(0.1, 5, size), rng.uniform(-3, 1, size), la.qr(rng.standard_normal((size, size)))[0]
    sys = mor.delayss(Q * a @ Q.T, np.ones(size), np.ones(size), state_delays=[(0.7, Q * b @ Q.T)])
    wanted = a + lambertw(0.7 * b * np.exp(-0.7 * a), np.arange(-5, 6)[:, None], 1e-15) / 0.7
    np.testing.assert_allclose(mor.poles(sys, 7), rightmost(wanted.ravel(), 7), rtol=1e-8)


def test_a_resonance_far_beyond_the_delays_rate_is_found():
    loop = mor.feedback(mor.exp(-s) * (0.5 / (s + 1) + 100 / (s**2 + 0.01 * s + 500**2)))
    root = mor.poles(loop, 1)[0]
    assert abs(root.imag - 500) < 1
    assert abs(1 + np.exp(-root) * (0.5 / (root + 1) + 100 / (root**2 + 0.01 * root + 500**2))) < 1e-8


def test_an_ideal_pid_adds_no_pole():
    roots = mor.poles(mor.feedback(mor.exp(-0.7 * s) / (s + 1) ** 2 * (1 + 0.5 / s + 0.4 * s)), 6)
    np.testing.assert_allclose(
        roots * (roots + 1) ** 2, -np.exp(-0.7 * roots) * (0.4 * roots**2 + roots + 0.5), rtol=1e-9
    )


def test_a_neutral_loop_says_that_its_roots_have_no_end():
    with pytest.warns(mor.ReductionWarning, match="neutral"):
        roots = mor.poles(mor.feedback(0.5 * mor.delay(1)), 4)
    np.testing.assert_allclose(roots, np.log(0.5) + np.pi * np.array([1j, -1j, 3j, -3j]))


def test_rightmost_poles_of_large_models():
    rates = 4 * 51**2 * np.sin(np.arange(1, 5) * np.pi / 102) ** 2
    np.testing.assert_allclose(mor.poles(zoo.heat_2d(50), 4), -np.sort(np.add.outer(rates, rates).ravel())[:4])
    # The least damped pair is far from the origin, behind hundreds of slower poles.
    A = sp.block_diag([sp.diags_array(-np.linspace(1, 500, 1600)), [[-0.1, 300], [-300, -0.1]]])
    np.testing.assert_allclose(mor.poles(mor.dss(A, np.ones(1602), np.ones(1602)), 3), [-0.1 + 300j, -0.1 - 300j, -1])


def test_rightmost_poles_of_a_structure():
    solid = zoo.elastic_solid((16, 2, 1))
    wanted = rightmost(la.eigvals(to_dense(solid).A), 4)
    np.testing.assert_allclose(mor.poles(solid, 4), wanted, rtol=1e-6)


def test_poles_where_they_are_few():
    plant = mor.exp(-2 * s) / ((s + 3) * (s - 1))
    np.testing.assert_allclose(plant.poles(), [1, -3])
    np.testing.assert_allclose(ct.poles(mor.feedback(mor.delay(2) * ct.tf(0.25, 1, 1))), [0.5j, -0.5j], atol=1e-12)
    with pytest.raises(ValueError, match=r"ctrlmor.poles\(sys, count\)"):
        ct.poles(mor.feedback(plant))


def test_to_ss_keeps_states_and_names():
    plain = random_system(3, 4, 2, 2)
    sys = as_descriptor(plain)
    sys.update_names(states=list("abcd"), inputs=["f", "g"], name="plant")
    found = sys.to_ss()
    assert type(found) is ct.StateSpace and (found.state_labels, found.name) == (list("abcd"), "plant")
    np.testing.assert_allclose(found.A, plain.A, atol=1e-12)
    line = zoo.mna_line(10)
    np.testing.assert_allclose(line.to_ss()(2j), line(2j), rtol=1e-9)
    assert (mor.delay(0.3) * ct.tf(1, [1, -0.5], 0.1)).to_ss()(2) == pytest.approx(1 / 8 / 1.5)
    for sys, message in ((mor.delay(1), "pade"), (zoo.heat_2d(600), "memory"), (mor.delay(0) * s, "improper")):
        with pytest.raises(ValueError, match=message):
            sys.to_ss()


def test_state_labels_are_saved(tmp_path):
    mor.save(tmp_path / "late.npz", mor.delayss(-np.eye(2), [1, 1], [1, 0], input_delay=1, states=["level", "flow"]))
    assert mor.load(tmp_path / "late.npz").state_labels == ["level", "flow"]


def test_block():
    lag, inner = 1 / (s + 1), random_system(0, 3, 2, 2)
    sys = mor.block([[inner, 0], [np.ones((1, 2)), mor.delay(2) * lag]], outputs=list("abc"))
    np.testing.assert_allclose(sys(1j), np.block([[inner(1j), np.zeros((2, 1))], [1, 1, np.exp(-2j) * lag(1j)]]))
    assert sys.output_labels == list("abc") and sys.nstates == 4
    for rows, message in (([[1, 2], [3]], "equally long"), ([[inner, lag]], "row 0 differ")):
        with pytest.raises(ValueError, match=message):
            mor.block(rows)


@pytest.mark.parametrize("seed", range(6))
def test_quotients_are_exact(seed):
    rng, points = np.random.default_rng(seed), np.array([0.3j, 1 + 2j])
    first, second = (random_system(seed + k, 3) for k in (0, 10))
    tau, more, inner = rng.uniform(0.1, 2, 3)
    bottom = [first * mor.delay(tau), mor.feedback(mor.delay(tau) * first), (first + mor.delay(inner)) * mor.delay(tau)]
    top = mor.delay(more * (seed > 2)) * second * mor.delay(tau)
    np.testing.assert_allclose((top / bottom[seed % 3])(points), top(points) / bottom[seed % 3](points), rtol=1e-9)
    with pytest.raises(ValueError, match="causal"):
        mor.delay(tau / 2) * second / bottom[seed % 3]


@pytest.mark.parametrize(
    ("sys", "lines"),
    [
        (5.6 * mor.exp(-93.9 * s) / (40.2 * s + 1), ["5.6 exp(-93.9 s)", "40.2 s + 1"]),
        (mor.feedback(2 * mor.exp(-s) / (s + 3)), ["2 exp(-s)", "s + 3 + 2 exp(-s)"]),
        ((1 - mor.delay(0.1)) / s, ["1 - exp(-0.1 s)", "s"]),
        (mor.delay(0.3) * ct.tf([1, 2], [1, -0.5], 0.1), ["(z + 2) z^-3", "z - 0.5"]),
        (zoo.wood_berry(), ["-18.9 exp(-3 s)", "21 s + 1"]),
    ],
)
def test_a_small_delay_system_prints_its_transfer_function(sys, lines):
    assert set(lines) <= {line.strip() for line in str(sys).splitlines()}


def test_a_large_delay_system_prints_its_delays():
    assert str(zoo.heat_2d(30) * mor.delay(2)).endswith("States (900)\nDelays: 2")


@pytest.mark.parametrize("seed", range(5))
def test_analysis_of_a_descriptor_system_is_python_controls(seed):
    plain, omega = random_system(seed, 4, feedthrough=False), np.geomspace(0.01, 100, 50)
    plain, times = plain * np.sign(plain.dcgain()), np.linspace(0, 1500, 3001)
    sys, x = as_descriptor(plain), np.arange(4.0)
    np.testing.assert_allclose(mor.stability_margins(sys), ct.stability_margins(plain), rtol=1e-5)
    np.testing.assert_allclose(mor.disk_margins(sys, omega, 0.3, True), ct.disk_margins(plain, omega, 0.3, True))
    info, expected = mor.step_info(sys, times), ct.step_info(plain, times)
    if expected["Overshoot"] < 1e-6:  # rounding decides where a flat response peaks
        del info["PeakTime"], expected["PeakTime"]
    assert info == pytest.approx(expected, rel=1e-5, abs=1e-5, nan_ok=True)
    got, wanted = (
        mor.initial_response(sys, times[:20], x, return_states=True),
        ct.initial_response(plain, times[:20], x),
    )
    np.testing.assert_allclose(got.outputs, wanted.outputs, atol=1e-7)
    np.testing.assert_allclose(got.states, wanted.states, atol=1e-6)
    assert mor.bandwidth(sys) == pytest.approx(ct.bandwidth(plain), rel=1e-8)


def test_margins_of_a_delayed_integrator():
    loop, omega = 0.5 * mor.exp(-s) / s, np.linspace(0.01, 5, 200_001)
    gains, phases, distances, at_gain, at_phase, _ = mor.stability_margins(loop, returnall=True)
    np.testing.assert_allclose(at_gain[:4], np.pi / 2 + 2 * np.pi * np.arange(4))
    np.testing.assert_allclose([*gains, *phases, *at_phase], [*(2 * at_gain), 90 - np.degrees(0.5), 0.5])
    values = 0.5 * np.exp(-1j * omega) / (1j * omega)
    assert distances[0] == pytest.approx(abs(1 + values).min())
    assert mor.disk_margins(loop)[0] == pytest.approx(1 / abs(1 / (1 + values) - 0.5).max(), rel=1e-3)


def test_disk_margins_of_two_loops_with_delays():
    loop, omega = zoo.wood_berry() * np.diag([0.2, -0.03]), np.geomspace(1e-3, 1, 40)
    np.testing.assert_allclose(mor.disk_margins(loop, omega), ct.disk_margins(mor.pade(loop, 12), omega), rtol=1e-6)


def test_step_info_and_bandwidth_with_a_dead_time():
    info = mor.step_info(-3 * mor.exp(-20 * s) / (s + 1))
    assert (info["RiseTime"], info["SettlingTime"]) == pytest.approx((np.log(9), 20 + np.log(50)), abs=0.01)
    assert info["SteadyStateValue"] == pytest.approx(-3)
    assert np.isnan(mor.step_info(mor.feedback(2 * mor.exp(-s) / s), 10)["SettlingTime"])
    wanted = brentq(lambda w: np.cos(50 * w) - 10 ** (-3 / 20), 0, 0.03)
    assert mor.bandwidth(1 + mor.delay(100)) == pytest.approx(wanted)
    assert mor.bandwidth(mor.delay(1)) == np.inf and np.isnan(mor.bandwidth(mor.delay(1) / s))


def test_minreal(capsys):
    plant, column = mor.exp(-2 * s) * (s + 2) / (s + 1) * (1 / (s + 2)), zoo.wood_berry()[1, 0]
    for sys, delays in ((plant, [2]), (column, [7])):
        small = mor.minreal(sys)
        assert (small.nstates, list(small.delays)) == (1, delays) and small(0.3j) == pytest.approx(sys(0.3j))
    assert capsys.readouterr().out.startswith("1 states have been removed")
    ladder, points = zoo.graded_ladder(12), 1j * np.geomspace(1e-3, 1e9, 13)
    np.testing.assert_allclose(mor.minreal(ladder + ladder)(points), 2 * ladder(points), rtol=1e-6)


def test_plots_draw_the_true_response():
    column = zoo.wood_berry()
    omega, drawn = mor.singular_values_plot(column).lines[0][0].get_data()
    plt.figure()
    np.testing.assert_allclose(drawn, np.linalg.norm(column(1j * omega), 2, axis=(0, 1)))
    phase, gain = mor.nichols_plot([0.5 * mor.exp(-s) / s, 1 / (s + 1)]).lines[0][0].get_data()
    np.testing.assert_allclose(phase, -90 - np.degrees(0.5 / 10 ** (gain / 20)), atol=1e-8)
    assert -3000 < phase.min() < -720


@pytest.mark.parametrize(
    ("name", "ours"),
    [(name, name) for name in ("step_response", "initial_response", "impulse_response", "bode_plot", "nyquist_plot")]
    + [(name, name) for name in ("nichols_plot", "singular_values_plot", "step_info")]
    + [("singular_values_response", "singular_values_plot"), ("pole_zero_map", "poles")],
)
def test_python_control_names_our_function(name, ours):
    with pytest.raises((TypeError, ValueError), match=f"ctrlmor.{ours}"):
        getattr(ct, name)(mor.feedback(mor.exp(-s) / (s + 1)))


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: to_dense(zoo.heat_2d(10)), {}),
        (lambda: zoo.heat_2d(25), {}),
        (lambda: as_descriptor(random_system(0, 30, 2, 2, unstable=1)), {}),
        (lambda: ct.c2d(to_dense(zoo.heat_2d(8)), 1e-3), {}),
        (lambda: to_dense(zoo.heat_2d(10)), {"method": "irka"}),
        (lambda: to_dense(zoo.heat_2d(10)), {"method": "loewner"}),
    ],
    ids=["dense", "sparse", "unstable descriptor", "discrete", "irka", "no projection"],
)
def test_initial_states_are_kept(make, options):
    sys = make()
    E, plain = array(getattr(sys, "E", np.eye(sys.nstates))), sys if isinstance(sys, ct.StateSpace) else to_dense(sys)
    X0 = np.column_stack([1e-6 * np.sin(np.arange(sys.nstates)), 1e3 * np.linspace(0, 1, sys.nstates) ** 2])
    rom = sys.reduce(rtol=1e-6, initial_states=X0, **options)
    assert rom.shape == sys.shape and rom.nstates <= 30
    times = 1e-3 * np.arange(200)
    for x in (*X0.T, X0 @ [1e9, 1]):
        wanted = ct.initial_response(plain, times, x).outputs[..., 1:]
        got = ct.initial_response(rom, times, rom.report.W.T @ E @ x).outputs[..., 1:]
        assert abs(got - wanted).max() < 1e-3 * abs(wanted).max()
    if rom.report.bound and rom.report.stable and options.get("method") != "irka":
        assert (
            rom.report.observed <= 1.001 * mor.error(sys, rom) <= 1.001 * rom.report.bound <= 1.002e-6 * mor.norm(sys)
        )


def test_a_large_structure_is_released_and_struck():
    solid = zoo.elastic_solid((16, 2, 1))
    n, first = solid.M.shape[0], mor.modes(solid, 1).frequencies[0]
    shape = la.solve(array(solid.K), np.eye(n)[n // 2 + 2])
    x, times = np.append(shape, first * shape), np.linspace(0, 20 / first, 200)
    rom = solid.reduce(24, initial_states=x)
    wanted = ct.initial_response(to_dense(solid), times, x).outputs
    got = ct.initial_response(rom, times, rom.report.W.T @ (solid.E @ x)).outputs
    assert abs(got - wanted).max() < 1e-2 * abs(wanted).max()


def test_initial_states_that_do_not_fit():
    sys = random_system(0)
    for options, message in (({"initial_states": np.ones(3)}, "8 entries"), ({"passive": True}, "passive=")):
        with pytest.raises(ValueError, match=message):
            sys.reduce(2, **{"initial_states": np.ones(8)} | options)
    with pytest.raises(TypeError, match="with states"):
        ct.tf(sys).reduce(2, initial_states=np.ones(8))


def test_a_long_dead_time_does_not_blur_the_rise_time():
    assert mor.step_info(mor.delay(1000.0) / (s + 1))["RiseTime"] == pytest.approx(np.log(9), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "arguments"), [("interconnect", ([mor.delay(1.0)],)), ("feedback", (ct.ss(-1, 1, 1, 0), mor.delay(1.0)))]
)
def test_python_control_makes_no_nonlinear_diagram_of_linear_blocks(name, arguments):
    with pytest.raises(TypeError, match=f"ctrlmor.{name}"):
        getattr(ct, name)(*arguments)
