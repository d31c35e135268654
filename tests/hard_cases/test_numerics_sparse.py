"""The stability of large sparse models whose poles are known in closed form."""

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from physical import first_order

import ctrlmor as mor
import systems_zoo as zoo
from ctrlmor.linalg.definite import Unstable, where_unstable
from ctrlmor.linalg.modes import JORDAN_SPLIT, invariant_subspaces, spectral_range, unstable_modes
from ctrlmor.linalg.pencil import Pencil
from systems_zoo.mechanics import beam_matrices

LINE = np.linspace(1, 30, 300)


def structure(M, D, K):
    port = np.eye(M.shape[0], 1)
    return mor.mechss(M, D, K, port, port.T)


def pencil_of(sys):
    return Pencil(sp.csc_array(sys.A), sp.csc_array(sys.E))


def oscillators(frequencies, damping):
    return structure(*map(sp.diags_array, (np.ones(len(frequencies)), 2 * damping * frequencies, frequencies**2)))


def free_springs(stiffness):
    stretch = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(len(stiffness), len(stiffness) + 1))
    return stretch.T @ sp.diags_array(stiffness) @ stretch


def steel_beam(elements, held):
    M, K = (sp.csc_array(X)[held:, held:] for X in beam_matrices(elements))
    return 3.14 * M, 175 * K


def test_one_growing_mode_among_many():
    damping = np.where(np.arange(300) == 150, -0.02, 0.02)
    assert not mor.is_stable(oscillators(LINE, damping))
    (mode,) = unstable_modes(pencil_of(oscillators(LINE, damping)))
    assert mode.pole == pytest.approx(LINE[150] * (0.02 + 1j * np.sqrt(1 - 0.02**2)))


@pytest.mark.parametrize(("seed", "odd_one"), list(enumerate([0, -1e-5, -0.02, -0.5, 1e-5])))
def test_search_covers_the_half_plane(seed, odd_one):
    rng = np.random.default_rng(seed)
    frequencies = 10 ** rng.uniform(-3, 3) * (LINE if seed % 2 else np.geomspace(1, 1e3, 300))
    damping = np.full(300, 10 ** rng.uniform(-2.5, -1))
    damping[rng.integers(300)] = odd_one
    sys = oscillators(frequencies, damping)
    # The lag hides the first-order form from the proof.
    for form in (sys, sys * ct.ss(-1, 1, 1, 0), first_order(sys) * ct.ss(-1, 1, 1, 0)):
        assert mor.is_stable(form) == (odd_one > 0)


def test_growing_mode_in_discrete_time():
    blocks = [
        (1.002 if k == 150 else 0.995) * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        for k, angle in enumerate(LINE / 10)
    ]
    assert not mor.is_stable(mor.dss(sp.block_diag(blocks), np.ones(600), np.ones(600), 0, dt=0.1))


@pytest.mark.parametrize(("alpha", "beta"), [(0, 1e-6), (0.01, 1e-8), (1, 1e-3)])
def test_fine_beam_is_stable(alpha, beta):
    M, K = steel_beam(400, 2)
    beam = structure(M, alpha * M + beta * K, K)
    assert mor.is_stable(beam) and mor.is_stable(beam * ct.ss(-1, 1, 1, 0))


def test_slowest_mode_of_a_stiff_beam_is_not_the_origin():
    M, K = steel_beam(400, 2)
    low = spectral_range(pencil_of(structure(M, 1e-4 * K, K)), JORDAN_SPLIT)[0]
    assert low == pytest.approx(1.8751**2 * np.sqrt(175 / 3.14), rel=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_rigid_motion_of_graded_chains(seed):
    rng = np.random.default_rng(seed)
    speed, mass = 10 ** rng.uniform(-2, 2), rng.uniform(0.5, 2, 300)
    K = free_springs(speed**2 * np.logspace(0, [2, 5][seed % 2], 299))
    sys = structure(sp.diags_array(mass), 10 ** rng.uniform(-3, 0) / speed * K, K)
    pencil = pencil_of(sys)
    V, W = invariant_subspaces(pencil, unstable_modes(pencil))
    assert V.shape[1] == 2
    rigid = sys.C @ V @ np.linalg.solve(1j * speed * np.eye(2) - W.T @ (sys.A @ V), W.T @ sys.B)
    assert rigid.item() == pytest.approx(-1 / (mass.sum() * speed**2), rel=1e-4)


def test_free_masses_are_reduced():
    K = free_springs(np.logspace(0, 2, 299))
    sys = structure(sp.eye_array(300), 0.1 * K, K)
    wanted = np.linalg.solve((1 + 1e-4j) * K.toarray() - 1e-6 * np.eye(300), np.eye(300)[0])[0]
    assert sys.reduce(20)(1e-3j) == pytest.approx(wanted, rel=1e-2)


@pytest.mark.parametrize("drag", [1e-6, 1e-3])
def test_drag_does_not_hold_a_free_chain(drag):
    K, M = free_springs(np.full(299, 1e4)), sp.eye_array(300)
    assert not mor.is_stable(structure(M, 100 * drag * M + 1e-5 * K, K))


def test_free_beam_keeps_four_poles():
    M, K = steel_beam(200, 0)
    assert np.isinf(mor.hsv(structure(M, 1e-4 * K, K))).sum() == 4


def test_integrator_beside_a_plate():
    sys = zoo.heat_2d(100) + ct.tf(1, [1, 0])
    assert not mor.is_stable(sys) and sys.reduce(12)(1j) == pytest.approx(sys(1j), rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_proof_is_sound_in_any_units(seed):
    rng = np.random.default_rng(seed)
    K = free_springs(10 ** rng.uniform(0, 4, 299))
    M = abs(free_springs(np.ones(299))) + sp.eye_array(300)
    ground = sp.diags_array(np.eye(300)[0])

    def verdict(A, E):
        rows, columns = (sp.diags_array(2.0 ** rng.integers(-30, 30, A.shape[0])) for _ in range(2))
        return where_unstable(Pencil((rows @ A @ columns).tocsc(), (rows @ E @ columns).tocsc()))

    for held in (1, 0, -1):
        sys = structure(M, 0.01 * K + 0.1 * M, K + held * ground)
        for A, E in ((-K - held * ground, M), (-K - held * ground, sp.eye_array(300)), (sys.A, sys.E)):
            assert verdict(A, E) is (Unstable.NOWHERE if held > 0 else Unstable.ON_THE_REAL_AXIS)
    follower = sp.csc_array(([50.0], ([3], [4])), shape=K.shape)
    for sys in (structure(M, 0.01 * K - 1e-3 * M, K + ground), structure(M, 0.1 * M, K + ground + follower)):
        assert verdict(sys.A, sys.E) is Unstable.ANYWHERE
