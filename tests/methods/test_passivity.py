import pickle

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
import skrf
from hypothesis import given, settings
from hypothesis import strategies as st
from support import data, random_system, sampled_error, seeds, solve_response, swept_peak

import ctrlmor as mor
import systems_zoo as zoo

s = ct.tf("s")
OMEGA = np.append(0, np.geomspace(1e-4, 1e6, 1500))


def random_passive(seed, n=10, ports=1, feedthrough=True):
    """Port-Hamiltonian, in coordinates that hide it."""
    rng = np.random.default_rng(seed)
    J, R, Q, B = (rng.standard_normal((n, k)) for k in (n, n, n, ports))
    Q = Q @ Q.T / n + 0.1 * np.eye(n)
    return ct.ss((J - J.T - 0.03 * R @ R.T) @ Q, B, B.T @ Q, 0.3 * np.eye(ports) * feedthrough)


def least_real_part(sys, omega=OMEGA):
    H = solve_response(sys, 1j * omega)
    return np.linalg.eigvalsh(H + H.conj().transpose(0, 2, 1)).min() / 2 / abs(H).max()


@pytest.mark.parametrize(
    ("sys", "kind", "passive"),
    [
        (1 / (s + 1), "positive", True),
        (s / (s**2 + s + 1), "positive", True),
        (1 / (s + 1) ** 2, "positive", False),
        ((s + 1.001) / (s**2 + s + 1), "positive", False),
        (1 / s + s / (s**2 + 4) + 2 * s, "positive", True),
        (-1 / s + 1, "positive", False),
        (1 / s**2, "positive", False),
        (-1 / (s - 1), "positive", False),
        (1 - 2.001e-6 * 37 * s / (s**2 + 2e-6 * 37 * s + 37**2), "positive", False),
        ((s - 1) / (s + 1), "bounded", True),
        (1.000001 / (s + 1), "bounded", False),
        (0.5 / (s - 1), "bounded", False),
        (ct.tf([1, 0], [1, -0.5], 1), "positive", True),
        (ct.tf(1, [1, -0.5], 1), "positive", False),
        (mor.delay(1) / (s + 1), "bounded", True),
        (zoo.rlc_circuit(), "positive", True),
        (zoo.mna_line(2000, ports=2), "positive", True),
        (zoo.rlc_line(1000), "positive", True),
        (zoo.heat_2d(40), "positive", False),
    ],
)
def test_verdicts(sys, kind, passive):
    assert mor.is_passive(sys, kind) is passive


@given(seeds, st.integers(1, 2), st.sampled_from([0, 0.1]))
def test_bounded_real_exactly_up_to_the_norm(seed, ports, dt):
    sys = random_system(seed, 6, ports, 2, dt)
    peak = ct.linfnorm(sys)[0]
    assert mor.is_passive(sys / peak * (1 - 1e-6), "bounded") and not mor.is_passive(sys / peak * (1 + 1e-6), "bounded")


@settings(max_examples=10)
@given(seeds, st.integers(1, 2), st.sampled_from(["positive", "bounded"]))
def test_make_passive_changes_little(seed, ports, kind):
    sys = random_passive(seed, 6, ports, False)
    size = mor.norm(sys)
    sys = sys - 0.02 * size * np.eye(ports) if kind == "positive" else sys * (1.02 / size)
    rom = mor.make_passive(sys, kind)
    assert least_real_part(rom) >= -1e-12 if kind == "positive" else ct.linfnorm(rom)[0] <= 1 + 1e-9
    assert rom.nstates == 6 and swept_peak(sys, rom) <= 0.06 * mor.norm(sys)


@settings(max_examples=30)
@given(
    seeds,
    st.sampled_from(["prima", "positive_real", "spectral_zeros", "balanced"]),
    st.integers(1, 2),
    st.booleans(),
    st.integers(1, 6),
)
def test_passive_systems_stay_passive(seed, method, ports, feedthrough, order):
    sys = random_passive(seed, 10, ports, feedthrough)
    rom = sys.reduce(order, method=method, passive=True)
    assert rom.nstates == order and rom.report.stable and least_real_part(rom) >= -1e-10
    assert swept_peak(sys, rom) <= (rom.report.bound or 1.02 * rom.report.estimate)


@settings(max_examples=15)
@given(seeds, st.sampled_from([0, 0.1]))
def test_bounded_real_balancing_has_a_bound(seed, dt):
    sys = random_system(seed, 8, 2, 1, dt)
    sys = 0.95 / mor.norm(sys) * sys
    rom = sys.reduce(3, method="positive_real", passive="bounded")
    assert ct.linfnorm(rom)[0] <= 1 and swept_peak(sys, rom) <= rom.report.bound


@pytest.mark.parametrize("values", [(1, 1, 1, 1, 1, 1), (2, 0.5, 3, 4, 5, 6)])
def test_four_state_circuit_gives_the_papers_model(values):
    R1, _, C1, C2, L1, L2 = values
    E = np.diag([C1 + C2, L1 + L2 * (C2 / (C1 + C2)) ** 2])
    paper = mor.dss([[-1 / R1, 1], [-1, 0]], [1 / R1, 1], [-1 / R1, 1], 1 / R1, E)
    assert sampled_error(paper, zoo.rlc_circuit(*values).reduce(2, method="spectral_zeros"), OMEGA).max() < 1e-8


def test_sparse_spectral_zeros_are_interpolated():
    sys = zoo.rlc_ladder(260)
    rom = sys.reduce(10, method="spectral_zeros")
    zeros = rom.report.details["spectral_zeros"]
    np.testing.assert_allclose(solve_response(sys, zeros), -solve_response(sys, -zeros), rtol=1e-6)
    np.testing.assert_allclose(solve_response(rom, zeros), solve_response(sys, zeros), rtol=1e-5)
    assert least_real_part(rom) >= 0


def test_passive_refit_of_aisiad_beats_prima():
    sys, omega = zoo.rlc_line(1000, 0.1, 2, 15), np.geomspace(1e-8, 100, 200)
    refitted, prima = sys.reduce(20, method="aisiad", passive=True), sys.reduce(20, method="prima")
    errors = [sampled_error(sys, rom, omega).max() / sampled_error(sys, None, omega).max() for rom in (refitted, prima)]
    assert errors[0] <= 1e-3 and errors[1] > 0.5
    assert min(least_real_part(rom, np.geomspace(1e-10, 1e6, 2000)) for rom in (refitted, prima)) >= -1e-12


@pytest.mark.filterwarnings("ignore:order .* minimal")
def test_fit_is_passive_outside_the_band_too():
    z = 1j * np.linspace(1, 2, 101)
    measured = ct.frd(0.3 * z / (z**2 + 0.2 * z + 9), 2e9 * np.pi * z.imag)
    rom = measured.reduce(2, passive="bounded")
    assert sampled_error(rom, None, 2e9 * np.pi * np.linspace(0, 10, 20001)).max() <= 1
    assert abs(rom(1j * measured.omega) - measured.frdata).max() < 3e-3


def test_active_systems_are_refused():
    omega = np.linspace(0.1, 3, 30)
    with pytest.raises(ValueError, match="active.*gain is 2 at 1 rad/s"):
        ct.frd(2 * s / (s**2 + s + 1), omega).reduce(2, passive="bounded")
    with pytest.raises(ValueError, match="active"):
        (1 / (s + 1) ** 3).reduce(2, method="positive_real")
    with pytest.raises(ValueError, match="square"):
        random_system(0, 4, 2, 1).reduce(2, passive=True)


def test_conversions_agree_with_scikit_rf():
    sys, z0 = 30 * random_passive(0, 5, 2), [50, 75]
    omega = np.array([0.3, 2.0])
    Z = solve_response(sys, 1j * omega)
    for given_ in (sys, ct.frd(sys, omega)):
        S = mor.convert(given_, "S", source="Z", z0=z0)
        forms = [S, mor.convert(S, "Y"), mor.convert(mor.convert(mor.convert(S, "Y"), "S"), "Z")]
        for got, wanted in zip(forms, [skrf.network.z2s(Z, z0), np.linalg.inv(Z), Z]):
            np.testing.assert_allclose(got(1j * omega).transpose(2, 0, 1), wanted, rtol=1e-9)


def test_network_objects_keep_their_labels():
    hertz = np.linspace(0.01, 2, 60)
    S = solve_response(mor.convert(random_passive(1, 4, 2), "S", source="Z", z0=1), 2j * np.pi * hertz)
    rom = mor.reduce(skrf.Network(frequency=skrf.Frequency.from_f(hertz, "hz"), s=S, z0=75), 4, passive=True)
    rom = pickle.loads(pickle.dumps(rom))
    assert (rom.parameter, list(rom.z0), rom.report.details["passive"]) == ("S", [75, 75], "bounded")
    np.testing.assert_allclose(solve_response(rom, 2j * np.pi * hertz), S, atol=1e-8)


@pytest.mark.parametrize(("kind", "factor"), [("S", 1), ("Z", 75), ("Y", 1 / 75)])
def test_touchstone_units(tmp_path, kind, factor):
    (tmp_path / "a.s1p").write_text(f"! a comment\n# MHz {kind} RI R 75\n100 0.5 0.25\n200 0.4 0\n")
    measured = mor.load(tmp_path / "a.s1p")
    assert (measured.parameter, measured.z0) == (kind, [75]) and measured.omega == pytest.approx(
        [2e8 * np.pi, 4e8 * np.pi]
    )
    assert measured.frdata.ravel() == pytest.approx(factor * np.array([0.5 + 0.25j, 0.4]))


def test_a_pickle_is_not_a_touchstone_file(tmp_path):
    (tmp_path / "a.s1p").write_bytes(pickle.dumps(la.hilbert(2)))
    with pytest.raises(ValueError, match="not a Touchstone file|no samples"):
        mor.load(tmp_path / "a.s1p")
    with pytest.raises(ValueError, match="active"):
        mor.load(data("touchstone/190ghz_tx_measured.S2P")).reduce(8, passive=True)
