"""What the rows of a table look like, by which a header or a footnote is told from them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from mosslike.data.reading import words
from mosslike.data.reading.column import as_number, as_text, tidy
from mosslike.errors import plural

Row = list[str]

SAMPLE_ROWS = 200  # at each end of a file, among which a header or a footnote is looked for
_FOOTNOTE = re.compile(
    r"#(?![\w/]+[!?]?$)|[-=_`]{3,}|[*†‡©¹²]+ ?\w|\[\w{1,2}\] \w|(\(\w\)|\d[.)]) \w+ \w+ \w+"
    r"|(data )?(sources?|(foot)?notes?|quelle|fuente|copyright|legend|symbols?|key)\b"
    r" ?(\(s\))?(:|\.|$| \w+ \w)"
    r"|(last )?(updated?|generated|downloaded|extracted|exported|created)\b.*(:|\d)"
    r"|\(?\d+ rows?\b",
    re.IGNORECASE,
)


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, perhaps with a percentage after it."""
    cell = re.sub(r" ?(%|\([\d.,% ]+\))$", "", cell) if cell[-1:] in "%)" else cell
    return as_number(cell) is not None or as_number(cell, ",") is not None


def is_prose(cell: str) -> bool:
    """Whether a cell reads like a sentence or a caption, more than like a name or a level."""
    return cell.count(" ") >= 3 or cell[-1:] == "?" or bool(re.search(r"\w:( |$)", cell))


def _stands_for_number(cell: str) -> bool:
    return words.marks_missing(cell) or words.is_suppressed(cell)


class Body:
    """What the rows under a supposed header hold, column by column."""

    def __init__(self, rows: Sequence[Row], width: int) -> None:
        self.rows = [row for row in rows if any(row)]
        self.values = [Counter(row[v] for row in self.rows if row[v]) for v in range(width)]
        self.numeric = [v for v, seen in enumerate(self.values) if self._mostly_numbers(seen)]
        self.repeating = [
            v for v, seen in enumerate(self.values) if 2 * len(seen) <= seen.total() > 0
        ]
        least = 2 if len(self.rows) > 3 else 1
        self.used = [v for v, seen in enumerate(self.values) if seen.total() >= least]

    @staticmethod
    def _mostly_numbers(seen: Counter[str]) -> bool:
        numbers = sum(n for cell, n in seen.items() if is_number(cell))
        blanks = sum(n for cell, n in seen.items() if _stands_for_number(cell))
        return 2 * numbers > seen.total() - blanks or words.UNCOMPUTED in seen

    def has_numbers(self, row: Row) -> bool:
        """Whether a row has a number where the rows below have numbers."""
        return any(is_number(row[v]) or row[v] == words.UNCOMPUTED for v in self.numeric)

    def captions(self, row: Row) -> int:
        """How many of the numeric columns have, in this row, a text that could head them."""
        cells = [row[v] for v in self.numeric if row[v] and row[v] not in self.values[v]]
        return sum(not (is_number(cell) or _stands_for_number(cell)) for cell in cells)

    def on_a_scale(self) -> bool:
        """Whether every number below could be the code of an answer."""
        numbers = (as_number(cell) for seen in self.values for cell in seen)
        return words.on_a_scale([number for number in numbers if number is not None])

    def is_foreign(self, row: Row) -> bool:
        """Whether a row has no value in common with the rows below."""
        shared = any(cell in seen for cell, seen in zip(row, self.values, strict=True))
        return not shared and not self.has_numbers(row)

    def is_full(self, row: Row) -> bool:
        """Whether a row has a cell for each column of the table. The first may go without."""
        return all(row[v] for v in self.used[1:]) and any(row)


def without_footer(frame: pd.DataFrame, first_row: int, notes: list[str]) -> pd.DataFrame:
    """The frame without its last rows, if they are set off from the table and unlike its rows."""
    start = max(len(frame) - SAMPLE_ROWS, 0)
    head, tail = (
        [list(map(as_text, row)) for row in part.to_numpy(object)]
        for part in (frame.iloc[: min(start, SAMPLE_ROWS)], frame.iloc[start:])
    )
    known: list[set[str]] = [set() for _ in frame.columns]
    for k, row in enumerate(head + tail):
        place = k - len(head)
        if k and place >= 0 and any(row):
            gap = place > 0 and not any(tail[place - 1])
            if _opens_notes(row, known, gap) and not any(_is_data(r, known) for r in tail[place:]):
                line = int(frame.index[start + place]) + first_row
                notes.append(
                    f"skipped {plural(sum(map(any, tail[place:])), 'row')} under the table, from "
                    f"row {line:,} ({tidy(' '.join(row))[:40]!r}), as a footnote"
                )
                return frame.iloc[: start + place]
        for seen, cell in zip(known, row, strict=True):
            if cell and cell not in seen:
                seen.update([cell, "0"] if is_number(cell) else [cell])
    return frame


def _opens_notes(row: Row, known: Sequence[set[str]], gap: bool) -> bool:
    v, text = next((v, cell) for v, cell in enumerate(row) if cell)
    if text in known[v] or is_number(text) or (words.may_be_total(text) and not is_prose(text)):
        return False
    used = [k for k, seen in enumerate(known) if seen]
    if not used or words.is_spreadsheet_error(text):
        return False
    if len(used) == 1:  # any text could be an answer
        return gap and bool(_FOOTNOTE.match(text))
    if _FOOTNOTE.match(text):
        return True
    full = all(row[k] for k in used)
    wordy = is_prose(text) and not any(map(is_prose, known[v]))
    if v > used[0]:
        return gap and sum(map(bool, row)) == 1 and (wordy or v not in used)
    sentence = wordy and (text.count(" ") > 4 or not text[-1].isalpha() or ":" in text)
    return (gap and (wordy or not full)) or (sentence and not full)


def _is_data(row: Row, known: Sequence[set[str]]) -> bool:
    """Whether a row has values like those above. ``"0"`` is known in a column with any number."""
    cells = [(cell, seen) for cell, seen in zip(row, known, strict=True) if cell]
    if not cells or cells[0][0] in cells[0][1]:
        return bool(cells)
    alike = sum(cell in seen or (is_number(cell) and "0" in seen) for cell, seen in cells[1:])
    if _FOOTNOTE.match(cells[0][0]) or cells[0][0].endswith(":"):
        return alike > 1 and alike >= sum(map(bool, known)) - 1
    return alike > 0 and not (is_prose(cells[0][0]) and 2 * alike < sum(map(bool, known)) - 1)
