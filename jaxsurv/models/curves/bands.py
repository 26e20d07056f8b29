"""Simultaneous bands, whose critical values are computed from the limiting process.

With `a = n var / (1 + n var)`, the scaled error of a curve tends to a Brownian bridge B(a). Each
band needs the chance that it stays between two barriers, which is a series in the eigenfunctions
of the process killed on reaching them.
"""

import functools
import math

import numpy as np
from numpy.polynomial import legendre

from jaxsurv.core.numerics.distributions import critical_value

BANDS = ("equal-precision", "hall-wellner")

_MOST_COSINES, _POLYNOMIALS = 256, 24


@functools.cache
def _quadrature(size: int) -> tuple[np.ndarray, np.ndarray]:
    """`size` Gauss-Legendre nodes and weights for an even function on [-1, 1]."""
    nodes, weights = legendre.leggauss(2 * size)
    return nodes[size:], 2 * weights[size:]


@functools.cache
def _galerkin() -> tuple[np.ndarray, ...]:
    """Nodes, projector, -d²/dx² and x², for orthonormal even polynomials that vanish at 1."""
    nodes, weights = _quadrature(2 * _POLYNOMIALS)
    even = np.eye(2 * _POLYNOMIALS + 1)[:, ::2]
    series, root = np.diff(even), np.sqrt(weights)[:, None]
    values, triangle = np.linalg.qr(root * legendre.legval(nodes, series).T)
    slopes = root * legendre.legval(nodes, legendre.legder(series)).T @ np.linalg.inv(triangle)
    return nodes, (root * values).T, slopes.T @ slopes, (values.T * nodes**2) @ values


def _density(x: np.ndarray) -> np.ndarray:
    return np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)


def _hall_wellner_coverage(barrier: float, low: float, high: float) -> float:
    """The chance that |B(a)| stays below `barrier` for a from `low` to `high`."""
    # The cosines that have not died away by `high`.
    count = int(min(4 + 3 * barrier / math.sqrt(high - low), _MOST_COSINES))
    omega = (np.arange(count) + 0.5) * math.pi / barrier
    nodes, weights = _quadrature(32 * (2 + count // 16))

    def projection(variance: float) -> np.ndarray:
        sd = math.sqrt(variance)
        reach = barrier / max(sd, barrier / 9)
        return np.cos(np.outer(omega, sd * reach * nodes)) @ (
            reach * weights * _density(reach * nodes)
        )

    # Free motion up to `low`, motion killed at the barriers until `high`, and a return to 0.
    terms = projection(low) * np.exp(-(omega**2) * (high - low) / 2) * projection(1 - high)
    return terms.sum() * math.sqrt(2 * math.pi) / barrier


def _equal_precision_coverage(barrier: float, low: float, high: float) -> float:
    """The same for |B(a)| / sqrt(a (1 - a)), an Ornstein-Uhlenbeck process in logit(a) / 2."""
    duration = math.log(high * (1 - low) / (low * (1 - high))) / 2
    nodes, projector, curvature, square = _galerkin()
    # Conjugated by the root of its stationary density, its generator is d²/dx² - x² / 4 + 1 / 2.
    rates, modes = np.linalg.eigh(curvature / barrier**2 + square * barrier**2 / 4)
    start = projector @ np.sqrt(barrier * _density(barrier * nodes)) @ modes
    return start**2 @ np.exp((0.5 - rates) * duration)


def band_critical_value(kind: str, low: float, high: float, level: float) -> float:
    """The barrier that holds the band's process from `low` to `high`, with chance `level`."""
    from scipy.optimize import brentq

    z = critical_value(level)
    middle = min(max(0.5, low), high)
    pointwise = z if kind == "equal-precision" else z * math.sqrt(middle * (1 - middle))
    coverage = _equal_precision_coverage if kind == "equal-precision" else _hall_wellner_coverage
    if high - low < 1e-5 * middle * (1 - middle):
        return pointwise

    def excess(barrier: float) -> float:
        # On the normal scale this is nearly linear, and the root is found in a few steps.
        chance = min(max(coverage(barrier, low, high), 1e-12), 1 - 1e-12)
        return critical_value(chance) - z

    return brentq(excess, pointwise / 2, pointwise / z * (z + 4), xtol=1e-9)


def band_margins(kind: str, variance: np.ndarray, n: float, level: float) -> np.ndarray:
    """What takes the place of `z * se(log S)` at each time of a band, given `var(log S)` there."""
    share = n * variance / (1 + n * variance)
    if not share.any():
        return share
    value = band_critical_value(kind, share[share > 0].min(), share.max(), level)
    if kind == "equal-precision":
        return value * np.sqrt(variance)
    return value * (1 + n * variance) / math.sqrt(n)
