"""The cases on finite-element structures."""

import subprocess
import sys as interpreter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import scipy.io
import scipy.sparse as sp
from contenders import Seconds, Unavailable, ours, public, relative_error
from scipy.sparse.linalg import LinearOperator, eigsh, splu

import ctrlmor as mor
import systems_zoo as zoo
from ctrlmor.linalg.pencil import Pencil

ORDER, MODES = 30, 20
FIRST_RELEASE = "a69061a"
IN_FIRST_RELEASE = """
import time, scipy.io, ctrlmor as mor
found = scipy.io.loadmat("solid.mat")
sys = mor.mechss(*(found[name] for name in "MDKBC"))
start = time.perf_counter()
mor.save("rom.mat", sys.reduce(30))
print(time.perf_counter() - start)
"""


def solid(*elements):
    return lambda: zoo.elastic_solid(elements)


def cube3d():
    """Pushed and sensed in two directions at one node, with 0.5 % damping at its first and last listed modes."""
    found = scipy.io.loadmat(public("structures/cube3d.mat"), squeeze_me=True)
    first, last = 2 * np.pi * found["frequencies"][[6, -1]]
    damping = mor.rayleigh(0.01 * first * last / (first + last), 0.01 / (first + last))
    ports = np.eye(2, found["M"].shape[0], found["M"].shape[0] - 2)
    return mor.mechss(found["M"], damping, found["K"], ports.T, ports)


def claims(rom):
    report = rom.report
    kind, value = ("bound", report.bound) if report.bound else ("estimate", report.estimate)
    return f"{kind} {value / report.size:.1e}, {report.details['projection_order'] // 2} vectors"


def reduced(make, modes=None):
    """Over all frequencies, or up to so many modes."""

    def contender():
        sys = make()
        band = modes and (0, 1.05 * mor.modes(sys, modes).frequencies[-1])
        return lambda: sys.reduce(ORDER, band=band), claims

    return contender


def with_eigsh(make, tuned):
    """Shift and invert. `tuned` hands it SuperLU's factors in symmetric mode, which are far sparser."""

    def contender():
        sys, shift = make(), -1.0

        def work():
            if not tuned:
                return eigsh(sys.K, MODES, sys.M, sigma=shift)
            symmetric = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
            lu = splu(sp.csc_array(sys.K - shift * sys.M), **symmetric)
            return eigsh(sys.K, MODES, sys.M, sigma=shift, OPinv=LinearOperator(sys.K.shape, lu.solve))

        return work, lambda _: f"{MODES} modes alone"

    return contender


def beside_eigsh(make, modes):
    peers = {"eigsh": with_eigsh(make, False), "eigsh, tuned": with_eigsh(make, True)}
    return {"ctrlmor": reduced(make), "ctrlmor, band": reduced(make, modes), **peers}


def one_factorisation(make):
    def contender():
        sys = make()
        return lambda: Pencil(-sys.K, sys.M).inertia(0.0), lambda _: "one factorisation, with its ordering"

    return contender


def first_release(make):
    def contender():
        sys, folder = make(), TemporaryDirectory()
        archive = subprocess.run(
            ["git", "archive", FIRST_RELEASE], cwd=Path(__file__).parent.parent, capture_output=True
        )
        if archive.returncode:
            raise Unavailable(f"this is no clone that has commit {FIRST_RELEASE}")
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder.name, check=True)
        n = sys.M.shape[0]
        matrices = {"M": sys.M, "D": sys.damping, "K": sys.K, "B": sys.B[n:], "C": sys.C[:, :n]}
        scipy.io.savemat(Path(folder.name) / "solid.mat", matrices)

        def work():
            return Seconds(subprocess.check_output([interpreter.executable, "-c", IN_FIRST_RELEASE], cwd=folder.name))

        return work, lambda _: relative_error(sys)(mor.load(Path(folder.name) / "rom.mat"))

    return contender


def with_pymor(make, method):
    """In units in which the mass and the first frequency are 1: in SI units, its Lyapunov solver breaks down."""

    def contender():
        from pymor.core.logger import set_log_levels
        from pymor.models.iosys import SecondOrderModel
        from pymor.reductors.sobt import SOBTpReductor
        from pymor.reductors.sor_irka import SORIRKAReductor

        set_log_levels({"pymor": "ERROR"})
        sys = make()
        n, mass, rate = sys.M.shape[0], sys.M.diagonal().mean(), mor.modes(sys, 1).frequencies[0]
        scaled = sys.M / mass, sys.damping / (mass * rate), sys.K / (mass * rate**2)
        matrices = *map(sp.csc_matrix, scaled), sys.B[n:], sys.C[:, :n]
        reductor = {"irka": SORIRKAReductor, "balancing": SOBTpReductor}[method]

        def judge(model):
            M, D, K, B, C, *_ = model.to_matrices()
            A, E = np.block([[0 * M, np.eye(len(M))], [-K, -D]]), sp.block_diag([np.eye(len(M)), M]).toarray()
            small = mor.dss(A, np.vstack([0 * B, B]), np.hstack([C, 0 * C]) / (mass * rate**2), 0, E / rate)
            return relative_error(sys)(small) if mor.is_stable(small) else "unstable"

        return lambda: reductor(SecondOrderModel.from_matrices(*matrices)).reduce(ORDER // 2), judge

    return contender


TINY, SMALL, MIDDLE, LARGE = solid(20, 2, 1), solid(30, 3, 2), solid(124, 10, 10), solid(230, 18, 18)
CASES = {
    "solid-360": {
        "ctrlmor": ours(TINY, ORDER),
        "ctrlmor, second order": ours(TINY, ORDER, second_order=True),
        "pyMOR, SOR-IRKA": with_pymor(TINY, "irka"),
        "pyMOR, SOBTp": with_pymor(TINY, "balancing"),
    },
    "solid-1k": {"ctrlmor": ours(SMALL, ORDER), f"ctrlmor {FIRST_RELEASE}": first_release(SMALL)},
    "solid-45k": beside_eigsh(MIDDLE, 10),
    "cube3d": beside_eigsh(cube3d, 16),
    "solid-250k": {"ctrlmor": reduced(LARGE), "floor": one_factorisation(LARGE)},
}
