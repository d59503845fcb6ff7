"""Find the column of counts or weights, and read it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mosslike.data.counts.notes import Caution
from mosslike.data.reading import words
from mosslike.data.reading.bins import bin_option, wanted_bins
from mosslike.data.reading.column import (
    ENOUGH_ROWS,
    Column,
    combinations,
    in_blocks,
    is_numbering,
    marks_missing,
    on_a_scale,
    strata,
    tell_rows_apart,
)
from mosslike.data.reading.marks import given_marks
from mosslike.data.reading.options import dropped_names, included_names, resolve
from mosslike.data.reading.roles import is_id
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, listing, option, plural

_YEARS = (1800, 2100)
_ALSO_QUESTIONS = ("n", "freq", "frequency")  # names that a variable may well have


def take_count(rows: Rows) -> None:
    """Move the count column, if there is one, out of the columns, and read its numbers."""
    options = rows.options
    if rows.count is None and (name := _count_name(rows)) is not None:
        rows.count = rows.named(name)
        rows.leave_out(rows.count)
    if rows.count is None:
        if options.count or options.blank_count != "error":
            raise DataError(
                f"no count column was recognised; name it with {option('count')}, "
                f"or pass {option('wide', True)} for a grid of counts"
            )
        return
    rows.count = rows.count.without_percentages()
    rows.counts = rows.amounts(rows.count)
    # 99 may mark a missing answer and still be a true count.
    could_be_mark = (rows.counts < 0) | (options.blank_count != "error")
    rows.counts[could_be_mark & rows.count.where(given_marks(rows.count, rows))] = np.nan
    if options.design and not options.exposure:
        raise DataError(
            f"a survey's design needs a row for each case, but {rows.count.name!r} looks like a "
            f"count; pass {option('count', False)} if it is a variable"
        )


def _count_name(rows: Rows) -> str | None:
    options, weight = rows.options, rows.origin.weight
    names = [column.name for column in rows.columns]
    if not isinstance(options.count, bool | None):
        return resolve([options.count], names)[0]
    dropped = dropped_names(options, names)
    if weight in names:
        column = rows.named(weight)
        unused = options.count is False or options.design or weight.casefold() in dropped
        if unused or rows.vouched_for(column):
            if not rows.vouched_for(column):
                rows.leave_out(column)
            rows.notes.append(f"the file's weights, in {weight!r}, were not used")
            return None
        rows.notes.append(
            f"each row counts as its {weight!r}, as the file says; "
            f"{option('count', False)} counts each once"
        )
        return weight
    if options.count is False:
        return None
    return _recognised([c for c in rows.columns if c.name.casefold() not in dropped], rows)


def _recognised(columns: Sequence[Column], rows: Rows) -> str | None:
    """The one column that is numeric and named like a count, if there is one."""
    candidates = [
        c for c in columns if words.is_count(c.name) and c.without_percentages().mostly_numbers()
    ]
    letters = [column.name.casefold() for column in columns]
    if "l" in letters and "m" in letters:  # variables lettered a, b, … reach n
        for column in [c for c in candidates if c.name.casefold() == "n"]:
            candidates.remove(column)
            if rows.origin.heads != []:
                rows.notes.append(_read_as_variable(column, ", like the other letters"))
    if not candidates:
        return None
    column = candidates[0]
    if len(candidates) > 1:
        raise DataError(
            f"more than one column could hold the counts: {listing([c.name for c in candidates])}; "
            f"name one with {option('count', column.name)}, or pass {option('count', False)}"
        )
    others = [other for other in columns if other is not column and other.name in rows.chosen]
    if column.seen_numbers == [0, 1] and not tell_rows_apart(others, len(rows)):
        raise _count_or_variable(column, "is named like a count but holds only 0 and 1")
    if _is_coded_like_answers(column, rows):
        if rows.vouched_for(column) or any(is_id(other, rows, True) for other in rows.columns):
            rows.notes.append(_read_as_variable(column))
            return None
        if column.name.casefold() in _ALSO_QUESTIONS:
            raise _count_or_variable(column, "is named like a count, but is coded like answers")
    rows.notes.append(
        f"column {column.name!r} was taken as the count of each row; "
        f"if it is a variable, pass {option('count', False)}"
    )
    return column.name


def _is_coded_like_answers(column: Column, rows: Rows) -> bool:
    """Whether a column has a few small numbers, in rows that are unlike a list of cells.

    Such a list seldom repeats its cells, and has zeros only if it has most of the cells.
    """
    numbers = column.seen_numbers or []
    if len(rows) < ENOUGH_ROWS or len(numbers) < 2 or not on_a_scale(numbers):
        return False
    others = [
        other for other in rows.columns if other is not column and not is_id(other, rows, False)
    ]
    listed = strata(others, len(rows))[1]
    return 1.5 * listed < len(rows) or (numbers[0] == 0 and combinations(others) > 4 * len(rows))


def _read_as_variable(column: Column, why: str = "") -> str:
    return (
        f"column {column.name!r} was read as a variable{why}; "
        f"if it holds counts, pass {option('count', column.name)}"
    )


def _count_or_variable(column: Column, reason: str, cells: bool = True) -> DataError:
    """Offer each reading. Only in a list of ``cells`` can a body's weight be a count."""
    name, weight = column.name, words.is_weight(column.name)
    ways = [option("count", name)] if cells or not _weighs_bodies(column) else []
    if weight:
        ways.append(f"{option('weights', name)} if it holds survey weights")
    if not on_a_scale(column.seen_numbers or []):
        ways.append(f"{bin_option(name)} if it measures each case")
    return DataError(
        f"column {name!r} {reason}; pass {', '.join(ways)}, "
        f"or {option('count', False)} if each row is one case"
    )


def refuse_overlooked_count(rows: Rows) -> None:
    """Refuse to take rows for cases if a column, whatever its name, may say how many there are."""
    dropped = dropped_names(rows.options, [column.name for column in rows.columns])
    dropped |= {name.casefold() for name in wanted_bins(rows.options.bins, rows.names)}
    columns = [c for c in rows.columns if not words.is_share(c.name) or not c.seen_numbers]
    for column in sorted(columns, key=lambda column: not words.may_be_count(column.name)):
        named = words.may_be_count(column.name)
        if column.declared or column.name.casefold() in dropped or len(columns) < 2:
            continue
        if not named and len(column.seen) < min(len(rows), 3):
            continue
        numbers = _numbers_if_counts(column)
        if not numbers or numbers[0] < 0 or numbers == [0, 1] or rows.vouched_for(column):
            continue
        others = [other for other in columns if other is not column]
        chosen, coded = column.name in rows.chosen, on_a_scale(numbers)
        if _counts_cells(column, numbers, others, named, chosen):
            raise _count_or_variable(column, "looks like counts, as each cell has one row")
        if named and chosen and not coded and not _adds_up(column, others):
            raise _count_or_variable(column, "may hold counts or weights", cells=False)
        if named and chosen:
            rows.notes.append(_read_as_variable(column))
        elif named:
            flag = option("weights" if words.is_weight(column.name) else "count", column.name)
            rows.notes.append(f"each row was counted once; {flag} would weight them")


def refuse_table_of_figures(rows: Rows) -> None:
    """Refuse a few rows of large, varied numbers, which as cases would share no level."""
    figures = [
        column.name
        for column in rows.variables
        if not column.declared
        and (numbers := column.seen_numbers)
        and len(numbers) > max(0.6 * len(rows), 1)
        and not (on_a_scale(numbers) or _are_years(numbers) or is_numbering(column))
    ]
    if len(figures) > 1 and len(rows) < ENOUGH_ROWS:
        raise DataError(
            f"{listing([repr(name) for name in figures], 4)} look like counts or measurements, not "
            f"levels; pass {option('wide', True)} for a grid of counts, {option('count')} with the "
            f"name of the count, or {option('count', False)} if each row is one case"
        )


def _numbers_if_counts(column: Column) -> list[float] | None:
    """The distinct numbers of a column that holds nothing else but marks of suppression."""
    if column.seen_numbers or len(column.seen) > len(column.codes) / 2 > 1000:
        return column.seen_numbers
    column = column.without_percentages()
    found = dict(zip(column.values, column.numbers(), strict=True))
    numbers = [found[value] for value in column.seen if not words.is_suppressed(value)]
    return None if None in numbers else sorted({x for x in numbers if x is not None})


def _counts_cells(
    column: Column, numbers: list[float], others: list[Column], named: bool, chosen: bool
) -> bool:
    """Whether the other columns list each cell once, and by more than chance."""
    rows, coded = len(column.codes), on_a_scale(numbers)
    if not named and (rows < 2 or is_numbering(column) or _are_years(numbers)):
        return False
    if coded and not named:  # as in a designed experiment, unless the codes have gaps or a zero
        cells = combinations(others) if len(others) < 64 else 2 * rows + 1
        gapped = numbers[-1] > len(numbers) and (rows >= 12 or cells == rows)
        likely = 4 <= rows <= cells <= 2 * rows and (
            gapped or (numbers[0] == 0 and cells == rows >= 8)
        )
        return likely and len(others) > 1 and tell_rows_apart(others, rows) and _sorted(others)
    if named:  # a table may hold further figures or codes for each cell
        few = [other for other in others if 2 * len(other.seen) <= rows]
        others = few if tell_rows_apart(few, rows) else others
    if not tell_rows_apart(others, rows) or _adds_up(column, others):
        return False
    cells = combinations(others)
    if cells <= 2 * rows:
        if len(others) == 1 and not named:
            return chosen and not (others[0].seen_numbers or words.is_individual(others[0].name))
        return named or chosen or _sorted(others)
    if not chosen:
        return named and _sorted(others) and max(len(other.seen) for other in others) < rows
    if named:
        return not coded or _sorted(others)
    values = column.row_numbers()
    skewed = np.nanmax(values) >= 4 * np.nanmedian(values) and np.nanmin(values) <= 5
    # Among very many cells, cases too are distinct. Counts are then listed in order, or mostly 1.
    skewed &= _sorted(others) or (numbers[0] == 1 and np.mean(values == 1) > 1 / 3)
    few_levels = all(2 * len(c.seen) <= rows for c in others)
    whole = all(number.is_integer() for number in numbers)
    # Among so few cells, cases would have repeated several times over.
    return whole and few_levels and bool(cells <= rows * rows / 8 or skewed)


def _sorted(columns: Sequence[Column]) -> bool:
    """Whether the rows are listed in order, as the cells of a table are and cases seldom."""
    varying = [column for column in columns if len(column.seen) > 1]
    return any(in_blocks(column.keys) for column in varying[:1] + varying[-1:])


def _are_years(numbers: Sequence[float]) -> bool:
    return _YEARS[0] <= numbers[0] and numbers[-1] <= _YEARS[1]


def _adds_up(column: Column, others: Sequence[Column]) -> bool:
    """Whether a column is the sum of some scores, case by case."""
    items = [other.row_numbers() for other in others if other.seen_numbers]
    return len(items) > 1 and np.allclose(np.nansum(items, axis=0), column.row_numbers())


def refuse_rates(rows: Rows) -> None:
    """Refuse a list of cells with events and, by its name, a time at risk that no option names."""
    options, count = rows.options, str(rows.options.count).casefold()
    if options.count is False or rows.roles or options.wide or options.events or options.columns:
        return
    dropped = dropped_names(options, rows.names) | {
        n.casefold() for n in included_names(options, [])
    }
    columns = [c for c in rows.columns if c.filled and not words.is_share(c.name)]
    figures = [
        c for c in columns if not c.declared and c.seen_numbers and c.name.casefold() not in dropped
    ]
    for time in (c for c in figures if words.is_exposure(c.name) and c.name.casefold() != count):
        for events in figures[::-1]:
            labels = [column for column in columns if column not in (time, events)]
            named = words.is_count(events.name) or words.may_be_count(events.name)
            if events is time or on_a_scale(time.seen_numbers or []) or len(labels) < 2 - named:
                continue
            if combinations(labels) <= 2 * len(rows) and tell_rows_apart(labels, len(rows)):
                raise DataError(
                    f"this looks like a table of rates; pass {option('count', events.name)} "
                    f"{option('exposure', time.name)}, or {option('drop', [time.name])} to model "
                    f"the counts alone, or {option('count', False)} if each row is one case"
                )


def refuse_second_count(rows: Rows) -> None:
    """Refuse a further number for each cell, such as controls beside cases, as a variable."""
    assert rows.count is not None and rows.counts is not None
    column = _events(rows)
    if not (rows.options.columns or rows.options.bins):
        column = _second_figure(rows) or column
    if column is None:
        return
    name, numbers, ways = column.name, column.row_numbers(), []
    if (numbers <= rows.counts).all():
        ways.append(f"{option('events', name)} if it is events out of so many")
        if words.is_exposure(rows.count.name):
            ways.append(f"{option('count', name)} {option('exposure', rows.count.name)} for rates")
    elif not rows.options.exposure:
        ways.append(f"{option('exposure', name)} if it is a time or a population at risk")
    if not (numbers % 1).any() and rows.options.count is None:
        ways.append(f"{option('wide', True)} if both count cases")
    ways += [
        f"{option('drop', [name])} to leave it out",
        f"{option('include', name)} if it is a variable",
    ]
    raise DataError(
        f"column {name!r} holds a second number for each cell, beside the count "
        f"{rows.count.name!r}; pass {', or '.join(ways)}"
    )


def _second_figure(rows: Rows) -> Column | None:
    """A column of numbers that follows enough variables to tell the rows apart."""
    variables = rows.variables
    for k, column in enumerate(variables):
        numbers = None if column.declared or rows.vouched_for(column) else column.seen_numbers
        if not k or not numbers or _are_years(numbers) or column.name.casefold().endswith("code"):
            continue
        named = words.is_answer(column.name) or words.may_be_count(column.name)
        crossed = k > 1 and combinations(variables[:k]) <= 2 * len(rows)
        varied = len(numbers) > (2 if crossed else max(0.7 * len(rows), 1))
        if not ((varied and not on_a_scale(numbers)) or (named and numbers[-1] > len(numbers))):
            continue
        if all(c.seen_numbers for c in variables[k:]) and tell_rows_apart(variables[:k], len(rows)):
            return column
    return None


def _events(rows: Rows) -> Column | None:
    """A number that never passes the count, and that is not crossed with the variables."""
    assert rows.counts is not None
    suspects = [
        column
        for column in rows.variables[::-1]
        if not (column.declared or rows.vouched_for(column))
        and (numbers := column.seen_numbers)
        and len(numbers) > 2
        and all(number >= 0 and number.is_integer() for number in numbers)
        and (words.is_event(column.name) or numbers[-1] - numbers[0] >= len(numbers))
        and (column.row_numbers() <= rows.counts).all()
    ]
    if len(rows.variables) < 2 or combinations(rows.variables) <= 2 * len(rows):
        return None
    return max(suspects, key=lambda column: words.is_event(column.name), default=None)


def check_counts(rows: Rows) -> None:
    """Refuse counts that are negative, blank or not numbers, and say what weights mean."""
    assert rows.count is not None and rows.counts is not None
    if (negative := rows.counts < 0).any():
        row = int(negative.argmax())
        raise DataError(f"the count in {rows.where(row)} is negative: {rows.counts[row]:g}")
    absent, is_given = np.isnan(rows.counts), given_marks(rows.count, rows)
    meanings = f"{option('blank_count', 'structural')}, 'unobservable' or 'zero'"
    if absent.any():
        wrong = absent & ~rows.count.where(lambda value: marks_missing(value) or is_given(value))
        if wrong.any():
            value, where = rows.count.at(int(wrong.argmax())), rows.where(int(wrong.argmax()))
            if value == words.UNCOMPUTED:
                raise uncomputed(f"the count in {where}")
            raise DataError(
                f"the count in {where} is not a number: column {rows.count.name!r} holds "
                f"{value!r}; correct it, or if it marks a suppressed or empty cell, pass "
                f"{option('na_values', str(value))} with {meanings}"
            )
        if rows.options.blank_count == "error":
            raise DataError(
                f"the count in {rows.where(int(absent.argmax()))} is blank; "
                f"fill it in, or say what it means with {meanings}"
            )


def uncomputed(what: str) -> DataError:
    """The error for a formula that no spreadsheet program has worked out."""
    return DataError(
        f"{what} is a formula with no stored value; open the workbook in a spreadsheet program "
        f"and save it, then name the column with {option('count')} or leave it out with "
        f"{option('drop')} if need be"
    )


def note_weights(rows: Rows, cells: int) -> None:
    """Say what becomes of rows that share a cell, and what weights do to the results."""
    assert rows.count is not None and rows.counts is not None
    weights = rows.counts[rows.counts > 0]
    repeats, fractional = len(weights) - cells, not np.array_equal(weights, np.floor(weights))
    if repeats:
        rows.notes.append(f"{plural(repeats, 'row')} repeated a cell, and the counts were added")
    named = words.is_weight(rows.count.name) or rows.count.name == rows.origin.weight
    if fractional or (named and repeats):
        total = float(weights.sum())
        effective = total**2 / float(weights @ weights)
        worth = f"; as cases, the rows are worth about {effective:,.0f}" if repeats else ""
        rows.notes.append(
            Caution(
                f"BIC and the p-values take the {'weights' if named else 'fractional counts'} for "
                f"{total:,.10g} independent cases, so with survey weights they are only a rough "
                f"guide, and overstate the evidence if the sample was smaller or clustered{worth}. "
                f"{option('weights')} allows for that"
            )
        )


def _weighs_bodies(column: Column) -> bool:
    """Whether a column called weight has many values within a factor of a few, and none near 1."""
    numbers = column.seen_numbers or [0]
    named = words.is_weight(column.name) and len(numbers) > ENOUGH_ROWS / 2
    return named and max(1.5, numbers[-1] / 10) < numbers[0]
