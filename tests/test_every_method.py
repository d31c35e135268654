"""Every method on every kind of system: a true result or a clear refusal."""

import os
import warnings

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from support import quadrature_peak, random_system, rescaled, solve_response, swept_peak, with_mass

import ctrlmor as mor
from ctrlmor.reduction.table import METHODS

# Set CTRLMOR_DRAWS for a longer search.
DRAWS = int(os.environ.get("CTRLMOR_DRAWS", "1"))
OMEGA = np.geomspace(0.01, 100, 80)


def passive(seed):
    rng = np.random.default_rng(seed)
    J, R, B = rng.standard_normal((8, 8)), rng.standard_normal((8, 8)), rng.standard_normal((8, 1))
    return ct.ss(J - J.T - 0.1 * R @ R.T - 0.1 * np.eye(8), B, B.T, 0.5)


def non_minimal(seed):
    sys, hidden = random_system(seed, 3), random_system(seed + 1, 3)
    A = la.block_diag(sys.A, sys.A, hidden.A)
    return ct.ss(A, np.vstack([sys.B, sys.B, 0 * hidden.B]), np.hstack([sys.C, sys.C, hidden.C]), sys.D)


# Each gives a plain system to judge by, and the form in which `reduce` gets it.
KINDS = {
    "continuous": (lambda seed: random_system(seed, feedthrough=False), None),
    "discrete": (lambda seed: random_system(seed, dt=0.1), None),
    "MIMO": (lambda seed: random_system(seed, 9, 2, 3), None),
    "unstable": (lambda seed: random_system(seed, unstable=1), None),
    "badly scaled": (random_system, lambda sys: rescaled(sys, np.geomspace(1e-6, 1e6, 8))),
    "tiny": (lambda seed: 1e-14 * random_system(seed), None),
    "non-minimal": (non_minimal, None),
    "static": (lambda seed: ct.ss([], [], [], [[seed % 3]], 0), None),
    "passive": (passive, None),
    "descriptor": (random_system, lambda sys: with_mass(sys, form=sp.csc_array)),
    "transfer function": (lambda seed: random_system(seed, 6), ct.tf),
    "function": (lambda seed: random_system(seed, feedthrough=False), lambda sys: mor.FunctionSystem(sys.__call__)),
    "data": (random_system, lambda sys: ct.frd(sys, OMEGA)),
}
# What it is right to refuse, beyond a kind that the method does not list.
PASSIVE_ONLY = {"prima", "positive_real", "spectral_zeros"}


def attempt(sys, order, method):
    """The model and the warnings, or None and the refusal."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mor.ReductionWarning)
        try:
            rom = sys.reduce(order, method=method)
        except (ValueError, mor.ReductionError) as refusal:
            assert type(refusal) in (ValueError, mor.ReductionError), repr(refusal)
            assert "ctrlmor" in str(list(traceback_files(refusal))[-1]), repr(refusal)
            return None, str(refusal)
    return rom, [str(warning.message) for warning in caught]


def traceback_files(error):
    frame = error.__traceback__
    while frame:
        yield frame.tb_frame.f_globals["__name__"]
        frame = frame.tb_next


def check(kind, method, seed, order):
    make, form = KINDS[kind]
    plain = make(seed)
    sys = form(plain) if form else plain
    rom, said = attempt(sys, order, method)
    if rom is None:
        assert kind not in ("continuous", "passive") or method in PASSIVE_ONLY | {"vector_fit"}, said
        return
    report = rom.report
    matrices = [rom.A, rom.B, rom.C, rom.D]
    assert all(M.dtype == float and np.isfinite(M).all() for M in matrices)
    assert (rom.shape, rom.dt, report.order) == (plain.shape, plain.dt, rom.nstates)
    assert method in ("auto", report.method)
    poles = la.eigvals(rom.A)
    assert report.stable == bool((abs(poles) < 1 if rom.dt else poles.real < 0).all())
    assert report.stable or kind == "unstable" or said
    error = swept_peak(plain, rom)
    rounding = 1e-7 * swept_peak(plain)
    assert rom.nstates == order or (rom.nstates < order and (error <= 100 * rounding or said))
    if report.norm == "peak" and report.bound is not None:
        error = quadrature_peak(plain - rom) if rom.nstates else error
        rounding += 1e-5 * error
    elif report.norm == "h2":
        error = ct.norm(ct.ss(plain - rom), 2, print_warning=False) if rom.nstates and report.stable else np.nan
    assert report.bound is None or not error > report.bound + rounding
    assert report.lower_bound is None or not report.lower_bound > 1.001 * error + rounding
    assert report.estimate is None or report.estimate >= 0
    again = attempt(sys, order, method)[0]
    np.testing.assert_array_equal(solve_response(again, 0.3j), solve_response(rom, 0.3j))


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize("kind", KINDS)
def test_true_result_or_clear_refusal(kind, method):
    rng = np.random.default_rng(list(f"{kind} {method}".encode()))
    for _ in range(DRAWS):
        check(kind, method, int(rng.integers(2**32)), int(rng.integers(1, 6)))


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_no_keyword_is_swallowed(method):
    sys = ct.frd(passive(0), OMEGA) if method == "vector_fit" else passive(0)
    with pytest.raises(TypeError, match="unknown keyword 'colour'"):
        sys.reduce(3, method=method, colour="red")
