"""Every pair of `coxph`'s options does what the manual's table says."""

import itertools
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from tests.practice_cases import simulated
from tests.support import ROOT

OPTIONS = {
    "strata": {"term": "strata(s)"},
    "offset": {"term": "offset(o)"},
    "start-stop": {"left": "start, time"},
    "frequency": {"frequency": "copies"},
    "weights": {"weights": "w"},
    "robust": {"term": "cluster(id)"},
    "exact ties": {"ties": "discrete"},
    "MM": {"solver": "mm"},
    "Firth": {"firth": True},
    "tt": {"term": "tt(x, np.log(t))"},
    "frailty": {"term": "frailty(id)"},
}


def refused_in_the_manual():
    page = (ROOT / "docs" / "cox.md").read_text().split("## Which options combine")[1]
    header, _, *rows = (
        line.split("|")[1:-1] for line in re.findall(r"^\|.*", page.split("\n## ")[0], re.M)
    )
    cells = ((row[0], *cell) for row in rows for cell in zip(header[1:], row[1:], strict=True))
    return {
        frozenset([a.strip(), b.strip()]) for a, b, mark in cells if mark.strip().startswith("no")
    }


def fit(pair, data):
    terms = [OPTIONS[name]["term"] for name in pair if "term" in OPTIONS[name]]
    options = {"left": "time", "term": None} | OPTIONS[pair[0]] | OPTIONS[pair[1]]
    del options["term"]
    return js.coxph(
        f"Surv({options.pop('left')}, event) ~ {' + '.join(['x', *terms])}", data, **options
    )


@pytest.mark.parametrize("pair", list(itertools.combinations(OPTIONS, 2)), ids=" and ".join)
def test_a_pair_works_or_is_refused_with_its_reason(pair):
    data = simulated(seed=1)
    if frozenset(pair) in refused_in_the_manual():
        with pytest.raises(ValueError, match=r"no definition|not combine|takes no|no cluster|MM"):
            fit(pair, data)
        return
    found = fit(pair, data)
    assert found.converged
    # Each of the two has an effect, and neither depends on the rows' order or the column's origin.
    for name in set(pair) - {"MM"}:
        [other] = set(pair) - {name}
        without = fit((other, other), data)
        assert not np.allclose(*([f.coef["x"], f.se["x"]] for f in (found, without)), 1e-5), name
    moved = fit(pair, data.assign(x=data["x"] + 100).sample(frac=1, random_state=0))
    assert_allclose([moved.coef, moved.se], [found.coef, found.se], atol=1e-5)
