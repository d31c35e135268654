import pickle

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from support import random_system, sampled_error, seeds, solve_response

import ctrlmor as mor
import systems_zoo as zoo

GOOD = {"A": -np.eye(2), "B": np.ones((2, 1)), "C": np.ones((1, 2))}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"A": [[-2 + 5j, 0], [0, 1]]}, "A is complex"),
        ({"A": sp.csc_array([[np.inf, 0], [0, 1]])}, "A contains NaN or inf"),
        ({"A": np.ones((2, 3))}, "A must be square"),
        ({"A": [[1, 2], [3]]}, "A is not a matrix"),
        ({"B": np.ones((3, 1))}, "B must have 2 rows"),
        ({"C": np.ones((2, 1))}, "C must have 2 columns"),
        ({"D": np.ones((2, 2))}, "D must have shape"),
        ({"E": np.eye(3)}, "E must have shape"),
        ({"dt": -1}, "dt"),
        ({"inputs": ["a", "b"]}, "1 inputs"),
    ],
)
def test_bad_matrices_name_their_cause(change, cause):
    with pytest.raises(ValueError, match=cause):
        mor.dss(**GOOD | change)


def test_matrices_are_copied():
    A = -np.eye(2)
    sys = mor.dss(A, [1, 1], [1, 1])
    A[0, 0] = 5
    assert sys.dcgain() == 2 and pickle.loads(pickle.dumps(sys)).dcgain() == 2


@pytest.mark.parametrize("n", [3, 40])
@pytest.mark.parametrize("squeeze", [None, True, False])
@pytest.mark.parametrize("ports", [1, 2])
def test_evaluation_is_shaped_as_in_python_control(n, squeeze, ports):
    sys = random_system(0, n, ports)
    ours = mor.dss(sys.A, sys.B, sys.C, sys.D)
    for x in (2j, [2j], 1j * np.arange(20.0)):
        np.testing.assert_allclose(ours(x, squeeze=squeeze), sys(x, squeeze=squeeze), rtol=1e-9, strict=True)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix])
def test_mechss(form):
    M, D, K = np.diag([2.0, 3]), np.array([[0.2, -0.1], [-0.1, 0.1]]), np.array([[5.0, -2], [-2, 2]])
    sys = mor.mechss(form(M), form(D), form(K), [0, 1], [1, 0])
    assert sys(2j) == pytest.approx(la.inv(-4 * M + 2j * D + K)[0, 1])
    assert sp.issparse(sys.A) == (form is not np.asarray)


@given(seeds, st.integers(1, 3))
def test_higher_index_proper_system(seed, index):
    rng, sys = np.random.default_rng(seed), random_system(seed, 5, 2, 2)
    B, C = np.zeros((index, 2)), rng.standard_normal((2, index))
    B[0] = rng.standard_normal(2)
    S, T = (la.qr(rng.standard_normal((5 + index, 5 + index)))[0] for _ in range(2))
    A, E = la.block_diag(sys.A, np.eye(index)), la.block_diag(np.eye(5), np.eye(index, k=1))
    mixed = mor.dss(S @ A @ T, S @ np.vstack([sys.B, B]), np.hstack([sys.C, C]) @ T, sys.D, S @ E @ T)
    np.testing.assert_allclose(mor.hsv(mixed), mor.hsv(sys), rtol=1e-6, atol=1e-10)
    assert sampled_error(mixed.reduce(3), (sys - C @ B).reduce(3), np.geomspace(0.01, 100, 9)).max() < 1e-7


def test_singular_pencil():
    with pytest.raises(ValueError, match="singular"):
        mor.dss(np.diag([-1.0, 0]), [1, 1], [1, 1], E=np.diag([1.0, 0])).reduce(1)


def test_python_control_cannot_drop_E():
    with pytest.raises(TypeError, match="ignore E"):
        ct.balred(mor.dss(**GOOD, E=2 * np.eye(2)), 1)


def test_rlc_line_against_its_ladder_recursion():
    s, impedance = 0.3j, np.inf
    for _ in range(7):
        impedance = 1 + 2 * s + 1 / (3 * s + 1 / impedance)
    assert solve_response(zoo.rlc_line(7), s).item() == pytest.approx(1 / impedance)
    np.testing.assert_allclose(zoo.rlc_line(7, far_end=True).dcgain().ravel(), [0, 1], atol=1e-12)


def test_heat_has_the_slowest_mode_of_the_square():
    assert zoo.heat_2d(20).poles().real.max() == pytest.approx(-2 * np.pi**2, rel=3e-3)


def test_flow_carries_the_substance_downstream():
    forward, backward = (zoo.advection_diffusion(15, 3, 4, velocity).dcgain() for velocity in (50, -50))
    assert forward.shape == (4, 3) and forward.sum() > 100 * backward.sum() > 0
