"""What must hold for every model. A new one joins with a line in `MODELS`."""

import functools
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxsurv as js
from tests.support import assert_programs_lower_for_gpu, recording
from tests.worked_example import exponential

# name: (function, terms beside `a + b`, options)
MODELS = {
    "coxph": (js.coxph, "strata(g) + offset(u)", {}),
    "adjusted_coxph": (js.adjusted_coxph, "np.log(z)", {"distorted": {"z": "u"}, "bandwidth": 0.5}),
    "survreg": (js.survreg, "strata(g) + offset(u)", {}),
    "rank_aft": (js.rank_aft, "offset(u)", {}),
    "discrete_hazard": (js.discrete_hazard, "strata(g) + offset(u)", {}),
    "coxnet": (js.coxnet, "strata(g) + offset(u)", {"penalties": 0.03, "tolerance": 1e-9}),
    "fine_gray": (js.fine_gray, "strata(g) + offset(u)", {}),
    "cause_specific_coxph": (js.cause_specific_coxph, "strata(g) + offset(u)", {}),
    "tt": (js.coxph, "strata(g) + offset(u) + tt(a, np.log(t))", {}),
    "firth": (js.coxph, "strata(g) + offset(u)", {"firth": True}),
    "worked example": (exponential, "u", {}),
}
COMPETING = ("fine_gray", "cause_specific_coxph")
MARKS = dict.fromkeys(["coxph", "survreg"], pytest.mark.quick)
MARKS |= dict.fromkeys(["tt", "firth"], pytest.mark.further)
pytestmark = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=MARKS.get(name, ())) for name in MODELS]
)


def simulated(n=90):
    rng = np.random.default_rng(0)
    a, b, u = rng.normal(size=n), rng.normal(size=n), rng.random(n)
    z, time = (1 + u) * rng.uniform(1, 2, n), np.ceil(6 * rng.exponential(np.exp(-a / 2)))
    columns = {"a": a, "b": b, "u": u, "z": z, "g": rng.choice(["x", "y"], n), "time": time}
    return pd.DataFrame(columns | {"event": rng.random(n) < 0.8, "copies": rng.integers(0, 3, n)})


DATA, TIMES = simulated(), [0.5, 2, 7.5]
NEW = {"a": [0.3, np.nan, -1], "b": 0.2, "u": [0.4, 0.5, 0.7], "z": 2.1, "g": ["y", "x", "x"]}


def fit(name, data=DATA, **more):
    function, terms, options = MODELS[name]
    event = "event * (1 + (z > 2.5))" if name in COMPETING else "event"
    return function(f"Surv(time, {event}) ~ a + b + {terms}", data, **options | more)


@functools.cache
def plain(name):
    return fit(name)


def repeated(counts):
    return DATA.iloc[np.repeat(np.arange(len(DATA)), counts)]


def numbers(result):
    parts = [result.coef, result.predict_survival(NEW, TIMES), [result.n, result.n_events]]
    parts += [result.se] if isinstance(result, js.Fit) else []
    return np.concatenate([np.asarray(part, float).ravel() for part in parts])


def test_the_order_of_the_rows_does_not_matter(name):
    shuffled = fit(name, DATA.sample(frac=1, random_state=0))
    assert_allclose(numbers(shuffled), numbers(plain(name)), rtol=0, atol=1e-6)


def test_survival_given_a_time_and_along_a_path_are_ratios_of_the_curves(name):
    result, new = plain(name), pd.DataFrame(NEW)
    curves = result.predict_survival(new, [0.5, 2, 4]).to_numpy()
    given = result.predict_survival(new, [0.5, 2, 4], given=2)
    assert_allclose(given, (curves / curves[:, [1]]).clip(max=1), rtol=1e-9)
    path = new.iloc[[2, 0]].assign(who="a", start=[2, 0], time=[5, 2])
    along = result.predict_survival(path, [0.5, 4], id="who").loc["a"]
    assert_allclose(along, [curves[0, 0], curves[0, 1] * given.loc[2, 4]], rtol=1e-9)
    if name == "cause_specific_coxph":
        incidence = result.predict_incidence(new, [2, 4], cause=2).to_numpy()
        later = result.predict_incidence(new, 4, cause=2, given=2)[4]
        assert_allclose(later, np.diff(incidence)[:, 0] / curves[:, 1])


def test_a_frequency_stands_for_repeated_rows(name):
    counted, rows = fit(name, frequency="copies"), fit(name, repeated(DATA["copies"]))
    assert_allclose(numbers(counted), numbers(rows), rtol=0, atol=1e-6)


def test_a_replicate_is_a_fit_to_its_rows(name):
    result = plain(name)
    survival = result.bootstrap_survival(NEW, TIMES, 3, seed=1)
    assert_array_equal(survival.estimate, result.predict_survival(NEW, TIMES).to_numpy().ravel())
    for b in range(3):
        again = fit(name, repeated(survival.counts(b)))
        expected = again.predict_survival(NEW, TIMES).to_numpy().ravel()
        assert_allclose(survival.estimates.loc[b], expected, rtol=0, atol=1e-6)
    if isinstance(result, js.Fit):
        coef = result.bootstrap(3, seed=1).estimates.loc[2, again.coef.index]
        assert_allclose(coef, again.coef, rtol=0, atol=1e-6)


@pytest.mark.parametrize("include_data", [False, True])
def test_a_saved_fit_is_the_same(name, include_data, tmp_path):
    plain(name).save(tmp_path / "fit", include_data=include_data)
    loaded = js.load(tmp_path / "fit")
    assert_array_equal(numbers(loaded), numbers(plain(name)))
    assert str(loaded) == str(plain(name))
    if not include_data:
        with pytest.raises(ValueError, match="needs the training rows"):
            loaded.bootstrap_survival(NEW, TIMES)


def test_a_fit_and_its_bootstrap_pickle(name):
    survival = plain(name).bootstrap_survival(NEW, TIMES, 3, seed=1)
    result, copy = pickle.loads(pickle.dumps((plain(name), survival)))
    assert_array_equal(numbers(result), numbers(plain(name)))
    assert_array_equal(copy.counts(2), survival.counts(2))
    assert_array_equal(result.bootstrap_survival(NEW, TIMES, 3, seed=1).estimates, copy.estimates)


@pytest.mark.further_cases
def test_float32_is_close(name):
    if "dtype" not in inspect.signature(MODELS[name][0]).parameters:
        pytest.skip("it computes in float64 alone")
    assert_allclose(numbers(fit(name, dtype="float32")), numbers(plain(name)), rtol=0, atol=1e-3)


def test_every_program_lowers_for_a_gpu(name):
    with recording() as programs:
        fit(name).bootstrap_survival(NEW, TIMES, 3, seed=1)
    assert_programs_lower_for_gpu(programs)


@pytest.mark.further_cases
def test_a_checkpoint_is_refused_for_other_times(name, tmp_path):
    first = plain(name).bootstrap_survival(NEW, TIMES, 2, seed=1, checkpoint=tmp_path / "run")
    more = plain(name).bootstrap_survival(NEW, TIMES, 3, seed=1, checkpoint=tmp_path / "run")
    assert_array_equal(more.estimates.iloc[:2], first.estimates)
    with pytest.raises(ValueError, match="other data, options or seed"):
        plain(name).bootstrap_survival(NEW, [0.5, 2, 7.6], 3, seed=1, checkpoint=tmp_path / "run")


@pytest.mark.further_cases
def test_a_standardised_curve_is_the_mean_of_the_predictions(name):
    found = plain(name).standardized_survival("a", [-1, 1], TIMES, 0).table["survival"]
    expected = [plain(name).predict_survival(DATA.assign(a=a), TIMES).mean() for a in (-1, 1)]
    assert_allclose(found, np.ravel(expected), rtol=0, atol=1e-9)
