"""Find the notes that stand under a table."""

from __future__ import annotations

import re
from collections.abc import Sequence

import pandas as pd

from mosslike.data.formats.body import Row, is_number, is_prose
from mosslike.data.formats.header import SAMPLE_ROWS
from mosslike.data.reading import words
from mosslike.data.reading.column import tidy
from mosslike.errors import plural

_OPENING = re.compile(
    r"#(?![\w/]+[!?]?$)|[-=_`]{3,}|[*†‡©¹²]+ ?\w|\[\w{1,2}\] \w|(\(\w\)|\d[.)]) \w+ \w+ \w+"
    r"|(data )?(sources?|(foot)?notes?|quelle|fuente|copyright|legend|symbols?|key)\b"
    r" ?(\(s\))?(:|\.|$| \w+ \w)"
    r"|(last )?(updated?|generated|downloaded|extracted|exported|created)\b.*(:|\d)"
    r"|\(?\d+ rows?\b",
    re.IGNORECASE,
)


def without_footer(frame: pd.DataFrame, first_row: int, notes: list[str]) -> pd.DataFrame:
    """The frame without its last rows, if they are set off from the table and unlike its rows."""
    start = max(len(frame) - SAMPLE_ROWS, 0)
    head, tail = _texts(frame.iloc[: min(start, SAMPLE_ROWS)]), _texts(frame.iloc[start:])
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


def _texts(frame: pd.DataFrame) -> list[Row]:
    rows = frame.to_numpy(object).tolist()
    return [["" if cell is None else str(cell).strip() for cell in row] for row in rows]


def _opens_notes(row: Row, known: Sequence[set[str]], gap: bool) -> bool:
    v, text = next((v, cell) for v, cell in enumerate(row) if cell)
    if text in known[v] or is_number(text) or (words.may_be_total(text) and not is_prose(text)):
        return False
    used = [k for k, seen in enumerate(known) if seen]
    if not used or words.is_spreadsheet_error(text):
        return False
    if len(used) == 1:  # any text could be an answer
        return gap and bool(_OPENING.match(text))
    if _OPENING.match(text):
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
    if _OPENING.match(cells[0][0]) or cells[0][0].endswith(":"):
        return alike > 1 and alike >= sum(map(bool, known)) - 1
    return alike > 0 and not (is_prose(cells[0][0]) and 2 * alike < sum(map(bool, known)) - 1)
