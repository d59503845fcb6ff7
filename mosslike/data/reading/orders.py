"""The natural order of levels: numbers, bands of numbers, and the words of common scales."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from mosslike.data.counts.numbers import parse_number
from mosslike.data.counts.sparse import Level, SparseCounts
from mosslike.data.reading import words
from mosslike.data.reading.column import as_number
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
_MOST_STEPS, _MOST_NAMED, _SMALL = 12, 6, 10
_SCALES = {"": 1, "k": 1e3, "m": 1e6}
# The steps of common scales. On a scale with two poles, each step implies its mirror image. On the
# others, a step marked ! was on offer even if nobody chose it.
_TWO_POLES = (
    "(strongly|completely|totally) disagree|disagree strongly;disagree;"
    "(somewhat|slightly|tend to) disagree;"
    "neutral|undecided|neither.*;(somewhat|slightly|tend to) agree;agree;"
    "(strongly|completely|totally) agree|agree strongly",
    "(very|extremely) (dis|un)satisfied;(dis|un)satisfied;(somewhat|fairly) (dis|un)satisfied;"
    "neutral|neither.*;(somewhat|fairly) satisfied;satisfied;(very|extremely) satisfied",
)
_ONE_POLE = (
    "never;!rarely|seldom;sometimes;!often|frequently;always",
    "never;almost never|hardly ever|very rarely;rarely|seldom;occasionally;sometimes;"
    "(fairly )?often|frequently;very often|usually|most of the time;almost always;always",
    "never;yearly;!monthly;!weekly;daily",
    "none;very low;!low;medium|moderate|middle;!high;very high",
    "none|absent;!mild;!moderate;!severe;very severe",
    "none|absent;minimal;mild;moderate;severe;very severe",
    "poor|bad;!fair|average;!good;very good;excellent",
    "very (poor|bad);poor|bad;fair|average;good;very good;excellent",
)


def in_natural_order(levels: Sequence[Level]) -> list[Level]:
    """Numbers, bands and the steps of a scale by value, and then text alphabetically."""
    places = _places(levels)
    return sorted(levels, key=lambda x: (x not in places, places.get(x, ()), str(x).casefold()))


def in_known_order(levels: Sequence[Level]) -> bool:
    """Whether there are several levels, and each has a place in a natural order."""
    return len(_places(levels)) == len(levels) > 1


def _places(levels: Sequence[Level]) -> dict[Level, tuple[float, int]]:
    coded = {level: (code, 0) for level in levels if (code := code_of(level, {})) is not None}
    if len(coded) == len(levels):
        return coded
    steps = {level: (float(step), 0) for level, step in _scale_steps(levels).items()}
    return coded | (steps or band_places(levels))


def code_of(level: Any, labelled: Mapping[Any, Any]) -> float | None:
    """The number that a level is, that it is the label of, or that its text begins with."""
    number, leading = as_number(labelled.get(level, level)), re.match(words.CODE, str(level))
    return as_number(leading[1]) if number is None and leading else number


def _scale_steps(levels: Sequence[Level]) -> dict[Level, int]:
    """The step of each level on a scale in words, if three or more are on one."""
    if len(levels) > _MOST_STEPS:
        return {}
    best: dict[Level, int] = {}
    for scale in (*_TWO_POLES, *_ONE_POLE):
        steps = scale.split(";")
        found = {
            level: k
            for k, step in enumerate(steps)
            for level in levels
            if re.fullmatch(step.lstrip("!"), re.sub(r"[\W_]+", " ", str(level)), re.IGNORECASE)
        }
        if len(found) >= max(3, len(levels) - 2, len(best) + 1):
            offered = set(found.values())
            if scale in _TWO_POLES:
                offered |= {len(steps) - 1 - k for k in offered}
            elif len(offered) == 4:  # of five, since three make a scale of their own
                offered |= {k for k, step in enumerate(steps) if step.startswith("!")}
            best = {level: sorted(offered).index(k) for level, k in found.items()}
    return best


def natural_scores(levels: Sequence[Level], labelled: Mapping[Any, Any]) -> dict[Level, int]:
    """Whole numbers in the levels' order, if any. Small codes and steps of a scale keep gaps."""
    codes = [code for level in levels if (code := code_of(level, labelled)) is not None]
    if len(codes) == len(levels) > 0:
        largest, span = max(map(abs, codes)), max(codes) - min(codes)
        small = largest <= _SMALL or (largest <= 3 * _SMALL and span < 2 * len(codes))
        # In a scale about zero, as from -2 to 2, that nobody is at zero shows that it has none.
        forced = 0 not in codes and min(codes) < 0 < max(codes)
        if small and all(map(float.is_integer, codes)) and len(set(codes)) == len(codes):
            return {x: int(c) + (forced and c < 0) for x, c in zip(levels, codes, strict=True)}
    if labelled or not in_known_order(levels):
        return {}
    if len(steps := _scale_steps(levels)) == len(levels):
        return steps
    return {level: k for k, level in enumerate(in_natural_order(levels))}


def ordered_advice(data: SparseCounts) -> list[str]:
    """A suggestion, if some variables have levels that look ordered."""
    names = []
    for v, name in enumerate(data.names):
        ranks = data.scores(v)
        scored = [level for level, rank in zip(data.levels[v], ranks, strict=False) if rank]
        declared = data.ranks.get(name) == tuple(range(1, len(ranks) + 1))
        if 2 < len(scored) <= _MOST_STEPS and (declared or in_known_order(scored)):
            names.append(name)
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
        marks = ",." if re.search(r"\.\d{3}\b", text) else ".,"
        least = next((x for mark in marks if (x := parse_number(text, mark)) is not None), None)
        scale = _SCALES[(band["scale"] or band["end"] or "").casefold()]
        side = -1 if band["below"] else 1 if band["above"] else 0
        places[level] = (-1e300 if least is None else least * scale), side
    return places
