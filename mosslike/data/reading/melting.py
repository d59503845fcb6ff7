"""Turn a grid of counts into one row per cell."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mosslike.data.reading import words
from mosslike.data.reading.column import Column
from mosslike.data.reading.grids import Grid
from mosslike.data.reading.options import split_names
from mosslike.data.reading.outline import filled_down, lift_headings
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, listing, option, plural

Head = list[str]  # one row of the header, over the columns of counts


def melt(grid: Grid, rows: Rows) -> None:
    """Replace the rows of a grid by its cells, with a column for each variable."""
    places, named_below = rows.places, grid.names_in_first_row()
    zeros = rows.options.blank_count == "error" and (grid.is_pivot() or grid.has_margin())
    row_names = [str(c.at(0)) if named_below else c.caption() for c in grid.labels]
    names, heads = _column_variables(grid, row_names, named_below)
    if len(row_names) and "\\" in row_names[-1]:  # a corner such as site\cough
        row_names[-1], names[-1] = (name.strip() for name in row_names[-1].split("\\", 1))
    names, heads = _as_given(rows, names, heads)

    labels = [replace(c, name=name) for c, name in zip(grid.labels, row_names, strict=True)]
    labels = labels or [Column.from_values("", list(range(1, len(places) + 1)))]
    kept = np.arange(int(named_below), len(places))
    labels, values = [column.take(kept) for column in labels], grid.values()[kept]
    while lifted := lift_headings(labels, values):
        labels, body = [column.take(lifted[1]) for column in lifted[0]], lifted[1]
        kept, values = kept[body], values[body]
    if rows.options.fill_down is not False:
        labels = filled_down(labels)
    labels, body = _only_counts(labels, rows)
    kept, labels = kept[body], _without_caption(labels)

    width = len(grid.counts)
    down, across = np.repeat(np.arange(len(kept)), width), np.tile(np.arange(width), len(kept))
    tops = list(map(Column.from_values, names, [[cell or None for cell in h] for h in heads]))
    labels, tops = _with_names(labels, "row"), _with_names(tops, "column")
    rows.columns = [c.take(down) for c in labels] + [c.take(across) for c in tops]
    rows.notes.append(
        f"read as a grid of counts, with {listing([repr(c.name) for c in labels])} down the side "
        f"and {listing([repr(c.name) for c in tops])} across {plural(width, 'column')} "
        f"from {grid.counts[0].name!r}"
        + ("" if rows.options.wide else f"; {option('wide')} names the variables across the top")
    )
    rows.count = _stacked([column.take(kept) for column in grid.counts], zeros, rows.notes)
    spell_row, lines = rows.spell_place, places[kept]
    rows.spell_place = lambda k: (
        f"{spell_row(int(lines[k // width]))} under {grid.counts[k % width].name!r}"
    )
    rows.places, rows.from_grid = np.arange(len(down)), True


def _with_names(columns: list[Column], stem: str) -> list[Column]:
    """Call the variables that the file does not name ``row``, or ``row1``, ``row2`` and so on."""
    names = [f"{stem}{k + 1}" for k in range(len(columns))] if len(columns) > 1 else [stem]
    named = [bool(c.name) and not words.is_pivot_caption(c.name) for c in columns]
    return [c if named[k] else replace(c, name=names[k]) for k, c in enumerate(columns)]


def _column_variables(
    grid: Grid, row_names: list[str], named_below: bool
) -> tuple[list[str], list[Head]]:
    """The variables across the top: their names if the header has any, and each column's level."""
    depth = len(grid.counts[0].head)
    if not depth:
        return [""], [[column.name for column in grid.counts]]
    written = [[column.head[k] for column in grid.counts] for k in range(depth)]
    margin = [any(map(words.is_total, column.head)) for column in grid.counts]
    names: list[str] = []
    heads: list[Head] = []
    for k in reversed(range(depth)):
        row = written[k]
        lone = [not any(head[v] for head in heads) for v in range(len(row))]
        found = [cell for v, cell in enumerate(row) if cell and not margin[v]]
        under = [cells for v, cells in enumerate(zip(*_spread(heads), strict=True)) if not lone[v]]
        if heads and (len(set(found)) < 2 or len(set(under)) == len(under) > 1):
            # The row names what is under it, but for a label that stands over a blank.
            over = (cell for v, cell in enumerate(row) if cell and not (lone[v] or margin[v]))
            captions = list(dict.fromkeys(over))
            if 0 < len(captions) <= len(names):
                names[: len(captions)] = [a or b for a, b in zip(names, captions, strict=False)]
            heads[0] = [row[v] if lone[v] else cell for v, cell in enumerate(heads[0])]
        elif len(set(found)) > 1 or not all(map(words.is_count, found)):
            beside = next((c.head[k] for c in (grid.labels + grid.gutter)[::-1] if c.head[k]), "")
            own = beside not in row_names and (named_below or k < depth - 1)
            names.insert(0, beside if own else "")
            heads.insert(0, row)
    if not heads:
        raise DataError("the columns of counts have no labels above them")
    return names, _spread(heads)


def _spread(heads: list[Head]) -> list[Head]:
    """Repeat each label that is written once over the columns that it spans."""
    heads = [list(head) for head in heads]
    for k, head in enumerate(heads[:-1]):
        # A centred label may stand anywhere over its block, which the row below marks off.
        below = heads[k + 1]
        edges = [v for v, cell in enumerate(below) if cell == below[0]] + [len(head)]
        blocks = [set(head[a:b]) - {""} for a, b in pairwise(edges)]
        if not head[0] and below[0] and all(len(block) == 1 for block in blocks):
            for start, end, block in zip(edges, edges[1:], blocks, strict=False):
                head[start:end] = list(block) * (end - start)
        for v in range(1, len(head)):
            if not head[v] and all(upper[v] == upper[v - 1] for upper in heads[:k]):
                head[v] = head[v - 1]
    return heads


def _as_given(rows: Rows, names: list[str], heads: list[Head]) -> tuple[list[str], list[Head]]:
    """Apply the user's names. Several names over one row split labels such as ``male_yes``."""
    wide = rows.options.wide
    if wide is None or isinstance(wide, bool):
        return names, heads
    given = split_names(wide, [])
    if len(heads) == 1 < len(given):
        for mark in "_:/|.- ":
            parts = [re.split(rf" ?{re.escape(mark)} ?", cell) for cell in heads[0]]
            parts = [p * len(given) if len(p) == 1 and words.is_total(p[0]) else p for p in parts]
            if all(len(part) == len(given) for part in parts):
                return given, [list(head) for head in zip(*parts, strict=True)]
    if len(given) > len(heads):
        raise DataError(
            f"{option('wide')} gives {plural(len(given), 'name')}, "
            f"but the grid has {plural(len(heads), 'variable')} across the top"
        )
    return names[: len(names) - len(given)] + given, heads


def _only_counts(labels: list[Column], rows: Rows) -> tuple[list[Column], np.ndarray]:
    """Where each row of counts has rows of percentages with it, as in SPSS, keep the counts."""
    last = labels[-1]
    body = last.where(words.is_count)
    shares = last.where(words.is_share)
    if len(labels) < 2 or not body.any() or not (body | shares).all():
        return labels, np.ones(len(body), bool)
    if shares.any():
        rows.notes.append(f"{plural(shares.sum(), 'row')} of percentages and the like left out")
    return [column.take(body) for column in labels[:-1]], body


def _without_caption(labels: list[Column]) -> list[Column]:
    """SPSS writes a row variable's name in a column before its levels, and its total there too."""
    captions = [text for text in labels[0].seen if not words.is_total(text)]
    if len(labels) < 2 or labels[0].name or labels[1].name or len(captions) != 1:
        return labels
    return [replace(labels[1], name=str(captions[0])), *labels[2:]]


def _stacked(columns: list[Column], zeros: bool, notes: list[str]) -> Column:
    """The counts, row by row. With ``zeros``, the margins have shown that a blank is zero."""
    cells = np.column_stack([np.array(c.values, object)[c.codes] for c in columns]).ravel()
    empty = np.array([cell is None or words.is_dash(cell) for cell in cells if zeros], bool)
    if empty.any():
        cells[empty] = 0
        notes.append(
            f"read {plural(empty.sum(), 'empty cell')} of the grid as zero; "
            f"{option('blank_count', 'structural')} excludes them"
        )
    return Column.from_values("count", cells.tolist())
