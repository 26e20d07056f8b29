"""`coxph` with `batch_rows=` or `distributed=True`."""

import contextlib
from typing import Any

import numpy as np

from jaxsurv.core.cox.batched import batch_score_variance
from jaxsurv.core.cox.exact import EXACT_TIES
from jaxsurv.core.cox.likelihood import check_ties
from jaxsurv.core.risk.near_ties import checked_tolerance
from jaxsurv.errors import check_choice, check_count, warn
from jaxsurv.frames.build import check_names, check_supported
from jaxsurv.frames.formula import EXAMPLE, Formula, parse_formula, suggesting_backticks
from jaxsurv.frames.stream.census import Census, take_census
from jaxsurv.frames.stream.reader import Reader
from jaxsurv.frames.stream.source import Source
from jaxsurv.frames.working import WorkingColumns
from jaxsurv.models.cox.baseline import BaselineTable
from jaxsurv.models.cox.fit import CoxOptions, cox_fields
from jaxsurv.models.streamed.result import StreamedCoxFit
from jaxsurv.models.streamed.rows import StreamedRows
from jaxsurv.models.streamed.solve import Point, Solver
from jaxsurv.runner.precision import precision
from jaxsurv.runner.progress import Progress
from jaxsurv.runner.team import Team


def _refuse_what_needs_all_rows(formula: Formula, options: CoxOptions) -> None:
    reasons = {
        "frailty(), whose groups' effects are solved together": formula.frailty,
        "cluster(), since a cluster's rows may lie in any batch": formula.cluster,
        "tt(), which visits each row at every event time": formula.tt,
        "exact ties, which need each risk set's own rows": options.ties in EXACT_TIES,
        "firth=True, which differentiates the information": options.firth,
        "solver='mm' or bounds, which take thousands of passes": options.solver == "mm"
        or options.bounds is not None,
    }
    for reason, applies in reasons.items():
        if applies:
            raise ValueError(
                "A streamed or distributed fit has only the sums for each event time, so it does"
                f" not combine with {reason}. Fit the rows in memory."
            )


def _agreed_names(source: Source, request: list[Any], team: Team) -> list[str]:
    """The data's columns, once the processes are known to want the same fit."""
    parts = team.gather([repr(request), source.header.names])
    if differing := [rank for rank, part in enumerate(parts) if part[0] != parts[0][0]]:
        raise ValueError(f"Process {differing[0]} has another formula or options than process 0.")
    return next((names for _, names in parts if names), [])


def _baseline(
    solver: Solver, point: Point, rows: StreamedRows, census: Census, coef: np.ndarray, method: str
) -> BaselineTable:
    """For the reference row, in the formula's columns."""
    found, sets, present = solver.baseline(point, method), census.slots.sets, ~np.isnan(coef)
    assert sets.stratum is not None
    moved = (rows.reference - rows.centres)[np.minimum(sets.stratum, len(rows.centres) - 1)]
    mean = found.mean[:, : len(coef)] * rows.scale
    mean = mean if rows.mixing is None else np.linalg.solve(rows.mixing.T, mean.T).T
    return BaselineTable.at_slots(
        sets,
        census.frame,
        log_cumulative=found.log_cumulative + moved @ np.append(np.nan_to_num(coef), 1),
        variance=found.variance,
        mean=(mean - moved[:, :-1])[:, present],
    )


def _fit(reader: Reader, census: Census, team: Team, options: CoxOptions) -> StreamedCoxFit:
    frame, p = census.frame, len(census.frame.terms)
    if options.robust is None and census.has_fractional_weights:
        options = options._replace(robust=True)
    options = options.checked(frame)
    rows = StreamedRows(reader, census, team, options.dtype)
    working, scale = (
        WorkingColumns(frame, np.ones(p, bool), rows.mixing),
        rows.padding.widen(rows.scale, 1),
    )
    solver = Solver(rows, census.slots.sets, team, options.ties, options.dtype)
    with precision(options.dtype):
        start = rows.padding.widen(working.inward(options.start(frame.terms))) * scale
        found, point = solver.solve(start, options.stopping)
        middle = (
            solver.add_up(batch_score_variance, point.coef, point.terms) if options.robust else None
        )
        outer = np.outer(scale, scale)
        found = found._replace(coef=found.coef / scale, covariance=found.covariance / outer)
        variance = None if middle is None else (middle * outer)[:p, :p]
        fields = cox_fields(frame, found, options, working=working, score_variance=variance)
        problem = solver, point, rows, census, fields["coef"].to_numpy()
        baselines = {method: _baseline(*problem, method) for method in StreamedCoxFit._BASELINES}
    fields |= {
        "n": census.n,
        "n_events": census.n_events,
        "n_dropped": census.n_dropped,
        "_frame": None,
    }
    return StreamedCoxFit(**fields, _saved_reference=rows.reference, _saved_baselines=baselines)


def fit_streamed(
    formula: str,
    data: Any,
    options: CoxOptions,
    *,
    weights: str | None,
    frequency: str | None,
    missing: str,
    time_tolerance: float | None,
    batch_rows: int | None,
    distributed: bool,
    progress: bool | None,
) -> StreamedCoxFit:
    """See `coxph`."""
    team = Team(distributed)
    with team.together(), contextlib.closing(Progress(None, progress, " rows read")) as bar:
        if not isinstance(formula, str):
            raise TypeError(f"The formula comes first, as text such as {EXAMPLE}.")
        if distributed and team.size == 1:
            warn(
                "distributed=True, but this is the only process, so the fit has its rows alone."
                " Call jax.distributed.initialize first."
            )
        check_ties(options.ties)
        check_choice("missing", missing, ("drop", "raise"))
        check_count("batch_rows", 1 if batch_rows is None else batch_rows)
        given = {"weights": weights, "frequency": frequency}
        amounts = {option: name for option, name in given.items() if name is not None}
        check_names(list(amounts.values()))
        source, tolerance = Source(data, batch_rows), checked_tolerance(time_tolerance)
        names = _agreed_names(source, [formula, options, amounts, missing, tolerance], team)
        with suggesting_backticks(
            formula, [name for name in names if name not in amounts.values()]
        ):
            parsed = parse_formula(formula, names, amounts.values())
            reader = Reader(source, parsed, amounts, missing, tolerance, bar)
            if source.header.names:
                source.header.require([*parsed.removed, *reader.names])
        _refuse_what_needs_all_rows(parsed, options)
        check_supported(parsed, ("right", "counting"), ("strata", "offset"))
        reader.formula = parsed._replace(removed=())
        return _fit(reader, take_census(formula, reader, team), team, options)
