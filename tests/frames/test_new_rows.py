import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxsurv import DataError, DataWarning
from jaxsurv.frames import model_frame

RIGHT = "bs(a, df=4) + f * scale(b) + C(k) + strata(g, b > np.median(b)) + offset(center(b))"


@pytest.fixture
def frame(data):
    return model_frame(f"Surv(time, event) ~ {RIGHT} + cluster(h)", data)


def test_a_row_is_encoded_alike_whatever_comes_with_it(frame, data):
    data = data.drop(columns=["time", "event", "h"])
    row = data.iloc[3]
    other_order = data.iloc[3:].assign(f=pd.Categorical(data.f[3:], ["w", "z", "y", "x"]))
    forms = [row, row.to_dict(), {**row, "a": [row.a] * 2}, data.iloc[[3]].astype({"k": float})]
    for new in map(frame.design.encode, [*forms, other_order]):
        assert_allclose(new.x[0], frame.x[3], rtol=1e-15)
        assert (new.offset[0], new.strata[0]) == (frame.offset[3], frame.strata[3])
    assert list(frame.design.encode(row).index) == [3]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"f": "w"}, "'f' has the unseen level 'w'; the model knows 'x', 'y', 'z'"),
        ({"k": 4}, r"'C\(k\)' has the unseen level 4"),
        ({"k": "1"}, "unseen level '1'; the model knows 1, 2, 3"),
        ({"g": "w"}, "unseen stratum 'g=w"),
        ({"a": "low"}, "'a' must hold numbers"),
        ({"a": np.inf}, "'a' is infinite in rows 0, 1"),
    ],
)
def test_values_that_the_model_cannot_take(change, message, frame, data):
    with pytest.raises(DataError, match=message):
        frame.design.encode(data.iloc[:2].assign(**change))


def test_an_unseen_combination_of_seen_values_is_an_unseen_stratum(data):
    seen = data[(data.g == "u") | (data.k > 1)]
    design = model_frame("Surv(time, event) ~ a + strata(g, k)", seen).design
    with pytest.raises(DataError, match="unseen stratum 'g=v, k=1'"):
        design.encode(data)
    with pytest.raises(DataError, match="no column 'g'"):
        design.encode(data[["a"]])
    assert design.encode(data[["a"]], strata=False).strata is None


def test_a_row_with_a_gap_keeps_its_place(frame, data):
    gappy = data.assign(a=data.a.mask(data.index == 0), g=data.g.mask(data.index == 2))
    new = frame.design.encode(gappy)
    assert_array_equal(np.flatnonzero(~new.complete), [0, 2])
    assert np.isnan(new.x[[0, 2]]).all() and np.isnan(new.offset[[0, 2]]).all()
    assert_array_equal(new.x[new.complete], frame.x[new.complete])
    assert_array_equal(new.strata[new.complete], frame.strata[new.complete])
    assert np.isnan(frame.design.encode(data.assign(f=None)).x).all()
    assert frame.design.encode(data.iloc[:0]).x.shape == (0, len(frame.terms))


def test_beyond_the_knots(frame, data):
    with pytest.warns(DataWarning, match=r"beyond the outer knots of bs\(a, df=4\)"):
        frame.design.encode(data.assign(a=10.0))
    design = model_frame("Surv(time, event) ~ bs(a, df=4, extrapolation='clip')", data).design
    assert_array_equal(design.encode({"a": 10}).x, design.encode({"a": data.a.max()}).x)
