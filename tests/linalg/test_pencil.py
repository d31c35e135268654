import pickle
import subprocess
import sys as interpreter
import threading
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue

import numpy as np
import pytest
import scipy.sparse as sp

import systems_zoo as zoo
from ctrlmor.linalg import pencil as pencils
from ctrlmor.linalg import superlu, tall
from ctrlmor.linalg.adi import LowRankADI
from ctrlmor.linalg.modes import unstable_modes
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.linalg.refinement import single_precision_product
from ctrlmor.linalg.spectral import real_schur
from ctrlmor.linalg.sweep import TriangularSweep
from ctrlmor.runtime.errors import SingularShiftError

rng = np.random.default_rng(0)
flow = zoo.advection_diffusion(26, 1, 1).A
stored_zeros = sp.csc_array(sp.diags_array([1.0, -3, 1, 7], offsets=[-1, 0, 1, -20], shape=(40, 40)))
stored_zeros.data[stored_zeros.data == 7] = 0
CASES = {
    "dense": ("dense", rng.standard_normal((30, 30)), rng.standard_normal((30, 30))),
    "tridiagonal": ("banded", zoo.rlc_line(40).A, None),
    "banded": ("banded", zoo.mass_spring_chain(40).A, zoo.mass_spring_chain(40, mass=3).E),
    "stored zeros": ("banded", stored_zeros, None),
    "symmetric pattern": ("sparse", flow, sp.diags_array(rng.uniform(1, 2, 676)).tocsc()),
    "any pattern": ("sparse", flow + sp.random_array((676, 676), density=1e-3, rng=rng), None),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("s", [0, 2.0, 1 + 3j, -2j])
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_solve(case, s, transposed, factor):
    layout, A, E = CASES[case]
    pencil = Pencil(A, E)
    B = factor * np.random.default_rng(1).standard_normal((pencil.n, 3))
    X = pencil.solve(s, B, transposed)
    assert pencil.layout.name == layout
    np.testing.assert_allclose(s * pencil.times_E(X, transposed) - pencil.times_A(X, transposed), B, atol=1e-9)


def test_factors_are_shared_and_kept_within_the_budget():
    b = np.ones(676)
    for budget, expected in ((None, 2), (1, 3)):
        pencil = Pencil(flow, budget=budget)
        for s in (1j, -1j, 2, 1j):
            pencil.solve(s, b)
        assert pencil.factorisations == expected
    assert np.array_equal(pickle.loads(pickle.dumps(pencil)).solve(2, b), pencil.solve(2, b))


@pytest.mark.parametrize(
    "A", [np.diag([1.0, 2]), sp.diags_array([1.0, 2, 3]).tocsc(), sp.block_diag([flow, [[2.0]]], "csc")]
)
def test_solve_at_a_pole(A):
    with pytest.raises(SingularShiftError, match="pole"):
        Pencil(A).solve(2, np.ones(A.shape[0]))


def test_adi_with_complex_shifts_solves_both_lyapunov_equations():
    sys = zoo.mass_spring_chain(30, mass=2, damping=0.1)
    adi = LowRankADI(Pencil(sys.A, sys.E), sys.B, sys.C)
    for _ in range(8):
        adi.advance()
    assert any(s.imag for s in adi.shifts)
    A, E = sys.A.toarray(), sys.E.toarray()
    for side, (a, e, b) in zip(adi.sides, [(A, E, sys.B), (A.T, E.T, sys.C.T)]):
        Z = np.hstack(side.blocks)
        half = a @ Z @ Z.T @ e.T
        assert Z.dtype == float and abs(half + half.T + b @ b.T).max() < 1e-8


def test_unstable_modes_are_found():
    A = sp.block_diag([flow, [[0.5, 40], [-40, 0.5]], [[0.0]], [[3.0]]], "csc")
    found = sorted((mode.pole for mode in unstable_modes(Pencil(A))), key=abs)
    np.testing.assert_allclose(found, [0, 3, 0.5 + 40j], atol=1e-8)
    assert unstable_modes(Pencil(flow)) == []


def test_a_sparse_factor_is_freed_on_the_thread_that_made_it(monkeypatch):
    """On any other thread, SciPy would leak it."""
    freed, splu = SimpleQueue(), superlu.splu

    class Watched:
        def __init__(self, *arguments, **options):
            lu = splu(*arguments, **options)
            self.solve, self.nnz, self.maker = lu.solve, lu.nnz, threading.current_thread()

        def __del__(self):
            freed.put(self.maker is threading.current_thread())

    monkeypatch.setattr(superlu, "splu", Watched)
    sys = zoo.heat_2d(60)
    pencil = Pencil(sys.A)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(pencil.solve, 1.0, sys.B).result()
    assert freed.empty()
    pencil.release()
    assert freed.get(timeout=60)


def test_adi_factors_each_shift_once_a_round_within_a_tight_budget():
    sys = zoo.heat_2d(50)
    roomy = LowRankADI(Pencil(sys.A), sys.B, sys.C)
    tight = LowRankADI(Pencil(sys.A, budget=int(3.5 * roomy.pencil.budget / roomy.pencil.capacity)), sys.B, sys.C)
    for adi in (roomy, tight):
        adi.advance()
    assert tight.pencil.capacity < tight.pencil.factorisations == roomy.pencil.factorisations
    np.testing.assert_allclose(tight.sides[1].W, roomy.sides[1].W, atol=1e-10 * abs(sys.C).max())


def test_a_default_budget_grows_for_adi_but_not_beyond_the_memory(monkeypatch):
    sys = zoo.heat_2d(50)
    monkeypatch.setattr(pencils, "FACTOR_BUDGET", 1)
    monkeypatch.setattr(pencils, "BUDGET_PER_STATE", 0)
    roomy = LowRankADI(Pencil(sys.A), sys.B, sys.C)
    for _ in range(3):
        roomy.advance()
    assert roomy.pencil.factorisations == len({0, *roomy.shifts})
    monkeypatch.setattr(pencils, "usable_memory", lambda: 4e6)
    tight = LowRankADI(Pencil(sys.A), sys.B, sys.C)
    tight.advance()
    assert 1 < tight.pencil.budget <= 1e6


def test_kept_factors_give_way_when_memory_runs_out(monkeypatch):
    pencil, b = Pencil(flow), np.ones(676)
    factor = pencil.layout.factor

    def cramped(s):
        if pencil.has_factor(1):
            raise MemoryError
        return factor(s)

    monkeypatch.setattr(pencil.layout, "factor", cramped)
    pencil.solve(1, b)
    x = pencil.solve(2, b)
    np.testing.assert_allclose(2 * x - flow @ x, b)


@pytest.mark.parametrize("transposed", [False, True])
def test_tall_products_by_slices(monkeypatch, transposed):
    monkeypatch.setattr(tall, "SLICE_ROWS", 100)
    X = np.random.default_rng(0).standard_normal((676, 5))
    U = tall.joint_basis([X[:, :2], 1e-9 * X[:, 2:], X[:, :1]])
    np.testing.assert_allclose(U.T @ U, np.eye(5), atol=1e-12)
    np.testing.assert_allclose(U @ (U.T @ X), X, atol=1e-12)
    wanted = U.T @ flow.toarray() @ U
    np.testing.assert_allclose(tall.projected(flow, U, transposed), wanted.T if transposed else wanted, atol=1e-9)


def test_kept_factors_survive_a_fork_and_allow_a_clean_exit():
    code = """
import os, systems_zoo
from ctrlmor.linalg.pencil import Pencil
sys = systems_zoo.heat_2d(60)
pencil = Pencil(sys.A)
X = pencil.solve(1, sys.B)
child = os.fork() if hasattr(os, "fork") else None
os.write(1, f"{(pencil.solve(1, sys.B) == X).all()} ".encode())  # in one write, as two processes share the pipe
if child:
    assert os.wait()[1] == 0
"""
    done = subprocess.run([interpreter.executable, "-W", "ignore", "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr, set(done.stdout.split())) == (0, "", {"True"})


@pytest.mark.parametrize("point", [0.0, 0.7j])
def test_single_precision_factors_give_double_precision_or_nothing(point):
    rng = np.random.default_rng(0)
    Q, B, C = np.linalg.qr(rng.standard_normal((40, 40)))[0], rng.standard_normal((40, 2)), rng.standard_normal((3, 40))

    def product(A):
        return single_precision_product(A, point, B, C, lambda X: point * X - A @ X)

    A = rng.standard_normal((40, 40)) - 9 * np.eye(40)
    H, noise = product(A)
    assert abs(H - C @ np.linalg.solve(point * np.eye(40) - A, B)).max() <= noise < 1e-8
    assert product(Q * -np.logspace(0, 10, 40) @ Q.T) is None


def test_sweep_of_a_modal_model():
    blocks = [[[0, 1], [-(w**2), -0.02 * w]] for w in range(1, 20)]
    A, rng = sp.block_diag([*blocks, [[-3.0]]]).toarray(), np.random.default_rng(0)
    B, C, points = rng.standard_normal((39, 2)), rng.standard_normal((3, 39)), 1j * np.linspace(0, 20, 50)
    wanted = C @ np.linalg.solve(points[:, None, None] * np.eye(39) - A, B[None])
    np.testing.assert_allclose(TriangularSweep(real_schur(A), B, C)(points), wanted, rtol=1e-10)
