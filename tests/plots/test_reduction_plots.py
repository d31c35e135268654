import numpy as np
import pytest
from support import diagonal, random_system, sampled_error

import ctrlmor as mor
import systems_zoo as zoo


def lines(figure):
    return {line.get_label(): line for line in figure.axes[0].lines}


def test_hsv_plot_leaves_room_for_unstable_modes():
    sys = diagonal([1, -1, -5])
    x, y = lines(mor.hsv_plot(sys))["Hankel singular value"].get_data()
    assert list(x) == [2, 3] and list(y) == list(mor.hsv(sys)[1:])


@pytest.mark.parametrize("sys", [random_system(0, 8, 2, 2), random_system(0, dt=0.1), zoo.heat_2d(24)])
def test_error_plot_shows_the_true_error(sys):
    rom = sys.reduce(3)
    drawn = lines(mor.error_plot(sys, rom))
    omega, error = drawn["error, order 3"].get_data()
    np.testing.assert_allclose(error, sampled_error(sys, rom, omega), rtol=1e-6)
    assert ("bound, order 3" in drawn) == (rom.report.bound is not None)
