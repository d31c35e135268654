import json
import os
import pickle
import zipfile
from dataclasses import fields, is_dataclass

import control as ct
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from support import random_system

import ctrlmor as mor
import systems_zoo as zoo

NAMES = {"inputs": ["force", "θ"], "outputs": ["gap"], "name": "plant"}
SYSTEMS = {
    "dense": lambda: ct.ss(random_system(0, 5, 2), **NAMES, states=list("abcde")),
    "discrete": lambda: random_system(0, 1, dt=0.1),
    "unspecified": lambda: random_system(0, 3, dt=True),
    "static": lambda: ct.ss([], [], [], [[1, 2]]),
    "transfer": lambda: ct.tf([[[1], [2, 0]]], [[[1, 1], [1, 2, 3]]], **NAMES),
    "data": lambda: ct.frd(random_system(0, 5, 2), [1.0, 2.0, 3.0], **NAMES),
    "sparse": lambda: zoo.mna_line(5),
    "delays": zoo.wood_berry,
    "state delays": lambda: zoo.delay_chain(30),
    "kept delays": lambda: (mor.delay(0.3) * random_system(0)).reduce(3, keep_delays=True),
    "balanced": lambda: random_system(0, 8, 2).reduce(3),
    "l1": lambda: random_system(0).reduce(2, method="l1"),
    "irka": lambda: random_system(0).reduce(3, method="irka"),
    "adaptive": lambda: zoo.heat_2d(8).reduce(4, method="adaptive"),
    "fitted": lambda: ct.frd(random_system(0), np.geomspace(0.1, 10, 30)).reduce(4),
}


def assert_same(a, b):
    if sp.issparse(a):
        assert a.shape == b.shape and (a != b).nnz == 0
    elif is_dataclass(a):
        assert type(a) is type(b)
        for field in fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, dict):
        assert list(a) == list(b)
        assert_same(list(a.values()), list(b.values()))
    elif isinstance(a, list | tuple):
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(a, b, strict=isinstance(a, np.ndarray))


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
@pytest.mark.parametrize("kind", SYSTEMS)
def test_round_trip_is_exact(tmp_path, kind, suffix):
    sys = SYSTEMS[kind]()
    mor.save(tmp_path / f"model{suffix}", sys)
    back = mor.load(tmp_path / f"model{suffix}")
    assert type(back) is type(sys) and back.dt == sys.dt and (back.dt is True) == (sys.dt is True)
    labels = ["name", "input_labels", "output_labels", "state_labels"]
    for name in [*labels, *"ABCDE", "delays", "report", "frdata", "omega", "num_list", "den_list"]:
        assert_same(getattr(sys, name, None), getattr(back, name, None))
    np.testing.assert_array_equal(back(2j), sys(2j))
    assert os.listdir(tmp_path) == [f"model{suffix}"]


def test_matlab_gets_plain_matrices(tmp_path):
    sys = ct.ss(random_system(0, 5, 2, dt=0.1), **NAMES)
    mor.save(tmp_path / "model.mat", sys)
    plain = scipy.io.loadmat(tmp_path / "model.mat")
    assert_same([plain[name] for name in "ABCD"], [sys.A, sys.B, sys.C, sys.D])
    assert (plain["Ts"].item(), plain["format_version"].item(), plain["InputName"][0, 0].item()) == (0.1, 1, "force")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("no space left")

    path = tmp_path / "model.npz"
    mor.save(path, random_system(0))
    before = path.read_bytes()
    with pytest.raises(TypeError, match="no matrices to save"):
        mor.save(path, mor.FunctionSystem(lambda s: 1 / (s + 1)))
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        mor.save(path, random_system(1))
    assert path.read_bytes() == before and os.listdir(tmp_path) == ["model.npz"]


def test_a_later_format_is_refused(tmp_path):
    np.savez(tmp_path / "later.npz", ctrlmor=json.dumps({"format_version": 3}))
    with pytest.raises(ValueError, match="format version 3.*upgrade"):
        mor.load(tmp_path / "later.npz")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    trap = Trap(str(tmp_path / "sprung"))
    np.savez(tmp_path / "model.npz", A=np.array([trap]), B=1, C=1)
    for name in ("model.s2p", "model.mat", "model.csv"):
        (tmp_path / name).write_bytes(pickle.dumps(trap))
    for name in os.listdir(tmp_path):
        with pytest.raises(ValueError, match=name):
            mor.load(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_truncation_is_refused_or_harmless(tmp_path, suffix):
    sys, path, refused = random_system(0, dt=0.1), tmp_path / f"model{suffix}", 0
    mor.save(path, sys)
    content = path.read_bytes()
    for length in range(0, len(content), 8):
        path.write_bytes(content[:length])
        try:
            back = mor.load(path)
        except ValueError:
            refused += 1
        else:
            assert back(2j) == sys(2j) and back.dt == sys.dt
    assert refused > 0.9 * len(content) / 8


def test_absurd_sizes_are_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive, archive.open("A.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    scipy.io.savemat(tmp_path / "huge.mat", {"A": np.ones((3, 5))})
    sizes, claim = (np.array(shape, np.int32).tobytes() for shape in ([3, 5], [10**6, 10**6]))
    (tmp_path / "huge.mat").write_bytes((tmp_path / "huge.mat").read_bytes().replace(sizes, claim))
    (tmp_path / "huge.mtx").write_text(f"%%MatrixMarket matrix coordinate real general\n{10**10} {10**10} 1\n1 1 1\n")
    for name in ("huge.npz", "huge.mat", "huge.mtx"):
        with pytest.raises(ValueError, match="The limit is 50,000,000"):
            mor.load(tmp_path / name)
