"""Modes that cancel, improper blocks, margins and proofs, against closed forms and direct solves."""

import warnings

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import ctrlmor as mor
import systems_zoo as zoo

s, z, delay = ct.tf("s"), ct.tf([1, 0], [1], 0.1), mor.delay
NORMS = ("hinf", "h2", "peak")


def norms(sys):
    return [mor.norm(sys, kind) for kind in NORMS]


def rotated(sys, seed, descriptor=False):
    """In random orthogonal coordinates; a descriptor model has its equations mixed as well."""
    sys, rng = ct.ss(sys), np.random.default_rng(seed)
    Q, Z = (la.qr(rng.standard_normal(sys.A.shape))[0] for _ in range(2))
    if descriptor:
        return mor.dss(Q @ sys.A @ Z, Q @ sys.B, sys.C @ Z, sys.D, Q @ Z, sys.dt)
    return mor.dss(Z.T @ sys.A @ Z, Z.T @ sys.B, sys.C @ Z, sys.D, dt=sys.dt)


def reduced(sys, *args, **kwargs):
    """The model, and whether a warning said that unstable modes were dropped."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rom = mor.reduce(sys, *args, **kwargs)
    assert rom.report.converged, [str(warning.message) for warning in caught]
    return rom, any("dropped" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("order", "unit", "gain"),
    [("KDG", 1, 1), ("DGK", 1, 1), ("GDK", 1e-3, 1e6), ("GDK", 1e4, 1e-5), ("KGD", 1e-3, 1e6), ("DKG", 1e4, 1e-5)],
)
def test_an_ideal_pid_anywhere_in_a_delay_loop(order, unit, gain):
    p = unit * s
    blocks = {"D": delay(unit), "G": gain / ((5 * p + 1) * (2 * p + 1)), "K": 2 / gain * (1 + 1 / (7 * p) + 1.4 * p)}
    loop = mor.feedback(blocks[order[0]] * (blocks[order[1]] * blocks[order[2]]))
    assert mor.step_response(loop, [0, 3.5 * unit]).outputs[1] == pytest.approx(0.619414, rel=1e-5)
    assert mor.norm(loop, "h2") * unit**0.5 == pytest.approx(0.435775, rel=1e-5)


def test_improper_blocks_on_both_sides_of_delays():
    lags = ct.ss(ct.combine_tf([[1 / (s + 1) ** 3, 1 / (s + 2) ** 3], [2 / (s + 3) ** 3, 1 / (s + 4) ** 3]]))
    sys = (s + 5) * (delay([0.5, 1]) * lags * delay([0.2, 0.3])) * (s + 6)
    times = np.array([0, 2.0, 3.0])
    wanted = ct.step_response((s + 5) * (s + 6) / (s + 2) ** 3, np.linspace(0, 2.2, 12)).outputs[[6, 11]]
    np.testing.assert_allclose(mor.step_response(sys, times).outputs[0, 1, 1:], wanted, rtol=1e-6)
    assert mor.norm(sys, "h2") < np.inf
    with pytest.raises(ValueError, match="improper"):
        mor.step_response((s + 1) ** 2 * (delay(1) / (s + 2)), times)


DELAY_LOOPS = {
    "integrator": (0.1 * delay(4) / s, False),
    "slow, with the delay first": (1e-5 / s * delay(4e4), False),
    "double integrator": ((s + 0.1) / (s + 3) * (delay(0.2) / s**2), False),
    "unstable": (2 * delay(0.2) / (s - 1), True),
    "unstable on both sides": (1 / (s - 1) * delay(0.02) * (10 * (s + 1) / (s - 1)), True),
    "ideal PID": ((2 + 0.3 / s + 2.8 * s) * (delay(1) / ((5 * s + 1) * (2 * s + 1))), False),
    "discrete": (delay(0.3) * (0.1 / (z - 1)), False),
    "discrete unstable": (delay(0.1) * (0.3 / (z - 1.1)), True),
}


@pytest.mark.parametrize("name", DELAY_LOOPS)
def test_a_delay_loop_written_as_a_quotient(name):
    L, growing = DELAY_LOOPS[name]
    loop = mor.feedback(L)
    for sys, kind in ((L / (1 + L), "h2"), (1 / (1 + L) * L, "hinf")):
        assert not mor.is_stable(sys)
        assert mor.norm(sys, kind) == pytest.approx(mor.norm(loop, kind), rel=1e-6)
        assert sys.dcgain() == pytest.approx(loop.dcgain(), rel=1e-10)
    rom, warned = reduced(sys, 3, method="balanced")
    assert warned == growing and rom.report.stable and len(rom.report.details["hidden_modes"])


def test_the_integrating_quotient_has_unit_norm_and_keeps_its_delay():
    L = 0.1 * delay(4) / s
    assert (mor.norm(L / (1 + L)), (L / (1 + L)).dcgain()) == pytest.approx((1, 1))
    rom = reduced(L / (1 + L), 1, keep_delays=True)[0]
    assert mor.is_stable(rom) and mor.error(mor.feedback(L), rom) < 1e-9


def test_a_quotient_of_delayed_matrices():
    L = delay([0.3, 0.5]) * ct.ss(np.diag([0, 0.2]), [[1, 0.2], [0.1, 1]], np.eye(2), 0)
    assert mor.norm(L / (np.eye(2) + L), "h2") == pytest.approx(mor.norm(mor.feedback(L), "h2"))


def test_an_unstable_quotient_stays_unstable():
    for L in (delay(4) / s, 0.5 * delay(0.2) / (s - 1), 0.5 / (s - 1)):
        assert mor.norm(L / (1 + L)) == np.inf and not mor.is_stable(L / (1 + L), internal=False)


RATIONAL_LOOPS = {
    "double": (10 * (s + 1) / (s - 1) ** 2, True),
    "fast": (1e5 * (s + 1e4) / (s - 1e4) ** 2, True),
    "triple": (30 * (s + 1) ** 2 / (s - 1) ** 3, True),
    "simple": (3 / (s - 1), True),
    "pair": (5 * (s + 1) / (s**2 - s + 4), True),
    "undamped twice": (20 * (s + 1) ** 3 / (s**2 + 2) ** 2, False),
    "integrators": ((2 * s + 1) / s**2, False),
    "discrete": (0.9 * (z - 0.8) / (z - 1.1) ** 2, True),
    "discrete integrators": (0.5 * (z - 0.9) / ((z - 1) ** 2) * z / (z - 0.1), False),
}


@pytest.mark.parametrize("form", [ct.tf, lambda L: rotated(L, 1, True)])
@pytest.mark.parametrize("name", RATIONAL_LOOPS)
def test_a_rational_loop_written_as_a_quotient(name, form):
    L, growing = RATIONAL_LOOPS[name]
    loop = ct.feedback(L)
    sys = form(L) / (1 + form(L))
    assert mor.is_stable(loop) and mor.is_stable(sys, internal=False)
    np.testing.assert_allclose(norms(sys), norms(loop), rtol=1e-6)
    rom, warned = reduced(sys, rtol=1e-6)
    assert warned == growing and rom.nstates == len(loop.poles()) and mor.error(loop, rom) < 1e-6


def test_the_norm_with_a_cancelled_double_pole():
    L = RATIONAL_LOOPS["double"][0]
    assert mor.norm(L / (1 + L)) == pytest.approx(1.3143278) and not mor.is_stable(L / (1 + L))


@pytest.mark.parametrize(("count", "top"), [(15, 3), (20, 40)])
def test_spoilt_polynomials_get_the_right_advice(count, top):
    g = 0.01 * sum(w**2 / (s**2 + 0.02 * w * s + w**2) for w in np.linspace(1, top, count))
    with pytest.warns(mor.ReductionWarning, match="feedback") as caught:
        assert not (g / (1 + g)).reduce().report.converged
    assert not any("higher order" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("T", "hold"), [(0.1, (1 - delay(0.1)) / s), (1e-6, 1 / s * (1 - delay(1e-6))), (300, 1 / s - delay(300) / s)]
)
def test_the_hold(T, hold):
    np.testing.assert_allclose([*norms(hold), hold.dcgain()], [T, T**0.5, T, T], rtol=1e-7)
    assert not mor.is_stable(hold) and mor.is_stable(hold, internal=False)


@pytest.mark.parametrize("method", ["auto", "balanced"])
def test_a_hold_is_reduced_to_a_stable_model(method):
    hold = (1 - delay(0.1)) / s
    rom, warned = reduced(hold, 4, method=method)
    assert rom.report.stable and not warned and rom.report.estimate < 0.02


def test_other_finite_impulse_responses():
    hold = (1 - delay(0.5)) / s
    np.testing.assert_allclose(norms(hold * hold), [0.25, (2 * 0.5**3 / 3) ** 0.5, 0.25], rtol=1e-6)
    predictor = (1 - np.e * delay(1)) / (s - 1)
    np.testing.assert_allclose(norms(predictor), [np.e - 1, ((np.e**2 - 1) / 2) ** 0.5, np.e - 1], rtol=1e-6)
    half_wave = (1 + delay(np.pi)) / (s**2 + 1)
    np.testing.assert_allclose(norms(half_wave), [2, (np.pi / 2) ** 0.5, 2], rtol=1e-6)
    np.testing.assert_allclose(norms((1 - delay(0.5)) / (z - 1)), [5, 5**0.5, 5], rtol=1e-6)
    assert mor.norm(hold / s) == np.inf and (hold / s).dcgain() == np.inf
    assert mor.norm((1 - (1 - 1e-9) * delay(0.5)) / s) == np.inf


def test_a_slow_loop_around_a_cancelled_unstable_pole():
    loop = mor.feedback(ct.ss(1 / (s - 1)) * delay(1) * ct.ss((s - 1) / (50 * s + 1)))
    np.testing.assert_allclose(norms(loop), norms(mor.feedback(delay(1) / (50 * s + 1))), rtol=1e-5)
    assert not mor.is_stable(loop)


def test_holds_side_by_side_in_other_units():
    hold, L = (1 - delay(0.1)) / s, 0.1 * delay(4) / s
    assert mor.norm(mor.append(hold, 1e6 * hold, L / (1 + L))) == pytest.approx(1e5)


def test_a_system_less_itself():
    P = ct.ss(1 / (s * (s + 1)))
    assert max(norms(P - P)) < 1e-14


@pytest.mark.parametrize("pole", [0, 2])
@pytest.mark.parametrize("seed", range(3))
def test_copies_of_a_converted_transfer_matrix(seed, pole):
    a, b, c = np.random.default_rng(seed).uniform(1, 5, 3)
    F = ct.ss(ct.combine_tf([[1 / (s - pole), a / ((s - pole) * (s + b))], [1 / (s + c), 3 / (s - pole)]]))
    rom = reduced(F + F, 4)[0]
    np.testing.assert_allclose(rom(1j), 2 * F(1j), rtol=1e-8)
    assert mor.norm(F - F) < 1e-10
    if pole == 0:
        np.testing.assert_allclose(mor.dss(F.A, F.B, F.C).dcgain(), [[np.inf, np.inf], [1 / c, np.inf]])


@pytest.mark.parametrize(("gain", "stable"), [(10, True), (14, False)])
def test_a_hold_inside_a_loop(gain, stable):
    L = gain * (1 - delay(0.5)) / (0.5 * s) / (s + 1)
    assert (mor.margin(L)[0] > 1) == stable == mor.is_stable(mor.feedback(L), internal=False)
    if stable:
        values = abs(mor.feedback(L)(1j * np.linspace(1e-5, 20, 20_000)))
        assert mor.norm(mor.feedback(L)) == pytest.approx(values.max(), rel=1e-4)
        assert mor.norm(mor.feedback(L), "peak") >= values.max() * (1 - 1e-6)


@pytest.mark.parametrize(
    "P",
    [
        ct.ss(1 / (s * (s + 1))),
        ct.ss(1 / (s**2 * (s + 1))),
        ct.ss(1 / ((s**2 + 4) * (s + 1))),
        ct.ss(1 / ((s - 2) * (s + 1))),
        ct.ss(1 / ((z - 1) * (z - 0.5))),
        ct.ss(np.diag([0, 0, -1.0]), [[1, 0], [0, 1e-6], [1, 1e-6]], [[1, 1, 1], [1e5, -1e5, 0]], 0),
    ],
)
def test_a_sum_of_copies_has_the_states_of_one(P):
    for sys in (P + P, rotated(P, 0) + rotated(P, 1)):
        rom, warned = reduced(sys, P.nstates)
        assert rom.nstates == P.nstates and warned == (abs(P.poles() - 2) < 0.1).any()
        np.testing.assert_allclose(rom(0.3 + 0.7j), 2 * P(0.3 + 0.7j), rtol=1e-8)
        assert mor.error(sys, rom) < 1e-6 * abs(P(0.3 + 0.7j)).max()


def test_a_sparse_model_loses_its_hidden_mode():
    heat = zoo.heat_2d(23)
    sys = heat + mor.dss([[1.0]], [[0.0]], [[1.0]])
    rom, warned = reduced(sys, 4)
    assert warned and rom.report.stable


@pytest.mark.parametrize(
    "sys",
    [
        ct.ss(np.diag([1.0, -1]), [1e-30, 1], [1, 1], 0),
        ct.ss(np.diag([0.0, -1]), [1e-14, 1], [1, 1], 0),
        ct.ss(np.diag([1.5, 0.5]), [1e-20, 1], [1, 1], 0, 0.1),
        rotated(ct.ss(np.diag([1.0, -1, -2]), [1e-10, 1, 1], [1, 1, 1], 0), 0),
        1 / (s + 1) + 1e-12 / (s - 1),
        (s - 1 + 1e-5) ** 2 / ((s - 1) ** 2 * (s + 1)),
        delay(60) / (s - 1),
        delay(2000) / (s - 1),
        delay(6) / (z - 2),
        delay(1) * (1 / (s + 1) + 1e-10 / (s - 1)),
    ],
)
def test_a_weak_unstable_mode_is_not_hidden(sys):
    assert not mor.is_stable(sys, internal=False) and mor.norm(sys) == np.inf


def test_a_weak_unstable_mode_is_kept():
    sys = ct.ss(np.diag([1.0, 1 + 1e-7, 3, -1, -2]), [1e-20, 1e-20, 0, 1, 1], np.ones(5), 0)
    rom, warned = reduced(sys, 3)
    assert warned and rom.report.full_order == 4
    np.testing.assert_allclose(np.sort(rom.poles().real)[1:], [1, 1 + 1e-7], rtol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_the_velocity_of_a_free_mass(seed):
    mass, damping = (2, 0.3) if seed == 0 else 10 ** np.random.default_rng(seed).uniform(-3, 3, 2)
    body = mor.mechss(mass, damping, 0, 1, 1)
    for sys in (body * s, s * body):
        assert (sys.dcgain(), mor.norm(sys)) == pytest.approx((1 / damping, 1 / damping))
    assert (body.dcgain(), (s**2 * body).dcgain()) == pytest.approx((np.inf, 0))


@pytest.mark.parametrize("seed", range(2))
def test_the_velocity_of_a_free_chain(seed):
    rng = np.random.default_rng(seed)
    stretch, drag = np.diff(np.eye(4), axis=0), rng.uniform(0.1, 1, 4)
    K = stretch.T @ np.diag(rng.uniform(1, 100, 3)) @ stretch
    body = mor.mechss(np.diag(rng.uniform(1, 5, 4)), np.diag(drag), K, np.eye(4, 1), np.eye(1, 4, 3))
    for sys in (body * s, s * body):
        assert sys.dcgain() == pytest.approx(1 / drag.sum()) and mor.is_stable(sys, internal=False)


def test_each_entry_has_its_own_dc_gain():
    sys = ct.ss(np.diag([0, -2.0]), [[1, 0], [1, 1e-8]], [[-1, 1], [0, 1e5]], 0)
    for seed in range(4):
        np.testing.assert_allclose(rotated(sys, seed).dcgain(), [[-np.inf, 5e-9], [5e4, 5e-4]], rtol=1e-6)


LINE = (1 - delay(2)) / (1 + delay(2))


@pytest.mark.parametrize(
    ("sys", "passive"),
    [
        (1 / s + 2 + delay(1), True),
        (1e6 / s + 2e4 + 1e4 * delay(1e-3), True),
        (s + s / (s**2 + 4) + 1 + delay(1), True),
        (1 + (1 - delay(1)) / s, True),
        (LINE, True),
        (50 / LINE, True),
        (LINE + 1 / s, True),
        (mor.append(LINE, 1 / s + 2 + delay(1)), True),
        (-1 / s + 2 + delay(1), False),
        (1 / s + 0.9 + delay(1), False),
        (1 / s**2 + 2 + delay(1), False),
        (1 / (s - 1) + 3 + delay(1), False),
        (delay(1) / s, False),
        (-LINE, False),
        (LINE - 1e-3, False),
        ((1 - 1.1 * delay(2)) / (1 + 1.1 * delay(2)), False),
    ],
)
def test_passivity_with_delays_and_poles_on_the_axis(sys, passive):
    assert mor.is_passive(sys) == passive


@pytest.mark.parametrize("descriptor", [False, True])
@pytest.mark.parametrize(
    "L", [(2 + 1 / s) / (s + 1), (2 + 1 / s) / (s**2 + 3 * s + 1), (2 + 0.5 / s) / (s * (s + 1)), 1e3 * (s + 50) / s**2]
)
def test_a_pi_loop_in_any_coordinates(L, descriptor):
    for seed in range(3):
        sys = rotated(L, seed, descriptor)
        assert sys.dcgain() == np.inf and (-sys).dcgain() == -np.inf
        np.testing.assert_allclose(mor.margin(sys), ct.margin(L), rtol=1e-7)


def random_loop(seed):
    rng = np.random.default_rng(seed)
    L = 10 ** rng.uniform(-0.5, 1) / s ** int(seed % 3 == 0)
    for _ in range(rng.integers(1, 4)):
        w = 10 ** rng.uniform(-0.7, 0.7)
        L *= w**2 / (s**2 + rng.uniform(0.2, 2) * w * s + w**2) if rng.random() < 0.4 else w / (s + w)
    return L * (1 + s / rng.uniform(-20, 20)) if len(L.poles()) > 1 else L


@pytest.mark.parametrize("seed", range(15))
def test_margins_agree_with_python_control(seed):
    L = random_loop(seed)
    for sys in (L, ct.ss(L)):
        np.testing.assert_allclose(mor.margin(sys), ct.margin(L), rtol=1e-6)
    sampled = ct.c2d(L, 0.2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        wanted = list(ct.margin(sampled))
    if wanted[0] == np.inf and sampled(-1).real < 0:
        # python-control leaves out the Nyquist frequency, although the loop does go unstable there.
        wanted[::2] = -1 / sampled(-1).real, np.pi / 0.2
        assert not mor.is_stable(ct.feedback(1.01 * wanted[0] * sampled))
    np.testing.assert_allclose(mor.margin(sampled), wanted, rtol=2e-3)


def test_margins_of_high_order_and_stiff_loops():
    found = mor.margin(zoo.mass_spring_chain(50).reduce(20) * ct.ss(0.05 / s))
    assert found[:2] == pytest.approx((1.188, 15.365), rel=1e-3)
    lags = mor.dss(np.eye(40, k=-1) - np.eye(40), np.eye(40, 1), np.eye(1, 40, 39))
    assert mor.margin(lags)[0] == pytest.approx(np.cos(np.pi / 40) ** -40)
    stiff = ct.ss(1 / s) * ct.ss(1e-6 / (s + 1e-6)) * ct.ss(1e8 / (s + 1e8))
    assert mor.margin(stiff)[::2] == pytest.approx((1e8, 10), rel=1e-5)


@pytest.mark.parametrize("end", [1e2, 1e6])
def test_the_start_of_a_sparse_rod(end):
    n = 600
    A, B = sp.diags_array([np.ones(n - 1), np.full(n, -2.0), np.ones(n - 1)], offsets=[-1, 0, 1]), np.eye(n, 1)
    rates, V = la.eigh_tridiagonal(np.full(n, -2.0), np.ones(n - 1))
    rod, times = mor.dss(A.tocsc(), B, B.T), np.linspace(0, end, 101)

    def step(t):
        return np.expm1(np.outer(np.maximum(t, 0), rates)) @ (V[0] ** 2 / rates)

    found = mor.step_response(rod, times).outputs
    assert abs(found[0]) < 1e-12 and abs(found - step(times)).max() < 1e-6
    assert abs(mor.forced_response(rod, times, 1.0).outputs - step(times)).max() < 1e-6
    assert abs(mor.impulse_response(rod, times).outputs - np.exp(np.outer(times, rates)) @ V[0] ** 2).max() < 1e-6
    tau = times[1] - 0.5
    assert abs(mor.step_response(delay(tau) * rod, times).outputs - step(times - tau)).max() < 1e-6


def test_a_proof_is_told_from_a_search():
    plant, K = ct.ss(1 / ((s + 1) * (s + 2) * (s + 30))), ct.tf(2, [1, 1])
    exact = mor.validate(plant, plant.reduce(2), controller=K)
    assert exact.certified and exact.proved and exact.searched == () and "search" not in str(exact)
    data = ct.frd(plant, np.geomspace(1e-3, 1e3, 200))
    for full, unknown_poles in ((delay(0.1) * plant, False), (data, True), (mor.FunctionSystem(plant), True)):
        result = mor.validate(full, plant.reduce(2), controller=K)
        assert result.proved is False and "not proved" in str(result)
        assert any("peak" in step for step in result.searched)
        assert any("poles of the plant" in step for step in result.searched) == unknown_poles


def test_an_unstable_loop_is_not_certified_whatever_the_small_gain(monkeypatch):
    verdicts = iter([False, True])
    monkeypatch.setattr("ctrlmor.workflows.validation.stability_of", lambda _: next(verdicts))
    result = mor.validate(1 / (s + 1), 1 / (s + 1.01), controller=1)
    assert result.small_gain < 1 and "UNSTABLE" in str(result) and result.certified is False


def test_validate_counts_a_hidden_mode_only_in_the_loop():
    L = 2 * delay(0.2) / (s - 1)
    rom = reduced(L / (1 + L), 4)[0]
    result = mor.validate(L / (1 + L), rom, controller=0.1)
    assert result.hinf <= result.peak_bound < 1 and result.loop_stable is False and result.certified is False
