import importlib
import pickle

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from tests.support import ROOT

PLAIN = "Surv(time, event) ~ age + z + y"
TRANSFORMED = "Surv(time, event) ~ age + np.log(z) + age:y"
DISTORTED = {"z": "u", "y": "site"}
HEART_FAILURE = ROOT.parent / "shared" / "data" / "heart_failure.csv"


def generate(n=240, seed=0):
    rng = np.random.default_rng(seed)
    age, z, y = rng.normal(size=n), rng.uniform(0.2, 4.5, n), rng.uniform(1, 3, n)
    u, site = rng.lognormal(0, 1, n), rng.integers(0, 3, n)
    phi = 0.5 + np.log1p(u)
    failure = rng.exponential(np.exp(0.5 * age - 0.693 * z + 0.4 * y))
    censoring = rng.exponential(1.5, n)
    columns = {"time": np.minimum(failure, censoring), "event": failure <= censoring, "age": age}
    columns |= {"z": z * phi / phi.mean(), "y": y * (0.6 + 0.4 * site), "true_z": z, "true_y": y}
    return pd.DataFrame(columns | {"u": u, "site": np.array(["a", "b", "c"])[site]})


DATA = generate()


def adjusted(formula=PLAIN, data=DATA, distorted=DISTORTED, **options):
    return js.adjusted_coxph(formula, data, distorted=distorted, **options)


@pytest.mark.parametrize("formula", [PLAIN, TRANSFORMED])
@pytest.mark.further_cases
def test_it_is_a_cox_fit_to_the_covariates_restored_by_the_definition(formula):
    before = DATA.copy()
    fit = adjusted(formula, bandwidth=0.3)
    rank = (DATA.u.rank().to_numpy() - 0.5) / len(DATA)
    t = (rank[:, None] - rank) / 0.3
    kernel = (3 - 7 * t**2) * (1 - t**2) * (abs(t) < 1)
    phi = kernel @ DATA.z / kernel.sum(1) / DATA.z.mean()
    restored = DATA.assign(
        z=DATA.z / phi, y=DATA.y / DATA.groupby("site").y.transform("mean") * DATA.y.mean()
    )
    pd.testing.assert_frame_equal(fit.adjusted, restored[["z", "y"]], rtol=1e-10)
    np.testing.assert_allclose(fit.distortion("z", DATA.u), phi, rtol=1e-10)

    plain = js.coxph(formula, restored)
    pd.testing.assert_frame_equal(fit.summary(), plain.summary(), rtol=1e-6)
    np.testing.assert_allclose(fit.residuals(), plain.residuals(), atol=1e-6)
    np.testing.assert_allclose(
        fit.predict_survival(DATA[:5], [0.2, 1]),
        plain.predict_survival(restored[:5], [0.2, 1]),
        atol=1e-6,
    )
    np.testing.assert_allclose(
        fit.unadjusted, js.coxph(formula, DATA).summary()[["coef", "se"]], rtol=1e-6
    )
    pd.testing.assert_frame_equal(DATA, before)


@pytest.mark.further
def test_the_defaults_recover_the_coefficient_under_a_log_normal_confounder():
    data = generate(20_000)
    fit = adjusted(data=data)
    undistorted = js.coxph("Surv(time, event) ~ age + true_z + true_y", data).coef["true_z"]
    assert abs(fit.coef["z"] - undistorted) < 0.025
    assert abs(fit.coef["z"] - 0.693) < 0.025
    assert abs(fit.unadjusted.coef["z"] - undistorted) > 0.2


@pytest.mark.further
def test_new_rows_are_adjusted_alike_after_saving_or_pickling(tmp_path):
    fit = adjusted(TRANSFORMED)
    new = DATA[:4].assign(u=[1e-9, 0.77, 1e9, np.nan])
    fit.save(tmp_path / "fit")
    for copy in (js.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(
            copy.predict_survival(new, [1]), fit.predict_survival(new, [1])
        )
        assert repr(copy) == repr(fit)
    assert fit.predict_risk(new).isna().tolist() == [False, False, False, True]
    ends = fit.distortion("z", [DATA.u.min(), DATA.u.max()])
    np.testing.assert_array_equal(fit.distortion("z", [[-1, 1e9]]), [ends])
    assert fit.distortion("y", "c") == pytest.approx(
        DATA.y[DATA.site == "c"].mean() / DATA.y.mean()
    )
    with pytest.raises(js.DataError, match="'site' has the unseen level 'd'"):
        fit.predict_risk(new.assign(site="d"))
    with pytest.raises(js.DataError, match="'u'"):
        fit.predict_risk(new.drop(columns="u"))
    with pytest.raises(ValueError, match="include_data"):
        _ = js.load(tmp_path / "fit").adjusted


def test_the_report_sets_the_coefficients_side_by_side():
    fit = adjusted()
    lines = [line.split() for line in repr(fit).splitlines()]
    row = [fit.coef["z"], fit.se["z"], *fit.unadjusted.loc["z"]]
    assert ["z", *(f"{value:.4g}" for value in row)] in lines
    assert "ignore the adjustment" in repr(fit) and "unadjusted_coef" in fit._repr_html_()


@pytest.mark.parametrize(
    ("formula", "options"),
    [(PLAIN, {}), (TRANSFORMED, {}), (TRANSFORMED, {"bounds": {"age": (-0.4, None)}})],
)
@pytest.mark.further
def test_a_default_replicate_is_an_adjusted_fit_to_its_rows(formula, options):
    fit = adjusted(formula, **options)
    result = fit.bootstrap(20, seed=1)
    assert result.method == "readjust" and result.n_failed == 0
    for b in (0, 7, 19):
        rows = DATA.loc[DATA.index.repeat(result.counts(b))]
        again = adjusted(formula, rows, bandwidth=fit.bandwidths, **options)
        np.testing.assert_allclose(result.estimates.loc[b], again.coef, atol=1e-6)
    if not options:
        assert (result.confint(method="bca").diff(axis=1)["upper"] > 0).all()


@pytest.mark.further
def test_replicates_allow_for_weights_strata_entry_and_an_aliased_column():
    data = DATA.assign(
        start=DATA.time * (DATA.index % 3) / 4, w=1 + DATA.index % 2, one=1.0, id=DATA.index // 2
    )
    formula = "Surv(start, time, event) ~ one + z + age + strata(site) + cluster(id)"
    options = {"distorted": {"z": "u"}, "weights": "w", "degree": 1, "robust": False}
    with pytest.warns(js.FitWarning, match="'one' is NaN"):
        options |= {"solver": "newton"}  # which compiles sooner
        fit = adjusted(formula, data, bandwidth=0.3, **options)
        result = fit.bootstrap(2)
        again = adjusted(
            formula, data.loc[data.index.repeat(result.counts(1))], bandwidth=0.3, **options
        )
    np.testing.assert_allclose(result.estimates.loc[1], again.coef, atol=1e-6)


def test_a_fixed_adjustment_replicate_is_a_cox_fit_to_restored_rows():
    fit = adjusted()
    result = fit.bootstrap(4, seed=1, method="fixed-adjustment")
    rows = DATA.assign(**fit.adjusted).loc[DATA.index.repeat(result.counts(3))]
    np.testing.assert_allclose(result.estimates.loc[3], js.coxph(PLAIN, rows).coef, atol=1e-6)


@pytest.mark.further
def test_parametric_replicates_centre_on_the_fit_with_its_standard_errors():
    fit = adjusted()
    result = fit.bootstrap(400, seed=0, method="parametric")
    assert (abs(result.estimates.mean() - fit.coef) < 0.3 * fit.se).all()
    np.testing.assert_allclose(result.se, fit.se, rtol=0.15)


def test_frequencies_equal_repeated_rows():
    data = DATA[:120].assign(copies=np.arange(120) % 3 + 1)
    repeated = data.loc[data.index.repeat(data.copies)]
    fits = adjusted(data=data, frequency="copies", solver="newton"), adjusted(data=repeated)
    np.testing.assert_allclose(fits[0].coef, fits[1].coef, rtol=1e-6)
    estimates = [fit.bootstrap(4, method="parametric").estimates for fit in fits]
    np.testing.assert_allclose(*estimates, rtol=1e-6)


def test_a_replicate_without_a_positive_distortion_fails_and_is_counted():
    data = DATA.copy()
    data.loc[data.site == "a", "y"] = 0.0
    data.loc[np.argmax(data.site == "a"), "y"] = 1.0
    with pytest.warns(js.FitWarning, match="replicates failed"):
        result = adjusted(data=data).bootstrap(12)
    lost = [result.counts(b)[np.argmax(data.site == "a")] == 0 for b in range(12)]
    assert result.estimates["y"].isna().tolist() == lost


@pytest.mark.parametrize(
    "confounder", [DATA.u > 1, (DATA.u > 1) * 5.0, (DATA.u > 1).astype("category")]
)
def test_a_two_valued_confounder_gets_group_means(confounder):
    data = DATA.assign(u=confounder)
    fit = adjusted(data=data)
    phi = DATA.z.groupby(DATA.u > 1).transform("mean") / DATA.z.mean()
    np.testing.assert_allclose(fit.distortion("z", confounder), phi)
    np.testing.assert_allclose(
        np.diff(fit.predict_risk(data, log=True)), np.diff(fit._frame.x @ fit.coef)
    )
    assert fit.bandwidths.isna().all()


def test_a_missing_confounder_drops_its_row_or_is_refused():
    data = DATA.assign(u=DATA.u.mask(DATA.index < 3))
    fit = adjusted(data=data)
    assert fit.n_dropped == 3 and fit.adjusted.index[0] == 3
    np.testing.assert_allclose(fit.coef, adjusted(data=DATA[3:]).coef)
    with pytest.raises(js.DataError, match="'u' is missing"):
        adjusted(data=data, missing="raise")


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"z": DATA.z - DATA.z.mean() + 0.01}, {}, "'z' is not identifiable.*near zero"),
        ({"u": 2.0}, {}, "'u' is constant"),
        ({"site": "a"}, {}, "'site' is constant"),
        ({"u": DATA.u.mask(DATA.index == 5, np.inf)}, {}, "'u'.*infinite"),
        ({"y": DATA.y.mask(DATA.site == "a", -0.1)}, {}, "not positive where 'site' is 'a'"),
        ({"z": DATA.z.mask(DATA.u < 0.4, -1)}, {"bandwidth": 0.1}, "0.1 makes the distortion non-"),
        ({}, {"bandwidth": 6, "scale": "raw"}, "denominator non-positive.*scale='rank'"),
        ({"z": DATA.site}, {}, "'z' must hold numbers"),
    ],
)
def test_data_that_cannot_be_adjusted_get_an_error_with_the_cause(columns, options, message):
    with pytest.raises(js.DataError, match=message):
        adjusted(data=DATA.assign(**columns), **options)


def test_doubtful_bandwidths_are_warned_of():
    with pytest.warns(js.FitWarning, match="absorbs much"):
        adjusted(bandwidth=0.007)
    with pytest.warns(js.FitWarning, match="prefers the bandwidth"):
        adjusted(data=DATA.assign(z=DATA.z.mask(DATA.u < 0.4, -3)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distorted": {}}, "must map"),
        ({"distorted": "z"}, "must map"),
        ({"distorted": {"z": "z"}}, "its own confounder"),
        ({"distorted": {"true_z": "u"}}, "no term of the formula"),
        ({"distorted": {"z": "sight"}}, "site"),
        ({"bandwidth": -1}, "positive number"),
        ({"bandwidth": {"age": 1}}, "'age'"),
        ({"degree": 2}, "degree"),
        ({"ties": "discrete"}, "solver='newton'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        adjusted(**options)


def test_the_plot_shows_the_estimate_over_the_data():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    fit = adjusted()
    rows, line, _ = js.plot.distortion(fit, "z").lines
    np.testing.assert_allclose(line.get_ydata(), fit.distortion("z", line.get_xdata()))
    np.testing.assert_allclose(np.sort(rows.get_ydata()), np.sort(DATA.z / DATA.z.mean()))
    labels = fit.plot_distortion("y", log=True).get_xticklabels()
    assert [label.get_text() for label in labels] == ["a", "b", "c"]
    pyplot.close("all")


@pytest.mark.skipif(not HEART_FAILURE.exists(), reason="the heart-failure data are not bundled")
def test_the_heart_failure_example_matches_the_paper_only_before_adjustment():
    example = importlib.import_module("examples.heart_failure")
    table = example.analyse(js.datasets.heart_failure(HEART_FAILURE))
    np.testing.assert_allclose(
        table["unadjusted", "ours"], table["unadjusted", "paper"], atol=0.011
    )
    assert table.loc["serum_sodium", "adjusted"][["scaled first", "defaults"]].between(-3, 0).all()
