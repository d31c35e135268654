import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from physical import first_order
from support import array, data, random_system, sampled_error, seeds, solve_response, to_dense, with_mass

import ctrlmor as mor
import systems_zoo as zoo
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.linalg.sylvester import sparse_sylvester


def relative(sys, rom, low, high, count=120):
    omega = np.geomspace(low, high, count)
    H = solve_response(sys, 1j * omega)
    return (
        np.linalg.norm(H - solve_response(rom, 1j * omega), 2, axis=(1, 2)).max()
        / np.linalg.norm(H, 2, axis=(1, 2)).max()
    )


@given(seeds, st.booleans())
def test_sylvester_solver(seed, transposed):
    sys, rng = with_mass(random_system(seed, 12), seed), np.random.default_rng(seed)
    H, M, pencil = random_system(seed + 1, 5).A, rng.standard_normal((12, 5)), Pencil(sys.A, sys.E)
    A, E = (sys.A.T, sys.E.T) if transposed else (sys.A, sys.E)
    np.testing.assert_allclose(
        sparse_sylvester(pencil, H, M, transposed), la.solve_sylvester(la.solve(E, A), H, -la.solve(E, M)), atol=1e-9
    )
    assert pencil.factorisations == np.sum(la.eigvals(H).imag >= 0)


@pytest.mark.filterwarnings("ignore::ctrlmor.ReductionWarning")
@pytest.mark.parametrize(
    ("line", "order", "balanced"),
    [
        ((500, 1, 2, 3), 10, 5.2e-3),
        ((500, 1, 2, 3), 20, 4.1e-6),
        ((1000, 0.1, 2, 15), 20, 2.3e-5),
        ((1000, 0.1, 2, 15), 30, 2.8e-8),
    ],
)
def test_rlc_lines(line, order, balanced):
    sys = zoo.rlc_line(*line, far_end=line[0] == 500)
    rom, original = (sys.reduce(order, method="aisiad", gramian_rank=rank, iterations=12) for rank in (None, 0))
    error = relative(sys, rom, 1e-8, 100)
    assert rom.report.stable and rom.report.converged and error <= 1.2 * balanced
    assert not original.report.stable or relative(sys, original, 1e-8, 100) > 10 * error


@pytest.mark.parametrize("options", [{"gramian_rank": 20}, {"gramians": "subspace"}])
def test_poor_gramians_are_enough(options):
    sys = zoo.rlc_line(500, far_end=True)
    assert relative(sys, sys.reduce(10, method="aisiad", **options), 1e-8, 100) <= 1.2 * 5.2e-3


def test_equals_dominant_gramians_on_the_rc_line():
    sys = zoo.rc_line(800)
    first, second = (sys.reduce(8, method=method) for method in ("aisiad", "dominant_gramians"))
    assert mor.error(first, second) < 1e-3 * mor.error(sys, first)


@settings(max_examples=15)
@given(seeds, st.sampled_from([0, 0.1]), st.integers(0, 1))
def test_exact_gramians_give_balanced_truncation(seed, dt, unstable):
    sys = with_mass(random_system(seed, 10, 2, 2, dt, unstable), seed)
    assert sampled_error(sys.reduce(4), sys.reduce(4, method="aisiad"), np.geomspace(0.01, 30, 9)).max() < 1e-6


@pytest.mark.parametrize(("name", "low", "high"), [("rail_1357.mat", 1e-7, 1e2), ("filter2D.A", 1, 1e8)])
def test_public_models_are_as_good_as_balanced(name, low, high):
    sys = mor.load(data(f"oberwolfach/{name}"))
    errors = [
        relative(sys, sys.reduce(20, **options), low, high, 40)
        for options in ({"method": "aisiad"}, {"gramians": "dense"})
    ]
    assert errors[0] <= 2 * errors[1]


@pytest.mark.parametrize("ports", [1, 2])
def test_index_one(ports):
    sys = zoo.mna_line(300, ports=ports)
    rom = sys.reduce(rtol=1e-3)
    assert rom.report.method == "balanced" and relative(sys, rom, 1e-6, 1e5) <= 1e-3
    np.testing.assert_allclose(rom.D, np.diag([0, 1][:ports]), atol=1e-12)
    if ports == 1:
        assert sampled_error(sys, zoo.rlc_line(300), np.array([0.01, 1])).max() < 1e-12


@pytest.mark.parametrize("group", [2, 700])
def test_floating_capacitors(group):
    n = 1400
    links = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(group, group)).tolil()
    links[0, 0] = links[-1, -1] = 1
    E = sp.block_diag([links * (1 + k) for k in range(n // group)])
    sys = mor.dss(zoo.rc_line(n).A - 0.01 * sp.eye_array(n), np.eye(n)[0], np.eye(n)[1], 0, E)
    rom = sys.reduce(rtol=1e-4)
    assert rom.report.method == "balanced" and relative(sys, rom, 1e-6, 1e9, 40) <= 1e-4


@pytest.mark.parametrize(
    ("name", "band", "checked"),
    [
        ("oberwolfach/LF10.mat", None, (1, 1e7)),
        ("descriptor/bips98_606.mat", None, (1e-4, 1e4)),
        ("descriptor/g600.mat", (0.01, 2), None),
    ],
)
def test_a_tolerance_is_enough(name, band, checked):
    sys = mor.load(data(name))
    rom = sys.reduce(rtol=1e-3, band=band)
    assert rom.report.converged and relative(sys, rom, *(checked or band)) <= 1e-3


def test_improper_circuit():
    path = data("descriptor/MNA_1.mat")
    sys = mor.load(path, C=scipy.io.loadmat(path)["B"].T)
    with pytest.raises(mor.ReductionError, match="band="):
        sys.reduce(rtol=1e-3)
    rom = sys.reduce(rtol=1e-3, band=(1e3, 1e12))
    assert rom.report.stable and relative(sys, rom, 1e3, 1e12) <= 1e-3


def test_small_improper_system_over_a_band():
    sys = mor.dss(np.diag([1.0, 1, -1]), [1, 0, 1], [0, -1, 1], 0, la.block_diag(np.eye(2, k=-1), 1))
    assert relative(sys, sys.reduce(rtol=1e-3, band=(0.1, 10)), 0.1, 10) <= 1e-3
    with pytest.raises(ValueError, match="improper.*band="):
        sys.reduce(1)


def test_auto_moves_on_when_adi_stalls():
    sys = zoo.micro_switch()
    rom = sys.reduce(rtol=1e-2)
    assert "lightly damped" in rom.report.details["instead_of_adi"]
    assert rom.report.converged and mor.error(to_dense(sys), rom) <= 1e-2 * mor.norm(sys)


def test_auto_interpolates_when_dense_is_too_large():
    sys = first_order(zoo.mass_spring_chain(1400, damping=0.3, drag=1e-5))
    rom = sys.reduce(rtol=1e-2)
    resonances = 2 * np.sin((2 * np.arange(1, 60) - 1) * np.pi / 5602)
    assert rom.report.method == "loewner" and rom.report.stable
    assert sampled_error(sys, rom, resonances).max() <= 1e-2 * sampled_error(sys, None, resonances).max()


def test_large_singular_pencil():
    line = zoo.rc_line(600)
    both = [sp.block_diag([M, np.ones((2, 2))]) for M in (line.A, line.E)]
    with pytest.raises(ValueError, match="singular for every s"):
        mor.dss(both[0], np.ones(602), np.ones(602), 0, both[1]).reduce(4)


def test_dense_method_refuses_a_huge_model():
    with pytest.raises(ValueError, match="GB of memory.*aisiad"):
        zoo.rc_line(300_000).reduce(5, gramians="dense")


def test_micro_switch_settles_to_the_static_beam():
    # A uniform load q bends the middle of a beam fixed at both ends by q / 384.
    sys = zoo.micro_switch(41, 4, bias=0)
    assert sys.dcgain() == pytest.approx(100 / 384, rel=0.01) and la.eigvals(array(sys.A)).real.max() < 0
