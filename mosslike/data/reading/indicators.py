"""Yes-or-no variables that are written in other ways: tick boxes, capture histories, and events."""

from __future__ import annotations

import re

import numpy as np

from mosslike.data.reading import words
from mosslike.data.reading.column import ENOUGH_ROWS, Column
from mosslike.data.reading.marks import standings
from mosslike.data.reading.options import resolve
from mosslike.data.reading.orders import in_natural_order
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, listing, option

UNTICKED = "(blank)"
_OFTEN_BLANK, _NO_YES = 0.2, ("no", "yes")


def is_tick_box(column: Column) -> bool:
    """Whether a column holds one mark and blanks. Dropping those would leave it constant."""
    return len(column.seen) == 1 and not column.declared and column.filled < len(column.codes)


def read_ticks(rows: Rows) -> None:
    """Make the blanks of tick boxes a level, the first."""
    boxes = list(filter(is_tick_box, rows.variables))
    boxes = [box for box in boxes if box.filled > 1 or not words.is_write_in(box.name)]
    if rows.options.missing in ("level", "error") or rows.from_grid or not boxes:
        return
    if len(boxes) == 1 and (len(rows) < ENOUGH_ROWS or boxes[0].blank().mean() < _OFTEN_BLANK):
        return
    for box in boxes:
        codes = np.select([box.blank(), box.where(box.seen.__contains__)], [0, 1], -1)
        rows.put(box, Column(box.name, codes, [UNTICKED, *box.seen, None], declared=True))
    rows.notes.append(
        f"read {listing([repr(box.name) for box in boxes])} as tick boxes, in which a blank is "
        f"the level {UNTICKED}; if it is a missing value, leave them out with {option('drop')}"
    )


def split_ticks(rows: Rows) -> None:
    """Make a variable of each option in cells such as ``Bus;Train``, or suggest that."""
    named = resolve(rows.options.split, rows.chosen)
    for column in rows.variables:
        if column.name not in named and (column.declared or column.seen_numbers):
            continue
        mark = next((m for m in ";|,/" if any(m in str(value) for value in column.seen)), " ")
        ticks = {v: {part.strip() for part in str(v).split(mark)} - {""} for v in column.seen}
        if column.name not in named:
            if _lists_options(list(ticks.values()), mark):
                text = f"$columns may hold several ticks in a cell; {option('split', 'NAME')} "
                rows.note(text + "makes a variable of each option", column.name)
            continue
        found = standings(column, rows)
        ticks = {value: parts for value, parts in ticks.items() if value not in found}
        fold = str if rows.options.keep_case else str.casefold
        options = {fold(part): part for parts in ticks.values() for part in parts}
        absent, boxes = ~column.where({None, *ticks}.__contains__), []
        for choice in map(str, in_natural_order(list(options.values()))):
            holders = {v for v, parts in ticks.items() if fold(choice) in map(fold, parts)}
            codes = np.where(absent, -1, column.where(holders.__contains__)).astype(np.int8)
            boxes.append(Column(f"{column.name}_{choice}", codes, [*_NO_YES, None], declared=True))
        rows.put(column, *boxes)
        text = "each option of $columns was read as a variable, and a blank as no tick: $items"
        rows.note(text, column.name, [box.name for box in boxes])


def _lists_options(cells: list[set[str]], mark: str) -> bool:
    """Whether the distinct cells of a column combine a few options, some of which stand alone."""
    several = [cell for cell in cells if len(cell) > 1]
    options, alone = set().union(*cells), set().union(*(cell for cell in cells if len(cell) == 1))
    if mark == " ":
        return len(several) > 1 and 2 * sum(cell <= alone for cell in several) > len(several)
    return len(several) > 1 and bool(alone & set().union(*several)) and len(options) <= len(cells)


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
        span = f"from {lists[0].name!r} to {lists[-1].name!r}"
        rows.notes.append(f"each digit of {column.name!r} was read as a variable, {span}")


def split_events(rows: Rows) -> None:
    """Turn each row of "y events out of n" into two, with and without the event."""
    if rows.options.events is None:
        return
    if rows.counts is None:
        raise DataError(f"{option('events')} needs the number of trials, in {option('count')}")
    column = rows.named(rows.options.events)
    events = rows.amounts(column)
    wrong = ~((events >= 0) & (events <= rows.counts))
    rows.refuse(wrong, repr(column.name), "is not a number of events from 0 to the row's count")
    counts = np.column_stack([rows.counts - events, events]).ravel()
    rows.keep(np.repeat(np.arange(len(rows)), 2))
    outcome = Column(column.name, np.arange(len(rows)) % 2, [*_NO_YES, None], declared=True)
    rows.put(rows.named(column.name), outcome)
    rows.counts = counts
