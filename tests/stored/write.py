"""Writes the files that every later release must open: python -m tests.stored.write

A file that exists stands for those that users have, so it is never written again.
"""

import json
from pathlib import Path

from jaxsurv.results import storage
from jaxsurv.runner import checkpoint
from tests.stored import cases


def place(version, name):
    folder = Path(__file__).parent / f"v{version}"
    folder.mkdir(exist_ok=True)
    return folder / name


def main():
    for name in cases.CASES:
        if not (path := place(storage.FORMAT_VERSION, f"{name}.jaxsurv")).exists():
            expected = cases.numbers(name, cases.make(name)).tolist()
            cases.save(name, path)
            path.with_suffix(".json").write_text(json.dumps(expected) + "\n")
    if not (path := place(checkpoint.FORMAT_VERSION, "cox.checkpoint")).exists():
        cases.checkpointed(40, path)


if __name__ == "__main__":
    main()
