"""The formula language, against R's and formulaic's design matrices and against NumPy."""

import subprocess
import sys

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxsurv import DataError, datasets
from jaxsurv.frames import model_frame
from tests.support import reference


def frame_of(right, data, **options):
    return model_frame(f"Surv(time, event) ~ {right}", data, **options)


def assert_matches_formulaic(right, data):
    ours, theirs = frame_of(right, data, intercept=True), formulaic.model_matrix(right, data)
    assert ours.terms == tuple(theirs.columns), right
    assert_allclose(ours.x, theirs.to_numpy(float), atol=1e-12, err_msg=right)
    assert_array_equal(ours.design.encode(data.iloc[5:9]).x.round(12), ours.x[5:9].round(12))


@pytest.mark.filterwarnings("ignore:Some new rows lie beyond")
@pytest.mark.parametrize("right", reference("frames")["designs"])
def test_design_matrices_are_those_of_r(right):
    expected = reference("frames")["designs"][right]
    right = right.replace("factor(", "C(").replace("c(40, 60)", "[40, 60]")
    frame = model_frame(f"Surv(time, status) ~ {right}", datasets.veteran())
    assert_allclose(frame.x[::17], expected["x"], atol=1e-11)
    assert_allclose(frame.design.encode(reference("frames")["new"]).x, expected["new"], atol=1e-11)


@pytest.mark.parametrize(
    "right",
    [
        "1",
        "f - 1",
        "0 + f*g",
        "f:g:h",
        "a:f + g",
        "f + a %in% f",
        "(a + f + g)**2",
        "np.log(b) + I(a/10) + flag + {a+b} + I(a>0)",
        "bs(a,df=5)*g + bs(b, df=5, include_intercept=True)",
        "poly(a, 2, raw=True) + center(k) + standardize(b) + scale(a, center=3, ddof=0)",
        "cr(a, df=4, constraints='center') + cc(b, df=3, constraints='center')",
        "C(k) + C(f, contr.sum) + C(h, contr.poly) + C(g, Helmert)",
        "C(f, contr.treatment('y')) + C(h, Treatment(reference='r')) + C(k, levels=[3, 1, 2])",
        "C(f, [[1, 0], [0, 1], [2, 2]]) + C(h, {'low': [1, 0, 0], 'high': [0, 0, 1]})",
    ],
)
def test_design_matrices_are_those_of_formulaic(right, data):
    assert_matches_formulaic(right, data)


def test_random_formulas_match_formulaic(data):
    rng = np.random.default_rng(1)
    for _ in range(60):
        terms = [
            rng.choice([":", "*", "/"]).join(
                rng.choice(["a", "f", "g", "h", "C(k)", "poly(b, 2)"], size, replace=False)
            )
            for size in rng.integers(1, 4, rng.integers(1, 4))
        ]
        assert_matches_formulaic(" + ".join(terms) + rng.choice(["", " - 1", " - f"]), data)


def test_factors_lose_a_level_without_an_intercept_column(data):
    for right in ("f + a", "f + a - 1"):
        frame = frame_of(right, data)
        assert frame.terms == ("f[T.y]", "f[T.z]", "a")
        assert frame.design.term_columns == {"f": (0, 1), "a": (2,)}
        assert frame.x.flags.c_contiguous and frame.x.dtype == np.float64


@pytest.mark.parametrize("df", [3, 5])
def test_a_cubic_spline_spans_what_formulaics_does_with_no_aliased_column(data, df):
    ours = frame_of(f"cr(a, df={df})", data, intercept=True).x
    theirs = formulaic.model_matrix(f"0 + cr(a, df={df})", data).to_numpy()
    assert ours.shape[1] == np.linalg.matrix_rank(ours) == df
    assert np.linalg.matrix_rank(np.hstack([ours, theirs])) == df


def test_a_factor_keeps_its_order_and_loses_unused_levels(data):
    data["f"] = pd.Categorical(data.f, ["unused", "z", "y", "x"])
    data["band"] = pd.cut(data.b, [1, 1.5, 2])
    assert frame_of("f + band", data).terms == ("f[T.y]", "f[T.x]", "band[T.(1.5, 2.0]]")


def test_a_factor_with_one_level_is_a_constant_column(data):
    frame = frame_of("f", data.assign(f="x"))
    assert frame.terms == ("f[x]",) and (frame.x == 1).all()


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("I(k^2 + 1)", lambda d: d.k**2 + 1),
        ("I(k == 1 | k == 3)", lambda d: d.k != 2),
        ("I((a > 0) & ~flag)", lambda d: (d.a > 0) & ~d.flag),
        ("I(1 < k <= 2)", lambda d: d.k == 2),
        ("I(f in ['x', 'z'])", lambda d: d.f != "y"),
        ("I(k not in (1, 2))", lambda d: d.k == 3),
        ("f.isin(['x'])", lambda d: d.f == "x"),
        ("I('x' != f)", lambda d: d.f != "x"),
        ("np.where(f == 'y', 'b & !c ^ `d` %in% 1:2', 'a')", lambda d: d.f == "y"),
        ("a.clip(upper=0.5)", lambda d: d.a.clip(upper=0.5)),
        ("a.between(-1, 0)", lambda d: d.a.between(-1, 0)),
        ("I((a > 0).astype(int) * 1e-2)", lambda d: (d.a > 0) / 100),
        ("I(a if flag else -b)", lambda d: np.where(d.flag, d.a, -d.b)),
        ("np.where(a > 0, 'up', 'down')", lambda d: d.a > 0),
        ("np.digitize(a, np.quantile(a, [0.5]))", lambda d: d.a >= d.a.median()),
        ("I((a - np.mean(a)) / a.std())", lambda d: (d.a - d.a.mean()) / d.a.std()),
        ("np.sin(2 * np.pi * Q('b'))", lambda d: np.sin(2 * np.pi * d.b)),
        ("np.round(np.maximum(a, b), 1)", lambda d: np.maximum(d.a, d.b).round(1)),
    ],
)
def test_expressions(expression, expected, data):
    frame = frame_of(expression, data)
    assert_allclose(frame.x[:, 0], expected(data), atol=1e-14)
    assert_array_equal(frame.design.encode(data.iloc[:2]).x, frame.x[:2])


def test_a_dot_is_every_column_without_another_role(data):
    frame = frame_of(". - h + strata(g) + offset(np.log(b)) + cluster(f)", data, weights="k")
    assert frame.terms == ("a", "flag")
    assert frame_of(".^2", data[["time", "event", "a", "b"]]).terms == ("a", "b", "a:b")
    assert frame_of(".", data[["time", "event"]]).x.shape == (60, 0)


def test_a_dot_over_many_columns_of_mixed_types():
    x = np.random.default_rng(0).normal(size=(2500, 150))
    x[:, 7] = np.arange(2500)
    data = pd.DataFrame(x).assign(time=1.0, event=1).astype({7: int})
    frame = frame_of(".", data)
    assert_array_equal(frame.x, x)
    assert frame.terms == tuple(map(str, range(150)))


def test_a_plain_formula_imports_neither_formulaic_nor_narwhals():
    code = """if True:
        import sys
        from jaxsurv.frames import model_frame
        data = {"t": [1, 2], "e": [1, 0], "a": [1, 2], "f": ["u", "v"]}
        model_frame("Surv(t, e == 1) ~ . + np.log(a) + strata(f)", data)
        assert not {"formulaic", "narwhals"} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-c", code], check=True)


def test_specials(data):
    frame = frame_of("a + strata(g, k > 1) + offset(b) + offset(2 * a) + cluster(f)", data)
    labels = [f"g={g}, k > 1={k > 1}" for g, k in zip(data.g, data.k, strict=True)]
    assert frame.strata_labels == tuple(sorted(set(labels)))
    assert [frame.strata_labels[code] for code in frame.strata] == labels
    assert_array_equal(frame.cluster_labels[frame.cluster], data.f)
    assert_allclose(frame.offset, data.b + 2 * data.a)
    assert_array_equal(frame_of("strata(g) + strata(k > 1)", data).strata, frame.strata)


def test_groups(data):
    data["f"] = pd.Categorical(data.f, ["z", "unused", "y", "x"])
    frame = frame_of("f", data, groups=True)
    assert frame.group_labels == ("z", "y", "x") and frame.x.shape == (60, 0)
    assert_array_equal(np.array(frame.group_labels)[frame.group], data.f)
    assert frame_of("k", data, groups=True).group_labels == (1, 2, 3)
    assert frame_of("k + g", data, groups=True).group_labels[:2] == ("k=1, g=u", "k=1, g=v")
    assert frame_of("1", data, groups=True).group is None


def test_frequencies_learn_as_repeated_rows_do(data):
    right = "bs(a, df=5) + poly(b, 2) + scale(a * b)"
    counted = frame_of(right, data, frequency="k")
    repeated = frame_of(right, data.loc[data.index.repeat(data.k)])
    assert_array_equal(np.repeat(counted.x, data.k, axis=0), repeated.x)


def test_replacing_a_variable_equals_reading_the_changed_data(data):
    right = "b + bs(a, df=4) + f:np.exp(a)"
    frame = frame_of(right, data, keep_variables=True)
    changed = data.assign(a=data.a / 2)
    replaced = frame.with_variables({"a": changed.a.to_numpy()})
    assert_array_equal(replaced.x, frame_of(right, changed).x)
    assert_array_equal(replaced.design.matrix(replaced.variables), replaced.x)
    new = replaced.design.encode(data, adjust=lambda raw: {"a": raw["a"] / 2})
    assert_array_equal(new.x, replaced.x)
    assert frame.design.columns_using("a") == tuple(range(1, 8))
    assert (frame.design.plain_column("b"), frame.design.plain_column("a")) == (0, None)
    with pytest.raises(ValueError, match="offset"):
        frame_of("a + offset(a)", data, keep_variables=True).with_variables({"a": frame.time})


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(time, event)", "two sides"),
        ("Surv(time, event) ~", "two sides"),
        ("time ~ a", "left side must be"),
        ("Surv() ~ a", "left side must be"),
        ("Surv(time, event, type='left') ~ a", "left side must be"),
        ("Interval(time, time) ~ a", r"not Interval\(lower, upper\)"),
        ("Surv(time, event) ~ a +", "ends with an operator"),
        ("Surv(time, event) ~ a b", "backticks"),
        ("Surv(time, event) ~ a * 2", r"inside I\(\)"),
        ("Surv(time, event) ~ a > 0", r"inside I\(\)"),
        ("Surv(time, event) ~ np.log(a", "brackets"),
        ("Surv(time, event) ~ rcs(k)", r"Did you mean ns\(\)"),
        ("Surv(time, event) ~ stratum(k)", r"Did you mean strata\(\)"),
        ("Surv(time, event) ~ a:offset(b)", "interaction"),
        ("Surv(time, event) ~ I(offset(b))", "term of its own"),
        ("Surv(time, event) ~ strata()", r"strata\(a\)"),
        ("Surv(time, event) ~ strata(bs(a))", "several columns"),
        ("Surv(time, event) ~ np.log(bs(a))", "outermost"),
        ("Surv(time, event) ~ bs(a, df=1)", "df of at least 3"),
        ("Surv(time, event) ~ cr(a, df=2)", "df is too small"),
        ("Surv(time, event) ~ bs(a, dof=4)", "dof"),
        ("Surv(time, event) ~ poly(k, 3)", "distinct values"),
        ("Surv(time, event) ~ C(f, contr.treatment('w'))", "Cannot code"),
        ("Surv(time, event) ~ C(f, levels=['x'])", "'y', 'z'"),
        ("Surv(time, event) ~ I(f == 1)", "mixes text"),
        ("Surv(time, event) ~ I(a[0])", "cannot use"),
        ("Surv(time, event) ~ np.load('file')", "cannot call np.load"),
        ("Surv(time, event) ~ __import__('os').getcwd()", "cannot call"),
        ("Surv(time, event) ~ np.log(b, a)", "takes 1 argument"),
        ("Surv(time, event) ~ np.log(b, out=a)", "out"),
    ],
)
def test_a_bad_formula_gets_its_own_message(formula, message, data):
    before = data.copy()
    with pytest.raises(ValueError, match=message):
        model_frame(formula, data)
    pd.testing.assert_frame_equal(data, before)


def test_bad_options(data):
    with pytest.raises(ValueError, match=r"does not take strata\(\)"):
        frame_of("strata(g)", data, specials=("offset",))
    with pytest.raises(ValueError, match="name of a column"):
        frame_of("a", data, weights=data.b)
    with pytest.raises(ValueError, match="missing must be"):
        frame_of("a", data, missing="omit")
    with pytest.raises(ValueError, match="time_tolerance"):
        frame_of("a", data, time_tolerance=-1)
    with pytest.raises(TypeError, match="formula comes first"):
        model_frame(data, "Surv(time, event) ~ a")
    with pytest.raises(DataError, match="got ndarray"):
        frame_of("a", data.to_numpy())
