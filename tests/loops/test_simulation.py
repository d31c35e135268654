"""Diagrams with nonlinear and held blocks, against SciPy's integrators, closed forms and python-control."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import random_system, to_dense

import ctrlmor as mor
import systems_zoo as zoo

s = ct.tf("s")
TIGHT = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-13}


def static(function, inputs=1, outputs=1, **names):
    return ct.nlsys(None, lambda t, x, u, params: function(u), inputs=inputs, outputs=outputs, **names)


def limit(size=1.0, **names):
    return static(lambda u: np.clip(u, -size, size), **names)


def outputs(sys, *arguments, **options):
    return np.asarray(mor.input_output_response(sys, *arguments, **options).outputs)


def by_steps(slope, tau, x, times):
    """x' = slope(t, x, x(t - tau) or None), one delay at a time."""
    pieces = []
    for k in range(int(times[-1] / tau) + 1):

        def f(t, x, k=k):
            return slope(t, x, pieces[k - 1](t - tau) if k else None)

        found = solve_ivp(f, (k * tau, (k + 1) * tau), x, dense_output=True, max_step=tau / 20, **TIGHT)
        x = found.y[:, -1]
        pieces.append(found.sol)
    return np.array([pieces[int(t / tau)](t) for t in times]).T


def pi_loop(plant, controller, size=1.0):
    blocks = [mor.series(plant, inputs="u", outputs="y"), limit(size, inputs="v", outputs="u")]
    blocks += [mor.series(controller, inputs="e", outputs="v"), ct.summing_junction(["r", "-y"], "e")]
    return mor.interconnect(blocks, inputs="r", outputs=["y", "u"])


@pytest.mark.parametrize("seed", range(4))
def test_a_saturated_pi_loop_around_a_dead_time(seed):
    lag, tau, gain, reference = np.random.default_rng(seed).uniform([2, 0.7, 1, 1], [6, 3, 2, 1.8])
    times = np.linspace(0, 30, 301)

    def command(x):
        return np.clip(gain * (reference - x[0]) + 0.3 * x[1], -1, 1)

    def slope(t, x, past):
        return [(2 * (0 if past is None else command(past)) - x[0]) / lag, reference - x[0]]

    X = by_steps(slope, tau, [0, 0], times)
    got = outputs(pi_loop(2 * mor.exp(-tau * s) / (lag * s + 1), gain + 0.3 / s), times, reference)
    np.testing.assert_allclose(got, [X[0], command(X)], rtol=0, atol=1e-7)
    assert got[1].max() == 1


def test_a_relay_around_a_delayed_integrator_makes_a_triangle():
    tau, times = 0.37, np.linspace(0, 10, 1001)
    loop = mor.feedback(mor.exp(-tau * s) / s * static(np.sign))
    phase = (times - tau - 1 + tau) % (4 * tau)
    wanted = np.where(times < 1 + tau, np.maximum(times - tau, 0), 1 + tau - abs(phase - 2 * tau))
    np.testing.assert_allclose(outputs(loop, times, 1), wanted, atol=1e-7)


def test_jumps_go_round_a_neutral_loop_exactly():
    loop, times = mor.feedback(mor.delay(np.pi / 4) * static(lambda u: 0.8 * np.tanh(u))), np.linspace(0, 12, 500)
    levels = [0.0]
    for _ in range(16):
        levels.append(0.8 * np.tanh(1 - levels[-1]))
    np.testing.assert_allclose(outputs(loop, times, 1), np.array(levels)[(times // (np.pi / 4)).astype(int)], atol=1e-9)


def test_a_delay_far_shorter_than_the_steps():
    times, plant = np.linspace(0, 100, 201), mor.exp(-1e-4 * s) / (s + 1) ** 2
    wanted = mor.step_response(mor.feedback(plant * (1 + 0.5 / s)), times).outputs
    np.testing.assert_allclose(outputs(pi_loop(plant, 1 + 0.5 / s, 100), times, 1)[0], wanted, atol=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_a_held_controller_equals_the_sampled_loop(seed):
    plant, period = random_system(seed, 5, 2, 2, feedthrough=seed % 2), 0.2
    plant = plant * (0.5 / ct.norm(plant, "inf"))
    controller = random_system(seed + 50, 3, 2, 2, dt=period)
    controller = controller * (1 / ct.norm(controller, "inf"))
    times = period * np.arange(60)
    U = np.random.default_rng(seed).standard_normal((2, 60))
    wanted = ct.forced_response(ct.feedback(ct.c2d(plant, period) * controller, np.eye(2)), times, U).outputs
    got = outputs(mor.feedback(plant * mor.hold(controller), np.eye(2)), times, U)
    np.testing.assert_allclose(got, wanted, rtol=0, atol=1e-9)


@pytest.mark.parametrize("tau", [0.5, 0.83, 0.04])
def test_a_held_controller_around_a_dead_time(tau):
    period, count = 0.25, 80
    whole, a = int(tau / period), np.exp(-period)
    late = np.exp(-(period * (whole + 1) - tau))
    y, u, total = np.zeros(count + 1), np.zeros(count + whole + 1), 0.0
    for k in range(count):
        u[k + whole + 1] = 0.6 * (1 - y[k]) + 0.1 * total
        total += 1 - y[k]
        y[k + 1] = a * y[k] + (1 - late) * u[k + 1] + (late - a) * u[k]
    loop = mor.feedback(mor.exp(-tau * s) / (s + 1) * mor.hold(ct.tf([0.6, -0.5], [1, -1], period)))
    np.testing.assert_allclose(outputs(loop, period * np.arange(count + 1), 1), y, rtol=0, atol=1e-9)


def test_two_rates():
    outer, inner = mor.hold(ct.tf([0.3, 0], [1, -1], 0.3)), mor.hold(ct.tf(2, 1, 0.1))
    loop = mor.feedback(mor.feedback(1 / (s + 1) * inner) * outer)
    y, command, wanted = 0.0, 0.0, []
    for k in range(100):
        wanted.append(y)
        command += 0.3 * (1 - y) * (k % 3 == 0)
        y = np.exp(-0.1) * y + (1 - np.exp(-0.1)) * 2 * (command - y)
    np.testing.assert_allclose(outputs(loop, 0.1 * np.arange(100), 1), wanted, atol=1e-9)


def test_a_held_output_is_a_staircase_and_its_state_is_shown():
    counter = mor.hold(ct.ss(1, 1, 1, 0, 0.5, states="count"), name="counter")
    response = mor.input_output_response(counter, 3 + np.linspace(0, 2, 9), 1, [10])
    np.testing.assert_allclose(response.outputs, [10, 10, 11, 11, 12, 12, 13, 13, 14])
    np.testing.assert_allclose(response.states["count"], response.outputs)


def pendulum():
    def update(t, x, u, params):
        return [x[1], u[0] - params["gravity"] * np.sin(x[0]) - 0.2 * x[1]]

    names = {"inputs": "u", "outputs": "y", "states": ["angle", "rate"], "name": "arm"}
    return ct.nlsys(update, lambda t, x, u, params: x[0], params={"gravity": 2.0}, **names)


def test_without_delays_it_agrees_with_python_control():
    lead = ct.ss(ct.tf([8, 6], [1, 5]), inputs="e", outputs="v", name="lead")
    blocks = [pendulum(), limit(2.5, inputs="v", outputs="u"), lead, ct.summing_junction(["r", "-y"], "e")]
    loop, times = mor.interconnect(blocks, inputs="r", outputs=["y", "u"]), np.linspace(1, 7, 31)
    assert type(loop) is ct.InterconnectedSystem
    arguments = {
        "U": 2 * np.sin(times),
        "X0": [[0.5, 0], 0.3],
        "params": {"gravity": 3.0},
        "t_eval": times[3::2] - 0.01,
    }
    wanted = ct.input_output_response(loop, times, solve_ivp_kwargs=TIGHT | {"max_step": 0.1}, **arguments)
    got = mor.input_output_response(loop, times, **arguments)
    for field in ("time", "outputs", "states", "inputs"):
        np.testing.assert_allclose(getattr(got, field), getattr(wanted, field), atol=1e-7)
    assert got.state_labels == wanted.state_labels and got.output_labels == wanted.output_labels


def test_stiff_chemistry():
    def update(t, x, u, params):
        slow, fast = 1e4 * x[1] * x[2] - 0.04 * x[0], 3e7 * x[1] ** 2
        return [slow, -slow - fast, fast]

    times = np.append(0, np.geomspace(1e-4, 1e5, 40))
    wanted = solve_ivp(
        lambda t, x: update(t, x, 0, 0), times[[0, -1]], [1, 0, 0], "LSODA", times, rtol=1e-12, atol=1e-16
    )
    got = outputs(ct.nlsys(update, None, inputs=0, states=3, outputs=3), times, initial_state=[1, 0, 0])
    assert (abs(got - wanted.y).max(axis=1) < 1e-7 * wanted.y.max(axis=1)).all()


@pytest.mark.parametrize(
    "make",
    [lambda: zoo.heat_2d(24), lambda: zoo.mna_line(20), lambda: zoo.graded_ladder(30), lambda: zoo.mna_line(260)],
    ids=["sparse", "singular E", "stiff", "sparse, singular E"],
)
def test_physical_plants_behind_a_hold(make):
    plant = make()[0, 0]
    small = plant.reduce(rtol=1e-9, order=60) if plant.nstates > 700 else plant.to_ss()
    period = 0.2 / abs(mor.poles(small, 1)[0])
    gain, times = 0.5 / mor.norm(plant), period * np.arange(12)
    sampled, x, wanted = ct.c2d(small, period), np.zeros(small.nstates), []
    for _ in times:
        u = brentq(
            lambda u, x=x: u - gain * np.clip(1 - sampled.C[0] @ x - sampled.D[0, 0] * u, -0.8, 0.8), -gain, gain
        )
        wanted.append(sampled.C[0] @ x + sampled.D[0, 0] * u)
        x = sampled.A @ x + sampled.B[:, 0] * u
    loop = mor.feedback(plant * mor.hold(gain * limit(0.8, dt=period)))
    np.testing.assert_allclose(outputs(loop, times, 1), wanted, atol=2e-6 * max(np.abs(wanted)))


def test_a_large_plant_stays_sparse_and_saturates():
    plate = zoo.heat_2d(40)
    plate, times = plate / plate.dcgain(), np.linspace(0, 0.4, 41)
    rom = plate.reduce(rtol=1e-8)

    def command(x):
        return np.clip(2 * (1 - rom.C[0] @ x[1:]) + 40 * x[0], -1.5, 1.5)

    def slope(t, x):
        return np.append(1 - rom.C[0] @ x[1:], rom.A @ x[1:] + rom.B[:, 0] * command(x))

    X = solve_ivp(slope, (0, 0.4), np.zeros(rom.nstates + 1), "LSODA", times, rtol=1e-11, atol=1e-13).y
    response = mor.input_output_response(pi_loop(plate, 2 + 40 / s, 1.5), times, 1)
    np.testing.assert_allclose(response.outputs, [rom.C[0] @ X[1:], command(X)], atol=2e-6)
    assert response.x is None


def test_a_structure_in_a_nonlinear_loop():
    solid = 1e7 * zoo.elastic_solid((16, 2, 1))[0, 0]
    period = 0.2 / mor.modes(solid, 1).frequencies[0]
    sampled, total, wanted = ct.c2d(to_dense(solid), period), 0.0, []
    x = np.zeros(sampled.nstates)
    for _ in range(60):
        wanted.append(sampled.C[0] @ x)
        x, total = sampled.A @ x + sampled.B[:, 0] * np.clip(total, -0.3, 0.3), total + 0.02 * (1 - wanted[-1])
    loop = mor.feedback(solid * limit(0.3) * mor.hold(ct.tf(0.02, [1, -1], period)))
    np.testing.assert_allclose(outputs(loop, period * np.arange(60), 1), wanted, atol=1e-5 * max(wanted))


def test_states_keep_their_order_through_descriptor_and_delayed_blocks():
    A, E = np.array([[-1.0, 2], [0, -3]]), np.array([[2.0, 1], [0, 5]])
    plant = mor.dss(A, [0, 4], [1, 0], E=E, states=["a", "b"], name="plant")
    chain, times = mor.series(pendulum(), mor.delay(50), plant), np.linspace(0, 3, 7)
    response = mor.input_output_response(chain, times, 0, [0, 0, 1, -2])
    wanted = np.array([la.expm(la.solve(E, A) * t) @ [1, -2] for t in times]).T
    np.testing.assert_allclose(response.states, np.vstack([0 * wanted, wanted]), atol=1e-8)
    assert response.state_labels[-2:] == ["plant_a", "plant_b"]


def test_every_way_to_connect_gives_the_same():
    plant, times = mor.exp(-0.5 * s) / (s + 1), np.linspace(0, 4, 21)
    before, after = 1 - np.exp(-np.maximum(times - 0.5, 0)), limit(0.4)
    for sys in (after * plant, mor.series(plant, after), ct.series(plant, after), -(-1 * after * plant)):
        np.testing.assert_allclose(outputs(sys, times, 1), np.minimum(before, 0.4), atol=1e-8)
    for sys in (plant * after, mor.series(after, plant), 0.5 * (plant * after + plant * after), (plant * after)[0, 0]):
        np.testing.assert_allclose(mor.step_response(sys, times).outputs, 0.4 * before, atol=1e-8)


def test_one_limit_acts_on_each_channel_on_its_own_side():
    mixing, times = mor.delay(0.5) * np.array([[1.0, 1.0]]), np.linspace(0, 1, 3)
    assert outputs(mixing * limit(), times, [2, 3])[0, -1] == pytest.approx(2)
    assert outputs(mor.series(mixing, limit()), times, [2, 3])[0, -1] == pytest.approx(1)


def test_a_discrete_diagram_with_a_delay():
    plant = mor.delay(0.3) * ct.tf(0.2, [1, -0.9], 0.1)
    y, u = np.zeros(41), np.zeros(43)
    for k in range(40):
        u[k + 3] = np.clip(2 * (1 - y[k]), -1, 1)
        y[k + 1] = 0.9 * y[k] + 0.2 * u[k]
    np.testing.assert_allclose(outputs(mor.feedback(plant * limit() * 2), 0.1 * np.arange(41), 1), y, atol=1e-13)


@pytest.mark.parametrize("gain", [0.5, 30.0])
def test_an_algebraic_loop_is_solved(gain):
    times = np.linspace(-3, 3, 25)
    loop = mor.delay(0) * mor.feedback(static(lambda u: gain * np.tanh(u)), 1)
    wanted = [brentq(lambda y, r=r: y - gain * np.tanh(r - y), -40, 40, xtol=1e-14) for r in times]
    np.testing.assert_allclose(outputs(loop, times, times), wanted, atol=1e-10)


def test_back_calculation_through_a_pid_with_feedthrough():
    def slope(t, x):
        u = np.clip(3 * (2 - x[0]) + x[1], -1, 1)
        return [u - 0.4 * x[0], 2 - x[0] + 2 * (u - 3 * (2 - x[0]) - x[1])]

    pi = ct.ss(-2, [[1 - 6, 2]], 1, [[3, 0]], inputs=["e", "u"], outputs="v")
    blocks = [mor.dss(-0.4, 1, 1, inputs="u", outputs="y"), limit(inputs="v", outputs="u"), pi]
    loop = mor.interconnect([*blocks, ct.summing_junction(["r", "-y"], "e")], inputs="r", outputs="y")
    times = np.linspace(0, 12, 49)
    np.testing.assert_allclose(
        outputs(loop, times, 2), solve_ivp(slope, (0, 12), [0, 0], t_eval=times, **TIGHT).y[0], atol=1e-7
    )


def test_a_short_pulse_in_a_block_is_not_stepped_over():
    source = ct.nlsys(None, lambda t, x, u, params: float(61.02 <= t < 61.27), inputs=1, outputs=1)
    assert outputs(mor.exp(-s) / s * source, np.linspace(0, 100, 1001), 0)[-1] == pytest.approx(0.25, abs=1e-7)


def test_a_linear_system_takes_the_linear_path_or_uneven_times():
    sys, times = to_dense(zoo.rc_line(5)), np.array([0, 0.1, 0.5, 0.6, 2.0])
    fine = np.linspace(0, 2, 21)
    wanted = ct.forced_response(sys, fine, np.interp(fine, times, times**2)).outputs
    np.testing.assert_allclose(outputs(sys, times, times**2), wanted[[0, 1, 5, 6, 20]], atol=1e-8)
    np.testing.assert_allclose(outputs(sys, fine, np.interp(fine, times, times**2)), wanted, atol=1e-8)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (static(lambda u: np.sqrt(2 - u), name="root"), "'root' returns NaN at t = 3"),
        (mor.hold(static(lambda u: np.sqrt(2 - u), dt=0.4, name="root")), "'root' returns NaN at t = 3.2"),
        (mor.feedback(static(lambda u: -(u**2) / 8, name="square"), 1), "loop through block 'square'.* t = 3"),
    ],
)
def test_a_failure_names_the_block_and_the_time(block, message):
    with pytest.raises(mor.ReductionError, match=message):
        mor.input_output_response(mor.series(mor.exp(-s) / s, block), np.linspace(0, 5, 11), 1)


def sliding(sys, *arguments):
    with pytest.warns(mor.ReductionWarning, match="'switch' switches without end"):
        return outputs(sys, *arguments)


def test_a_relay_slides_along_its_reference():
    loop, times = mor.feedback(mor.dss(0, 1, 1) * static(np.sign, name="switch")), np.linspace(0, 5, 21)
    np.testing.assert_allclose(sliding(loop, times, 1 + times / 2), np.minimum(times, 1 + times / 2), atol=1e-4)


def test_dry_friction_sticks_and_breaks_loose():
    def update(t, x, u, params):
        return [x[1], u[0] - x[0] - 0.15 * np.sign(x[1])]

    mass, times = ct.nlsys(update, inputs=1, states=2, outputs=2, name="switch"), np.pi * np.arange(6)
    np.testing.assert_allclose(sliding(mass, times, 0, [1, 0])[0], [1, -0.7, 0.4, -0.1, -0.1, -0.1], atol=1e-4)
    times = np.linspace(0, 5, 11)
    moving = np.maximum(times - 2.5, 0)
    np.testing.assert_allclose(sliding(mass, times, 0.06 * times)[0], 0.06 * (moving - np.sin(moving)), atol=1e-6)


def test_a_clamped_integrator_slides_along_the_limit():
    def integrand(x, e):
        return 0.0 if abs(e + x) > 1 and (e + x) * e > 0 else 0.5 * e

    h, lag, x, y, u = 2e-4, 5000, 0.0, [0.0], [0.0] * 5000
    for _ in range(20 * lag):
        u.append(min(max(1.8 - y[-1] + x, -1), 1))
        x += h * integrand(x, 1.8 - y[-1])
        y.append(y[-1] + h * (2 * u[-1 - lag] - y[-1]) / 8)
    functions = (lambda t, x, u, params: integrand(x[0], u[0])), (lambda t, x, u, params: np.clip(u + x, -1, 1))
    loop = mor.feedback(
        2 * mor.exp(-s) / (8 * s + 1) * ct.nlsys(*functions, inputs=1, outputs=1, states=1, name="switch")
    )
    np.testing.assert_allclose(sliding(loop, np.arange(21), 1.8), y[::lag], atol=1e-4)


def test_ignore_errors_reports_the_failure():
    response = mor.input_output_response(static(np.sqrt, name="root") * mor.delay(1), [0, 2], -1, ignore_errors=True)
    assert not response.success and "'root'" in response.message


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: mor.hold(1 / s), ValueError, "sample time"),
        (lambda: mor.hold(ct.tf([1, 0], 1, 0.1)), ValueError, "future"),
        (lambda: mor.exp(-s) / (s + 1) * ct.tf(1, [1, 0], 0.1), ValueError, "ctrlmor.hold"),
        (lambda: mor.FunctionSystem(lambda s: 1 / (s + 1)) * limit(), TypeError, "needs states"),
        (lambda: mor.delay(1) / limit(), TypeError, "not linear"),
        (lambda: mor.step_response(mor.delay(1) * limit()), ValueError, "timepts"),
        (lambda: mor.impulse_response(mor.delay(1) * limit(), 3), TypeError, "no impulse response"),
        (lambda: outputs(mor.delay(1) * limit(), [0, 1, 2], [1, 2]), ValueError, "shape"),
        (lambda: outputs(mor.delay(1) / s * limit(), [0, 1], 1, [1, 2]), ValueError, "1 states"),
        (
            lambda: outputs(mor.delay(1) * static(lambda u: [1, 2], name="two"), [0, 1], 1),
            ValueError,
            "'two' returns 2",
        ),
        (lambda: outputs(mor.feedback(mor.delay(1) / (s - 5) * limit()), [0, 300], 1), mor.ReductionError, "unstable"),
        (lambda: outputs(mor.series(s + 1, limit()), [0, 1], 1), ValueError, "roll-off"),
        (lambda: ct.input_output_response(mor.delay(1) * limit(), [0, 1], 1), TypeError, "ctrlmor.input_output_resp"),
        (lambda: ct.input_output_response(limit() * mor.delay(1), [0, 1], 1), TypeError, "ctrlmor.input_output_resp"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_validation_by_simulation():
    plant, times = zoo.rc_line(30)[0, 0], np.linspace(0, 30, 61)
    controller = mor.hold(ct.tf([1, -0.5], [1, -1], 0.5) * (0.5 / plant.dcgain()))
    loops = [pi_loop(sys, controller, 1.2 / plant.dcgain()) for sys in (plant, plant.reduce(2))]
    result = mor.validate(*loops, inputs={"step": (times, np.ones(61)), "sine": (times, np.sin(times))})
    fine = result.inputs[0].times
    wanted = abs(outputs(loops[0], fine, 1) - outputs(loops[1], fine, 1)).max()
    assert np.isin(times, fine).all()
    assert result.inputs[0].peak_error == pytest.approx(wanted) and 0 < wanted <= result.peak_error
    assert result.peak_bound is None and not result.certified and "by simulation" in str(result)
    assert len(result.plot().axes) == 4
    with pytest.raises(ValueError, match="inputs="):
        mor.validate(*loops)


def test_reduce_blocks_uses_the_linearised_diagram():
    plate = zoo.heat_2d(7)
    plate = mor.series(plate / plate.dcgain(), mor.delay(0.01), inputs="u", outputs="y", name="plate")
    held = mor.hold(ct.tf([2, -1.8], [1, -1], 0.005), inputs="e", outputs="v")
    blocks = [plate, limit(1.5, inputs="v", outputs="u"), held, ct.summing_junction(["r", "-y"], "e")]
    smaller = mor.reduce_blocks(blocks, "r", "y", rtol=1e-3)
    assert smaller[1] is blocks[1] and smaller[2] is held and smaller[0].nstates <= 6
    full, reduced = (mor.interconnect(each, inputs="r", outputs="y") for each in (blocks, smaller))
    assert mor.validate(full, reduced, inputs=(np.linspace(0, 0.5, 51), np.ones(51))).peak_error < 2e-3


def test_a_dead_zone_does_not_open_the_linearised_loop():
    line = mor.series(zoo.rc_line(20)[0, 0], inputs="u", outputs="y", name="line")
    blocks = [line, static(lambda u: u - np.clip(u, -0.1, 0.1), "r", "u", name="play")]
    with pytest.warns(mor.ReductionWarning, match="'play' ignores small inputs"):
        small = mor.reduce_blocks(blocks, "r", "y", rtol=1e-3)[0]
    assert small.nstates < 20 and mor.error(line, small) <= 1e-3 * mor.norm(line)


@pytest.mark.parametrize("centre", [72.3, 150.0])
def test_a_block_that_acts_for_a_short_while_is_not_stepped_over(centre):
    window = static(lambda u: 1.0 * (abs(u - centre) < 0.5))
    chain = mor.series(mor.delay(1.0), 1 / s, window, 1 / s)
    assert outputs(chain, np.linspace(0, 200, 401), 1)[-1] == pytest.approx(1, rel=1e-6)


def test_crests_that_just_pass_a_dead_zone_between_the_times():
    level = 0.9995
    chain = mor.series(mor.delay(1.0), 1 / (s**2 + 1), static(lambda u: np.maximum(u - 1 - level, 0)), 1 / s)
    each = 2 * (np.sqrt(1 - level**2) - level * np.arccos(level))
    assert outputs(chain, [0, 20], 1)[-1] == pytest.approx(3 * each, rel=1e-5)


def test_validation_looks_between_the_corners_of_an_input():
    full, rom = (mor.delay(1.0) / (s / rate + 1) * limit() for rate in (1, 2))
    # The largest value of exp(-t) - exp(-2t).
    assert mor.validate(full, rom, inputs=([0, 40], [1, 1])).peak_error == pytest.approx(0.25, rel=1e-3)


def test_validation_looks_at_every_sample():
    full, rom = (mor.series(limit(), mor.delay(1.0, dt=0.5), ct.tf(1 - pole, [1, -pole], 0.5)) for pole in (0.5, 0.2))
    assert mor.validate(full, rom, inputs=([0, 40], [1, 1])).peak_error == pytest.approx(0.3)


def test_validation_warns_of_signals_in_another_order():
    loop = pi_loop(mor.exp(-s) / (s + 1), 0.3 / s)
    with pytest.warns(mor.ReductionWarning, match="compared by position"):
        mor.validate(loop, loop[["u", "y"], :], inputs=([0, 5], [1, 1]))


@pytest.mark.parametrize("name", ["bode_plot", "nyquist_plot", "nichols_plot", "minreal", "margin", "poles", "reduce"])
def test_linear_analysis_of_a_diagram_says_what_to_use(name):
    with pytest.raises(TypeError, match="ctrlmor.reduce_blocks"):
        getattr(mor, name)(mor.delay(1) / (s + 1) * limit())


def test_reduce_blocks_names_the_blocks_that_it_cannot_work_with():
    junction, plant = ct.summing_junction(["r", "-y"], "e"), mor.delay(0.5) * ct.ss(1 / (s + 1) ** 6)
    relay = static(np.sign, "e", "u", name="relay")
    with pytest.raises(ValueError, match="'relay' has the gain"):
        mor.reduce_blocks([mor.series(plant, inputs="u", outputs="y"), relay, junction], "r", "y")
    with pytest.warns(mor.ReductionWarning, match="'drive' is nonlinear, so 6 linear states"):
        mor.reduce_blocks([mor.series(limit(), plant, inputs="e", outputs="y", name="drive"), junction], "r", "y")


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("form", [ct.tf, ct.ss])
def test_a_static_function_joins_python_controls_types_in_either_time_base(dt, form):
    summer, times = form(ct.tf(1, [1, -dt], dt)), np.arange(4.0)
    np.testing.assert_allclose(outputs(mor.series(limit(), summer), times, 2), times, atol=1e-6)
    np.testing.assert_allclose(outputs(mor.parallel(summer, limit()), times, 2), 2 * times + 1, atol=1e-6)
    np.testing.assert_allclose(outputs(mor.feedback(summer, limit(0.0)), times, 2), 2 * times, atol=1e-6)
    np.testing.assert_allclose(outputs(mor.feedback(limit(), summer), times, 9), 1, atol=1e-6)
