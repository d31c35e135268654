"""The judge can fail: a method is planted that breaks each promise in turn, and is confident about it."""

import pickle

import control as ct
import numpy as np
import pytest
from support import diagonal, quadrature_peak, random_system, sampled_error, swept_peak

import ctrlmor as mor
import systems_zoo as zoo
from ctrlmor.reduction.table import METHODS, Method
from ctrlmor.request.result import Family, Result
from ctrlmor.systems.convert import realize

s = ct.tf("s")
LAGS = diagonal([-1.0, -2, -5, -9])
GOOD = 4 / (s + 2.2)
EVERYTHING = frozenset(["match", "band", "weights", "relative", "passive"])


@pytest.fixture
def planted(monkeypatch):
    """``planted(sys, rom, claims, norm, **arguments)`` reduces by a method that always answers `rom`."""

    def reduce(sys, rom, claims, norm="hinf", size=1.0, **arguments):
        class Planted(Method):
            @property
            def run(self):
                return lambda model, request: Family(lambda order: Result(realize(rom), **claims), lambda: size)

        kinds = frozenset(["rational", "delayed", "function", "sampled"])
        monkeypatch.setitem(METHODS, "planted", Planted("planted", "", norm, EVERYTHING, kinds))
        return mor.reduce(sys, realize(rom).n, method="planted", **arguments)

    return reduce


def test_true_claims_pass(planted):
    error = swept_peak(LAGS, ct.ss(GOOD))
    report = planted(LAGS, GOOD, {"bound": 1.001 * error}).report
    assert report.converged and report.bound == 1.001 * error and report.observed == pytest.approx(error, rel=1e-4)


def hidden_resonance(frequency):
    return LAGS + 2e-5 * frequency**2 / (s**2 + 2e-5 * frequency * s + frequency**2)


@pytest.mark.parametrize(
    "sys",
    [
        LAGS + 1,
        hidden_resonance(3.7),
        hidden_resonance(1e6),
        LAGS + 1e-8 / (s + 1e-8),
        LAGS + s / (s + 1e8),
        mor.delay(1) * LAGS,
        mor.FunctionSystem(lambda s: LAGS(s) + np.exp(-np.sqrt(s))),
        ct.frd(LAGS + 1, np.geomspace(0.1, 10, 9)),
        LAGS + 1 / zoo.heat_2d(24).dcgain() * zoo.heat_2d(24),
    ],
    ids=["feedthrough", "resonance", "fast resonance", "slow pole", "fast pole", "delay", "function", "data", "large"],
)
def test_a_false_bound_is_withdrawn(planted, sys):
    with pytest.warns(mor.ReductionWarning, match="bound of 0.001 .* is withdrawn"):
        report = planted(sys, LAGS, {"bound": 1e-3, "lower_bound": 1e-4}).report
    assert (report.bound, report.lower_bound, report.converged) == (None, None, False)
    assert report.estimate >= report.observed >= 0.9 and "bound" not in str(report)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("norm", ["h2", "peak"])
def test_a_false_bound_in_another_norm(planted, norm, dt):
    sys, rom = (random_system(seed, 4, 2, 2, dt, feedthrough=False) for seed in (0, 1))
    error = ct.norm(sys - rom, 2) if norm == "h2" else quadrature_peak(sys - rom)
    with pytest.warns(mor.ReductionWarning, match="withdrawn"):
        report = planted(sys, rom, {"bound": 0.4 * error}, norm).report
    assert report.bound is None and report.estimate is None and 0.4 * error < report.observed <= error


def test_a_false_gap_bound(planted):
    with pytest.warns(mor.ReductionWarning, match="withdrawn"):
        assert planted(LAGS, GOOD, {"bound": 1e-6}, "gap").report.details["gap_bound"] == 1


def test_a_low_estimate_is_raised_and_a_false_one_withdrawn(planted):
    error = swept_peak(LAGS, ct.ss(GOOD))
    assert planted(LAGS, GOOD, {"estimate": 0.8 * error}).report.estimate == pytest.approx(error, rel=1e-4)
    with pytest.warns(mor.ReductionWarning, match="estimate .* is withdrawn"):
        assert planted(LAGS, GOOD, {"estimate": 1e-3 * error}).report.estimate == pytest.approx(error, rel=1e-4)


def test_a_false_lower_bound(planted):
    assert planted(LAGS, GOOD, {"bound": 10.0, "lower_bound": 5.0}).report.lower_bound is None


@pytest.mark.parametrize(
    ("arguments", "size"),
    [
        ({"tol": 0.02}, 1),
        ({"rtol": 0.01}, 1e6),
        ({"tol": 0.1, "weights": (3, None)}, 1),
        ({"tol": 0.02, "band": (3, 30)}, 1),
        ({"rtol": 0.02, "relative": True}, 1),
    ],
)
def test_a_tolerance_that_is_not_met(planted, arguments, size):
    with pytest.warns(mor.ReductionWarning) as caught:
        assert not planted(LAGS, GOOD, {"estimate": 0.018}, size=size, **arguments).report.converged
    assert any("is not met" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("match", [[0], {0: 2}, [np.inf]])
def test_a_missed_match_is_mended(planted, match):
    rom = planted(LAGS, GOOD + 0.1 / (s + 7), {"bound": 10.0}, match=match)
    assert rom.report.bound is None and "corrected" in rom.report.details["fallback"] in str(rom.report)
    assert rom.dcgain() == pytest.approx(LAGS.dcgain()) if 0 in match else (rom.C @ rom.B).item() == pytest.approx(4)
    assert rom.report.estimate == pytest.approx(swept_peak(LAGS, rom), rel=1e-3)


def test_a_missed_match_that_cannot_be_mended(planted):
    with pytest.warns(mor.ReductionWarning, match="of match"):
        assert not planted(LAGS, GOOD, {"bound": 10.0}, match=[1j, 2j]).report.converged


@pytest.mark.parametrize("sys", [LAGS, mor.delay(1) * LAGS, zoo.heat_2d(24), mor.FunctionSystem(LAGS.__call__)])
def test_an_unstable_model(planted, sys):
    with pytest.warns(mor.ReductionWarning, match="is unstable"):
        report = planted(sys, GOOD + 1e-4 / (s - 3), {"bound": 1e3}).report
    assert (report.bound, report.estimate, report.stable, report.converged) == (None, np.inf, False, False)


@pytest.mark.parametrize(
    ("mode", "kept"),
    [
        (1e-3 / (s - 3), 0 * s),
        (1 / (s - 3), 1 / (s - 3.001)),
        (1 / (s - 3), 1.3 / (s - 3)),
        (1 / s, 0 * s),
        (1 / s**2, 1 / s),
        (1 / (s**2 + 4), 1 / (s**2 + 4.1)),
    ],
)
def test_a_mode_that_is_not_kept(planted, mode, kept):
    assert planted(LAGS + mode, GOOD + mode, {"bound": 1e3}).report.converged
    with pytest.warns(mor.ReductionWarning, match="does not keep the unstable poles"):
        report = planted(LAGS + mode, GOOD + kept, {"bound": 1e3}).report
    assert report.bound is None and not report.converged


@pytest.mark.parametrize("rom", [GOOD - 1e-3, GOOD - 1e-3 / (s**2 + 1e-4 * s + 900)])
def test_a_model_that_is_not_passive(planted, rom):
    with pytest.warns(mor.ReductionWarning, match="is not passive"):
        report = planted(LAGS, rom, {"bound": 10.0, "details": {"passive": "positive"}}, passive=True).report
    assert not report.converged and "passive" not in report.details


def test_the_report_prints_its_measure_and_percentages():
    sys = random_system(0)
    rom = sys.reduce(3, band=(1, 100), weights=(1 / (s + 1), None))
    omega = np.geomspace(1, 100, 2000)
    error, size = ((sampled_error(sys, other, omega) / np.hypot(1, omega)).max() for other in (rom, None))
    assert rom.report.measure == "H-infinity from 1 to 100 rad/s, weighted"
    assert (rom.report.observed, rom.report.size) == pytest.approx((error, size), rel=0.01)
    for text in (str(rom.report), rom.report._repr_html_()):
        assert rom.report.measure in text and f"({100 * rom.report.observed / rom.report.size:.3g} %" in text


@pytest.mark.parametrize("weight", [1 / (s + 1), mor.FunctionSystem(lambda s: 1 / (s + 1))])
def test_validate_compare_and_the_plot_use_the_reports_measure(weight, tmp_path):
    sys, meant = random_system(0), {"band": (1, 100), "weights": (weight, None)}
    rom = sys.reduce(3, **meant)
    validation, table = mor.validate(sys, rom), mor.compare(sys, 3, **meant)
    assert validation.measured == pytest.approx(rom.report.observed) and rom.report.measure in str(validation)
    assert set(table.models) == {"balanced", "hinf"} and table["balanced"].hinf == pytest.approx(validation.measured)
    lines = {line.get_label(): line.get_data() for line in mor.error_plot(sys, rom).axes[0].lines}
    omega, errors = lines["weighted error, order 3"]
    assert errors[(omega >= 1) & (omega <= 100)].max() == pytest.approx(rom.report.estimate, rel=0.01)
    assert list(lines["estimate, order 3"][0]) == [1, 100]

    mor.save(tmp_path / "rom.mat", rom)
    for copy in (pickle.loads(pickle.dumps(rom)), mor.load(tmp_path / "rom.mat")):
        assert str(copy.report) == str(rom.report)
    # A file has only the words, so no line is drawn that the curve would not belong to.
    assert not any("estimate" in line.get_label() for line in mor.error_plot(sys, copy).axes[0].lines)
