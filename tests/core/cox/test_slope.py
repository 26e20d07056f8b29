import jax
import numpy as np
from numpy.testing import assert_allclose

from jaxsurv.core.cox.fit import cox_data, solve_cox
from jaxsurv.core.cox.slope import slope_near_one
from tests import brute_force


def test_a_slope_is_the_fit_s_coefficient_however_far_from_one():
    x, time, event, options = brute_force.generate(0, n=1100, p=1)
    data = cox_data(x, time, event, **options | {"entry": None})
    coef, slope = solve_cox(data, "efron").coef[0], jax.jit(slope_near_one, static_argnums=1)
    for expected in (0.9, 1.2, 40, -0.3):
        assert_allclose(slope(data._replace(x=x * coef / expected), "efron"), expected, 1e-6)
    for column in (0 * time, options["strata"] * 0.1, -time / 100, 1.0 * event):
        assert np.isnan(slope(data._replace(x=column[:, None]), "efron"))
