import control as ct
import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given, settings
from hypothesis import strategies as st
from support import data, direct_moments, random_system, seeds, slicot, solve_response

import ctrlmor as mor
import systems_zoo as zoo


def optimality(value_and_slope, rom):
    """The largest relative residual of the tangential Hermite conditions."""
    poles, X = la.eig(rom.A)
    worst = 0
    for pole, b, c in zip(poles, la.solve(X, rom.B), (rom.C @ X).T):
        point = 1 / pole if rom.dt else -pole
        (H, slope), (Hr, slope_r) = value_and_slope(point), direct_moments(rom, point, 2)
        for wanted, got in (
            ((H - rom.D) @ b, (Hr - rom.D) @ b),
            (c @ (H - rom.D), c @ (Hr - rom.D)),
            (c @ slope @ b, c @ slope_r @ b),
        ):
            worst = max(worst, la.norm(wanted - got) / la.norm(wanted))
    return worst


@settings(max_examples=30)
@given(seeds, st.integers(1, 5), st.integers(1, 2), st.sampled_from([0, 0.1]))
def test_converges_stable_and_beats_its_start(seed, order, ports, dt):
    sys = random_system(seed, 10, ports, ports, dt)
    rom = sys.reduce(order, method="irka")
    assert rom.report.converged and rom.report.stable and rom.report.norm == "h2"
    assert optimality(lambda s: direct_moments(sys, s, 2), rom) < 1e-6
    error = ct.norm(sys - rom, 2, tol=1e-12)
    assert error <= rom.report.bound * (1 + 1e-6) <= 1.0001 * ct.norm(sys - sys.reduce(order), 2, tol=1e-12)


@pytest.mark.parametrize(("name", "order", "limit"), [("beam", 14, 2.96e-3), ("build", 10, 0.164), ("iss", 20, 0.0681)])
def test_benchmarks(name, order, limit):
    sys = slicot(name)
    rom = sys.reduce(order, method="irka")
    assert mor.error(sys, rom, "h2") <= limit * mor.norm(sys, "h2")
    assert optimality(lambda s: direct_moments(sys, s, 2), rom) < 1e-6


def test_large_model_meets_the_conditions_of_the_full_one():
    sys = mor.load(data("oberwolfach/rail_1357.mat"))
    rom = sys.reduce(6, method="irka")

    def value_and_slope(s):
        behind, here, ahead = solve_response(sys, s * np.array([1 - 1e-4, 1, 1 + 1e-4]))
        return here, (behind - ahead) / (2e-4 * s)

    assert rom.report.converged and optimality(value_and_slope, rom) < 1e-6


def test_plain_iteration_would_go_unstable():
    assert (ct.tf(1, [1, 0.1, 1]) * ct.tf(1, [1, 1])).reduce(1, method="irka").poles().real < 0


@pytest.mark.parametrize("sys", [mor.delay(1) * ct.tf(1, [1, 1]), mor.FunctionSystem(lambda s: np.exp(-s) / (s + 1))])
def test_from_the_transfer_function_alone(sys):
    rom = sys.reduce(5, method="irka")
    assert (
        optimality(
            lambda s: (np.array([[np.exp(-s) / (s + 1)]]), np.array([[np.exp(-s) * (s + 2) / (s + 1) ** 2]])), rom
        )
        < 1e-6
    )
    assert rom.report.estimate == pytest.approx(mor.error(mor.delay(1) * ct.tf(1, [1, 1]), rom, "h2"), rel=1e-3)


def test_tolerance_is_in_h2_and_unstable_modes_are_kept():
    sys = zoo.mass_spring_chain(20)
    assert mor.error(sys, sys.reduce(rtol=1e-2, method="irka"), "h2") <= 1e-2 * mor.norm(sys, "h2")
    sys = random_system(0, 9, unstable=1)
    assert sys.reduce(4, method="irka").poles().real.max() == pytest.approx(sys.poles().real.max(), rel=1e-10)


def test_running_out_of_iterations():
    with pytest.warns(mor.ReductionWarning, match="did not converge"):
        rom = zoo.advection_diffusion(10, 3, 3).reduce(4, method="irka", iterations=1)
    assert rom.report.converged is False and rom.report.stable


def test_aisiad_converges_where_its_last_directions_are_noise():
    line, omega = zoo.rlc_line(1000, 0.1, 2, 15), np.geomspace(1e-8, 100, 100)
    rom = line.reduce(30, method="aisiad")
    assert rom.report.method == "aisiad" and rom.report.converged
    assert abs(rom(1j * omega) - line(1j * omega)).max() < 1e-7 * abs(line(1j * omega)).max()
