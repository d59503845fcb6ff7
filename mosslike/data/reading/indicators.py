"""Yes-or-no variables: tick boxes, events, and the lists and histories of capture–recapture."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mosslike.data.counts import lookup
from mosslike.data.counts.sparse import SparseCounts
from mosslike.data.reading import words
from mosslike.data.reading.column import ENOUGH_ROWS, Column
from mosslike.data.reading.marks import standings
from mosslike.data.reading.options import resolve
from mosslike.data.reading.orders import in_natural_order
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, listing, option

UNTICKED = "(blank)"
_OFTEN_BLANK, _NO_YES = 0.2, ("no", "yes")
# A list that catches nobody alone is taken for a covariate if it should have caught this many.
_SURPRISING = 5.0
_ABSENT = (0, "no", "n", "false", "absent", "un", "unobserved", UNTICKED, "(missing)", "-")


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


def unlisted_cells(data: SparseCounts, given: Any, lists: str | Sequence[str] | None) -> Any:
    """The unobservable slices, with ``"all-zero"`` meaning "on none of the lists"."""
    if isinstance(given, np.ndarray) and lists is None:
        return given
    slices = [given] if isinstance(given, str | Mapping) else list(given)
    others = [s for s in slices if not (isinstance(s, str) and s == lookup.ALL_ZERO)]
    if lists is not None:
        names = resolve(lists, data.names)
        return [*others, {name: _absent(data, data.names.index(name)) for name in names}]
    if len(others) == len(slices):
        return slices
    _refuse_covariates(data)
    return [*others, {name: _absent(data, v) for v, name in enumerate(data.names)}]


def _absence(levels: Sequence[Any]) -> int | None:
    """The place of the level that means "not on this list"."""
    found = (lookup.find_level(levels, mark) for mark in _ABSENT)
    return next((place for place in found if place is not None), None)


def _absent(data: SparseCounts, v: int) -> Any:
    levels = data.levels[v]
    if (found := _absence(levels)) is not None:
        return levels[found]
    name = data.names[v]
    raise DataError(
        f"the list {name!r} has no level 0 or 'no'; its levels are: {listing(levels)}; name the "
        f"cells as in {option('unobservable', f'{name}={levels[0]},…')}"
    )


def _refuse_covariates(data: SparseCounts) -> None:
    """Refuse to count as a list a variable that is not 0/1, or is never the only one at 1."""
    zeros = list(map(_absence, data.levels))
    others = [v for v, zero in enumerate(zeros) if zero is None or data.shape[v] > 2]
    why = "is not 0 or 1"
    if not others:
        on = data.cells != np.array(zeros)
        others = [v for v in range(len(zeros)) if _never_alone(on, data.counts, v)]
        why = "is never 1 alone, though a list so large would be"
    lists = [name for v, name in enumerate(data.names) if v not in others]
    if others and len(lists) > 1:
        name = data.names[others[0]]
        every = f", or {option('lists', list(data.names))} if it is a list"
        advice = "" if zeros[others[0]] is None else every
        raise DataError(
            f"{name!r} {why}, so it looks like a covariate and not a list; "
            f"pass {option('lists', lists)}{advice}"
        )


def _never_alone(on: Any, counts: Any, v: int) -> bool:
    """Whether nobody is on list v alone, though many would be if the lists were independent."""
    rest = np.delete(on, v, axis=1)
    seen = rest.any(axis=1)
    if (on[:, v] & ~seen).any() or not on[:, v].any():
        return False
    # Each other list's share is judged among the cases that a third list, or v, has caught.
    missed = 1.0
    for u in range(rest.shape[1]):
        caught = np.delete(rest, u, axis=1).any(axis=1)
        caught = caught if caught.any() else on[:, v]
        missed *= 1 - counts[caught & rest[:, u]].sum() / counts[caught].sum()
    return bool(counts[on[:, v]].sum() * missed >= _SURPRISING * (1 - missed))
