"""Find the column of counts or weights, and read it."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from mosslike.data.counts.notes import Caution
from mosslike.data.reading import words
from mosslike.data.reading.bins import bin_option, wanted_bins
from mosslike.data.reading.column import ENOUGH_ROWS, Column, combinations, strata, tell_rows_apart
from mosslike.data.reading.marks import given_marks
from mosslike.data.reading.roles import is_id
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, listing, option, plural
from mosslike.runtime.arrays import Floats

_YEARS = (1800, 2100)
_ALSO_QUESTIONS = ("n", "freq", "frequency")  # names that a variable may well have


def take_count(rows: Rows) -> None:
    """Move the count column, if there is one, out of the columns, and read its numbers."""
    options = rows.options
    if rows.count is None and (found := _count_column(rows)):
        rows.count = found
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


def _count_column(rows: Rows) -> Column | None:
    """The column that the user named, that the file is weighted by, or that is named as a count."""
    options, weight = rows.options, rows.origin.weight
    if not isinstance(options.count, bool | None):
        return rows.named(options.count)
    if not (column := next((c for c in rows.columns if c.name == weight), None)):
        return None if options.count is False else _recognised(rows)
    if not rows.vouched_for(column):
        if not (options.count is False or options.design or weight in rows.dropped):
            once = f"{option('count', False)} counts each once"
            rows.notes.append(f"each row counts as its {weight!r}, as the file says; {once}")
            return column
        rows.leave_out(column)
    rows.notes.append(f"the file's weights, in {weight!r}, were not used")
    return None


def _recognised(rows: Rows) -> Column | None:
    """The one column that is numeric and named like a count, if there is one."""
    columns = [column for column in rows.columns if column.name not in rows.dropped]
    named = [column for column in columns if words.is_count(column.name)]
    candidates = [column for column in named if column.without_percentages().mostly_numbers()]
    letters = {column.name.casefold(): column for column in columns}
    if {*"lmn"} <= letters.keys() and letters["n"] in candidates:  # lettered a, b, … they reach n
        candidates.remove(letters["n"])
        if rows.origin.heads != []:
            _note_variable(letters["n"], rows, ", like the other letters")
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
            _note_variable(column, rows)
            return None
        if column.name.casefold() in _ALSO_QUESTIONS:
            raise _count_or_variable(column, "is named like a count, but is coded like answers")
    rows.notes.append(
        f"column {column.name!r} was taken as the count of each row; "
        f"if it is a variable, pass {option('count', False)}"
    )
    return column


def _is_coded_like_answers(column: Column, rows: Rows) -> bool:
    """Whether a column has a few small numbers, in rows that are unlike a list of cells.

    Such a list seldom repeats its cells, and has zeros only if it has most of the cells.
    """
    numbers = column.seen_numbers
    if len(rows) < ENOUGH_ROWS or len(numbers) < 2 or column.is_amount():
        return False
    others = [other for other in rows.besides(column) if not is_id(other, rows, False)]
    listed = strata(others, len(rows))[1]
    return 1.5 * listed < len(rows) or (numbers[0] == 0 and combinations(others) > 4 * len(rows))


def _note_variable(column: Column, rows: Rows, why: str = "") -> None:
    advice = f"if it holds counts, pass {option('count', column.name)}"
    rows.notes.append(f"column {column.name!r} was read as a variable{why}; {advice}")


def _count_or_variable(column: Column, reason: str, cells: bool = True) -> DataError:
    """Offer each reading. Only in a list of ``cells`` can a body's weight be a count."""
    name, weight, numbers = column.name, words.is_weight(column.name), column.seen_numbers
    # The weights of bodies have many values within a factor of a few, and none near 1.
    bodies = weight and len(numbers) > ENOUGH_ROWS / 2 and max(1.5, numbers[-1] / 10) < numbers[0]
    ways = [option("count", name)] if cells or not bodies else []
    if weight:
        place = int(all(map(float.is_integer, numbers)))  # fractions are likelier to be weights
        ways.insert(place, f"{option('weights', name)} if it holds survey weights")
    if column.is_amount():
        ways.append(f"{bin_option(name)} if it measures each case")
    return DataError(
        f"column {name!r} {reason}; pass {', '.join(ways)}, "
        f"or {option('count', False)} if each row is one case"
    )


def _refuse_overlooked_count(rows: Rows) -> None:
    """Refuse to take rows for cases if a column, whatever its name, may say how many there are."""
    settled = {*rows.dropped, *wanted_bins(rows.options.bins, rows.names)}
    columns = [c for c in rows.columns if not words.is_share(c.name) or not c.seen_numbers]
    for column in sorted(columns, key=lambda column: not words.may_be_count(column.name)):
        named = words.may_be_count(column.name)
        few = len(columns) < 2 or (not named and len(column.seen) < min(len(rows), 3))
        if few or column.declared or column.name in settled or rows.vouched_for(column):
            continue
        numbers = _numbers_if_counts(column)
        if not numbers or numbers[0] < 0 or numbers == [0, 1]:
            continue
        others = [other for other in columns if other is not column]
        chosen, coded = column.name in rows.chosen, words.on_a_scale(numbers)
        if _counts_cells(column, numbers, others, named, chosen):
            raise _count_or_variable(column, "looks like counts, as each cell has one row")
        if named and chosen and not coded and not _adds_up(column, others):
            raise _count_or_variable(column, "may hold counts or weights", cells=False)
        if named and chosen:
            _note_variable(column, rows)
        elif named:
            flag = option("weights" if words.is_weight(column.name) else "count", column.name)
            rows.notes.append(f"each row was counted once; {flag} would weight them")
    # A few rows of large, varied numbers would, as cases, share no level.
    small = len(rows) < ENOUGH_ROWS and rows.options.columns is None and not rows.options.bins
    figures = [repr(c.name) for c in rows.variables if small and _is_figure(c, 0.6 * len(rows))]
    if len(figures) > 1:
        raise DataError(
            f"{listing(figures, 4)} look like counts or measurements, not levels; pass "
            f"{option('wide', True)} for a grid of counts, {option('count')} with the name of the "
            f"count, or {option('count', False)} if each row is one case"
        )


def _is_figure(column: Column, fewest: float) -> bool:
    """Whether a column has more than so many numbers, which are no codes, years or serial ones."""
    varied = not column.declared and len(column.seen_numbers) > max(fewest, 1)
    return varied and column.is_amount() and not _labels_rows(column)


def _labels_rows(column: Column) -> bool:
    numbers = column.numbers_and_rest[0]
    return column.is_numbering() or all(_YEARS[0] <= number <= _YEARS[1] for number in numbers)


def _numbers_if_counts(column: Column) -> list[float]:
    """The distinct numbers of a column that holds nothing else but marks of suppression."""
    if column.seen_numbers or len(column.seen) > len(column.codes) / 2 > 1000:
        return column.seen_numbers
    numbers, texts = column.without_percentages().numbers_and_rest
    return numbers if all(map(words.is_suppressed, texts)) else []


def _counts_cells(
    column: Column, numbers: list[float], others: list[Column], named: bool, chosen: bool
) -> bool:
    """Whether the other columns list each cell once, and by more than chance."""
    rows, coded = len(column.codes), words.on_a_scale(numbers)
    if not named and (rows < 2 or _labels_rows(column.without_percentages())):
        return False
    if coded and not named:  # as in a designed experiment, unless the codes have gaps or a zero
        cells = combinations(others) if len(others) < 64 else 2 * rows + 1
        gapped = numbers[-1] > len(numbers) and (rows >= 12 or cells == rows)
        zero = numbers[0] == 0 and cells == rows >= 8
        likely = 4 <= rows <= cells <= 2 * rows and (gapped or zero)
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
    return any(column.in_blocks() for column in varying[:1] + varying[-1:])


def _adds_up(column: Column, others: Sequence[Column]) -> bool:
    """Whether a column is the sum of some scores, case by case."""
    items = [other.row_numbers() for other in others if other.seen_numbers]
    return len(items) > 1 and np.allclose(np.nansum(items, axis=0), column.row_numbers())


def refuse_rates(rows: Rows) -> None:
    """Refuse a list of cells with events and, by its name, a time at risk that no option names."""
    options, settled = rows.options, rows.dropped + rows.included
    if options.count is False or rows.roles or options.wide or options.events or options.columns:
        return
    columns = [c for c in rows.columns if c.filled and not words.is_share(c.name)]
    figures = [c for c in columns if not c.declared and c.seen_numbers and c.name not in settled]
    times = [c for c in figures if words.is_exposure(c.name) and c.is_amount()]
    for time, events in product(times, figures[::-1]):
        if events is not time and time.name.casefold() != str(options.count).casefold():
            labels = [column for column in columns if column not in (time, events)]
            named = words.is_count(events.name) or words.may_be_count(events.name)
            crossed = len(labels) >= 2 - named and combinations(labels) <= 2 * len(rows)
            if crossed and tell_rows_apart(labels, len(rows)):
                raise DataError(
                    f"this looks like a table of rates; pass {option('count', events.name)} "
                    f"{option('exposure', time.name)}, or {option('drop', [time.name])} to model "
                    f"the counts alone, or {option('count', False)} if each row is one case"
                )


def _refuse_second_count(rows: Rows, count: Column, counts: Floats) -> None:
    """Refuse a further number for each cell, such as controls beside cases, as a variable."""
    suspects = [c for c in rows.variables if _is_second_count(c, rows, counts)]
    column = max(suspects[::-1], key=lambda column: words.is_event(column.name), default=None)
    if column is None:
        return
    name, numbers, ways = column.name, column.row_numbers(), []
    if (numbers <= counts).all():
        ways.append(f"{option('events', name)} if it is events out of so many")
        if words.is_exposure(count.name):
            ways.append(f"{option('count', name)} {option('exposure', count.name)} for rates")
    elif not rows.options.exposure:
        ways.append(f"{option('exposure', name)} if it is a time or a population at risk")
    if not (numbers % 1).any() and rows.options.count is None:
        ways.append(f"{option('wide', True)} if both count cases")
    ways.append(f"{option('drop', [name])} to leave it out")
    ways.append(f"{option('include', name)} if it is a variable")
    raise DataError(
        f"column {name!r} holds a second number for each cell, beside the count "
        f"{count.name!r}; pass {', or '.join(ways)}"
    )


def _is_second_count(column: Column, rows: Rows, counts: Floats) -> bool:
    """Whether a column's numbers describe the cells, and do not help to say which cell is which."""
    variables, numbers = rows.variables, column.seen_numbers
    if not numbers or column.declared or rows.vouched_for(column) or len(variables) < 2:
        return False
    # Events never pass the count, and are not crossed with the variables.
    whole = len(numbers) > 2 and all(number >= 0 and number.is_integer() for number in numbers)
    events = whole and (words.is_event(column.name) or numbers[-1] - numbers[0] >= len(numbers))
    events = events and bool((column.row_numbers() <= counts).all())
    if events and combinations(variables) > 2 * len(rows):
        return True
    # Any other figure follows enough variables to tell the rows apart.
    before, after = variables[: variables.index(column)], variables[variables.index(column) :]
    if rows.options.columns or rows.options.bins or column.name.casefold().endswith("code"):
        return False
    named = words.is_answer(column.name) or words.may_be_count(column.name)
    crossed = len(before) > 1 and combinations(before) <= 2 * len(rows)
    figure = _is_figure(column, 2 if crossed else 0.7 * len(rows))
    figure |= named and numbers[-1] > len(numbers) and not _labels_rows(column)
    return figure and all(c.seen_numbers for c in after) and tell_rows_apart(before, len(rows))


def check_counts(rows: Rows) -> None:
    """Refuse counts that cannot be read, and rows that may not count as they seem to."""
    options, count, counts = rows.options, rows.count, rows.counts
    for column in filter(None, [count, *rows.variables]):
        rows.refuse(
            column.where(lambda value: value == words.UNCOMPUTED),
            "the count" if column is count else repr(column.name),
            "is a formula with no stored value; open the workbook in a spreadsheet program and "
            f"save it, then name the column with {option('count')} or leave it out with "
            f"{option('drop')} if need be",
        )
    if count is None or counts is None:
        if options.count is None and not (rows.origin.weight or options.design):
            _refuse_overlooked_count(rows)
        return
    rows.refuse(counts < 0, "the count", f"is negative: {counts[(counts < 0).argmax()]:g}")
    absent, is_given = np.isnan(counts), given_marks(count, rows)
    ways = f"{option('blank_count', 'structural')}, 'unobservable' or 'zero'"
    if (wrong := absent & ~count.where(lambda x: words.marks_missing(x) or is_given(x))).any():
        value = count.at(int(wrong.argmax()))
        raise DataError(
            f"the count in {rows.where(wrong)} is not a number: column {count.name!r} holds "
            f"{value!r}; correct it, or if it marks a suppressed or empty cell, pass "
            f"{option('na_values', str(value))} with {ways}"
        )
    unexplained = absent & (options.blank_count == "error")
    rows.refuse(unexplained, "the count", f"is blank; fill it in, or say what it means with {ways}")
    if not (rows.from_grid or options.events):
        _refuse_second_count(rows, count, counts)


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
        caution = Caution(
            f"BIC and the p-values take the {'weights' if named else 'fractional counts'} for "
            f"{total:,.10g} independent cases, so with survey weights they are only a rough "
            f"guide, and overstate the evidence if the sample was smaller or clustered{worth}. "
            f"{option('weights')} allows for that"
        )
        rows.notes.append(caution)
