import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsurv.core import risk_sets
from jaxsurv.core.risk.concordance import harrell
from tests.brute_force import generate
from tests.support import reference

R = reference("metrics")
DATA = {name: np.array(values) for name, values in R["data"].items()}


@pytest.mark.parametrize("case", R["harrell"], ids=lambda case: "-".join(case["options"]))
def test_estimate_and_error_agree_with_r(case):
    options = {name: DATA[name] for name in case["options"]}
    design = {name: options.pop(name, None) for name in ("entry", "strata")}
    value = harrell(DATA["risk"], risk_sets(DATA["time"], DATA["event"], **design), **options)
    assert_allclose(value, [case["estimate"], case["se"]], 1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_frequencies_and_padding_agree_with_visiting_every_pair(seed):
    x, time, event, options = generate(seed, days=[2, 12, 1e6][seed % 3])
    risk = x[:, 0].round([0, 9][seed % 2])
    mask = x[:, 1] < 1
    entry, strata = options.pop("entry"), options.pop("strata") * (seed % 4 < 2)
    sets = risk_sets(time, event, entry=entry, strata=strata, mask=mask)
    value = harrell(np.where(mask, risk, np.nan), sets, **options)

    rows = np.repeat(np.arange(len(x)), options["frequency"].astype(int) * mask)
    i, j = rows[:, None], rows[None]
    outlives = (time[j] > time[i]) | ((time[j] == time[i]) & ~event[j])
    pairs = event[i] & outlives & (entry[j] < time[i]) & (strata[i] == strata[j])
    pairs = pairs * options["weights"][i] * options["weights"][j]
    score = (np.sign(risk[i] - risk[j]) + 1) / 2
    estimate = (pairs * score).sum() / pairs.sum()
    excess = pairs * (score - estimate) / pairs.sum()
    assert_allclose(value, [estimate, np.linalg.norm(excess.sum(0) + excess.sum(1))], 1e-11)


def test_no_comparable_pair():
    assert np.isnan(harrell(np.arange(3.0), risk_sets([1, 1, 1], [1, 1, 1]))).all()
