"""Short names for sentences and figures, since survey columns are often whole questions."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from mosslike.data.table import Table

_LONGEST = 24
_ILLEGIBLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def legible(text: str) -> str:
    r"""Escape what XML, HTML, netCDF or UTF-8 cannot hold: controls, and a path's stray bytes.

    >>> print(legible("a\x01b, caf\udce9.csv"))
    a\x01b, caf\xe9.csv
    """

    def escape(match: re.Match[str]) -> str:
        code = ord(match[0])
        return f"\\x{code & 0xFF:02x}" if code >> 8 in (0, 0xDC) else f"\\u{code:04x}"

    return _ILLEGIBLE.sub(escape, text)


def legible_names(names: Sequence[str]) -> list[str]:
    """Short versions of some names, which stay distinct."""
    return _distinct(names, list(map(legible, names)))


def breadth(text: str) -> int:
    """About how many Latin letters a text is as wide as."""
    if text.isascii():
        return len(text)
    return sum(
        2 if unicodedata.east_asian_width(letter) in "WF" else unicodedata.category(letter) != "Mn"
        for letter in text
    )


def cut(text: str, most: int = _LONGEST) -> str:
    """Long names often differ only at the end, so the middle goes."""
    text = legible(" ".join(text.split()))
    if breadth(text) <= most:
        return text
    start, end = text[: most // 2], text[1 - most // 2 :]
    while breadth(start) > most // 2:
        start = start[:-1]
    # A vowel sign or an accent cannot stand without its letter.
    while end and (breadth(end) >= most // 2 or unicodedata.category(end[0]).startswith("M")):
        end = end[1:]
    return f"{start}…{end}"


def short_names(names: tuple[str, ...], most: int = _LONGEST) -> dict[str, str]:
    """A distinct short name for each: its leading code, as in "Q1: …", or else its two ends."""
    short = []
    for name in names:
        code = breadth(name) > most and re.match(r"[^\W\d]{0,6}\d[\w.]{0,6}?(?=[:.)]?\s)", name)
        short.append(code[0] if code else cut(name, most))
    return dict(zip(names, _distinct(names, short), strict=True))


def spoken_names(table: Table) -> dict[str, str]:
    """Short names for sentences, in which a label that is not long stands for a mere code."""
    short = short_names(table.names)
    texts = [
        f"“{label}”"
        if label != name and breadth(name) <= 3 and breadth(label) <= 2 * _LONGEST
        else short[name]
        for name, label in table.labels.items()
    ]
    return dict(zip(table.names, _distinct(table.names, texts), strict=True))


def _distinct(names: Sequence[str], texts: list[str]) -> list[str]:
    uses = Counter(texts)
    return [
        text if uses[text] == 1 or text == name else f"{text} #{v + 1}"
        for v, (name, text) in enumerate(zip(names, texts, strict=True))
    ]
