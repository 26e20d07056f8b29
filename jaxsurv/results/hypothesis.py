"""The result of a hypothesis test."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.core.numerics.distributions import chi_square_tail
from jaxsurv.results.report import Report, Reported, format_number
from jaxsurv.results.storage import Storable


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HypothesisTest(Reported, Storable):
    """The result of a test. Print it for a report.

    Attributes:
        name: Which test it is.
        statistic: The test statistic.
        df: Its degrees of freedom; None where it has none, as in an exact test.
        p_value: The chance of a statistic at least as extreme under the null hypothesis.
        table: What the test was made from, or its parts.
    """

    name: str
    statistic: float
    df: int | None
    p_value: float
    table: pd.DataFrame
    _symbol: str = "chi-square"  # what the report calls the statistic
    _notes: tuple[str, ...] = ()  # lines above the table

    def _report(self) -> Report:
        df = "" if self.df is None else f" on {self.df} df"
        p_value = format_number(self.p_value, "p_value")
        p_value = f"p < {p_value[1:]}" if p_value.startswith("<") else f"p = {p_value}"
        verdict = f"{self._symbol} = {format_number(self.statistic)}{df}, {p_value}"
        return Report(self.name, [*self._notes, self.table, verdict])


def chi_square_table(tests: Mapping[str, tuple[Any, Any]]) -> pd.DataFrame:
    """A table of tests, from each one's name and (statistic, df). Put any global test last."""
    statistic = np.array([test[0] for test in tests.values()], float)
    df = np.array([test[1] for test in tests.values()], np.int64)
    columns = {"statistic": statistic, "df": df, "p_value": chi_square_tail(statistic, df)}
    return pd.DataFrame(columns, pd.Index(list(tests)))


def chi_square_test(
    name: str,
    statistic: Any,
    df: Any,
    table: pd.DataFrame | None = None,
    notes: tuple[str, ...] = (),
) -> HypothesisTest:
    """Refers `statistic` to the chi-square distribution. The default table is its own row."""
    return HypothesisTest(
        name=name,
        statistic=float(statistic),
        df=int(df),
        p_value=float(chi_square_tail(float(statistic), int(df))),
        table=chi_square_table({name: (statistic, df)}) if table is None else table,
        _notes=notes,
    )
