"""The supernodal layout, the inertia, and what happens when rslab fails. References are dense or in closed form."""

import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import reduce

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import systems_zoo as zoo
from ctrlmor.linalg import inertia as inertias
from ctrlmor.linalg import layouts, ordering, rslab, supernodal
from ctrlmor.linalg.definite import is_positive_definite
from ctrlmor.linalg.inertia import inertia
from ctrlmor.linalg.patterns import compressed, has_nodes, outgrows_band
from ctrlmor.linalg.pencil import Pencil
from ctrlmor.runtime import workers
from ctrlmor.runtime.errors import SingularShiftError

SIDE = 6
COUPLING = np.array([[3.0, 1, 0], [1, 4, 1], [0, 1, 5]])


def line(middle, beside, side=SIDE):
    return sp.diags_array([beside, middle, beside], offsets=[-1, 0, 1], shape=(side, side), dtype=float)


# Like a solid: three unknowns at each node of a cube, with 26 neighbours. Two entries of each block are missing.
K = sp.csc_array(reduce(sp.kron, [line(2, -0.9)] * 3 + [COUPLING]))
K.eliminate_zeros()
M = sp.csc_array(reduce(sp.kron, [line(4, 1)] * 3 + [np.eye(3)])) / 64
SKEWED = sp.csc_array(K + 0.01 * sp.tril(K, -1))
N = K.shape[0]
cosines = 2 * np.cos(np.pi * np.arange(1, SIDE + 1) / (SIDE + 1))
SQUARES = np.sort(64 * reduce(np.kron, [(2 - 0.9 * cosines) / (4 + cosines)] * 3 + [la.eigvalsh(COUPLING)]))
B = np.random.default_rng(0).standard_normal((N, 3))


def below(value):
    count = int((SQUARES < value).sum())
    return N - count, count, 0


def check_solve(pencil, s, transposed=False):
    matrix = (s * pencil.E - pencil.A).toarray()
    wanted = la.solve(matrix.T if transposed else matrix, B)
    np.testing.assert_allclose(pencil.solve(s, B, transposed), wanted, atol=1e-10 * abs(wanted).max())


@pytest.fixture(autouse=True)
def lu_at_any_size(monkeypatch):
    monkeypatch.setattr(layouts, "SUPERNODAL_LU_INTENSITY", 0)


@pytest.mark.parametrize("A", [K, SKEWED], ids=["symmetric", "skewed"])
@pytest.mark.parametrize("s", [0, -7.3, -7.3 + 1j])
@pytest.mark.parametrize("transposed", [False, True])
def test_solve(A, s, transposed, capfd):
    pencil = Pencil(-A, M)
    check_solve(pencil, s, transposed)
    assert (pencil.layout.name, pencil.layout.symmetric, pencil.layout.rejected) == ("supernodal", A is K, 0)
    assert capfd.readouterr() == ("", "")


def test_symmetry_is_judged_to_rounding_in_each_rows_own_units():
    rng = np.random.default_rng(0)
    rounded = K.copy()
    rounded.data *= 1 + 2e-16 * rng.integers(-1, 2, K.nnz)
    assert Pencil(-rounded, M).layout.symmetric
    assert not Pencil(-sp.block_diag([K, 1e-20 * SKEWED], "csc")).layout.symmetric


def test_units_do_not_fail_the_check():
    units = sp.diags_array(10 ** np.random.default_rng(0).uniform(-8, 8, N))
    pencil = Pencil(-(units @ K @ units).tocsc(), (units @ M @ units).tocsc())
    np.testing.assert_allclose(units @ pencil.solve(1, units @ B), la.solve((K + M).toarray(), B), atol=1e-12)
    assert pencil.layout.rejected == 0 and pencil.inertia(-7.3) == below(7.3)


def test_unsorted_and_repeated_entries_are_summed_in_a_copy():
    order = np.lexsort((-K.indices, np.repeat(np.arange(N), np.diff(K.indptr))))
    halves = sp.csc_array((np.repeat(-K.data[order] / 2, 2), np.repeat(K.indices[order], 2), 2 * K.indptr))
    before = halves.indices.copy()
    np.testing.assert_allclose(K @ Pencil(halves).solve(0, B), B, atol=1e-11)
    assert np.array_equal(halves.indices, before)


def test_patterns_are_recognised():
    plate, beam = compressed(zoo.heat_2d(150).A), compressed(sp.kron(line(2, 1, 3000), COUPLING))
    assert has_nodes(K) and not has_nodes(plate) and not has_nodes(M)
    assert outgrows_band(K, 20) and outgrows_band(plate, 5) and not outgrows_band(beam, 5)
    assert [Pencil(A).layout.name for A in (plate, beam, zoo.heat_2d(30).A)] == ["supernodal", "banded", "sparse"]


def test_dissection_gives_the_same_solution(monkeypatch):
    monkeypatch.setattr(ordering, "DISSECTED_ROWS", 0)
    monkeypatch.setattr(ordering, "_in_use", {})
    pencil = Pencil(-K, M)
    check_solve(pencil, 1j)
    assert pencil.layout.ordering == "metis"


def test_only_equal_patterns_share_an_analysis():
    first, second = Pencil(-K, M), Pencil(-2 * K)
    assert first.layout.analysis is second.layout.analysis
    order = (3 * np.random.default_rng(0).permutation(N // 3)[:, None] + np.arange(3)).ravel()
    shuffled = Pencil(-K[order][:, order], M[order][:, order])
    check_solve(shuffled, 1)
    assert shuffled.layout.analysis is not first.layout.analysis and shuffled.layout.rejected == 0


def test_pickled_and_shared_between_threads():
    pencil, shifts = Pencil(-K, M), [1, 1j, 2, 1] * 4
    wanted = [pencil.solve(s, B) for s in shifts]
    copy = pickle.loads(pickle.dumps(pencil))
    with ThreadPoolExecutor(4) as pool:
        assert all(map(np.array_equal, pool.map(lambda s: copy.solve(s, B), shifts), wanted))
    assert copy.factorisations == 2 * pencil.factorisations == 6


@pytest.mark.parametrize("A", [K, SKEWED], ids=["symmetric", "skewed"])
@pytest.mark.parametrize("block", [np.zeros((3, 3)), np.full((3, 3), 2.0)])
def test_a_pole_is_reported_in_silence(A, block, capfd):
    pencil = Pencil(-sp.block_diag([A, block - np.eye(3)], "csc"))
    with pytest.raises(SingularShiftError, match="pole"):
        pencil.solve(1, np.ones(N + 3))
    assert pencil.layout.name == "supernodal" and capfd.readouterr() == ("", "")


def test_heat_in_a_cube_against_its_series():
    heat, k = zoo.heat_3d(20, 2, 1), np.arange(1, 21)
    shapes, rates = np.sin(np.pi * np.outer(k, k) / 21) * (2 / 21) ** 0.5, (42 * np.sin(np.pi * k / 42)) ** 2
    b, c = (
        np.einsum("ijkp,ia,jb,kc->abcp", X.reshape(20, 20, 20, -1), *[shapes] * 3, optimize=True)
        for X in (heat.B, heat.C.T)
    )
    rom = heat.reduce(8)
    for s in (0, 30j, 1000j):
        wanted = (b * c / (s + reduce(np.add.outer, [rates] * 3))[..., None]).sum(axis=(0, 1, 2))
        assert la.norm(rom(s)[0] - wanted) <= rom.report.estimate < 1e-3


# Inertia and definiteness


@pytest.mark.parametrize("square", [-1, 0.7, 7.3, 100, 1e6])
def test_inertia_shares_the_factors_of_the_solves(square):
    pencil = Pencil(-K, M)
    assert pencil.inertia(-square) == inertia(K - square * M) == inertia((K - square * M).toarray()) == below(square)
    pencil.solve(-square, B)
    assert pencil.factorisations == 1
    pencil.inertia(5, keep=False)
    assert not pencil.has_factor(5)


@pytest.mark.parametrize("form", [sp.csc_array, lambda A: A.toarray()], ids=["banded", "dense"])
@pytest.mark.parametrize("n", [1, 40, 400])
def test_inertia_in_other_layouts(form, n):
    values = 2 - 2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1))
    for s in (-1, 0.3, 1.5, 5):
        assert Pencil(form(line(2, -1, n))).inertia(s) == ((values < s).sum(), (values > s).sum(), 0)


def test_inertia_of_odd_matrices():
    assert inertia(np.diag([2.0, 0, -1, -1e-300])) == (1, 2, 1)
    assert inertia(np.array([[0, 1], [1, 0]])) == (1, 1, 0) and inertia(np.zeros((0, 0))) == (0, 0, 0)
    with pytest.raises(ValueError, match="not finite"):
        inertia(np.array([[np.nan]]))


def saddle(corner):
    """Constraints that each hold one unknown, and that any ordering eliminates first."""
    held = sp.eye_array(N, format="csr")[::9]
    return sp.block_array([[K, held.T], [held, corner * sp.eye_array(N // 9)]], format="csc")


@pytest.mark.parametrize("corner", [0, 1e-7, 1e-12, 1e-18])
@pytest.mark.parametrize("affordable", [0, 4000])
def test_saddle_points(monkeypatch, corner, affordable):
    monkeypatch.setattr(inertias, "AFFORDABLE_DENSE", affordable)
    matrix = saddle(corner)
    pencil, b = Pencil(-matrix), np.ones(matrix.shape[0])
    np.testing.assert_allclose(matrix @ pencil.unrefined_solver(0, False)(b[:, None])[:, 0], b, atol=1e-10)
    assert pencil.layout.name == "supernodal" and pencil.inertia(0) == (N, N // 9, 0)


@pytest.mark.parametrize("affordable", [0, 4000])
def test_inertia_of_a_saddle_point_in_any_units(monkeypatch, affordable):
    monkeypatch.setattr(inertias, "AFFORDABLE_DENSE", affordable)
    units = sp.diags_array(10 ** np.random.default_rng(0).uniform(-8, 8, N + N // 9))
    assert inertia(units @ saddle(0) @ units) == (N, N // 9, 0)


def test_a_large_singular_matrix_has_no_sure_inertia(monkeypatch):
    singular = sp.block_diag([K, np.ones((3, 3))], "csc")
    assert inertia(singular) == (N + 1, 0, 2)
    monkeypatch.setattr(inertias, "AFFORDABLE_DENSE", 0)
    with pytest.raises(SingularShiftError, match="singular"):
        inertia(singular)


def check_definiteness():
    units = sp.diags_array(2.0 ** np.random.default_rng(0).integers(-20, 20, N))
    for share, definite in ((0.999, True), (1.001, False)):
        assert is_positive_definite(units @ (K - share * SQUARES[0] * M) @ units) is definite
    barely = K - (1 - 1e-9) * SQUARES[0] * M
    assert is_positive_definite(barely, 1e-12) and not is_positive_definite(barely, 1e-2)


def test_definiteness():
    check_definiteness()


# Failures of rslab


class PanicException(BaseException):
    """As Rust's."""


def spoil_solves(monkeypatch, spoil):
    solve = rslab.Factors.solve
    monkeypatch.setattr(rslab.Factors, "solve", lambda *arguments: spoil(solve(*arguments)))


def fail_with(monkeypatch, failure):
    call = rslab._call

    def fail():
        raise failure

    monkeypatch.setattr(rslab, "_call", lambda _, nbytes: call(fail, nbytes))


def refuse_threads(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)


FAULTS = {
    "missing": lambda monkeypatch: monkeypatch.setitem(sys.modules, "rslab", None),
    "raises": lambda monkeypatch: fail_with(monkeypatch, RuntimeError("matrix is numerically rank-deficient")),
    "panics": lambda monkeypatch: fail_with(monkeypatch, PanicException()),
    "wrong": lambda monkeypatch: spoil_solves(monkeypatch, lambda X: -X),
    "not finite": lambda monkeypatch: spoil_solves(monkeypatch, lambda X: X * np.nan),
    "no threads": refuse_threads,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_superlu_takes_over(monkeypatch, fault):
    analysed = Pencil(-K, M)
    analysed.solve(1, B)
    FAULTS[fault](monkeypatch)
    for pencil in (analysed, Pencil(-SKEWED, M)):
        check_solve(pencil, 1j, transposed=True)
    check_solve(analysed, 1)
    assert analysed.layout.rejected == 1 and analysed.inertia(-7.3) == below(7.3)
    check_definiteness()


def test_slightly_wrong_factors_are_refined(monkeypatch):
    spoil_solves(monkeypatch, lambda X: X * (1 + 1e-6))
    pencil = Pencil(-SKEWED, M)
    for transposed in (False, True):
        check_solve(pencil, 1, transposed)
    assert pencil.layout.rejected == 0


def test_a_layout_that_keeps_failing_stops_trying(monkeypatch):
    tried = []
    monkeypatch.setattr(supernodal, "corrections_needed", lambda *_: tried.append(1))
    pencil = Pencil(-K, M)
    for s in range(6):
        pencil.solve(s, B)
    assert len(tried) == supernodal.PATIENCE


def test_factors_beyond_the_memory_are_refused(monkeypatch):
    pencil = Pencil(-K, M)
    pencil.solve(1, B)
    assert pencil.capacity < pencil.budget / (8 * pencil.layout.analysis.entries)
    monkeypatch.setattr(rslab.Analysis, "_peak_bytes", lambda *_: 2**60)
    with pytest.raises(MemoryError, match="out of memory for a sparse factorisation"):
        pencil.solve(2, B)


def test_parallel_tasks_leave_each_other_the_cores(monkeypatch):
    monkeypatch.setattr(workers, "thread_count", lambda: 2)
    monkeypatch.setattr(workers, "allowed_threads", lambda: 8)
    both = threading.Barrier(2, timeout=60)

    def cores(_):
        both.wait()
        found = workers.own_cores(), workers.own_cores(long=True)
        both.wait()
        return found

    assert workers.own_cores() == 2
    assert workers.local_map(cores, range(4)) == [(1, 1), (1, 1), (1, 2), (1, 2)]
    with workers.one_of_many():
        assert workers.local_map(cores, range(2)) == [(1, 1)] * 2
    monkeypatch.setattr(workers, "allowed_threads", lambda: 1)
    assert workers.own_cores() == 1


def test_a_containers_limit_counts(monkeypatch, tmp_path):
    (tmp_path / "none").write_text("max\n")
    (tmp_path / "limit").write_text("1000000\n")
    monkeypatch.setattr(workers, "CONTAINER_LIMITS", [tmp_path / name for name in ("absent", "none", "limit")])
    assert workers.usable_memory() == 1e6
