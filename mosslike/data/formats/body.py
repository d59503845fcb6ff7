"""What the rows of a table look like, by which a header or a note is told from them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from mosslike.data.reading import words
from mosslike.data.reading.column import as_number, marks_missing, on_a_scale

Row = list[str]


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, perhaps with a percentage after it."""
    cell = re.sub(r" ?(%|\([\d.,% ]+\))$", "", cell) if cell[-1:] in "%)" else cell
    return as_number(cell) is not None or as_number(cell, ",") is not None


def is_prose(cell: str) -> bool:
    """Whether a cell reads like a sentence or a caption, more than like a name or a level."""
    return cell.count(" ") >= 3 or cell[-1:] == "?" or bool(re.search(r"\w:( |$)", cell))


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
        blanks = sum(
            n for cell, n in seen.items() if marks_missing(cell) or words.is_suppressed(cell)
        )
        return 2 * numbers > seen.total() - blanks or words.UNCOMPUTED in seen

    def has_numbers(self, row: Row) -> bool:
        """Whether a row has a number where the rows below have numbers."""
        return any(is_number(row[v]) or row[v] == words.UNCOMPUTED for v in self.numeric)

    def captions(self, row: Row) -> int:
        """How many of the numeric columns have, in this row, a text that could head them."""
        cells = ((row[v], self.values[v]) for v in self.numeric)
        return sum(
            bool(cell)
            and not (
                is_number(cell)
                or marks_missing(cell)
                or words.is_suppressed(cell)
                or cell in seen
                or cell == words.UNCOMPUTED
            )
            for cell, seen in cells
        )

    def on_a_scale(self) -> bool:
        """Whether every number below could be the code of an answer."""
        numbers = (as_number(cell) for seen in self.values for cell in seen)
        return on_a_scale([number for number in numbers if number is not None])

    def is_foreign(self, row: Row) -> bool:
        """Whether a row has no value in common with the rows below."""
        shared = any(cell in seen for cell, seen in zip(row, self.values, strict=True))
        return not shared and not self.has_numbers(row)

    def is_full(self, row: Row) -> bool:
        """Whether a row has a cell for each column of the table. The first may go without."""
        return all(row[v] for v in self.used[1:]) and any(row)
