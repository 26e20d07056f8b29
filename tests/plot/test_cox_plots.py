"""The residual and predicted-survival plots draw the numbers that the fit gives."""

import numpy as np
import pytest
from matplotlib import pyplot

from tests.cox_cases import NEW, ROWS, assert_close, fitted


@pytest.mark.parametrize("kind", ["scaled-schoenfeld", "dfbeta"])
def test_a_panel_for_each_term(kind):
    fit = fitted("full efron")
    for ax, (term, values) in zip(
        fit.plot_residuals(kind), fit.residuals(kind).items(), strict=True
    ):
        assert ax.get_title() == term.replace("[T.", ": ").rstrip("]")
        assert_close(ax.lines[0].get_ydata(), values)


def test_martingale_residuals_against_a_term():
    fit, given = fitted("plain efron"), pyplot.subplots()[1]
    assert fit.plot_residuals("martingale", terms="x", ax=given) is given
    assert_close(given.lines[0].get_xydata(), np.c_[ROWS.x, fit.residuals()])
    # Against an indicator the smooth joins the two groups' means.
    smooth = fit.plot_residuals("deviance", terms="z").lines[-1].get_ydata()
    assert_close(smooth[[0, -1]], fit.residuals("deviance").groupby(ROWS.z).mean())
    with pytest.raises(ValueError, match="'age'"):
        fit.plot_residuals(terms="age")


def test_each_curve_ends_at_its_stratum_s_last_event():
    fit = fitted("full efron")
    ax = fit.plot_survival(NEW, labels=["$a$", "b", "c"])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"\$a\$", "b", "c"]
    for row, line in enumerate(ax.lines):
        time, survival = line.get_data()
        assert time[-1] == ROWS.time[(ROWS.s == NEW.s[row]) & (ROWS.event == 1)].max()
        assert_close(survival, fit.predict_survival(NEW, time).loc[row])
