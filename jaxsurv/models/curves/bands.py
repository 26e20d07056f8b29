"""Simultaneous bands, whose critical values are computed from the limiting process.

With `a = n var / (1 + n var)`, the scaled error of a curve tends to a Brownian bridge B(a). Each
band needs the chance that it stays between two barriers, which is a series in the cosines that
vanish on them.
"""

import functools
import math
from statistics import NormalDist

import numpy as np
from scipy import special

BANDS = ("equal-precision", "hall-wellner")

_MOST_TERMS = 200


@functools.cache
def _quadrature() -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights for an even function on [-1, 1]."""
    nodes, weights = special.roots_legendre(4 * _MOST_TERMS)
    return nodes[nodes > 0], 2 * weights[nodes > 0]


def _frequencies(barrier: float, duration: float) -> np.ndarray:
    """Those of the cosines that have not died away after `duration`."""
    terms = min(24 + 2 * barrier / math.sqrt(duration), _MOST_TERMS)
    return (np.arange(int(terms)) + 0.5) * math.pi / barrier


def _density(x: np.ndarray) -> np.ndarray:
    return np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)


def _hall_wellner_coverage(barrier: float, low: float, high: float) -> float:
    """The chance that |B(a)| stays below `barrier` for a from `low` to `high`."""
    nodes, weights = _quadrature()
    omega = _frequencies(barrier, (high - low) / 2)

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
    duration = (special.logit(high) - special.logit(low)) / 2
    nodes, weights = _quadrature()
    x, omega = barrier * nodes, _frequencies(barrier, duration)
    basis = np.cos(np.outer(omega, x))
    # Conjugated by the root of its stationary density, its generator is d²/dx² - x² / 4 + 1 / 2.
    energy = np.diag(omega**2) + (basis * weights * (x**2 / 4 - 0.5)) @ basis.T
    rates, modes = np.linalg.eigh(energy)
    start = modes.T @ (basis @ (weights * np.sqrt(barrier * _density(x))))
    return start**2 @ np.exp(-rates * duration)


def critical_value(kind: str, low: float, high: float, level: float) -> float:
    """The barrier that the band's process stays within, from `low` to `high`, with chance `level`."""
    from scipy.optimize import brentq

    z = NormalDist().inv_cdf((1 + level) / 2)
    middle = min(max(0.5, low), high)
    pointwise = z if kind == "equal-precision" else z * math.sqrt(middle * (1 - middle))
    coverage = _equal_precision_coverage if kind == "equal-precision" else _hall_wellner_coverage
    if high - low < 1e-5 * middle * (1 - middle):
        return pointwise

    def excess(barrier: float) -> float:
        return coverage(barrier, low, high) - level

    return brentq(excess, pointwise / 2, pointwise / z * (z + 8), xtol=1e-10)


def band_margins(kind: str, variance: np.ndarray, n: float, level: float) -> np.ndarray:
    """What takes the place of `z * se(log S)` at each time of a band, given `var(log S)` there."""
    share = n * variance / (1 + n * variance)
    if not share.any():
        return share
    value = critical_value(kind, share[share > 0].min(), share.max(), level)
    if kind == "equal-precision":
        return value * np.sqrt(variance)
    return value * (1 + n * variance) / math.sqrt(n)
