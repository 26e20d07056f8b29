"""Each row of a scan against its own `coxph`, and the error rates of null features."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsurv as js
from tests import brute_force
from tests.competing_cases import tied
from tests.support import assert_programs_lower_for_gpu, recording

DATA = tied(5).assign(event=lambda d: d["cause"] > 0, a=lambda d: d["a"].mask(d.index == 7))
RNG, PLAIN = np.random.default_rng(0), "Surv(time, event) ~ a + b"
GOOD = pd.DataFrame(
    {
        "noise": RNG.normal(size=120),
        "far": 1e9 + RNG.integers(0, 3, 120),
        "strong": RNG.normal(size=120) - DATA["time"] / 1.5,
        "gappy": np.where(RNG.random(120) < 0.3, np.nan, RNG.normal(size=120)),
        "flag": RNG.random(120) < 0.2,
    }
)
BAD = {
    "constant": np.where(DATA.index < 9, np.nan, 0.1),
    "not finite": np.where(DATA.index == 9, np.inf, DATA["w"]),
    "infinite": ~DATA["event"],
    "aliased": 2 * DATA["b"] + 1,
    "no events": DATA["w"].mask(DATA["event"]),
    "not numeric": "x",
}
EVERY_OPTION = (
    "Surv(start, time, event) ~ a + strata(s) + offset(b / 3) + cluster(id)",
    {"weights": "w", "frequency": "copies", "ties": "breslow"},
)


@pytest.mark.parametrize(("formula", "options"), [(PLAIN, {}), EVERY_OPTION])
@pytest.mark.further_cases
def test_each_wald_test_is_its_own_fit_whatever_else_is_scanned(formula, options):
    bad = {} if options else BAD
    with recording() as programs:
        table = js.cox_scan(formula, DATA, GOOD.assign(**bad)[::-1], **options).table
    assert list(table["status"]) == ["ok"] * 5 + list(bad)
    assert table.iloc[5:, :5].isna().all(axis=None)
    for name, column in GOOD.items():
        fit = js.coxph(f"{formula} + z", DATA.assign(z=column), lre_min=13, **options)
        expected = [*fit.summary().loc["z", ["coef", "se", "z", "p_value"]], fit.n, fit.n_events]
        assert_allclose(
            table.loc[name, ["coef", "se", "z", "p_value", "n", "n_events"]].astype(float),
            expected,
            rtol=1e-5,
            atol=1e-6,
        )
    assert_allclose(
        table["q_value"].iloc[:5], stats.false_discovery_control(table["p_value"].iloc[:5])
    )
    if not options:
        assert_programs_lower_for_gpu(programs)


@pytest.mark.parametrize(
    ("formula", "options"), [(PLAIN, {}), pytest.param(*EVERY_OPTION, marks=pytest.mark.further)]
)
def test_each_score_test_is_the_first_step_from_the_fit_without_it(formula, options):
    table = js.cox_scan(formula, DATA.join(GOOD), list(GOOD), test="score", **options).table
    for name, column in GOOD.items():
        rows = DATA.assign(z=column).dropna()
        base = js.coxph(formula, rows, lre_min=13, **options).coef
        at_zero = js.coxph(f"{formula} + z", rows, init=base, max_iterations=0, **options)
        score = at_zero.tests.loc["score", "statistic"] * at_zero.model_vcov.loc["z", "z"]
        assert_allclose(
            table.loc[name, ["coef", "se"]].astype(float) ** 2,
            [score, at_zero.se["z"] ** 2],
            rtol=1e-5,
        )


@pytest.mark.further
def test_null_features_keep_their_error_rates():
    rng, runs, found = np.random.default_rng(1), 100, []
    for run in range(runs):
        features = rng.normal(size=(240, 32)) + 1.5 * rng.normal(size=(240, 1))
        data = {"time": rng.exponential(size=240), "event": rng.random(240) < 0.8}
        found.append(
            js.cox_scan(
                "Surv(time, event) ~ 1", data, features, test="score", resamples=199, seed=run
            ).table
        )
    p, q, family = (
        np.array([table[name] for table in found]) for name in ("p_value", "q_value", "p_family")
    )
    margin = 3 * (0.2 * 0.8 / runs) ** 0.5
    assert abs((p <= 0.2).mean() - 0.2) < margin and (q <= 0.2).any(axis=1).mean() < 0.2 + margin
    assert abs((family <= 0.2).any(axis=1).mean() - 0.2) < margin
    # Bonferroni's bound ignores the correlation.
    assert np.median(family.min(axis=1) / (32 * p.min(axis=1))) < 0.5


def test_a_file_is_read_in_blocks_and_resumed(tmp_path):
    from matplotlib import pyplot

    np.save(
        tmp_path / "features", values := np.tile(GOOD[["noise", "strong"]].to_numpy("float32"), 40)
    )
    mapped, path = np.load(tmp_path / "features.npy", mmap_mode="r"), tmp_path / "run"
    options = {"test": "score", "chunk_size": 32, "checkpoint": path}
    first, again = (js.cox_scan(PLAIN, DATA, mapped, **options) for _ in range(2))
    assert_allclose(first.table["z"], np.tile(first.table["z"].iloc[:2], 40))
    pd.testing.assert_frame_equal(first.table, again.table)
    assert "80 of 80 features tested\n40 at a false discovery rate" in str(first)
    assert [len(points.get_offsets()) for points in first.plot().collections] == [40, 40]
    pyplot.close("all")
    values[0, -1] += 1
    with pytest.raises(ValueError, match="other data"):
        js.cox_scan(PLAIN, DATA, values, **options)
    with pytest.raises(js.DataError, match="the data's 120 rows"):
        js.cox_scan(PLAIN, DATA, values.T)


def test_a_discovery_that_rests_on_a_few_rows_warns():
    earliest = DATA["time"].where(DATA["event"]).rank(method="first") <= 6
    with pytest.warns(js.FitWarning, match="1 of the 2 features .* fewer than 20 rows"):
        js.cox_scan(PLAIN, DATA, GOOD[["strong"]].assign(rare=earliest), test="score")


@pytest.mark.parametrize(("days", "complete"), [(500, False), (500, True), (2, False), (2, True)])
@pytest.mark.further_cases
def test_rough_steps_on_many_rows_end_at_the_same_tests(days, complete):
    x, time, event, _ = brute_force.generate(0, n=1000, p=4, days=days)
    rows = pd.DataFrame({"a": x[:, 0], "time": time, "event": event})
    features = np.c_[x[:, 1], np.exp(x[:, 2]), np.where(x[:, 0] > 1, np.nan, x[:, 3] > 1.5)]
    # After 64 complete features, the first pass counts on there being no missing values.
    features = np.c_[np.tile(features[:, :2], 32), features] if complete else features
    table = js.cox_scan("Surv(time, event) ~ a", rows, features).table
    for j, z in list(enumerate(features.T))[-3:]:
        fit = js.coxph("Surv(time, event) ~ a + z", rows.assign(z=z), lre_min=13)
        assert_allclose(
            table.loc[j, ["coef", "se"]].astype(float), [fit.coef["z"], fit.se["z"]], 1e-5
        )
