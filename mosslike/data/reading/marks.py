"""Which values mean that an answer is missing: by the user's word, by custom, or as a code."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mosslike.data.counts.notes import Caution
from mosslike.data.reading import words
from mosslike.data.reading.column import Column, as_number, marks_missing, tidy
from mosslike.data.reading.roles import ENOUGH_ROWS, resolve, split_names
from mosslike.data.reading.rows import Rows
from mosslike.errors import listing, option, plural

# The numbers that surveys give to "refused", "don't know" and the like.
_CODE = re.compile(r"-(\d|([6-9])\2*[6-9])|([789])\3*[789]|[89]")


def _listed(marks: Any) -> list[str]:
    return [tidy(str(mark)) for mark in ([marks] if np.isscalar(marks) else marks)]


def _marks_for(name: str, rows: Rows) -> list[str] | None:
    """What the user called missing in a column; ``None`` if nothing was said of it."""
    given = rows.options.na_values
    if given is None:
        return None
    if isinstance(given, Mapping):
        own = [marks for key, marks in given.items() if name in resolve([key], rows.names)]
        return [mark for marks in own for mark in _listed(marks)] if own else None
    texts, found = _listed(given), []
    for text in texts:
        head, equals, _ = text.partition("=")
        if not (equals and _columns(head, rows)):
            found.append(text)
            continue
        for part in text.split(","):  # as in sex=8,9,age=99
            if "=" in part:
                head, _, part = part.partition("=")
            if name in _columns(head, rows):
                found.append(tidy(part))
    return found if found or not texts else None


def _columns(pattern: str, rows: Rows) -> list[str]:
    wanted = {name.casefold() for name in split_names([pattern], rows.names)}
    return [name for name in rows.names if name.casefold() in wanted]


def given_marks(column: Column, rows: Rows) -> Callable[[Any], bool]:
    """A test for the values that the user called missing in a column."""
    return spelt_as(_marks_for(column.name, rows) or [], column, rows)


def spelt_as(marks: Any, column: Column, rows: Rows) -> Callable[[Any], bool]:
    """A test for the values that are one of some marks, however spelt, or are their labels."""
    options, marks, codes = rows.options, _listed(marks), rows.origin.codes.get(column.name, {})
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


def stray_marks(column: Column) -> list[Any]:
    """A column's dashes, stars and the like, unless they are answers, as ``-`` is beside ``+``."""
    marks = list(filter(words.is_stray_mark, column.seen))
    answers = [str(value) for value in column.seen if value not in marks]
    return [] if len(answers) < 2 or any(not a.strip("+") for a in answers) else marks


def missing_values(column: Column, rows: Rows) -> list[bool]:
    """Which of a column's values mean that the answer is missing."""
    options, origin = rows.options, rows.origin
    is_given = given_marks(column, rows)
    given = [v is None or is_given(v) for v in column.values]
    if column.declared:
        return given
    stray = [] if rows.from_grid else stray_marks(column)
    answers = [value for value in column.seen if not is_given(value) and value not in stray]
    every_mark = bool(answers) and Column.from_values("", answers).seen_numbers is not None
    every_mark |= bool(options.missing) and _marks_for(column.name, rows) is None

    def by_custom(value: Any) -> bool:
        if value == "?" and options.missing == "level":
            return False  # it is such a level already
        if every_mark:
            return marks_missing(value) or value in stray
        from_r = value == "NA" and origin.na_is_missing
        return from_r or words.is_spreadsheet_error(value)

    return [said or by_custom(value) for said, value in zip(given, column.values, strict=True)]


def note_unused_marks(rows: Rows) -> None:
    """Say so if none of the marks that the user gave is in the data."""
    if not rows.options.na_values:
        return
    for column in rows.columns if rows.count is None else [*rows.columns, rows.count]:
        if any(map(given_marks(column, rows), column.values)):
            return
    rows.notes.append(f"no value in the data matches {option('na_values')}")


def blank_among_numbers(rows: Rows) -> None:
    """Make blanks of what is missing in each column of numbers, so that only its answers remain."""
    for column in (c for c in rows.variables if not c.declared and not rows.from_grid):
        missing = zip(column.values, missing_values(column, rows), strict=True)
        answers = replace(column, values=[None if gone else value for value, gone in missing])
        if not answers.seen_numbers:
            continue
        codes = [] if _marks_for(column.name, rows) is not None else _detached(answers)
        negative = [code for code in codes if code < 0]
        pairs = zip(answers.values, answers.numbers(), strict=True)
        rows.put(column, replace(answers, values=[None if x in negative else v for v, x in pairs]))
        marks = [mark for mark in stray_marks(column) if not given_marks(column, rows)(mark)]
        if taken := [*map(repr, marks), *(f"{code:g}" for code in negative)]:
            note = f"in {column.name!r}, {listing(taken)} was read as a missing value"
            if negative:
                note += f"; {option('na_values', f'{column.name}=')} keeps every number"
            rows.notes.append(Caution(note))
        if (high := [f"{code:g}" for code in codes if code > 0]) and rows.counts is None:
            cases = np.isin(answers.row_numbers(), codes).sum()
            rows.notes.append(
                f"{listing(high)} in {column.name!r} ({plural(cases, 'row')}) may be a code for no "
                f"answer; if so, pass {option('na_values', column.name + '=' + ','.join(high))}"
            )


def _detached(column: Column) -> list[float]:
    """The customary codes that lie beyond a column's other numbers, past their widest gap."""
    numbers = column.seen_numbers or []
    answers = [x for x in numbers if not _CODE.fullmatch(f"{x:g}")]
    if len(answers) < 2 or answers[0] < 0 or len(column.codes) < ENOUGH_ROWS / 2:
        return []
    widest, found = max(np.diff(answers).max(), 1), []
    if answers[0] - max((x for x in numbers if x < 0), default=answers[0]) > widest:
        found = [x for x in numbers if x < 0]
        if {-x for x in found} == set(numbers) - set(found):  # a scale with no middle
            found = []
    high = [x for x in numbers if x >= answers[-1]]
    gaps = np.flatnonzero(np.diff(high) > 2 * widest)
    return found + (high[gaps[0] + 1 :] if len(gaps) else [])
