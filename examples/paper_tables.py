"""Reproduces tables 1 to 4 of Rong et al. (2022), beside the printed figures.

    python examples/paper_tables.py                                      # the paper's sizes
    python examples/paper_tables.py --tables 3 --cells 1 --datasets 100  # a part

A full run writes its figures into paper_tables.csv, and prints the table of docs/replication.md.
After an interruption, the same command carries on where it stopped.
"""

import argparse
import csv
import io
import json
import math
import sys
import time
from pathlib import Path

import jax
import numpy as np

from jaxsurv import simulate
from jaxsurv.files import atomic_write
from jaxsurv.simulate import paper

ROOT = Path(__file__).resolve().parent.parent
TABLES, CELLS, DATASETS = [1, 2, 3, 4], list(range(1, 13)), 1000
CSV = ROOT / "examples" / "paper_tables.csv"
FITS, TERMS = "OPI", ("b1", "b2")
FIGURES = ("bias", "rmse", "sd", "se", "coverage", "lower", "upper")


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
    add("--output", type=Path, help="a CSV file; by default only a full run writes one")
    options = parser.parse_args(arguments)
    options.tables, options.cells = sorted(set(options.tables)), sorted(set(options.cells))
    if options.datasets < 2:
        parser.error("--datasets must be at least 2")
    full = (options.tables, options.cells, options.datasets) == (TABLES, CELLS, DATASETS)
    if full and options.output is None:
        options.output = CSV
    if options.output is not None and not options.output.parent.is_dir():
        parser.error(f"cannot write {options.output}: its folder does not exist")
    return options


def read(path=CSV):
    """The file's comments, and its rows by table, cell number, fit and term."""
    lines = path.read_text("utf-8").splitlines(keepends=True)
    rows = enumerate(csv.DictReader(line for line in lines if not line.startswith("#")))
    comments = "".join(line for line in lines if line.startswith("#"))
    return comments, {(int(r["table"]), i // 6 % 12 + 1, r["fit"], r["term"]): r for i, r in rows}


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
    failed = study.n_failed.max(axis=1).sum()
    message = f"table {table}, cell {number}: {clock['seconds']:.1f} s, {failed} failed fits"
    print(message, file=sys.stderr)

    censored = ""
    if cell.censored is None:  # the share is a result here, and not a setting
        generate = paper.generator(cell)
        shares = simulate.study(key, generate, censored_share, 0, datasets=options.datasets)
        censored = f"{float(shares.bias):.4f}"
    return study, censored


def differs(study, name, index, printed):
    """Whether a figure is over three errors of the difference from the printed one.

    The paper gives no errors. If both ran one design, its errors are ours at its size.
    """
    ours, count = getattr(study, name)[index], len(study.estimates.value) - study.n_failed[index]
    error = study.monte_carlo_error[name][index] * math.sqrt(1 + count / DATASETS)
    if name == "coverage":
        # Pooled, since a share of exactly 0 or 1 would claim to have no error.
        pooled = np.average([ours, printed], weights=[count, DATASETS])
        error = math.sqrt(pooled * (1 - pooled) * (1 / count + 1 / DATASETS))
    return not abs(ours - printed) <= 3 * error


def compared(row, study, censored):
    """A row of the CSV, with the study's figures in place of the stored ones."""
    index = FITS.index(row["fit"]), TERMS.index(row["term"])
    names = [name for name in FIGURES if row[name]]
    row = row | {"our_censored": censored}
    for name in names:
        digits = 3 if name == "coverage" else 4
        row[f"our_{name}"] = f"{getattr(study, name)[index]:.{digits}f}"
        row[f"error_{name}"] = f"{study.monte_carlo_error[name][index]:.{digits}f}"
    row["differs"] = " ".join(n for n in names if differs(study, n, index, float(row[n])))
    return row


def summary(rows):
    """A Markdown table of b2's figures, ours / printed, as means over each table's cells."""
    lines = [["table", "fit", "bias", "SD", "coverage", "figures that differ"], ["---"] * 6]
    for table, fit in dict.fromkeys((row["table"], row["fit"]) for row in rows):
        group = [row for row in rows if (row["table"], row["fit"]) == (table, fit)]
        b2, line = [row for row in group if row["term"] == "b2"], [table, fit]
        for name in ("bias", "sd", "coverage"):
            pairs = [(float(row[f"our_{name}"]), float(row[name])) for row in b2 if row[name]]
            line.append("{:.3f} / {:.3f}".format(*np.mean(pairs, axis=0)) if pairs else "")
        differing = sum(len(row["differs"].split()) for row in group)
        total = sum(bool(row[name]) for row in group for name in FIGURES)
        lines.append([*line, f"{differing} of {total}"])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main(arguments=None):
    options = parse(arguments)
    options.checkpoints.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_enable_x64", True)
    comments, stored = read()
    cells = {(t, n): run_cell(t, n, options) for t in options.tables for n in options.cells}
    rows = [compared(row, *cells[key[:2]]) for key, row in stored.items() if key[:2] in cells]
    print(summary(rows))
    if options.output is not None:
        writer = csv.DictWriter(text := io.StringIO(), list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        write(options.output, comments + text.getvalue())
        print(f"Wrote {options.output}", file=sys.stderr)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Interrupted. The same command carries on from here.")
