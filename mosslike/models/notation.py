"""Read and write models as text: ``ab|bc``, ``[ab][bc]``, ``[age,sex]`` and plain formulas."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache

from mosslike.errors import ModelError, listing, suggestion
from mosslike.models.formula import expand_formula
from mosslike.models.structure import Structure
from mosslike.models.terms import Generators, Term, canonical, members

_QUOTED = r"`(?:[^`]|``)*`"
_BARE = re.compile(r"[^\W\d][\w.]*")
_BRACKET = re.compile(rf"\s*\[((?:{_QUOTED}|[^\[\]`])*)\]\s*")
_PLAIN_FORMULA = re.compile(r"[\w.\s:*+]+")
_MEMO_TERMS = 1 << 16


def quote(name: str) -> str:
    """Put a name in backticks unless it reads back as it stands."""
    return name if _BARE.fullmatch(name) else "`" + name.replace("`", "``") + "`"


@lru_cache(maxsize=32)
def notation_of(names: tuple[str, ...]) -> Notation:
    """The shared :class:`Notation` for these variables."""
    return Notation(names)


class Notation:
    """Translates between text and generators for one list of variables.

    Lists of models repeat the same few terms, so each term's translation is remembered.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self._bits = {name: 1 << v for v, name in enumerate(names)}
        self._compact = all(len(name) == 1 and name.isalpha() for name in names)
        self._read_term = lru_cache(_MEMO_TERMS)(self._parse_term)
        self._read_product = lru_cache(_MEMO_TERMS)(self._parse_product)
        self.write_term = lru_cache(_MEMO_TERMS)(self._format_term)

    def write(self, generators: Generators) -> str:
        """Spell a model so that :meth:`read` gives it back."""
        return ("|" if self._compact else "").join(map(self.write_term, generators))

    def read(self, text: str) -> Generators:
        """Parse any spelling of a model into its canonical generators."""
        return canonical(self.read_terms(text), len(self.names))

    def bit(self, name: str, context: str) -> Term:
        """The main effect of a variable; ``context`` is the text that named it."""
        if name not in self._bits:
            raise ModelError(
                f"{_shorten(context)!r} uses {name!r}{suggestion(name, self.names)}, "
                f"but the table has: {listing(self.names, 30)}"
            )
        return self._bits[name]

    def _format_term(self, term: Term) -> str:
        names = [self.names[v] for v in members(term)]
        return "".join(names) if self._compact else "[" + ",".join(map(quote, names)) + "]"

    def read_terms(self, text: str) -> Sequence[Term]:
        """The terms as they are written, which may repeat or hold one another."""
        found = self.read_any(text)
        return found.generators() if isinstance(found, Structure) else found

    def read_any(self, text: str) -> Sequence[Term] | Structure:
        """A text's terms as written, or the structure of a formula with functions or a response."""
        text = text.strip()
        if not text:
            raise ModelError("the model is empty; write '.' for the main effects alone")
        if text.startswith("["):
            return list(map(self._read_term, _brackets(text)))
        unquoted = re.sub(_QUOTED, "x", text) if "`" in text else text
        if "|" in unquoted or (text.isalpha() and text not in self._bits):
            parts = _split(text.removeprefix("|").removesuffix("|"), "|")
            return list(map(self._read_term, parts))
        if _PLAIN_FORMULA.fullmatch(text):
            terms = [self._read_product(part) for part in text.split("+")]
            if all(terms):
                return terms
        return expand_formula(text, self.names, self.bit)

    def _parse_product(self, text: str) -> Term:
        """Read ``a:b*c``, or give 0 for anything that needs the full formula parser."""
        term = 0
        for factor in re.split("[:*]", text):
            name = factor.strip()
            if name not in self._bits or not _BARE.fullmatch(name):
                return 0
            term |= self._bits[name]
        return term

    def _parse_term(self, text: str) -> Term:
        """Read what stands between two bars or inside one pair of brackets."""
        parts = [text] if text.strip() in self._bits else _split(text, ",:*")
        term = 0
        for part in map(str.strip, parts):
            if not part:
                raise ModelError(
                    f"the term {text!r} lacks a name" if text.strip() else "a term is empty"
                )
            for name in self._names_in(part, alone=len(parts) == 1):
                term |= self.bit(name, text.strip())
        return term

    def _names_in(self, word: str, alone: bool) -> Sequence[str]:
        if re.fullmatch(_QUOTED, word):
            return [word[1:-1].replace("``", "`")]
        letters = "".join(word.split())
        run_together = self._compact or all(letter in self._bits for letter in letters)
        return letters if alone and run_together and word not in self._bits else [word]


def _split(text: str, marks: str) -> list[str]:
    """Split at any of the marks, except inside backticks."""
    if "`" not in text and len(marks) == 1:
        return text.split(marks)
    if text.count("`") % 2:
        raise ModelError(f"a backtick is not closed in {_shorten(text)!r}")
    parts = [""]
    for piece in re.findall(rf"{_QUOTED}|.", text, flags=re.DOTALL):
        if piece in marks:
            parts.append("")
        else:
            parts[-1] += piece
    return parts


def _brackets(text: str) -> list[str]:
    parts = text[1:-1].split("][")
    if "`" not in text and text[-1] == "]" and text.count("[") == text.count("]") == len(parts):
        return parts
    parts, position = [], 0
    while position < len(text):
        match = _BRACKET.match(text, position)
        if match is None:
            raise ModelError(
                f"malformed model: expected a term in brackets, such as [a,b], "
                f"at {_shorten(text[position:])!r}"
            )
        parts.append(match[1])
        position = match.end()
    return parts


def _shorten(text: str) -> str:
    return text if len(text) <= 60 else text[:57] + "..."
