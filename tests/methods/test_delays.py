import control as ct
import numpy as np
import pytest
from support import random_system

import ctrlmor as mor
import systems_zoo as zoo

s = ct.tf("s")


def sampled(full, rom, omega=None):
    omega = np.geomspace(1e-3, 1e3, 20_000) if omega is None else omega
    return np.linalg.norm(
        (full(1j * omega, squeeze=False) - rom(1j * omega, squeeze=False)).transpose(2, 0, 1), 2, axis=(1, 2)
    ).max()


@pytest.mark.parametrize(
    ("sys", "order"),
    [
        (zoo.bandpass_with_line(), 12),
        (zoo.wood_berry(), 10),
        (mor.exp(-s) / (s * (s + 2)), 5),
        (mor.feedback(mor.exp(-s) / s), 6),
    ],
)
def test_balancing_reports_the_error_against_the_true_system(sys, order):
    rom = sys.reduce(order, method="balanced")
    assert type(rom) is mor.ReducedSystem and rom.nstates == order and rom.input_labels == sys.input_labels
    assert rom.report.bound is None and rom.report.stable == mor.is_stable(sys)
    assert (
        rom.report.estimate == pytest.approx(sampled(sys, rom), rel=0.01)
        and rom.report.estimate < 0.3 * abs(sys(1j * np.geomspace(0.1, 100, 4))).max()
    )
    assert mor.error(sys, rom) == pytest.approx(rom.report.estimate)


def test_tolerance():
    sys = mor.exp(-2 * s) / (s + 1) ** 3
    rom = sys.reduce(rtol=1e-3, method="balanced", match=[0])
    assert sampled(sys, rom) <= 1e-3 and rom.nstates < 14 and rom.dcgain() == pytest.approx(1)


def test_keeping_an_input_delay_is_balancing_without_it():
    G = random_system(3, 12)
    rom = (G * mor.delay(4)).reduce(5, keep_delays=True)
    assert type(rom) is mor.DelaySystem and (rom.nstates, list(rom.delays)) == (5, [4])
    assert sampled(rom, G.reduce(5) * mor.delay(4)) < 1e-9
    assert rom.report.estimate == pytest.approx(mor.error(G, G.reduce(5)), rel=1e-4)


def test_keeping_the_delay_of_a_sparse_loop():
    loop = mor.feedback(zoo.heat_2d(24) * (1 + 20 / s), mor.delay(0.05))
    rom = loop.reduce(rtol=1e-3, keep_delays=True)
    assert rom.nstates <= 8 and rom.report.stable and sampled(loop, rom, np.geomspace(0.1, 1e3, 100)) <= 1.2e-3


def test_keeping_state_delays():
    sys = zoo.delay_chain(120)
    rom = sys.reduce(8, keep_delays=True)
    assert rom.nstates == 8 and len(rom.delays) <= 8 and rom.report.stable
    assert sampled(sys, rom, np.geomspace(0.1, 1e3, 100)) <= 1.01 * rom.report.estimate < 1e-4 * sys.dcgain()


def test_discrete_delays_give_a_true_bound():
    sys = mor.delay(0.5) * random_system(0, 8, dt=0.1, feedthrough=False)
    rom = sys.reduce(7)
    z = np.exp(1j * np.linspace(0, np.pi, 500))
    assert abs(sys(z) - rom(z)).max() <= rom.report.bound
    assert sys.reduce(4, keep_delays=True).dt == 0.1
