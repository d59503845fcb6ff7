"""Tell variables from columns that are not categorical."""

from __future__ import annotations

from collections.abc import Sequence

from mosslike.errors import DataError, listing, option, plural, suggestion
from mosslike.reading import words
from mosslike.reading.column import Column, tidy
from mosslike.reading.options import Options
from mosslike.reading.rows import Rows

# Past these numbers of distinct values, a column that nobody vouched for is not categorical.
_MOST_FRACTIONS, _MOST_INTEGERS, _MOST_TEXTS = 10, 30, 100
_MANY_LEVELS = 12
ENOUGH_ROWS = 20  # for it to mean something that no two of them share a value


def split_names(wanted: str | Sequence[str], names: Sequence[str]) -> list[str]:
    """The names that a user gave. A string may list several, with commas."""
    found: list[str] = []
    for item in [wanted] if isinstance(wanted, str | int) else wanted:
        text = tidy(str(item))
        found += [text] if text in names else map(tidy, text.split(","))
    return found


def dropped_names(options: Options, names: Sequence[str]) -> set[str]:
    """The names that the user dropped, in folded case, whether or not they are among ``names``."""
    return {name.casefold() for name in split_names(options.drop, names)}


def resolve(wanted: str | Sequence[str], names: Sequence[str]) -> list[str]:
    """Match names given by the user to columns."""
    found: list[str] = []
    for name in split_names(wanted, names):
        alike = [name] if name in names else [n for n in names if n.casefold() == name.casefold()]
        if len(alike) != 1:
            raise DataError(
                f"there is no column {name!r}{suggestion(name, names)}; "
                f"the columns are: {listing(names, 30)}"
            )
        found += alike
    return list(dict.fromkeys(found))


def leave_out_identifiers(rows: Rows) -> None:
    """Leave out the columns that only number or name the rows."""
    counted, several = rows.counts is not None, len(rows.variables)
    for column in rows.columns:
        if several > 1 + counted and not rows.vouched_for(column) and _is_id(column, counted):
            rows.leave_out(
                column,
                f"column {column.name!r} was left out as an ID: no two rows share a value; "
                f"{option('drop', [column.name])} confirms that, "
                f"and {option('columns')} overrules it",
            )


def refuse_measurements(rows: Rows) -> None:
    """Refuse columns that are continuous or free text."""
    counted, kept = rows.counts is not None, rows.variables
    faults = {c.name: fault for c in kept if (fault := _not_categorical(c, rows))}
    if faults:
        numeric = [c.name for c in kept if c.name in faults and c.seen_numbers]
        weights = numeric and not counted
        raise DataError(
            listing([f"column {name!r} {fault}" for name, fault in faults.items()], 4)
            + f"; leave out with {option('drop', list(faults)[:30])}, "
            + (f"use as counts or weights with {option('count', numeric[0])}, " if weights else "")
            + f"or keep as categories by naming the variables in {option('columns')}"
        )
    rows.notes.extend(
        f"{column.name!r} is numeric, and was read as {len(column.seen_numbers)} unordered levels"
        for column in kept
        if not column.declared and column.seen_numbers and len(column.seen_numbers) > _MANY_LEVELS
    )


def is_numbering(column: Column) -> bool:
    """Whether a column counts its rows off, one by one."""
    numbers, rows = column.seen_numbers, len(column.codes)
    return bool(numbers and len(numbers) == rows == numbers[-1] - numbers[0] + 1)


def _is_id(column: Column, counted: bool) -> bool:
    rows = len(column.codes)
    if column.declared or rows < 2 or len(column.seen) < rows:
        return False
    if words.is_id(column.name) and not words.may_be_count(column.name):
        return True
    if rows < ENOUGH_ROWS:
        return False
    return is_numbering(column) or not (counted or column.seen_numbers)


def _not_categorical(column: Column, rows: Rows) -> str | None:
    distinct, numbers, counted = len(column.seen), column.seen_numbers, rows.counts is not None
    if column.declared or rows.from_grid or distinct <= _MOST_FRACTIONS:
        return None
    found = f"({plural(distinct, 'distinct value')})"
    if numbers:
        whole = all(number.is_integer() for number in numbers)
        most = (_MOST_TEXTS if counted else _MOST_INTEGERS) if whole else _MOST_FRACTIONS
        return f"looks continuous {found}" if len(numbers) > most else None
    sparse = not counted and distinct > ENOUGH_ROWS and 2 * distinct > len(column.codes)
    return f"looks like an ID or free text {found}" if distinct > _MOST_TEXTS or sparse else None
