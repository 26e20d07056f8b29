"""Splits a formula into its response, its terms and its strata, offsets and clusters."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from jaxsurv.frames.evaluation import check_functions
from jaxsurv.frames.expressions import (
    NAME,
    STRING,
    Call,
    Expression,
    columns_of,
    parse_call,
    parse_expression,
)

SPECIALS = ("strata", "offset", "cluster")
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


class Formula(NamedTuple):
    """A parsed formula. Terms of one variable come first, then those of two, and so on."""

    kind: str  # a key of RESPONSES
    response: tuple[Variable, ...]
    terms: tuple[Term, ...]
    intercept: bool
    strata: tuple[Variable, ...]
    offset: tuple[Variable, ...]
    cluster: tuple[Variable, ...]
    removed: tuple[str, ...]  # columns named after a minus, which should exist all the same


def parse_formula(text: str, names: Sequence[str], reserved: Collection[str]) -> Formula:
    """Parses `text`, where a dot stands for the `names` that have no other role."""
    tokens = _tokenize(text)
    if tokens.count("~") != 1 or tokens[-1] == "~":
        raise ValueError(
            f"A formula has two sides, as in {EXAMPLE}, or ~ 1 for no covariates; got {text!r}."
        )
    split = tokens.index("~")
    kind, response = _parse_response(" ".join(tokens[:split]))
    right = tokens[split + 1 :]
    atoms = {token: _parse_atom(token) for token in right if _is_atom(token)}

    dot: list[Variable] = []
    if "." in right:
        used = [*response, *(atom for atom in atoms.values() if _special(atom))]
        taken = {*reserved, *(name for _, tree in used for name in columns_of(tree))}
        dot = [Variable(name, name) for name in names if name not in taken]
    terms, intercept, removed = _add_up(right, atoms, dot)

    specials: dict[str, dict[Variable, None]] = {name: {} for name in SPECIALS}
    if special_atoms := {atom: token for token, atom in atoms.items() if _special(atom)}:
        for term in terms:
            for atom in filter(special_atoms.__contains__, term):
                name = _special(atom)
                if len(term) > 1 and name != "strata":
                    raise ValueError(f"{atom.label} cannot be part of an interaction.")
                specials[name] |= dict.fromkeys(_special_arguments(special_atoms[atom]))
        terms = [term for term in terms if len(term) > 1 or term[0] not in special_atoms]
    strata, offset, cluster = (tuple(specials[name]) for name in SPECIALS)
    ordered = tuple(sorted(terms, key=len))
    return Formula(kind, response, ordered, intercept, strata, offset, cluster, removed)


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


def _special(atom: Variable) -> str:
    tree = atom.expression
    return tree.function if isinstance(tree, Call) and tree.function in SPECIALS else ""


def _parse_atom(token: str) -> Variable:
    if re.fullmatch(rf"{NAME}|`[^`]*`", token):
        return Variable(token.strip("`"), token.strip("`"))
    if token[-1] not in ")}":
        raise ValueError(
            f"Cannot read {token!r} in the formula. Arithmetic and comparisons go inside I(), "
            "as in I(age > 60), and a name with symbols goes in backticks."
        )
    atom = Variable(*parse_expression(token[1:-1] if token[0] == "{" else token))
    if not _special(atom):
        check_functions(atom.expression)
    return atom


def _special_arguments(token: str) -> list[Variable]:
    name, arguments = parse_call(token)
    many = len(arguments) > 1 and name == "offset"
    if not arguments or many or any(keyword for keyword, _, _ in arguments):
        example = "offset(a)" if name == "offset" else f"{name}(a) or {name}(a, b)"
        raise ValueError(f"Write {example}; got {token}.")
    for _, _, tree in arguments:
        check_functions(tree)
    return [Variable(label, tree) for _, label, tree in arguments]


def _parse_response(text: str) -> tuple[str, tuple[Variable, ...]]:
    name, arguments = parse_call(text) if text.endswith(")") else ("", [])
    kinds = {("Surv", 2): "right", ("Surv", 3): "counting", ("Interval", 2): "interval"}
    kind = kinds.get((name, len(arguments)))
    if kind is None or any(keyword not in _ARGUMENT_ORDER for keyword, _, _ in arguments):
        forms = ", ".join(RESPONSES.values())
        raise ValueError(f"The formula's left side must be one of {forms}; got {text!r}.")
    arguments.sort(key=lambda argument: _ARGUMENT_ORDER.index(argument[0]))
    for _, _, tree in arguments:
        check_functions(tree)
    return kind, tuple(Variable(label, tree) for _, label, tree in arguments)


def _add_up(
    tokens: list[str], atoms: dict[str, Variable], dot: list[Variable]
) -> tuple[list[Term], bool, tuple[str, ...]]:
    """The terms, whether there is an intercept, and the columns taken away.

    Plain sums are added up here: they are the usual case, and formulaic takes a third of a second
    to import, and time quadratic in the number of terms.
    """
    summands: list[tuple[bool, list[str]]] = [(True, [])]
    depth = 0
    for token in tokens:
        depth += (token == "(") - (token == ")")
        if depth or token not in ("+", "-"):
            summands[-1][1].append(token)
        elif summands[-1][1]:
            summands.append((token == "+", []))
        else:
            summands[-1] = (summands[-1][0] == (token == "+"), [])

    terms: dict[frozenset[Variable], Term] = {}
    intercept, removed = True, []
    for adds, summand in summands:
        if summand in (["0"], ["1"]):
            intercept = adds == (summand == ["1"])
            continue
        if summand == ["."]:
            expanded: list[Term] = [(variable,) for variable in dot]
        elif len(summand) == 1 and summand[0] in atoms:
            expanded = [(atoms[summand[0]],)]
        else:
            expanded = _expand(summand, atoms, dot)
        for term in expanded:
            if adds:
                terms.setdefault(frozenset(term), term)
            else:
                terms.pop(frozenset(term), None)
                removed += [name for _, tree in term for name in columns_of(tree)]
    return list(terms.values()), intercept, tuple(removed)


def _expand(tokens: list[str], atoms: dict[str, Variable], dot: list[Variable]) -> list[Term]:
    """The terms of `a * b`, `(a + b) ** 2` or `a / b`, by formulaic's algebra."""
    import formulaic

    # formulaic sees placeholders only, so that it takes no name for code.
    placeholders: dict[Variable, str] = {}

    def mask(variable: Variable) -> str:
        return placeholders.setdefault(variable, f"v{len(placeholders)}")

    def translate(token: str) -> str:
        if token == ".":
            return f"({' + '.join(map(mask, dot))})"
        return mask(atoms[token]) if token in atoms else token

    if not tokens:
        raise ValueError("The formula ends with an operator.")
    source = " ".join(map(translate, tokens))
    variables = {placeholder: variable for variable, placeholder in placeholders.items()}
    try:
        terms = formulaic.parser.DefaultFormulaParser().get_terms(source).root
        products = [[f.expr for f in term.factors if f.expr != "1"] for term in terms]
        return [tuple(variables[name] for name in product) for product in products if product]
    except (formulaic.errors.FormulaicError, KeyError, TypeError, StopIteration):
        raise ValueError(
            f"Cannot read {' '.join(tokens)!r} in the formula. Terms are joined by + - * : or /, "
            "arithmetic goes inside I(), and a name with spaces goes in backticks."
        ) from None
