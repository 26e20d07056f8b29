"""Tests on tables of counts. A table is a nested list, an array or a `pandas.crosstab`."""

from jaxsurv.contingency._tests import fisher, mantel_haenszel, mcnemar, pearson

__all__ = ["fisher", "mantel_haenszel", "mcnemar", "pearson"]
