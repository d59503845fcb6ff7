"""Which values are missing, and what becomes of the cases that have them."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mosslike.counts.notes import Caution
from mosslike.counts.sparse import Level
from mosslike.errors import DataError, MosslikeWarning, listing, option, plural
from mosslike.reading import words
from mosslike.reading.column import Column, Mask, as_number, marks_missing, tidy
from mosslike.reading.options import Options, Origin
from mosslike.reading.rows import Rows

_HEAVY_LOSS = 0.2  # the share of dropped cases that earns a warning
_MOST_BLAMED = 6


def given_marks(options: Options) -> Callable[[Any], bool]:
    """A test for the values that the user called missing, however they are spelt."""
    given: Any = () if options.na_values is None else options.na_values
    marks = {tidy(str(mark)) for mark in ([given] if np.isscalar(given) else given)}
    fold = str if options.keep_case else str.casefold
    texts, numbers = set(map(fold, marks)), set(map(as_number, marks)) - {None}

    def test(value: Any) -> bool:
        if value is None or not marks:
            return False
        if fold(str(value)) in texts:
            return True
        return any(as_number(value, mark) in numbers for mark in options.decimal or ".,")

    return test


def missing_values(column: Column, options: Options, origin: Origin) -> list[bool]:
    """Which of a column's values mean that the answer is missing."""
    is_given, codes = given_marks(options), origin.codes.get(column.name, {})
    given = [v is None or is_given(v) or is_given(codes.get(v)) for v in column.values]
    if column.declared:
        return given
    if options.na_values is None:
        every_mark = bool(options.missing or column.seen_numbers)
    else:
        answers = [value for value in column.seen if not is_given(value)]
        every_mark = bool(answers) and all(as_number(value) is not None for value in answers)

    def by_custom(value: Any) -> bool:
        if value == "?" and options.missing == "level":
            return False  # it is such a level already
        if every_mark:
            return marks_missing(value)
        from_r = value == "NA" and origin.na_is_missing
        return from_r or words.is_spreadsheet_error(value)

    return [said or by_custom(value) for said, value in zip(given, column.values, strict=True)]


def note_unused_marks(rows: Rows) -> None:
    """Say so if none of the marks that the user gave is in the data."""
    if not rows.options.na_values:
        return
    is_given = given_marks(rows.options)
    columns = rows.columns if rows.count is None else [*rows.columns, rows.count]
    found = [column.values for column in columns] + [c.values() for c in rows.origin.codes.values()]
    if not any(is_given(value) for values in found for value in values):
        rows.notes.append(f"no value in the data matches {option('na_values')}")


def settle(rows: Rows, codes: list[NDArray[Any]], levels: list[list[Level]]) -> None:
    """Apply the policy for missing values to the variables' codes, in which they are −1."""
    names, policy = [column.name for column in rows.variables], rows.options.missing
    gaps = {name: found < 0 for name, found in zip(names, codes, strict=True) if found.min() < 0}
    if not gaps:
        return
    if policy == "error":
        name, absent = next(iter(gaps.items()))
        raise DataError(
            f"{name!r} is missing in {rows.where(int(absent.argmax()))}; "
            f"pass {option('missing', 'drop')} or {option('missing', 'level')}"
        )
    incomplete = np.logical_or.reduce(list(gaps.values()))
    sizes = {name: rows.cases(absent) for name, absent in gaps.items()}
    worst = sorted(sizes, key=sizes.__getitem__, reverse=True)
    where = listing([f"{name}: {sizes[name]:,.10g}" for name in worst], _MOST_BLAMED)
    lost, total = rows.cases(incomplete), rows.cases(np.ones_like(incomplete))
    if policy == "level":
        level = rows.origin.missing_level
        rows.notes.append(
            f"{plural(lost, 'case')} with missing values kept, at the level {level} ({where})"
        )
        for name, numbers, found in zip(names, codes, levels, strict=True):
            if name in gaps:
                found += [] if level in found else [level]
                numbers[gaps[name]] = found.index(level)
        return
    if incomplete.all():
        raise DataError(
            f"every case has a missing value ({where}); pass {option('missing', 'level')}, "
            f"or leave columns out with {option('drop', worst[:1])}"
        )
    rows.notes.append(
        Caution(
            f"dropped {plural(lost, 'case')} of {total:,.10g} for missing values ({where}); "
            f"{option('missing', 'level')} keeps them"
        )
    )
    if lost > _HEAVY_LOSS * total:
        _warn_of_loss(rows, {name: gaps[name] for name in worst}, lost, total)
    rows.keep(~incomplete)
    for v, column in enumerate(rows.variables):
        codes[v] = codes[v][~incomplete]
        used = np.bincount(codes[v], minlength=len(levels[v])) > 0
        # A level seen only in dropped rows goes with them, unless it was declared to stay.
        if not used.all() and not (column.declared and rows.origin.keeps_empty):
            codes[v] = (np.cumsum(used) - 1).astype(codes[v].dtype)[codes[v]]
            levels[v] = [level for level, kept in zip(levels[v], used, strict=True) if kept]


def _warn_of_loss(rows: Rows, gaps: dict[str, Mask], lost: float, total: float) -> None:
    """Name the fewest of the worst columns without which the loss would be light."""
    holes = np.sum(list(gaps.values()), axis=0, dtype=np.int16)
    blamed = []
    for name in list(gaps)[:_MOST_BLAMED]:
        blamed.append(name)
        holes -= gaps[name]
        if (left := rows.cases(holes == 0)) >= (1 - _HEAVY_LOSS) * total:
            break
    advice = f"{option('missing', 'level')} keeps all"
    if len(blamed) < len(rows.variables):
        advice = f"{option('drop', blamed)} keeps {plural(left, 'case')}, and {advice}"
    warnings.warn(
        f"missing values cost {lost / total:.0%} of the cases, most of all in "
        f"{listing([repr(name) for name in blamed])}, so the rest may not be typical; {advice}",
        MosslikeWarning,
        stacklevel=7,
    )
