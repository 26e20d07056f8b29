"""Reproduces tables 1 to 4 of Rong et al. (2022), and writes them into docs/replication.md.

    python examples/paper_tables.py                                      # the paper's sizes
    python examples/paper_tables.py --tables 3 --cells 1 --datasets 100  # prints a part

After an interruption, the same command carries on where it stopped.
"""

import argparse
import json
import sys
import time
from pathlib import Path

import jax
from paper_page import Result, render, splice

from jaxsurv import simulate
from jaxsurv.files import atomic_write
from jaxsurv.simulate import paper

ROOT = Path(__file__).resolve().parent.parent
TABLES, CELLS, DATASETS = [1, 2, 3, 4], list(range(1, 13)), 1000


def parse(arguments):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--tables", type=int, nargs="+", choices=TABLES, default=TABLES)
    add("--cells", type=int, nargs="+", choices=CELLS, default=CELLS, help="in printed order")
    add("--datasets", type=int, default=DATASETS, help="for each cell")
    add("--seed", type=int, default=0)
    add("--checkpoints", type=Path, default=ROOT / "build" / "paper_tables", help="a folder")
    add("--page", type=Path, help="a page with the markers; by default only a full run writes one")
    options = parser.parse_args(arguments)
    options.tables, options.cells = sorted(set(options.tables)), sorted(set(options.cells))
    if options.datasets < 2:
        parser.error("--datasets must be at least 2")
    full = (options.tables, options.cells, options.datasets) == (TABLES, CELLS, DATASETS)
    if full and options.page is None:
        options.page = ROOT / "docs" / "replication.md"
    if options.page is not None:
        try:
            splice(options.page.read_text("utf-8"), "")
        except (OSError, ValueError) as error:
            parser.error(f"cannot update {options.page}: {error}")
    return options


def write(path, text):
    if jax.process_index() == 0:
        with atomic_write(path) as file:
            file.write(text.encode())


def censored_share(key, sample):
    return 1 - sample.event.mean(dtype=float)


def run_cell(table, number, options):
    """Runs or resumes one cell. Its time adds up over interruptions, and stops once it is done."""
    cell = paper.cells(table)[number - 1]
    key = jax.random.fold_in(jax.random.key(options.seed), 100 * table + number)
    name = f"seed-{options.seed}-datasets-{options.datasets}-table-{table}-cell-{number}"
    checkpoint, record = (options.checkpoints / (name + end) for end in (".npz", ".json"))
    clock = {"seconds": 0.0, "done": False}
    if checkpoint.exists() and record.exists():
        clock = json.loads(record.read_text())
    began, study = time.perf_counter(), None
    try:
        study = paper.run(key, cell, datasets=options.datasets, checkpoint=checkpoint)
    finally:
        if not clock["done"]:
            seconds = clock["seconds"] + time.perf_counter() - began
            clock = {"seconds": seconds, "done": study is not None}
            write(record, json.dumps(clock))
    print(f"table {table}, cell {number}: {clock['seconds']:.1f} s", file=sys.stderr)

    censored = None
    if cell.censored is None:  # the share is a result here, and not a setting
        generate = paper.generator(cell)
        censored = simulate.study(key, generate, censored_share, 0, datasets=options.datasets)
    return Result(cell, number, study, censored, clock["seconds"])


def main(arguments=None):
    options = parse(arguments)
    options.checkpoints.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_enable_x64", True)
    results = [run_cell(t, number, options) for t in options.tables for number in options.cells]
    text = render(results, options.seed)
    if options.page is None:
        print(text)
    else:
        write(options.page, splice(options.page.read_text("utf-8"), text))
        print(f"Wrote {options.page}", file=sys.stderr)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Interrupted. The same command carries on from here.")
