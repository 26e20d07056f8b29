import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxsurv as js
from tests.support import reference

FRAME = pd.DataFrame(reference("coxph")["data"])
FORMULA = "Surv(time, event) ~ a + b + c"


def drawn_rows(frame, result, b):
    return frame.iloc[np.repeat(np.arange(len(frame)), result.counts(b))]


@pytest.fixture(scope="module")
def fit():
    return js.coxph(FORMULA, FRAME)


def test_a_replicate_is_a_plain_fit_to_the_rows_drawn(fit):
    result = fit.bootstrap(100, seed=1)
    assert result.n_failed == 0
    for b in range(100):
        expected = js.coxph(FORMULA, drawn_rows(FRAME, result, b)).coef
        assert_allclose(result.estimates.iloc[b], expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.further
def test_so_it_is_with_every_option(ties):
    frame = FRAME.assign(id=np.arange(150) // 2, strata=np.arange(150) // 50)
    formula = "Surv(entry, time, event) ~ a + b + c + strata(strata) + offset(offset)"
    options = {"weights": "weights", "frequency": "frequency", "ties": ties, "robust": False}
    result = js.coxph(f"{formula} + cluster(id)", frame, **options).bootstrap(20, strata=True)
    for b in range(20):
        copies = result.counts(b) / frame["frequency"].to_numpy()
        assert_array_equal(copies[::2], copies[1::2])
        assert_array_equal(copies.reshape(3, 50).sum(axis=1), 50)
        expected = js.coxph(formula, drawn_rows(frame, result, b).assign(frequency=1), **options)
        assert_allclose(result.estimates.iloc[b], expected.coef, rtol=0, atol=1e-6)


def test_frequencies_resample_as_repeated_rows_do():
    short = FRAME[:80]
    long = short.loc[short.index.repeat(short["frequency"])]
    ours = js.coxph(FORMULA, short, frequency="frequency").bootstrap(50)
    theirs = js.coxph(FORMULA, long).bootstrap(50)
    assert_allclose(ours.estimates, theirs.estimates, atol=1e-6)
    assert_allclose(ours.confint(method="bca"), theirs.confint(method="bca"), atol=1e-5)


def test_replicates_do_not_depend_on_chunks_or_their_number(fit):
    first = fit.bootstrap(40, seed=5).estimates
    assert_allclose(fit.bootstrap(25, seed=5, chunk_size=3).estimates, first[:25], atol=1e-6)
    assert not np.allclose(fit.bootstrap(40, seed=6).estimates, first)


def test_intervals_agree_with_scipy(fit):
    result = fit.bootstrap(500)
    replicates = SimpleNamespace(bootstrap_distribution=result.estimates.to_numpy().T)

    def statistic(rows):
        return js.coxph(FORMULA, FRAME.iloc[rows]).coef.to_numpy()

    for method in ("percentile", "basic", "bca"):
        theirs = stats.bootstrap(
            (np.arange(150),),
            statistic,
            n_resamples=0,
            bootstrap_result=replicates,
            method=method,
            confidence_level=0.9,
            vectorized=False,
        )
        assert_allclose(result.confint(0.9, method).T, theirs.confidence_interval, atol=1e-6)
    assert_allclose(result.se, theirs.standard_error)
    assert_allclose(result.confint(0.9, "normal").T, stats.norm.interval(0.9, fit.coef, result.se))
    assert "500 replicates, 0 failed" in str(result)
    assert_allclose(pickle.loads(pickle.dumps(result)).counts(3), result.counts(3))


@pytest.mark.filterwarnings("ignore::jaxsurv.FitWarning")
@pytest.mark.parametrize("trouble", ["lost level", "lost reference", "few events"])
def test_replicates_fail_exactly_when_a_plain_fit_does(trouble):
    rare = FRAME.index.isin(FRAME.query("event == 1 and 5 < time < 15").index[:2])
    frame = {
        "lost level": FRAME.assign(c=1.0 * rare),
        "lost reference": FRAME.assign(b=FRAME["b"] * ~rare, c=(1 - FRAME["b"]) * ~rare),
        "few events": FRAME.assign(event=FRAME["event"] * (FRAME.index < 11)),
    }[trouble]
    with pytest.warns(js.FitWarning, match=r"\d+ of 100 replicates failed"):
        result = js.coxph(FORMULA, frame).bootstrap(100)
    for b, replicate in result.estimates.iterrows():
        rows = drawn_rows(frame, result, b)
        plain = js.coxph(FORMULA, rows, max_iterations=50) if rows["event"].any() else None
        if plain is not None and plain.converged and plain.coef.notna().all():
            assert_allclose(replicate, plain.coef, rtol=0, atol=1e-6)
        else:
            assert replicate.isna().all()
    assert 0 < result.n_failed == result.estimates.isna().any(axis=1).sum() < 100
    assert_allclose(result.se, result.estimates.dropna().std())
    assert np.isfinite(result.confint(method="bca")).all(axis=None)


def test_an_aliased_column_does_not_fail_the_replicates(fit):
    with pytest.warns(js.FitWarning):
        result = js.coxph(f"{FORMULA} + twice", FRAME.assign(twice=2 * FRAME["a"])).bootstrap(20)
    assert result.n_failed == 0 and result.estimates["twice"].isna().all()
    assert_allclose(result.estimates[["a", "b", "c"]], fit.bootstrap(20).estimates, atol=1e-6)


def test_start_stop_rows_without_a_cluster_are_warned_of():
    formula = "Surv(entry, time, event) ~ a + b + c + strata(strata) + offset(offset)"
    fit = js.coxph(formula, FRAME, weights="weights", frequency="frequency", robust=False)
    with pytest.warns(js.FitWarning, match=r"cluster\(id\)"):
        fit.bootstrap(2)


def test_strata_can_be_any_column_of_the_data():
    frame = FRAME.assign(a=FRAME["a"].drop(index=[0, 9]))
    result = js.coxph(FORMULA, frame).bootstrap(5, strata=frame["event"])
    assert [result.counts(b) @ frame.dropna()["event"] for b in range(5)] == [
        frame.dropna()["event"].sum()
    ] * 5


def test_bad_requests_are_named(fit):
    for option in (
        {"seed": 1.5},
        {"method": "wild"},
        {"strata": True},
        {"strata": [1, 2]},
        {"chunk_size": 0},
    ):
        with pytest.raises(ValueError, match=next(iter(option))):
            fit.bootstrap(5, **option)
    result = fit.bootstrap(5)
    with pytest.raises(IndexError, match="from 0 to 4"):
        result.counts(5)
    with pytest.raises(ValueError, match="level"):
        result.confint(95)


def test_a_checkpoint_is_refused_for_other_data_options_or_seed(fit, tmp_path):
    path = tmp_path / "run"
    fit.bootstrap(20, checkpoint=path)
    others = [
        (fit, {"seed": 1}),
        (fit, {"strata": FRAME["event"]}),
        (js.coxph(FORMULA, FRAME.assign(a=FRAME["a"] + 1e-9 * (FRAME.index == 4))), {}),
        (js.coxph(FORMULA, FRAME, ties="breslow"), {}),
    ]
    for other, options in others:
        with pytest.raises(ValueError, match="other data, options or seed"):
            other.bootstrap(20, checkpoint=path, **options)


def test_a_checkpoint_is_refused_for_bounds_that_its_replicates_never_met(tmp_path):
    def bootstrap(upper):
        formula = "Surv(time, status == 2) ~ age + sex"
        fit = js.coxph(formula, js.datasets.lung(), solver="mm", bounds=(-9, upper))
        return fit.bootstrap(4, checkpoint=tmp_path / "run")

    assert bootstrap(9).estimates.equals(bootstrap(9).estimates)
    with pytest.raises(ValueError, match="other data, options or seed"):
        bootstrap(8)


@pytest.mark.further
@pytest.mark.filterwarnings("ignore::jaxsurv.FitWarning")
def test_replicates_on_a_level_of_four_rows_are_plain_fits_too():
    rng, n = np.random.default_rng(3), 1300
    frame = pd.DataFrame({"a": rng.normal(size=n), "b": 1.0 * rng.integers(0, 2, n)})
    unseen = rng.normal(size=(n, 76))[:, [64, 0]] @ [0.4, 0.3]
    failure, censoring = rng.exponential(np.exp(-0.5 * frame["a"] - unseen)), rng.exponential(2, n)
    frame = frame.assign(
        time=np.ceil(40 * np.minimum(failure, censoring)), event=failure < censoring
    )
    frame = frame.assign(
        c=1.0 * (rng.random(n) < 0.4), rare=1.0 * frame.index.isin([3, 400, 800, 1200])
    )
    result = js.coxph(f"{FORMULA} + rare", frame).bootstrap(150)
    assert result.n_failed < 30
    for b, replicate in result.estimates.dropna().iterrows():
        # A replicate in doubt is refitted plainly, and then stops as short as a default fit does.
        rows = drawn_rows(frame, result, b)
        fits = (js.coxph(f"{FORMULA} + rare", rows, lre_min=digits) for digits in (14, 9))
        assert any(np.abs(replicate - fit.coef).max() < 1e-6 for fit in fits), b
