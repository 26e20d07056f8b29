"""The README, the manual, the examples and the notebooks run, and say what the package offers.

With JAXSURV_REWRITE=1, the tests that run pages and notebooks store their output and figures.
"""

import importlib
import inspect
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import jax
import nbformat
import pytest

import jaxsurv as js
from jaxsurv.compat import enable_x64
from tests import pages
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
REWRITE = os.environ.get("JAXSURV_REWRITE") == "1"


def name_of(path):
    return path.name


def has_examples(page):
    return pages.EXAMPLE.search(page.read_text("utf-8"))


@pytest.fixture
def as_a_user(tmp_path, monkeypatch):
    """JAX's default settings, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")  # pandas fits its tables to the terminal
    with enable_x64(False), jax.numpy_rank_promotion("allow"):
        yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=name_of)
@pytest.mark.further_cases
def test_a_page_prints_what_it_shows(page, as_a_user):
    if REWRITE:
        pages.rewrite(page)
    elif found := pages.differences(page):
        pytest.fail("\n".join([*found, "If that is right, set JAXSURV_REWRITE=1."]), pytrace=False)


@pytest.mark.parametrize(
    ("shown", "printed", "expected"),
    [
        ("age  0.017\nsex -0.513", " age 0.018 sex  -0.512\n", True),
        ("[0.5  1.  ] -0.0", "[0.4999 0.9999] 0.0", True),
        ("p = 0.0001", "p = 9.99e-05", True),
        ("0.017", "0.019", False),
        ("0.5", "0.52", False),
        ("0.513", "-0.513", False),
        ("1.2e-08", "1.2e-09", False),
        ("165 events", "164 events", False),
        ("age 1.5", "sex 1.5", False),
        ("1.5", "NaN", False),
        ("1 2", "12", False),
        ("1.5", "1.5 1.5", False),
        ("", "0", False),
    ],
)
def test_outputs_agree_to_their_last_digit(shown, printed, expected):
    assert pages.agree(shown, printed) == pages.agree(printed, shown) == expected


def test_a_page_with_missing_wrong_or_stale_output_fails_until_rewritten(as_a_user, tmp_path):
    def example(code, shown=None):
        return f"```python\n{code}\n```\n\n" + (f"```text\n{shown}\n```\n\n" if shown else "")

    page, figures = tmp_path / "page.md", tmp_path / "figures"
    saves = "import pathlib\nfor n in 'ab': pathlib.Path(n + '.png').touch()"
    end = "![](figures/a.png)\n\n```text\nNo example's output\n```\n"
    page.write_text(example("print(x := 1)") + example("print(x + 1)", 3) + example(saves, 4) + end)
    assert len(pages.differences(page)) == 3
    pages.rewrite(page, figures)
    expected = example("print(x := 1)", 1) + example("print(x + 1)", 2) + example(saves) + end
    assert page.read_text() == expected
    assert pages.differences(page) == []
    assert [path.name for path in figures.iterdir()] == ["a.png"]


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


@pytest.mark.parametrize("path", NOTEBOOKS, ids=name_of)
@pytest.mark.further
def test_a_notebook_runs_and_draws(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    if REWRITE:
        monkeypatch.delenv("JAXSURV_SMALL", raising=False)
        monkeypatch.setenv("TQDM_DISABLE", "1")
    else:
        monkeypatch.setenv("JAXSURV_SMALL", "1")
    outputs = pages.outputs_of(pages.run_notebook(path, store=REWRITE))
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert [output.text for output in outputs if "Warning" in output.get("text", "")] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=name_of)
def test_a_notebook_is_stored_with_small_clean_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert path.stat().st_size < 150_000
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    counts = [cell.execution_count for cell in cells if cell.metadata != {"tags": ["timing"]}]
    assert counts == list(range(1, len(counts) + 1)), "Store it with JAXSURV_REWRITE=1."
    assert not any("execution" in cell.metadata for cell in cells)
    assert "widgets" not in notebook.metadata
    outputs = pages.outputs_of(notebook)
    assert any("image/png" in output.get("data", {}) for output in outputs)
    for output in outputs:
        assert output.output_type != "error" and output.get("name") != "stderr"
        text = output.get("text") or output.data["text/plain"]
        assert not re.search(r"\r|%\||at 0x|/(tmp|home|Users)/|site-packages", text)


@pytest.mark.parametrize("name", ["jaxsurv-0.1.0-py3-none-any.whl", "clone", None])
def test_the_notebooks_find_what_to_install(name, tmp_path, monkeypatch):
    cells = [nbformat.read(path, 4).cells[0].source for path in NOTEBOOKS]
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
