"""`coxph` with the exact methods for ties."""

import functools

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from tests.cox_cases import PLAIN, ROWS, R, assert_close
from tests.exact_definitions import by_recursion, definition
from tests.support import further

MATCHED = "Surv(start, time, event) ~ x + z + strata(s, g) + offset(o)"
COPIES = ROWS.assign(f=1 + (ROWS.f == 3))


@functools.cache
def fitted(ties):
    return js.coxph(MATCHED, COPIES, frequency="f", ties=ties)


def assert_agrees_with_r(fit, expected):
    assert_close(fit.coef, expected["coef"])
    assert_close(fit.vcov, expected["vcov"])
    assert_close([fit.null_log_likelihood, fit.log_likelihood], expected["log_likelihood"])
    assert_close(fit.tests.loc["score", "statistic"], expected["score"])


def test_discrete_agrees_with_r():
    fit = js.coxph(PLAIN, ROWS, ties="discrete")
    assert_agrees_with_r(fit, R["discrete"]["plain"])
    assert_close(fit.residuals(), R["discrete"]["plain"]["martingale"])
    assert_agrees_with_r(fitted("discrete"), R["discrete"]["counting"])


def test_3000_rows_with_300_tied_events():
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000)
    event = np.argsort(np.argsort(rng.exponential(np.exp(-x)))) < 300
    rows = pd.DataFrame({"time": 1.0, "event": event, "x": x})
    fit = js.coxph("Surv(time, event) ~ x", rows, ties="discrete")
    coef, step = fit.coef["x"], 1e-3
    down, here, up = (by_recursion(b * x[event], b * x[~event]) for b in coef + step * np.r_[-1:2])
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(here, 1e-11)
    assert (up - down) / (2 * step) == pytest.approx(0, abs=1e-4)
    assert fit.se["x"] == pytest.approx(step / np.sqrt(2 * here - up - down), 1e-5)


@pytest.mark.parametrize("ties", ["discrete", *further("marginal")])
@pytest.mark.further
def test_a_replicate_is_a_fit_to_its_rows(ties):
    with pytest.warns(js.FitWarning, match="start-stop"):
        draws = fitted(ties).bootstrap(2, seed=0)
    again = js.coxph(MATCHED, ROWS.assign(f=draws.counts(1)), frequency="f", ties=ties)
    assert_close(draws.estimates.loc[1], again.coef, 1e-6)


def test_the_trend_test_is_the_score_test_of_the_exact_likelihood():
    fit, columns = fitted("discrete"), ["x", "z"]
    pieces = COPIES.merge(pd.DataFrame({"stop": np.unique(ROWS.time)}), how="cross")
    pieces = pieces.query("start < stop <= time").reset_index(drop=True)
    event = ((pieces.event == 1) & (pieces.stop == pieces.time)).to_numpy()
    time, strata = pieces.stop.to_numpy(), pd.factorize(pieces.s.astype(str) + pieces.g)[0]
    x = np.c_[pieces[columns], (pieces.x - 5) * np.log(time)]

    def likelihood(change):
        eta = x @ (np.append(fit.coef, 0) + change) + pieces.o.to_numpy()
        return definition(by_recursion, eta, time, event, time - 0.5, strata, pieces.f.to_numpy())

    steps = 5e-4 * np.eye(3)
    score = np.array([likelihood(a) - likelihood(-a) for a in steps]) / 1e-3
    second = [
        [sum(i * j * likelihood(i * a + j * b) for i in (1, -1) for j in (1, -1)) for a in steps]
        for b in steps
    ]
    expected = score @ np.linalg.solve(-np.array(second) / 1e-6, score)
    assert fit.test_proportional_hazards("log").loc["x", "statistic"] == pytest.approx(
        expected, 1e-4
    )


@pytest.mark.parametrize("ties", ["discrete", "marginal"])
def test_what_has_no_definition_is_refused(ties):
    with pytest.raises(ValueError, match="case weights"):
        js.coxph(PLAIN, ROWS, ties=ties, weights="w")
    with pytest.raises(ValueError, match="robust=False"):
        js.coxph(PLAIN + " + cluster(id)", ROWS, ties=ties)
    with pytest.raises(ValueError, match="solver='newton'"):
        js.coxph(PLAIN, ROWS, ties=ties, solver="mm")
    with pytest.raises(ValueError, match="dfbeta residuals have no definition"):
        fitted(ties).residuals("dfbeta")
    with pytest.raises(ValueError, match=r"'discrete'.*'marginal'"):
        js.coxph(PLAIN, ROWS, ties="exact")
