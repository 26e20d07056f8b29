"""The distributions of the error `e` in `log T = location + scale * e`."""

import dataclasses
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from jaxsurv.core.numerics.loops import bisect
from jaxsurv.core.parametric import tails
from jaxsurv.errors import check_choice


@dataclasses.dataclass(frozen=True)
class Family:
    """The distribution of `e` in `log T = location + scale * e`, from its log survival function.

    Autodiff supplies the hazard and the density, and bisection the quantiles. A subclass may
    override a method with a form that is faster, or that reaches further into the tails.

    Attributes:
        name: What reports call the family.
        log_survival: Maps an array z to `log P(e > z)`, elementwise, for any real z.
        scale: A value at which the scale is always fixed, as the exponential's is at 1.

    Example:
        >>> burr = Family("burr", lambda z: -2 * jax.nn.softplus(z))
        >>> print(f"{jnp.exp(burr.log_density(jnp.array(0.0))):.2f}")
        0.25

    References:
        Kalbfleisch and Prentice (2002), The Statistical Analysis of Failure Time Data, chapter 2.
    """

    name: str
    log_survival: Callable[[Array], Array]
    scale: float | None = dataclasses.field(default=None, kw_only=True)

    def log_hazard(self, z: Array) -> Array:
        """The log of the hazard of `e` at z."""
        return jnp.log(-jax.jvp(self.log_survival, (z,), (jnp.ones_like(z),))[1])

    def log_density(self, z: Array) -> Array:
        """The log of the density of `e` at z."""
        return self.log_hazard(z) + self.log_survival(z)

    def log_cdf(self, z: Array) -> Array:
        """`log P(e <= z)`."""
        return tails.log1mexp(self.log_survival(z))

    def inverse_log_survival(self, value: Array) -> Array:
        """The z at which `log_survival` equals `value`."""
        reach = jnp.full_like(value, 32)
        point = bisect(lambda u: self.log_survival(jnp.sinh(u)) > value, -reach, reach, 60)
        return jnp.sinh(point)


class ExtremeValue(Family):
    def log_hazard(self, z: Array) -> Array:
        return z

    def log_cdf(self, z: Array) -> Array:
        return tails.extreme_value_log_cdf(z)

    def inverse_log_survival(self, value: Array) -> Array:
        return jnp.log(-value)


class _Normal(Family):
    def log_hazard(self, z: Array) -> Array:
        return tails.normal_log_hazard(z)

    def log_cdf(self, z: Array) -> Array:
        return self.log_survival(-z)

    def inverse_log_survival(self, value: Array) -> Array:
        early = value > -math.log(2)
        return jnp.where(early, 1, -1) * ndtri(jnp.where(early, -jnp.expm1(value), jnp.exp(value)))


class _Logistic(Family):
    def log_hazard(self, z: Array) -> Array:
        return self.log_survival(-z)

    def log_cdf(self, z: Array) -> Array:
        return self.log_survival(-z)

    def inverse_log_survival(self, value: Array) -> Array:
        return tails.log1mexp(value) - value


def _extreme_value_log_survival(z: Array) -> Array:
    return -tails.finite_exp(z)


FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        ExtremeValue("weibull", _extreme_value_log_survival),
        ExtremeValue("exponential", _extreme_value_log_survival, scale=1.0),
        _Normal("lognormal", tails.normal_log_survival),
        _Logistic("loglogistic", tails.logistic_log_survival),
    )
}


def as_family(family: str | Family) -> Family:
    """The family that an option names or holds."""
    if isinstance(family, Family):
        return family
    if callable(family):
        raise ValueError("Wrap a log survival function as family=Family(name, log_survival).")
    check_choice("family", family, FAMILIES)
    return FAMILIES[family]
