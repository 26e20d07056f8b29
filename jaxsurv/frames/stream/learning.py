"""Fixes a formula's centres, scales and bounds, from the moments of all the batches."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from jaxsurv.errors import DataError
from jaxsurv.frames.columns import as_numbers
from jaxsurv.frames.evaluation import evaluate
from jaxsurv.frames.expressions import Call, Constant, Expression, walk
from jaxsurv.frames.formula import Formula, Variable
from jaxsurv.frames.stream.reader import Batch, Reader
from jaxsurv.frames.transforms import LEARNERS, SUMMARIES
from jaxsurv.frames.variables import one_column
from jaxsurv.runner.team import Team

_SPLINES = ("bs", "ns", "cr", "cs", "cc")
_BY_MOMENTS = ("center", "scale", "standardize", "mean", "nanmean", "min", "max", "std")


class Moments(NamedTuple):
    size: float = 0.0
    mean: float = 0.0
    squares: float = 0.0  # about the mean
    low: float = math.inf
    high: float = -math.inf

    @classmethod
    def of(cls, values: np.ndarray, copies: np.ndarray) -> Self:
        values, copies = (each[np.isfinite(values)] for each in (values, copies))
        if not len(values):
            return cls()
        mean = np.average(values, weights=copies)
        found = copies.sum(), mean, copies @ (values - mean) ** 2, values.min(), values.max()
        return cls(*map(float, found))

    def plus(self, other: Self) -> Self:
        """By Chan, Golub and LeVeque's (1983) update."""
        size, gap = self.size + other.size, other.mean - self.mean
        share = other.size / (size or 1)
        squares = self.squares + other.squares + gap**2 * self.size * share
        ends = min(self.low, other.low), max(self.high, other.high)
        return type(self)(size, self.mean + gap * share, squares, *ends)

    def spread(self, center: float, ddof: float) -> float:
        squares = self.squares + self.size * (self.mean - center) ** 2
        return math.sqrt(squares / max(self.size - ddof, 1))


def _learns(tree: Expression) -> bool:
    return isinstance(tree, Call) and (tree.function in LEARNERS or tree.function in SUMMARIES)


def _check(label: str, call: Call) -> None:
    options, name = dict(call.options), call.function
    has_knots = "df" not in options and len(call.args) == 1 and "constraints" not in options
    is_raw = name == "poly" and options.get("raw") == Constant(True)
    if not (name.split(".")[-1] in _BY_MOMENTS or (name in _SPLINES and has_knots) or is_raw):
        raise ValueError(
            f"{label} learns from all the rows at once, and a streamed fit never has them. Give it"
            " numbers, as in ns(x, knots=[50, 65]), poly(x, 2, raw=True) or I(x > 60)."
        )


def _fixed(call: Call, moments: Moments) -> Expression:
    """The call as it would be after learning from all the rows."""
    name, kind = call.function, call.function.split(".")[-1]

    def learnt(*sample: float) -> Any:
        on_sample = call._replace(args=("sample", *call.args[1:]))
        return evaluate(f"{name}()", on_sample, {"sample": np.array(sample)}, len(sample))[1]

    def option(key: str, place: int, default: Any) -> Any:
        given = dict(enumerate(call.args)).get(place, dict(call.options).get(key))
        return default if given is None else _constant(given)

    if kind == "std":
        return Constant(moments.spread(moments.mean, option("ddof", 1, name == ".std")))
    is_central = kind in _BY_MOMENTS and kind not in ("min", "max")
    found = learnt(moments.mean) if is_central else learnt(moments.low, moments.high)
    if isinstance(found, Constant):
        return found
    options = dict(found.options)
    is_scale = name == "scale"
    if (
        name in ("scale", "standardize")
        and option("scale" if is_scale else "rescale", 2, True) is True
    ):
        spread = moments.spread(options["center"].value, option("ddof", 3, is_scale))
        options["scale"] = Constant(spread or 1.0)
    return Call(found.function, call.args[:1], tuple(options.items()))


def _constant(tree: Expression) -> Any:
    return tree.value if isinstance(tree, Constant) else evaluate("", tree, {}, 1)[0][0]


def _replaced(tree: Expression, fixed: dict[Any, Expression]) -> Expression:
    if not isinstance(tree, Call) or tree in fixed:
        return fixed.get(tree, tree)
    options = tuple((key, _replaced(value, fixed)) for key, value in tree.options)
    return Call(tree.function, tuple(_replaced(arg, fixed) for arg in tree.args), options)


def _rewritten(formula: Formula, change: Callable[[Expression], Expression]) -> Formula:
    def each(variables: tuple[Variable, ...]) -> tuple[Variable, ...]:
        return tuple(Variable(label, change(tree)) for label, tree in variables)

    terms = tuple(map(each, formula.terms))
    return formula._replace(terms=terms, strata=each(formula.strata), offset=each(formula.offset))


def _moments(calls: dict[Call, str], batch: Batch) -> list[Moments]:
    def values(call: Call, label: str) -> np.ndarray:
        value, _ = evaluate(label, call.args[0], batch.columns, len(batch.time))
        return as_numbers(one_column(label, value), label)

    return [Moments.of(values(*each), batch.copies) for each in calls.items()]


def learn(reader: Reader, team: Team) -> None:
    """Leaves the reader's formula with nothing to learn but levels. Each nesting takes a pass."""
    for label, tree in reader.formula.response:
        if any(map(_learns, walk(tree))):
            raise ValueError(f"{label} learns from all the rows. For a streamed fit, use a number.")
    while True:
        found: Any = ((call, v.label) for v in reader.variables for call in walk(v.expression))
        calls = {call: label for call, label in found if _learns(call)}
        for call, label in calls.items():
            _check(label, call)
        calls = {call: label for call, label in calls.items() if sum(map(_learns, walk(call))) == 1}
        if not calls:
            return
        own = [[Moments()] * len(calls), *reader.map(functools.partial(_moments, calls))]
        parts = [part for each in team.gather(own) for part in each]
        fixed = {}
        for k, (call, label) in enumerate(calls.items()):
            total = functools.reduce(Moments.plus, (Moments(*part[k]) for part in parts))
            if not total.size:
                raise DataError(f"No rows are left from which {label} could learn.")
            fixed[call] = _fixed(call, total)
        reader.formula = _rewritten(reader.formula, functools.partial(_replaced, fixed=fixed))
