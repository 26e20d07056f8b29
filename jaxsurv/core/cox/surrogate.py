"""A lower bound on the partial likelihood that separates by coefficient."""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxsurv.core.cox.likelihood import CoxData, cox_log_likelihood, linear_predictor, tally
from jaxsurv.core.numerics.arrays import as_array, float_dtype
from jaxsurv.core.numerics.checks import check_rows
from jaxsurv.core.numerics.linalg import matmul
from jaxsurv.core.numerics.prefix import by_row
from jaxsurv.core.risk.sets import RiskSets
from jaxsurv.errors import DataError


def check_mm_ties(ties: str) -> None:
    """Raises unless the surrogate is defined for `ties`."""
    if ties not in ("efron", "breslow"):
        raise ValueError(
            f"The MM solver needs ties='efron' or 'breslow'; got {ties!r}. For 'discrete' or"
            " 'marginal', use solver='newton'."
        )


def likelihood_and_events(coef: Array, data: CoxData, ties: str) -> tuple[Array, Array, Array]:
    """The log likelihood at `coef`, and each row's observed and expected events."""
    options = {"weights": data.weights, "frequency": data.frequency, "ties": ties}
    value, residual = jax.value_and_grad(cox_log_likelihood)(
        linear_predictor(coef, data), data.sets, **options
    )
    observed = tally(data.sets, data.weights, data.frequency, value.dtype).weight * data.sets.event
    return value, observed, observed - residual


def curvature_weights(x: Array) -> tuple[Array, Array]:
    """`x² / s` (n, p) and each column's largest `|x| / s` (p,), for `cox_surrogate`'s shares s."""
    length = jnp.abs(x).sum(axis=1, keepdims=True)
    return jnp.abs(x) * length, jnp.max(jnp.where(x != 0, length, 0), axis=0)


def surrogate_step(score: Array, diagonal: Array, rate: Array) -> Array:
    """The Newton step `score / diagonal`, shortened just enough that it is sure to ascend.

    Over a step s the surrogate's curvature grows by at most `exp(rate * |s|)`. This step
    maximises the lower bound that follows, so it needs no line search.
    """
    rate = by_row(jnp.where(rate > 0, rate, 1), score)
    ratio = rate * jnp.abs(score) / jnp.maximum(diagonal, jnp.finfo(score.dtype).tiny ** 0.5)
    return jnp.sign(score) * jnp.log1p(ratio) / rate


@functools.partial(jax.jit, static_argnames="ties")
def _surrogate(coef: Array, current: Array, data: CoxData, ties: str) -> Array:
    dtype = float_dtype(data.x)
    counted = tally(data.sets, data.weights, data.frequency, dtype).weight != 0
    x = jnp.where(counted[:, None], data.x.astype(dtype), 0)
    value, observed, expected = likelihood_and_events(
        current.astype(dtype), data._replace(x=x), ties
    )
    change = (coef - current).astype(dtype)
    length = jnp.abs(x).sum(axis=1, keepdims=True)
    share = jnp.abs(x) / jnp.where(length > 0, length, 1)
    exponent = jnp.where(expected[:, None] > 0, jnp.sign(x) * length * change[None], 0)
    growth = jnp.sum(share * jnp.expm1(exponent), axis=1)
    return value + matmul(observed, matmul(x, change)) - matmul(expected, growth)


def cox_surrogate(
    coef: ArrayLike,
    current: ArrayLike,
    x: ArrayLike,
    risk_sets: RiskSets,
    *,
    weights: ArrayLike | None = None,
    frequency: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    ties: str = "efron",
) -> Array:
    """The MM surrogate: it equals the log partial likelihood at `current`, and never exceeds it.

    With `d = coef - current`, shares `s[i, k] = |x[i, k]| / sum(|x[i]|)`, and o and e each row's
    observed and expected events at `current`, it is

        l(current) + sum_i o[i] x[i] @ d - sum_ik e[i] s[i, k] expm1(x[i, k] d[k] / s[i, k])

    It is a sum of functions of one coefficient each, so its Hessian is diagonal.

    Args:
        coef: Shape (p,). Where to evaluate it.
        current: Shape (p,). Where it touches the likelihood.
        x: Shape (n, p). The covariates.
        risk_sets: From `risk_sets`.
        weights: Shape (n,). Case weights, as in R.
        frequency: Shape (n,). How many identical rows each row stands for.
        offset: Shape (n,). Added to the linear predictor.
        ties: "efron" or "breslow".

    References:
        Rong, Wang, Wei and Deng (2022), Chinese J. Appl. Probab. Statist. 38(2), 195-218.
    """
    check_mm_ties(ties)
    data = CoxData(as_array(x), risk_sets, *map(as_array, (weights, frequency, offset)))
    n = len(risk_sets.last)
    if data.x.ndim != 2 or len(data.x) != n:
        raise DataError(f"`x` must have shape ({n}, p); got {data.x.shape}.")
    check_rows(n, weights=weights, frequency=frequency, offset=offset)
    check_rows(data.x.shape[1], coef=coef, current=current)
    return _surrogate(as_array(coef), as_array(current), data, ties)
