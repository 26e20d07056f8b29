"""The smoothing kernels: polynomials on [-1, 1], and zero outside."""

import functools

import numpy as np
from numpy.polynomial import Polynomial

from jaxsurv.errors import check_choice

KERNELS = {
    "fourth-order": 15 / 32 * Polynomial([3, 0, -7]) * Polynomial([1, 0, -1]),
    "epanechnikov": 3 / 4 * Polynomial([1, 0, -1]),
}


def choose_kernel(kernel: str | None, degree: int) -> str:
    """Checks the two options, and returns the kernel's name, whose default follows the degree."""
    check_choice("degree", degree, (0, 1))
    if kernel is None:
        return "epanechnikov" if degree else "fourth-order"
    check_choice("kernel", kernel, KERNELS)
    if degree == 1 and kernel == "fourth-order":
        raise ValueError(
            "degree=1 needs kernel='epanechnikov'. The fourth-order kernel's second moment is"
            " zero, which leaves the slope of a local line undetermined."
        )
    return kernel


@functools.cache
def self_convolution(kernel: str) -> Polynomial:
    """The integral of `K(s) K(t - s)` over s, which is a polynomial for t from 0 to 2."""
    shape = KERNELS[kernel]
    nodes = np.linspace(0, 2, 2 * shape.degree() + 2)
    values = [(shape * shape(Polynomial([t, -1]))).integ(lbnd=t - 1)(1) for t in nodes]
    return Polynomial.fit(nodes, values, len(nodes) - 1).convert()
