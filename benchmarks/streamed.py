"""A Cox fit streamed from Parquet, beside the same fit in memory; and its peak memory."""

import tempfile

import pandas as pd
import pyarrow.dataset

import jaxsurv as js
from benchmarks.harness.data import FORMULA, check_equal, make_data, make_frame
from benchmarks.harness.memory import peak_memory
from benchmarks.harness.report import Limit, Speed
from benchmarks.harness.timing import Python, measure, race


def write_files(folder, numbers):
    """Each has ten million tied rows."""
    for k in numbers:
        make_frame(*make_data(10**7, 10, tied=True, seed=k)).to_parquet(f"{folder}/{k}.parquet")


def streamed(folder):
    return js.coxph(FORMULA, pyarrow.dataset.dataset(folder), batch_rows=1_000_000)


def in_memory(folder):
    return lambda: js.coxph(FORMULA, pd.read_parquet(folder)).summary()


def run():
    with tempfile.TemporaryDirectory() as folder:
        write_files(folder, [0])
        ours, whole = race(
            lambda: streamed(folder).summary(),
            Python(in_memory, folder),
            rounds=3,
        )
        check_equal(ours.result, whole.result, 1e-8)
        work, peer = (
            "`coxph` from Parquet, 10,000,000 x 10, tied",
            "our fit in memory, with reading",
        )
        yield Speed(work, ours, peer, whole, 0.25, 0.7)

        write_files(folder, range(1, 5))
        code = f"from benchmarks.streamed import *\nassert streamed({folder!r}).n == 5 * 10**7"
        memory = measure(lambda: peak_memory(code), rounds=0)
        yield Limit("`coxph` from Parquet, 50,000,000 x 10: a whole process", memory.seconds, "s")
        yield Limit("`coxph` from Parquet, 50,000,000 x 10: peak memory", memory.result, "GB", 2)
