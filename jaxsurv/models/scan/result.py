"""The result of a scan."""

import dataclasses
from typing import Any

import pandas as pd

from jaxsurv.results.report import Report, Reported
from jaxsurv.results.storage import Storable

_REPORTED = 10


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxScan(Reported, Storable):
    """A test of each feature, from `cox_scan`. Print it for a report.

    Attributes:
        table: By feature: `coef`, `se`, `z`, `p_value`, Benjamini and Hochberg's `q_value`, with
            resamples `p_family`, the `n` rows and `n_events` that it has, and its `status`. The
            figures are NaN unless that is "ok".
        test: "wald" or "score".
        robust: Whether the errors are the sandwich's.
    """

    table: pd.DataFrame
    test: str
    robust: bool
    _notes: tuple[str, ...]

    def plot(self, **options: Any) -> Any:
        """Draws each p-value against its coefficient; see `jaxsurv.plot.volcano`."""
        from jaxsurv import plot

        return plot.volcano(self, **options)

    def _report(self) -> Report:
        table, counts = self.table, self.table["status"].value_counts()
        tested = table[table["status"] == "ok"]
        others = ", ".join(
            f"{count:,} {status}" for status, count in counts.items() if status != "ok"
        )
        lines = [
            f"{len(tested):,} of {len(table):,} features tested" + f"; {others}" * bool(others)
        ]
        found = f"{(table['q_value'] <= 0.05).sum():,} at a false discovery rate of 5%"
        if "p_family" in table:
            found += f", and {(table['p_family'] <= 0.05).sum():,} at a family-wise error of 5%"
        top = tested.iloc[(-tested["z"].abs()).argsort()[:_REPORTED]].drop(columns="status")
        kind = "robust " * self.robust + ("Wald" if self.test == "wald" else "score")
        return Report(f"Cox scan by {kind} tests", [*self._notes, *lines, found, top])
