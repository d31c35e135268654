import control as ct
import numpy as np
import pytest
import scipy.linalg as la
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from support import random_system, seeds, solve_response

import ctrlmor as mor
from ctrlmor.systems.convert import realize


def test_twenty_slow_poles():
    poles = np.linspace(-0.4, -0.01, 20)
    sys = ct.zpk([], poles, np.prod(poles))
    rom = sys.reduce(rtol=1e-8)
    assert rom.report.stable and rom.dcgain() == pytest.approx(1, abs=1e-8)


def test_poles_over_eight_decades():
    poles = -np.geomspace(1e-6, 1e2, 12)
    with pytest.warns(mor.ReductionWarning, match="minimal"):
        rom = ct.zpk(-np.ones(11), poles, 1).reduce(12)
    s = 1j * np.geomspace(1e-8, 1e4, 50)
    assert (rom.poles().real < 0).all()
    np.testing.assert_allclose(
        solve_response(rom, s).ravel(), (s + 1) ** 11 / np.prod(s[:, None] - poles, axis=1), rtol=1e-8
    )


@given(seeds, st.integers(0, 10), st.integers(0, 8), st.sampled_from([0, 1]))
def test_any_polynomials(seed, top, bottom, dt):
    rng = np.random.default_rng(seed)
    sys = ct.tf(rng.standard_normal(top + 1), rng.standard_normal(bottom + 1), dt)
    points = 2 * (rng.standard_normal(5) + 1j * rng.standard_normal(5))
    scale = abs(sys.num_list[0][0]).max() / abs(sys.den_list[0][0][0])
    growth = max(1, abs(sys.poles()).max(initial=0)) ** max(top - bottom, 0)
    np.testing.assert_allclose(
        realize(sys).response(points).ravel(), sys(points), rtol=1e-8, atol=1e-12 * scale * growth
    )


def test_long_fir_filter():
    taps = scipy.signal.firwin(81, 0.2)
    rom = ct.tf(taps, np.eye(81)[0], 1).reduce(30)
    z = np.exp(1j * np.linspace(0, np.pi, 200))
    assert abs(rom(z) - np.polyval(taps, z) / z**80).max() <= rom.report.bound
    assert rom.report.bound == pytest.approx(2 * la.svdvals(la.hankel(taps[1:]))[30:].sum(), rel=1e-8)


@given(seeds)
def test_entries_share_their_unstable_poles(seed):
    sys = random_system(seed, 4, 2, 2, unstable=1)
    values = mor.hsv(ct.tf(sys))
    np.testing.assert_allclose(values[:4], mor.hsv(sys), rtol=1e-6, atol=1e-9)


def test_shared_and_cancelled_integrators():
    s = ct.tf("s")
    assert np.isinf(mor.hsv(ct.combine_tf([[1 / s, 2 / (s * (s + 1))]]))).sum() == 1
    assert mor.norm(s / (s * (s + 2))) == pytest.approx(0.5)
