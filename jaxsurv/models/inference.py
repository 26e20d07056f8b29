"""Linear contrasts, comparison of nested fits, and tests for any likelihood."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxsurv.core.solvers import constrained
from jaxsurv.core.solvers.status import Status
from jaxsurv.errors import warn
from jaxsurv.models.base import Fit
from jaxsurv.models.constraints import independent_rows, read_hypothesis
from jaxsurv.models.hypothesis import HypothesisTest, chi_square_table, chi_square_test
from jaxsurv.models.nesting import check_nested, parameter_count
from jaxsurv.models.runtime import check_stopping, quoted
from jaxsurv.models.wald import wald_statistic, wald_table
from jaxsurv.runner.precision import precision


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
    if not isinstance(fit, Fit):
        raise ValueError(f"fit must be a fitted regression model; got {type(fit).__name__}.")
    estimate = getattr(fit, "parameters", fit.coef)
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
    statistic = wald_statistic((combined - rows.value)[kept], covariance[np.ix_(kept, kept)])
    if np.isnan(statistic):
        warn(
            "The joint test is NaN: the combinations' covariance is singular, as when there are"
            " fewer clusters than combinations."
        )
    return chi_square_test("Wald test", statistic, len(kept), table)


def compare(*fits: Fit) -> HypothesisTest:
    """Tests nested fits to the same rows against each other, by their likelihood ratios.

    Args:
        *fits: Two or more fits of one kind, in any order. An exponential fit is nested in a
            Weibull one, and a fixed scale in a free one.

    Returns:
        The test of the smallest model against the largest. Its `table` has a row for each fit,
        from the smallest up, with the test against the row before.

    Example:
        >>> import jaxsurv as js
        >>> lung = js.datasets.lung()
        >>> small = js.coxph("Surv(time, status == 2) ~ age", lung)
        >>> large = js.coxph("Surv(time, status == 2) ~ age + sex", lung)
        >>> round(js.compare(small, large).statistic, 2)
        9.88
    """
    if len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits):
        raise ValueError("compare needs two or more fitted models, as in compare(small, large).")
    ordered = sorted(fits, key=parameter_count)
    for small, large in itertools.pairwise(ordered):
        check_nested(small, large)
    if any(getattr(fit, "robust", False) for fit in fits):
        warn(
            "A likelihood ratio assumes independent rows, but these fits have robust errors."
            " contrast(fit, terms) gives a Wald test that uses them."
        )
    if not all(fit.converged for fit in fits):
        warn("A fit did not converge, so its likelihood may be short of its maximum.")
    sizes = np.array([parameter_count(fit) for fit in ordered])
    likelihoods = np.array([fit.log_likelihood for fit in ordered])
    steps = zip(
        2 * np.diff(likelihoods, prepend=np.nan), np.diff(sizes, prepend=sizes[0]), strict=True
    )
    tests = chi_square_table({f"model {k}": step for k, step in enumerate(steps, 1)})
    table = pd.DataFrame({"parameters": sizes, "log_likelihood": likelihoods}, tests.index)
    notes = tuple(
        f"model {k}: {fit.formula}" + (f" ({fit.family})" if hasattr(fit, "family") else "")
        for k, fit in enumerate(ordered, 1)
    )
    statistic, df = 2 * (likelihoods[-1] - likelihoods[0]), sizes[-1] - sizes[0]
    return chi_square_test("Likelihood-ratio test", statistic, df, table.join(tests), notes)


def likelihood_tests(
    log_likelihood: Callable[[Any], Any],
    init: Any,
    hypothesis: Any,
    value: Any = 0.0,
    *,
    max_iterations: int = 100,
    lre_min: float = 12.0,
) -> HypothesisTest:
    """The likelihood-ratio, Wald and score tests of a linear hypothesis, for any JAX likelihood.

    It maximises the likelihood with and without the hypothesis, in float64.

    Args:
        log_likelihood: Maps unconstrained parameters, in the form of `init`, to a scalar.
        init: The starting point: a mapping from names to numbers, or a vector, whose entries are
            named `p0`, `p1` and so on.
        hypothesis: With `value`, as in `contrast`. Names alone give a nested model.
        max_iterations: The most Newton steps to take in each fit.
        lre_min: Stop when `-log10(|change| / |log likelihood|)` reaches this.

    Returns:
        The likelihood-ratio test. Its `table` has all three.

    Example:
        >>> import jax.numpy as jnp
        >>> poisson = lambda p: 9 * p["log_rate"] - 4 * jnp.exp(p["log_rate"])
        >>> test = likelihood_tests(poisson, {"log_rate": 0.0}, "log_rate = 0")
        >>> test.table["statistic"].round(2).to_dict()
        {'likelihood_ratio': 4.6, 'wald': 5.92, 'score': 6.25}
    """
    check_stopping(max_iterations, lre_min)
    named = isinstance(init, Mapping | pd.Series)
    start = [init[name] for name in dict(init)] if named else list(np.atleast_1d(init))
    if not start or any(np.ndim(entry) or not np.isfinite(entry) for entry in start):
        raise ValueError("init needs one finite number for each parameter.")
    names = list(dict(init)) if named else [f"p{k}" for k in range(len(start))]
    rows = read_hypothesis(hypothesis, value, names, {}, len(names))
    kept = independent_rows(rows)

    def function(parameters: jax.Array) -> jax.Array:
        return log_likelihood(dict(zip(names, parameters, strict=True)) if named else parameters)

    with precision():
        tests = constrained.likelihood_tests(
            function,
            np.array(start, float),
            rows.matrix[kept],
            rows.value[kept],
            max_iterations=max_iterations,
            lre_min=lre_min,
        )
    _report(tests)
    df, kinds = len(kept), ("likelihood_ratio", "wald", "score")
    table = chi_square_table({kind: (getattr(tests, kind), df) for kind in kinds})
    return chi_square_test("Likelihood-ratio test", tests.likelihood_ratio, df, table)


def _report(tests: constrained.LikelihoodTests) -> None:
    status = Status(int(tests.status))
    if status == Status.NOT_FINITE:
        raise ValueError(
            "The log likelihood or its derivatives are not finite at `init`, or at the nearest"
            " point where the hypothesis holds."
        )
    if status == Status.INFINITE:
        warn(
            "The likelihood has no single maximum: it is flat, or keeps rising, in some direction."
            " The tests are not reliable."
        )
    elif status == Status.MAX_ITERATIONS:
        warn("The fit did not converge. Raise max_iterations, or give a better `init`.")
    elif np.isnan(float(tests.score)):
        warn(
            "The score statistic is NaN: the observed information is not positive definite under"
            " the hypothesis, which is far from the estimate. Use the likelihood ratio."
        )
