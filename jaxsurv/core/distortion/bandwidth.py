"""The two cross-validation rules, scored on a fixed grid of bandwidths.

Scoring bins the confounder, so that it costs little beside the one exact smooth that follows.
The narrowest bandwidth spans eight bins.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Polynomial

from jaxsurv.core.distortion.kernels import KERNELS, self_convolution
from jaxsurv.core.distortion.points import Sample, Totals
from jaxsurv.core.distortion.smoother import smooth
from jaxsurv.core.numerics.linalg import matmul
from jaxsurv.core.numerics.prefix import prefix_sum

RULES = ("cv", "density-cv")
BINS = 4096
# As multiples of the confounder's range: from 2 down to 1/512, three to each halving.
GRID = 2.0 ** (1 - np.arange(31) / 3)


def _extent(totals: Totals) -> tuple[Array, Array]:
    """The lowest position that counts, and the range; 1 if the confounder is constant."""
    used = totals.weight > 0
    low = jnp.min(totals.position, where=used, initial=jnp.inf)
    span = jnp.max(totals.position, where=used, initial=-jnp.inf) - low
    return low, jnp.where(span > 0, span, 1)


def _bins(totals: Totals) -> tuple[Array, Array]:
    """Each point's place on an axis from 0 to `BINS`, and its bin."""
    low, span = _extent(totals)
    place = jnp.clip((totals.position - low) * (BINS / span), 0, BINS)
    return place, jnp.minimum(place.astype(jnp.int32), BINS - 1)


def _coarsen(totals: Totals, index: Array) -> tuple[Totals, Array]:
    """Merges the points in each bin, at their mean position."""
    (low, span), (place, bins) = _extent(totals), _bins(totals)
    columns = jnp.stack([totals.weight * (place - bins), totals.weight, totals.total], axis=1)
    moment, weight, total = jax.ops.segment_sum(columns, bins, BINS).T
    place = jnp.arange(BINS) + moment / jnp.where(weight > 0, weight, 1)
    return Totals(low + place * (span / BINS), weight, total), bins[index]


def _regression_scores(
    sample: Sample, totals: Totals, index: Array, bandwidths: Array, kernel: str, degree: int
) -> Array:
    """The mean squared error in predicting each row from the others."""
    if len(totals.position) > BINS:
        totals, index = _coarsen(totals, index)
    mass = sample.weights * sample.frequency / totals.weight.sum()
    from_mean = sample.values - totals.total.sum() / totals.weight.sum()
    least = jnp.finfo(mass.dtype).eps ** 0.5

    def score(bandwidth: Array) -> Array:
        fit = smooth(totals, bandwidth, kernel, degree)
        others = 1 - jnp.where(fit.defined, fit.leverage, jnp.inf)[index] * sample.weights
        # A row that its neighbours cannot predict is predicted by the overall mean.
        error = jnp.where(others > least, (sample.values - fit.value[index]) / others, from_mean)
        return jnp.sum(mass * error**2)

    return lax.map(score, bandwidths)


def _histogram(totals: Totals, count: Array) -> Array:
    """The share of the weight in each bin.

    Exact ties would send the density rule to a bandwidth of zero. They are taken to be rounded
    values, and spread evenly as far as the midpoints between their point and its neighbours.
    """
    place, bins = _bins(totals)
    tied = jnp.where(count > 1, totals.weight, 0)
    borders = jnp.concatenate([place[:1], (place[1:] + place[:-1]) / 2, place[-1:]])
    edges = jnp.arange(BINS + 1, dtype=place.dtype)
    spread = jnp.diff(jnp.interp(edges, borders, jnp.pad(prefix_sum(tied), (1, 0))))
    return (spread + jax.ops.segment_sum(totals.weight - tied, bins, BINS)) / totals.weight.sum()


def _by_lag(shape: Polynomial, support: int, dtype: jnp.dtype) -> Array:
    """The mass of a symmetric kernel at each lag of 0, 1, ... bins, for each bandwidth."""
    edges = jnp.arange(BINS + 1, dtype=dtype)[None] - 0.5
    t = jnp.clip(edges / jnp.asarray(BINS * GRID[:, None], dtype), 0, support)
    return 2 * jnp.diff(jnp.polyval(shape.integ().coef[::-1].astype(dtype), t))


def _density_scores(sample: Sample, totals: Totals, index: Array, kernel: str) -> Array:
    """The integral of the squared density, less twice the mean leave-one-out density."""
    count = jax.ops.segment_sum(sample.frequency, index, len(totals.position))
    spectrum = jnp.fft.rfft(_histogram(totals, count), 2 * BINS)
    pairs = jnp.fft.irfft(spectrum.real**2 + spectrum.imag**2)[:BINS]
    own = jnp.sum(sample.frequency * (sample.weights / totals.weight.sum()) ** 2)
    others = pairs.at[0].add(-own) / (1 - own)
    squared = matmul(_by_lag(self_convolution(kernel), 2, pairs.dtype), pairs)
    left_out = matmul(_by_lag(KERNELS[kernel], 1, pairs.dtype), others)
    return (squared - 2 * left_out) * (BINS / _extent(totals)[1])


def score_bandwidths(
    sample: Sample, totals: Totals, index: Array, rule: str, kernel: str, degree: int
) -> tuple[Array, Array]:
    """The candidate bandwidths, widest first, and their scores under one of `RULES`.

    Candidates under `range / (2 sqrt(n))`, where both scores are mostly noise, score infinity.
    """
    grid = jnp.asarray(GRID, totals.position.dtype)
    bandwidths = _extent(totals)[1] * grid
    if rule == "cv":
        scores = _regression_scores(sample, totals, index, bandwidths, kernel, degree)
    else:
        scores = _density_scores(sample, totals, index, kernel)
    return bandwidths, jnp.where(4 * grid**2 * sample.frequency.sum() >= 1, scores, jnp.inf)
