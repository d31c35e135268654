import control as ct
import numpy as np
import pytest
from support import diagonal, random_system

import ctrlmor as mor
import systems_zoo as zoo
from ctrlmor.analysis.loops import SmallGain

s = ct.tf("s")


def random_case(seed):
    """A plant, a model of it, and a controller designed on the model with any amount of daring."""
    rng = np.random.default_rng(seed)
    ports, unstable = 1 + seed % 2, int(seed % 3 == 0)
    plant = random_system(seed, 7, ports, ports, unstable=unstable, feedthrough=False)
    rom = plant.reduce(int(rng.integers(2, 6)))
    if seed % 7 == 0:
        rom = rom + random_system(seed + 1, 1, ports, ports, unstable=seed % 2, feedthrough=False) * 10 ** rng.uniform(
            -4, 0
        )
    A, B, C, _ = ct.ssdata(rom)
    F, L = (
        ct.lqr(a, b, 10 ** rng.uniform(-2, 3) * (c.T @ c) + 1e-6 * np.eye(len(A)), np.eye(ports))[0]
        for a, b, c in ((A, B, C), (A.T, C.T, B.T))
    )
    return plant, rom, ct.ss(A - B @ F - L.T @ C, L.T, F, 0)


def test_an_unstable_loop_is_never_certified():
    verdicts = []
    for seed in range(1000):
        plant, rom, controller = random_case(seed)
        stable = ct.feedback(plant, controller).poles().real.max() < 0
        small_error = seed % 7 > 0 and rom.report.bound < 0.1 * rom.report.hsv[int(seed % 3 == 0)]
        verdicts.append((stable, SmallGain(plant, rom, controller).verdict().certified, small_error))
    stable, certified, small_error = np.array(verdicts).T
    assert (~stable).sum() > 100 and not certified[~stable].any()
    assert (stable & small_error).sum() > 30 and certified[stable & small_error].mean() > 0.8


def test_spillover_is_caught():
    rigid = 1 / (s**2 + 0.1 * s + 1)
    plant = rigid - 1 / (s**2 + 0.002 * s + 100)
    result = mor.validate(plant, rigid, controller=(2 * s + 1) / (0.01 * s + 1))
    assert result.reduced_loop_stable and result.loop_stable is False and result.certified is False
    assert result.small_gain > 1 and result.closed_loop_hinf == np.inf and "UNSTABLE" in str(result)


def test_a_hidden_unstable_mode_is_not_certified():
    plant = ct.ss(np.diag([0.5, -1]), [0, 1], [1, 1], 0)
    result = mor.validate(plant, 1 / (s + 1), controller=1)
    assert result.small_gain < 1e-9 and result.loop_stable is False and result.certified is False


def test_figures_agree_with_python_control():
    plant, K = diagonal([0, -1, -3, -9]) / (s / 5 + 1) ** 2, ct.tf(0.4, [0.2, 1])
    rom = plant.reduce(3)
    result = mor.validate(plant, rom, controller=K)
    assert result.certified and result.loop_stable
    np.testing.assert_allclose(
        [result.margins, result.reduced_margins], [ct.margin(plant * K), ct.margin(rom * K)], rtol=1e-6
    )
    assert result.closed_loop_hinf == pytest.approx(
        ct.linfnorm(ct.feedback(plant * K) - ct.feedback(rom * K))[0], rel=1e-6
    )
    assert result.closed_loop_peak >= result.closed_loop_hinf and len(result.plot().axes) == 6


@pytest.mark.parametrize(("gain", "holds"), [(0.5, True), (3, False)])
def test_delays(gain, holds):
    plant = mor.delay(1) / (s + 1)
    result = mor.validate(plant, plant.reduce(4) if holds else 1 / (s + 1), controller=gain + 0.3 / s)
    assert (result.reduced_loop_stable, result.loop_stable, result.certified) == (True, holds, holds)


def test_sparse_plant():
    plant = zoo.heat_2d(24)
    result = mor.validate(plant, plant.reduce(3), controller=1 + 20 / s)
    assert result.loop_stable and result.certified and result.closed_loop_hinf < 0.01


def three_blocks():
    def named(sys, name, u, y):
        sys.update_names(name=name, inputs=u, outputs=y)
        return sys

    return [
        named(ct.ss(0.05 * diagonal(-np.geomspace(0.02, 30, 12))), "controller", "e", "u"),
        named(zoo.mass_spring_chain(10, damping=1, drag=0.5) * 0.1, "plant", "u", "y"),
        named(
            mor.delay(0.5) * (zoo.rc_line(30, R=1e-4) + zoo.mass_spring_chain(6, stiffness=900, drag=2) * 20),
            "sensor",
            "y",
            "m",
        ),
        ct.summing_junction(["r", "-m"], "e", name="sum"),
    ]


@pytest.mark.filterwarnings("ignore::ctrlmor.ReductionWarning")
def test_reduce_blocks_beats_a_common_tolerance():
    blocks, points = three_blocks(), 1j * np.geomspace(1e-4, 1e3, 3000)
    wanted = mor.interconnect(blocks, inputs="r", outputs="y")(points)

    def meets(choice):
        loop = mor.interconnect(choice, inputs="r", outputs="y")
        return abs(loop(points) - wanted).max() <= 1e-2 * abs(wanted).max() and mor.is_stable(loop)

    reduced = mor.reduce_blocks(blocks, inputs="r", outputs="y", rtol=1e-2)
    assert (
        meets(reduced)
        and [block.name for block in reduced] == [block.name for block in blocks]
        and reduced[3] is blocks[3]
    )
    for rtol in np.geomspace(1, 1e-3, 19):
        common = [block.reduce(rtol=rtol, keep_delays=block.name == "sensor") for block in blocks[:3]]
        if meets([*common, blocks[3]]):
            break
    assert sum(block.nstates for block in reduced) < sum(block.nstates for block in common)


def test_reduce_blocks_keeps_and_refuses():
    blocks = three_blocks()
    assert mor.reduce_blocks(blocks, inputs="r", outputs="y", rtol=0.1, keep=["plant", "sensor"])[1] is blocks[1]
    with pytest.raises(ValueError, match="no block 'plnt'"):
        mor.reduce_blocks(blocks, inputs="r", outputs="y", keep="plnt")
    blocks[3] = ct.summing_junction(["r", "m"], "e")
    with pytest.raises(ValueError, match="unstable"):
        mor.reduce_blocks(blocks, inputs="r", outputs="y")


def test_compare():
    sys = ct.ss(random_system(0, 8, feedthrough=False), name="<b>")
    table = mor.compare(sys, 3)
    assert {"balanced", "irka", "l1", "hinf", "prescribed_poles"} <= set(table.models)
    assert ("prima" in table.models) == mor.is_passive(sys) and "vector_fit" not in table.models
    assert table["balanced"].hinf == pytest.approx(ct.linfnorm(sys - ct.balred(sys, 3))[0])
    for column, winner in (("hinf", "hinf"), ("h2", "irka"), ("peak", "l1")):
        assert min(table, key=lambda row, column=column: getattr(row, column)).method == winner
    assert "<b>" in str(table) and "<b>" not in table._repr_html_() and table.plot().axes[0].lines


def test_a_failing_method_is_a_row():
    table = mor.compare(diagonal([1, -1, -2]), 2, ["l1", "balanced"])
    assert table["l1"].model is None and "unstable" in table["l1"].note and list(table.models) == ["balanced"]
    with pytest.raises(ValueError, match="unknown method"):
        mor.compare(diagonal([-1, -2]), 1, ["best"])
