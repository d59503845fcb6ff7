"""Recognise what is laid out across the page: a grid of counts, or a case to each column."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import dropwhile, takewhile

import numpy as np

from mosslike.data.reading import words
from mosslike.data.reading.column import ENOUGH_ROWS, Column, combinations, tell_rows_apart
from mosslike.data.reading.options import matching
from mosslike.data.reading.outline import filled_down
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, listing, option
from mosslike.runtime.arrays import Floats

_MOST_LABEL_COLUMNS = 20


@dataclass(frozen=True)
class Grid:
    """A frame's columns, divided into labels and counts."""

    labels: list[Column]
    counts: list[Column]
    gutter: list[Column]  # empty columns after the labels, whose heads may name variables

    def values(self) -> Floats:
        """The counts, with NaN for whatever is not a number."""
        return np.column_stack([column.row_numbers() for column in self.counts])

    def is_pivot(self) -> bool:
        """Whether a spreadsheet's pivot table left its captions in the header."""
        heads = (cell for column in self.labels + self.counts[:1] for cell in column.head)
        return any(map(words.is_pivot_caption, heads))

    def has_margin(self) -> bool:
        """Whether a row or column of totals adds up, with blanks taken for zero."""
        values = np.nan_to_num(self.values())
        across = np.array([any(map(words.may_be_total, c.head)) for c in self.counts])
        down = np.zeros(len(values), bool)
        for column in self.labels:
            down |= column.where(words.may_be_total)
        for lines, marked in ((values.T, across), (values, down)):
            edges = [lines[edge] for edge in (0, -1) if marked[edge] and (~marked).sum() > 1]
            if any(np.allclose(edge, lines[~marked].sum(axis=0)) for edge in edges):
                return True
        return False

    def names_in_first_row(self) -> bool:
        """Whether the first row only names the row variables, as R and pandas write them."""
        bare = np.logical_and.reduce([column.blank() for column in self.counts])
        own = all(c.at(0) is not None and c.uses[c.codes[0]] == 1 for c in self.labels)
        headings = len(self.labels) == 1 and bare[1:].any()
        return bool(self.labels and bare[0] and own and not headings)


def find_grid(rows: Rows) -> Grid | None:
    """The grid that the user spoke of or that is plainly there. A doubtful one is refused."""
    options = rows.options
    if options.wide is False or options.count is not None or rows.origin.weight:
        return None
    grid = _divide(rows)
    if options.wide:
        if grid is None:
            raise DataError(
                f"{option('wide', True)} needs columns of labels, and two or more columns of "
                f"counts to one side of them; leave any other columns out with {option('drop')}"
            )
        return grid
    if grid is None or options.bins or options.events or not _likely(grid, rows.dropped):
        return None
    if {column.name for column in grid.counts} & {*matching(options.columns, rows.names)}:
        return None
    if grid.is_pivot() or grid.has_margin() or grid.names_in_first_row():
        return grid
    if any(words.is_count(column.name) for column in grid.counts):
        return None
    other = ""
    if len(grid.counts) == 2:
        other = f", with {option('exposure')} if the other is a time or a population at risk"
    elif len(grid.labels) == 1:
        other = f", or {option('transpose', True)} if each column is one case"
    raise DataError(
        "this looks like a cross-tabulation, with counts in a grid under "
        f"{listing([repr(column.name) for column in grid.counts], 4)}; pass "
        f"{option('wide', True)}, or {option('count', False)} if each row is one case, "
        f"or {option('count')} with a name if one column is the count{other}"
    )


def _divide(rows: Rows) -> Grid | None:
    """Take as labels the columns up to the last with text, and more until the rows differ."""
    wide, dropped = bool(rows.options.wide), rows.dropped
    columns = [column for column in rows.columns if column.filled]
    while columns and (columns[-1].name in dropped or _is_remark(columns[-1])):
        columns.pop()
    start = len(list(dropwhile(_holds_counts, columns[::-1])))
    left = list(takewhile(_holds_counts, columns)) if len(columns) - start < 2 else []
    numbered = any(column.is_numbering() or _names_individuals(column) for column in left)
    if 1 < len(left) < len(columns) and not numbered and rows.origin.heads != []:  # counts first
        columns, start = columns[len(left) :] + left, len(columns) - len(left)
    if start > _MOST_LABEL_COLUMNS or len(columns) - start < 2:
        return None
    if _has_row_names(columns, start):
        columns, start = columns[1:], max(start - 1, 0)
    unlabelled = not start and rows.origin.heads == [] and (wide or len(rows) < ENOUGH_ROWS)
    listed = set(map(str, rows.listed_levels(str(rows.options.wide), rows.names) if wide else ()))
    named = [k for k, column in enumerate(columns) if column.name in listed]
    width = 0 if unlabelled else _label_width(columns, start, wide)
    if len(named) == len(listed) > 1:  # the user listed the levels that head the counts
        width = named[0] or width
    if width is None:
        return None
    counts = [c.without_percentages() for c in columns[width:] if c.name not in dropped]
    # A total no longer adds up once a column of counts is dropped.
    partial = any(c.name in dropped for c in rows.columns if c not in columns[:width])
    counts = [c for c in counts if not (_is_share(c) or (partial and words.is_total(c.name)))]
    if len(counts) < 2:
        return None
    gutter = [c for c in rows.columns[: rows.columns.index(columns[width])] if not c.filled]
    return Grid(columns[:width], counts, gutter)


def _is_remark(column: Column) -> bool:
    """Whether a column is a few words beside the table, under no heading."""
    few = 4 * column.filled <= len(column.codes)
    return bool(column.head) and not column.caption() and few and not column.seen_numbers


def _has_row_names(columns: list[Column], start: int) -> bool:
    """Whether the labels come after the nameless index that R and pandas write."""
    first, size = columns[0], len(columns[0].codes)
    if not first.head or any(first.head) or len(first.seen) < size or len(columns) < 4:
        return False
    width = _label_width(columns[1:], max(start - 1, 0), wide=False)
    return width is not None and (start > 1 or (width > 1 and first.is_numbering()))


def _holds_counts(column: Column) -> bool:
    if column.declared or (len(column.seen) > 1000 and not column.seen_numbers):
        return False
    if _is_share(column) or all(map(words.is_dash, column.seen)):
        return True
    column = column.without_percentages()
    texts = column.numbers_and_rest[1]
    if len(column.seen) > len(texts) > 0 and all(str(text).endswith("%") for text in texts):
        return True  # rows of percentages among those of counts
    labels = any(words.may_be_total(text) or words.is_answer(text) for text in texts)
    suppressed = all(map(words.is_suppressed, texts))
    # A label on the first row alone is a variable's name, over levels that are numbers.
    named = texts == [column.at(0)] and not suppressed
    return column.mostly_numbers() and (suppressed or not (labels or named or len(texts) > 1))


def _is_share(column: Column) -> bool:
    """Whether a column is headed as a percentage, and not as a level such as ``10-20%``."""
    return words.is_share(column.caption()) and not re.search(r"\d", column.caption())


def _label_width(columns: list[Column], start: int, wide: bool) -> int | None:
    least, size = max(start, 1), len(columns[0].codes)
    depth = len(columns[0].head)
    if depth > 1 and columns[0].head[-1] and not any(c.head[-1] for c in columns[-2:]):
        named = sum(bool(column.head[-1]) for column in columns)
        if not any(column.head[-1] for column in columns[named:]):
            return named  # the header's last row names the row variables, and nothing else
    if depth > 1:  # the counts begin with the header's upper rows, or under a centred label
        again = Counter(column.head[-1] for column in columns if column.head[-1])
        over = [any(column.head[:-1]) or again[column.head[-1]] > 1 for column in columns]
        spanned = next((k for k in range(least, len(columns)) if over[k]), None)
        if spanned and spanned < len(columns) - 1 and not any(columns[0].head[:-1]):
            return spanned if _distinct(columns[:spanned], size) or wide else None
    listed = wide or size <= ENOUGH_ROWS or _ordered_or_distinct(columns[0])
    last = min(len(columns) - 2, _MOST_LABEL_COLUMNS) if listed else least
    for width in range(least, last + 1):
        labels = columns[:width]
        if width > least and combinations(labels) > 4 * size:
            break
        if _distinct(labels, size):
            return width
    repeats_under_headings = start == 1 and size < 10_000 and not columns[0].in_blocks()
    return least if (wide or repeats_under_headings) and least <= len(columns) - 2 else None


def _ordered_or_distinct(column: Column) -> bool:
    """Whether a column could be a table's first: in blocks, or running through its levels."""
    keys, levels = column.keys[:1000], len(column.seen)
    cyclic = len(keys) > levels > 0 and np.array_equal(keys[levels:], keys[:-levels])
    return cyclic or not keys.any() or column.take(np.flatnonzero(keys)).in_blocks()


def _distinct(labels: list[Column], size: int) -> bool:
    if size > 1000 and not _distinct([column.take(np.arange(1000)) for column in labels], 1000):
        return False
    return tell_rows_apart(filled_down(labels), size)


def _likely(grid: Grid, dropped: list[str]) -> bool:
    """Whether the rows are more like those of a table than like cases."""
    if grid.is_pivot():
        return True
    size, labels = len(grid.counts[0].codes), grid.labels
    if size < 2 or any(_names_individuals(column) for column in labels):
        return False
    if labels and all(column.name in dropped for column in labels):
        return False
    if size > 3 and sum(len(column.seen) > 1 for column in grid.counts) < 2:
        return False
    parts = [column for column in grid.counts if not words.is_total(column.name)]
    numbers = sorted({x for column in parts for x in column.numbers_and_rest[0]})
    if not numbers or numbers[0] < 0:
        return False
    heads = [column.head[-1] if column.head else "" for column in parts]
    coded = words.on_a_scale(numbers)
    if not labels:
        return not coded
    if not _distinct(labels, size):  # only headings among the rows could explain that
        bare = np.asarray(np.isnan(grid.values()).all(axis=1))
        return not coded and ((bare[0] and bare.sum() > 1) or grid.has_margin())
    items = len({re.sub(r"\d+\w?$", "#", head) for head in heads}) == 1 and heads[0][:1].isalpha()
    if coded and items and not grid.names_in_first_row():
        return False
    spanned = len(set(heads)) < len(heads) and any(heads)
    # Cases too may have a column of total scores.
    margin = grid.has_margin() and (not coded or size < 8 or words.is_total(labels[0].at(-1)))
    if margin or grid.names_in_first_row() or spanned:
        return True
    answers = 2 * sum(map(words.is_answer, heads)) >= len(heads)
    answers |= not coded and all(heads) and bool(Column.from_values("", heads).seen_numbers)
    labels = filled_down(labels)
    textual = all(not column.seen_numbers for column in labels)
    crossed = sum(len(column.seen) < size for column in labels) > 1
    if crossed and (combinations(labels) > 2 * size or not _ordered_or_distinct(labels[0])):
        return numbers[-1] > 1 and (answers or (not coded and combinations(labels) <= 2 * size))
    if not coded:
        varied = sum(len(c.seen) > min(size / 2, 8) for c in grid.counts) > len(grid.counts) / 2
        whole = all(number.is_integer() for number in numbers)
        if answers or size < ENOUGH_ROWS:
            return answers or textual or varied or size < 4
        return varied and whole and (crossed or not labels[0].is_numbering())
    if numbers[-1] <= 1 or not (textual or answers):
        return False
    # Small numbers: answers on a scale from 1 have no zeros, and sparse counts have many.
    likert = numbers[0] >= 1 and numbers[-1] <= 7 and size >= 8
    sparse = np.mean(np.nan_to_num(grid.values()) == 0) > 0.4
    return bool(answers or (not likert and (size < ENOUGH_ROWS / 2 or crossed or sparse)))


def _names_individuals(column: Column, fewest: int = ENOUGH_ROWS // 2) -> bool:
    """Whether a column holds the names or numbers of cases, by its name or as in P01 and P02."""
    if len(column.seen) < len(column.codes) - 1:
        return False
    called = words.is_id(column.name) or words.is_individual(column.name)
    stems = {re.sub(r"\d+$", "#", str(value)) for value in column.seen}
    serial = len(stems) == 1 and stems != {"#"} and len(column.seen) >= fewest
    return (called and column.name.casefold() != "row") or serial


def refuse_sideways(rows: Rows) -> None:
    """Ask about a list of names down the side, such as genes, with like values across the page."""
    options, (first, *others) = rows.options, rows.columns
    if options.transpose is not None or options.count is not None or options.columns or rows.roles:
        return
    called, long = words.is_feature(first.name), len(others) > len(rows)
    fewest = ENOUGH_ROWS / 4 if called else ENOUGH_ROWS / 2
    if len(others) < fewest or first.seen_numbers or not len(first.seen) == len(rows) > 1:
        return
    if not called and (not long or _names_individuals(first, fewest=2)):
        return
    common = Counter(value for column in others for value in column.seen)
    numeric = np.mean([bool(column.seen_numbers) for column in others]) > 0.8
    if not numeric and max(common.values(), default=0) < len(others) / 2:
        return
    what = f"the names in {first.name!r} may be the variables, with a case in each further column"
    numbered = np.mean([bool(re.search(r"\d", column.name)) for column in others]) > 0.8
    if numbered or (called and long):
        ways = f"{option('transpose', True)}, or {option('transpose', False)}"
        raise DataError(f"{what}; pass {ways} if each row is one case")
    rows.notes.append(f"{what}; if so, pass {option('transpose', True)}")
