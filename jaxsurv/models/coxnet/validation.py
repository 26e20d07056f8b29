"""Cross-validation of an elastic-net path."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxsurv.core.coxnet.folds import Folds, Validation, validate_folds
from jaxsurv.core.coxnet.path import first_workspace, next_workspace
from jaxsurv.frames import ModelFrame
from jaxsurv.frames.padded import row_count
from jaxsurv.models.coxnet.setup import CoxnetSettings, Penalty, set_up
from jaxsurv.results.report import Report, Reported
from jaxsurv.results.storage import Storable
from jaxsurv.runner.chunks import map_chunks
from jaxsurv.runner.padding import padded
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxnetValidation(Reported, Storable):
    """The cross-validated deviance along a path, from `CoxnetPath.cross_validate`.

    Attributes:
        table: By penalty: the held-out `deviance` per event, its standard error `se` over the
            folds, and the number of `nonzero` coefficients in the fit to all rows.
        fold_deviance: Penalties by folds: each fold's own deviance per event.
    """

    table: pd.DataFrame
    fold_deviance: pd.DataFrame

    @property
    def best_penalty(self) -> float:
        """The penalty with the least deviance."""
        return float(self.table["deviance"].idxmin())

    @property
    def one_se_penalty(self) -> float:
        """The largest penalty whose deviance is within one standard error of the least."""
        best = self.table.loc[self.best_penalty]
        return float((self.table["deviance"] <= best["deviance"] + best["se"]).idxmax())

    def plot(self, **options: Any) -> Any:
        """Draws the deviance against the penalty; see `jaxsurv.plot.cross_validation`."""
        from jaxsurv import plot

        return plot.cross_validation(self, **options)

    def _report(self) -> Report:
        chosen = self.table.loc[[self.best_penalty, self.one_se_penalty]].reset_index()
        parts: list[str | pd.DataFrame] = [chosen.set_axis(["best_penalty", "one_se_penalty"])]
        if len(self.table) > 1 and self.best_penalty == self.table.index[-1] > 0:
            parts.append("The best penalty is the smallest tried: a smaller one may do better.")
        folds = self.fold_deviance.shape[1]
        return Report(f"Deviance per event of the elastic-net path, over {folds} folds", parts)


def run_folds(
    frame: ModelFrame,
    settings: CoxnetSettings,
    penalties: np.ndarray,
    held: np.ndarray,
    capacity: int,
    options: dict[str, Any],
) -> Validation:
    """Follows the path without each row of `held` (F, n), starting at the full fit's `capacity`.

    The `options` are those of `map_chunks`.
    """
    if options["chunk_size"] is None and jax.default_backend() == "cpu":
        # Folds in one chunk wait for the slowest at every step, which a CPU gains nothing from.
        options = options | {"chunk_size": 1}
    with precision(settings.dtype):
        problem, penalty, _, ties = set_up(frame, settings)
        frequency = padded((frame.copies - held).T, row_count(frame), settings.dtype).T
        folds, width = (
            Folds(frequency, *run(Penalty.weigh, penalty, frequency)),
            len(problem.columns),
        )
        schedule = settings.schedule(penalties)
        workspace = dataclasses.replace(first_workspace(problem, ties), capacity=capacity)
        while True:
            arguments = problem, folds, schedule, workspace
            result = map_chunks(
                validate_folds, arguments, len(held), cost=len(penalties), **options
            )
            stalled = result.iterations.max() >= settings.max_iterations
            better = next_workspace(workspace, width, int(result.demand.max()), stalled)
            if better is None:
                return result
            workspace = better


def summarise(deviance: np.ndarray, events: np.ndarray, nonzero: pd.Series) -> CoxnetValidation:
    """Pools the folds' deviances (F, K), weighted by their `events` (F,), as glmnet does."""
    each = deviance / events[:, None]
    mean = np.average(each, axis=0, weights=events)
    variance = np.average((each - mean) ** 2, axis=0, weights=events) / (len(events) - 1)
    table = pd.DataFrame({"deviance": mean, "se": np.sqrt(variance), "nonzero": nonzero})
    folds = pd.RangeIndex(len(events), name="fold")
    return CoxnetValidation(table=table, fold_deviance=pd.DataFrame(each.T, table.index, folds))
