import copy
import dataclasses
import pickle
from concurrent.futures import ThreadPoolExecutor

import control as ct
import numpy as np
import pytest
from support import array, diagonal, random_system

import ctrlmor as mor
import systems_zoo as zoo


@pytest.fixture
def plant():
    return ct.ss(random_system(0, 6), inputs="force", outputs="position", name="plant")


@pytest.mark.parametrize(
    ("arguments", "kind", "cause"),
    [
        ({"order": -1}, ValueError, "order.*negative"),
        ({"order": 2.5}, ValueError, "order.*whole"),
        ({"order": np.nan}, ValueError, "order.*whole"),
        ({"order": "3"}, TypeError, "order.*whole"),
        ({"order": True}, TypeError, "order"),
        ({"order": []}, ValueError, "empty"),
        ({"order": [2, -2]}, ValueError, "negative"),
        ({"tol": 0}, ValueError, "tol"),
        ({"rtol": np.nan}, ValueError, "rtol"),
        ({"method": "balenced"}, ValueError, "unknown method.*'balanced'"),
        ({"rtoll": 1}, TypeError, "unknown keyword 'rtoll'.*'rtol'"),
        ({"method": "balanced", "match": [3j]}, ValueError, "cannot honour match"),
        ({"match": [np.nan]}, ValueError, "NaN"),
        ({"match": {0: 0}}, ValueError, "moments"),
        ({"band": (3, 1)}, ValueError, "band"),
        ({"weights": 3}, ValueError, "weights"),
        ({"passive": "yes"}, ValueError, "passive"),
        ({"progress": "yes"}, ValueError, "progress"),
        ({"executor": 3}, TypeError, "executor"),
        ({"gramians": "exact"}, ValueError, "gramians"),
    ],
)
def test_bad_arguments_name_their_cause(plant, arguments, kind, cause):
    with pytest.raises(kind, match=cause):
        plant.reduce(**arguments)


def test_bad_systems_name_their_cause():
    with pytest.raises(ValueError, match="A contains NaN"):
        diagonal([-1, np.nan]).reduce(1)
    with pytest.raises(ValueError, match="numerator contains NaN or inf"):
        ct.tf([np.inf], [1, 2, 3]).reduce(1)
    with pytest.raises(ValueError, match="improper"):
        ct.tf([1, 2, 3, 4], [1, 2]).reduce(1)
    with pytest.raises(TypeError, match="ndarray"):
        mor.reduce(np.eye(2), 1)


def test_drops_into_the_same_diagram(plant):
    controller = ct.tf(0.1, [1, 1], inputs="e", outputs="force")
    junction = ct.summing_junction(["r", "-position"], "e")
    rom = plant.reduce(3, match=[0])
    loops = [ct.interconnect([block, controller, junction], inputs="r", outputs="position") for block in (plant, rom)]
    assert rom.name == "plant" and loops[1].dcgain() == pytest.approx(loops[0].dcgain())


def test_result_pickles_and_copies(plant):
    rom = plant.reduce(3)
    for twin in (pickle.loads(pickle.dumps(rom)), copy.deepcopy(rom)):
        assert type(twin) is mor.ReducedSystem and twin.input_labels == ["force"] and twin.name == "plant"
        assert np.array_equal(twin.A, rom.A) and twin.report.bound == rom.report.bound


def test_arithmetic_drops_the_report(plant):
    rom = plant.reduce(3)
    assert {type(x) for x in (2 * rom, rom + rom, -rom, rom * plant, ct.feedback(rom), rom[0, 0])} == {ct.StateSpace}


def test_report(plant):
    report = plant.reduce(3).report
    assert (report.method, report.order, report.full_order, report.norm) == ("balanced", 3, 6, "hinf")
    assert f"{report.bound:.4g}" in str(report) and f"{report.bound:.4g}" in report._repr_html_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        report.bound = 0


def test_default_is_a_relative_tolerance():
    sys = diagonal(-np.arange(1.0, 21))
    assert sys.reduce().nstates == sys.reduce(rtol=1e-3).nstates < 8


def test_static_and_zero_systems():
    assert ct.ss([], [], [], [[2.0, 3]]).reduce().D.tolist() == [[2, 3]]
    assert ct.ss(-np.eye(3), np.zeros((3, 1)), np.ones((1, 3)), 0).reduce().nstates == 0


@pytest.mark.parametrize("sys", [random_system(0, 6), zoo.heat_2d(24), zoo.mass_spring_chain(5, mass=2)])
def test_users_arrays_are_not_changed(sys):
    before = [array(M).copy() for M in (sys.A, sys.B, sys.C, sys.D)]
    rom = sys.reduce(3)
    mor.hsv(sys), mor.error(sys, rom), mor.norm(sys, "h2")
    rom.D[:] = 7
    assert all(np.array_equal(old, array(new)) for old, new in zip(before, (sys.A, sys.B, sys.C, sys.D)))


def test_progress_bar(capsys):
    zoo.heat_2d(24).reduce(3)
    assert capsys.readouterr().err == ""
    zoo.heat_2d(24).reduce(3, progress=True)
    assert "ADI" in capsys.readouterr().err


def test_executor_does_the_solves_and_changes_nothing():
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *arguments):
            self.tasks += 1
            return super().submit(*pickle.loads(pickle.dumps(arguments)))

    sys = zoo.heat_2d(24)
    with Counting(2) as executor:
        rom = sys.reduce(4, executor=executor)
    assert executor.tasks > 0
    np.testing.assert_allclose(rom(3j), sys.reduce(4)(3j), rtol=1e-9)


def test_warning_points_at_the_callers_line():
    with pytest.warns(mor.ReductionWarning) as caught:
        diagonal([-1.0, -2]).reduce(5)
    assert caught[0].filename == __file__
