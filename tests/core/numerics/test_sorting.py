import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxsurv.core.numerics.platforms import target
from jaxsurv.core.numerics.sorting import stable_order


def awkward(rng, dtype, shape):
    """Ties, neighbours, and the ends of the type's range."""
    if np.issubdtype(dtype, np.integer):
        limits = np.iinfo(dtype)
        spread = rng.integers(limits.min, limits.max, 60, dtype)
        return rng.choice(
            np.r_[spread, spread + 1, np.array([limits.min, limits.max, 0], dtype)], shape
        )
    spread = (rng.normal(size=60) * 10.0 ** rng.integers(-3, 4, 60)).astype(dtype)
    special = np.array([0.0, -0.0, np.inf, -np.inf, np.nan, -np.nan], dtype)
    return rng.choice(np.r_[spread, np.nextafter(spread, dtype(0)), special], shape)


DTYPES = ["float16", "float32", "float64", "int8", "int64", "uint16", "uint32"]


@pytest.mark.parametrize(
    ("dtype", "n"), [*itertools.product(DTYPES, [100, 300]), ("float32", 1100), ("uint16", 1100)]
)
def test_both_platforms_sort_as_numpy_does(dtype, n):
    rng = np.random.default_rng(0)
    key, late = awkward(rng, np.dtype(dtype).type, (2, n)), rng.random((2, n)) < 0.5
    group = rng.integers(-1, 2, (2, n), np.int32)
    expected = np.lexsort((late, key, group))
    for platform in ("cpu", "gpu"):
        with target(platform):
            assert_array_equal(jax.vmap(stable_order)((group, key), late), expected)
