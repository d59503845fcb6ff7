"""Labels that are written once for several rows: beside them, or as a heading above them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mosslike.data.reading import words
from mosslike.data.reading.column import Column, Mask, combinations, starts, strata, tell_rows_apart
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, listing, option
from mosslike.runtime.arrays import Floats

_DEEPEST = 12  # columns of labels in an outline


def _carried(column: Column, gaps: Mask) -> Column:
    """The column with each gap taking the value of the last row that is not a gap."""
    return column.take(np.maximum.accumulate(np.where(gaps, 0, np.arange(len(gaps)))))


def _filled(column: Column, outer: Sequence[Column], inner: Sequence[Column]) -> Column:
    """Fill the blanks that continue the row above. A total's row does not: it ends its labels."""
    if column.filled == len(column.codes) or not inner:
        return column
    continued = ~starts(strata(outer, len(column.codes))[0])
    labelled = np.logical_or.reduce([~other.blank() for other in inner])
    return _carried(column, column.blank() & continued & labelled)


def filled_down(labels: Sequence[Column]) -> list[Column]:
    """Columns of labels, from the outermost in, with each label repeated over its rows."""
    done: list[Column] = []
    for k, column in enumerate(labels):
        done.append(_filled(column, done, labels[k + 1 :]))
    return done


def fill_down(rows: Rows) -> None:
    """Fill labels down a long table if that is plainly meant, and ask if it may be."""
    said, size = rows.options.fill_down, len(rows)
    if said is False or rows.from_grid or all(c.filled == size for c in rows.columns):
        return
    columns, gaps = list(rows.columns), np.zeros(size, bool)
    filled, outer = list[str](), list[Column]()
    for k, column in enumerate(columns[:-1][:_DEEPEST]):
        # Each label must be written only once under the labels to its left.
        written = [other.take(~column.blank()) for other in (*outer, column)]
        once = (said and not filled) or tell_rows_apart(written, column.filled)
        if once and column.at(0) is not None:
            columns[k] = _filled(column, outer, columns[k + 1 :])
        if columns[k].filled > column.filled:
            filled.append(column.name)
            gaps |= column.blank() & ~columns[k].blank()
        if len(column.seen) < size:  # an ID has no part in the outline
            outer.append(columns[k])
        if not said and starts(strata(outer, size)[0]).mean() > 3 / 4:
            break  # the rows stand in no groups that a label could cover
    if not filled or not (said or _plainly_meant(rows, columns, filled, gaps)):
        return
    rows.columns = columns
    rows.notes.append(
        f"labels written once in {listing([repr(name) for name in filled])} were filled down; "
        f"{option('fill_down', False)} reads the blanks as missing"
    )
    if rows.counts is not None:  # a label may stand on a row of its own
        rows.keep(~(np.isnan(rows.counts) & columns[-1].blank() & np.r_[gaps[1:], False] & ~gaps))


def _plainly_meant(rows: Rows, columns: list[Column], filled: list[str], gaps: Mask) -> bool:
    share = gaps.mean()
    if rows.counts is None:
        first = next(column for column in rows.columns if column.name == filled[0])
        if share < 0.4 or gaps.sum() < 3 or len(first.seen) < 2 or first.name not in rows.chosen:
            return False
    else:
        labels = [column for column in columns if not words.is_share(column.name)]
        distinct = tell_rows_apart(labels, len(rows))
        if distinct and gaps.sum() > 1 and (share >= 0.4 or combinations(labels) == len(rows)):
            return True
        if rows.options.missing or not (distinct or share >= 0.4):
            return False
    raise DataError(
        f"{filled[0]!r} is blank in {rows.where(gaps)}, and its labels seem to be "
        f"written once for several rows; pass {option('fill_down', True)}, "
        f"or {option('fill_down', False)} if the blanks are missing values"
    )


def lift_headings(labels: list[Column], values: Floats) -> tuple[list[Column], Mask] | None:
    """Make a column of the headings that stand among a grid's rows, and mark the other rows.

    A heading has no counts, or the sums of the rows under it, as in Excel's compact pivot table.
    """
    first, size = labels[0], len(values)
    bare = np.isnan(values).all(axis=1) & ~first.blank()
    for column in labels[1:]:
        bare &= column.blank()
    grand = first.where(words.is_total) & (np.arange(size) == size - 1)
    grand &= first.uses[first.codes] == 1
    if bare[0] and bare.sum() > 1 and (values.shape[1] > 1 or not first.in_blocks()):
        headings = below = bare  # the outermost headings begin the longest runs of them
        while (headings & (below := np.r_[below[1:], False])).any():
            headings = headings & below
    elif len(labels) == 1 and not first.in_blocks():
        headings = _summing_rows(np.nan_to_num(values[~grand]), size)
    else:
        return None
    if headings.sum() < 2:
        return None
    outer = _carried(first, ~(headings | grand))
    inner = replace(first, codes=np.where(grand, -1, first.codes))
    if not inner.take(~headings).filled:
        return [outer, *labels[1:]], ~headings
    return [replace(outer, name="", head=()), inner, *labels[1:]], ~headings


def lift_headings_of_list(rows: Rows) -> None:
    """Make columns of the headings among a list of counts that has one column of labels."""
    while rows.counts is not None and len(rows.variables) == len(rows.columns) > 0:
        *outer, last = rows.columns
        single = len(rows) < 10_000 and not any(column.head for column in outer)
        if not single or not (lifted := lift_headings([last], rows.counts[:, None])):
            return
        name = f"group{len(outer) + 1}"
        rows.columns = [*outer, replace(lifted[0][0], name=name), *lifted[0][1:]]
        rows.chosen = [column.name for column in rows.columns]
        rows.keep(lifted[1])
        rows.notes.append(f"the headings among the labels in {last.name!r} were read as {name!r}")


def _summing_rows(values: Floats, size: int) -> Mask:
    """Rows that each equal the sum of the rows up to the next, at the outermost depth."""
    for copies in range(_DEEPEST // 3, 0, -1):  # the rows under a heading hold it once a depth
        found, row = np.zeros(size, bool), 0
        while row < len(values):
            sums = np.cumsum(values[row + 1 :], axis=0)
            ends = np.flatnonzero(np.isclose(sums, copies * values[row]).all(axis=1))
            if not len(ends):
                break
            found[row], row = True, row + int(ends[-1]) + 2
        else:
            if found.sum() > 1:
                return found
    return np.zeros(size, bool)
