"""`adjusted_coxph`: the Cox model on covariates that confounders have distorted."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxsurv.core.distortion.adjustment import SCALES, Method, check_bandwidth
from jaxsurv.core.distortion.kernels import choose_kernel
from jaxsurv.errors import check_choice, quoted
from jaxsurv.frames import model_frame
from jaxsurv.frames.columns import as_numbers
from jaxsurv.models.adjusted.distortion import estimate_distortion
from jaxsurv.models.adjusted.result import AdjustedCoxFit
from jaxsurv.models.cox.fit import CoxOptions, fit_frame
from jaxsurv.results.storage import fields_of
from jaxsurv.runner.precision import dtype_name


def _check_distorted(distorted: Any) -> None:
    named = isinstance(distorted, Mapping) and len(distorted) > 0
    if not named or not all(isinstance(name, str) for pair in distorted.items() for name in pair):
        raise ValueError(
            "distorted must map each distorted covariate to the name of its confounder, as in"
            f" {{'kappa': 'creatinine'}}; got {distorted!r}."
        )
    if own := [name for name, confounder in distorted.items() if name == confounder]:
        raise ValueError(f"{quoted(own)} cannot be its own confounder.")


def _bandwidths(bandwidth: Any, distorted: Mapping[str, str]) -> dict[str, Any]:
    """A rule or a number for each covariate."""
    chosen = dict.fromkeys(distorted, bandwidth)
    if isinstance(bandwidth, Mapping | pd.Series):
        # A fit's own bandwidths can be passed back, with NaN for group means.
        given = dict(bandwidth.dropna() if isinstance(bandwidth, pd.Series) else bandwidth)
        if unknown := [name for name in given if name not in distorted]:
            raise ValueError(f"bandwidth names {quoted(unknown)}, which `distorted` does not.")
        chosen = dict.fromkeys(distorted, "cv") | given
    for each in chosen.values():
        check_bandwidth(each)
    return chosen


def adjusted_coxph(
    formula: str,
    data: Any,
    *,
    distorted: Mapping[str, str],
    bandwidth: Any = "cv",
    kernel: str | None = None,
    degree: int = 0,
    scale: str = "rank",
    weights: str | None = None,
    frequency: str | None = None,
    ties: str = "efron",
    solver: str = "mm",
    init: Any = None,
    max_iterations: int | None = None,
    lre_min: float = 9.0,
    robust: bool | None = None,
    bounds: Any = None,
    missing: str = "drop",
    time_tolerance: float | None = None,
    dtype: Any = "float64",
) -> AdjustedCoxFit:
    """Fits the Cox model to covariates z that are seen only as `phi(u) z`.

    Each confounder u must be independent of its z, with `E phi(u) = 1`. The distortion phi is
    estimated as the regression of the observed covariate on u, over its mean, and divided out
    before any transformation in the formula. The options from `weights` on are those of `coxph`.

    Args:
        formula: As in `coxph`.
        data: A pandas, Polars or Arrow frame. It is never changed.
        distorted: Maps each distorted covariate to the column of its confounder. A confounder
            that is categorical, text or two-valued gets group means, and any other a smoother.
        bandwidth: "cv" (the regression's leave-one-out error), "density-cv" (cross-validation of
            the confounder's density), a half-width on the chosen scale, or a mapping from
            covariates to these.
        kernel: "fourth-order" or "epanechnikov". By default the first at degree 0 and the second
            at degree 1.
        degree: 0 fits a local constant, and 1 a local line.
        scale: "rank" smooths over the confounder's mid-ranks, scaled to (0, 1); "raw" over its
            own values.

    Example:
        >>> import jaxsurv as js
        >>> fit = js.adjusted_coxph(
        ...     "Surv(futime, death) ~ age + np.log(kappa)",
        ...     js.datasets.flchain(),
        ...     distorted={"kappa": "creatinine"},
        ... )
        >>> fit.distortion("kappa", [0.8, 2.0]).round(1).tolist()
        [0.8, 2.4]

    References:
        Rong, Wang, Wei and Deng (2022), Chinese J. Appl. Probab. Statist. 38(2), 195-218.
    """
    _check_distorted(distorted)
    check_choice("scale", scale, SCALES)
    method = Method(choose_kernel(kernel, degree), int(degree), scale)
    widths, dtype = _bandwidths(bandwidth, distorted), dtype_name(dtype)
    observed = model_frame(
        formula,
        data,
        weights=weights,
        frequency=frequency,
        missing=missing,
        time_tolerance=time_tolerance,
        columns=list(dict.fromkeys([*distorted, *distorted.values()])),
        keep_variables=True,
    )
    if unused := [name for name in distorted if name not in observed.variables]:
        raise ValueError(f"distorted names {quoted(unused)}, which no term of the formula uses.")

    distortions, restored = {}, {}
    for name, confounder in distorted.items():
        distortions[name], factor = estimate_distortion(
            observed, name, confounder, method, widths[name], dtype
        )
        restored[name] = as_numbers(observed.variables[name], name) / factor

    options = CoxOptions(ties, solver, init, max_iterations, lre_min, robust, bounds, dtype)
    fit, plain = fit_frame(observed.with_variables(restored), options), fit_frame(observed, options)
    unadjusted = pd.concat([plain.coef, plain.se], axis=1).reindex(fit.coef.index)
    return AdjustedCoxFit(**fields_of(fit), unadjusted=unadjusted, _distortions=distortions)
