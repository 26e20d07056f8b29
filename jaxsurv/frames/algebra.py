"""Expands the operators of a formula's right side into terms, in formulaic's order.

formulaic's own parser takes time exponential in a power, and a third of a second to import.
"""

import itertools
import math
from collections.abc import Mapping, Sequence

from jaxsurv.frames.limits import MOST_TERMS
from jaxsurv.lazy import collector_paused

# Each term's variables, by number, as a set and in the order written. The empty term is 1.
Terms = dict[frozenset[int], tuple[int, ...]]

_BINDING = {"*": 1, "/": 1, "%in%": 1, ":": 2, "**": 3, "^": 3}
_END = ""


class Algebra:
    """Reads `tokens`, among which each of the `operands` stands for a sum of variables.

    Attributes:
        intercept: Whether no `- 1` or `0` has removed it.
        removed: The variables of the terms that were subtracted.
        idle_powers: The variables that were multiplied by themselves, which changes nothing.
    """

    def __init__(self, tokens: Sequence[str], operands: Mapping[str, Sequence[int]]) -> None:
        self._tokens, self._operands, self._at = [*tokens, _END, _END], operands, 0
        self.intercept = True
        self.removed: list[int] = []
        self.idle_powers: dict[int, int] = {}

    def terms(self) -> list[tuple[int, ...]]:
        with collector_paused():
            return [term for term in self._sum(_END).values() if term]

    def _peek(self, ahead: int = 0) -> str:
        return self._tokens[self._at + ahead]

    def _take(self) -> str:
        self._at += 1
        return self._tokens[self._at - 1]

    def _unreadable(self) -> ValueError:
        near = " ".join(self._tokens[max(self._at - 3, 0) : self._at + 1]).strip()
        return ValueError(
            f"Cannot read {near!r} in the formula. Terms are joined by + - * : or /, "
            "arithmetic goes inside I(), and a name with spaces goes in backticks."
        )

    def _sum(self, closer: str) -> Terms:
        terms: Terms = {}
        while True:
            adds = True
            while self._peek() in ("+", "-"):
                adds ^= self._take() == "-"
            if self._peek() in ("0", "1") and self._peek(1) in ("+", "-", closer):
                adds, operand = adds == (self._take() == "1"), {frozenset[int](): ()}
                self.intercept = adds and (self.intercept or closer == _END)
            else:
                operand = self._product(1)  # type: ignore[assignment]
            for key, term in operand.items():
                if adds:
                    terms.setdefault(key, term)
                else:
                    terms.pop(key, None)
                    self.removed += term
            if self._peek() == closer:
                self._take()
                return terms
            if self._peek() not in ("+", "-"):
                raise self._unreadable()

    def _product(self, least: int) -> Terms:
        """An operand, and the operators after it that bind with at least that strength."""
        left = self._operand()
        while (binding := _BINDING.get(self._peek(), 0)) >= least:
            operator = self._take()
            if operator in ("**", "^"):
                left = self._power(left, self._exponent())
                continue
            right = self._product(binding + 1)
            if left == right:
                self._note_power(left, 2)
            if operator in ("/", "%in%"):
                left, right = (left, right) if operator == "/" else (right, left)
                outer = tuple(dict.fromkeys(itertools.chain(*left.values())))
                left = _union(left, _cross({frozenset(outer): outer}, right))
            else:
                if frozenset().union(*left).isdisjoint(frozenset().union(*right)):
                    _check_count(
                        len(left) * len(right) + (len(left) + len(right)) * (operator == "*")
                    )
                crossed = _cross(left, right)
                left = crossed if operator == ":" else _union(left, right, crossed)
        return left

    def _operand(self) -> Terms:
        if (token := self._take()) == "(":
            return self._sum(")")
        if token == _END:
            raise ValueError("The formula ends with an operator.")
        if token == "1":
            return {frozenset(): ()}
        if token not in self._operands:
            raise self._unreadable()
        return {frozenset({k}): (k,) for k in self._operands[token]}

    def _exponent(self) -> int:
        if (token := self._take()) == "(" and self._peek(1) == ")":
            token, _ = self._take(), self._take()
        if not (token.isdecimal() and int(token) > 0):
            raise self._unreadable()
        return int(token)

    def _note_power(self, base: Terms, power: int) -> None:
        if power > 1 and [len(term) for term in base] == [1]:
            [(variable,)] = base.values()
            self.idle_powers[variable] = power

    def _power(self, base: Terms, power: int) -> Terms:
        self._note_power(base, power)
        singles = sum(len(term) == 1 for term in base)
        _check_count(sum(math.comb(singles, k + 1) for k in range(min(power, singles, 30))))
        terms = base
        for _ in range(min(power, len(base) + 1) - 1):
            terms = _cross(terms, base)
        return terms


def _check_count(count: int) -> None:
    if count > MOST_TERMS:
        raise ValueError(
            f"The formula's interactions expand to at least {count:,} terms, and the limit is"
            f" {MOST_TERMS:,}. Use a lower power, or name the interactions that you want."
        )


def _union(*sums: Terms) -> Terms:
    terms: Terms = {}
    for key, term in itertools.chain(*(each.items() for each in sums)):
        terms.setdefault(key, term)
    return terms


def _cross(left: Terms, right: Terms) -> Terms:
    terms: Terms = {}
    for key, first in left.items():
        for other, second in right.items():
            if (both := key | other) not in terms:
                terms[both] = first + tuple(k for k in second if k not in key)
        _check_count(len(terms))
    return terms
