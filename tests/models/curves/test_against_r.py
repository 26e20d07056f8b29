"""Curves and log-rank tests beside R's survfit, quantile and survdiff."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsurv as js
from tests.support import reference

R = reference("curves")
DATA = pd.DataFrame(R["data"])
RIGHT, LATE = "Surv(time, event) ~ group", "Surv(entry, time, event) ~ group"
FITS = {
    "log-log": (RIGHT, {"interval": "log-log"}),
    "log": (RIGHT, {}),
    "linear": (RIGHT, {"interval": "linear"}),
    "arcsine": (RIGHT, {"interval": "arcsine", "level": 0.9}),
    "pooled": ("Surv(time, event) ~ 1", {}),
    "entry": (LATE, {}),
    "conditional": (LATE, {"start_time": 3}),
    "whole": (RIGHT, {"weights": "whole"}),
    "fraction": (RIGHT, {"weights": "fraction"}),
    "not_robust": (LATE, {"weights": "fraction", "robust": False}),
    "cluster": (LATE + " + cluster(family)", {"weights": "fraction"}),
    "aalen": (RIGHT, {"interval": "log-log"}),
}


def agree(ours, theirs, where=...):
    theirs = np.array(theirs, float)
    np.testing.assert_allclose(np.asarray(ours)[where], theirs[where], rtol=1e-8, atol=1e-10)


@pytest.fixture(scope="module", params=FITS)
def case(request):
    formula, options = FITS[request.param]
    estimator = js.nelson_aalen if "aalen" in request.param else js.kaplan_meier
    return estimator(formula, DATA, **{"interval": "log"} | options), R["fits"][request.param]


def test_event_table(case):
    ours, theirs = case
    for name in ours.table.columns.intersection(list(theirs)):
        # Before the first event R leaves the transformed limits undefined; ours are 1.
        started = ours.table["survival"] < 1
        agree(ours.table[name], theirs[name], started if name in ("lower", "upper") else ...)


def test_at(case):
    ours, theirs = case
    at = ours.at(R["times"])
    assert list(at) == ["survival", "se", "lower", "upper"]
    for name in at:
        agree(at[name], theirs["at"][name], at["survival"] < 1)
    assert (at[at["survival"] == 1] == [1, 0, 1, 1]).all(axis=None)


def test_quantiles(case):
    ours, theirs = case
    expected = np.array(
        [theirs["quantile"][name] for name in ("quantile", "lower", "upper")], float
    )
    # Where a limit rises again, R's quantile() can miss the first crossing that its print() finds.
    expected[2, 1::3] = np.array(theirs["median_upper"], float)
    agree(ours.quantile(R["p"]), expected.T)


def test_robust_cumulative_hazard():
    table = js.nelson_aalen(LATE + " + cluster(family)", DATA).table
    agree(table["cumulative_hazard_se"], R["aalen_cluster"])


def test_restricted_mean(case):
    ours, theirs = case
    means = ours.restricted_mean(18)
    agree(means["estimate"], theirs["mean"])
    agree(means["se"], theirs["mean_se"])
    agree(means["upper"] - means["estimate"], stats.norm.ppf(0.5 + ours.level / 2) * means["se"])


@pytest.mark.parametrize(
    ("name", "weighting"),
    [("plain", "logrank"), ("rho", (1.5, 0)), ("strata", "logrank"), ("strata_rho", (1, 0))],
)
def test_logrank(name, weighting):
    theirs = R["logrank"][name]
    test = js.logrank(RIGHT + " + strata(centre)" * ("strata" in name), DATA, weighting=weighting)
    agree(test.statistic, theirs["statistic"])
    agree(test.p_value, stats.chi2.sf(theirs["statistic"], 2))
    agree(test.table["observed"], theirs["observed"])
    agree(test.table["expected"], theirs["expected"])
    agree(test.table["variance"], np.diagonal(theirs["covariance"]))
    assert test.df == 2


def test_trend():
    theirs, scores = R["logrank"]["plain"], np.array([0, 1, 5])
    excess = np.subtract(theirs["observed"], theirs["expected"])
    z = scores @ excess / np.sqrt(scores @ theirs["covariance"] @ scores)
    tails = {"two-sided": 2 * stats.norm.sf(abs(z)), "greater": stats.norm.sf(z)}
    for alternative, p_value in (tails | {"less": stats.norm.cdf(z)}).items():
        by_name = {"c": 5, "a": 0, "b": 1}
        test = js.logrank_trend(RIGHT, DATA, scores=by_name, alternative=alternative)
        agree([test.statistic, test.p_value], [z, p_value])
    doses = DATA.assign(group=DATA["group"].map(by_name))
    agree(js.logrank_trend(RIGHT, doses).statistic, z)
    agree(js.logrank_trend(RIGHT, doses, scores=scores + 1e9).statistic, z)


def test_pairwise():
    table = js.logrank_pairwise(RIGHT, DATA)
    assert list(table.index) == [("a", "b"), ("a", "c"), ("b", "c")]
    agree(table["statistic"], R["logrank"]["pairs"])
    agree(table["p_holm"], R["logrank"]["holm"])


def test_one_sample():
    theirs, data = R["logrank"]["one_sample"], DATA.assign(null=0.04 * DATA["time"] ** 1.1)
    for null in ("null", lambda t: 0.04 * t**1.1):
        test = js.logrank_one_sample("Surv(time, event) ~ 1", data, cumulative_hazard=null)
        agree(test.statistic, theirs["statistic"])
        agree(test.table[["observed", "expected"]], [[theirs["observed"], theirs["expected"]]])
