"""Decide what each column is: the count, a variable, or something that is neither."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from mosslike.cells.column import Column, tidy
from mosslike.cells.options import Options
from mosslike.cells.sparse import group_rows
from mosslike.errors import DataError, listing, option, plural, suggestion

_COUNT_NAME = re.compile(
    r"(cell|obs|observed)?(freqs?|frequency|frequencies|counts?|cnt)|n|n(obs|cases)|cases|tally"
    r"|anzahl|häufigkeit|effectifs?|fréquence|frecuencia|aantal"
)
_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|uuid|index|row|serial|rownames?)$)|[a-z]I[Dd]$")
# Past these numbers of distinct values, a column that nobody vouched for is not categorical.
_MOST_FRACTIONS, _MOST_INTEGERS, _MOST_TEXTS = 10, 30, 100
_MANY_LEVELS = 12
_ENOUGH_ROWS = 20


def resolve(wanted: str | Sequence[str], names: Sequence[str]) -> list[str]:
    """Match names given by the user to columns. A string may list several, with commas."""
    found: list[str] = []
    for item in [wanted] if isinstance(wanted, str | int) else wanted:
        text = tidy(str(item))
        for name in [text] if text in names else map(tidy, text.split(",")):
            alike = [other for other in names if other.casefold() == name.casefold()]
            if name not in names and len(alike) != 1:
                raise DataError(
                    f"there is no column {name!r}{suggestion(name, names)}; "
                    f"the columns are: {listing(names, 30)}"
                )
            found.append(name if name in names else alike[0])
    return list(dict.fromkeys(found))


def named_like_a_count(name: str) -> bool:
    """Whether a column is called freq, count, n or the like."""
    return bool(_COUNT_NAME.fullmatch(re.sub(r"[\W_]", "", name.casefold())))


def find_count(columns: Sequence[Column], notes: list[str]) -> str | None:
    """The one column that is numeric and named like a count, if there is one."""
    candidates = [c for c in columns if named_like_a_count(c.name) and _mostly_numbers(c)]
    letters = [column.name.casefold() for column in columns]
    if "l" in letters and "m" in letters:  # variables lettered a, b, … reach n
        for column in [c for c in candidates if c.name.casefold() == "n"]:
            candidates.remove(column)
            notes.append(
                f"column {column.name!r} was read as a variable, like the other letters; "
                f"if it holds counts, pass {option('count', column.name)}"
            )
    if not candidates:
        return None
    column = candidates[0]
    if len(candidates) > 1:
        raise DataError(
            f"more than one column could hold the counts: {listing([c.name for c in candidates])}; "
            f"name one with {option('count', column.name)}, or pass {option('count', False)}"
        )
    others = [other for other in columns if other is not column]
    if column.seen_numbers == [0, 1] and _distinct_rows(others) < len(column.codes):
        raise _count_or_variable(column, "is named like a count but holds only 0 and 1")
    notes.append(
        f"column {column.name!r} was taken as the count of each row; "
        f"if it is a variable, pass {option('count', False)}"
    )
    return column.name


def refuse_unnamed_count(columns: Sequence[Column]) -> None:
    """Refuse a list of cells whose count column has a name that does not say so."""
    rows = len(columns[0].codes)
    sizes = [max(len(column.seen), 1) for column in columns]
    for column, size in zip(columns, sizes, strict=True):
        grid = math.prod(sizes) // size
        if column.declared or size < 3 or not 4 <= rows <= grid <= 2 * rows or len(columns) < 3:
            continue
        numbers = column.seen_numbers
        if not numbers or numbers[0] < 0 or _is_numbering(column):
            continue
        if numbers[-1] > size and _distinct_rows([c for c in columns if c is not column]) == rows:
            raise _count_or_variable(column, "looks like counts, as each cell has one row")


def _count_or_variable(column: Column, reason: str) -> DataError:
    return DataError(
        f"column {column.name!r} {reason}; pass {option('count', column.name)}, "
        f"or {option('count', False)} if it is a variable"
    )


def screen(
    columns: Sequence[Column], counted: bool, options: Options, notes: list[str]
) -> list[Column]:
    """Leave out ID columns, and refuse columns that are continuous or free text."""
    kept = []
    for column in columns:
        if len(columns) > 1 + counted and _is_identifier(column, counted):
            notes.append(
                f"column {column.name!r} was left out as an ID: no two rows share a value; "
                f"{option('drop', [column.name])} confirms that, "
                f"and {option('columns')} overrules it"
            )
        else:
            kept.append(column)
    if not counted and options.count is None and kept:
        refuse_unnamed_count(kept)
    faults = {c.name: fault for c in kept if (fault := _not_categorical(c, counted))}
    if faults:
        numeric = [c.name for c in kept if c.name in faults and c.seen_numbers]
        weights = numeric and not counted
        raise DataError(
            listing([f"column {name!r} {fault}" for name, fault in faults.items()], 4)
            + f"; leave out with {option('drop', list(faults)[:30])}, "
            + (f"use as counts or weights with {option('count', numeric[0])}, " if weights else "")
            + f"or keep as categories by naming the variables in {option('columns')}"
        )
    notes.extend(
        f"{column.name!r} is numeric, and was read as {len(column.seen_numbers)} unordered levels"
        for column in kept
        if not column.declared and column.seen_numbers and len(column.seen_numbers) > _MANY_LEVELS
    )
    return kept


def refuse_cross_tabulation(columns: Sequence[Column]) -> None:
    """Refuse a two-way table laid out as a grid, which would otherwise pass for a list of cases."""
    first, rest = columns[0], columns[1:]
    rows = len(first.codes)
    if len(rest) < 2 or rows < 2 or len(first.seen) < rows or first.seen_numbers:
        return
    numbers = [column.seen_numbers or [-1.0] for column in rest]
    counts = all(found[0] >= 0 and all(x.is_integer() for x in found) for found in numbers)
    varied = sum(map(len, numbers)) > 0.7 * rows * len(rest)
    if counts and varied and max(found[-1] for found in numbers) > rows:
        raise DataError(
            "this looks like a cross-tabulation, with counts in a grid; give one row per cell "
            f"with a count column, or pass {option('count', False)} if each row is one case"
        )


def _mostly_numbers(column: Column) -> bool:
    numeric = [number is not None for number in column.numbers()]
    return not column.declared and 2 * column.uses[numeric].sum() >= (~column.blank()).sum()


def _distinct_rows(columns: Sequence[Column]) -> int:
    return group_rows((c.codes + 1 for c in columns), len(columns[0].codes))[1] if columns else 1


def _is_numbering(column: Column) -> bool:
    numbers, rows = column.seen_numbers, len(column.codes)
    return bool(numbers and len(numbers) == rows == numbers[-1] - numbers[0] + 1)


def _is_identifier(column: Column, counted: bool) -> bool:
    rows = len(column.codes)
    if column.declared or rows < 2 or len(column.seen) < rows:
        return False
    if _ID_NAME.search(column.name):
        return True
    if rows < _ENOUGH_ROWS:
        return False
    return _is_numbering(column) or not (counted or column.seen_numbers)


def _not_categorical(column: Column, counted: bool) -> str | None:
    distinct, numbers = len(column.seen), column.seen_numbers
    if column.declared or distinct <= _MOST_FRACTIONS:
        return None
    found = f"({plural(distinct, 'distinct value')})"
    if numbers:
        whole = all(number.is_integer() for number in numbers)
        most = (_MOST_TEXTS if counted else _MOST_INTEGERS) if whole else _MOST_FRACTIONS
        return f"looks continuous {found}" if len(numbers) > most else None
    sparse = not counted and distinct > _ENOUGH_ROWS and 2 * distinct > len(column.codes)
    return f"looks like an ID or free text {found}" if distinct > _MOST_TEXTS or sparse else None
