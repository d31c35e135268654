import control as ct
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from support import diagonal, random_system, seeds, swept_peak, to_dense

import ctrlmor as mor
import systems_zoo as zoo


@given(seeds, st.integers(1, 3), st.sampled_from([0, 0.1]))
def test_norms_of_random_systems(seed, ports, dt):
    sys = random_system(seed, 7, ports, 2, dt, feedthrough=bool(dt))
    P = (
        la.solve_discrete_lyapunov(sys.A, sys.B @ sys.B.T)
        if dt
        else la.solve_continuous_lyapunov(sys.A, -sys.B @ sys.B.T)
    )
    assert mor.norm(sys, "h2") == pytest.approx(np.sqrt(np.trace(sys.C @ P @ sys.C.T + sys.D @ sys.D.T)), rel=1e-8)
    assert mor.norm(sys, "hinf") == pytest.approx(swept_peak(sys), rel=1e-6)


def test_sharp_resonance():
    zeta = 1e-6
    assert mor.norm(ct.tf(9, [1, 6 * zeta, 9])) == pytest.approx(1 / (2 * zeta * np.sqrt(1 - zeta**2)), rel=1e-8)


def test_h2_norm_with_a_very_slow_pole():
    assert mor.norm(diagonal([-1e-9, -1]), "h2") == pytest.approx(22360.68, rel=1e-7)


@given(seeds, st.sampled_from(["h2", "hinf"]), st.integers(0, 2))
def test_system_minus_itself(seed, kind, unstable):
    sys = random_system(seed, 8, 2, 2, unstable=unstable)
    assert mor.norm(sys - sys, kind) < 1e-10 and mor.error(sys, sys, kind) < 1e-10


@pytest.mark.parametrize("kind", ["h2", "hinf"])
@pytest.mark.parametrize(
    "sys", [diagonal([1, -1]), diagonal([0, -1]), diagonal([1, 0.5], 1), ct.tf(1, [1, 0, 4]), ct.tf([1, 0], 1)]
)
def test_unbounded_systems(sys, kind):
    assert mor.norm(sys, kind) == np.inf


def test_unstable_parts_that_differ_do_not_cancel():
    assert mor.error(diagonal([2, -1]), diagonal([2.000001, -1])) == np.inf
    assert mor.error(diagonal([0, -1]), 1.000001 * diagonal([0, -1])) == np.inf
    assert mor.error(diagonal([0, -1]), diagonal([0, -2])) == pytest.approx(0.5)


def test_feedthrough_makes_the_h2_norm_infinite():
    assert mor.norm(ct.tf([1, 2], [1, 1]), "h2") == np.inf


def test_mismatches_are_refused():
    with pytest.raises(ValueError, match="shape"):
        mor.error(random_system(0), random_system(0, inputs=2))
    with pytest.raises(ValueError, match="time base"):
        mor.error(random_system(0), random_system(0, dt=0.1))
    with pytest.raises(ValueError, match="unknown norm"):
        mor.norm(random_system(0), "h3")


@pytest.mark.parametrize("kind", ["h2", "hinf"])
@pytest.mark.parametrize(
    "sys", [zoo.heat_2d(23, 2, 2), zoo.mass_spring_chain(260), zoo.rlc_line(260)], ids=lambda sys: sys.name
)
def test_sparse_norms_agree_with_dense(sys, kind):
    full, rom = to_dense(sys), sys.reduce(6)
    assert mor.norm(sys, kind) == pytest.approx(mor.norm(full, kind), rel=1e-5)
    assert mor.error(sys, rom, kind) == pytest.approx(mor.error(full, rom, kind), rel=1e-4)


def test_sparse_search_finds_a_narrow_resonance():
    line, spike = zoo.rc_line(600), ct.ss([[-1e-5, 0.7313], [-0.7313, -1e-5]], [0, 1e-4], [1, 0], 0)
    sys = mor.dss(sp.block_diag([line.A, spike.A]), np.vstack([line.B, spike.B]), np.hstack([line.C, spike.C]))
    assert mor.norm(sys) == pytest.approx(mor.norm(to_dense(sys)), rel=1e-5)


@pytest.mark.parametrize("kind", ["h2", "hinf"])
def test_sparse_unstable(kind):
    heat = zoo.heat_2d(24)
    assert mor.norm(mor.dss(heat.A + 25 * heat.E, heat.B, heat.C), kind) == np.inf
