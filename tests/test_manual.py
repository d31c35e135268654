"""The README, the docs and the examples run, and the layers import only downwards."""

import ast
import re
import runpy
from pathlib import Path

import pytest

import ctrlmor as mor
import systems_zoo as zoo

ROOT = Path(__file__).parent.parent
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text("utf-8")
]
LAYERS = {
    layer: height
    for height, layer in enumerate(
        [
            "runtime",
            "linalg",
            "models",
            "gramians",
            "systems",
            "analysis",
            "fitting",
            "io",
            "plots",
            "request",
            "methods",
            "reduction",
            "workflows",
        ]
    )
}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_in_the_manual_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(compile(block, page.name, "exec"), scope)
    assert "mor" in scope


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda script: script.name)
def test_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [script.name])
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed and all((tmp_path / name).exists() for name in re.findall(r"\w+\.png", printed))


def test_imports_point_down():
    upward = []
    for path in ROOT.glob("ctrlmor/**/*.py"):
        layer = path.relative_to(ROOT / "ctrlmor").with_suffix("").parts[0]
        if layer == "__init__" or path == ROOT / "ctrlmor/systems/base.py":
            continue
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            module = node.module.split(".") if isinstance(node, ast.ImportFrom) else [""]
            if module[0] == "ctrlmor" and LAYERS[module[1]] > LAYERS[layer]:
                upward.append((path.name, node.module))
    assert upward == []


def test_the_reference_names_everything():
    text = (ROOT / "docs/reference.md").read_text("utf-8")
    assert [name for name in mor.__all__ + zoo.__all__ if not re.search(rf"`(mor\.)?{name}\b", text)] == []
