"""`coxph`: the Cox model from a formula and a data frame."""

from typing import Any

from jaxsurv.frames import model_frame
from jaxsurv.frames.table import is_dataset
from jaxsurv.models.cox.fit import CoxOptions, fit_frame
from jaxsurv.models.cox.result import CoxFit


def coxph(
    formula: str,
    data: Any,
    *,
    weights: str | None = None,
    frequency: str | None = None,
    ties: str = "efron",
    firth: bool = False,
    solver: str = "newton",
    init: Any = None,
    max_iterations: int | None = None,
    lre_min: float = 9.0,
    robust: bool | None = None,
    bounds: Any = None,
    missing: str = "drop",
    time_tolerance: float | None = None,
    dtype: Any = "float64",
    batch_rows: int | None = None,
    distributed: bool = False,
    progress: bool | None = None,
) -> CoxFit:
    """Fits the Cox proportional-hazards model `h(t) = h0(t) exp(x'coef + offset)`.

    Args:
        formula: `Surv(time, event)` or `Surv(start, stop, event)`, then `~` and the terms, which
            may include `strata(a, b)`, `offset(a)` and `cluster(a)`. With `tt(x, np.log(t))` the
            result is a `TimeVaryingCoxFit`, and with `frailty(id)` a `FrailtyFit`.
        data: A pandas, Polars or Arrow frame, or a PyArrow dataset. It is never changed.
        weights: A column of case weights, as in R.
        frequency: A column that says how many identical rows each row stands for.
        ties: "efron", "breslow", or one of the exact methods, which take no case weights:
            "discrete" (conditional logistic; R's "exact") and "marginal" (SAS's EXACT).
        firth: Whether to add Firth's penalty, which keeps every estimate finite.
        solver: "newton", or "mm", which inverts no matrix on the way and takes `bounds`.
        init: The starting point, and the null hypothesis of the tests: a value for each term, or
            a mapping by name. Zero by default.
        max_iterations: The most steps to take; by default 20 for Newton, 100 with Firth's
            penalty or a frailty, and 2,000 for MM.
        lre_min: Stop when `-log10(|change| / |log likelihood|)` reaches this.
        robust: Whether to use sandwich errors. By default, with `cluster()` or fractional weights.
        bounds: Limits on the coefficients: `(lower, upper)`, each a number or one for each term,
            or a mapping such as `{"age": (0, None)}`.
        missing: "drop" or "raise", for rows with a missing value.
        time_tolerance: Times this close, relative to their size, are tied: 1e-12 by default, and
            0 to switch that off.
        dtype: "float64", or "float32" for a GPU whose float64 is slow.
        batch_rows: Read the data this many rows at a time, and never hold them all. That is the
            default for a PyArrow dataset, with a million. Such a fit has no residuals or bootstrap.
        distributed: Whether each process of a `jax.distributed` job passes its own rows, and all
            get the fit to their union. It is a streamed fit too.
        progress: Whether a streamed fit shows a bar. By default, if it is long and being watched.

    Example:
        >>> import jaxsurv as js
        >>> fit = js.coxph("Surv(time, status == 2) ~ age + sex", js.datasets.lung())
        >>> fit.coef.round(4).to_dict()
        {'age': 0.017, 'sex': -0.5132}

    References:
        Cox (1972), JRSS B 34, 187-220. Therneau and Grambsch (2000), Modeling Survival Data.
    """
    options = CoxOptions(ties, solver, init, max_iterations, lre_min, robust, bounds, dtype, firth)
    reading: dict[str, Any] = {"weights": weights, "frequency": frequency, "missing": missing}
    reading["time_tolerance"] = time_tolerance
    if batch_rows is not None or distributed or is_dataset(data):
        from jaxsurv.models.streamed.fit import fit_streamed

        reading |= {"batch_rows": batch_rows, "distributed": distributed, "progress": progress}
        return fit_streamed(formula, data, options, **reading)
    specials = "strata", "offset", "cluster", "tt", "frailty"
    frame = model_frame(formula, data, specials=specials, **reading)
    if frame.design.frailty is not None:
        from jaxsurv.models.frailty.fit import fit_frailty

        return fit_frailty(frame, options)
    if frame.design.time_terms is not None:
        from jaxsurv.models.time_varying.fit import fit_time_varying

        return fit_time_varying(frame, options)
    return fit_frame(frame, options)
