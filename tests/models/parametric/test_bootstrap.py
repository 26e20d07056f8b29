"""Both bootstraps of `survreg`."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run
from tests.support import assert_programs_lower_for_gpu, further, recording, reference

DATA = pd.DataFrame(reference("parametric")["data"])
RIGHT = "Surv(time, event) ~ x + g"


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (RIGHT + " + offset(o) + cluster(id)", {"weights": "w"}),
        (RIGHT + " + strata(g)", {}),
        ("Interval(mixed_lower, mixed_upper) ~ x + g", {"family": "exponential"}),
    ],
)
@pytest.mark.further_cases
def test_a_replicate_is_a_plain_fit_to_its_rows(formula, options):
    bootstrap = js.survreg(formula, DATA, **options).bootstrap(20, seed=1)
    for b in (0, 7, 19):
        rows = DATA.loc[DATA.index.repeat(bootstrap.counts(b))]
        expected = js.survreg(formula, rows, **options).parameters
        assert_allclose(bootstrap.estimates.loc[b], expected, atol=1e-6)


def test_replicates_that_lose_a_level_or_its_events_fail():
    rare = DATA.index.isin([DATA.event.idxmax(), DATA.event.idxmin()])
    data = DATA.assign(rare=rare * 1.0)
    fit = js.survreg("Surv(time, event) ~ x + w + rare", data)
    with pytest.warns(js.FitWarning, match="replicates failed"):
        bootstrap = fit.bootstrap(40)
    counts = np.array([bootstrap.counts(b) for b in range(40)])
    lost = counts[:, DATA.event.idxmax()] == 0
    assert (bootstrap.estimates.isna().any(axis=1) == lost).all()
    for b in np.flatnonzero(~lost)[:8]:
        refit = js.survreg(fit.formula, data.assign(count=counts[b]), frequency="count")
        assert_allclose(bootstrap.estimates.loc[b], refit.parameters, atol=1e-6)


def observed(kind, n=500):
    rng = np.random.default_rng(0)
    x = rng.normal(size=8 * n)
    time = np.exp(1 + 0.5 * x + 0.7 * np.log(rng.exponential(size=len(x))))
    look, entry = rng.exponential(5, len(x)), rng.uniform(0, 2, len(x))
    last = np.ceil(look)
    lower, upper = {
        "right": (np.minimum(time, look), np.where(time <= look, time, np.inf)),
        "visits": (np.minimum(np.floor(time), last), np.where(time <= last, np.ceil(time), np.inf)),
        "double": (
            np.where(time < entry, 0, time.clip(0, 4)),
            np.where(time > 4, np.inf, time.clip(entry)),
        ),
        "current": (np.where(time > look, look, 0), np.where(time > look, np.inf, look)),
        "truncated": (time, time),
    }[kind]
    data = pd.DataFrame(
        {"x": x, "lower": lower, "upper": upper, "entry": entry, "limit": entry + 6}
    )
    if kind == "truncated":
        return data[(entry < time) & (time <= entry + 6)][:n]
    return data[:n]


@pytest.mark.parametrize("kind", ["visits", "truncated", *further("right", "double", "current")])
@pytest.mark.further
def test_the_parametric_bootstrap_reproduces_the_design(kind):
    options = {"entry": "entry", "right_truncation": "limit"} if kind == "truncated" else {}
    fit = js.survreg("Interval(lower, upper) ~ x", observed(kind), **options)
    bootstrap = fit.bootstrap(320, method="parametric")
    se = np.sqrt(np.diag(fit.vcov))
    assert_allclose(bootstrap.se, se, rtol=0.13)
    assert np.all(np.abs(bootstrap.summary()["bias"]) < 0.25 * se)


@pytest.mark.further
def test_a_parametric_replicate_is_a_newton_fit_and_depends_on_its_index_alone():
    fit = js.survreg("Interval(lower, upper) ~ x", observed("right"))

    def both(keys, refitter):
        return refitter.batch(keys[:1])[0], refitter.one(keys[0])

    with precision():
        refitter = fit._refitter(fit._frame, "parametric")
        keys = jax.random.split(jax.random.key(0), 80)
        assert_allclose(*run(both, keys, refitter), atol=1e-6)
        with recording() as programs:
            fit.bootstrap(3, method="parametric")
    assert_programs_lower_for_gpu(programs)
    few, many = (fit.bootstrap(count, seed=3, method="parametric") for count in (3, 40))
    assert_allclose(few.estimates, many.estimates[:3], atol=1e-12)


def test_each_copy_of_a_row_gets_its_own_time():
    data = observed("right", 125).assign(count=4)
    fit = js.survreg("Interval(lower, upper) ~ x", data, frequency="count")
    se = fit.bootstrap(320, method="parametric").se
    assert_allclose(se, np.sqrt(np.diag(fit.vcov)), rtol=0.13)


@pytest.mark.further
def test_a_replicate_whose_level_is_all_left_censored_fails():
    left, exact = DATA.mixed_lower.isna().idxmax(), (DATA.mixed_lower == DATA.mixed_upper).idxmax()
    data = DATA.assign(rare=DATA.index.isin([left, exact]) * 1.0)
    fit = js.survreg(
        "Interval(mixed_lower, mixed_upper) ~ x + w + rare", data, family="exponential"
    )
    with pytest.warns(js.FitWarning, match="replicates failed"):
        bootstrap = fit.bootstrap(20)
    lost = [bootstrap.counts(b)[exact] == 0 for b in range(20)]
    assert bootstrap.estimates.isna().any(axis=1).tolist() == lost
