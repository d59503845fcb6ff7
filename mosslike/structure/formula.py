"""Expand R-style formulas into generators.

Formulaic parses the text. The tree is evaluated here, on generators, because Formulaic would list
every sub-term: a 16-variable ``.^16`` is one generator, but 65,535 terms.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Sequence
from functools import reduce
from operator import or_
from typing import Any

from mosslike.errors import ModelError, TooLargeError
from mosslike.structure.terms import Term, canonical, members

MAX_GENERATORS = 50_000
_QUOTED = re.compile(r"`((?:[^`]|``)*)`")


def expand_formula(text: str, names: Sequence[str], bit: Callable[[str, str], Term]) -> list[Term]:
    """The generators of a formula; ``bit(name, text)`` looks a variable up."""
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    # Quoted names may hold anything, so Formulaic sees a placeholder for each.
    quoted: dict[str, str] = {}

    def hide(match: re.Match[str]) -> str:
        placeholder = f"_quoted_{len(quoted)}_"
        quoted[placeholder] = match[1].replace("``", "`")
        return f" {placeholder} "

    def malformed(reason: str) -> ModelError:
        for placeholder, name in quoted.items():
            reason = reason.replace(placeholder, name)
        return ModelError(f"malformed model {text[:80]!r}: {reason}")

    response, _, body = _QUOTED.sub(hide, text).rpartition("~")
    if not re.fullmatch(r"\s*[\w.]*\s*", response):
        raise malformed("only the name of the count may stand before '~'")
    if quoted.get(response.strip(), response.strip()) in names:
        raise malformed("the name before '~' must be the count, not one of the variables")
    if odd := re.search(r"[^\w\s.+\-*:^()/]", body):
        raise malformed(f"unexpected {odd[0]!r}; put a name with such characters in backticks")
    try:
        tree = DefaultFormulaParser(include_intercept=False).get_ast(body)
        if tree is None:
            raise malformed("it has no terms")
        evaluator = _Evaluator(
            len(names), lambda name: bit(quoted.get(name, name), text), malformed
        )
        return evaluator.evaluate(tree)
    except FormulaicError as error:
        reason = str(error).splitlines()[0].rstrip(".").replace("insuffient", "too few")
        raise malformed(reason[0].lower() + reason[1:]) from None
    except SyntaxError:
        raise malformed("functions are not allowed in a model") from None
    except RecursionError:
        raise malformed("it is nested too deeply; list the generators in brackets") from None


class _Evaluator:
    def __init__(
        self, variables: int, bit: Callable[[str], Term], malformed: Callable[[str], ModelError]
    ) -> None:
        self.variables, self.bit, self.malformed = variables, bit, malformed

    def evaluate(self, node: Any) -> list[Term]:
        # A long sum is a deep left-leaning tree, so walk down it instead of recursing.
        summands = []
        while _symbol(node) == "+" and len(node.args) == 2:
            node, right = node.args
            summands.append(right)
        terms = self._operation(node) if _symbol(node) else self._leaf(node)
        for summand in reversed(summands):
            terms += self.evaluate(summand)
            _check_size(len(terms))
        return list(dict.fromkeys(terms))

    def _leaf(self, token: Any) -> list[Term]:
        if token.token == "1":
            return [0]
        if token.token == "0":
            raise self.malformed("the intercept cannot be removed")
        if token.kind is token.Kind.PYTHON:
            raise self.malformed(f"functions such as {token.token} are not allowed in a model")
        return [self.bit(token.token)]

    def _operation(self, node: Any) -> list[Term]:
        symbol, args = _symbol(node), node.args
        if symbol == ".":
            return [1 << v for v in range(self.variables)]
        if symbol == "+":
            return self.evaluate(args[0])
        if symbol == "-":
            left = self.evaluate(args[0]) if len(args) == 2 else []
            return self._remove(left, self.evaluate(args[-1]))
        if symbol in ("^", "**"):
            power = getattr(args[1], "token", "")
            if not (power.isdecimal() and len(power) < 10 and int(power) > 0):
                raise self.malformed(f"{symbol!r} must be followed by a positive whole number")
            return _power(self.evaluate(args[0]), int(power))
        left, right = self.evaluate(args[0]), self.evaluate(args[1])
        return _product([reduce(or_, left)] if symbol == "/" else left, right)

    def _remove(self, terms: list[Term], unwanted: list[Term]) -> list[Term]:
        for term in sorted(unwanted, key=int.bit_count, reverse=True):
            if term.bit_count() < 2:
                raise self.malformed("the intercept and the main effects cannot be removed")
            if any(term & ~other == 0 and term != other for other in terms):
                raise self.malformed("a term cannot be removed while a larger term contains it")
            if term in terms:
                rest = [other for other in terms if other != term]
                terms = list(canonical(rest + [term ^ 1 << v for v in members(term)], 0))
        return terms


def _symbol(node: Any) -> str | None:
    return node.operator.symbol if hasattr(node, "operator") else None


def _product(left: list[Term], right: list[Term]) -> list[Term]:
    _check_size(len(left) * len(right))
    return list({a | b for a in left for b in right})


def _power(terms: list[Term], power: int) -> list[Term]:
    terms = [term for term in terms if term] or [0]
    power = min(power, len(terms))
    _check_size(math.comb(len(terms), power))
    return [reduce(or_, chosen) for chosen in itertools.combinations(terms, power)]


def _check_size(generators: int) -> None:
    if generators > MAX_GENERATORS:
        raise TooLargeError(
            f"the formula expands to more than {MAX_GENERATORS:,} generators; "
            "lower the power or use fewer variables"
        )
