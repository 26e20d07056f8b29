import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsurv import DataError, losses
from jaxsurv.compat import enable_x64
from tests.support import assert_lowers_for_gpu, reference

R = reference("losses")
DATA, NEW = ({name: np.array(values) for name, values in R[key].items()} for key in ("data", "new"))
TIMES = np.array(R["times"])


def curves(data, new, times=TIMES, **options):
    return losses.cox_survival(baseline=losses.cox_baseline(**data, **options), times=times, **new)


compiled = jax.jit(curves)


@pytest.mark.parametrize("method", ["efron", "breslow"])
def test_curves_agree_with_r(method):
    assert_allclose(curves(DATA, NEW, method=method), R[method], 1e-8)


def test_a_baseline_is_a_pytree_and_one_time_gives_a_vector():
    baseline = losses.cox_baseline(**DATA)
    value = jax.jit(losses.cox_survival)(baseline=baseline, times=4.5, **NEW)
    assert_allclose(value, np.array(R["efron"])[:, 2], 1e-8)


def test_traced_rows_with_padding_and_nan():
    padded = {name: np.append(values, [np.nan] * 3) for name, values in DATA.items()}
    padded["mask"] = np.arange(83) < 80
    new = NEW | {"strata": np.array([7, 3, 5])}
    assert_allclose(compiled(padded, new), [*R["efron"][:2], np.full(5, np.nan)], 1e-8)
    padded["log_hazard"][0] = np.nan
    assert np.isnan(compiled(padded, new)).all()


@pytest.mark.parametrize("shift", [-200, 200])
def test_extreme_log_hazards_and_epoch_times_in_float32(shift):
    data = DATA | {name: DATA[name] + 2e9 for name in ("time", "entry")}
    data["log_hazard"] = DATA["log_hazard"] + shift
    with enable_x64(False):
        value = curves(data, NEW | {"log_hazard": NEW["log_hazard"] + shift}, TIMES + 2e9)
        total = jax.grad(lambda x: curves(data, NEW | {"log_hazard": x}, TIMES + 2e9).sum())
        gradient = total(np.array([-200.0, 0.0, 200.0]) + shift)
    assert_allclose(value, R["efron"], atol=2e-5)
    assert np.isfinite(gradient).all()
    assert gradient[1] < 0


def test_nearly_tied_concrete_times_beside_a_traced_mask():
    def survival(mask):
        baseline = losses.cox_baseline(np.zeros(3), [10, 10 + 1e-9, 20], [1, 1, 0], mask=mask)
        return losses.cox_survival([0.0], baseline, [5, 15])

    with enable_x64(False):
        value = jax.jit(survival)(np.ones(3, bool))
    assert_allclose(value, [[1, np.exp(-1 / 3 - 1 / 2)]], 1e-6)


def test_bad_input_is_named():
    with pytest.raises(DataError, match="no stratum 5"):
        curves(DATA, NEW | {"strata": [7, 3, 5]})
    with pytest.raises(ValueError, match="`strata` to both"):
        curves(DATA, NEW | {"strata": None})
    with pytest.raises(DataError, match="32 bits"):
        curves(DATA | {"strata": DATA["strata"] * 2**40}, NEW)
    with pytest.raises(DataError, match="`times` must be"):
        curves(DATA, NEW, TIMES[None])
    with pytest.raises(ValueError, match="method must be one of"):
        curves(DATA, NEW, method="nelson")


def test_lowers_for_gpu():
    assert_lowers_for_gpu(curves, DATA, NEW)
