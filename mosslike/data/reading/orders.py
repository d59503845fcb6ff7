"""The natural order of levels: numbers, bands of numbers, and the words of common scales."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from mosslike.data.counts.numbers import parse_number
from mosslike.data.counts.sparse import Level, SparseCounts
from mosslike.data.reading.column import as_number
from mosslike.data.reading.rows import Rows
from mosslike.errors import listing, on_command_line, option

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
_MOST_STEPS, _MOST_NAMED = 12, 6
_SCALES = {"": 1, "k": 1e3, "m": 1e6}
_WORDED = [
    [re.compile(step, re.IGNORECASE) for step in scale.split(";")]
    for scale in (
        "(strongly|completely|totally) disagree|disagree strongly;disagree;"
        "(somewhat|slightly|tend to) disagree;"
        "neutral|undecided|neither.*;(somewhat|slightly|tend to) agree;agree;"
        "(strongly|completely|totally) agree|agree strongly",
        "(very|extremely) (dis|un)satisfied;(dis|un)satisfied;(somewhat|fairly) (dis|un)satisfied;"
        "neutral|neither.*;(somewhat|fairly) satisfied;satisfied;(very|extremely) satisfied",
        "never;almost never|hardly ever|very rarely;rarely|seldom;occasionally;sometimes;"
        "(fairly )?often|frequently;very often|usually|most of the time;almost always;always",
        "never;yearly;monthly;weekly;daily",
        "none;very low;low;medium|moderate|middle;high;very high",
        "none|absent;minimal;mild;moderate;severe;very severe",
        "very (poor|bad);poor|bad;fair|average;good;very good;excellent",
    )
]


def in_natural_order(levels: Sequence[Level]) -> list[Level]:
    """Numbers, bands and the steps of a scale by value, and then text alphabetically."""
    bands = scale_places(levels) or band_places(levels)

    def key(level: Any) -> tuple[int, float, int, str]:
        if level in bands:
            return 0, *bands[level], str(level)
        number = as_number(level)
        return (1, 0.0, 0, str(level).casefold()) if number is None else (0, number, 0, str(level))

    return sorted(levels, key=key)


def scale_places(levels: Sequence[Level]) -> dict[Level, tuple[float, int]]:
    """The step of each level on a scale in words, if three or more are on one."""
    for scale in _WORDED:
        steps = {
            level: (float(k), 0)
            for k, step in enumerate(scale)
            for level in levels
            if step.fullmatch(re.sub(r"[\W_]+", " ", str(level)))
        }
        if len(steps) >= max(3, len(levels) - 2):
            return steps
    return {}


def _have_order(levels: Sequence[Level]) -> bool:
    placed = scale_places(levels) or band_places(levels)
    return all(level in placed or as_number(level) is not None for level in levels)


def known_orders(rows: Rows, levels: list[list[Level]]) -> dict[str, tuple[int, ...]]:
    """The :attr:`SparseCounts.ranks` of the variables that were read."""
    ranks: dict[str, tuple[int, ...]] = {}
    for column, axis in zip(rows.variables, levels, strict=True):
        added = {"(missing)", "?", "(rare)"}.intersection(axis)
        if len(axis) > 2 and (
            added or not (column.declared or rows.from_grid or _have_order(axis))
        ):
            ranks[column.name] = ()
        elif column.ordered:
            ranks[column.name] = tuple(range(1, len(axis) + 1))
    return ranks


def ordered_advice(data: SparseCounts) -> list[str]:
    """A suggestion, if some variables have levels that look ordered."""
    names = [
        name
        for v, (name, levels) in enumerate(zip(data.names, data.levels, strict=True))
        if 2 < len(levels) <= _MOST_STEPS
        and data.scores(v)
        and (name in data.ranks or _have_order(levels))
    ]
    if not names or len(data.names) < 2:
        return []
    every = option("ordered", "all") if on_command_line.get() else "ordered=True"
    flag = every if len(names) > _MOST_NAMED else option("ordered", names)
    return [
        f"The levels of {listing(names, _MOST_NAMED)} look ordered. If they are, a search with "
        f"{flag} spends fewer parameters on each of their edges, and can find weaker ones."
    ]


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
