"""What a release promises to keep: its public names and signatures, and the files that it saves.

python tests/compatibility/release.py FOLDER      records the installed release in FOLDER
"""

import dataclasses
import inspect
import json
import sys
from pathlib import Path

import control as ct
import numpy as np

import ctrlmor as mor
import systems_zoo as zoo

OMEGA = np.array([0.1, 0.7, 3.0])
NAMES = {"inputs": ["force", "θ"], "outputs": ["gap"], "name": "plant"}
REPORTED = ("method", "order", "full_order", "stable", "converged", "norm", "bound", "estimate", "lower_bound")


def lags(dt=0):
    poles = [0.9, 0.5, 0.1, -0.3] if dt else [-1.0, -2, -5, -9]
    return ct.ss(np.diag(poles), np.arange(1.0, 9).reshape(4, 2), np.ones((1, 4)), [[0, 0.5]], dt, **NAMES)


SAVED = {
    "state_space": lags,
    "discrete": lambda: lags(0.1),
    "transfer_function": lambda: ct.tf([[[1], [2, 0]]], [[[1, 1], [1, 2, 3]]], **NAMES),
    "data": lambda: ct.frd(lags(), OMEGA, **NAMES),
    "scattering": lambda: mor.convert(ct.frd(ct.tf(30, [1, 1]), OMEGA), "S", source="Z", z0=50),
    "descriptor": lambda: zoo.mna_line(3),
    "second_order": lambda: mor.mechss(np.eye(2), 0.1 * np.eye(2), [[2, -1], [-1, 1]], [1, 0], [0, 1]),
    "delays": zoo.wood_berry,
    "state_delays": lambda: zoo.delay_chain(4),
    "kept_delays": lambda: (mor.delay(0.3) * lags()).reduce(2, keep_delays=True),
    "balanced": lambda: lags().reduce(2),
    "relative": lambda: lags().reduce(2, relative=True, band=(0, 3)),
    "krylov": lambda: lags()[0, 0].reduce(2, method="krylov", match=[1j]),
    "adaptive": lambda: zoo.heat_2d(3).reduce(2, method="adaptive"),
}


def contents(sys):
    """All that a user can read off a system, as JSON holds it."""
    H = sys.frdata if isinstance(sys, ct.FrequencyResponseData) else sys(1j * OMEGA, squeeze=False)
    found = {"type": type(sys).__name__, "dt": sys.dt, "inputs": sys.input_labels, "outputs": sys.output_labels}
    found |= {"parameter": getattr(sys, "parameter", None), "response": [H.real.tolist(), H.imag.tolist()]}
    if report := getattr(sys, "report", None):
        found["report"] = {name: getattr(report, name) for name in REPORTED} | {"details": sorted(report.details)}
        found["arrays"] = [np.shape(getattr(report, name)) for name in ("hsv", "V", "W")]
    return json.loads(json.dumps(found))


def parameters(function):
    return [[p.name, p.kind.name, repr(p.default)] for p in inspect.signature(function).parameters.values()]


def members(kind):
    names = {name for name in dir(kind) if not name.startswith("_") or name in vars(ct.StateSpace)}
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted(name for name in names.union(fields) if name not in ("__annotations__", "__weakref__"))


def interface():
    """Each public name, and each type that a public function returns."""
    public = {f"{module.__name__}.{name}": getattr(module, name) for module in (mor, zoo) for name in module.__all__}
    found = {}
    for name, value in public.items():
        found[name] = {} if inspect.isclass(value) and issubclass(value, Exception) else {"call": parameters(value)}
        if inspect.isclass(value):
            found[name]["bases"] = [
                base.__name__ for base in value.__mro__ if not base.__module__.startswith("ctrlmor")
            ]
            found[name]["members"] = members(value)
    validation = mor.validate(lags()[0, 0], ct.tf(1, [1, 1]), controller=0.1, inputs=([0, 1], [0, 1]))
    comparison = mor.compare(lags(), 2, ["balanced"])
    for value in (validation, validation.inputs[0], validation.margins, comparison, comparison.rows[0]):
        found[type(value).__name__] = {"members": members(type(value))}
    return found


def as_lines(table):
    return "{\n" + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items()) + "\n}\n"


if __name__ == "__main__":
    folder, saved = Path(sys.argv[1]), {}
    for name, make in SAVED.items():
        system = make()
        saved[name] = contents(system)
        for suffix in (".mat", ".npz"):
            mor.save(folder / (name + suffix), system)
    (folder / "saved.json").write_text(as_lines(saved))
    (folder / "interface.json").write_text(as_lines(interface()))
