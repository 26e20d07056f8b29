"""The parts of Fisher's test that SciPy lacks, or cannot finish on large tables."""

import collections

import numpy as np
from scipy import special

# Array elements; a few seconds' work.
_BUDGET = 40_000_000
# What one step of a Python loop costs, in the same units.
_STEP = 100
# Tables whose log probabilities are this close are equally likely.
_TIE = 1e-7


class _TooLargeError(Exception):
    pass


def _log_factorials(counts: np.ndarray) -> np.ndarray:
    return special.gammaln(counts + 1.0).sum(axis=-1)


def _log_constant(rows: np.ndarray, columns: np.ndarray) -> float:
    return float(_log_factorials(rows) + _log_factorials(columns) - special.gammaln(rows.sum() + 1))


def log_probability(counts: np.ndarray) -> float:
    """The log probability of a table of whole numbers, given its margins."""
    constant = _log_constant(counts.sum(axis=1), counts.sum(axis=0))
    return constant - float(_log_factorials(counts.ravel()))


def _splits(total: int, limits: tuple[int, ...], budget: int) -> np.ndarray:
    """Every column that adds up to `total` and stays within `limits`, one to a row."""
    columns, left = np.zeros((1, 0), np.int64), np.array([total])
    for i, limit in enumerate(limits):
        low, high = np.maximum(left - sum(limits[i + 1 :]), 0), np.minimum(left, limit)
        choices = high - low + 1
        if choices.sum() * len(limits) > budget:
            raise _TooLargeError
        parent = np.repeat(np.arange(len(left)), choices)
        cell = np.arange(len(parent)) - (np.cumsum(choices) - choices - low)[parent]
        columns, left = np.column_stack([columns[parent], cell]), left[parent] - cell
    return columns


def _merge(paths: list[np.ndarray]) -> np.ndarray:
    """Joins paths of equal value. Each is a column: its log value, and its log multiplicity."""
    joined = np.concatenate(paths, axis=1)
    value, count = joined[:, np.argsort(joined[0])]
    new = np.flatnonzero(np.diff(value, prepend=-np.inf) > _TIE / 1e3)
    return np.stack([value[new], np.logaddexp.reduceat(count, new)])


def _sum_tables(counts: np.ndarray) -> float:
    rows, columns = counts.sum(axis=1), np.sort(counts.sum(axis=0))
    threshold, budget = log_probability(counts) + _TIE, _BUDGET
    # What is left to fill depends only on the rows' remaining totals, in any order.
    nodes = {tuple(np.sort(rows)): np.array([[_log_constant(rows, columns)], [0.0]])}
    for total in columns[:-2]:
        reached = collections.defaultdict(list)
        for left, paths in nodes.items():
            splits = _splits(total, left, budget)
            if (budget := budget - len(splits) * (_STEP + paths.size)) < 0:
                raise _TooLargeError
            for rest, cost in zip(np.sort(left - splits), _log_factorials(splits), strict=True):
                reached[tuple(rest)].append(paths - [[cost], [0]])
        nodes = {left: _merge(paths) for left, paths in reached.items()}

    # The last column follows from the one before, so all endings are matched with all paths.
    p_value = 0.0
    for left, (value, count) in nodes.items():
        splits = _splits(columns[-2], left, budget)
        budget -= splits.size
        ending = -_log_factorials(splits) - _log_factorials(left - splits)
        cumulative = np.append(-np.inf, np.logaddexp.accumulate(value + count))
        no_likelier = np.searchsorted(value, threshold - ending, "right")
        p_value += np.exp(ending + cumulative[no_likelier]).sum()
    return min(p_value, 1.0)


def exact_p_value(counts: np.ndarray) -> float | None:
    """The total probability of the tables with these margins that are no likelier than `counts`.

    None if there are too many to go through.

    References:
        Mehta and Patel (1983), JASA 78, 427-434.
    """
    try:
        return _sum_tables(counts if counts.shape[0] <= counts.shape[1] else counts.T)
    except _TooLargeError:
        return None


def estimated_p_value(counts: np.ndarray, replicates: int, seed: int) -> float:
    """The same total, from random tables. There must be no empty row or column."""
    from scipy import stats

    tables = stats.random_table(counts.sum(axis=1), counts.sum(axis=0), seed=seed)
    threshold, batch = _log_factorials(counts.ravel()) - _TIE, max(2**20 // counts.size, 1)
    no_likelier = 0
    for done in range(0, replicates, batch):
        drawn = tables.rvs(min(batch, replicates - done)).reshape(-1, counts.size)
        no_likelier += int(np.count_nonzero(_log_factorials(drawn) >= threshold))
    return (1 + no_likelier) / (1 + replicates)


def conditional_odds_ratio(counts: np.ndarray, below: float, above: float) -> list[float]:
    """A 2 x 2 table's conditional maximum likelihood odds ratio, and its exact limits.

    The limits leave the chances `below` and `above` outside them.

    References:
        Cornfield (1956), Proceedings of the Third Berkeley Symposium 4, 135-148.
    """
    from scipy.optimize import brentq

    a, b, c, d = cells = counts.ravel()
    # The tables with these margins, up to where they stop mattering at any plausible odds ratio.
    reach = 200 + int(40 * np.sqrt(cells.min()))
    shift = np.arange(-min(a, d, reach), min(b, c, reach) + 1)
    if len(shift) == 1:
        return [np.nan, 0.0, np.inf]
    weight = -_log_factorials(cells + np.outer(shift, [1, -1, -1, 1]))

    def solve(values: np.ndarray, mean: float) -> float:
        def excess(log_odds: float) -> float:
            return special.softmax(weight + log_odds * shift) @ values - mean

        return float(np.exp(brentq(excess, -200, 200, xtol=1e-13)))

    least, most = shift[0] == 0, shift[-1] == 0
    return [
        0.0 if least else np.inf if most else solve(shift, 0),
        0.0 if least or not below else solve(shift >= 0, below),
        np.inf if most or not above else solve(shift <= 0, above),
    ]
