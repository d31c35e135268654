"""A `SecondOrderSystem`: its checks, its files, and analysis that uses its structure."""

import pickle
from dataclasses import replace

import control as ct
import mechanics
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from mechanics import gains
from physical import refined_response
from support import array

import ctrlmor as mor
import systems_zoo as zoo
from ctrlmor.models.structures.equations import Equations

SOLID = mechanics.solid().damped(0.01)


def in_modes(mechanism):
    """All the modes of a held structure, as a `StateSpace` with the states (ωη, η')."""
    omega, X = mechanism.modes(len(mechanism.B))
    A = np.block(
        [[np.diag(0 * omega), np.diag(omega)], [np.diag(-omega), np.diag(-mechanism.alpha - mechanism.beta * omega**2)]]
    )
    B, C = X.T @ mechanism.B, mechanism.C @ X / omega
    return ct.ss(A, np.vstack([0 * B, B]), np.hstack([C, 0 * C]), 0)


@pytest.fixture(scope="module")
def exact():
    return in_modes(SOLID)


@pytest.fixture
def no_first_order_solves(monkeypatch):
    """Of the large model: a stand-in has plain matrices too."""
    original = Equations.first_order

    def small_only(equations, accelerated):
        assert not equations.sparse
        return original(equations, accelerated)

    monkeypatch.setattr(Equations, "first_order", small_only)


@pytest.mark.parametrize("derivative", [0, 1, 2])
@pytest.mark.parametrize(
    "make",
    [
        mechanics.solid,
        lambda: mechanics.solid(True),
        mechanics.lumped_beam,
        lambda: mechanics.lumped_beam(10),
        mechanics.rotor,
    ],
    ids=["solid", "free", "massless", "small", "rotor"],
)
def test_the_response_and_the_first_order_form(make, derivative):
    mechanism = replace(make().damped(0.01), derivative=derivative)
    sys, omega = mechanism.system(), np.geomspace(10, 5e4, 15)
    wanted = mechanism.response(omega)
    assert isinstance(sys, mor.DescriptorSystem) and sys.D.shape == sys.shape
    for got in (np.moveaxis(sys(1j * omega, squeeze=False), 2, 0), refined_response(sys, omega)):
        assert (gains(got - wanted) < 1e-6 * gains(wanted)).all()


def test_the_three_outputs_add():
    sys, s = mor.mechss(2, 0.3, 5, 1, 7, Cv=11, Ca=13), 0.7j
    assert sys(s) == pytest.approx((7 + 11 * s + 13 * s**2) / (2 * s**2 + 0.3 * s + 5))


def test_a_matrix_is_recognised_as_rayleigh_damping_only_if_it_is():
    assert SOLID.system(as_matrix=True).reduce(10, band=(0, 1e4)).report.bound
    assert mechanics.with_dampers(SOLID, 1e-3).system().reduce(10, band=(0, 1e4)).report.bound is None


def test_norms_and_errors(exact, no_first_order_solves):
    sys = SOLID.system()
    rom = sys.reduce(8)
    assert mor.norm(sys) == pytest.approx(gains(SOLID.response(SOLID.elastic(1) * np.sqrt(1 - 2e-4))), rel=1e-5)
    gramian = la.solve_continuous_lyapunov(exact.A, -exact.B @ exact.B.T)
    assert mor.norm(sys, "h2") == pytest.approx(np.sqrt(np.trace(exact.C @ gramian @ exact.C.T)), rel=1e-4)
    assert mor.error(sys, rom) == pytest.approx(SOLID.error(rom, SOLID.probes(0, 1e6, 20)), rel=0.01)
    np.testing.assert_allclose(sys.dcgain(), SOLID.response(0)[0].real, rtol=1e-8)
    assert mor.is_stable(sys) and not mor.is_stable(mechanics.solid(True).damped(0.01).system())


def test_time_responses(exact, no_first_order_solves):
    sys, times = SOLID.system(), np.linspace(0, 0.02, 401)
    wanted = ct.step_response(exact, times).outputs
    np.testing.assert_allclose(mor.step_response(sys, times).outputs, wanted, atol=1e-5 * abs(wanted).max())
    uneven = mor.step_response(sys, times[[0, 3, 10, 40]]).outputs
    np.testing.assert_allclose(uneven, wanted[..., [0, 3, 10, 40]], atol=1e-5 * abs(wanted).max())
    wanted = ct.impulse_response(exact, times).outputs
    np.testing.assert_allclose(mor.impulse_response(sys, times).outputs, wanted, atol=1e-4 * abs(wanted).max())
    forces = np.array([np.sin(900 * times), times > 0.005])
    wanted = ct.forced_response(exact, times, forces).outputs
    np.testing.assert_allclose(mor.forced_response(sys, times, forces).outputs, wanted, atol=1e-5 * abs(wanted).max())


def test_a_mode_that_is_let_go_rings_alone():
    (_, _, omega), shapes = SOLID.modes(3)
    times, shape = np.linspace(0, 0.005, 101), shapes[:, 2]
    decay = (SOLID.alpha + SOLID.beta * omega**2) / 2
    ringing = np.sqrt(omega**2 - decay**2)
    motion = np.exp(-decay * times) * (np.cos(ringing * times) + decay / ringing * np.sin(ringing * times))
    found = mor.forced_response(SOLID.system(), times, 0, np.append(shape, 0 * shape), return_states=True)
    np.testing.assert_allclose(found.states[: len(shape)], np.outer(shape, motion), atol=1e-6 * abs(shape).max())
    np.testing.assert_allclose(found.outputs, np.outer(SOLID.C @ shape, motion), atol=1e-6 * abs(shape).max())


@pytest.mark.parametrize("gain", [-3e3, 3e3, 3e5])
def test_a_loop_is_judged_on_all_the_modes(exact, gain):
    """Velocity feedback through a filter: the wrong sign upsets the first mode, and a high gain the later ones."""
    controller = ct.ss(gain * ct.tf([1, 0], np.polymul([1e-4, 1], [1e-4, 1])))
    sys, loop = SOLID.system()[0, 0], ct.feedback(exact[0, 0], controller)
    result = mor.validate(sys, sys.reduce(6), controller=controller)
    assert (
        result.loop_stable
        == mor.is_stable(mor.feedback(sys, controller))
        == (loop.poles().real.max() < 0)
        == (gain == 3e3)
    )
    assert result.loop_stable or not result.certified
    np.testing.assert_allclose(mor.feedback(sys, controller)(800j), loop(800j), rtol=1e-7)


def test_a_diagram_reduces(exact):
    controller = ct.ss(3e3 * ct.tf([1, 0], [1e-4, 1]))
    rom = mor.feedback(SOLID.system()[0, 0], controller).reduce(12)
    omega = SOLID.probes(0, 1e6, 20)
    error = gains(refined_response(ct.feedback(exact[0, 0], controller), omega) - refined_response(rom, omega)).max()
    assert error <= 1.02 * rom.report.estimate < 0.01 * rom.report.size


def test_a_delay_in_the_loop():
    sys = SOLID.system()[0, 0]
    damper = ct.tf([3e3, 0], [1e-4, 1])
    half_a_period = np.pi / SOLID.elastic(1)[0]
    assert mor.is_stable(mor.feedback(sys, mor.delay(1e-5) * damper))
    assert not mor.is_stable(mor.feedback(sys, mor.delay(half_a_period) * damper))


def test_many_outputs():
    mechanism = replace(SOLID, C=np.eye(len(SOLID.B)))
    rom = mechanism.system().reduce(rtol=1e-3, band=(0, 1e4))
    assert mechanism.error(rom, mechanism.probes(0, 1e4)) <= (rom.report.bound or 1.02 * rom.report.estimate)


DAMPINGS = {
    "rayleigh": mor.rayleigh(3.0, 1e-6),
    "matrix": sp.eye_array(len(SOLID.B)),
    "none": None,
    "ratio": mor.modal_damping(0.02),
    "ratios": mor.modal_damping([0.02, 0.01]),
    "function": mor.modal_damping(np.polynomial.Polynomial([0.01, 1e-7])),
}


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
@pytest.mark.parametrize("damping", DAMPINGS)
def test_it_saves_and_loads(damping, suffix, tmp_path):
    sys = mor.mechss(SOLID.M, DAMPINGS[damping], SOLID.K, SOLID.B, Cv=SOLID.C, inputs=["f", "g"], name="bar")
    mor.save(tmp_path / f"bar{suffix}", sys)
    for back in (mor.load(tmp_path / f"bar{suffix}"), pickle.loads(pickle.dumps(sys))):
        assert isinstance(back, mor.SecondOrderSystem) and (back.input_labels, back.name) == (["f", "g"], "bar")
        np.testing.assert_array_equal(array(back.K), array(SOLID.K))
        np.testing.assert_allclose(back(700j), sys(700j), rtol=1e-7)


@pytest.mark.parametrize("method", ["auto", "modal"])
def test_a_small_model_is_saved_with_its_report(method, tmp_path):
    small = SOLID.system().reduce(8, method=method, second_order=True)
    mor.save(tmp_path / "small.mat", small)
    back = mor.load(tmp_path / "small.mat")
    assert str(back.report) == str(small.report) and back(500j).tolist() == small(500j).tolist()
    np.testing.assert_array_equal(back.report.V, small.report.V)


def test_the_matrices_are_copied():
    K = SOLID.K.copy()
    sys = replace(SOLID, K=K).system()
    K.data[:] = 0
    assert abs(sys.K - SOLID.K).max() == 0


M, K, B, C = SOLID.M, SOLID.K, SOLID.B, SOLID.C


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((M - 0.5 * sp.diags_array(M.diagonal()), 0, K, B, C), "M is indefinite"),
        ((-M, 0, K, B, C), "M is indefinite"),
        ((M, 0, sp.triu(K), B, C), "K is triangular"),
        ((M, 0, np.tril(K.toarray()), B, C), "K is triangular"),
        ((sp.tril(M), 0, K, B, C), "M is triangular"),
        ((M, 0, K[1:, 1:], B, C), "K"),
        ((M, 0, K, B[1:], C), "B must"),
        ((M, 0, K, B, C[:, 1:]), "C must"),
        ((M, 0, K, B), "needs an output"),
        ((M, 0, np.nan * K, B, C), "K"),
        ((M, mor.modal_damping([0.1] * 400), K, B, C), "lists 400"),
    ],
)
def test_matrices_that_are_no_structure(arguments, message):
    with pytest.raises(ValueError, match=message):
        mor.mechss(*arguments)


def test_outputs_and_damping_that_do_not_fit():
    with pytest.raises(ValueError, match="C has 2 and Cv has 1"):
        mor.mechss(M, 0, K, B, C, Cv=C[:1])
    with pytest.raises(ValueError, match="Ca must"):
        mor.mechss(M, 0, K, B, Ca=C[:, 1:])
    with pytest.raises(ValueError, match="not negative"):
        mor.rayleigh(-1, 0)
    with pytest.raises(ValueError, match="negative"):
        mor.modal_damping([0.1, -0.1])


def test_the_zoos_solid_against_beam_theory():
    sys = zoo.elastic_solid((40, 4, 4))
    assert sys.dcgain()[1, 1] == pytest.approx(12 / (3 * 210e9 * 0.15 * 0.1**3), rel=0.05)
    free = mor.modes(zoo.elastic_solid((40, 4, 4), free=True), 7).frequencies
    assert not free[:6].any() and free[6] == pytest.approx(4.73**2 * np.sqrt(210e9 * 0.1**2 / 12 / 7850), rel=0.05)
