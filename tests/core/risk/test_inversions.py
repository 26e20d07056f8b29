import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsurv.core.numerics.platforms import target
from jaxsurv.core.risk.inversions import inversions


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_sums_and_their_gradient_agree_with_visiting_every_pair(platform):
    rng = np.random.default_rng(0)
    keys, values = rng.integers(0, 32, (2, 90), np.int32), rng.normal(size=(2, 90))
    pairs = np.tril(keys[:, None] > keys[:, :, None])

    def sums(values):
        return jax.vmap(inversions, (0, 0, None))(keys, values, 5)

    with target(platform):
        found, (gradient,) = jax.jit(lambda v: (sums(v), jax.vjp(sums, v)[1](v)))(values)
    assert_allclose(found, np.einsum("bij,bj->bi", pairs, values), atol=1e-12)
    assert_allclose(gradient, np.einsum("bij,bi->bj", pairs, values), atol=1e-12)
    assert_allclose(inversions(keys[0], values[0], 5), found[0], atol=1e-12)
