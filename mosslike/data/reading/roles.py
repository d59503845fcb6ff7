"""Decide each column's role: a variable, a measurement, or one that is left out, and why."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection

import numpy as np

from mosslike.data.counts.notes import Caution
from mosslike.data.reading import words
from mosslike.data.reading.column import ENOUGH_ROWS, Column, strata, tell_rows_apart
from mosslike.data.reading.options import matching, resolve
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, OptionError, listing, option

# Past these numbers of distinct values, a column that nobody vouched for is not categorical.
_MOST_FRACTIONS, _MOST_INTEGERS, _MOST_TEXTS, _MOST_INDEX_LEVELS = 10, 30, 100, 30
_MANY_LEVELS, _THIN_TAIL = 12, 0.02
_MANY_TIES, _SELDOM_FILLED = 10, 0.2
_MOST_ODD_TEXTS = 3  # in a column of measurements
_FEWEST_REPLICATES, _MOST_DRIFT = 4, 0.15
_MEASURE = "a continuous measure"
_ROW_NAMES = ("column 1", "Unnamed: 0")


def take_roles(rows: Rows) -> None:
    """Set the design and the exposure apart. Strata and clusters may be variables as well."""
    options = rows.options
    for role, given in (options.design | {"exposure": options.exposure}).items():
        names = resolve(given, rows.names)
        if role == "replicate_weights":  # a pattern may match the weights too
            names = [name for name in names if name not in resolve(options.weights, rows.names)]
        elif len(names) > 1:
            raise OptionError(f"{option(role)} takes one column, not {listing(names)}")
        if given is not None:
            rows.roles[role] = list(map(rows.named, names))
    listed = matching(options.columns, rows.names) + rows.included
    for role, columns in rows.roles.items():
        for column in columns:
            if role not in ("strata", "clusters") or column.name not in listed:
                rows.leave_out(column)


def leave_out(rows: Rows, role: Callable[[Column, Rows], str | None]) -> None:
    """Leave out each column to which a function gives a role, unless the user vouched for it."""
    for column in rows.columns:
        if not rows.vouched_for(column) and (what := role(column, rows)):
            _leave_out_as(what, column, rows)


def _leave_out_as(what: str, column: Column, rows: Rows) -> None:
    """Leave out a column with a note. The last variable stays."""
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
            if column.name in rows.chosen and column.caption():
                rows.note("left out $columns as empty", column.name)


def margin_notes(column: Column, rows: Rows) -> str | None:
    """The role of a few words beside a file's table, under no heading."""
    unnamed = not any(map(Column.caption, rows.columns[rows.columns.index(column) :]))
    beside = unnamed and rows.origin.first_row > 0 and any(map(Column.caption, rows.columns))
    return "remarks beside the table" if beside and 4 * column.filled <= len(rows) else None


def row_names(column: Column, rows: Rows) -> str | None:
    """The role of R's row names, and of an index of pandas that is no variable."""
    name, distinct = column.name, len(column.seen)
    if column is not rows.columns[0] or name not in (*_ROW_NAMES, rows.origin.index):
        return None
    if name in _ROW_NAMES:
        found = distinct >= len(rows) - 1 > 0
    elif rows.counts is None:
        found = distinct >= min(len(rows), _MOST_INDEX_LEVELS + 1)
    else:
        spare = column.is_numbering() or tell_rows_apart(rows.columns[1:], len(rows))
        found = distinct == len(rows) and spare
    return "row names" if found or words.is_id(name) or words.is_individual(name) else None


def share(column: Column, rows: Rows) -> str | None:
    """The role of percentages and running totals that stand beside the counts."""
    others, size = rows.besides(column), len(rows)
    if column.declared or not others or rows.counts is None:
        return None
    if column.seen == [words.UNCOMPUTED]:
        return "formulas with no stored value"
    counts = np.nan_to_num(rows.counts)
    varied = size > 3 and len(column.seen) > 2 and column.is_amount() and len(np.unique(counts)) > 2
    if varied and not column.is_numbering():
        values = np.nan_to_num(column.row_numbers())
        scaled = [base * values.sum() / (base.sum() or 1) for base in (counts, counts.cumsum())]
        follows = any(np.allclose(values, base, 0, 0.01 * values.max()) for base in scaled)
        if follows and strata(others, size)[1] == strata(rows.columns, size)[1]:
            return "worked out from the counts"
    if not words.is_share(column.name):
        return None
    figures = Column.from_values("", [str(value).rstrip("% ") for value in column.seen])
    labels = [other for other in others if not words.is_share(other.name)]
    found = figures.mostly_numbers() and tell_rows_apart(labels, size)
    return "a percentage or the like" if found else None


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
    if size < ENOUGH_ROWS or counted or column.is_numbering() or not numbers:
        return size >= ENOUGH_ROWS and (column.is_numbering() or not counted)
    if not all(map(float.is_integer, numbers)) or words.may_be_count(column.name):
        return False
    # Measurements so close together would have had about this many ties.
    ties = size**2 / (2 * (numbers[-1] - numbers[0]))
    # Several columns that rise are a series of measurements.
    others = (c for c in rows.columns if not (c.is_numbering() or _called_id(c, rows)))
    return bool(ties > _MANY_TIES) or (_rises(column) and [*filter(_rises, others)] == [column])


def _rises(column: Column) -> bool:
    distinct = len(column.seen_numbers) == column.filled > 1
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
        if family and replicate and column.is_amount():
            part = "replicate_weights"
        elif any(map(words.is_stratum, names)):
            part = "strata"
        elif any(map(words.is_cluster, names)):
            part = "clusters"
        elif words.may_be_weight(column.name) and _weighs_alike(column, rows, 1):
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


def _weighs_alike(column: Column, rows: Rows, *means: float) -> bool:
    """Whether a column averages about what the survey's weights do, or one of some ``means``."""
    if len(column.seen_numbers) > _MANY_LEVELS:
        means += tuple(c.row_numbers().mean() for c in rows.roles.get("weights", ()))
    mean = np.nanmean(column.row_numbers()) if column.is_amount() else np.nan
    return any(abs(mean - usual) < _MOST_DRIFT * usual for usual in means)


def sort_out_uncategorical(rows: Rows, cut: Collection[str]) -> list[str]:
    """Leave out free text and dates, and name the measurements that are not to be ``cut`` already.

    Beside a count they are all refused, being part of a cell.
    """
    measurements = []
    for column in rows.variables:
        if rows.vouched_for(column) or column.name in cut:
            continue
        what = None if rows.from_grid else _uncategorical(column, rows)
        if what == _MEASURE and rows.counts is None:
            measurements.append(column.name)
        elif what and rows.counts is None and len(rows.variables) > 1:
            _leave_out_as(what, column, rows)
        elif column.declared:
            continue
        elif what:
            raise DataError(
                f"column {column.name!r} was taken for {what}, with {len(column.seen):,} distinct "
                f"values; leave it out with {option('drop', [column.name])}, or keep it as "
                f"categories with {option('include', [column.name])}"
            )
        elif len(column.seen_numbers) > _MANY_LEVELS:
            rows.note("each of the many numbers in $columns was read as a level", column.name)
        elif column.seen and all(map(words.is_date, column.seen)):
            rows.note("each of the dates in $columns was read as a level", column.name)
    return measurements


def _uncategorical(column: Column, rows: Rows) -> str | None:
    """The role of many numbers, free text or many dates."""
    distinct, filled, cases = len(column.seen), column.filled, rows.counts is None
    if not column.declared and _has_many_numbers(column, cases):
        return "numbers like an ID" if _called_id(column, rows) else _MEASURE
    # A write-in is mostly blank, and is called "other" or holds texts that seldom recur.
    called = words.is_write_in(column.name) and filled <= _SELDOM_FILLED * len(rows)
    varied = 2 * filled <= len(rows) and 2 * distinct > filled > 1 and not column.seen_numbers
    own = column.declared and rows.origin.keeps_empty
    if cases and len(rows) >= ENOUGH_ROWS and (called or varied) and not own:
        return "free text that few cases wrote in"
    if column.declared or column.seen_numbers:
        return None
    if all(map(words.is_date, column.seen)):
        return "a column that holds dates" if cases and distinct > _MANY_LEVELS else None
    sparse = cases and distinct > ENOUGH_ROWS and 2 * distinct > filled
    many = distinct > _MOST_TEXTS and rows.options.lump is None
    return "an ID or free text" if many or sparse else None


def _has_many_numbers(column: Column, cases: bool) -> bool:
    """Whether there are too many numbers for each to be a level. A list of cells may have more."""
    numbers, texts = column.numbers_and_rest
    if len(numbers) <= _MOST_FRACTIONS or len(texts) > (_MOST_ODD_TEXTS if cases else 0):
        return False
    most = _MOST_INTEGERS if cases else _MOST_TEXTS
    if len(numbers) > most or not all(map(float.is_integer, numbers)):
        return True
    # Codes start from about 1, and the last of them are as common as any.
    thin = np.mean(column.row_numbers() > numbers[2 * len(numbers) // 3]) < _THIN_TAIL
    unlike_codes = len(numbers) > _MANY_LEVELS and (thin or numbers[0] > _MANY_LEVELS)
    return bool(cases and not texts and unlike_codes)
