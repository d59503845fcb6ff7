"""The rows of a frame on their way to becoming a table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mosslike.data.counts.numbers import decimal_mark
from mosslike.data.reading.column import Column, Mask
from mosslike.data.reading.options import Options, Origin
from mosslike.errors import DataError, option


@dataclass
class Rows:
    """Columns of equal length, which each step of reading narrows, noting what it assumes."""

    options: Options
    origin: Origin
    columns: list[Column]  # in the order of the source
    places: NDArray[Any]  # where each row was, for ``spell_place``
    spell_place: Callable[[int], str]
    names: list[str]  # of all the source's columns
    chosen: list[str] = field(default_factory=list)  # the others only help to explain the rows
    included: list[str] = field(default_factory=list)  # named in ``include`` or ``where``
    roles: dict[str, list[Column]] = field(default_factory=dict)  # the design and the exposure
    count: Column | None = None
    counts: NDArray[np.float64] | None = None
    from_grid: bool = False
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.places)

    @property
    def variables(self) -> list[Column]:
        """The chosen columns, in the order in which they were chosen."""
        named = {column.name: column for column in self.columns}
        return [named[name] for name in self.chosen if name in named]

    @property
    def spare(self) -> list[Column]:
        """The columns that were not chosen."""
        chosen = set(self.chosen)
        return [column for column in self.columns if column.name not in chosen]

    def vouched_for(self, column: Column) -> bool:
        """Whether the user named a column as a variable."""
        listed = self.options.columns is not None and column.name in self.chosen
        return listed or column.name in self.included

    def named(self, name: str) -> Column:
        """The column of this name."""
        return next(column for column in self.columns if column.name == name)

    def amounts(self, column: Column) -> NDArray[np.float64]:
        """Each row's count, weight or exposure, or NaN. A doubtful decimal mark is refused."""
        if column.name in self.origin.overflowed:
            raise DataError(
                f"{column.name!r} has too many distinct values to read from text unless it is "
                f"named, as with {option('count', column.name)}"
            )
        texts = (value for value in column.values if isinstance(value, str))
        mark = self.options.decimal or decimal_mark(texts, self.origin.usual_decimal, column.name)
        return np.array(column.numbers(mark), np.float64)[column.codes]

    def where(self, row: int) -> str:
        """A row as the user would look for it."""
        return self.spell_place(int(self.places[row]))

    def keep(self, rows: Mask) -> None:
        """Keep only the marked rows."""
        if not rows.all():
            self.select(rows)

    def select(self, rows: NDArray[Any]) -> None:
        """Keep the marked or numbered rows."""
        self.columns = [column.take(rows) for column in self.columns]
        self.roles = {role: [c.take(rows) for c in found] for role, found in self.roles.items()}
        self.places = self.places[rows]
        self.count = None if self.count is None else self.count.take(rows)
        self.counts = None if self.counts is None else self.counts[rows]

    def put(self, old: Column, *new: Column) -> None:
        """Replace a variable by one or more."""
        k, chosen = self.columns.index(old), self.chosen.index(old.name)
        self.columns = [*self.columns[:k], *new, *self.columns[k + 1 :]]
        self.chosen[chosen : chosen + 1] = [column.name for column in new]

    def leave_out(self, column: Column, note: str | None = None) -> None:
        """Remove a column. The note is made only if it would have been a variable."""
        self.columns = [other for other in self.columns if other is not column]
        if note and column.name in self.chosen:
            self.notes.append(note)

    def cases(self, rows: Mask) -> float:
        """How many cases the marked rows hold."""
        return float(rows.sum() if self.counts is None else np.nansum(self.counts[rows]))
