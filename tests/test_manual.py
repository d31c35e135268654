"""The README, the docs and the examples run, and the layers import only downwards."""

import ast
import re
import runpy
from graphlib import TopologicalSorter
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


def imports(path):
    """The package's modules that this one imports when it runs."""
    for statement in ast.parse(path.read_text("utf-8")).body:
        if not (isinstance(statement, ast.If) and "TYPE_CHECKING" in ast.unparse(statement.test)):
            nodes = [node for node in ast.walk(statement) if isinstance(node, ast.ImportFrom)]
            yield from (node.module for node in nodes if node.module.startswith("ctrlmor."))


def test_imports_point_down_and_form_no_circle():
    paths = list(ROOT.glob("ctrlmor/*/**/*.py"))
    graph = {".".join(path.relative_to(ROOT).with_suffix("").parts): set(imports(path)) for path in paths}
    height = {name: LAYERS[name.split(".")[1]] for name in graph}
    assert [(name, other) for name in graph for other in graph[name] if height.get(other, 0) > height[name]] == []
    assert len(list(TopologicalSorter(graph).static_order())) >= len(graph) > 100


def test_the_reference_names_everything():
    text = (ROOT / "docs/reference.md").read_text("utf-8")
    assert [name for name in mor.__all__ + zoo.__all__ if not re.search(rf"`(mor\.)?{name}\b", text)] == []
