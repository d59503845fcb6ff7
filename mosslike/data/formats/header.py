"""Find the header among the first rows of a file: prose may precede it, and it may have several."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from mosslike.data.counts.arrays import default_names
from mosslike.data.formats.body import Body, Row, is_number, is_prose
from mosslike.data.formats.sheet import Layout
from mosslike.data.reading import words
from mosslike.data.reading.column import as_number, tidy
from mosslike.data.reading.options import Origin
from mosslike.errors import DataError, option, plural

_MOST_TITLE_ROWS = 60
_MOST_HEADER_ROWS = 6
_ENOUGH_ROWS = 8  # for it to mean something that a row shares no value with them
_CAPTIONS = re.compile(r"(Open-Ended )?Response")  # as survey tools write under a question
_QUALTRICS = re.compile(r"\{\W*ImportId\W")
_RULE = re.compile(r"(:?[-=]{3,}:?)?")
_YEAR = re.compile(r"(19|20)\d\d")
_ANSWERS = {"yes", "no", "true", "false"}


def find_header(written: Sequence[Row], layout: Layout, notes: list[str]) -> tuple[Row, Origin]:
    """From the first rows of a file, the names of its columns, and where its data begin."""
    skip, width = layout.skip_rows, max(map(len, written), default=0)
    rows = [[cell.strip() for cell in row] + [""] * (width - len(row)) for row in written]
    rules = {k for k, row in enumerate(rows) if any(row) and all(map(_RULE.fullmatch, row))}
    rows = [[""] * width if k in rules else row for k, row in enumerate(rows)]
    first = next((k for k in range(skip or 0, len(rows)) if any(rows[k])), None)
    if first is None:
        raise DataError("the table is empty: the file has no rows")
    start = top = first
    if skip is None:
        start = top = _after_titles(rows, first)
        if layout.header is not False:
            start = _after_prose(rows, start)
            top = _first_spanning_row(rows, first, start)
        if titles := sum(map(any, rows[first:top])):
            notes.append(
                f"skipped {plural(titles, 'row')} above the table, from "
                f"{tidy(' '.join(rows[first]))[:40]!r}; {option('skip_rows')} sets how many"
            )
    if layout.header_rows is not None:
        end = min(top + layout.header_rows, len(rows))
    elif layout.header is False:
        end = top
    elif top < start and _heads_every_column(rows[top:start], rows[start:]):
        end = start
    else:
        end = _end_of_header(rows, start)
        below = Body(rows[end:], width)
        unsaid = layout.header is None and not layout.wide and end == start + 1
        over, row = rows[top:start], rows[start]
        lower = over and (_lists_answers(over[-1], row, below) or _are_levels(over, row, below))
        if unsaid and not lower and _is_data(row, below, notes):
            top = end = start
    if end == top:
        return default_names(max(map(len, written[top:]))), Origin(first_row=top + 1, heads=[])
    width = max(map(len, written[top:end]))
    heads = [row[:width] for row in rows[top:end] if any(row)]
    if len(heads) > 1:
        notes.append(
            f"rows {top + 1:,} to {end:,} were read as the header; "
            f"{option('header_rows')} and {option('skip_rows')} say otherwise"
        )
    names, labels = _names(heads, Body(rows[end:], width).used if len(heads) > 1 else [])
    end += end in rules
    body = list(filter(any, written[end:]))
    named = {row[0] for row in body if len(row) == width + 1 and row[-1]}
    if len(named) == len(body) > 0:  # R's write.table gives its row names no header
        names, *heads = (["", *row] for row in [names, *heads])
    return names, Origin(first_row=end + 1, heads=heads, labels=labels)


def _after_titles(rows: Sequence[Row], start: int) -> int:
    """The first row that is about as full as the rows of the table."""
    filled = [sum(map(bool, row)) for row in rows]
    sizes = Counter(filter(None, filled[start:]))
    if sum(n for size, n in sizes.items() if size > 1) > 2:
        del sizes[1]  # the notes may outnumber the rows of a small table
    usual = max(sizes.items(), key=lambda item: (item[1], item[0]))[0]
    last = min(start + _MOST_TITLE_ROWS, len(rows) - 1)
    for k in range(start, last):
        comment = rows[k][0].startswith("#") and filled[k] < usual
        # R leaves the first name of a header blank or out, so one gap does not make a title.
        sparse = filled[k] < usual and (filled[k] <= 1 or 2 * filled[k] <= usual)
        row_names = filled[k] == usual - 1 and not rows[k][0] and filled[k + 1]
        set_off = filled[k] < usual and not filled[k + 1]
        # The labels across a grid leave its corner empty.
        corner = filled[k] > 1 and not rows[k][0] and all(rows[k][-filled[k] :]) and filled[k + 1]
        if filled[k] and not comment and not set_off and (not sparse or row_names or corner):
            return k
    return next((k for k in range(start, len(rows)) if filled[k] >= usual), start)


def _after_prose(rows: Sequence[Row], start: int) -> int:
    """Pass over prose and captions that commas or cells have split, to a header that follows."""
    found = start
    for k in range(start + 1, min(start + _MOST_TITLE_ROWS, len(rows) - 2)):
        if sum(map(bool, rows[k])) < 2:
            continue
        gap = not any(rows[k - 1])
        below = Body(rows[k + 1 :], len(rows[k]))
        if not below.is_full(rows[k]):
            continue
        above = rows[found]
        # Years may head the columns of numbers, and then the header is not foreign to them.
        years = gap and 1 < len(below.numeric) < len(below.used)
        years = years and all(_YEAR.fullmatch(rows[k][v]) for v in below.numeric[-2:])
        years = years and not any(map(is_number, above[1:]))
        if not below.is_foreign(rows[k]) and not years:
            if not any(map(is_prose, rows[k])):
                break
            continue
        if gap:
            wordy = any(map(is_prose, above)) and not any(map(is_prose, rows[k]))
            stray = any(cell and v not in below.used for v, cell in enumerate(above))
            unfit = stray or not below.is_full(above) or any(map(is_number, above))
            if wordy or unfit or below.captions(rows[k]) > 1:
                found = k
        elif not all(any(row[1:]) for row in rows[found:k]):
            found = k
    return found


def _first_spanning_row(rows: Sequence[Row], first: int, start: int) -> int:
    """The first of the rows just above the header that have labels over its later columns."""
    margin = min(next(v for v, c in enumerate(row) if c) for row in rows[start:] if any(row))
    right = max(v for row in rows[start:] for v, cell in enumerate(row) if cell) + 1
    top = start
    while top > max(first, start - _MOST_HEADER_ROWS):
        row = rows[top - 1]
        titled = is_prose(row[margin]) and row[margin + 1 : margin + 2] != [""]
        titled &= not words.may_be_count(row[margin])  # as a pivot table's "Count of id" is not
        if not any(row[margin + 1 : right]) or any(row[right:]) or row[0].startswith("#"):
            break
        if titled and not any(map(_CAPTIONS.fullmatch, rows[start])):
            break
        top -= 1
    return top


def _heads_every_column(heads: Sequence[Row], rows: Sequence[Row]) -> bool:
    """Whether some rows with gaps are a grid's whole header, and the first full row is data."""
    below = Body(rows[1:], len(rows[0]))
    covered = all(any(head[v] for head in heads) for v in below.numeric[-2:])
    labels = {heads[-1][v] for v in below.numeric} - {""}
    if not covered or len(labels) < 2 or not below.has_numbers(rows[0]):
        return False
    return not _are_levels(heads, rows[0], below)


def _end_of_header(rows: Sequence[Row], start: int) -> int:
    """The row after the last that belongs to the header."""
    for k in range(min(start + 3, len(rows)) - 1, start, -1):
        if any(map(_QUALTRICS.match, rows[k])):
            return k + 1
    end = start + 1
    while end < min(start + _MOST_HEADER_ROWS, len(rows) - 1) and any(rows[end]):
        if not _continues(rows[start:end], rows[end], Body(rows[end + 1 :], len(rows[end])), end):
            break
        end += 1
    return end


def _continues(heads: Sequence[Row], row: Row, below: Body, place: int) -> bool:
    """Whether a row is a further row of the header."""
    if not below.rows or row == heads[-1]:
        return False
    columns = [tuple(head[v] for head in heads) for v in below.used[1:]]
    spanned = not all(heads[-1][v] for v in below.used[1:]) or len(set(columns)) < len(columns)
    if _lists_answers(heads[-1], row, below):
        return True
    filled = [bool(row[v]) for v in below.used]
    if filled == sorted(filled, reverse=True) and not any(filled[-2:]):
        return False  # it names a grid's row variables, and is read with the grid
    captions = below.captions(row)
    if spanned and _are_levels(heads, row, below):
        return True
    if below.has_numbers(row):
        return False
    foreign = [v for v in below.repeating if row[v] and row[v] not in below.values[v]]
    native = any(row[v] in below.values[v] for v in below.repeating)
    cells = [row[v] for v in below.used if row[v]]
    if captions and all(cell[0] + cell[-1] in ("()", "[]") for cell in cells):
        return True  # units
    if spanned and len(cells) > 1:
        return captions > 1 or (not native and below.is_full(row) and bool(foreign or captions))
    answered = native or any(map(words.marks_missing, cells))
    if answered or len(set(cells)) < 2 or not below.is_full(row):
        return False
    telling = captions > 1 or len(foreign) > 1 or any(map(is_prose, cells))
    if captions and 2 * captions >= len(below.numeric) and telling:
        return True
    if 2 * sum(cell.endswith("?") for cell in cells) > len(cells) and below.is_foreign(row):
        return True
    if len(foreign) < 2 or len(below.rows) < _ENOUGH_ROWS:
        return False
    questions = sum(
        row[v].endswith("?") or tidy(row[v]).casefold() == heads[0][v].casefold() for v in foreign
    )
    wordy = sum(is_prose(row[v]) and not any(map(is_prose, below.values[v])) for v in foreign)
    if questions or 2 * wordy > len(foreign) or is_prose(heads[0][below.used[0]]):
        return True
    if len(foreign) > 2 or len(below.rows) > 4 * _ENOUGH_ROWS:
        more, same = (option("header_rows", str(len(heads) + k)).replace("'", "") for k in (1, 0))
        raise DataError(
            f"row {place + 1:,} ({', '.join(cells[:4])}) has no value in common with the rows "
            f"below; pass {more} if it is part of the header, or {same} if it is data"
        )
    return False


def _lists_answers(questions: Row, row: Row, below: Body) -> bool:
    """Whether a row stands under a survey's questions, and names their boxes to tick."""
    if any(_CAPTIONS.fullmatch(row[v]) and row[v] not in below.values[v] for v in below.used):
        return True
    boxes = [v for v in below.used[1:] if not questions[v]]
    ticked = all(row[v] and set(below.values[v]) <= {row[v]} for v in boxes)
    return bool(boxes) and ticked and not any(is_number(row[v]) for v in boxes)


def _are_levels(heads: Sequence[Row], row: Row, below: Body) -> bool:
    """Whether a row repeats one run of labels under each label of the row above."""
    columns = [v for v in below.numeric if not any(words.may_be_total(r[v]) for r in (*heads, row))]
    for start in range(min(len(columns), _MOST_HEADER_ROWS)):
        cells, over = ([r[v] for v in columns[start:]] for r in (row, heads[-1]))
        size = len(cells)
        period = next((p for p in range(1, size // 2 + 1) if cells == cells[:p] * (size // p)), 0)
        if len(set(cells[:period]) - {""}) > 1:
            blocks = [set(over[k : k + period]) - {""} for k in range(0, size, period)]
            if all(len(block) == 1 for block in blocks) and blocks[0] != blocks[1]:
                return True
    return False


def _is_data(row: Row, below: Body, notes: list[str]) -> bool:
    """Whether the first row is plainly data. One that may be is refused."""
    cells = [(v, cell) for v, cell in enumerate(row) if cell]
    recur = [cell for v, cell in cells if cell in below.values[v]]
    numeric = [cell for v, cell in cells if is_number(cell) and cell not in below.values[v]]
    names = [cell for _, cell in cells]
    copies = below.rows.count(row)
    pasted = copies and all(below.values[v][cell] == copies for v, cell in cells)
    numbered = names in ([str(v + k) for v in range(len(names))] for k in (0, 1))
    if len(set(names)) == len(names) > (1 if pasted else 2) and (pasted or numbered):
        return False
    grid = len(below.numeric) > 1 and all(is_number(row[v]) for v in below.numeric[-2:])
    likely = bool(recur) and 2 * len(recur) >= len(names) - len(numeric)
    likely &= len(recur) + len(numeric) >= len(names) - 1 or len(recur) > 2
    labelled = not row[below.used[0]] if below.used else False
    if likely and len(recur) + len(numeric) == len(names) > len(set(names)) and not labelled:
        notes.append(
            "the first row was read as data, and the variables were named by position; "
            f"{option('header', True)} takes it for names"
        )
        return True
    # A grid's header may be names and then levels 1, 2, 3…, over numbers that are no such codes.
    levels = [x for v in below.numeric if (x := as_number(row[v])) is not None]
    named = [row[v] not in below.values[v] for v in below.used if row[v] and not is_number(row[v])]
    heads = bool(named) and all(named) and all(abs(b - a) == 1 for a, b in pairwise(levels))
    if grid and (labelled or below.captions(row) or (heads and not below.on_a_scale())):
        return False
    if not below.captions(row):
        answers = any(cell.casefold() in _ANSWERS for cell in recur)
        lone_count = len(below.numeric) == 1 and below.has_numbers(row) and len(names) > 1
        plain = len(numeric) + len(recur) == len(names) > 0 and not numbered
        likely |= answers or lone_count or (plain and not below.on_a_scale())
    if likely:
        raise DataError(
            f"the first row ({', '.join(names[:6])}) looks like data, not names; "
            f"pass {option('header', False)}, or {option('header', True)} if they are names"
            + (f", or {option('wide', True)} if they head a grid of counts" if grid else "")
        )
    if recur and not grid:
        notes.append(
            f"the first row was read as names, though {recur[0]!r} is also a value in its column; "
            f"{option('header', False)} reads it as data"
        )
    return False


def _names(heads: list[Row], used: list[int]) -> tuple[list[str], dict[str, str]]:
    """A name for each column, and a label too where another row of the header describes it."""
    if len(heads) == 1:
        return heads[0], {}
    used = [v for v in used if v < len(heads[0])]
    heads = [head for head in heads if not any(map(_QUALTRICS.match, head))] or heads
    # A row can name the columns if it has a different cell for each. The first may go without.
    whole = [head for head in heads if len({head[v] for v in used}) == len(used)]
    whole = [head for head in whole if all(head[v] for v in used[1:])]
    whole = [head for head in whole if not any(map(_CAPTIONS.fullmatch, head))]
    full = [head for head in heads if all(head[v] for v in used)]
    if whole:
        best = min(whole, key=lambda head: (head not in full, "".join(head).count(" ")))
        others = [head for head in heads[heads.index(best) + 1 :] if head in full]
        labels = dict(zip(map(tidy, best), map(tidy, others[0]), strict=True)) if others else {}
        names = [next(filter(None, column), "") for column in zip(best, *heads, strict=True)]
        return names, {name: label for name, label in labels.items() if label != name}
    names, spanning = [], [""] * len(heads)
    for column in zip(*heads, strict=True):
        if (opened := next((k for k, cell in enumerate(column) if cell), None)) is not None:
            spanning[opened:] = column[opened:]
        parts = [p for p in dict.fromkeys(spanning) if p and not _CAPTIONS.fullmatch(p)]
        names.append(": ".join(parts) if opened is not None else "")
    return names, {}
