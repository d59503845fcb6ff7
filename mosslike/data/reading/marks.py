"""Decide each value's standing: an answer, no answer, or in doubt."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping
from itertools import filterfalse
from typing import Any, Literal

import numpy as np

from mosslike.data.counts.notes import Caution
from mosslike.data.reading import words
from mosslike.data.reading.column import ENOUGH_ROWS, Column, as_number, tidy
from mosslike.data.reading.options import as_list, matching, resolve
from mosslike.data.reading.orders import code_of, in_known_order
from mosslike.data.reading.rows import Rows
from mosslike.errors import option

# A "blank" is missing by custom or by the user's word, and "none" by the evidence of its wording or
# its code. A "mark", such as NA among text, and a "doubtful" code or word stay, but get no score.
Standing = Literal["blank", "none", "mark", "doubtful"]

# The numbers that surveys give to "refused", "don't know" and the like.
_CODE = re.compile(r"-(\d|([6-9])\2*[6-9])|([6-9])\3*[6-9]|[6-9]")
_RARE = 0.15  # the share of a column that its refusals seldom pass
_LONGEST_SCALE, _TAIL = 12, 10  # a tail's length is judged from so many of its cases
# Minus the logarithm of the chance at which numbers are in doubt: beside a scale from 1, as the
# only negative ones and like -1 or -9, and anywhere. Past the last they are surely codes.
_BY_A_SCALE, _USUAL, _STRANGE, _SURE = 0.7, 2.5, 5.0, 12.0


def _marks_for(name: str, rows: Rows) -> list[Any] | None:
    """What the user called missing in a column; ``None`` if nothing was said of it."""
    given, found = rows.options.na_values, []
    if isinstance(given, Mapping):
        own = [marks for key, marks in given.items() if name in resolve([key], rows.names)]
        return [mark for marks in own for mark in as_list(marks)] if own else None
    for text in map(str, as_list(given)):
        head, equals, _ = text.partition("=")
        if not (equals and matching([head], rows.names)):
            found.append(text)
            continue
        for part in text.split(","):  # as in sex=8,9,age=99
            if "=" in part:
                head, _, part = part.partition("=")
            if name in matching([head], rows.names):
                found.append(tidy(part))
    return found if found or (given is not None and not as_list(given)) else None


def given_marks(column: Column, rows: Rows) -> Callable[[Any], bool]:
    """A test for the values that the user called missing in a column."""
    return spelt_as(_marks_for(column.name, rows) or [], column, rows)


def spelt_as(marks: list[Any], column: Column, rows: Rows) -> Callable[[Any], bool]:
    """A test for the values that are one of some marks, however spelt, or are their labels."""
    options, codes = rows.options, rows.origin.codes.get(column.name, {})
    marks = [tidy(str(mark)) for mark in marks]
    fold = str if options.keep_case else str.casefold
    texts, numbers = set(map(fold, marks)), set(map(as_number, marks)) - {None}

    def test(value: Any) -> bool:
        if value is None or not marks:
            return False
        spellings = [value, codes.get(value, value)]
        return any(fold(str(x)) in texts for x in spellings) or any(
            as_number(x, mark) in numbers for x in spellings for mark in options.decimal or ".,"
        )

    return test


def blank_no_answers(rows: Rows) -> None:
    """Make a blank of each value that is no answer, and record those in doubt."""
    options, every = rows.options, [*rows.columns, *filter(None, [rows.count])]
    if options.na_values and not any(any(map(given_marks(c, rows), c.values)) for c in every):
        rows.notes.append(f"no value in the data matches {option('na_values')}")
    marked = option("missing", "keep") if options.na_values is None else option("na_values")
    notes = {
        "none": Caution(
            f"$items in $columns was read as a missing value; {marking('NAME', [])} keeps every "
            "value of a column"
        ),
        "mark": f"$items in $columns was kept as a level; if it is a missing value, pass {marked}",
        "doubtful": "$items in $columns may stand for no answer; if so, pass $advice",
    }
    for column, found in [(column, standings(column, rows)) for column in rows.variables]:
        name = column.name
        doubts = [value for value in found if found[value] in ("mark", "doubtful")]
        rows.doubts[name] = doubts
        if gone := found.keys() - doubts:
            rows.put(column, column.without(value in gone for value in column.values))
        if codes := rows.origin.blanked.get(name):
            rows.note("in $columns, user-missing codes were read as missing: $items", name, codes)
        for standing, text in notes.items():
            values = [value for value in found if found[value] == standing]
            if standing == "doubtful":  # a label such as "97. Other" is an answer, if on no scale
                values = [v for v in values if as_number(v) is not None or words.says_no_answer(v)]
            if values and (standing == "none" or options.missing != "level"):
                rows.note(text, name, map(repr, values), advice=marking(name, values))


def marking(name: str, values: list[Any]) -> str:
    """The option that makes some values of a column missing."""
    return option("na_values", f"{name}={','.join(map(str, values))}")


def standings(column: Column, rows: Rows) -> dict[Any, Standing]:
    """The standing of each value that is not plainly an answer."""
    options, marks = rows.options, _marks_for(column.name, rows)
    given = filter(given_marks(column, rows), column.values)
    number = column.numbers(options.decimal)
    found: dict[Any, Standing] = dict.fromkeys(given, "blank")
    uses: Counter[Any] = Counter()
    for value, size in zip(column.values, column.uses.tolist(), strict=True):
        if size and value is not None and value not in found:
            uses[value] += size
    texts = [value for value in uses if number[value] is None]
    customary = [] if column.declared else _customary_marks(texts, len(uses), rows.from_grid)
    worded = [t for t in texts if t in customary or words.says_no_answer(t) or words.is_infinite(t)]
    numeric = len(uses) > len(texts) == len(worded) and not column.declared
    asked = options.missing is not None and marks is None
    for value in texts:
        from_r = value == "NA" and rows.origin.na_is_missing
        if value in customary:
            gone = numeric or asked or from_r or words.is_spreadsheet_error(value)
            kept = not gone or (value == "?" and options.missing == "level")
            found[value] = "mark" if kept else "blank" if words.marks_missing(value) else "none"
        elif numeric and words.is_infinite(value):
            found[value] = "none"
    if marks is not None and ("" in marks or not marks):  # the user keeps every other value
        return found
    rest = {value: count for value, count in uses.items() if value not in found}
    return found | _by_evidence(column, rest, number, numeric, rows)


def _by_evidence(
    column: Column, uses: dict[Any, int], number: dict[Any, Any], numeric: bool, rows: Rows
) -> dict[Any, Standing]:
    """The standings that wording and codes show, for values with their frequencies."""
    options, labelled = rows.options, rows.origin.codes.get(column.name, {})
    worded = [value for value in uses if number[value] is None and words.says_no_answer(value)]
    answers = [value for value in uses if value not in worded]
    codes = {value: number[value] or code_of(value, labelled) for value in uses}
    # A caller's own categories, and a grid's headings, are no survey's codes.
    own = rows.from_grid or (column.declared and not labelled and bool(column.seen_numbers))
    detached = {}
    if not own and len(rows) >= ENOUGH_ROWS / 2 and None not in map(codes.get, answers):
        detached = detached_codes({c: uses[value] for value, c in codes.items() if c is not None})
    # If "-9. Refused" stands beside no scale about zero, then "-4. Other error" is of its kind.
    if any((codes[x] or 0) < 0 for x in worded) and not {-1, -2} & {*map(codes.get, answers)}:
        detached |= {c: True for x, c in codes.items() if c and c < 0 and number[x] is None}
    # "Refused" is backed by a plainer wording beside it, or if rare, by recurring in the file.
    recurs = sum(x in c.values for x in worded for c in rows.columns) > 1
    rare = sum(uses[x] for x in worded) < _RARE * len(rows)
    surveyed = numeric or (rare and recurs) or any(map(words.is_unscored, worded))
    listed = rows.listed_levels(column.name, list(uses))
    found: dict[Any, Standing] = {}
    for value in filterfalse(spelt_as(listed, column, rows), uses):  # a listed level is an answer
        code, standing = codes[value], None
        if value in worded:
            backed = surveyed or code in detached or (code or 0) < 0
            standing = _by_wording(value, answers, backed, numeric or options.missing == "drop")
        elif code in detached:
            standing = "none" if detached[code] else "doubtful"
        if standing == "none" and options.missing == "level" and not numeric:
            standing = "mark"  # it is such a level already
        if standing:
            found[value] = standing
    return found


def _by_wording(value: Any, answers: list[Any], backed: bool, strict: bool) -> Standing | None:
    """The standing of "Refused" and the like, which may be ``backed`` by a code or by its kind.

    "Don't know" stays a level, except where the reading is ``strict``.
    """
    if not answers or words.is_dont_know(value):
        return "none" if answers and strict else None
    if words.is_reserved(value) or (len(answers) > 1 and words.is_no_answer(value)):
        return "none"
    yes_and_no = {"yes", "no"} <= {str(answer).casefold() for answer in answers}
    backed = backed or yes_and_no or in_known_order(answers)
    if value == "DK" and as_number(answers[0]) is None:  # it is also Denmark
        return "doubtful" if backed else None
    # Among the long codes of places or trades, a label may name one more.
    long_codes = all(re.fullmatch(r"\d{7,}", str(answer)) for answer in answers)
    return "none" if backed and not long_codes else "doubtful"


def _customary_marks(texts: list[Any], values: int, grid: bool) -> list[Any]:
    """``NA``, ``?``, dashes and the like, unless they are answers, as ``-`` is beside ``+``."""
    marks = list(filter(words.marks_missing, texts))
    stray = [text for text in texts if words.is_stray_mark(text) and text not in marks]
    signs = any(not str(text).strip("+") for text in texts)
    return marks if grid or signs or values - len(marks + stray) < 2 else marks + stray


def detached_codes(uses: Mapping[float, float]) -> dict[float, bool]:
    """Of numbers with their frequencies, those unlike the answers, and whether that is certain."""
    numbers = sorted(uses)
    plain = [x for x in numbers if x >= 0 and not _is_customary(x)]
    if len(plain) < 2:
        return {}
    scale = plain[0] == 1 and plain[-1] <= 5
    downward, low = [x for x in numbers[::-1] if x >= 0], [x for x in numbers if x < 0]
    high, _ = _past_a_gap(downward, uses, _BY_A_SCALE if scale else _STRANGE)
    # The last of a survey's codes is such as 9, 88 or 999. A 7 may be the top of a longer scale.
    top, below = downward[:2]
    if not (top > 95 or top in (8, 9, 77, 88) or (top == 7 and below < 5)):
        high = []
    if {-x for x in low} == set(numbers) - {*low, *high, 0}:  # a scale about zero
        return dict.fromkeys(high, False)

    usual = all(_is_customary(x) and not -7 < x < -1 for x in low)
    upward = [x for x in numbers if x <= plain[-1]]
    least = _BY_A_SCALE if scale else _USUAL if usual else _STRANGE
    codes, gap = _past_a_gap(upward, uses, least)
    # Beside numbers from 0 up, a few negative codes may be set apart by nothing but their heaps.
    heap = max(3 * np.median([uses[x] for x in plain]), 5)
    one = low[len(codes) :] == [-1] and len(plain) > _LONGEST_SCALE and uses[-1] >= heap
    if one or (not codes and 0 < len(low) < 5 and low[0] in (-8, -9) and uses[low[0]] > 2):
        codes, gap = low, 0
    sure = gap >= (_STRANGE if usual and -1 not in low else _SURE)
    sure = sure and codes == low and all(map(_is_customary, low))
    return dict.fromkeys(high, False) | {x: sure for x in codes if x < 0}


def _is_customary(code: float) -> bool:
    return code.is_integer() and bool(_CODE.fullmatch(str(int(code))))


def _past_a_gap(
    numbers: list[float], uses: Mapping[float, float], least: float
) -> tuple[list[float], float]:
    """The first numbers, if they may be codes and are unlikely as the tail, and their m g / s.

    In an exponential tail of mean length s, m cases all lie past a gap g with chance exp(-m g / s).
    """
    first = numbers[: min(_LONGEST_SCALE, len(numbers) - 2)]
    suspect = [_is_customary(x) or (x < 0 and x.is_integer() and uses[x] > 1) for x in first]
    for k in range([*suspect, False].index(False), 0, -1):
        codes, rest = numbers[:k], numbers[k : k + _TAIL + 1]
        step = np.median(np.abs(np.diff(rest)))
        tail = np.repeat(rest, [min(math.ceil(uses[x]), _TAIL + 1) for x in rest])[: _TAIL + 1]
        length = np.abs(tail[:-1] - tail[-1]).mean() + step / 8
        cases = sum(uses[x] for x in codes)
        # Very many cases are no tail, and then only the emptiness of the gap is a surprise.
        gap = float(min(cases, _TAIL / 2) * max(abs(codes[-1] - rest[0]) - step, 0) / length)
        # In a long tail, it is a coincidence too if a case has a customary or a repeated number.
        flukes = cases - sum(not _is_customary(x) for x in codes)
        if gap + flukes * np.log(max(length / 4, 1)) >= least:
            return codes, gap
    return [], 0.0
