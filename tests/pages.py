"""Runs the manual's pages and notebooks, and checks or stores what they show.

A `python` block that prints is followed, after one blank line, by a `text` block with its output.
"""

import contextlib
import io
import re
import shutil
from decimal import Decimal
from pathlib import Path

import nbclient
import nbformat

from tests.support import ROOT

EXAMPLE = re.compile(
    r"^(?P<block>```python\n(?P<code>.*?)^```$)(?:\n\n```text\n(?P<shown>.*?)^```$)?",
    re.DOTALL | re.MULTILINE,
)
NUMBER = re.compile(r"(-?\d+(?:\.\d*)?(?:e[-+]?\d+)?)")


def close(first, second):
    """Whole numbers must be equal. Others may differ by one in the longer one's last digit."""
    first, second = Decimal(first), Decimal(second)
    last = min(first.as_tuple().exponent, second.as_tuple().exponent)
    return abs(first - second) <= (Decimal(10) ** last if last else 0)


def agree(shown, printed):
    """Whether two outputs have the same words and close numbers, whatever their spacing."""
    shown, printed = NUMBER.split(shown), NUMBER.split(printed)
    words = [["".join(part.split()) for part in parts[::2]] for parts in (shown, printed)]
    return words[0] == words[1] and all(map(close, shown[1::2], printed[1::2]))


def run(page):
    """Runs a page's examples in turn, and yields each with its line number and what it printed."""
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    for example in EXAMPLE.finditer(text):
        line = text.count("\n", 0, example.start()) + 1
        with contextlib.redirect_stdout(io.StringIO()) as stream:
            exec(compile("\n" * line + example["code"], str(page), "exec"), names)
        yield example, line, re.sub(r" +$", "", stream.getvalue(), flags=re.MULTILINE).strip("\n")


def differences(page):
    """A message for each example that does not print what the page shows."""
    return [
        f"{page.name}:{line} shows\n{example['shown'] or ''}\nbut prints\n{printed}\n"
        for example, line, printed in run(page)
        if not agree(example["shown"] or "", printed)
    ]


def rewrite(page, figures=ROOT / "docs" / "figures"):
    """Puts in the examples' output, and keeps each figure that the page both saves and shows."""
    blocks = iter(
        example["block"] + (f"\n\n```text\n{printed}\n```" if printed else "")
        for example, _, printed in list(run(page))
    )
    text = EXAMPLE.sub(lambda _: next(blocks), page.read_text("utf-8"))
    page.write_text(text, "utf-8")
    for name in re.findall(r"figures/([\w.-]+\.png)", text):
        if Path(name).exists():
            figures.mkdir(exist_ok=True)
            shutil.copy(name, figures)


def run_notebook(path, *, store=False):
    """Runs a notebook. Cells tagged `timing` describe the machine, so they are stored empty."""
    notebook = nbformat.read(path, as_version=4)
    metadata = nbformat.from_dict(notebook.metadata)  # a copy, without the kernel's versions
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.update(outputs=[], execution_count=None)
    options = {"skip_cells_with_tag": "timing"} if store else {}
    nbclient.execute(
        notebook, path.parent, timeout=600, record_timing=False, coalesce_streams=True, **options
    )
    if store:
        notebook.metadata = metadata
        nbformat.write(notebook, path)
    return notebook


def outputs_of(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]
