"""Writes the files that every later release must open: python -m tests.stored.write

A file that exists stands for those that users have, so it is kept. `--replace` writes them all
again, which is right only while no release has the format.
"""

import argparse
import json
from pathlib import Path

from jaxsurv.models.storage import FORMAT_VERSION
from tests.stored import cases


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replace", action="store_true")
    replace = parser.parse_args().replace
    folder = Path(__file__).parent / f"v{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    for name in cases.CASES:
        path = folder / f"{name}.jaxsurv"
        if replace or not path.exists():
            expected = cases.numbers(name, cases.make(name)).tolist()
            cases.save(name, path)
            path.with_suffix(".json").write_text(json.dumps(expected) + "\n")
            print(f"{path.name}: {path.stat().st_size:,} bytes")
    if replace or not (folder / "cox.checkpoint").exists():
        (folder / "cox.checkpoint").unlink(missing_ok=True)
        cases.checkpointed(40, folder / "cox.checkpoint")


if __name__ == "__main__":
    main()
