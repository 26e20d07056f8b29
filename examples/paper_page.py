"""Sets the results of paper_tables.py beside the printed tables, in Markdown."""

import contextlib
import csv
import itertools
import math
import platform
import re
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from jaxsurv.runner.hardware import core_count
from jaxsurv.simulate import Study, paper

BEGIN, END = "<!-- begin: written by examples/paper_tables.py -->", "<!-- end -->"
PRINTED_DATASETS = 1000
FITS, TERMS = "OPI", ("b1", "b2")
LABELS = {"bias": "bias", "rmse": "RMSE", "sd": "SD", "se": "SE", "coverage": "coverage"}
LABELS |= {"lower": "lower", "upper": "upper"}
HAZARDS = {1: "1", 2: "2t", 3: "3t²"}


class Result(NamedTuple):
    cell: paper.Cell
    number: int
    study: Study
    censored: Study | None
    seconds: float


class Pair(NamedTuple):
    """One figure, ours and as printed, each with its Monte Carlo error."""

    ours: float
    error: float
    printed: str
    printed_error: float
    difference_error: float

    @property
    def z(self):
        return (self.ours - float(self.printed)) / self.difference_error

    @property
    def differs(self):
        return not abs(self.z) <= 3

    def text(self, digits):
        ours, printed = (
            f"({error * 10**digits:.0f})" for error in (self.error, self.printed_error)
        )
        return f"{self.ours:.{digits}f}{ours} / {float(self.printed):.{digits}f}{printed}"


class Row(NamedTuple):
    result: Result
    fit: str
    term: str
    pairs: dict[str, Pair]


def read_printed():
    """The printed rows, by table, cell number, fit and term."""
    lines = Path(__file__).with_name("paper_tables.csv").read_text().splitlines()
    rows = csv.DictReader(line for line in lines if not line.startswith("#"))
    return {(int(r["table"]), i // 6 % 12 + 1, r["fit"], r["term"]): r for i, r in enumerate(rows)}


def pair(study, name, index, printed):
    """The paper gives no errors. If both ran one design, its errors are ours at its size."""
    count = len(study.estimates.value) - study.n_failed[index]
    error = study.monte_carlo_error[name][index]
    other = error * math.sqrt(count / PRINTED_DATASETS)
    ours, combined = getattr(study, name)[index], math.hypot(error, other)
    if name == "coverage":
        share = float(printed)
        other = math.sqrt(share * (1 - share) / PRINTED_DATASETS)
        # Pooled, since a share of exactly 0 or 1 would claim to have no error.
        pooled = np.average([ours, share], weights=[count, PRINTED_DATASETS])
        combined = math.sqrt(pooled * (1 - pooled) * (1 / count + 1 / PRINTED_DATASETS))
    return Pair(ours, error, printed, other, combined)


def compare(results, printed):
    for result, (j, term), (i, fit) in itertools.product(
        results, enumerate(TERMS), enumerate(FITS)
    ):
        row = printed[result.cell.table, result.number, fit, term]
        pairs = {name: pair(result.study, name, (i, j), row[name]) for name in LABELS if row[name]}
        yield Row(result, fit, term, pairs)


def markdown(header, rows):
    return "\n".join(
        f"| {' | '.join(map(str, r))} |" for r in [header, ["---"] * len(header), *rows]
    )


def setting(cell):
    rest = f"n {cell.n}, b {cell.coef}" if cell.censored is None else f"{cell.censored:.0%}"
    return f"h0 = {HAZARDS[cell.shape]}, {rest}"


def entry(name, pair):
    text = pair.text(3 if name == "coverage" else 4)
    return f"**{text}**" if pair.differs else text


def hardware():
    if (device := jax.devices()[0]).platform != "cpu":
        return f"{jax.device_count()} x {device.device_kind}"
    name = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, TypeError):
        name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    return f"{core_count()} CPU cores ({name})"


def overview(results, rows, seed):
    lines = []
    for table, group in itertools.groupby(results, lambda result: result.cell.table):
        group = list(group)
        pairs = [p for row in rows if row.result.cell.table == table for p in row.pairs.values()]
        datasets, replicates = len(group[0].study.estimates.value), group[0].cell.replicates
        fits = len(group) * datasets * len(FITS) * replicates
        failed = sum(result.study.n_failed.max(axis=1).sum() for result in group)
        seconds = round(sum(result.seconds for result in group))
        sizes = [f"{len(group)} x {datasets:,}", replicates, f"{fits:,}", failed]
        counts = [len(pairs), sum(p.differs for p in pairs)]
        lines.append([table, *sizes, f"{seconds // 60} min {seconds % 60} s", *counts])
    header = ["table", "cells x data sets", "replicates", "refits", "failed fits"]
    yield markdown([*header, "run time", "figures", "differ"], lines)
    yield f"Seed {seed}, JAX {jax.__version__}, {hardware()}. Times include compilation."


def differences(rows):
    yield "### Figures that differ by more than three errors"
    yield "Each is ours / printed, then the difference in errors."
    lines = []
    for (cell, fit), group in itertools.groupby(
        sorted(rows, key=lambda r: (r.result.cell.table, r.result.number, FITS.index(r.fit))),
        lambda row: (row.result.cell, row.fit),
    ):
        found = [
            f"{row.term} {LABELS[name]} {p.ours:.4f} / {p.printed} ({p.z:+.1f})"
            for row in group
            for name, p in row.pairs.items()
            if p.differs
        ]
        if found:
            lines.append([cell.table, setting(cell), fit, "; ".join(found)])
    yield markdown(["table", "cell", "fit", "figures"], lines) if lines else "None does."


def limits(rows):
    """Splits the difference in table 4's limits for b2 into their place and their width."""
    lines = []
    for fit in FITS:
        chosen = [row for row in rows if (row.fit, row.term) == (fit, "b2")]
        ends = [[row.pairs["lower"], row.pairs["upper"]] for row in chosen]
        sides = np.array([[(p.ours, float(p.printed)) for p in both] for both in ends])
        se = np.array([row.result.study.se[FITS.index(fit), 1] for row in chosen])
        middle, width = sides.mean(axis=(0, 1)), np.median(np.diff(sides, axis=1)[:, 0].T / se, 1)
        lines.append([fit, "{:.4f} / {:.4f}".format(*middle), "{:.2f} / {:.2f}".format(*width)])
    yield markdown(["fit", "mean midpoint of the limits", "median width, in our SEs"], lines)


def shares(results, printed):
    lines = []
    for result in results:
        share = printed[2, result.number, "O", "b1"]["censored"]
        lines.append(
            [setting(result.cell), entry("bias", pair(result.censored, "bias", (), share))]
        )
    yield markdown(["cell", "censored share"], lines)


def table_section(table, rows):
    for term in TERMS:
        yield f"### Table {table}, {term}"
        lines = [
            [setting(row.result.cell) if row.fit == FITS[0] else "", row.fit]
            + [entry(*item) for item in row.pairs.items()]
            for row in rows
            if row.term == term
        ]
        yield markdown(["cell", "fit", *(LABELS[name] for name in rows[0].pairs)], lines)


def render(results, seed):
    printed = read_printed()
    rows = list(compare(results, printed))
    blocks = [*overview(results, rows, seed), *differences(rows)]
    for table, group in itertools.groupby(rows, lambda row: row.result.cell.table):
        group = list(group)
        blocks += table_section(table, group)
        if table == 2:
            blocks += ["### Table 2, censoring"]
            blocks += shares([result for result in results if result.cell.table == 2], printed)
        if table == 4:
            blocks += ["### Table 4, place and width of the limits for b2", *limits(group)]
    return "\n\n".join(blocks)


def splice(page, text):
    """Replaces what stands between the markers."""
    before, _, rest = page.partition(BEGIN)
    _, found, after = rest.partition(END)
    if not found:
        raise ValueError(f"the page must hold the lines {BEGIN} and {END}")
    return f"{before}{BEGIN}\n\n{text}\n\n{END}{after}"
