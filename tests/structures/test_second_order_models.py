"""Small second-order models of a structure: `second_order=True`, modal truncation, and Craig and Bampton's method."""

from dataclasses import replace

import mechanics
import numpy as np
import pytest
import scipy.linalg as la
from mechanics import gains
from physical import refined_response
from support import array

import ctrlmor as mor

KINDS = {
    "clamped": lambda: mechanics.solid().damped(0.005),
    "free": lambda: mechanics.solid(free=True).damped(0.005),
    "massless rows": lambda: mechanics.lumped_beam().damped(0.005),
    "small": lambda: mechanics.beam(20).damped(0.005),
    "dampers": lambda: mechanics.with_dampers(mechanics.solid().damped(0.005)),
    "free, with dampers": lambda: mechanics.with_dampers(replace(mechanics.solid(True), beta=3e-7)),
    "accelerations": lambda: replace(mechanics.solid().damped(0.005), derivative=2),
}


def is_semidefinite(X):
    return np.array_equal(X, X.T) and la.eigvalsh(X)[0] >= -1e-12 * abs(X).max()


@pytest.mark.parametrize("kind", KINDS)
def test_symmetry_and_definiteness_are_kept(kind):
    mechanism = KINDS[kind]()
    band = mechanism.elastic(6)[[0, -1]] * [0.3, 1.05]
    small = mechanism.system().reduce(30, second_order=True, band=band)
    assert isinstance(small, mor.SecondOrderSystem) and small.M.shape == (15, 15) and small.report.order == 30
    assert all(map(is_semidefinite, (small.M, small.damping, small.K)))
    error, report = mechanism.error(small, mechanism.probes(*band)), small.report
    assert error <= (report.bound or 1.02 * report.estimate) < 1e-3 * report.size
    assert (report.bound is None) == ("dampers" in kind)


def test_a_gyroscopic_term_stays_skew():
    mechanism = replace(mechanics.rotor(), alpha=0.0, beta=0.0)
    small = mechanism.system().reduce(20, second_order=True, band=(0, 200))
    np.testing.assert_allclose(small.damping, -small.damping.T, atol=1e-10 * abs(small.damping).max())
    assert is_semidefinite(small.M) and is_semidefinite(small.K)


def test_a_tolerance_and_an_odd_order():
    mechanism = KINDS["clamped"]()
    small = mechanism.system().reduce(rtol=1e-3, second_order=True)
    assert mechanism.error(small, mechanism.probes(0, 1e6, 25)) <= small.report.bound <= 1e-3 * small.report.size
    with pytest.warns(mor.ReductionWarning, match="odd"):
        assert mechanism.system().reduce(11, second_order=True).nstates == 10


@pytest.mark.parametrize("kind", ["clamped", "massless rows", "small"])
def test_modal_truncation_has_true_poles_and_the_true_static_gain(kind):
    mechanism = KINDS[kind]()
    rom = mechanism.system().reduce(10, method="modal")
    assert abs(abs(rom.poles())[:, None] / mechanism.elastic(30) - 1).min(axis=1).max() < 1e-7
    static = mechanism.response(0)
    np.testing.assert_allclose(refined_response(rom, [0]), static, atol=1e-8 * abs(static).max())
    plain = mechanism.system().reduce(10, method="modal", static_correction=False)
    assert abs(refined_response(plain, [0]) - static).max() > 1e-5 * abs(static).max()


@pytest.mark.parametrize("options", [{}, {"method": "modal"}, {"second_order": True}], ids=str)
@pytest.mark.parametrize("kind", ["clamped", "dampers"])
def test_the_basis_gives_the_displacement_field(kind, options):
    mechanism = KINDS[kind]()
    n, omega, sys = len(mechanism.B), mechanism.elastic(1)[0], mechanism.system()
    rom = sys.reduce(24, **options)
    field = replace(mechanism, C=np.eye(n)).response(omega)[0]
    states = la.solve(1j * omega * array(getattr(rom, "E", np.eye(24))) - array(rom.A), rom.B)
    assert la.norm(rom.report.V[:n] @ states - field) < 0.01 * la.norm(field)
    assert la.norm(rom.report.V[n:] @ states - 1j * omega * field) < 0.01 * omega * la.norm(field)
    np.testing.assert_allclose(rom.report.W.T @ (sys.E @ rom.report.V), np.eye(24), atol=1e-6)


def test_without_interior_modes_it_is_guyans_method():
    mechanism, boundary = KINDS["clamped"](), [323, 5, 322]
    small = mechanism.system().reduce(6, method="craig_bampton", boundary=boundary, second_order=True)
    flexibility = la.inv(array(mechanism.K))[:, boundary]
    T = flexibility @ la.inv(flexibility[boundary])
    for got, whole in ((small.K, mechanism.K), (small.M, mechanism.M)):
        np.testing.assert_allclose(got, T.T @ whole @ T, atol=1e-7 * abs(got).max())


def test_craig_bampton_has_the_modes_of_the_held_interior():
    mechanism, boundary = KINDS["clamped"](), [322, 323]
    small = mechanism.system().reduce(24, method="craig_bampton", boundary=boundary, second_order=True)
    held = replace(mechanism, M=mechanism.M[:322, :322], K=mechanism.K[:322, :322])
    np.testing.assert_allclose(np.diag(small.K)[2:] / np.diag(small.M)[2:], held.elastic(10) ** 2, rtol=1e-8)
    np.testing.assert_array_equal(small.report.V[boundary, :12], np.eye(2, 12))
    assert mechanism.error(small, mechanism.probes(0, 1e6, 25)) <= small.report.bound
    plain = mechanism.system().reduce(24, method="craig_bampton", boundary=boundary)
    assert isinstance(plain, mor.ReducedSystem)
    np.testing.assert_allclose(refined_response(plain, [700])[0], small(700j), rtol=1e-8)


def test_two_components_join_at_their_boundaries():
    """Two free halves of a beam give the frequencies of the whole."""
    half = mechanics.beam(140, free=True).damped(0.01)
    M, K = np.zeros((2, 2 + 2 * 12, 2 + 2 * 12))
    for side, boundary in enumerate(([280, 281], [0, 1])):
        part = half.system().reduce(28, method="craig_bampton", boundary=boundary, second_order=True)
        places = np.ix_(*[np.r_[0, 1, 2 + 12 * side : 14 + 12 * side]] * 2)
        M[places] += part.M
        K[places] += part.K
    whole = np.array([4.730040745, 7.853204624, 10.99560784]) ** 2 * np.sqrt(175 / 3.14) / 4
    np.testing.assert_allclose(np.sqrt(la.eigvalsh(K, M)[2:5]), whole, rtol=1e-4)


def test_craig_bampton_to_a_tolerance():
    mechanism = KINDS["clamped"]()
    rom = mechanism.system().reduce(rtol=1e-3, band=(0, 1e4), method="craig_bampton", boundary=[322, 323])
    omega = mechanism.probes(0, 1e4)
    assert mechanism.error(rom, omega) <= rom.report.bound <= 1.01e-3 * gains(mechanism.response(omega)).max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs boundary"),
        ({"boundary": [0.5]}, "whole row numbers"),
        ({"boundary": [1, 1]}, "twice"),
        ({"boundary": [9999]}, "rows are 0 to"),
        ({"boundary": [0, 1, 2]}, "still has 3 rigid-body modes"),
        ({"boundary": list(range(11))}, "ask for order 22"),
    ],
)
def test_a_boundary_that_does_not_fit(options, message):
    with pytest.raises(ValueError, match=message):
        KINDS["free"]().system().reduce(20, method="craig_bampton", **options)


def test_what_second_order_refuses():
    sys = KINDS["small"]().system()
    with pytest.raises(ValueError, match="needs a SecondOrderSystem"):
        mor.dss(-np.eye(3), np.ones(3), np.ones(3)).reduce(2, second_order=True)
    with pytest.raises(ValueError, match="cannot honour"):
        sys.reduce(4, method="hankel", second_order=True)
    with pytest.raises(ValueError, match="cannot be combined with match"):
        sys.reduce(4, second_order=True, match=[0])


def test_a_rayleigh_matrix_keeps_the_damping_that_its_rounding_adds():
    fine = replace(mechanics.beam(2000), alpha=0.0, beta=0.0)
    first = mor.modes(fine.system(), 1).frequencies[0]
    fine = replace(fine, more=0.01 * first * fine.M + 1e-3 / first * fine.K)
    small = fine.system().reduce(rtol=1e-5, second_order=True, band=(0, 100 * first))
    assert small.report.converged and fine.error(small, [first]) <= small.report.bound
