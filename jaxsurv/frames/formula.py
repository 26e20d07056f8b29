"""Splits a formula into its response, its terms and its strata, offsets and clusters."""

import contextlib
import math
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from jaxsurv.errors import DataWarning, warn
from jaxsurv.frames.algebra import Algebra
from jaxsurv.frames.columns import quote
from jaxsurv.frames.evaluation import check_functions
from jaxsurv.frames.expressions import (
    NAME,
    STRING,
    Call,
    Constant,
    Expression,
    columns_of,
    parse_call,
    parse_expression,
    too_deep,
)
from jaxsurv.frames.from_r import translate

SPECIALS = ("strata", "offset", "cluster", "frailty")
RESPONSES = {
    "right": "Surv(time, event)",
    "counting": "Surv(start, stop, event)",
    "interval": "Interval(lower, upper)",
}
_ARGUMENT_ORDER = (None, "start", "lower", "time", "time2", "stop", "upper", "event")
_TOKEN = re.compile(rf"\s*({STRING}|`[^`]*`|{NAME}|\d+|%in%|\*\*|\S)")
_OPERATORS = ("+", "-", "*", "**", "^", ":", "/", "%in%", "(", ")")
EXAMPLE = "'Surv(time, event) ~ age + sex'"


class Variable(NamedTuple):
    """A column or an expression, with the label that results show."""

    label: str
    expression: Expression


Term = tuple[Variable, ...]  # the product of its variables


class Frailty(NamedTuple):
    """A `frailty()` term."""

    group: Variable
    variance: float | None  # where it is fixed


class Formula(NamedTuple):
    """A parsed formula. Terms of one variable come first, then those of two, and so on."""

    kind: str  # a key of RESPONSES
    response: tuple[Variable, ...]
    terms: tuple[Term, ...]
    intercept: bool
    strata: tuple[Variable, ...]
    offset: tuple[Variable, ...]
    cluster: tuple[Variable, ...]  # or the groups of a frailty, which are resampled as clusters are
    removed: tuple[str, ...]  # columns named after a minus, which should exist all the same
    frailty: Frailty | None
    tt: dict[Variable, Variable]  # for each `tt(x, g)`, which is x in the terms, its g


def parse_formula(text: str, names: Sequence[str], reserved: Collection[str]) -> Formula:
    """Parses `text`, where a dot stands for the `names` that have no other role."""
    tokens = _tokenize(text)
    if tokens.count("~") != 1 or tokens[-1] == "~":
        raise ValueError(
            f"A formula has two sides, as in {EXAMPLE}, or ~ 1 for no covariates; got {text!r}."
        )
    split = tokens.index("~")
    known = set(names)
    kind, response = _parse_response(" ".join(tokens[:split]), known)
    right = tokens[split + 1 :]
    atoms = {token: _parse_atom(token, known) for token in right if _is_atom(token)}

    dot: list[Variable] = []
    if "." in right:
        used = [*response, *(atom for atom in atoms.values() if _special(atom))]
        taken = {*reserved, *(name for _, tree in used for name in columns_of(tree))}
        dot = [Variable(name, name) for name in names if name not in taken]
    terms, intercept, removed = _expand(right, atoms, dot)

    specials: dict[str, dict[Any, None]] = {name: {} for name in SPECIALS}
    if special_atoms := {atom: token for token, atom in atoms.items() if _special(atom)}:
        for term in terms:
            for atom in filter(special_atoms.__contains__, term):
                name = _special(atom)
                if len(term) > 1 and name != "strata":
                    raise ValueError(f"{atom.label} cannot be part of an interaction.")
                specials[name] |= dict.fromkeys(_special_arguments(special_atoms[atom], known))
        terms = [term for term in terms if len(term) > 1 or term[0] not in special_atoms]
    strata, offset, cluster, frailties = (tuple(specials[name]) for name in SPECIALS)
    if frailties and (cluster or len(frailties) > 1):
        raise ValueError(
            "A model takes one frailty(), and then no cluster(): the frailty's groups are already"
            " the independent units, for its errors and for the bootstrap."
        )
    frailty = frailties[0] if frailties else None
    cluster = (frailty.group,) if frailty else cluster

    timed = {atom: _timed(token, known) for token, atom in atoms.items() if _calls(atom, "tt")}
    ordered = tuple(tuple(timed.get(v, (v,))[0] for v in term) for term in sorted(terms, key=len))
    tt = dict(timed[atom] for term in terms for atom in term if atom in timed)
    return Formula(
        kind, response, ordered, intercept, strata, offset, cluster, removed, frailty, tt
    )


def response_of(text: str) -> tuple[str, tuple[Variable, ...]]:
    """The `kind` and the `response` of a formula that has been parsed before."""
    tokens = _tokenize(text)
    return _parse_response(" ".join(tokens[: tokens.index("~")]), ())


def _tokenize(text: str) -> list[str]:
    """Operators and atoms, where an atom is a name, a whole call or something in braces."""
    tokens: list[str] = []
    start = depth = 0
    for match in _TOKEN.finditer(text):
        token = match[1]
        if depth:
            depth += (token in ("(", "{")) - (token in (")", "}"))
            if not depth:
                tokens.append(text[start : match.end()])
        elif token == "{":
            start, depth = match.start(1), 1
        elif token == "(" and tokens and re.fullmatch(NAME, tokens[-1]):
            start, depth = text.rindex(tokens.pop(), 0, match.start(1)), 1
        else:
            tokens.append(token)
    if depth or tokens.count("(") != tokens.count(")"):
        raise ValueError(f"The brackets in the formula {text!r} do not match.")
    return tokens


def _is_atom(token: str) -> bool:
    return not (token in _OPERATORS or token == "." or token.isdigit())


def _calls(atom: Variable, *functions: str) -> str:
    """Which of the `functions` is outermost, if any."""
    tree = atom.expression
    return tree.function if isinstance(tree, Call) and tree.function in functions else ""


def _special(atom: Variable) -> str:
    return _calls(atom, *SPECIALS)


def _parse_atom(token: str, names: Collection[str]) -> Variable:
    if re.fullmatch(rf"{NAME}|`[^`]*`", token):
        return Variable(token.strip("`"), token.strip("`"))
    if token[-1] not in ")}":
        raise ValueError(
            f"Cannot read {token!r} in the formula. Arithmetic and comparisons go inside I(), "
            "as in I(age > 60), and a name with symbols goes in backticks."
        )
    label, tree = parse_expression(token[1:-1] if token[0] == "{" else token)
    atom = Variable(label, translate(tree, names))
    if not _calls(atom, *SPECIALS, "tt"):
        check_functions(atom.expression)
    return atom


def _special_arguments(token: str, names: Collection[str]) -> Sequence[Any]:
    name, arguments = parse_call(token)
    if name == "frailty":
        return [_frailty(token, arguments, names)]
    many = len(arguments) > 1 and name == "offset"
    if not arguments or many or any(keyword for keyword, _, _ in arguments):
        example = "offset(a)" if name == "offset" else f"{name}(a) or {name}(a, b)"
        raise ValueError(f"Write {example}; got {token}.")
    return _variables(arguments, names)


def _frailty(token: str, arguments: Sequence[tuple], names: Collection[str]) -> Frailty:
    match arguments:
        case [(None, _, _)]:
            return Frailty(_variables(arguments, names)[0], None)
        case [(None, _, _), ("variance" | "theta", _, Constant(int() | float() as variance))] if (
            variance < math.inf
        ):
            return Frailty(_variables(arguments[:1], names)[0], float(variance))
    raise ValueError(
        "Write frailty(id), or frailty(id, variance=0.5) with a number from 0 up. Its distribution"
        f" is the gamma. Got {token}."
    )


def _timed(token: str, names: Collection[str]) -> tuple[Variable, Variable]:
    """Of `tt(x, g)`: x under the label of the whole, and g."""
    label, arguments = parse_expression(token)[0], parse_call(token)[1]
    if len(arguments) != 2 or any(keyword for keyword, _, _ in arguments):
        raise ValueError(
            f"Write a covariate and a function of the time t, as in tt(x, np.log(t)); got {token}."
        )
    x, g = _variables(arguments, names)
    if set(columns_of(g.expression)) != {"t"}:
        raise ValueError(
            f"The second argument of {label} must use the follow-up time t, and no column. For a"
            " covariate that changes at each subject's own times, make rows with episodes.merge."
        )
    return Variable(label, x.expression), g


def _variables(arguments: Sequence[tuple], names: Collection[str]) -> list[Variable]:
    variables = [Variable(label, translate(tree, names)) for _, label, tree in arguments]
    for variable in variables:
        check_functions(variable.expression)
    return variables


def _parse_response(text: str, names: Collection[str]) -> tuple[str, tuple[Variable, ...]]:
    name, arguments = parse_call(text) if text.endswith(")") else ("", [])
    if name == "Surv" and len(arguments) == 1 and arguments[0][0] in (None, "time"):
        arguments.append(("event", "1", Constant(1)))  # as in R, every row is then an event
    if name == "Surv" and arguments[2:] == [("type", "'interval2'", Constant("interval2"))]:
        name, arguments = "Interval", arguments[:2]
    kinds = {("Surv", 2): "right", ("Surv", 3): "counting", ("Interval", 2): "interval"}
    kind = kinds.get((name, len(arguments)))
    if kind is None or any(keyword not in _ARGUMENT_ORDER for keyword, _, _ in arguments):
        forms = ", ".join(RESPONSES.values())
        raise ValueError(f"The formula's left side must be one of {forms}; got {text!r}.")
    arguments.sort(key=lambda argument: _ARGUMENT_ORDER.index(argument[0]))
    return kind, tuple(_variables(arguments, names))


def _expand(
    tokens: list[str], atoms: dict[str, Variable], dot: list[Variable]
) -> tuple[list[Term], bool, tuple[str, ...]]:
    """The terms, whether there is an intercept, and the columns taken away."""
    variables = list(dict.fromkeys([*atoms.values(), *dot]))
    number = {variable: k for k, variable in enumerate(variables)}
    operands = {token: [number[atom]] for token, atom in atoms.items()}
    operands["."] = [number[variable] for variable in dot]
    algebra = Algebra(tokens, operands)
    try:
        terms = [tuple(variables[k] for k in term) for term in algebra.terms()]
    except RecursionError:
        raise too_deep(" ".join(tokens)) from None
    if "%in%" in tokens:
        as_in_r = Algebra([":" if token == "%in%" else token for token in tokens], operands)
        if len(terms) > len(as_in_r.terms()):
            warn(
                "a %in% b is read as b + b:a, where R has b:a alone. Write b / a or b:a.",
                DataWarning,
            )
    for k, power in algebra.idle_powers.items():
        name = spelling(variables[k])
        warn(
            f"A power of {name}, or its product with itself, is just {name}: a formula's operators"
            f" make interactions. For the arithmetic, write I({name}**{power}).",
            DataWarning,
        )
    removed = [name for k in algebra.removed for name in columns_of(variables[k].expression)]
    return terms, algebra.intercept, tuple(removed)


def spelling(variable: Variable) -> str:
    """The variable as a formula writes it."""
    return quote(variable.label) if isinstance(variable.expression, str) else variable.label


@contextlib.contextmanager
def suggesting_backticks(text: str, names: Sequence[str]) -> Iterator[None]:
    """Says so, in any error or else in a warning, if `text` has a name such as HLA-A bare."""
    bare = re.sub(rf"{STRING}|`[^`]*`", "``", text)
    found = [
        f"`{name}`"
        for name in names
        if name in bare
        and name == name.strip()
        and re.search(NAME, name)
        and not re.fullmatch(NAME, name)
        and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", bare)
    ]
    advice = f"For the column of that name, write {' and '.join(found)}, in backticks."
    try:
        yield
    except ValueError as error:
        if not found:
            raise
        raise type(error)(f"{error} {advice}") from None
    if found:
        warn(f"{found[0][1:-1]} is read as an expression, not as a name. {advice}", DataWarning)
