"""Match a user's rows to the levels of the table that was read from them, and write levels back."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

from mosslike.data.counts.lookup import find_level
from mosslike.data.counts.sparse import BLANK, Codes, SparseCounts
from mosslike.data.reading import words
from mosslike.data.reading.column import Column, as_number, tidy
from mosslike.data.reading.indicators import UNTICKED
from mosslike.data.reading.levels import RARE
from mosslike.data.reading.marks import standings
from mosslike.data.reading.missing import keep_subpopulation
from mosslike.data.reading.options import Options, Origin
from mosslike.data.reading.orders import band_places
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, MosslikeWarning, listing

_FOREIGN = -2  # in place of a level's number, for a value that is neither a level nor a blank


class OwnRows:
    """``cases`` has the level numbers of the rows that the reading's ``where`` keeps."""

    def __init__(self, frame: pd.DataFrame, data: SparseCounts, reading: Options) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise DataError(f"expected a pandas DataFrame of cases, not {type(frame).__name__}")
        names = [tidy(str(name)) or f"column {k + 1}" for k, name in enumerate(frame.columns)]
        self._frame, self._data = frame, data
        self._columns = {v: names.index(name) for v, name in enumerate(data.names) if name in names}
        if not self._columns:
            raise DataError(f"the rows have no column for any of {listing(data.names)}")
        counts = [name for name in names if words.is_count(name) and name not in data.names]
        if counts and len(frame) < data.n and reading.count is not False:
            raise DataError(
                f"imputation needs a row for each case, but {counts[0]!r} counts several in each; "
                "Table.to_cases() lists them"
            )

        def rows_of(places: Any) -> Rows:
            columns = [Column.from_series(names[k], frame.iloc[:, k], True) for k in places]
            every = np.arange(len(frame))
            return Rows(
                reading, Origin(), columns, every, str, names, chosen=[c.name for c in columns]
            )

        rows = rows_of(range(len(names)) if reading.where else [])
        keep_subpopulation(rows, ())
        self._places, rows = rows.places, rows_of(self._columns.values())
        self._codes = np.full((len(self._places), len(data.names)), _FOREIGN, np.int16)
        for v, column in zip(self._columns, rows.columns, strict=True):
            self._codes[:, v] = _level_numbers(data, v, column, rows, self._places)
        self.cases: Codes = np.maximum(self._codes, BLANK)

    def filled(self, cases: Codes, random: np.random.Generator) -> pd.DataFrame:
        """The frame, in which each blank has the value of a random row at the level drawn."""
        frame = self._frame.copy()
        for v, k in self._columns.items():
            sources, unseen = np.arange(len(frame)), dict[int, Any]()
            for level in np.unique(cases[self._codes[:, v] == BLANK, v]):
                takers = self._places[(self._codes[:, v] == BLANK) & (cases[:, v] == level)]
                if len(donors := self._places[self._codes[:, v] == level]):
                    sources[takers] = random.choice(donors, len(takers))
                else:
                    unseen |= dict.fromkeys(takers, self._data.levels[v][level])
            column = frame.iloc[:, k].array.take(sources)
            if unseen:
                column = np.array(column, object)
                column[list(unseen)] = list(unseen.values())
            frame.isetitem(k, pd.Series(column, frame.index, column.dtype))
        return frame


def _level_numbers(data: SparseCounts, v: int, column: Column, rows: Rows, places: Any) -> Any:
    """The level of a column in some rows.

    A value that is no level is a blank if reading would make it one. If the table has blanks of
    its own there, so is any other, since only an option that we were not told of can explain it.
    """
    levels, name, marks = data.levels[v], data.names[v], standings(column, rows)
    bands, has_blanks = _bands(levels), data.level_totals(v)[-1] > 0
    used = set(column.codes[places].tolist())
    numbers, odd = np.full(len(column.values), BLANK), []
    spelt = column.numbers(rows.options.decimal)
    for k, value in enumerate(column.values):
        if value is not None and (level := find_level(levels, value)) is not None:
            numbers[k] = level
        elif (
            marks.get(value, "doubtful") != "doubtful"
            or words.marks_missing(value)
            or words.is_unscored(value)
        ):
            kept = [levels.index(x) for x in (UNTICKED, "(missing)") if x in levels]
            numbers[k] = kept[0] if kept else BLANK
        elif bands and (band := _band_of(value, spelt[value], bands, has_blanks)) is not None:
            numbers[k] = band
        elif RARE in levels:
            numbers[k] = levels.index(RARE)
        else:
            numbers[k] = BLANK if has_blanks else _FOREIGN
            odd += [repr(value)] if k in used else []
    if odd:
        fate = "taken as a blank, and filled" if has_blanks else "left as it is"
        message = f"{name!r} has no level {listing(odd, 6)}, so that was {fate}"
        warnings.warn(message, MosslikeWarning, stacklevel=5)
    return numbers[column.codes[places]]


def _bands(levels: tuple[Any, ...]) -> list[tuple[float, float]]:
    """The ends of each level, if the levels are the groups into which a number was cut."""
    ends: Any = [[as_number(end) for end in str(level).split(" to ")] for level in levels]
    if max(map(len, ends)) != 2 or any(None in pair for pair in ends):
        return []
    return [(pair[0], pair[-1]) for pair in ends]


def _band_of(
    value: Any, x: float | None, bands: list[tuple[float, float]], strict: bool
) -> int | None:
    """The nearest group. If ``strict``, a number beyond them all, but for rounding, has none."""
    if x is None:  # an open end, such as "89 or older", counts as its limit
        x = band_places([value]).get(value, [None])[0]
    if x is None:
        return None
    gaps = [max(low - x, x - high, 0) for low, high in bands]
    outside = not min(bands)[0] <= x <= max(bands)[1] and min(gaps) > 1e-3 * abs(x)
    return None if strict and outside else int(np.argmin(gaps))
