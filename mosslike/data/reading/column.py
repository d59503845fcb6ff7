"""One column of a frame, with its values tidied."""

from __future__ import annotations

import datetime
import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mosslike.data.counts.numbers import decimal_mark, parse_number
from mosslike.data.counts.sparse import group_rows
from mosslike.data.reading import words
from mosslike.errors import DataError

Mask: TypeAlias = NDArray[np.bool_]

FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff\x1a"))
_PERCENTAGE = re.compile(r"^([\d,.' ]+?) ?\( ?[\d.,]+ ?%? ?\)$")  # after a count
ENOUGH_ROWS = 20  # for it to mean something that no two of them share a value


def tidy(text: str) -> str:
    """Trim and collapse white space, Excel's escaped line breaks too, and normalise accents."""
    text = text.replace("_x000D_", " ").replace("_x000d_", " ")
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    return " ".join(text.split())


@dataclass(frozen=True, eq=False)
class Column:
    """Row k holds ``values[codes[k]]``: text, a number, or ``None``, which is also the last."""

    name: str
    codes: NDArray[Any]
    values: list[Any]
    declared: bool = False  # whether the values are a categorical's own list of levels
    head: tuple[str, ...] = ()  # the cells above it in the header, from the top
    ordered: bool = False  # whether that list is declared to be in order

    @classmethod
    def from_series(cls, name: str, series: pd.Series, raw: bool) -> Column:
        """Code a series. A ``raw`` categorical is only a compact way to hold text."""
        categorical = isinstance(series.dtype, pd.CategoricalDtype)
        try:
            coded = series.array if categorical else pd.Categorical(series)
        except TypeError:
            raise DataError(f"column {name!r} holds lists or other containers") from None
        values = [*map(_plain, coded.categories.tolist()), None]  # code −1 finds the last
        declared = categorical and not raw
        return cls(name, np.asarray(coded.codes), values, declared, ordered=bool(coded.ordered))

    @classmethod
    def from_values(cls, name: str, values: Sequence[Any]) -> Column:
        """Code a list of values that are already tidy."""
        known: dict[Any, int] = {}
        codes = [-1 if value is None else known.setdefault(value, len(known)) for value in values]
        return cls(name, np.array(codes, np.int32), [*known, None])

    def take(self, rows: NDArray[Any]) -> Column:
        """The column with only the marked or numbered rows."""
        return replace(self, codes=self.codes[rows])

    def without(self, gone: Iterable[Any]) -> Column:
        """The column with a blank in place of each of the values that are marked."""
        values = zip(self.values, gone, strict=True)
        return replace(self, values=[None if lost else value for value, lost in values])

    def where(self, test: Callable[[Any], bool]) -> Mask:
        """Which rows hold a value that passes a test."""
        passed = np.array([test(value) for value in self.values], bool)
        if not self.uses[passed].any():
            return np.zeros(len(self.codes), bool)
        return passed[self.codes]

    def blank(self) -> Mask:
        """Which rows are blank."""
        return self.where(lambda value: value is None)

    def at(self, row: int) -> Any:
        """The value in one row."""
        return self.values[self.codes[row]]

    @cached_property
    def uses(self) -> NDArray[np.int64]:
        """How many rows hold each value."""
        return np.roll(np.bincount(self.codes + np.intp(1), minlength=len(self.values)), -1)

    @cached_property
    def filled(self) -> int:
        """How many rows are not blank."""
        return int(self.uses[[value is not None for value in self.values]].sum())

    @cached_property
    def keys(self) -> NDArray[Any]:
        """A number for each row: 0 for a blank, and alike where only letter case differs."""
        known: dict[Any, int] = {None: 0}
        folded = (value.casefold() if isinstance(value, str) else value for value in self.values)
        numbering = [known.setdefault(value, len(known)) for value in folded]
        return np.array(numbering, np.min_scalar_type(-len(known) - 1))[self.codes]

    @cached_property
    def seen(self) -> list[Any]:
        """The values that occur, blanks and marks of missing values aside."""
        used = (value for value, uses in zip(self.values, self.uses, strict=True) if uses)
        return list(dict.fromkeys(value for value in used if not words.marks_missing(value)))

    def texts(self) -> list[str]:
        """The text values that occur."""
        return [value for value in self.seen if isinstance(value, str)]

    def numbers(self, decimal: str | None = None) -> dict[Any, float | None]:
        """The number that each value is, or ``None`` if it is not one."""
        decimal = decimal or decimal_mark(self.texts(), None)
        return {value: as_number(value, decimal) for value in self.values}

    def row_numbers(self, decimal: str | None = None) -> NDArray[np.float64]:
        """Each row's number, or NaN."""
        return np.array([*map(self.numbers(decimal).get, self.values)], np.float64)[self.codes]

    @cached_property
    def numbers_and_rest(self) -> tuple[list[float], list[Any]]:
        """The distinct numbers that occur, in order, and the other values that do."""
        found = self.numbers()
        numbers = {number for value in self.seen if (number := found[value]) is not None}
        return sorted(numbers), [value for value in self.seen if found[value] is None]

    @cached_property
    def seen_numbers(self) -> list[float]:
        """The distinct numbers that occur, unless anything else does."""
        first = next(iter(self.seen), None)  # it spares most columns of text a full reading
        if as_number(first) is None and as_number(first, ",") is None:
            return []
        return [] if self.numbers_and_rest[1] else self.numbers_and_rest[0]

    def is_amount(self) -> bool:
        """Whether it holds only numbers, and they are not like the codes of answers."""
        return not words.on_a_scale(self.seen_numbers)

    def is_numbering(self) -> bool:
        """Whether it counts its rows off, one by one."""
        numbers = self.seen_numbers
        return bool(numbers) and len(numbers) == len(self.codes) == numbers[-1] - numbers[0] + 1

    def caption(self) -> str:
        """The lowest cell above it in the header that is not blank."""
        return next(filter(None, self.head[::-1]), "")

    def in_blocks(self) -> bool:
        """Whether equal rows stand together."""
        firsts = self.keys[starts(self.keys)]
        return len(np.unique(firsts)) == len(firsts)

    def mostly_numbers(self) -> bool:
        """Whether it could hold counts, some of them suppressed or mistyped."""
        numeric = np.isfinite(self.row_numbers()).sum()
        marked = self.where(words.is_suppressed).sum()
        enough = numeric and 2 * numeric >= self.filled - marked
        return not self.declared and bool(enough or self.seen == [words.UNCOMPUTED])

    def without_percentages(self) -> Column:
        """The column with ``41 (77.4%)`` read as ``41``."""
        bare = [_PERCENTAGE.sub(r"\1", v) if isinstance(v, str) else v for v in self.values]
        return self if bare == self.values else replace(self, values=bare)


def _plain(value: Any) -> Any:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return tidy(value) or None
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return whole(float(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)


def whole(number: float) -> float:
    """An ``int`` where that loses nothing."""
    return int(number) if number.is_integer() else number


def as_text(value: Any) -> str:
    """A value as it would be written in a text file."""
    return "" if value is None else str(whole(value) if isinstance(value, float) else value).strip()


def as_number(value: Any, decimal: str = ".") -> float | None:
    """The finite number that a value is or spells, or ``None``."""
    if isinstance(value, str):
        return parse_number(value if value.isascii() else value.translate(FULL_WIDTH), decimal)
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return float(value) if is_number and math.isfinite(value) else None


def strata(columns: Sequence[Column], rows: int) -> tuple[NDArray[np.int64], int]:
    """Number the distinct rows of some columns, and count them."""
    return group_rows((column.keys for column in columns), rows)


def combinations(columns: Sequence[Column]) -> int:
    """How many cells the values of some columns make."""
    return math.prod(max(len(column.seen), 1) for column in columns)


def tell_rows_apart(columns: Sequence[Column], rows: int) -> bool:
    """Whether no two rows agree in all of some columns."""
    if math.prod(len(column.values) for column in columns) < rows:
        return False
    return strata(columns, rows)[1] == rows


def starts(keys: NDArray[Any]) -> Mask:
    """Which rows differ from the row above."""
    return np.r_[True, keys[1:] != keys[:-1]]
