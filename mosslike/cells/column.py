"""One column of a frame: tidy its values, and read them as levels or as counts."""

from __future__ import annotations

import datetime
import math
import numbers
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mosslike.cells.numbers import decimal_mark, parse_number
from mosslike.cells.options import Options, Origin
from mosslike.cells.sparse import Level
from mosslike.errors import DataError, listing, option, plural

# These may be answers ("NA" is also North America), so the column and the file decide.
_MAYBE_MISSING = {"na", "n/a", "nan", "null", "<na>", "."}
_SPREADSHEET_ERRORS = {"#n/a", "#null!", "#div/0!", "#value!", "#ref!", "#name?", "#num!"}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff\x1a"))
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def tidy(text: str) -> str:
    """Trim and collapse white space, and give accents one encoding."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


@dataclass(frozen=True)
class Column:
    """Row k holds ``values[codes[k]]``, which is text, a number, or ``None`` for a blank."""

    name: str
    codes: NDArray[Any]
    values: list[Any]
    declared: bool  # whether the values are a categorical's own list of levels

    @classmethod
    def from_series(cls, name: str, series: pd.Series, raw: bool) -> Column:
        """Code a series. A ``raw`` categorical is only a compact way to hold text."""
        categorical = isinstance(series.dtype, pd.CategoricalDtype)
        try:
            coded = series.array if categorical else pd.Categorical(series)
        except TypeError:
            raise DataError(f"column {name!r} holds lists or other containers") from None
        values = [*map(_plain, coded.categories.tolist()), None]  # code −1 finds the last
        return cls(name, np.asarray(coded.codes), values, categorical and not raw)

    def take(self, rows: NDArray[np.bool_]) -> Column:
        """The column with only the marked rows."""
        return replace(self, codes=self.codes[rows])

    def where(self, marked: list[bool]) -> NDArray[np.bool_]:
        """Spread one flag per value over the rows."""
        return np.array(marked, bool)[self.codes]

    def blank(self) -> NDArray[np.bool_]:
        """Which rows are blank."""
        return self.where([value is None for value in self.values])

    def at(self, row: int) -> Any:
        """The value in one row."""
        return self.values[self.codes[row]]

    @cached_property
    def uses(self) -> NDArray[np.int64]:
        """How many rows hold each value."""
        return np.roll(np.bincount(self.codes + np.intp(1), minlength=len(self.values)), -1)

    @cached_property
    def seen(self) -> list[Any]:
        """The values that occur, blanks and marks of missing values aside."""
        used = (value for value, uses in zip(self.values, self.uses, strict=True) if uses)
        return list(dict.fromkeys(value for value in used if not _marks_missing(value)))

    def numbers(self, decimal: str | None = None) -> list[float | None]:
        """Each value as a number, or ``None`` if it is not one."""
        decimal = decimal or decimal_mark(self.texts(), None)
        return [_number(value, decimal) for value in self.values]

    def texts(self) -> list[str]:
        """The text values that occur."""
        return [value for value in self.seen if isinstance(value, str)]

    @cached_property
    def seen_numbers(self) -> list[float] | None:
        """The distinct numbers that occur, or ``None`` if anything else does."""
        decimal = decimal_mark(self.texts(), None)
        found = set()
        for value in self.seen:
            if (number := _number(value, decimal)) is None:
                return None
            found.add(number)
        return sorted(found) or None


def _plain(value: Any) -> Any:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return tidy(value) or None
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return _whole(float(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)


def _whole(number: float) -> float:
    return int(number) if number.is_integer() else number


def _number(value: Any, decimal: str) -> float | None:
    if isinstance(value, str):
        return parse_number(value.translate(_FULL_WIDTH), decimal)
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return float(value) if is_number and math.isfinite(value) else None


def _marks_missing(value: Any) -> bool:
    folded = value.casefold() if isinstance(value, str) else ""
    return value is None or folded in _MAYBE_MISSING or folded in _SPREADSHEET_ERRORS


def missing_values(column: Column, options: Options, origin: Origin) -> list[bool]:
    """Which of a column's values mean that the answer is missing."""
    if options.na_values is not None:
        given = [options.na_values] if isinstance(options.na_values, str) else options.na_values
        marks = {tidy(str(mark)) for mark in given}
        return [value is None or str(value) in marks for value in column.values]
    if column.declared:
        return [value is None for value in column.values]
    if options.missing or column.seen_numbers:
        return [_marks_missing(value) for value in column.values]
    return [
        value is None
        or str(value).casefold() in _SPREADSHEET_ERRORS
        or (value == "NA" and origin.na_is_missing)
        for value in column.values
    ]


def read_levels(
    column: Column, options: Options, origin: Origin, notes: list[str]
) -> tuple[NDArray[Any], list[Level]]:
    """The column's levels, and each row's level number, which is −1 where it is missing."""
    missing = missing_values(column, options, origin)
    kept = [k for k, uses in enumerate(column.uses) if not missing[k] and (uses or column.declared)]
    groups = _same_level(column, kept, options, notes)
    if not column.declared:
        groups = dict(sorted(groups.items(), key=lambda item: _level_order(item[0])))
    numbering = np.full(len(column.values), -1, np.int8 if len(groups) < 127 else np.int32)
    for number, spellings in enumerate(groups.values()):
        numbering[spellings] = number
    if options.na_values is None and not column.declared:
        notes.extend(
            f"{level!r} in {column.name!r} was kept as a level "
            f"({plural(column.uses[groups[level]].sum(), 'row')}); "
            f"if it marks a missing value, pass {option('missing', 'drop')}"
            for level in groups
            if _marks_missing(level)
        )
    notes.extend(
        f"{level!r} and {level[:-1]!r} in {column.name!r} were kept as different levels"
        for level in groups
        if isinstance(level, str) and level[-1:] in ".,;" and level[:-1] in groups
    )
    return numbering[column.codes], list(groups)


def _same_level(
    column: Column, kept: list[int], options: Options, notes: list[str]
) -> dict[Level, list[int]]:
    """Group the values that are one level, under their commonest spelling."""
    values = column.values
    as_numbers = column.numbers(options.decimal)
    numeric = all(as_numbers[k] is not None for k in kept)
    # Folding the case of AA, Aa and aa would leave one level, so there the case is the data.
    fold = not options.keep_case and len({str(values[k]).casefold() for k in kept}) > 1
    by_key: dict[Level, list[int]] = defaultdict(list)
    for k in kept:
        number = as_numbers[k]
        if column.declared:
            by_key[values[k]].append(k)
        elif number is not None and abs(number) < 2**53:
            by_key[_whole(number)].append(k)
        else:
            text = str(values[k]).translate(_FULL_WIDTH)
            by_key[text.casefold() if fold else text].append(k)

    groups: dict[Level, list[int]] = {}
    booleans = all(isinstance(values[k], bool) for k in kept)
    for key, spellings in by_key.items():
        level = values[max(spellings, key=lambda k: column.uses[k])]
        if not column.declared and not booleans:
            level = str(level) if isinstance(key, str) else key if numeric else str(key)
        groups[level] = spellings
        written = list(dict.fromkeys(str(values[k]) for k in spellings))
        if len(written) > 1 or (len(spellings) > 1 and isinstance(key, str)):
            how = listing([repr(text) for text in written]) if len(written) > 1 else "stray spaces"
            undo = f"; {option('keep_case', True)} keeps them apart"
            notes.append(
                f"in {column.name!r}, spellings that differ ({how}) were read as the one level "
                f"{level!r}" + (undo if len(written) > 1 and isinstance(key, str) else "")
            )
    return groups


def _level_order(level: Any) -> tuple[int, float, str]:
    """Numbers by value, then text alphabetically, as R orders a factor."""
    number = _number(level, ".")
    return (1, 0.0, str(level).casefold()) if number is None else (0, number, "")


def read_counts(column: Column, options: Options, origin: Origin) -> tuple[Any, Any]:
    """Each row's count, NaN where it is blank or not a number, and which rows are not numbers."""
    decimal = options.decimal or decimal_mark(column.texts(), origin.usual_decimal, column.name)
    parsed = column.numbers(decimal)
    blank = missing_values(column, replace(options, missing="drop"), origin)
    parsed = [None if absent else number for number, absent in zip(parsed, blank, strict=True)]
    wrong = [number is None and not absent for number, absent in zip(parsed, blank, strict=True)]
    return np.array(parsed, np.float64)[column.codes], column.where(wrong)
