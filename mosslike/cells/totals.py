"""Find rows that are not data: totals, subtotals and notes under the table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mosslike.cells.column import Column
from mosslike.cells.sparse import group_rows

_TOTAL = re.compile(
    r"((grand|sub|column) ?)?(totals?|sum|all|overall|summe|gesamt|totaal|totale):?"
)
_MOST_FOOTNOTES = 10
Rows = NDArray[np.bool_]


def footnotes(columns: Sequence[Column], row_numbers: NDArray[Any]) -> int:
    """How many of the last rows are notes: text in the first column alone, set off by a gap."""
    rows = len(row_numbers)
    for row in range(rows - 1, max(rows - 1 - _MOST_FOOTNOTES, 0), -1):
        text, first = columns[0].at(row), columns[0]
        alone = all(column.at(row) is None for column in columns[1:])
        if not (alone and isinstance(text, str) and first.uses[first.codes[row]] == 1):
            break
        gap = row_numbers[row] > row_numbers[row - 1] + 1
        if len(columns) > 1 and (gap or re.match(r"(?i)#|(source|note)s?\b", text)):
            return rows - row
    return 0


def _total_words(column: Column) -> list[bool]:
    return [isinstance(v, str) and bool(_TOTAL.fullmatch(v.casefold())) for v in column.values]


def total_rows(variables: Sequence[Column], counts: NDArray[np.float64] | None) -> Rows:
    """Mark the rows that only add other rows up."""
    found = np.zeros(len(variables[0].codes), bool)
    if len(found) < 3:
        return found
    if counts is None:
        found[-1] = _last_case_is_total(variables)
        return found
    counts = np.nan_to_num(counts)
    labelled = np.zeros(len(found), bool)
    for column in variables:
        marked = column.where(_total_words(column))
        labelled |= marked
        if marked.any() and len(column.seen) > 2:
            others = [other for other in variables if other is not column]
            found |= marked if _is_margin(marked, others, counts) else False
    # A grand total stands first or last, and is labelled once or not at all.
    for row in (-1, 0):
        unlabelled = all(column.at(row) is None for column in variables)
        own_label = any(
            _total_words(c)[c.codes[row]]
            and (c.uses[c.codes[row]] == 1 or _has_blank(variables, row))
            for c in variables
        )
        rest = counts[~found].sum() - counts[row]
        if not found[row] and (unlabelled or own_label) and np.isclose(counts[row], rest, 1e-9, 0):
            found[row] = True
    return found


def _has_blank(variables: Sequence[Column], row: int) -> bool:
    return any(column.at(row) is None for column in variables)


def _is_margin(marked: Rows, others: Sequence[Column], counts: NDArray[np.float64]) -> bool:
    """Whether each marked row equals the sum of the unmarked rows that share its other levels."""
    group, groups = group_rows((other.codes + 1 for other in others), len(counts))
    totals = np.bincount(group, counts * marked, groups)
    parts = np.bincount(group, counts * ~marked, groups)
    checked = np.unique(group[marked & (parts[group] > 0)])
    return len(checked) > 0 and np.allclose(totals[checked], parts[checked], 1e-9, 0)


def unexplained_total(variables: Sequence[Column]) -> bool:
    """Whether the last row is called a total, in a word that no other row uses."""
    return any(
        _total_words(column)[column.codes[-1]]
        and column.uses[column.codes[-1]] == 1
        and str(column.at(-1)).casefold() != "all"
        for column in variables
    )


def _last_case_is_total(columns: Sequence[Column]) -> bool:
    if unexplained_total(columns):
        return True
    sums = 0
    for column in columns:
        if column.at(-1) is None:
            continue
        if column.uses[column.codes[-1]] > 1 or not column.seen_numbers:
            return False
        numbers = np.nan_to_num(np.array(column.numbers(), np.float64))
        last = numbers[column.codes[-1]]
        if not np.isclose(2 * last, numbers @ column.uses):
            return False
        sums += 1
    return sums > 1
