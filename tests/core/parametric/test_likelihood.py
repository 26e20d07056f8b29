"""The row likelihood against its definition in high precision."""

import functools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

from jaxsurv import DataError
from jaxsurv.compat import enable_x64
from jaxsurv.core.parametric.families import FAMILIES, Family
from jaxsurv.core.parametric.likelihood import parametric_log_likelihood

INF = np.inf
# The survival function, the distribution function and the density of each error.
EXACT = {
    "weibull": (
        lambda z: mp.exp(-mp.exp(z)),
        lambda z: -mp.expm1(-mp.exp(z)),
        lambda z: mp.exp(z - mp.exp(z)),
    ),
    "lognormal": (lambda z: mp.ncdf(-z), mp.ncdf, mp.npdf),
    "loglogistic": (
        lambda z: 1 / (1 + mp.exp(z)),
        lambda z: 1 / (1 + mp.exp(-z)),
        lambda z: 1 / (2 + 2 * mp.cosh(z)),
    ),
}
# time, upper, entry, right truncation
KINDS = [
    (2, 2, 0, INF),
    (2, INF, 0, INF),
    (0, 1, 0, INF),
    (2, 3, 0, INF),
    (2, 2 + 2**-20, 0, INF),
    (2, 2.0625, 0, INF),
    (2, 2, 1, INF),
    (2, 2, 1, 4),
    (2, INF, 0, 4),
    (0, 2, 1, INF),
    (0, INF, 0, INF),
]
ERRORS = {
    "weibull": [-200, -30, -4.1, -0.3, 1.5, 8, 50],
    "lognormal": [-1000, -30, -5.9, -0.3, 6.1, 40, 1000],
    "loglogistic": [-200, -30, -4.1, -0.3, 1.5, 30, 200],
}
LOG_SCALE = -0.25


def definition(name, location, log_scale, time, upper, entry, limit):
    survival, cdf, density = EXACT[name]

    def error(t):
        return (mp.log(t) - location) / mp.exp(log_scale)

    def probability(a, b):
        if b == INF:
            return survival(error(a)) if a else mp.mpf(1)
        if not a or error(a) < 0:
            return cdf(error(b)) - (cdf(error(a)) if a else 0)
        return survival(error(a)) - survival(error(b))

    if time == upper:
        seen = density(error(time)) / (mp.exp(log_scale) * time)
    else:
        seen = probability(max(time, entry), min(upper, limit))
    return mp.log(seen / probability(entry, limit))


@functools.cache
def cases(name):
    rows = np.array([(-z * np.exp(LOG_SCALE), *kind) for z in ERRORS[name] for kind in KINDS])
    rows = rows.astype(np.float32).astype(float)
    with mp.workdps(70):
        step, expected = mp.mpf(10) ** -20, []
        for location, *times in rows:
            f = [
                [
                    definition(name, location + i * step, LOG_SCALE + j * step, *times)
                    for j in (-1, 0, 1)
                ]
                for i in (-1, 0, 1)
            ]
            slopes = (f[2][1] - f[0][1]) / (2 * step), (f[1][2] - f[1][0]) / (2 * step)
            curvature = (f[2][1] - 2 * f[1][1] + f[0][1]) / step**2
            expected.append([f[1][1], *slopes, curvature])
    return rows, np.array(expected, float)


@functools.partial(jax.jit, static_argnums=0)
def derivatives(family, rows):
    location, time, upper, entry, limit = rows.T

    def total(location, log_scale):
        terms = parametric_log_likelihood(
            location,
            log_scale,
            time,
            upper=upper,
            entry=entry,
            right_truncation=limit,
            family=family,
        )
        return terms.sum(), terms

    at, ones = (location, jnp.full_like(location, LOG_SCALE)), jnp.ones_like(location)
    gradient = jax.grad(total, (0, 1), has_aux=True)
    slopes, second, terms = jax.jvp(gradient, at, (ones, 0 * ones), has_aux=True)
    return jnp.stack([terms, *slopes, *second], axis=1)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", EXACT)
@pytest.mark.further_cases
def test_values_and_derivatives_are_right_in_the_far_tails(name, dtype):
    rows, expected = cases(name)
    with enable_x64(dtype == np.float64):
        found = np.asarray(derivatives(name, rows.astype(dtype)))
    assert found.dtype == dtype and np.isfinite(found).all()
    # A truncated row is a difference of two terms, and keeps their absolute error.
    size = np.abs(expected).reshape(-1, len(KINDS), 4).max(axis=1).repeat(len(KINDS), axis=0)
    size = np.where(((rows[:, 3] > 0) | (rows[:, 4] < INF))[:, None], size, np.abs(expected))
    error = np.abs(found[:, :4] - expected) / (1 + size)
    assert error.max() < (1e-9 if dtype == np.float64 else 1e-4)


def test_a_family_needs_only_its_log_survival_function():
    own, known = Family("own", lambda z: -jax.nn.softplus(z)), FAMILIES["loglogistic"]
    rows, expected = cases("loglogistic")
    moderate = np.abs(rows[:, 0]) < 30
    found = derivatives(own, rows[moderate])
    np.testing.assert_allclose(found[:, :4], expected[moderate], rtol=1e-8, atol=1e-8)
    values = -np.logspace(-12, 2, 9)
    found = jax.jit(own.inverse_log_survival)(values)
    np.testing.assert_allclose(found, jax.jit(known.inverse_log_survival)(values), rtol=1e-12)


def test_a_weibull_hazard_beyond_float32_stays_finite():
    rows = np.array([(-200, *kind) for _ in ERRORS["weibull"] for kind in KINDS], np.float32)
    with enable_x64(False):
        assert np.isfinite(derivatives("weibull", rows)).all()


@pytest.mark.parametrize("name", EXACT)
def test_right_censored_rows_need_no_upper_end(name):
    rows, expected = cases(name)
    plain = (rows[:, 4] == INF) & ((rows[:, 2] == INF) | (rows[:, 2] == rows[:, 1]))
    location, time, upper, entry, _ = rows[plain].T
    found = parametric_log_likelihood(
        location, LOG_SCALE, time, time == upper, entry=entry, family=name
    )
    np.testing.assert_allclose(found, expected[plain, 0], rtol=1e-10, atol=1e-10)


def test_an_interval_narrower_than_float32_keeps_its_width():
    with enable_x64(False):
        found = parametric_log_likelihood(np.float32(0), 0.0, [1.0], upper=[1 + 2.0**-40])
    np.testing.assert_allclose(found, -1 - 40 * np.log(2), rtol=1e-6)


def test_masked_rows_hide_anything_and_other_rows_hide_nothing():
    @jax.jit
    def terms(location, time, event, mask):
        def total(location):
            values = parametric_log_likelihood(location, 0.0, time, event, mask=mask)
            return values.sum(), values

        return jax.grad(total, has_aux=True)(location)

    location = np.array([0, np.nan, 0, 0, 0, 0, np.nan])
    time, event = np.array([1, 1, np.nan, -1, 0, 1, 0]), np.array([1, 1, 0, 0, 1, 2, 0])
    gradient, values = terms(location, time, event, np.arange(7) == 0)
    np.testing.assert_array_equal(values, [-1, 0, 0, 0, 0, 0, 0])
    np.testing.assert_array_equal(gradient, 0)
    assert np.isnan(terms(location, time, event, np.ones(7, bool))[1][1:]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": [1, 0]}, "event at time 0.*rows 1"),
        ({"time": [1, -1]}, "not negative"),
        ({"event": [1, 2]}, "status == 2"),
        ({"event": None, "upper": [2, 1]}, "`upper` must not come before"),
        ({"entry": [0, 2]}, "`entry` must come before"),
        ({"right_truncation": [1, 1]}, "`right_truncation`.*rows 1"),
        ({"entry": [0]}, "`entry` must have shape"),
        ({"location": np.zeros((2, 1))}, "`location` must have shape"),
    ],
)
def test_bad_input_is_named(arguments, message):
    good = {"location": 0.0, "log_scale": 0.0, "time": [1, 2], "event": [1, 1]}
    with pytest.raises(DataError, match=message):
        parametric_log_likelihood(**good | arguments)
