"""Each public function of python-control is either right on our types or raises."""

import inspect
import warnings

import control as ct
import numpy as np
import pytest

import ctrlmor as mor

A, B, C = np.array([[-1.0, 2], [0, -3]]), np.array([[0.0], [4]]), np.array([[1.0, 0]])
OMEGA, TIMES, OTHER = np.array([0.3, 1.1, 4.0]), np.linspace(0, 3, 31), ct.ss(-2, 1, 1, 0)

# Each of ours, a plain twin with the same response, and what is left if the delay or E is dropped.
CASES = {
    "descriptor": (lambda: mor.dss(A, B, C, E=np.diag([2.0, 5])), lambda: ct.ss(A / [[2], [5]], B / 5, C, 0)),
    "delay": (
        lambda: mor.delayss(A, B, C, input_delay=0.2),
        lambda: ct.ss(A, B, C, 0) * ct.ss(ct.tf(*ct.pade(0.2, 6))),
    ),
    "function": (lambda: mor.FunctionSystem(ct.ss(A, 2 * B, C, 0)), lambda: ct.ss(A, 2 * B, C, 0)),
}
CALLS = [
    lambda G: (G,),
    lambda G: (G, 1),
    lambda G: (G, 0.1),
    lambda G: (G, 0.7j),
    lambda G: (G, [1]),
    lambda G: (G, "c"),
    lambda G: (G, "o"),
    lambda G: (G, OMEGA),
    lambda G: (G, TIMES, np.ones(31)),
    lambda G: (G, OTHER),
    lambda G: (OTHER, G),
    lambda G: (ct.tf(OTHER), G),
    lambda G: (G, OTHER, OMEGA),
    lambda G: (G, np.eye(2)),
    lambda G: (G, np.eye(2), 1),
    lambda G: (G, 1, 1),
    lambda G: (G, [0, 0], [0]),
    lambda G: ([G],),
    lambda G: ([[G]],),
]
# These configure the package or report on names, or take any callable as a nonlinearity.
NO_DYNAMICS = {
    "nlsys",
    "describing_function",
    "set_defaults",
    "use_legacy_defaults",
    "iosys_repr",
    "suptitle",
    "issys",
    "use_fbs_defaults",
    "use_matlab_defaults",
}
FUNCTIONS = [
    name for name, value in vars(ct).items() if inspect.isfunction(value) and name[0] != "_" and name not in NO_DYNAMICS
]

# Padé's approximant is no twin for these. The answer for the delay follows from that for the system without it.
FROM_UNDELAYED = {
    **dict.fromkeys(["poles", "damp"], lambda answer: answer),
    **dict.fromkeys(["c2d", "sample_system"], lambda answer: answer * ct.ss(ct.tf(1, [1, 0, 0], 0.1))),
    **dict.fromkeys(["minreal", "minimal_realization"], lambda answer: answer * ct.ss(ct.tf(*ct.pade(0.2, 6)))),
}


def agree(ours, twin, twin_system):
    if isinstance(ours, ct.FrequencyResponseData) and not isinstance(twin, ct.FrequencyResponseData):
        return False
    if isinstance(ours, ct.FrequencyResponseData):
        shared, here, there = np.intersect1d(ours.omega, twin.omega, return_indices=True)
        return shared.size > 0 and np.allclose(ours.frdata[..., here], twin.frdata[..., there], rtol=1e-5)
    if isinstance(ours, ct.LTI):
        return np.allclose(ours(1j * OMEGA), twin(1j * OMEGA), rtol=1e-5)
    if isinstance(ours, ct.InputOutputSystem):
        return False
    if isinstance(ours, ct.NyquistResponseData):
        return ours.count == twin.count and np.allclose(ours.response, twin_system(ours.contour), rtol=1e-5)
    if isinstance(ours, ct.PoleZeroData):
        return np.allclose(np.sort(ours.poles), np.sort(twin.poles))
    if isinstance(ours, ct.ControlPlot):
        drawn = [[line.get_xydata() for ax in plot.figure.axes for line in ax.lines] for plot in (ours, twin)]
        return agree(*drawn, twin_system)
    if isinstance(ours, dict):
        return agree(list(ours.values()), list(twin.values()), twin_system)
    if isinstance(ours, list | tuple):
        return len(ours) == len(twin) and all(agree(a, b, twin_system) for a, b in zip(ours, twin))
    return ours is twin or np.allclose(np.sort(np.ravel(ours)), np.sort(np.ravel(twin)), rtol=1e-4, equal_nan=True)


@pytest.mark.parametrize("kind", CASES)
def test_no_function_drops_a_delay_or_an_E(kind, capsys):
    import matplotlib.pyplot as plt

    make, make_twin = CASES[kind]
    right, wrong = set(), []
    for name in FUNCTIONS:
        for number, call in enumerate(CALLS):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                try:
                    result = getattr(ct, name)(*call(make()))
                except Exception:
                    continue
                finally:
                    plt.close("all")
                try:
                    if kind == "delay" and name in FROM_UNDELAYED and call(None)[0] is None:
                        wanted = FROM_UNDELAYED[name](getattr(ct, name)(*call(ct.ss(A, B, C, 0))))
                    else:
                        wanted = getattr(ct, name)(*call(make_twin()))
                except Exception:
                    wanted = None
                plt.close("all")
                # With no answer for the twin either, the call was meaningless, unless it gave a plain system.
                if wanted is None and not isinstance(result, ct.NonlinearIOSystem | ct.TransferFunction):
                    continue
                if wanted is not None and agree(result, wanted, make_twin()):
                    right.add(name)
                else:
                    wrong.append((name, number))
    assert not wrong, f"wrong without an error: {wrong}"
    assert {"series", "parallel", "feedback", "frd", "frequency_response", "dcgain", "evalfr"} <= right
