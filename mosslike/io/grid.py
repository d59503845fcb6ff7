"""What every file reader returns, and how to find the header in a grid of cells."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from mosslike.cells.arrays import default_names
from mosslike.cells.numbers import parse_number
from mosslike.cells.options import Origin
from mosslike.errors import DataError, option, plural

# The header is looked for among this many rows.
SAMPLE_ROWS = 200
_MOST_TITLE_ROWS = 20


@dataclass
class Sheet:
    """A file's columns, before any of them is interpreted."""

    frame: pd.DataFrame
    origin: Origin
    notes: list[str] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)


def find_header(
    rows: Sequence[Sequence[str]], header: bool | None, skip: int | None, notes: list[str]
) -> tuple[list[str], int]:
    """The names of the columns, and how many rows come before the data.

    ``header`` is ``None`` if the user has not said whether there is one.
    """
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    start = next((k for k in range(skip or 0, len(rows)) if filled[k]), None)
    if start is None:
        raise DataError("the table is empty: the file has no rows")
    if skip is None:
        first, start = start, _after_titles(rows, filled, start)
        if titles := sum(map(bool, filled[first:start])):
            text = " ".join(" ".join(rows[first]).split())
            notes.append(
                f"skipped {plural(titles, 'row')} above the table, from {text[:40]!r}; "
                f"{option('skip_rows')} sets how many"
            )
    width = max(map(len, rows[start:]))
    if header is False:
        return default_names(width), start
    names = [cell.strip() for cell in rows[start]]
    if header is None and _looks_like_data(names, rows[start + 1 :]):
        raise DataError(
            f"the first row ({', '.join(names[:6])}) looks like data, not names; "
            f"pass {option('header', False)}, or {option('header', True)} if they are names"
        )
    return names, start + 1


def _after_titles(rows: Sequence[Sequence[str]], filled: Sequence[int], start: int) -> int:
    """The first row that is about as full as the rows of the table."""
    usual = max(Counter(filter(None, filled)).items(), key=lambda item: (item[1], item[0]))[0]
    last = min(start + _MOST_TITLE_ROWS, len(rows) - 1)
    for k in range(start, last):
        comment = rows[k] and rows[k][0].startswith("#") and filled[k] < usual
        # R leaves the first name of a header blank or out, so one gap does not make a title.
        sparse = filled[k] < usual and (filled[k] <= 1 or 2 * filled[k] <= usual)
        row_names = filled[k] == usual - 1 and rows[k] and not rows[k][0].strip() and filled[k + 1]
        set_off = filled[k] < usual and not filled[k + 1]
        if filled[k] and not comment and not set_off and (not sparse or row_names):
            return k
    return next((k for k in range(start, len(rows)) if filled[k] >= usual), start)


def _looks_like_data(names: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether the supposed names recur in their own columns, or are numbers where a count is."""
    recur = numeric = 0
    for v, name in enumerate(names):
        if name and any(v < len(row) and row[v].strip() == name for row in rows):
            recur += 1
        elif parse_number(name, ".") is not None:
            numeric += 1
    numbered = list(names) in ([str(v + k) for v in range(len(names))] for k in (0, 1))
    repeated_header = any([cell.strip() for cell in row] == list(names) for row in rows)
    if repeated_header and len(set(names)) == len(names) > 1:
        levels = [
            Counter(row[v].strip() for row in rows if v < len(row)) for v in range(len(names))
        ]
        copies = sum([cell.strip() for cell in row] == list(names) for row in rows)
        if all(seen[name] == copies for seen, name in zip(levels, names, strict=True)):
            return False  # the header of a second file, pasted under the first
    if numbered and len(names) > 2:
        return False
    return recur > 0 and 2 * recur >= len(names) - numeric and recur + numeric >= len(names) - 1
