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

from mosslike.errors import ModelError, TooLargeError, option
from mosslike.models.structure import LINEAR, SQUARE, Factor, Structure
from mosslike.models.terms import Term, canonical, members

MAX_GENERATORS = 50_000
_QUOTED = re.compile(r"`((?:[^`]|``)*)`")
_CALL = re.compile(rf"(?<![\w.])({'|'.join([LINEAR, *SQUARE])})\s*\(([^()]*)\)")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d{0,6}|\.\d{1,6})")


def expand_formula(
    text: str, names: Sequence[str], bit: Callable[[str, str], Term]
) -> list[Term] | Structure:
    """A formula's generators, or its structure; ``bit(name, text)`` looks a variable up."""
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

    extra: list[Factor] = []

    def call(match: re.Match[str]) -> str:
        words = [word.strip() for word in match[2].split(",")]
        factor = _factor(match[1], words, lambda word: members(look_up(word))[0], malformed)
        extra.extend({factor} - set(extra))
        return f" _factor_{extra.index(factor)} "

    def look_up(word: str) -> Term:
        if found := re.fullmatch(r"_factor_(\d+)", word):
            return 1 << (len(names) + int(found[1]))
        return bit(quoted.get(word, word), text)

    if re.search(r"(?<![\w.])offset\s*\(", hidden := _QUOTED.sub(hide, text)):
        raise malformed(f"an offset belongs to the table; name its column in {option('exposure')}")
    left, _, body = map(str.strip, _CALL.sub(call, hidden).rpartition("~"))
    if not re.fullmatch(r"[\w.]*", left) or (
        left.startswith("_factor_") and extra[0].kind != LINEAR
    ):
        raise malformed("only the response, or the name of the count, may stand before '~'")
    response, others = None, [1 << v for v in range(len(names))]
    if quoted.get(left, left) in names or left.startswith("_factor_"):
        response = members(look_up(left))[0]
        others.pop(response if response < len(names) else extra[0].variables[0])
    if odd := re.search(r"[^\w\s.+\-*:^()/]", body):
        raise malformed(f"unexpected {odd[0]!r}; put a name with such characters in backticks")
    try:
        tree = DefaultFormulaParser(include_intercept=False).get_ast(body)
        if tree is None:
            raise malformed("it has no terms")
        terms = _Evaluator(others, look_up, malformed, response is not None).evaluate(tree)
    except FormulaicError as error:
        reason = str(error).splitlines()[0].rstrip(".").replace("insuffient", "too few")
        raise malformed(reason[0].lower() + reason[1:]) from None
    except SyntaxError:
        raise malformed("functions are not allowed in a model") from None
    except RecursionError:
        raise malformed("it is nested too deeply; list the generators in brackets") from None
    if response is None and not extra:
        return terms
    bare = Structure.of(len(names), [], extra, response, implied=False)
    # Beside a response that enters by its scores, a term may hold it as it stands.
    nominal = 1 << bare.outcome if bare.outcome is not None and response != bare.outcome else 0
    used = [bare.involved(term & ~nominal) for term in terms]
    if bare.outcome is not None and any((term >> bare.outcome) & 1 for term in used):
        raise malformed("the response cannot also be a predictor")
    return bare.with_terms(terms)


def _factor(
    kind: str, words: list[str], place: Callable[[str], int], malformed: Callable[[str], ModelError]
) -> Factor:
    if kind != LINEAR:
        if len(words) != 2 or len({*map(place, words)}) != 2:
            raise malformed(f"{kind}() takes two different variables")
        return Factor(kind, tuple(sorted(map(place, words))))
    scores = [float(word) for word in words[1:] if _NUMBER.fullmatch(word)]
    if not words[0] or len(scores) < len(words) - 1 or len(set(scores)) == 1:
        raise malformed("lin() takes a variable, and perhaps its scores, as in lin(age, 1, 2, 5)")
    return Factor(kind, (place(words[0]),), tuple(scores))


class _Evaluator:
    def __init__(
        self,
        variables: list[Term],
        bit: Callable[[str], Term],
        malformed: Callable[[str], ModelError],
        logit: bool,
    ) -> None:
        self.variables, self.bit, self.malformed = variables, bit, malformed
        self.least_removed = 1 if logit else 2  # variables in a term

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
            raise self.malformed(f"{token.token} is not one of lin, {', '.join(SQUARE)}")
        return [self.bit(token.token)]

    def _operation(self, node: Any) -> list[Term]:
        symbol, args = _symbol(node), node.args
        if symbol == ".":
            return list(self.variables)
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
            if term.bit_count() < self.least_removed:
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
