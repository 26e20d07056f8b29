"""A Cox fit streamed from Parquet, beside the same fit in memory; and its peak memory."""

import tempfile

import pandas as pd
import pyarrow.dataset

import jaxsurv as js
from benchmarks.harness import (
    Limit,
    Speed,
    check_equal,
    make_data,
    make_frame,
    measure,
    peak_memory,
)

FORMULA = "Surv(time, event) ~ ."


def write_files(folder, numbers):
    """Each has ten million tied rows."""
    for k in numbers:
        make_frame(*make_data(10**7, 10, tied=True, seed=k)).to_parquet(f"{folder}/{k}.parquet")


def streamed(folder):
    return js.coxph(FORMULA, pyarrow.dataset.dataset(folder), batch_rows=1_000_000)


def run():
    with tempfile.TemporaryDirectory() as folder:
        write_files(folder, [0])
        ours = measure(lambda: streamed(folder), repeats=2)
        whole = measure(lambda: js.coxph(FORMULA, pd.read_parquet(folder)).summary(), repeats=2)
        check_equal(ours.result.summary(), whole.result, 1e-8)
        work, peer = (
            "`coxph` from Parquet, 10,000,000 x 10, tied",
            "our fit in memory, with reading",
        )
        yield Speed(work, ours, peer, whole.seconds, 0.25, 0.7)

        write_files(folder, range(1, 5))
        code = f"from benchmarks.streamed import *\nassert streamed({folder!r}).n == 5 * 10**7"
        memory = measure(lambda: peak_memory(code), repeats=0)
        yield Limit("`coxph` from Parquet, 50,000,000 x 10: a whole process", memory.seconds, "s")
        yield Limit("`coxph` from Parquet, 50,000,000 x 10: peak memory", memory.result, "GB", 2)
