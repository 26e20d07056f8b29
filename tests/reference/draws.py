"""Stores the rows that a seed draws from `veteran`, for analyses.R to refit."""

import json
from pathlib import Path

import jaxsurv as js

if __name__ == "__main__":
    found = js.coxph("Surv(time, status) ~ age", js.datasets.veteran()).bootstrap(3, seed=1)
    counts = [found.counts(b).tolist() for b in range(3)]
    Path(__file__).with_suffix(".json").write_text(json.dumps(counts) + "\n")
