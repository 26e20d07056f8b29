"""The exact likelihoods for ties, from one event time's tied and other log hazards."""

import itertools

import numpy as np

logsumexp = np.logaddexp.reduce


def by_subsets(tied, others):
    subsets = itertools.combinations([*tied, *others], len(tied))
    return tied.sum() - logsumexp([sum(subset) for subset in subsets])


def by_orders(tied, others):
    def chance(order):
        return sum(eta - logsumexp([*order[k:], *others]) for k, eta in enumerate(order))

    return logsumexp([chance(order) for order in itertools.permutations(tied)])


def by_recursion(tied, others):
    table = np.r_[0.0, np.full(len(tied), -np.inf)]
    for eta in [*tied, *others]:
        table[1:] = np.logaddexp(table[1:], table[:-1] + eta)
    return tied.sum() - table[-1]


def by_quadrature(tied, others):
    if not len(others):
        return 0.0
    v = np.linspace(-36, 9, 4501)
    log_cumulative = np.clip(v[:, None] + tied - logsumexp(others), -700, 700)
    log_integrand = v - np.exp(v) + np.log(-np.expm1(-np.exp(log_cumulative))).sum(axis=1)
    return logsumexp(log_integrand) + np.log(0.01)


SMALL = {"discrete": by_subsets, "marginal": by_orders}
LARGE = {"discrete": by_recursion, "marginal": by_quadrature}


def definition(term, eta, time, event, entry, strata, frequency):
    rows = np.repeat(np.arange(len(time)), frequency.astype(int))
    eta, time, event, entry, strata = (a[rows] for a in (eta, time, event, entry, strata))
    total = 0.0
    for stratum, t in set(zip(strata[event], time[event], strict=True)):
        at_risk = (strata == stratum) & (entry < t) & (t <= time)
        tied = at_risk & event & (time == t)
        total += term(eta[tied], eta[at_risk & ~tied])
    return total
