"""Decide each column's role: a variable, a measurement, or one that is left out, and why."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence

import numpy as np

from mosslike.data.counts.notes import Caution
from mosslike.data.reading import words
from mosslike.data.reading.column import (
    ENOUGH_ROWS,
    Column,
    is_numbering,
    on_a_scale,
    strata,
    tell_rows_apart,
)
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, option

# Past these numbers of distinct values, a column that nobody vouched for is not categorical.
_MOST_FRACTIONS, _MOST_INTEGERS, _MOST_TEXTS, _MOST_INDEX_LEVELS = 10, 30, 100, 30
_MANY_LEVELS, _THIN_TAIL = 12, 0.02
_MANY_TIES, _SELDOM_FILLED = 10, 0.2
_MOST_ODD_TEXTS = 3  # in a column of measurements
_FEWEST_REPLICATES, _MOST_DRIFT = 4, 0.15
_ROW_NAMES = ("column 1", "Unnamed: 0")


def leave_out(rows: Rows, role: Callable[[Column, Rows], str | None]) -> None:
    """Leave out each column to which a function gives a role, unless the user vouched for it."""
    for column in rows.columns:
        if rows.vouched_for(column) or not (what := role(column, rows)):
            continue
        if column.name not in rows.chosen:
            rows.leave_out(column)
        elif len(rows.variables) > 1:
            rows.leave_out(column)
            ways = f"{option('drop')} confirms that, and {option('include')} overrules it"
            rows.note(f"left out $columns as {what}; {ways}", column.name)


def leave_out_empty(rows: Rows) -> None:
    """Leave out the columns with no value, but for one that is to be the count."""
    for column in rows.columns:
        if not column.filled and column.name.casefold() != str(rows.options.count).casefold():
            rows.leave_out(column)
            if column.name in rows.chosen and not _is_unnamed(column):
                rows.note("left out $columns as empty", column.name)


def _is_unnamed(column: Column) -> bool:
    return column.name.startswith("column ") and not any(column.head)


def margin_notes(column: Column, rows: Rows) -> str | None:
    """The role of a few words beside a file's table, under no heading."""
    headed = rows.origin.first_row > 0 and any(any(c.head) for c in rows.columns)
    if headed and all(map(_is_unnamed, rows.columns[rows.columns.index(column) :])):
        return "remarks beside the table" if 4 * column.filled <= len(rows) else None
    return None


def row_names(column: Column, rows: Rows) -> str | None:
    """The role of R's row names, and of an index of pandas that is no variable."""
    if column is not rows.columns[0]:
        return None
    unnamed = column.name in _ROW_NAMES and len(column.seen) >= len(rows) - 1 > 0
    index = column.name == rows.origin.index and _only_names_rows(column, rows)
    return "row names" if unnamed or index else None


def _only_names_rows(index: Column, rows: Rows) -> bool:
    if words.is_id(index.name) or words.is_individual(index.name):
        return True
    if len(index.seen) < len(rows):
        return rows.counts is None and len(index.seen) > _MOST_INDEX_LEVELS
    if rows.counts is None or is_numbering(index):
        return True
    return tell_rows_apart(rows.columns[1:], len(rows))


def share(column: Column, rows: Rows) -> str | None:
    """The role of percentages and running totals that stand beside the counts."""
    others = [other for other in rows.columns if other is not column]
    if column.declared or not others:
        return None
    if column.seen == [words.UNCOMPUTED]:
        return "formulas with no stored value"
    if (
        _follows_counts(column, rows)
        and strata(others, len(rows))[1] == strata(rows.columns, len(rows))[1]
    ):
        return "worked out from the counts"
    if words.is_share(column.name) and _is_figure(column, others):
        return "a percentage or the like"
    return None


def _is_figure(column: Column, others: Sequence[Column]) -> bool:
    """Whether a column gives a number for each cell, and does not help to say which cell it is."""
    figures = [str(value).rstrip("% ") for value in column.seen]
    if not figures or not Column.from_values("", figures).mostly_numbers():
        return False
    labels = [other for other in others if not words.is_share(other.name)]
    return tell_rows_apart(labels, len(column.codes))


def _follows_counts(column: Column, rows: Rows) -> bool:
    """Whether a column is proportional to the counts, or to their running total."""
    assert rows.counts is not None
    if len(column.seen) < 3 or len(rows) < 4 or not column.seen_numbers:
        return False
    if on_a_scale(column.seen_numbers):
        return False
    values, counts = np.nan_to_num(column.row_numbers()), np.nan_to_num(rows.counts)
    return any(
        base.sum() > 0
        and not is_numbering(column)
        and len(np.unique(counts)) > 2
        and np.allclose(values, base * values.sum() / base.sum(), 0, 0.01 * values.max())
        for base in (counts, counts.cumsum())
    )


def identifier(column: Column, rows: Rows) -> str | None:
    """The role of a column that only numbers or names the rows."""
    counted = rows.counts is not None
    found = is_id(column, rows, counted) and len(rows.variables) > 1 + counted
    return "an ID, in which no two rows share a value" if found else None


def is_id(column: Column, rows: Rows, counted: bool) -> bool:
    """Whether no two rows share a value, and the name, the label or the values show why."""
    size, numbers = len(rows), column.seen_numbers
    if column.declared or size < 2 or len(column.seen) < max(column.filled, 0.9 * size):
        return False
    if _called_id(column, rows) and not words.may_be_count(column.name):
        return True
    if size < ENOUGH_ROWS or counted or is_numbering(column) or not numbers:
        return size >= ENOUGH_ROWS and (is_numbering(column) or not counted)
    if not all(map(float.is_integer, numbers)) or words.may_be_count(column.name):
        return False
    # Measurements so close together would have had about this many ties.
    ties = size**2 / (2 * (numbers[-1] - numbers[0]))
    # Several columns that rise are a series of measurements.
    rising = (c for c in rows.columns if _rises(c) and not (is_numbering(c) or _called_id(c, rows)))
    return bool(ties > _MANY_TIES) or (_rises(column) and list(rising) == [column])


def _rises(column: Column) -> bool:
    distinct = len(column.seen_numbers or ()) == column.filled > 1
    return bool(distinct and not (np.diff(column.row_numbers()) < 0).any())


def _called_id(column: Column, rows: Rows) -> bool:
    return words.is_id(column.name) or words.is_id(rows.origin.labels.get(column.name))


def leave_out_design(rows: Rows) -> None:
    """In a weighted file, leave out the parts of its design that no option names, and say so."""
    if not (rows.options.design or rows.origin.weight):
        return
    stems = Counter(re.sub(r"\d+$", "", column.name) for column in rows.columns)
    for column in rows.columns:
        names = column.name, rows.origin.labels.get(column.name)
        family = stems[re.sub(r"\d+$", "", column.name)] >= _FEWEST_REPLICATES
        replicate = words.is_replicate(column.name) or (family and _weighs_alike(column, rows))
        if family and replicate and _is_amount(column):
            part = "replicate_weights"
        elif any(map(words.is_stratum, names)):
            part = "strata"
        elif any(map(words.is_cluster, names)):
            part = "clusters"
        elif _is_amount(column) and _is_other_weight(column, rows):
            part = "weights"
        else:
            continue
        what = f"$columns may hold the survey's {part.replace('_', ' ')}"
        if column.name in rows.chosen and not rows.vouched_for(column):
            rows.leave_out(column)
            what += f", so that is no variable unless {option('include')} names it"
        if part == "weights" or part in rows.roles or "replicate_weights" in rows.roles:
            rows.note(what, column.name)
        else:
            flag = option(part, re.sub(r"\d+$", "*", column.name) if family else column.name)
            rows.note(Caution(f"{what}; intervals and tests ignore it without {flag}"), column.name)


def _weighs_alike(column: Column, rows: Rows) -> bool:
    """Whether a column's many numbers have about the mean of the survey's weights."""
    if len(column.seen_numbers or ()) <= _MANY_LEVELS:
        return False
    sums = [np.nansum(c.row_numbers()) for c in (column, *rows.roles.get("weights", ()))]
    return len(sums) > 1 and bool(abs(sums[0] - sums[1]) < _MOST_DRIFT * sums[1])


def _is_other_weight(column: Column, rows: Rows) -> bool:
    """Whether a column is another of a survey's weights, and not that of a body or a parcel."""
    if not words.may_be_weight(column.name):
        return False
    return _weighs_alike(column, rows) or bool(
        abs(np.nanmean(column.row_numbers()) - 1) < _MOST_DRIFT
    )


def _is_amount(column: Column) -> bool:
    return not on_a_scale(column.seen_numbers or [])


def is_measurement(column: Column, rows: Rows) -> bool:
    """Whether a column of cases holds too many numbers for each to be a level."""
    if column.declared or rows.counts is not None or len(column.seen) <= _MOST_FRACTIONS:
        return False
    found = dict(zip(column.values, column.numbers(), strict=True))
    numbers = sorted({x for value in column.seen if (x := found[value]) is not None})
    if (
        sum(found[v] is None for v in column.seen) > _MOST_ODD_TEXTS
        or len(numbers) <= _MOST_FRACTIONS
    ):
        return False
    if len(numbers) > _MOST_INTEGERS or not all(map(float.is_integer, numbers)):
        return not _called_id(column, rows)
    # Codes start from about 1, and the last of them are as common as any.
    thin = np.mean(column.row_numbers() > numbers[2 * len(numbers) // 3]) < _THIN_TAIL
    odd = not column.seen_numbers
    return not odd and len(numbers) > _MANY_LEVELS and bool(thin or numbers[0] > _MANY_LEVELS)


def leave_out_uncategorical(rows: Rows, measurements: Collection[str]) -> None:
    """Leave out free text and dates. Beside a count they are refused, being part of a cell."""

    def role(column: Column, rows: Rows) -> str | None:
        return (
            None
            if column.name in measurements or column.name not in rows.chosen
            else _uncategorical(column, rows)
        )

    if rows.counts is None:
        leave_out(rows, role)
    for column in rows.variables:
        if rows.vouched_for(column) or column.declared or column.name in measurements:
            continue
        if what := role(column, rows):
            raise DataError(
                f"column {column.name!r} was taken for {what}, with {len(column.seen):,} distinct "
                f"values; leave it out with {option('drop', [column.name])}, or keep it as "
                f"categories with {option('include', [column.name])}"
            )
        if len(column.seen_numbers or ()) > _MANY_LEVELS:
            rows.note("each of the many numbers in $columns was read as a level", column.name)
        elif _holds_dates(column):
            rows.note("each of the dates in $columns was read as a level", column.name)


def _holds_dates(column: Column) -> bool:
    return bool(column.seen) and all(map(words.is_date, column.seen))


def _uncategorical(column: Column, rows: Rows) -> str | None:
    """The role of free text, many dates, or many numbers that are not to be cut."""
    distinct, numbers, counted = len(column.seen), column.seen_numbers, rows.counts is not None
    if rows.from_grid or (column.declared and rows.origin.keeps_empty):
        return None
    if not counted and len(rows) >= ENOUGH_ROWS and _is_write_in(column, len(rows)):
        return "free text that few cases wrote in"
    if numbers and not column.declared:
        whole = all(number.is_integer() for number in numbers)
        most = (_MOST_TEXTS if counted else _MOST_INTEGERS) if whole else _MOST_FRACTIONS
        what = "numbers like an ID" if _called_id(column, rows) else "a continuous measure"
        return what if len(numbers) > most else None
    if column.declared:
        return None
    if _holds_dates(column):
        return "a column that holds dates" if distinct > _MANY_LEVELS and not counted else None
    sparse = not counted and distinct > ENOUGH_ROWS and 2 * distinct > column.filled
    many = distinct > _MOST_TEXTS and rows.options.lump is None
    return "an ID or free text" if many or sparse else None


def _is_write_in(column: Column, size: int) -> bool:
    """Whether a column is mostly blank, and is called "other" or holds texts that seldom recur."""
    distinct, filled, text = len(column.seen), column.filled, not column.seen_numbers
    if words.is_write_in(column.name) and filled <= _SELDOM_FILLED * size:
        return True
    return text and 2 * filled <= size and 2 * distinct > filled > 1
