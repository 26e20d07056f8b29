import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsurv as js
from jaxsurv.models.curves.bands import BANDS, band_critical_value


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_hall_wellner_on_the_whole_range_is_kolmogorov(level):
    ours = band_critical_value("hall-wellner", 0.0, 1.0, level)
    assert ours == pytest.approx(stats.kstwobign.ppf(level), abs=1e-8)


@pytest.mark.parametrize("kind", BANDS)
@pytest.mark.parametrize(("low", "high"), [(0.1, 0.6), (0.02, 0.98), (0.3, 0.31)])
def test_band_critical_values_match_a_bridge_followed_on_a_grid(kind, low, high):
    barrier = band_critical_value(kind, low, high, 0.95)
    a = 1 / (1 + np.exp(-np.linspace(*np.log([low / (1 - low), high / (1 - high)]), 101)))
    edge = barrier * (np.sqrt(a * (1 - a)) if kind == "equal-precision" else np.ones_like(a))
    unit, weights = np.polynomial.legendre.leggauss(300)
    edge = np.minimum(edge, 8 * np.sqrt(a * (1 - a)))
    mass = stats.norm.pdf(edge[0] * unit, 0, np.sqrt(low * (1 - low))) * weights * edge[0]
    for k in range(100):
        x, y, step = edge[k] * unit[None], edge[k + 1] * unit[:, None], a[k + 1] - a[k]
        shrink = (1 - a[k + 1]) / (1 - a[k])
        moves = np.exp(-((y - shrink * x) ** 2) / (2 * step * shrink))
        # The chance of touching a barrier between two points of the grid.
        crosses = sum(
            np.exp(-2 * (edge[k] - s * x) * (edge[k + 1] - s * y) / step) for s in (1, -1)
        )
        mass = (moves * (1 - crosses)) @ mass * weights * edge[k + 1]
        mass /= np.sqrt(2 * np.pi * step * shrink)
    assert mass.sum() == pytest.approx(0.95, abs=3e-4)


def test_a_band_at_one_time_is_the_pointwise_interval():
    data = {"time": [1, 2, 3, 4, 5], "event": [1, 1, 1, 1, 0]}
    curves = js.kaplan_meier("Surv(time, event) ~ 1", data)
    for kind in BANDS:
        band = curves.band(kind, start=2.2, end=2.8)
        assert list(band["time"]) == [2.2, 2.8]
        np.testing.assert_allclose(band[["lower", "upper"]], curves.at([2, 2])[["lower", "upper"]])


@pytest.mark.parametrize("kind", BANDS)
@pytest.mark.further
def test_bands_cover_the_whole_curve(kind):
    rng, n, studies = np.random.default_rng(0), 200, 600
    failure, censoring = rng.exponential(1, n * studies), rng.exponential(2.5, n * studies)
    data = {"time": np.minimum(failure, censoring), "event": failure < censoring}
    data = pd.DataFrame(data | {"study": np.arange(n * studies) // n})
    curves = js.kaplan_meier("Surv(time, event) ~ study", data)
    band = curves.band(kind, start=0.1, end=2)
    # A step must hold the true curve until the next one.
    until = band.groupby("group", observed=True)["time"].shift(-1).fillna(band["time"])
    holds = (np.exp(-band["time"]) <= band["upper"]) & (np.exp(-until) >= band["lower"])
    assert holds.groupby(band["group"], observed=True).all().mean() == pytest.approx(
        0.95, abs=0.025
    )

    truths = [(curves.at(1), np.exp(-1)), (curves.quantile(0.5), np.log(2))]
    truths += [(curves.restricted_mean(2), 1 - np.exp(-2))]
    truths += [(curves.mean_residual_life(0.5, tau=2), 1 - np.exp(-1.5))]
    for table, truth in truths:
        covered = (table["lower"] <= truth) & (truth <= table["upper"])
        assert covered.mean() == pytest.approx(0.95, abs=0.025)
