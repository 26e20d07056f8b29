import functools

import jax
import numpy as np
import pytest
from scipy import stats

from jaxsurv.compat import enable_x64
from jaxsurv.core.distortion.adjustment import Method, adjust_covariate, adjust_points
from jaxsurv.core.distortion.bandwidth import score_bandwidths
from jaxsurv.core.distortion.points import Sample, collect, find_points
from jaxsurv.errors import DataError
from tests.support import assert_lowers_for_gpu

KERNELS = {
    "fourth-order": lambda t: 15 / 32 * (3 - 7 * t**2) * (1 - t**2) * (abs(t) <= 1),
    "epanechnikov": lambda t: 0.75 * (1 - t**2) * (abs(t) <= 1),
}
SMOOTHERS = [("fourth-order", 0), ("epanechnikov", 0), ("epanechnikov", 1)]
N = 200


def generate(seed, n=N, digits=None):
    rng = np.random.default_rng(seed)
    u = rng.uniform(1, 7, n)
    u = u if digits is None else u.round(digits)
    return (1 + 0.5 * np.sin(u)) * rng.uniform(1, 4, n), u


def direct(z, u, h, kernel, degree, weights=1.0, leave_out=False):
    """The n x n formula. NaN where its denominator is not positive."""
    t = (u[None] - u[:, None]) / h
    k = KERNELS[kernel](t) * weights * (1 - leave_out * np.eye(len(u)))
    if degree:
        k = k * ((k * t**2).sum(1, keepdims=True) - t * (k * t).sum(1, keepdims=True))
    return k @ z / np.where(k.sum(1) > 1e-12, k.sum(1), np.nan)


@functools.partial(jax.jit, static_argnums=(2, 3, 4))
def _scores(z, points, rule, kernel, degree):
    sample = Sample(z, z * 0 + 1, z * 0 + 1)
    totals = collect(sample, points, "raw")
    return score_bandwidths(sample, totals, points.of_row, rule, kernel, degree)


def scores(z, u, rule, kernel="fourth-order", degree=0):
    grid, values = map(np.asarray, _scores(z, find_points(u), rule, kernel, degree))
    return grid[np.isfinite(values)], values[np.isfinite(values)]


@pytest.mark.parametrize(("kernel", "degree"), SMOOTHERS)
@pytest.mark.parametrize("seed", range(6))
def test_the_fast_smoother_equals_the_direct_formula(kernel, degree, seed):
    z, u = generate(seed, digits=[None, 1][seed % 2])
    u, w = u + 1e6 * (seed % 3), np.random.default_rng(seed).uniform(0.5, 2, N)
    for h in [0.35, 1.0, 2.7, 50.0]:
        options = {"bandwidth": h, "kernel": kernel, "degree": degree, "weights": w}
        fit = adjust_covariate(z, u, scale="raw", **options)
        expected = direct(z, u, h, kernel, degree, w) / np.average(z, weights=w)
        np.testing.assert_allclose(fit.distortion, expected, rtol=1e-10)
        np.testing.assert_allclose(fit.restored, z / expected, rtol=1e-10)


def test_the_rank_scale_smooths_over_mid_ranks():
    z, u = generate(0, digits=1)
    expected = direct(z, (stats.rankdata(u) - 0.5) / N, 0.2, "fourth-order", 0) / z.mean()
    for confounder in (u, np.exp(5 * u), -u):
        fit = adjust_covariate(z, confounder, bandwidth=0.2)
        np.testing.assert_allclose(fit.distortion, expected, rtol=1e-11)


@pytest.mark.parametrize(("wide", "tolerance"), [(True, 1e-9), (False, 2e-3)])
def test_a_narrow_window_on_a_long_axis_loses_no_digits(wide, tolerance):
    z, u = (column.astype(np.float32) for column in generate(1, n=50_000))
    z, u = (z.astype(float), u.astype(float)) if wide else (z, u)
    with enable_x64(wide):
        fit = adjust_covariate(z, u, bandwidth=0.01, scale="raw")
    k = KERNELS["fourth-order"]((u[None].astype(float) - u[:50, None]) / 0.01)
    np.testing.assert_allclose(fit.distortion[:50], k @ z / k.sum(1) / z.mean(), rtol=tolerance)


@pytest.mark.parametrize(("kernel", "degree"), SMOOTHERS[::2])
@pytest.mark.parametrize("digits", [None, 1])
def test_cv_is_the_leave_one_out_error(kernel, degree, digits):
    z, u = generate(2, digits=digits)
    grid, values = scores(z, u, "cv", kernel, degree)
    for h, value in zip(grid, values, strict=True):
        predicted = direct(z, u, h, kernel, degree, leave_out=True)
        assert value == pytest.approx(np.mean((z - np.nan_to_num(predicted, nan=z.mean())) ** 2))


@pytest.mark.further
def test_binning_many_points_changes_the_cv_score_by_under_a_thousandth():
    z, u = generate(3, n=4200)
    grid, values = scores(z, u, "cv")
    for h, value in zip(grid[::-11], values[::-11], strict=True):
        error = z - direct(z, u, h, "fourth-order", 0, leave_out=True)
        assert value == pytest.approx(np.mean(error**2), rel=1e-3)


@pytest.mark.parametrize("kernel", KERNELS)
def test_binned_density_cv_is_within_a_third_of_a_percent_of_its_definition(kernel):
    z, u = generate(4)
    for h, value in zip(*scores(z, u, "density-cv", kernel), strict=True):
        axis = np.linspace(u.min() - h, u.max() + h, 4001)
        density = KERNELS[kernel]((axis[:, None] - u) / h).mean(1) / h
        pairs = KERNELS[kernel]((u[:, None] - u) / h)
        left_out = (pairs.sum(1) - pairs.diagonal()) / ((N - 1) * h)
        expected = np.trapezoid(density**2, axis) - 2 * left_out.mean()
        assert value == pytest.approx(expected, rel=3e-3)


def test_rounding_the_confounder_does_not_collapse_the_density_rule():
    u = np.random.default_rng(0).normal(size=N)
    best = [
        grid[values.argmin()]
        for grid, values in (scores(u, v, "density-cv") for v in (u, (4 * u).round() / 4))
    ]
    assert best[1] == pytest.approx(best[0], rel=0.3)


@pytest.mark.parametrize("rule", ["cv", "density-cv"])
def test_frequencies_equal_repeated_rows(rule):
    z, u = generate(5)
    rng = np.random.default_rng(5)
    frequency = rng.multinomial(N, np.full(N, 1 / N))
    rows = rng.permutation(np.repeat(np.arange(N), frequency))
    z[frequency == 0] = np.nan
    fit = adjust_covariate(z, u, bandwidth=rule, frequency=frequency)
    repeated = adjust_covariate(z[rows], u[rows], bandwidth=rule, frequency=frequency * 0 + 1)
    assert fit.bandwidth == pytest.approx(repeated.bandwidth)
    np.testing.assert_allclose(fit.restored[rows], repeated.restored, rtol=1e-10)


@pytest.mark.further
def test_batches_of_traced_data_equal_single_calls():
    z, u = np.stack([generate(seed, digits=2) for seed in range(3)], axis=1)

    def adjust(z, u):
        return adjust_covariate(z, u, bandwidth="density-cv", scale="raw")

    batch = jax.jit(jax.vmap(adjust))(z, u)
    assert batch.valid.all()
    for b in range(3):
        np.testing.assert_allclose(batch.restored[b], adjust(z[b], u[b]).restored, rtol=1e-10)


def test_a_rule_passes_over_ineligible_bandwidths():
    rng = np.random.default_rng(3)
    z, u = rng.uniform(1, 2, N), rng.lognormal(0, 1, N)
    z[u > np.sort(u)[-3]] = -1
    fit = adjust_covariate(z, u, bandwidth="density-cv", scale="raw")
    grid, values = scores(z, u, "density-cv")
    eligible = np.array([np.all(direct(z, u, h, "fourth-order", 0) > 0) for h in grid])
    assert not eligible[values.argmin()]
    assert fit.preferred_bandwidth == pytest.approx(grid[values.argmin()])
    assert fit.bandwidth == pytest.approx(grid[eligible][values[eligible].argmin()])
    refused = adjust_covariate(z, u, bandwidth=fit.preferred_bandwidth, scale="raw")
    assert fit.valid and not refused.valid and np.isnan(refused.restored).all()


def test_a_replicate_takes_the_nearest_eligible_bandwidth():
    z, u = np.ones(N), np.repeat([0.0, 1.0], [1, N - 1])
    method = Method("fourth-order", 0, "raw")
    # The lone point has the others in its negative lobe for bandwidths from 1 to 1.53.
    for asked, used in [(0.9, 0.9), (1.05, 1.05 / 2**0.125), (1.45, 1.45 * 2**0.125)]:
        fit = adjust_points(z, find_points(u), None, None, asked, method, "nearest")
        assert fit.valid and float(fit.bandwidth) == pytest.approx(used)


def test_degenerate_data_are_flagged_or_left_alone():
    z, u = generate(6)
    for centred in (z - z.mean(), z - z.mean() + 0.05 * z.std(), z * 0):
        fit = adjust_covariate(centred, u)
        assert not fit.identifiable and np.isnan(fit.restored).all()
    np.testing.assert_allclose(adjust_covariate(z, u * 0).restored, z)
    np.testing.assert_allclose(adjust_covariate(-z, u).restored, -adjust_covariate(z, u).restored)
    assert not adjust_covariate(np.where(u == u[0], np.nan, z), u).valid


def test_the_derivative_matches_finite_differences():
    z, u = generate(7)
    restored = jax.jit(lambda z: adjust_covariate(z, u, bandwidth=0.3).restored[0])
    direction = np.cos(np.arange(N))
    change = (restored(z + 1e-6 * direction) - restored(z - 1e-6 * direction)) / 2e-6
    np.testing.assert_allclose(jax.grad(restored)(z) @ direction, change, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"bandwidth": 0}, ValueError, "positive number"),
        ({"bandwidth": "silverman"}, ValueError, "density-cv"),
        ({"kernel": "gaussian"}, ValueError, "epanechnikov"),
        ({"kernel": "fourth-order", "degree": 1}, ValueError, "second moment"),
        ({"scale": "log"}, ValueError, "rank"),
        ({"confounder": [1, np.nan, 2]}, DataError, "finite, in rows 1"),
        ({"weights": [1, -1, 1]}, DataError, "negative"),
        ({"frequency": [1, 1]}, DataError, "shape"),
    ],
)
def test_bad_input_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        adjust_covariate(**{"observed": [1, 2, 3], "confounder": [1, 2, 3]} | options)


@pytest.mark.parametrize("rule", ["cv", "density-cv"])
def test_it_lowers_for_a_gpu(rule):
    assert_lowers_for_gpu(lambda z, u: adjust_covariate(z, u, bandwidth=rule), *generate(0))
