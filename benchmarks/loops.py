"""The cases on simulating loops with nonlinear blocks."""

import time
from functools import cache

import control as ct
import numpy as np
from contenders import Seconds

import ctrlmor as mor
import systems_zoo as zoo

TOLERANCES = 10.0 ** -np.arange(5, 13)


def limit(size, inputs, outputs):
    return ct.nlsys(None, lambda t, x, u, params: np.clip(u, -size, size), inputs=inputs, outputs=outputs)


def saturated(plant, gains, size):
    plant.update_names(inputs="u", outputs="y")
    pi, junction = ct.tf(gains, [1, 0], inputs="e", outputs="v"), ct.summing_junction(["r", "-y"], "e")
    return mor.interconnect([plant, limit(size, "v", "u"), pi, junction], inputs="r", outputs=["y", "u"])


def tank(reference):
    times = np.linspace(0, 40, 401)
    return saturated(ct.tf(2, [5, 3, 1]), [1.2, 0.3], 1), times, reference(times)


def motor():
    """A position servo whose winding is 10,000 times as fast as its load, with smoothed dry friction."""

    def update(t, x, u, params):
        current, speed, _ = x
        return [(u[0] - current - 0.1 * speed) / 1e-4, current - 0.1 * speed - 0.2 * np.tanh(50 * speed), speed]

    plant = ct.nlsys(update, lambda t, x, u, params: x[2], inputs=1, states=3, outputs=1)
    return saturated(plant, [0.8, 0.05], 1), np.linspace(0, 20, 401), 3.0


def beside_python_control(make, methods):
    """The peer gets the loosest tolerance at which it is as accurate, or failing that its tightest."""

    def by_peer(method, rtol, **more):
        options = {"method": method, "rtol": rtol, "atol": rtol / 100, **more}
        return np.asarray(ct.input_output_response(*make(), solve_ivp_kwargs=options).outputs)

    @cache
    def exact():
        return by_peer("DOP853" if "RK45" in methods else "Radau", 1e-13, max_step=make()[1][1] / 2)

    def error(outputs):
        return abs(np.asarray(outputs) - exact()).max() / abs(exact()).max()

    def ours():
        case = make()
        return lambda: mor.input_output_response(*case).outputs, lambda y: f"{error(y):.0e}"

    def peer(method):
        def contender():
            wanted = error(ours()[0]())
            rtol = next((rtol for rtol in TOLERANCES if error(by_peer(method, rtol)) <= wanted), TOLERANCES[-1])
            return lambda: by_peer(method, rtol), lambda y: f"{error(y):.0e} at rtol {rtol:.0e}"

        return contender

    return {"ctrlmor": ours} | {f"python-control, {method}": peer(method) for method in methods}


def heated(periods):
    """A square wave that saturates the heater at each edge."""

    def contender():
        plate = zoo.heat_2d(100)
        loop = saturated(mor.delay(0.01) * plate / plate.dcgain(), [2, 40], 1.5)
        times = np.linspace(0, periods, 100 * periods + 1)

        def work():
            start = time.perf_counter()
            mor.input_output_response(loop, times, np.where(np.arange(len(times)) % 100 < 50, 1.0, -1.0))
            return Seconds(time.perf_counter() - start)

        return work, lambda seconds: f"{seconds / periods:.2g} s a period"

    return contender


CASES = {
    "loop-step": beside_python_control(lambda: tank(lambda t: 1.5), ["RK45", "LSODA"]),
    "loop-sine": beside_python_control(lambda: tank(lambda t: 2 * np.sin(t / 2)), ["RK45", "LSODA"]),
    "loop-stiff": beside_python_control(motor, ["Radau", "LSODA"]),
    "loop-10k": {"ctrlmor, 2 periods": heated(2), "ctrlmor, 4 periods": heated(4), "ctrlmor, 8 periods": heated(8)},
}
