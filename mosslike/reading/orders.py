"""The order in which levels stand if nothing declares one."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from mosslike.counts.numbers import parse_number
from mosslike.counts.sparse import Level
from mosslike.reading.column import as_number

_BELOW = r"[<≤]=?|under|less than|fewer than|lt|below|up to"
_ABOVE = r"[>≥]=?|over|more than|above|at least"
_MONEY = r"[$€£¥]?"
_NUMBER = r"-?\d(?:[\d,.' ]*\d)?"
_BAND = re.compile(
    rf"[(\[]?(?:(?P<below>{_BELOW})|(?P<above>{_ABOVE}))? ?{_MONEY} ?(?P<least>{_NUMBER}|-inf)"
    rf"(?P<scale>[km]\b)? ?[$€£¥%]?"
    rf"(?: ?(?:[-–—,]|to) ?{_MONEY} ?(?:{_NUMBER}|inf)(?P<end>[km]\b)?)?"
    r" ?[$€£¥%)\]+]? ?(?P<unit>[^\W\d]+?)??s? ?(?:\+|(?:or|and|&) \w+)?",
    re.IGNORECASE,
)
_SCALES = {"": 1, "k": 1e3, "m": 1e6}


def in_natural_order(levels: Sequence[Level]) -> list[Level]:
    """Numbers and bands of numbers by value, then text alphabetically, as R orders a factor."""
    bands = band_places(levels)

    def key(level: Any) -> tuple[int, float, int, str]:
        if level in bands:
            return 0, *bands[level], str(level)
        number = as_number(level)
        return (1, 0.0, 0, str(level).casefold()) if number is None else (0, number, 0, str(level))

    return sorted(levels, key=key)


def band_places(levels: Sequence[Level]) -> dict[Level, tuple[float, int]]:
    """Where each level such as ``10-19`` or ``under $5,000`` begins, if all are in one unit."""
    found = {
        level: band
        for level in levels
        if isinstance(level, str) and as_number(level) is None and (band := _BAND.fullmatch(level))
    }
    if len({band["unit"].casefold() for band in found.values() if band["unit"]}) > 1:
        return {}
    places: dict[Level, tuple[float, int]] = {}
    for level, band in found.items():
        text = band["least"].partition(",")[0] if level[0] in "([" else band["least"]
        least = parse_number(text, "." if not re.search(r"\.\d{3}\b", text) else ",")
        least = parse_number(text, ",") if least is None else least
        scale = _SCALES[(band["scale"] or band["end"] or "").casefold()]
        side = -1 if band["below"] else 1 if band["above"] else 0
        places[level] = (-1e300 if least is None else least * scale), side
    return places
