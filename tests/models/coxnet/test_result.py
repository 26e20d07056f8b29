import pickle

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.frames import model_frame
from jaxsurv.models.coxnet.folds import held_out
from tests import brute_force
from tests.support import reference

R = reference("coxnet")
DATA = pd.DataFrame(R["data"])
TERMS = [f"x{j}" for j in range(1, 7)]
PLAIN = "Surv(time, event) ~ " + " + ".join(TERMS)
FULL = "Surv(entry, time, event) ~ offset(known) + strata(centre) + " + " + ".join(TERMS)
PENALTIES, TIMES = R["lasso"]["penalties"], [0.5, 3, 10.5, 40]
COUNTED = DATA.assign(copies=1 + DATA.index % 3)
OPTIONS = {"weights": "w", "frequency": "copies", "l1_ratio": 0.8}


@pytest.fixture(scope="module")
def path():
    return js.coxnet(PLAIN, DATA, penalties=PENALTIES, ties="breslow")


@pytest.fixture(scope="module")
def validation(path):
    return path.cross_validate(DATA.fold)


def test_survival_agrees_with_r(path):
    np.testing.assert_allclose(
        path.predict_survival(DATA[:3], TIMES, 0.05), R["survival"], atol=1e-5
    )


def test_predictions_with_no_penalty_are_those_of_coxph():
    free = js.coxnet(FULL, COUNTED, penalties=[0.1, 0], **OPTIONS)
    cox = js.coxph(FULL, COUNTED, weights="w", frequency="copies", robust=False)
    new = DATA[:20].assign(x3=lambda rows: rows.x3.where(rows.index != 4))
    pd.testing.assert_series_equal(free.predict_risk(new), cox.predict_risk(new), rtol=1e-5)
    expected = cox.predict_survival(new, TIMES)
    pd.testing.assert_frame_equal(free.predict_survival(new, TIMES), expected, atol=1e-6)
    assert free.predict_risk(new, 0.1).isna().tolist() == (new.index == 4).tolist()


def test_shifting_or_scaling_a_column_changes_no_prediction(path):
    moved = DATA.assign(x1=DATA.x1 + 1e9, x2=DATA.x2 * 1e-9, x3=DATA.x3 - 500)
    other = js.coxnet(PLAIN, moved, penalties=PENALTIES, ties="breslow")
    for penalty in (0.2, 0.03, None):
        risks = other.predict_risk(moved, penalty), path.predict_risk(DATA, penalty)
        np.testing.assert_allclose(*risks, rtol=1e-5)
        curves = [
            fit.predict_survival(d, TIMES, penalty) for fit, d in [(other, moved), (path, DATA)]
        ]
        np.testing.assert_allclose(*curves, atol=1e-6)


def test_penalties_between_fits_are_interpolated_and_those_outside_refused(path):
    expected = 0.25 * path.coef.loc[0.1] + 0.75 * path.coef.loc[0.05]
    np.testing.assert_allclose(path.coef_at(0.0625), expected)
    exact = js.coxnet(PLAIN, DATA, penalties=0.0625, ties="breslow").predict_survival(DATA, TIMES)
    np.testing.assert_allclose(path.predict_survival(DATA, TIMES, 0.0625), exact, atol=0.01)
    for penalty in (0.001, 0.3):
        with pytest.raises(ValueError, match="outside the path"):
            path.predict_risk(DATA, penalty)
    with pytest.raises(ValueError, match="one number"):
        path.coef_at("best")
    assert (js.coxnet(PLAIN, DATA, ties="breslow").predict_risk(DATA, 99) == 1).all()


def test_cross_validation_agrees_with_glmnet(validation):
    expected = R["validation"]
    np.testing.assert_allclose(validation.table["deviance"], expected["deviance"], rtol=1e-6)
    np.testing.assert_allclose(validation.table["se"], expected["se"], rtol=1e-4)
    assert validation.best_penalty == expected["best"]
    assert validation.one_se_penalty == expected["one_se"]


@pytest.mark.further
def test_a_batch_of_folds_equals_separate_fits_under_every_option():
    path = js.coxnet(FULL, COUNTED, penalties=PENALTIES, **OPTIONS)
    deviance = path.cross_validate(DATA.fold, chunk_size=3).fold_deviance

    def loss(rows, coef):
        def value(eta):
            options = {"entry": rows.entry, "strata": rows.centre, "frequency": rows.copies}
            return brute_force.cox_log_likelihood(
                eta, rows.time, rows.event, weights=rows.w, **options
            )

        perfect = value(-80.0 * rows.time + 40 * rows.event)
        return 2 * (perfect - value(rows[TERMS] @ coef + rows.known))

    for fold in range(5):
        held, kept = COUNTED[DATA.fold == fold + 1], COUNTED[DATA.fold != fold + 1]
        coef = js.coxnet(FULL, kept, penalties=PENALTIES, **OPTIONS).coef_at(0.02)
        expected = (loss(COUNTED, coef) - loss(kept, coef)) / (held.event @ (held.w * held.copies))
        assert deviance.loc[0.02, fold] == pytest.approx(expected, rel=1e-6)


def test_drawn_folds_follow_the_seed(path):
    first, again, other = (path.cross_validate(5, seed).table for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert not np.allclose(first["deviance"], other["deviance"])


def test_drawn_folds_share_events_and_copies_and_keep_clusters_together():
    held = held_out(model_frame(PLAIN, DATA), 7, 0)
    assert (held.sum(axis=0) == 1).all()
    assert np.ptp(held @ DATA.event) <= 1
    assert np.ptp(held.sum(axis=1)) <= 1

    held = held_out(model_frame(PLAIN, COUNTED, frequency="copies"), 7, 0)
    np.testing.assert_array_equal(held.sum(axis=0), COUNTED.copies)
    assert np.count_nonzero(held, axis=0).max() == 3

    held = held_out(model_frame(FULL + " + cluster(id)", DATA.assign(id=DATA.index // 3)), 7, 0)
    assert not np.ptp(held.reshape(7, -1, 3), axis=2).any()
    with pytest.warns(js.DataWarning, match="cluster"):
        held_out(model_frame(FULL, DATA), 7, 0)


def test_fold_labels_are_for_the_rows_as_given():
    held = held_out(model_frame(PLAIN, DATA.assign(x1=DATA.x1.where(DATA.index > 1))), DATA.fold, 0)
    np.testing.assert_array_equal(held.argmax(axis=0) + 1, DATA.fold[2:])


@pytest.mark.parametrize(
    ("folds", "message"),
    [
        (1, "at least 2"),
        (149, "with an event"),
        (2.5, "whole number"),
        ([1, 2], "each of the data's 150 rows"),
        (np.ones(150), "different labels"),
        (DATA.event, "'0' has no events"),
        (DATA.fold.where(DATA.index != 3), "missing in row 3"),
    ],
)
def test_bad_folds_are_explained(path, folds, message):
    with pytest.raises(ValueError, match=message):
        path.cross_validate(folds)


def test_folds_that_end_early_shorten_the_table():
    # Only the first row keeps x1 from ordering the events perfectly, and one fold holds it out.
    ordered = DATA.assign(time=DATA.index + 1, event=1, x1=[20, *range(1, 150)])
    path = js.coxnet(PLAIN, ordered, ties="breslow", min_penalty_ratio=1e-6)
    with pytest.warns(js.FitWarning, match="Only the first"):
        table = path.cross_validate(2).table
    assert 1 < len(table) < len(path.coef)
    assert np.isfinite(table.to_numpy()).all()


def test_saved_and_pickled_paths_predict_identically(path, validation, tmp_path):
    path.save(tmp_path / "bare")
    path.save(tmp_path / "whole", include_data=True)
    bare, whole = js.load(tmp_path / "bare"), js.load(tmp_path / "whole")
    bare.save(tmp_path / "again")
    for copy in (bare, whole, js.load(tmp_path / "again"), pickle.loads(pickle.dumps(path))):
        assert repr(copy) == repr(path)
        for penalty in (0.1, 0.07):
            expected = path.predict_survival(DATA, TIMES, penalty)
            assert copy.predict_survival(DATA, TIMES, penalty).equals(expected)
    assert whole.cross_validate(DATA.fold).table.equals(validation.table)
    with pytest.raises(ValueError, match="include_data=True"):
        bare.cross_validate()
    validation.save(tmp_path / "folds")
    assert js.load(tmp_path / "folds").one_se_penalty == validation.one_se_penalty


def test_reports(path, validation):
    assert f"150 cases, {DATA.event.sum()} events" in repr(path)
    assert f"null deviance {R['lasso']['null_deviance']:.3f}" in path._repr_html_()
    assert "over 5 folds" in repr(validation)


def test_plots_show_the_results(path, validation):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    ax = path.plot(labels=2, standardize=False, penalty=0.05)
    named = {line.get_label(): line for line in ax.lines}
    assert {text.get_text() for text in ax.get_legend().get_texts()} == {"x1", "x2"}
    np.testing.assert_array_equal(named["x2"].get_xydata().T, [path.penalties, path.coef["x2"]])

    given = pyplot.subplots()[1]
    assert validation.plot(ax=given) is given
    np.testing.assert_array_equal(given.lines[0].get_ydata(), validation.table["deviance"])
    for penalties in (0.1, [0.1, 0.01, 0]):
        js.coxnet(PLAIN, DATA, penalties=penalties, ties="breslow").plot().figure.canvas.draw()
    pyplot.close("all")


def test_a_bootstrap_needs_a_penalty_that_was_fitted():
    path = js.coxnet(
        "Surv(time, status == 2) ~ age + sex", js.datasets.lung(), penalties=[0.1, 0.01]
    )
    with pytest.raises(ValueError, match=r"only interpolated at the penalty 0\.05"):
        path.bootstrap_survival({"age": 60, "sex": 1}, [365], penalty=0.05, method="nonparametric")
