import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsurv as js
from jaxsurv.contingency import _fisher as enumeration
from jaxsurv.contingency import fisher, mantel_haenszel, mcnemar, pearson
from tests.support import reference

R = reference("curves")
TWO, WIDE, SQUARE, LAYERS = (np.array(table) for table in R["tables"].values())
CALLS = {
    "pearson": lambda: pearson(TWO),
    "yates": lambda: pearson(TWO, correction=True),
    "pearson_wide": lambda: pearson(WIDE),
    "fisher": lambda: fisher(TWO),
    "fisher_less": lambda: fisher(TWO, alternative="less"),
    "fisher_wide": lambda: fisher(WIDE),
    "fisher_square": lambda: fisher(SQUARE),
    "mcnemar": lambda: mcnemar(TWO),
    "mcnemar_corrected": lambda: mcnemar(TWO, correction=True),
    "bowker": lambda: mcnemar(SQUARE),
    "mantel_haenszel": lambda: mantel_haenszel(LAYERS),
    "mantel_haenszel_corrected": lambda: mantel_haenszel(
        np.moveaxis(LAYERS, 0, 2), correction=True, level=0.9
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_agrees_with_r(name):
    ours, theirs = CALLS[name](), R["contingency"][name]
    assert ours.p_value == pytest.approx(theirs["p_value"], rel=1e-8)
    if "fisher" not in name:
        assert (ours.statistic, ours.df) == (pytest.approx(theirs["statistic"], 1e-8), theirs["df"])
    if theirs["odds_ratio"]:
        # R finds Fisher's odds ratio by a loose root search.
        tolerance = 1e-3 if "fisher" in name else 1e-8
        np.testing.assert_allclose(ours.table.iloc[0], theirs["odds_ratio"], tolerance)


@pytest.mark.parametrize("shape", [(2, 3), (3, 3), (5, 2)])
def test_fisher_matches_enumeration(shape):
    rng = np.random.default_rng(0)
    for _ in range(10):
        table = rng.poisson(1.2, shape)
        rows, columns = table.sum(axis=1), table.sum(axis=0)

        def weight(cells):
            return 1 / math.prod(map(math.factorial, np.ravel(cells)))

        def fillings(total):
            cells = itertools.product(range(total + 1), repeat=shape[1])
            return [row for row in cells if sum(row) == total]

        tables = np.array(list(itertools.product(*map(fillings, rows))))
        weights = np.array([weight(t) for t in tables[(tables.sum(axis=1) == columns).all(axis=1)]])
        test = fisher(table)
        assert test.statistic == pytest.approx(weight(table) / weights.sum(), 1e-10)
        rarer = weights[weights <= weight(table) * (1 + 1e-9)]
        assert test.p_value == pytest.approx(rarer.sum() / weights.sum(), 1e-10)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_conditional_odds_ratio_agrees_with_scipy(alternative):
    for table in (TWO, [[0, 5], [3, 2]], [[4, 0], [1, 6]], [[0, 0], [3, 4]], [[1, 400], [300, 2]]):
        odds = stats.contingency.odds_ratio(table)
        expected = [odds.statistic, *odds.confidence_interval(0.9, alternative)]
        ours = fisher(table, alternative=alternative, level=0.9).table.iloc[0]
        np.testing.assert_allclose(ours, expected, 1e-7)


def test_at_large_counts_the_exact_limits_are_woolfs():
    table = TWO * 10**5
    margin = stats.norm.ppf(0.975) * np.sqrt(np.sum(1 / table))
    expected = 12 * 16 / (5 * 7) * np.exp([0, -margin, margin])
    np.testing.assert_allclose(fisher(table).table.iloc[0], expected, 1e-5)


def test_a_large_table_gets_a_seeded_estimate_and_a_warning(monkeypatch):
    table = [[6, 2, 4, 0], [3, 8, 2, 0], [2, 5, 4, 0], [1, 1, 2, 0]]
    exact = fisher(table).p_value
    monkeypatch.setattr(enumeration, "_BUDGET", 100)
    with pytest.warns(js.FitWarning, match="20,000 random tables"):
        first, second = (fisher(table, replicates=20_000).p_value for _ in range(2))
    assert first == second == pytest.approx(exact, abs=0.01)


def test_mcnemar_exact_and_labels():
    assert mcnemar(TWO, exact=True).p_value == pytest.approx(2 * stats.binom.cdf(5, 12, 0.5))
    table = pd.DataFrame(TWO, ["yes", "no"], ["yes", "no"])
    assert mcnemar(table[["no", "yes"]]).statistic == pytest.approx(4 / 12)


def test_empty_rows_and_layers_change_nothing():
    assert pearson([*WIDE, [0] * 4]).p_value == pearson(WIDE).p_value
    assert fisher([*WIDE, [0] * 4]).p_value == pytest.approx(fisher(WIDE).p_value)
    padded = [*LAYERS, [[0, 0], [0, 0]], [[1, 0], [0, 0]]]
    assert mantel_haenszel(padded).statistic == mantel_haenszel(LAYERS).statistic
    last = mantel_haenszel(np.moveaxis(LAYERS[:2], 0, 2), axis=2)
    assert last.statistic == mantel_haenszel(LAYERS[:2]).statistic


def test_large_counts_do_not_overflow():
    n = TWO.sum() * 10**7
    expected = pearson(TWO * 10**7).statistic * (n - 1) / n
    assert mantel_haenszel([TWO * 10**7]).statistic == pytest.approx(expected, 1e-10)


def test_an_infinite_odds_ratio():
    assert mantel_haenszel([[[3, 0], [1, 2]]]).table["estimate"].item() == np.inf


@pytest.mark.parametrize(
    ("test", "table", "message"),
    [
        (pearson, [[1, -2], [3, 4]], r"cell \(0, 1\) is -2"),
        (pearson, [[1, 2], [0, 0]], "not empty"),
        (pearson, [[1, 2], [3]], "rectangular"),
        (fisher, [[1.5, 2], [3, 4]], "whole numbers"),
        (fisher, [[1, np.nan], [3, 4]], "whole numbers"),
        (fisher, [1, 2, 3], "2 dimensions"),
        (mcnemar, WIDE, "square"),
        (mcnemar, [[3, 0], [0, 4]], "Every pair agrees"),
        (mantel_haenszel, [WIDE], "2 x 2"),
        (mantel_haenszel, [[[1, 2], [0, 0]]], "nothing to test"),
    ],
)
def test_bad_tables_are_named(test, table, message):
    with pytest.raises(js.DataError, match=message):
        test(table)
