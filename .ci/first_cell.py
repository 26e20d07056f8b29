"""Runs a notebook's first cell beside a wheel and `plan.json`, which pip's dry run has written.

Neither that cell nor a plain `pip install` may change a package that is already installed.
"""

import importlib.metadata
import json
from pathlib import Path


def installed():
    return {each.name.lower(): each.version for each in importlib.metadata.distributions()}


before = installed()
plan = json.loads(Path("plan.json").read_text())["install"]
assert not before.keys() & {item["metadata"]["name"].lower() for item in plan}

notebook = Path(__file__).parent.parent / "notebooks" / "quick_start.ipynb"
exec("".join(json.loads(notebook.read_text())["cells"][0]["source"]))
assert before.items() < installed().items()
assert "jaxsurv" in installed()
