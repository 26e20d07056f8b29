"""Kernel regression in O(n log n).

A polynomial kernel needs only the moments of the points in each window. Cut the axis into cells
as wide as a window: then every window is the end of one cell and the start of the next, and
running sums that restart in each cell give both parts. The moments are taken about the cut
inside the window and no sum is subtracted from another, so a narrow bandwidth loses no digits.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.distortion.kernels import KERNELS
from jaxsurv.core.distortion.points import Totals
from jaxsurv.core.numerics.prefix import prefix_sum


class Smooth(NamedTuple):
    """The regression at each point. Where it is not defined, the other fields are zero."""

    value: Array  # (m,)
    leverage: Array  # (m,) the share in `value` of one unit of weight at the point itself
    defined: Array  # (m,) whether the denominator is positive


def _window_moments(place: Array, columns: Array, order: int) -> tuple[Array, Array]:
    """Sums `columns` (m, c) over the window within 1 of each `place`, times powers of the place.

    Returns the moments about each window's cut, of shape (m, order + 1, c), and the cuts.
    """
    cell, cut = 2 * jnp.floor(place / 2), 2 * jnp.floor((place + 1) / 2)

    def running(origin: Array, *, reverse: bool) -> Array:
        powers = jnp.stack([(place - origin) ** k for k in range(order + 1)], axis=1)
        same_cell = cell == jnp.roll(cell, -1 if reverse else 1)
        return prefix_sum(powers[:, :, None] * columns[:, None], same_cell, reverse=reverse)

    low = jnp.searchsorted(place, place - 1, side="right")
    high = jnp.searchsorted(place, place + 1, side="left") - 1
    before = jnp.where((place[low] < cut)[:, None, None], running(cell + 2, reverse=True)[low], 0)
    after = jnp.where((place[high] >= cut)[:, None, None], running(cell, reverse=False)[high], 0)
    return before + after, cut


def smooth(totals: Totals, bandwidth: Array, kernel: str, degree: int) -> Smooth:
    """The local-constant or local-linear regression, at the points themselves."""
    shape = [float(coefficient) for coefficient in KERNELS[kernel].coef]
    place = (totals.position - totals.position[0]) / bandwidth
    columns = jnp.stack([totals.weight, totals.total], axis=1)
    moments, cut = _window_moments(place, columns, len(shape) - 1 + 2 * degree)
    shift = (cut - place)[:, None]

    def central(k: int) -> Any:
        return sum(math.comb(k, j) * shift ** (k - j) * moments[:, j] for j in range(k + 1))

    def kernel_sums(power: int) -> Array:
        return jnp.transpose(sum(a * central(k + power) for k, a in enumerate(shape) if a))

    noise = 256 * jnp.finfo(place.dtype).eps * lax.stop_gradient(moments[:, 0, 0])
    denominator, numerator = kernel_sums(0)
    if degree == 1:
        (first, cross), (second, _) = kernel_sums(1), kernel_sums(2)
        # A window that holds only its own point has no slope, and the point's mean is the fit.
        tilt = jnp.where(second > noise, first / jnp.maximum(second, noise + 1e-30), 0)
        denominator, numerator = denominator - tilt * first, numerator - tilt * cross
    defined = denominator > noise
    reciprocal = jnp.where(defined, 1 / jnp.where(defined, denominator, 1), 0)
    return Smooth(numerator * reciprocal, shape[0] * reciprocal, defined)


def group_means(totals: Totals) -> Smooth:
    """The regression on a categorical confounder."""
    defined = totals.weight > 0
    reciprocal = jnp.where(defined, 1 / jnp.where(defined, totals.weight, 1), 0)
    return Smooth(totals.total * reciprocal, reciprocal, defined)
