"""The README, the manual, the examples and the notebooks run, and say what the package offers."""

import importlib
import inspect
import re
import runpy
import subprocess
import sys
from pathlib import Path

import jax
import nbclient
import nbformat
import pytest

import jaxsurv as js
from jaxsurv.compat import enable_x64
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def name_of(path):
    return path.name


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture
def as_a_user(tmp_path, monkeypatch):
    """JAX's default settings, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    with enable_x64(False), jax.numpy_rank_promotion("allow"):
        yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name_of)
@pytest.mark.further_cases
def test_a_page_runs(page, as_a_user):
    exec(compile("\n".join(blocks(page)), page.name, "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(
        r"\]\((?!https?:)([^)#]+)[^)]*\)", re.sub(r"`[^`]*`", "", page.read_text())
    )
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def public_objects():
    for name in js.__all__:
        value = getattr(js, name)
        if inspect.ismodule(value):
            yield from ((inner, getattr(value, inner)) for inner in value.__all__)
        else:
            yield name, value


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "api.md").read_text()
    assert [name for name, value in public_objects() if not value.__doc__] == []
    assert [name for name, _ in public_objects() if f"`{name}`" not in page] == []


def test_type_checkers_see_the_same_names():
    stub = (ROOT / "jaxsurv" / "__init__.pyi").read_text()
    imports = re.findall(r"from (\S+) import (\w+) as", stub)
    assert sorted(name for _, name in imports) == js.__all__
    for module, name in imports:
        assert getattr(importlib.import_module(module), name) is getattr(js, name)


@pytest.mark.parametrize(
    ("script", "expected"), [("curves.py", "Top tenth"), ("neural_cox.py", "95% interval")]
)
@pytest.mark.further
def test_an_example_runs(script, expected, as_a_user, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [script])
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    assert expected in capsys.readouterr().out


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=name_of)
@pytest.mark.further
def test_a_notebook_runs_and_draws(path, monkeypatch):
    monkeypatch.setenv("JAXSURV_SMALL", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=path.parent, timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert [output.text for output in outputs if "Warning" in output.get("text", "")] == []


@pytest.mark.parametrize("name", ["jaxsurv-0.1.0-py3-none-any.whl", "clone", None])
def test_the_notebooks_find_what_to_install(name, tmp_path, monkeypatch):
    cells = [nbformat.read(path, 4).cells[0].source for path in ROOT.glob("notebooks/*.ipynb")]
    [cell] = {cell.split("invalidate_caches()")[0] + "invalidate_caches()" for cell in cells}
    commands = []

    def pip(command, **_):
        commands.append([*command, Path(command[command.index("-c") + 1]).read_text()])
        return subprocess.CompletedProcess(command, 0)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    monkeypatch.setattr(subprocess, "run", pip)
    monkeypatch.setitem(sys.modules, "jaxsurv", js)  # the cell removes it
    if name is None:
        with pytest.raises(RuntimeError, match="Set SOURCE"):
            exec(cell, {})
        return
    marker = tmp_path / (name if name.endswith(".whl") else f"{name}/jaxsurv/__init__.py")
    marker.parent.mkdir(parents=True, exist_ok=True)
    marker.touch()
    exec(cell, {})
    [[*command, pins]] = commands
    assert str(tmp_path / name) in command
    assert f"jax=={jax.__version__}" in pins.split()
