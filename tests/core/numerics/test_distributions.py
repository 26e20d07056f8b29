import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from jaxsurv.core.numerics.distributions import chi_square_tail, critical_value, normal_tail


def test_the_tails_are_scipy_s():
    z = np.array([-np.inf, -3, 0, 1e-9, 1.96, 37, np.inf, np.nan])
    assert_allclose(normal_tail(z), stats.norm.sf(z), rtol=1e-12)
    assert_allclose(critical_value(0.9), stats.norm.isf(0.05))
    statistic = np.array([-1e-9, 0, 1e-12, 0.3, 4, 60, 1300, 5000, np.inf, np.nan])[:, None]
    df = np.array([0, 1, 2, 3, 8, 61, 5000])
    expected = stats.chi2.sf(statistic, df)
    assert_allclose(chi_square_tail(statistic, df), expected, rtol=1e-10, atol=1e-300)
