"""Tell variables from columns that are not categorical."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mosslike.data.counts.sparse import SparseCounts
from mosslike.data.reading import words
from mosslike.data.reading.column import Column, tidy
from mosslike.data.reading.options import Options, Where
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, OptionError, listing, option, plural, suggestion

# Past these numbers of distinct values, a column that nobody vouched for is not categorical.
_MOST_FRACTIONS, _MOST_INTEGERS, _MOST_TEXTS = 10, 30, 100
_MANY_LEVELS, _THIN_TAIL = 12, 0.02
ENOUGH_ROWS = 20  # for it to mean something that no two of them share a value


def split_names(wanted: str | Sequence[str], names: Sequence[str]) -> list[str]:
    """The names that a user gave. A string may list several, with commas, ``*`` and ``?``."""
    found: list[str] = []
    for item in [wanted] if isinstance(wanted, str | int) else wanted:
        for part in _split(str(item), names):
            found += _matching(part, names) or [part]
    return found


def _split(text: str, known: Sequence[str]) -> list[str]:
    """Split a list at its commas, but for those within quotes or within a known name."""
    whole = {name.casefold() for name in known if "," in name or '"' in name}
    parts, found = re.findall(r'(?:^|,)(\s*"[^"]*"\s*(?=,|$)|[^,]*)', text), []
    while parts:
        runs = (
            k for k in range(len(parts), 0, -1) if tidy(",".join(parts[:k])).casefold() in whole
        )
        end = next(runs, 0) if whole else 0
        found.append(
            tidy(",".join(parts[:end]) if end else re.sub(r'^\s*"(.*)"\s*$', r"\1", parts[0]))
        )
        parts = parts[end or 1 :]
    return found


def _matching(pattern: str, names: Sequence[str]) -> list[str]:
    """The names that fit a pattern. As with a name, case is ignored only if none fits as it is."""
    if not {*pattern} & {*"*?"} or pattern.casefold() in map(str.casefold, names):
        return []
    wild = re.escape(pattern).replace(r"\*", ".*").replace(r"\?", ".")
    exact = [name for name in names if re.fullmatch(wild, name)]
    return exact or [name for name in names if re.fullmatch(wild, name, re.IGNORECASE)]


def settings(given: Where | None, example: str) -> list[tuple[str, Any]]:
    """Each name and its values, from a mapping, ``a=x,y`` or a list of such."""
    if isinstance(given, Mapping):
        return [(str(name), values) for name, values in given.items()]
    found = []
    for text in [given] if isinstance(given, str) else given or ():
        name, _, values = str(text).partition("=")
        if not values.strip():
            raise OptionError(
                f"expected a variable and its levels, as in {example!r}, not {text!r}"
            )
        found.append((name.strip(), values))
    return found


def listed_values(values: Any, known: Sequence[Any]) -> list[Any]:
    """The values of a setting: one, a list, or a text that lists some of the ``known``."""
    if isinstance(values, str):
        return _split(values, list(map(str, known)))
    return list(values) if isinstance(values, Iterable) else [values]


def included_names(options: Options, names: Sequence[str]) -> list[str]:
    """The columns that are to be read as variables whatever they look like."""
    conditions = [name for name, _ in settings(options.where, "race=4")]
    return split_names(options.include, names) + split_names(conditions, names)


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
        if several > 1 + counted and not rows.vouched_for(column) and is_id(column, counted):
            rows.leave_out(
                column,
                f"column {column.name!r} was left out as an ID: no two rows share a value; "
                f"{option('drop', [column.name])} confirms that, "
                f"and {option('columns')} overrules it",
            )


def is_measurement(column: Column, rows: Rows) -> bool:
    """Whether a column of cases holds too many numbers for each to be a level."""
    numbers = column.seen_numbers or []
    if column.declared or rows.counts is not None or len(numbers) <= _MOST_FRACTIONS:
        return False
    if len(numbers) > _MOST_INTEGERS or not all(map(float.is_integer, numbers)):
        return not words.is_id(column.name)
    # Codes start from about 1, and the last of them are as common as any.
    thin = np.mean(column.row_numbers() > numbers[2 * len(numbers) // 3]) < _THIN_TAIL
    return len(numbers) > _MANY_LEVELS and bool(thin or numbers[0] > _MANY_LEVELS)


def leave_out_uncategorical(rows: Rows) -> None:
    """Leave out free text, dates and IDs. Beside a count they are refused, being part of a cell."""
    faults = {
        c: fault
        for c in rows.variables
        if not rows.vouched_for(c) and (fault := _not_categorical(c, rows))
    }
    keeping = f"naming it in {option('columns')} keeps it as categories"
    if faults and (rows.counts is not None or len(faults) == len(rows.variables)):
        raise DataError(
            listing([f"column {c.name!r} {fault}" for c, fault in faults.items()], 4)
            + f"; leave out with {option('drop', [c.name for c in faults][:30])}, "
            + f"or keep as categories by naming the variables in {option('columns')}"
        )
    for column, fault in faults.items():
        rows.leave_out(column, f"column {column.name!r} {fault}, and was left out; {keeping}")
    for column in (column for column in rows.variables if not column.declared):
        if (count := len(column.seen_numbers or ())) > _MANY_LEVELS:
            rows.notes.append(
                f"{column.name!r} is numeric, and was read as {count} unordered levels"
            )
        elif _holds_dates(column):
            rows.notes.append(f"{column.name!r} holds dates, and each was read as a level")


def _holds_dates(column: Column) -> bool:
    return bool(column.seen) and all(map(words.is_date, column.seen))


def redundant_variables(data: SparseCounts) -> list[str]:
    """Notes on the variables that are constant, or are another under other labels."""
    cases, notes, alike = data.cases()[0], [], dict[bytes, list[str]]()
    for v, name in enumerate(data.names):
        if np.count_nonzero(data.level_totals(v)[:-1]) < 2:
            notes.append(f"{name!r} is the same in every case, so a search gives it no edge")
        elif data.n >= ENOUGH_ROWS and len(data.names) > 2:
            pattern = pd.factorize(cases[:, v])[0].astype(np.int16)
            alike.setdefault(pattern.tobytes(), []).append(repr(name))
    return notes + [
        f"{listing(names)} are copies of each other, so they will share out their edges; "
        f"{option('drop')} can leave out all but one"
        for names in alike.values()
        if len(names) > 1
    ]


def is_numbering(column: Column) -> bool:
    """Whether a column counts its rows off, one by one."""
    numbers, rows = column.seen_numbers, len(column.codes)
    return bool(numbers and len(numbers) == rows == numbers[-1] - numbers[0] + 1)


def is_id(column: Column, counted: bool) -> bool:
    """Whether a column only numbers or names the rows."""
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
        kind = "like an ID" if words.is_id(column.name) else "continuous"
        return f"looks {kind} {found}" if len(numbers) > most else None
    if _holds_dates(column):
        return f"holds dates {found}" if distinct > _MANY_LEVELS and not counted else None
    sparse = not counted and distinct > ENOUGH_ROWS and 2 * distinct > len(column.codes)
    many = distinct > _MOST_TEXTS and rows.options.lump is None
    return f"looks like an ID or free text {found}" if many or sparse else None
