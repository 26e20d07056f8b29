"""`contrast`: Wald tests of linear hypotheses about a fit."""

from typing import Any

import numpy as np

from jaxsurv.analyses.hypotheses import independent_rows, read_hypothesis
from jaxsurv.errors import check_one_model, quoted, warn
from jaxsurv.results.fit import Fit
from jaxsurv.results.hypothesis import HypothesisTest, chi_square_test
from jaxsurv.results.tables import wald_table


def contrast(fit: Fit, hypothesis: Any, value: Any = 0.0, *, level: float = 0.95) -> HypothesisTest:
    """Estimates linear combinations `C b` of a fit's parameters, and tests `C b = value`.

    The statistic is Wald's, `(C b - value)' inverse(C V C') (C b - value)`, with V from `vcov`.

    Args:
        fit: Any regression fit.
        hypothesis: A coefficient's name; a term's name, for all its columns; equations such as
            `"age = 0, sex = 2 * weight"`; a mapping from names to multipliers; a list of any of
            these; or the matrix C, with a column for each coefficient or each row of `vcov`.
        value: A number, or one for each combination. It adds to an equation's right side.
        level: The confidence level.

    Returns:
        The joint test. Its `table` has each combination's `estimate`, `se`, `lower`, `upper`,
        `z` and `p_value`.

    Example:
        >>> import jaxsurv as js
        >>> fit = js.coxph("Surv(time, status == 2) ~ age + C(ph.ecog)", js.datasets.lung())
        >>> js.contrast(fit, "C(ph.ecog)").df
        3
    """
    check_one_model(fit)
    if not isinstance(fit, Fit):
        raise ValueError(f"fit must be a fitted regression model; got {type(fit).__name__}.")
    estimate = fit._parameters
    names = list(estimate.index)
    groups = {
        term: [fit._design.names[j] for j in js] for term, js in fit._design.term_columns.items()
    }
    rows = read_hypothesis(hypothesis, value, names, groups, len(fit.coef))
    used = rows.matrix.any(axis=0)
    if len(aliased := estimate.index[used & estimate.isna().to_numpy()]):
        raise ValueError(f"The hypothesis uses {quoted(aliased)}, whose coefficient is NaN.")
    matrix, vcov = rows.matrix[:, used], fit.vcov.loc[names, names].to_numpy()[np.ix_(used, used)]
    combined, covariance = matrix @ estimate.to_numpy()[used], matrix @ vcov @ matrix.T
    table = wald_table(rows.labels, combined, covariance, level)[["coef", "se", "lower", "upper"]]
    tests = wald_table(rows.labels, combined - rows.value, covariance, level)
    table = table.assign(z=tests["z"], p_value=tests["p_value"]).rename(
        columns={"coef": "estimate"}
    )

    kept = independent_rows(rows)
    statistic = fit._wald(rows.matrix[kept], (combined - rows.value)[kept])
    if np.isnan(statistic):
        warn(
            "The joint test is NaN: the combinations' covariance is singular, as when there are"
            " fewer clusters than combinations."
        )
    return chi_square_test("Wald test", statistic, len(kept), table)
