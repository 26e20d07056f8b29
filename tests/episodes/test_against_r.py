import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from tests.support import reference

R = reference("episodes")
DATA, LABS, DOSES, VISITS = (pd.DataFrame(R[name]) for name in ("data", "labs", "doses", "visits"))


def assert_same(ours, theirs):
    assert set(ours) == set(theirs)
    for name in theirs:
        assert_allclose(ours[name].astype(float), theirs[name].astype(float), 1e-9, err_msg=name)


def test_split_is_survsplit():
    options = {"cuts": R["cuts"], "episode": "episode"}
    right = js.episodes.split(DATA[["time", "status"]], "time", "status", id="row", **options)
    assert_same(right, pd.DataFrame(R["right"]))
    late = js.episodes.split(DATA, "time", "status", start="entry", **options)
    assert_same(late, pd.DataFrame(R["late"]))


def test_merge_is_tmerge():
    with pytest.warns(js.DataWarning):
        ours = js.episodes.merge(
            DATA,
            "time",
            "status",
            id="id",
            start="entry",
            at="day",
            measurements=[LABS.assign(filled=LABS["value"]), DOSES.assign(treated=1, count=1)],
            events=VISITS.assign(visit=1, number=1, burden=VISITS["grade"]),
            initial={"filled": 9, "treated": 0},
            cumulative=["count", "dose", "number", "burden"],
        )
    theirs = pd.DataFrame(R["merged"]).rename(columns={"tstart": "entry", "tstop": "time"})
    assert_same(ours, theirs)
