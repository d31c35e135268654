"""Programs and files of every release keep working. `release.py` recorded each folder here with that release."""

import json
from pathlib import Path

import numpy as np
import pytest
from compatibility.release import contents, interface, lags

import ctrlmor as mor

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
FILES = sorted(path for release in RELEASES for suffix in ("mat", "npz") for path in release.glob(f"*.{suffix}"))
EMPTY = "<class 'inspect._empty'>"
# The methods and their options are keywords of `reduce`, which its signature does not show.
OPTIONS = {
    "balanced": {"gramians": "auto", "relative": False},
    "l1": {"poles": None, "alpha": None},
    "krylov": {"point": None, "two_sided": True, "directions": None},
    "prescribed_poles": {"poles": None, "point": None, "iterations": None, "process": "lanczos"},
    "adaptive": {"moments": 1, "bound": "tight"},
    "irka": {"iterations": 500},
    "aisiad": {"gramian_rank": None, "gramians": "adi", "iterations": 30},
    "dominant_gramians": {"gramian_rank": None, "gramians": "adi"},
    "loewner": {"stable": True},
    "vector_fit": {"iterations": 40},
    "prima": {"point": None},
    "positive_real": {},
    "spectral_zeros": {},
    "hankel": {},
    "hinf": {"feedthrough": True},
    "modal": {},
    "coprime": {},
    "pod": {"snapshots": None, "inputs": None, "initial_state": 0, "test_basis": None},
}


def breaks(old, new):
    """The parameters for which a call to `old` would not mean the same to `new`."""
    was_required = {p[0] for p in old if p[2] == EMPTY}
    new = [[*p[:2], EMPTY] if p[0] in was_required else p for p in new]  # every old call gives it, so a default is idle
    positional = [p for p in old if p[1].startswith("POSITIONAL")]
    moved = [p for p, now in zip(positional, new + [None] * len(old)) if p != now]
    required = [p for p in new if p not in old and p[2] == EMPTY and not p[1].startswith("VAR")]
    return moved + required + [p for p in old if p not in new]


def test_breaks_are_noticed():
    a, b, c = (["a", "POSITIONAL_OR_KEYWORD", EMPTY], ["b", "POSITIONAL_OR_KEYWORD", "1"], ["c", "KEYWORD_ONLY", "2"])
    assert not breaks([a], [a, b, c]) and not breaks([a], [[*a[:2], "None"]]) and breaks([b], [[*b[:2], EMPTY]])
    assert breaks([a, b], [b, a]) and breaks([a, c], [a]) and breaks([], [a]) and breaks([b], [[*b[:2], "2"]])


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_names_and_signatures(release):
    today = interface()
    for name, old in json.loads((release / "interface.json").read_text()).items():
        assert breaks(old.get("call", []), today[name].get("call", [])) == [], name
        for part in ("members", "bases"):
            assert set(old.get(part, [])) <= set(today[name].get(part, [])), name


@pytest.mark.parametrize("method", OPTIONS)
def test_methods_keep_their_options_and_defaults(method):
    sys = lags()[0, 1]
    sys = mor.frequency_response(sys, np.geomspace(0.1, 30, 20)) if method == "vector_fit" else sys
    assert sys.reduce(2, method=method, **OPTIONS[method])(1j) == sys.reduce(2, method=method)(1j)


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_saved_files_open_whole(path, tmp_path):
    wanted = json.loads((path.parent / "saved.json").read_text())[path.stem]
    response = wanted.pop("response")
    mor.save(tmp_path / path.name, mor.load(path))
    for sys in (mor.load(path), mor.load(tmp_path / path.name)):
        found = contents(sys)
        np.testing.assert_allclose(found.pop("response"), response, rtol=1e-10, atol=1e-14)
        assert found == wanted
        assert "report" not in wanted or wanted["report"]["method"] in str(sys.report)
