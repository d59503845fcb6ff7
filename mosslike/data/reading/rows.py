"""The rows of a frame on their way to becoming a table."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from string import Template
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mosslike.data.counts.numbers import decimal_mark
from mosslike.data.reading.column import Column, Mask
from mosslike.data.reading.options import (
    Options,
    Origin,
    listed_values,
    matching,
    resolve,
    settings,
)
from mosslike.errors import DataError, OptionError, listing, option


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
    dropped: list[str] = field(default_factory=list)  # named in ``drop``
    included: list[str] = field(default_factory=list)  # named in ``include`` or ``where``
    roles: dict[str, list[Column]] = field(default_factory=dict)  # the design and the exposure
    count: Column | None = None
    counts: NDArray[np.float64] | None = None
    from_grid: bool = False
    doubts: dict[str, list[Any]] = field(default_factory=dict)  # values that may be no answer
    notes: list[str] = field(default_factory=list)
    _noted: dict[str, tuple[Any, ...]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.places)

    @property
    def variables(self) -> list[Column]:
        """The chosen columns, in the order in which they were chosen."""
        named = {column.name: column for column in self.columns}
        return [named[name] for name in self.chosen if name in named]

    def besides(self, column: Column) -> list[Column]:
        """All the other columns."""
        return [other for other in self.columns if other is not column]

    def vouched_for(self, column: Column) -> bool:
        """Whether the user named a column as a variable."""
        listed = self.options.columns is not None and column.name in self.chosen
        return listed or column.name in self.included

    def named(self, name: str) -> Column:
        """The column of this name, however the user spelt it."""
        names = [column.name for column in self.columns]
        return self.columns[names.index(name if name in names else resolve([name], names)[0])]

    def listed_levels(self, name: str, known: Sequence[Any]) -> list[Any]:
        """The levels that the user listed for a variable, which has the ``known`` ones."""
        given = settings(self.options.levels, "Sat=Low,Medium,High")
        names = list({*self.names, *self.chosen, name}) if given else []
        orders = [order for key, order in given if name in matching([key], names)]
        if len(orders) > 1:
            raise OptionError(f"the levels of {name!r} are given twice")
        return listed_values(orders[0], known) if orders else []

    def amounts(self, column: Column) -> NDArray[np.float64]:
        """Each row's count, weight or exposure, or NaN. A doubtful decimal mark is refused."""
        self.require_every_value(column, f"pass {option('count', column.name)}")
        texts = (value for value in column.values if isinstance(value, str))
        mark = self.options.decimal or decimal_mark(texts, self.origin.usual_decimal, column.name)
        return column.row_numbers(mark)

    def require_every_value(self, column: Column, remedy: str) -> None:
        """Refuse a column of which a text file had too many values for all to be kept."""
        if column.name in self.origin.overflowed:
            raise DataError(
                f"{column.name!r} has too many distinct values to read from text unless it is "
                f"named; {remedy}, or leave it out with {option('drop', [column.name])}"
            )

    def where(self, row: int | Mask) -> str:
        """A row, or the first that is marked, as the user would look for it."""
        return self.spell_place(int(self.places[row].flat[0]))

    def keep(self, rows: NDArray[Any]) -> None:
        """Keep only the marked or numbered rows."""
        if rows.dtype == bool and rows.all():
            return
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

    def leave_out(self, column: Column) -> None:
        """Remove a column."""
        self.columns = self.besides(column)

    def note(self, text: str, name: str, items: Iterable[object] = (), advice: str = "") -> None:
        """Note something of a column. A text comes once, with every column that it applies to.

        In it, ``$columns``, ``$items`` and ``$advice`` stand for lists of those.
        """
        place, *lists = self._noted.setdefault(text, (len(self.notes), {}, {}, {}))
        for known, new in zip(lists, ([repr(name)], items, [advice]), strict=True):
            known.update(dict.fromkeys(map(str, new)))
        columns, shown, ways = (list(known) for known in lists)
        filled = Template(text).safe_substitute(
            columns=listing(columns, 20), items=listing(shown, 8), advice=listing(ways, 4)
        )
        self.notes[place : place + 1] = [type(text)(filled)]

    def refuse(self, wrong: Mask, what: str, why: str) -> None:
        """Raise an error that names the first of the rows that are marked, if any is."""
        if wrong.any():
            raise DataError(f"{what} in {self.where(wrong)} {why}")

    def cases(self, rows: Mask) -> float:
        """How many cases the marked rows hold."""
        return float(rows.sum() if self.counts is None else np.nansum(self.counts[rows]))
