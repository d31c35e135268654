import control as ct
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from support import data

import ctrlmor as mor

A, B, C = np.array([[-1.0, 0.5], [0, -2]]), np.array([[1], [2]], np.uint8), np.array([[3, -1]], np.int16)
GAIN = 3.5


@pytest.fixture
def mat(tmp_path):
    def write(**variables):
        scipy.io.savemat(tmp_path / "model.mat", variables)
        return tmp_path / "model.mat"

    return write


def test_dense_gives_state_space(mat):
    sys = mor.load(mat(a=A, b=B, c=C, d=2), inputs="u", name="plant")
    assert type(sys) is ct.StateSpace and sys.dcgain() == pytest.approx(GAIN + 2)
    assert (sys.input_labels, sys.name, sys.dt) == (["u"], "plant", 0)


@pytest.mark.parametrize("extra", [{"A": sp.csc_matrix(A)}, {"A": A, "E": 2 * np.eye(2)}])
def test_sparse_or_E_gives_descriptor(mat, extra):
    sys = mor.load(mat(B=B, C=C, **extra))
    assert type(sys) is mor.DescriptorSystem and sys.dcgain() == pytest.approx(GAIN)


def test_names_arrays_and_sample_time(mat):
    path = mat(Af=A, B=B)
    assert mor.load(path, A="Af", C=C).dcgain() == pytest.approx(GAIN)
    assert mor.load(path, A="Af", C=C, dt=0.1).dt == 0.1
    with pytest.raises(ValueError, match="no A or C; it holds Af, B"):
        mor.load(path)
    with pytest.raises(ValueError, match="no variable 'Ag'"):
        mor.load(path, A="Ag")
    with pytest.raises(TypeError, match="unknown keyword 'F'"):
        mor.load(path, F="Af")
    assert mor.load(mat(A=A, B=B, C=C, Ts=0.5)).dt == 0.5


def test_second_order(mat):
    assert mor.load(mat(M=2, D=3, K=4, B=1, C=1))(1j) == pytest.approx(1 / (2 + 3j))


@pytest.mark.parametrize("pattern", ["model.{}", "model_{}.mtx", "{}.mtx"])
@pytest.mark.parametrize("member", "AC")
def test_matrix_market_set_from_any_member(tmp_path, pattern, member):
    for letter, M in {"A": sp.coo_array(A), "B": B * 1.0, "C": sp.coo_array(C * 1.0)}.items():
        with (tmp_path / pattern.format(letter)).open("wb") as file:
            scipy.io.mmwrite(file, M)
    (tmp_path / ("other_" + pattern.format("E"))).write_text("not of this set")
    assert mor.load(tmp_path / pattern.format(member)).dcgain() == pytest.approx(GAIN)


def test_missing_and_damaged_files(mat, tmp_path):
    with pytest.raises(FileNotFoundError):
        mor.load(tmp_path / "none.mat")
    path = mat(A=A, B=B, C=C)
    path.write_bytes(path.read_bytes()[:190])
    with pytest.raises(ValueError, match="truncated"):
        mor.load(path)


def test_public_files():
    from_mat, from_set = (mor.load(data(f"oberwolfach/rail_1357{end}")) for end in (".mat", "_c60.E"))
    np.testing.assert_allclose(from_set(0.01j), from_mat(0.01j), rtol=1e-6)
    assert mor.load(data("descriptor/g600.mat")).D.tolist() == [[0], [0], [0]]
    assert mor.load(data("descriptor/bips98_606.mat")).shape == (4, 4)
    with pytest.raises(ValueError, match="complex"):
        mor.load(data("slicot/Orr-Som.mat"))
