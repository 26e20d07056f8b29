"""A fit to batches equals the fit in memory."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from tests.streamed_cases import FORMULA, OPTIONS, assert_same, untidy
from tests.support import assert_programs_lower_for_gpu, further, recording

DATA = untidy()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Files of which one is empty, and one alone has the last level and the last stratum."""
    path, table = tmp_path_factory.mktemp("parquet"), pa.Table.from_pandas(DATA)
    table = table.append_column("unread", pa.array([[1]] * len(table)))
    for k, (top, size) in enumerate([(0, 100), (100, 0), (100, 80), (180, 60)]):
        pa.parquet.write_table(table.slice(top, size), path / f"{k}.parquet", row_group_size=32)
    return path


@pytest.mark.parametrize("kind", ["dataset", "lazy", "pandas", "arrow"])
def test_every_source_gives_the_fit_in_memory(kind, folder):
    data = {
        "dataset": pa.dataset.dataset(folder),
        "lazy": pl.scan_parquet(folder),
        "pandas": DATA.sample(frac=1, random_state=0),
        "arrow": pa.Table.from_pandas(DATA),
    }[kind]
    assert_same(
        js.coxph(FORMULA, data, batch_rows=50, **OPTIONS), js.coxph(FORMULA, DATA, **OPTIONS)
    )


@pytest.mark.parametrize(
    "right",
    [
        "1",
        "scale(x) + center(big) + I(o - np.mean(o) > np.std(o) / 2) + standardize(x - x.max()):o",
        "ns(x, knots=[0]) + bs(o, knots=[0.3], degree=2) + poly(big - 1e9, 2, raw=True)",
        "relevel(factor(arm), 'rare') + C(s, contr.sum) + C(copies)",
        "x:strata(s) + strata(arm == 'a', s)",
        "I(x + 900) + I((x + 900)**2) + I((x + 900)**3)",
    ],
)
def test_a_formula_learns_what_it_would_in_memory(right):
    formula = f"Surv(start, time, event) ~ {right}"
    fits = (js.coxph(formula, DATA, frequency="copies", batch_rows=rows) for rows in (37, None))
    assert_same(*fits, tolerance=1e-6 if "**3" in right else 1e-8)


@pytest.mark.parametrize("ties", ["breslow", *further("efron")])
def test_right_censored_rows_with_near_ties_and_a_start(ties):
    data = DATA.assign(time=DATA["time"] / 10 + np.where(DATA.index % 2, 0.1 + 0.2, 0.3))
    options = {"ties": ties, "init": {"x": 3}, "robust": False}
    with recording() as programs:
        found = js.coxph("Surv(time, event) ~ x + arm", data, batch_rows=64, **options)
    assert_same(found, js.coxph("Surv(time, event) ~ x + arm", data, **options))
    assert_programs_lower_for_gpu(programs)


@pytest.mark.parametrize("rows", [1, 2, 5])
def test_small_risks_survive_beside_large_ones_that_enter_late(rows):
    data = {"start": [0, 0, 0, 10, 10], "stop": [9, 11, 14, 12, 13], "event": [1, 0, 0, 1, 0]}
    data["x"] = [1, 2, 0, 50, 51]
    fit = js.coxph("Surv(start, stop, event) ~ x", data, init=1, max_iterations=0, batch_rows=rows)
    assert_allclose(fit.log_likelihood, -2.720867652, atol=1e-9)


def test_aliased_and_infinite_coefficients_and_empty_rows_are_warned_of():
    data = DATA.assign(level=DATA["s"] * 1e9, spared=~DATA["event"])
    data.loc[:2, "start"] = data["time"]
    formula, fits = "Surv(start, time, event) ~ x + level + spared + strata(s)", []
    for rows in (50, None):
        with pytest.warns(UserWarning) as caught:
            fits.append(js.coxph(formula, data, batch_rows=rows))
        for part, warning in zip(
            ["equals the stop", "'level' is NaN", "is infinite"], caught, strict=True
        ):
            assert part in str(warning.message)
    assert_allclose(*([fit.coef["x"], fit.n_dropped] for fit in fits), atol=1e-7)


def test_it_reports_saves_and_says_what_it_cannot_do(tmp_path, capsys):
    fit = js.coxph(FORMULA, DATA, batch_rows=50, progress=True, **OPTIONS)
    assert "rows read" in capsys.readouterr().err
    fit.save(tmp_path / "fit")
    assert_same(loaded := js.load(tmp_path / "fit"), fit, tolerance=0)
    assert str(loaded) == str(fit)
    calls = fit.bootstrap, fit.residuals, fit.validate, fit.test_terms, lambda: fit.concordance
    for call in (*calls, lambda: fit.baseline_hazard(baseline="kalbfleisch-prentice")):
        with pytest.raises(ValueError, match="needs all the rows at once"):
            call()


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("x + cluster(s)", {}, "not combine with cluster"),
        ("x + frailty(s)", {}, "not combine with frailty"),
        ("tt(x, t)", {}, "not combine with tt"),
        ("x", {"ties": "discrete"}, "not combine with exact ties"),
        ("x", {"firth": True}, "not combine with firth"),
        ("x", {"solver": "mm"}, "not combine with solver"),
        ("ns(x, df=3)", {}, "learns from all the rows"),
        ("I(x > np.median(x))", {}, "learns from all the rows"),
        ("amr", {}, "Did you mean 'arm'"),
        ("x", {"missing": "raise"}, "'x' is missing in row"),
        ("np.log(abs(row - 200))", {}, "infinite in row 200"),
        ("x", {"batch_rows": 0}, "batch_rows must be"),
    ],
)
def test_what_cannot_be_streamed_is_refused(right, options, message):
    data = pa.Table.from_pandas(DATA.assign(row=DATA.index))
    with pytest.raises(ValueError, match=message):
        js.coxph(f"Surv(time, event) ~ {right}", data, **{"batch_rows": 50} | options)


def test_data_that_change_between_passes_are_refused():
    rng = np.random.default_rng(0)
    coin = pl.col("o").map_batches(lambda o: pl.Series(rng.random(len(o)) < 0.9), pl.Boolean)
    with pytest.raises(js.DataError, match="changed between two passes"):
        js.coxph("Surv(time, event) ~ o", pl.from_pandas(DATA).lazy().filter(coin), batch_rows=50)


def test_no_rows_and_no_events_are_errors():
    for data, message in [
        (DATA[:0], "no rows"),
        (DATA.assign(x=np.nan), "'x' is missing in 240"),
        (DATA.assign(event=False), "no events"),
    ]:
        with pytest.raises(js.DataError, match=message):
            js.coxph(FORMULA, pd.DataFrame(data), batch_rows=50)


def test_a_batch_without_a_value_keeps_its_column_s_type(folder):
    formula = "Surv(start, time, event) ~ arm.fillna('none') + z"
    blank = DATA.astype({"z": object})
    blank.loc[3, "z"] = " "
    for data, whole in [
        (pa.dataset.dataset(folder), DATA),
        (pl.scan_parquet(folder), DATA),
        (blank, blank),
    ]:
        assert_same(js.coxph(formula, data, batch_rows=10), js.coxph(formula, whole))


def test_categories_join_as_they_do_in_memory():
    parts = [DATA[220:], DATA[:50]]
    tables = [pa.Table.from_pandas(part.astype({"arm": "category"})) for part in parts]
    lazy = pl.from_pandas(pd.concat(parts)).lazy().cast({"arm": pl.Categorical})
    formula = "Surv(start, time, event) ~ arm"
    for data, whole in [(pa.dataset.dataset(tables), pa.concat_tables(tables)), (lazy, lazy)]:
        assert_same(js.coxph(formula, data, batch_rows=20), js.coxph(formula, whole))


def test_rare_text_and_dense_times_are_warned_of():
    data = pd.concat([DATA] * 20, ignore_index=True)
    data["state"] = np.where(data["event"], "dead", "alive")
    data.loc[4000, "state"] = "Dead"
    with pytest.warns(js.DataWarning, match="differ only by case"):
        js.coxph("Surv(start, time, state == 'dead') ~ x", data, batch_rows=256)
    with pytest.warns(js.DataWarning, match="about time_tolerance apart"):
        js.coxph("Surv(start, time + o, event) ~ x", DATA, batch_rows=50, time_tolerance=1e-3)


def test_fits_to_other_rows_are_not_compared():
    def fit(right, **options):
        return js.coxph(f"Surv(start, time, event) ~ {right}", DATA, **options)

    expected = js.compare(fit("z"), fit("z + o")).statistic
    assert_allclose(js.compare(fit("z", batch_rows=50), fit("z + o")).statistic, expected)
    with pytest.raises(ValueError, match="null likelihoods"):
        js.compare(fit("z + offset(o)", batch_rows=50), fit("z + s", batch_rows=50))
    with pytest.warns(js.FitWarning, match="only process"):
        fit("z", distributed=True)
