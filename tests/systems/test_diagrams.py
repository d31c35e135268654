import pickle

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from support import random_system, seeds, solve_response

import ctrlmor as mor
import systems_zoo as zoo

s = ct.tf("s")
POINTS = np.array([0.13j, 1.7j, 9.1j, 0.4 + 2j])


def at(sys, points=POINTS):
    return sys(points, squeeze=False).transpose(2, 0, 1)


def random_block(rng, ports=2):
    """A block of any kind, and its response found without the package."""
    sys = random_system(rng.integers(1 << 30), int(rng.integers(1, 5)), ports, ports)
    H, (A, B, C, D) = solve_response(sys, POINTS), ct.ssdata(sys)
    tau, lags = rng.uniform(0.1, 2), rng.uniform(0, 2, (ports, ports))
    match rng.integers(8):
        case 0:
            return sys, H
        case 1:
            return ct.tf(sys), H
        case 2:
            return mor.dss(sp.csc_array(2 * A), 2 * B, C, D, 2 * np.eye(len(A))), H
        case 3:
            return mor.delay(tau) * sys, H * np.exp(-tau * POINTS)[:, None, None]
        case 4:
            total = lags + lags[0] + lags[:, :1]
            block = mor.delayss(A, B, C, D, io_delay=lags, input_delay=lags[0], output_delay=lags[:, 0])
            return block, H * np.exp(-POINTS[:, None, None] * total)
        case 5:
            A1 = rng.standard_normal(A.shape)
            wanted = [C @ np.linalg.solve(z * np.eye(len(A)) - A - np.exp(-tau * z) * A1, B) + D for z in POINTS]
            return mor.delayss(A, B, C, D, state_delays=[(tau, A1)]), np.array(wanted)
        case 6:
            return mor.FunctionSystem(lambda z: D / np.sqrt(z + 1)), D / np.sqrt(POINTS + 1)[:, None, None]
    return mor.dss([], [], [], D), D * np.ones((len(POINTS), 1, 1))


def random_diagram(rng, depth):
    if depth == 0:
        return random_block(rng)
    (first, F), (second, S) = random_diagram(rng, depth - 1), random_diagram(rng, rng.integers(depth))
    first = (
        first
        if isinstance(first, mor.DescriptorSystem | mor.DelaySystem | mor.FunctionSystem)
        else mor.delay(0) * first
    )
    match rng.integers(6):
        case 0:
            return second + first, F + S
        case 1:
            return first - second, F - S
        case 2:
            return second * first, S @ F
        case 3:
            return mor.series(second, first), F @ S
        case 4:
            return mor.append(first, second)[[1, 2], 1:3], np.einsum(
                "ij,ki->kij", np.eye(2), np.stack([F[:, 1, 1], S[:, 0, 0]], 1)
            )
    return mor.feedback(second, first), np.linalg.solve(np.eye(2) + S @ F, S)


@given(seeds, st.integers(1, 3))
def test_random_diagrams_equal_the_algebra_of_their_responses(seed, depth):
    sys, wanted = random_diagram(np.random.default_rng(seed), depth)
    np.testing.assert_allclose(at(sys), wanted, atol=1e-9 * abs(wanted).max(), rtol=0)


@given(seeds)
def test_random_named_diagrams(seed):
    rng = np.random.default_rng(seed)
    blocks, responses = zip(*(random_block(rng, 1) for _ in range(3)))
    for block, (u, y) in zip(blocks, (("e", "u"), ("u", "y"), ("y", "m"))):
        block.update_names(inputs=u, outputs=y)
    loop = mor.interconnect([*blocks, ct.summing_junction(["r", "-m"], "e")], inputs="r", outputs=["y", "u"])
    K, G, F = (H[:, 0, 0] for H in responses)
    assert loop.output_labels == ["y", "u"]
    np.testing.assert_allclose(at(loop)[:, :, 0].T, np.array([G * K, K]) / (1 + G * K * F), rtol=1e-8)


def test_scalars_matrices_and_division():
    G, H = mor.exp(-2 * s) / (s + 1), np.exp(-2 * POINTS) / (POINTS + 1)
    for sys, wanted in (
        (G / (1 + G), H / (1 + H)),
        (1 - G / 2, 1 - H / 2),
        (-(G**2), -(H**2)),
        (ct.feedback(G, 3), H / (1 + 3 * H)),
    ):
        np.testing.assert_allclose(sys(POINTS), wanted, rtol=1e-10)
    np.testing.assert_allclose(at(np.array([[1, 2.0]]) * G)[:, 0], np.outer(H, [1, 2]))
    np.testing.assert_allclose((ct.frd(np.ones(3), POINTS[:3].imag) * G).frdata.ravel(), H[:3])
    np.testing.assert_allclose(mor.feedback(G, ct.frd(np.ones(3), POINTS[:3].imag)).frdata.ravel(), (H / (1 + H))[:3])
    assert pickle.loads(pickle.dumps(G))(1j) == G(1j)
    with pytest.raises(ValueError, match="causal"):
        1 / G


def test_indexing_by_name():
    entry = zoo.wood_berry()["bottom", "reflux"]
    np.testing.assert_allclose(entry(POINTS), 6.6 * np.exp(-7 * POINTS) / (10.9 * POINTS + 1))
    assert entry.output_labels == ["bottom"]


def test_plain_systems_stay_python_controls():
    assert type(mor.feedback(1 / s)) is ct.TransferFunction
    assert type(mor.series(ct.ss(1 / s), 2)) is ct.StateSpace


@pytest.mark.parametrize("spread", [False, True])
def test_sparse_stays_sparse(spread):
    heat = zoo.heat_2d(60)
    plant = mor.dss(heat.A, np.ones(3600), np.ones(3600) / 3600) if spread else heat
    loop = mor.feedback(plant, 5 + 1 / s)
    assert sp.issparse(loop.A) and loop.A.nnz < 5 * plant.A.nnz
    G = solve_response(plant, POINTS).ravel()
    np.testing.assert_allclose(loop(POINTS), G / (1 + G * (5 + 1 / POINTS)), rtol=1e-9)
    assert loop.reduce(6, match=[0])(0.13j) == pytest.approx(loop(0.13j), rel=1e-3)


@pytest.mark.parametrize("tau", [None, 0.1])
def test_ideal_pd_gives_the_proper_loop(tau):
    plant = ct.ss(1 / (s**2 + 2 * s + 5)) * (1 if tau is None else mor.delay(tau))
    plant.update_names(inputs="u", outputs="y")
    blocks = [ct.tf([2, 3], 1, inputs="e", outputs="u"), plant, ct.summing_junction(["r", "-y"], "e")]
    L = (2 * POINTS + 3) / (POINTS**2 + 2 * POINTS + 5) * np.exp(-(tau or 0) * POINTS)
    times = np.linspace(0, 5, 37)
    wanted = mor.step_response(mor.feedback(mor.delay(tau or 0) * ((2 * s + 3) / (s**2 + 2 * s + 5))), times).outputs
    for loop in (mor.interconnect(blocks, inputs="r", outputs="y"), mor.feedback(mor.series(*blocks[:2]))):
        assert isinstance(loop, ct.StateSpace if tau is None else mor.DelaySystem) and mor.is_stable(loop)
        np.testing.assert_allclose(loop(POINTS), L / (1 + L), rtol=1e-9)
        np.testing.assert_allclose(mor.step_response(loop, times).outputs, wanted, atol=1e-7)


def test_algebraic_loop_is_solved_unless_singular():
    def loop(gain):
        blocks = [ct.ss([], [], [], gain, inputs="e", outputs="y"), ct.summing_junction(["r", "-y"], "e")]
        return mor.interconnect(blocks, inputs="r", outputs="y")

    assert loop(0.5).dcgain() == pytest.approx(1 / 3)
    with pytest.raises(ValueError, match="singular"):
        loop(-1)
    with pytest.raises(ValueError, match="singular"):
        mor.feedback(mor.delay(1) - 1)


def test_discrete_delay_is_exact():
    G = ct.tf(1, [1, -0.5], 0.1)
    loop, wanted = mor.feedback(0.3 * mor.delay(0.3) * G), ct.feedback(0.3 * G * ct.tf(1, [1, 0, 0, 0], 0.1))
    times = 0.1 * np.arange(30)
    assert loop.dt == 0.1 and loop(np.exp(1j)) == pytest.approx(wanted(np.exp(1j))) and mor.is_stable(loop)
    for response in ("step_response", "impulse_response"):
        np.testing.assert_allclose(
            getattr(mor, response)(loop, times).outputs, getattr(ct, response)(wanted, times).outputs, atol=1e-12
        )


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: mor.delay(-1), "negative"),
        (lambda: mor.exp(2 * s), "negative"),
        (lambda: mor.exp(-(s**2)), "only -tau"),
        (lambda: mor.delay(np.nan), "NaN"),
        (lambda: mor.delayss(-1, 1, 1, state_delays=[(-1, 1)]), "negative"),
        (lambda: mor.delayss(-1, 1, 1, input_delay=[1, 2]), "shape"),
        (lambda: mor.delay(0.25) * ct.tf(1, [1, 0], 0.1), "whole number of samples"),
        (lambda: mor.exp(-s) * ct.tf(1, [1, 0], 0.1), "time bases"),
        (lambda: zoo.wood_berry() * np.ones((3, 2)), "cannot multiply"),
        (lambda: mor.FunctionSystem(lambda z: 1 / (z + 1j)), "complex"),
    ],
)
def test_clear_errors(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


@pytest.mark.parametrize("order", [1, 2, 5])
def test_pade_equals_the_textbook_one(order):
    np.testing.assert_allclose(mor.pade(mor.delay(0.7), order)(POINTS), ct.tf(*ct.pade(0.7, order))(POINTS), rtol=1e-11)


@pytest.mark.parametrize("order", [50, 151])
def test_pade_at_high_order(order):
    rational = mor.pade(mor.delay(1e-3), order)
    omega = np.linspace(0, 1e3 * order, 40)
    assert rational.nstates == order and rational.dt == 0 and rational.poles().real.max() < 0
    np.testing.assert_allclose(rational(1j * omega), np.exp(-1e-3j * omega), atol=1e-9)


def test_delay_chain():
    n, T = 30, np.eye(30, k=1) + np.eye(30, k=-1) + np.diag(np.eye(30)[0] + np.eye(30)[-1])
    A1, b = (T - 3 * np.eye(n)) / 0.1, np.eye(n)[:2].sum(axis=0)
    wanted = [b @ np.linalg.solve(z * (3 * np.eye(n) + T) - (3 + np.exp(-0.1 * z)) * A1, b) for z in POINTS]
    np.testing.assert_allclose(zoo.delay_chain(n)(POINTS), wanted)
