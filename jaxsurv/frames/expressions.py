"""The expressions inside a formula, such as `np.log(kappa)`, as trees of plain data.

Python's parser reads them, but Python never runs them: `evaluation` interprets the tree, and
knows only a fixed list of functions. So neither a column's name nor a saved file can run code.
"""

import ast
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.frames.limits import MOST_NESTING


class Constant(NamedTuple):
    """A number, text, True, False, None or a tuple of these."""

    value: Any


class Call(NamedTuple):
    """A function or an operator, by name, with positional and keyword arguments."""

    function: str
    args: tuple[Any, ...]
    options: tuple[tuple[str, Any], ...] = ()


Expression = str | Constant | Call  # a str is the name of a column

STRING = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
NAME = r"[^\W\d][\w.]*"
_NUMBER = r"(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TOKEN = re.compile(
    rf"{STRING}|{_NUMBER}|\.{NAME}|`(?P<quoted>[^`]*)`|(?P<name>{NAME})(?P<after>\s*(?:\(|=(?!=)))?"
)
_KEYWORDS = ("and", "or", "not", "in", "if", "else", "True", "False", "None")
_CONSTANTS = {"np.pi": np.pi, "np.e": np.e, "np.inf": np.inf, "np.nan": np.nan}
# As in R, ^ is a power, and & and | bind less tightly than comparisons. Python's reading of
# `a == 1 | b == 2` is never the one meant.
_AS_IN_R = {"^": "**", "&": " and ", "|": " or ", "!": " not ", "%in%": "@"}
_AS_IN_R |= {"&&": " and ", "||": " or "}
# A label is parsed only to be spaced evenly, so any operator of Python's can stand in for R's.
_STAND_INS = {"!": "~", "%in%": "@", "&&": "&", "||": "|"}
_R_FUNCTIONS = ("is.na", "as.factor", "as.numeric", "as.integer")
_SYMBOL = re.compile(rf"{STRING}|&&?|\|\|?|\^|!(?!=)|%in%")
_RANGE = re.compile(rf"{STRING}|((?:%in%|[=(,])\s*)(-?\d{{1,4}}):(-?\d{{1,4}})(?=\s*(?:[,)&|]|$))")
_OPERATORS = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%",
    ast.Pow: "**", ast.USub: "np.negative", ast.UAdd: "I", ast.Not: "not", ast.Invert: "not",
    ast.And: "and", ast.Or: "or", ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=",
    ast.Gt: ">", ast.GtE: ">=", ast.In: "np.isin", ast.NotIn: "not in", ast.MatMult: "np.isin",
}  # fmt: skip
_CASTS = {"float": "np.float64", "int": "np.trunc", "category": "C"}


def parse_expression(text: str) -> tuple[str, Expression]:
    """The expression's label, with standard spacing, and its tree."""
    reader = _Reader(text)
    return reader.label(reader.written), reader.tree(reader.meant)


def parse_call(text: str) -> tuple[str, list[tuple[str | None, str, Expression]]]:
    """The function of `f(a, b=c)`, and each argument's keyword, label and tree."""
    reader = _Reader(text)
    written, meant = reader.written, reader.meant
    if not (isinstance(written, ast.Call) and isinstance(meant, ast.Call)):
        return "", []
    keywords = [None] * len(written.args) + [keyword.arg for keyword in written.keywords]
    labels = map(reader.label, written.args + [keyword.value for keyword in written.keywords])
    trees = map(reader.tree, meant.args + [keyword.value for keyword in meant.keywords])
    return ast.unparse(written.func), list(zip(keywords, labels, trees, strict=True))


def walk(expression: Expression) -> Iterator[Expression]:
    """The expression and everything in it."""
    yield expression
    if isinstance(expression, Call):
        for part in (*expression.args, *(value for _, value in expression.options)):
            yield from walk(part)


def columns_of(expression: Expression) -> list[str]:
    """The columns that the expression reads."""
    if isinstance(expression, str):
        return [expression]
    return [part for part in walk(expression) if isinstance(part, str)]


def too_deep(text: str) -> ValueError:
    return ValueError(
        f"{text[:40]!r}... is too long, or nests over {MOST_NESTING} deep. Compute it as a column."
    )


def _depth(expression: Expression) -> int:
    if not isinstance(expression, Call):
        return 0
    return 1 + max(map(_depth, [*expression.args, *dict(expression.options).values()]), default=0)


def _summands(node: ast.expr) -> list[ast.expr]:
    """The terms of `a + b - c`, which Python nests as deeply as they are many."""
    terms = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        adds = isinstance(node.op, ast.Add)
        terms.append(node.right if adds else ast.UnaryOp(ast.USub(), node.right))
        node = node.left
    return [node, *reversed(terms)]


def _spell_range(match: re.Match[str]) -> str:
    """R's `1:3` as `c(1, 2, 3)`."""
    if match[1] is None:
        return match[0]
    first, last = int(match[2]), int(match[3])
    step = 1 if first <= last else -1
    return f"{match[1]}c({', '.join(map(str, range(first, last + step, step)))})"


class _Reader:
    """Parses with placeholders for the columns, whose names need not be Python's (`lambda`)."""

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        self.spellings: dict[str, str] = {}
        source = _RANGE.sub(_spell_range, _TOKEN.sub(self._mask, self.text))
        self.symbols = {_STAND_INS[s]: s for s in _SYMBOL.findall(source) if s in _STAND_INS}
        self.source = _SYMBOL.sub(lambda m: _STAND_INS.get(m[0], m[0]), f"({source})")
        meant = _SYMBOL.sub(lambda m: _AS_IN_R.get(m[0], m[0]), f"({source})")
        try:
            self.written = ast.parse(self.source, mode="eval").body
            self.meant = ast.parse(meant, mode="eval").body
        except (RecursionError, MemoryError):
            raise too_deep(self.text) from None
        except SyntaxError as error:
            if "nested" in error.msg:
                raise too_deep(self.text) from None
            if "%%" in source or "%/%" in source:
                raise ValueError(f"In {self.text!r}, write % for R's %% and // for %/%.") from None
            raise ValueError(
                f"Cannot read {self.text!r} in the formula. A name with spaces or symbols "
                "needs backticks, as in `blood pressure`."
            ) from None

    def _mask(self, match: re.Match[str]) -> str:
        name, after = match["name"], match["after"]
        if match["quoted"] is not None:
            return self._placeholder(match[0])
        if name is None or name in _KEYWORDS:
            return match[0]
        if after is None:
            return self._placeholder(name)
        if after.endswith("=") or name in _R_FUNCTIONS:  # na.rm=, is.na()
            self.spellings[plain := name.replace(".", "_")] = name
            return plain + after
        owner, _, method = name.rpartition(".")
        if owner in ("", "np", "contr"):
            return match[0]
        return f"{self._placeholder(owner)}.{method}{after}"

    def _placeholder(self, spelling: str) -> str:
        placeholder = f"_column{len(self.spellings)}_"
        self.spellings[placeholder] = spelling
        return placeholder

    def label(self, node: ast.expr) -> str:
        if isinstance(node, ast.Name):
            return self.spellings[node.id].strip("`")
        try:
            text = ast.unparse(node)
        except RecursionError:  # a long sum keeps the user's spacing
            text = str(ast.get_source_segment(self.source, node))
        spellings = self.spellings | self.symbols
        return re.sub(rf"{STRING}|\w+|[~@]", lambda m: spellings.get(m[0], m[0]), text)

    def tree(self, node: ast.expr) -> Expression:
        """`convert`, refusing what later steps could not recurse through."""
        try:
            if _depth(tree := self.convert(node)) <= MOST_NESTING:
                return tree
        except RecursionError:
            pass
        raise too_deep(self.text)

    def convert(self, node: ast.expr) -> Expression:
        match node:
            case ast.Name(id=placeholder):
                spelling = self.spellings[placeholder]
                if spelling in _CONSTANTS:
                    return Constant(_CONSTANTS[spelling])
                return spelling.strip("`")
            case ast.Constant(value=str() | int() | float() | None):
                return Constant(node.value)
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return self._call("list", *items)
            case ast.UnaryOp(op=op):
                return self._call(_OPERATORS[type(op)], node.operand)
            case ast.BinOp() if len(terms := _summands(node)) > MOST_NESTING // 2:
                return self._call("+", *terms)
            case ast.BinOp(
                ast.BinOp(a, ast.Mult() | ast.Div() as op, b) as left, ast.MatMult()
            ) if (
                left.col_offset == node.col_offset
            ):  # without brackets, %in% binds more tightly than * and /
                member = self._call("np.isin", b, node.right)
                return Call(_OPERATORS[type(op)], (self.convert(a), member))
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                return self._call(_OPERATORS[type(op)], node.left, node.right)
            case ast.BoolOp(op=op):
                return self._call(_OPERATORS[type(op)], *node.values)
            case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
                pairs = zip(ops, [node.left, *node.comparators], node.comparators, strict=False)
                tests = tuple(self._call(_OPERATORS[type(op)], a, b) for op, a, b in pairs)
                return tests[0] if len(tests) == 1 else Call("and", tests)
            case ast.IfExp():
                return self._call("np.where", node.test, node.body, node.orelse)
            case ast.Call():
                return self._convert_call(node)
        raise ValueError(f"A formula cannot use {self.label(node)!r}. Make it a column instead.")

    def _call(self, function: str, *args: ast.expr) -> Call:
        return Call(function, tuple(map(self.convert, args)))

    def _convert_call(self, node: ast.Call) -> Expression:
        function, args = ast.unparse(node.func), list(node.args)
        options = {str(keyword.arg): keyword.value for keyword in node.keywords}
        if isinstance(node.func, ast.Attribute) and function != f"np.{node.func.attr}":
            function, args = f".{node.func.attr}", [node.func.value, *args]
        if function == ".astype" and len(args) == 2:
            cast = self.label(args[1]).strip("'").removeprefix("np.").rstrip("6432")
            return self._call(_CASTS.get(cast, f".astype({cast})"), args[0])
        if function == "Q" and len(args) == 1 and isinstance(args[0], ast.Constant):
            return str(args[0].value)
        contrasts = None
        if function == "C":
            contrasts = args.pop(1) if len(args) > 1 else options.pop("contrasts", None)
        converted = [(keyword, self.convert(value)) for keyword, value in options.items()]
        if contrasts is not None:
            converted.append(("contrasts", Constant(self._contrasts(contrasts))))
        return Call(function, tuple(map(self.convert, args)), tuple(converted))

    def _contrasts(self, node: ast.expr) -> tuple[str, Any, Any]:
        """The name, arguments and options of `contr.sum`, `Treatment("a")` or a matrix."""
        if isinstance(node, ast.Name):
            return self.label(node), (), ()
        try:
            if isinstance(node, ast.Call):
                args = _frozen([ast.literal_eval(arg) for arg in node.args])
                options = _frozen([[k.arg, ast.literal_eval(k.value)] for k in node.keywords])
                return ast.unparse(node.func), args, options
            value = ast.literal_eval(node)
        except ValueError:
            raise ValueError(
                f"The contrasts {self.label(node)!r} may hold only numbers and quoted text."
            ) from None
        if isinstance(value, dict):
            matrix = list(zip(*value.values(), strict=True))
            return "contr.custom", _frozen([matrix, list(value)]), ()
        return "contr.custom", _frozen([value]), ()


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value
