"""Yes-or-no variables that are written in other ways: ticks, capture histories, and events."""

from __future__ import annotations

import re

import numpy as np

from mosslike.data.reading import words
from mosslike.data.reading.column import Column, combinations
from mosslike.data.reading.roles import ENOUGH_ROWS, resolve
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, listing, option

UNTICKED = "(blank)"
_OFTEN_BLANK = 0.2


def is_tick_box(column: Column) -> bool:
    """Whether a column holds one mark and blanks. Dropping those would leave it constant."""
    return len(column.seen) == 1 and not column.declared and column.filled < len(column.codes)


def read_ticks(rows: Rows) -> None:
    """Make the blanks of tick boxes a level, the first."""
    boxes = list(filter(is_tick_box, rows.variables))
    if rows.options.missing in ("level", "error") or rows.from_grid or not boxes:
        return
    if len(boxes) == 1 and (len(rows) < ENOUGH_ROWS or boxes[0].blank().mean() < _OFTEN_BLANK):
        return
    for box in boxes:
        values = [UNTICKED, *(UNTICKED if value is None else value for value in box.values)]
        codes = box.codes.astype(np.int32) % len(box.values) + 1
        kept = [value if value in (UNTICKED, *box.seen) else None for value in values]
        rows.put(box, Column(box.name, codes, [*kept, None], declared=True))
    rows.notes.append(
        f"read {listing([repr(box.name) for box in boxes])} as tick boxes, in which a blank is "
        f"the level {UNTICKED}; if it is a missing value, leave them out with {option('drop')}"
    )


def split_histories(rows: Rows) -> None:
    """Make a variable of each digit of capture histories such as ``011``."""
    for column in rows.variables:
        if not 2 < len(column.seen) <= len(rows) or column.declared or rows.from_grid:
            continue
        if not all(re.fullmatch("[01]+", str(value)) for value in column.seen):
            continue
        texts = list(map(str, column.seen))
        width = max(map(len, texts))
        padded = all(len(text) == width for text in texts) and min(texts)[0] == "0"
        # A spreadsheet strips the leading zeros, and then only the name tells.
        if not (words.is_history(column.name) or (padded and not rows.vouched_for(column))):
            continue
        known = [str(v).zfill(width) if v in column.seen else None for v in column.values]
        lists = [
            Column(f"{column.name}{k + 1}", column.codes, [v and int(v[k]) for v in known])
            for k in range(width)
        ]
        rows.put(column, *lists)
        rows.notes.append(
            f"each digit of {column.name!r} was read as a variable, from {lists[0].name!r} to "
            f"{lists[-1].name!r}"
        )


def split_events(rows: Rows) -> None:
    """Turn each row of "y events out of n" into two, with and without the event."""
    if rows.options.events is None:
        return _refuse_events(rows)
    if rows.counts is None:
        raise DataError(f"{option('events')} needs the number of trials, in {option('count')}")
    column = rows.named(resolve([rows.options.events], [c.name for c in rows.columns])[0])
    events = rows.amounts(column)
    if (wrong := ~((events >= 0) & (events <= rows.counts))).any():
        raise DataError(
            f"{column.name!r} in {rows.where(int(wrong.argmax()))} is not a number of events "
            "from 0 to the row's count"
        )
    counts = np.column_stack([rows.counts - events, events]).ravel()
    rows.select(np.repeat(np.arange(len(rows)), 2))
    outcome = Column(column.name, np.arange(len(rows)) % 2, ["no", "yes", None], declared=True)
    rows.columns = [outcome if other.name == column.name else other for other in rows.columns]
    rows.counts, rows.chosen = counts, list(dict.fromkeys([*rows.chosen, column.name]))
    return None


def _refuse_events(rows: Rows) -> None:
    """Refuse a number that never passes the count, and that is not crossed with the variables."""
    if rows.counts is None or rows.from_grid or rows.count is None or len(rows.variables) < 2:
        return
    suspects = [
        column
        for column in rows.variables
        if not (column.declared or rows.vouched_for(column))
        and (numbers := column.seen_numbers)
        and len(numbers) > 2
        and all(number >= 0 and number.is_integer() for number in numbers)
        and (words.is_event(column.name) or numbers[-1] - numbers[0] >= len(numbers))
        and (column.row_numbers() <= rows.counts).all()
    ]
    if suspects and combinations(rows.variables) > 2 * len(rows):
        name = max(suspects[::-1], key=lambda column: words.is_event(column.name)).name
        raise DataError(
            f"column {name!r} is never above the count {rows.count.name!r}, like events out of so "
            f"many trials; pass {option('events', name)}, or name it in {option('columns')} if it "
            "is a variable"
        )
