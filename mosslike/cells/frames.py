"""Count the cells of a data frame, with one row per case or one row per cell."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mosslike.cells import roles, totals
from mosslike.cells.column import Column, read_counts, read_levels, tidy
from mosslike.cells.options import Options, Origin
from mosslike.cells.sparse import (
    Codes,
    Level,
    SparseCounts,
    check_level_count,
    check_names,
    no_cells,
    sum_repeats,
)
from mosslike.errors import DataError, TooLargeError, listing, option, plural

MISSING_LEVEL = "(missing)"


def tally_frame(frame: Any, options: Options, origin: Origin) -> SparseCounts:
    """Count a DataFrame, a Series of counts with a MultiIndex, or the output of ``pd.crosstab``."""
    if isinstance(frame, pd.DataFrame) and options.count is None and _is_crosstab(frame):
        frame = frame.stack(list(range(frame.columns.nlevels)), future_stack=True)
    if isinstance(frame, pd.Series):
        names = [f"level_{k}" if n is None else n for k, n in enumerate(frame.index.names)]
        counts = "count" + "_" * max(len(str(name)) for name in names)
        frame = frame.rename_axis(names).rename(counts).reset_index()
        options = replace(options, count=counts)
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"expected a pandas DataFrame or Series, not {type(frame).__name__}")
    if isinstance(frame.index, pd.MultiIndex) and all(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return _Tallier(frame, options, origin).run()


def _is_crosstab(frame: pd.DataFrame) -> bool:
    named = None not in [*frame.index.names, *frame.columns.names]
    return named and all(pd.api.types.is_numeric_dtype(dtype) for dtype in frame.dtypes)


class _Tallier:
    """Takes one frame through the steps of :meth:`run`, noting whatever it assumes."""

    def __init__(self, frame: pd.DataFrame, options: Options, origin: Origin) -> None:
        if frame.empty:
            raise DataError("the table is empty: it has no rows")
        self.options, self.origin = options, origin
        self.notes: list[str] = []
        self.index = frame.index
        self.rows = np.arange(len(frame), dtype=np.int32)
        self.counts: NDArray[np.float64] | None = None
        names = [tidy(str(name)) for name in frame.columns]
        unnamed = {k: f"column {k + 1}" for k, name in enumerate(names) if not name}
        self.unnamed = set(unnamed.values())
        names = [unnamed.get(k, name) for k, name in enumerate(names)]
        self.count = None
        if not isinstance(options.count, bool | None):
            self.count = roles.resolve([options.count], names)[0]
        chosen = names if options.columns is None else roles.resolve(options.columns, names)
        dropped = roles.resolve(options.drop, names)
        chosen = [name for name in chosen if name not in dropped]
        # The count need not be among the chosen columns, so each candidate comes along.
        candidates = filter(roles.named_like_a_count, names) if options.count is None else []
        self.extras = [n for n in [self.count, *candidates] if n and n not in chosen + dropped]
        if self.count in dropped:
            raise DataError(f"{self.count!r} is the count, so it cannot be dropped")
        wanted = chosen + self.extras
        check_names([name for name in names if name in set(wanted)])
        self.columns = [
            Column.from_series(name, frame.iloc[:, k], str(frame.columns[k]) in origin.raw)
            for name in wanted
            for k in [names.index(name)]
        ]

    def run(self) -> SparseCounts:
        self._drop_padding()
        self._take_counts()
        self._drop_totals()
        self._check_counts()
        if self.options.columns is None:
            counted = self.counts is not None
            self.columns = roles.screen(self.columns, counted, self.options, self.notes)
        check_names([column.name for column in self.columns])
        codes, levels = self._read_variables()
        excluded = self._blank_cells(codes)
        kind, empty = self.options.blank_count, no_cells(len(codes))
        cells, counts = sum_repeats(
            codes, None if self.counts is None else np.nan_to_num(self.counts)
        )
        if self.counts is not None and (repeats := int((self.counts > 0).sum()) - len(cells)):
            self.notes.append(
                f"{plural(repeats, 'row')} repeated a cell, and the counts were added"
            )
        return SparseCounts(
            tuple(column.name for column in self.columns),
            tuple(map(tuple, levels)),
            cells,
            counts,
            structural=excluded if kind == "structural" else empty,
            unobservable=excluded if kind == "unobservable" else empty,
            notes=tuple(self.notes),
        )

    def _where(self, row: int) -> str:
        position = int(self.rows[row])
        if self.origin.first_row is None:
            return f"the row with index {self.index[position]!s}"
        return f"row {position + self.origin.first_row:,}"

    def _keep(self, rows: NDArray[np.bool_]) -> None:
        if not rows.all():
            self.columns = [column.take(rows) for column in self.columns]
            self.rows = self.rows[rows]
            self.counts = None if self.counts is None else self.counts[rows]

    def _drop_padding(self) -> None:
        """Drop empty rows and columns, notes under the table, and R's row names."""
        filled = np.zeros(len(self.rows), bool)
        for column in list(self.columns):
            present = ~column.blank()
            filled |= present
            if not present.any() and column.name != self.count:
                self.columns = [other for other in self.columns if other is not column]
                if column.name not in self.unnamed:
                    self.notes.append(f"column {column.name!r} is empty, and was left out")
        if not filled.any():
            raise DataError("the table is empty: it has no values")
        if self.origin.first_row is not None:
            # A file may end in empty rows, but one among the data may be a case with no answers.
            if gaps := int((~filled[filled.argmax() : len(filled) - filled[::-1].argmax()]).sum()):
                self.notes.append(f"skipped {plural(gaps, 'empty row')}")
            self._keep(filled)
            if extra := totals.footnotes(self.columns, self.rows):
                self.notes.append(f"{self._where(-extra)} and below were skipped as a footnote")
                self._keep(np.arange(len(self.rows)) < len(self.rows) - extra)
        unguided = self.options.count is None and self.options.columns is None
        if unguided and not any(roles.named_like_a_count(c.name) for c in self.columns):
            roles.refuse_cross_tabulation(self.columns)
        first = self.columns[0]
        row_names = first.name in ("column 1", "Unnamed: 0") and self.options.columns is None
        if row_names and len(self.columns) > 1 and len(first.seen) >= len(self.rows) - 1 > 0:
            self.notes.append("the unnamed first column holds row names, and was left out")
            del self.columns[0]

    def _take_counts(self) -> None:
        if self.options.count in (None, True):
            self.count = roles.find_count(self.columns, self.notes)
        named = {column.name: column for column in self.columns}
        self.columns = [c for c in self.columns if c.name not in (self.count, *self.extras)]
        check_names([column.name for column in self.columns])
        if self.count is None:
            if self.options.count or self.options.blank_count != "error":
                raise DataError(f"no count column was recognised; name it with {option('count')}")
            return
        if self.count in self.origin.overflowed:
            raise TooLargeError(
                f"the count column {self.count!r} has too many distinct values to read from text; "
                "round the weights, or save the data as Parquet"
            )
        self.counts, wrong = read_counts(named[self.count], self.options, self.origin)
        if wrong.any():
            row = int(wrong.argmax())
            raise DataError(
                f"the count in {self._where(row)} is not a number: "
                f"column {self.count!r} holds {named[self.count].at(row)!r}"
            )

    def _drop_totals(self) -> None:
        found = totals.total_rows(self.columns, self.counts)
        if found.any():
            where = listing([self._where(int(row)) for row in np.flatnonzero(found)], 3)
            self.notes.append(f"totals were left out: {where}")
            self._keep(~found)
        counted = self.counts is not None and len(self.rows) > 2
        if counted and self.options.columns is None and totals.unexplained_total(self.columns):
            raise DataError(
                f"{self._where(-1)} is called a total, but is not the sum of the others; "
                f"correct or delete it, or keep it by naming the variables in {option('columns')}"
            )

    def _check_counts(self) -> None:
        if self.counts is None:
            return
        if (negative := self.counts < 0).any():
            row = int(negative.argmax())
            raise DataError(f"the count in {self._where(row)} is negative: {self.counts[row]:g}")
        if self.options.blank_count == "error" and (blank := np.isnan(self.counts)).any():
            raise DataError(
                f"the count in {self._where(int(blank.argmax()))} is blank; "
                "fill it in, or say what "
                f"it means with {option('blank_count', 'structural')}, 'unobservable' or 'zero'"
            )

    def _read_variables(self) -> tuple[list[NDArray[Any]], list[list[Level]]]:
        """Number the levels of each variable, and apply the policy for missing values."""
        codes, levels, gaps = [], [], {}
        incomplete = np.zeros(len(self.rows), bool)
        for column in self.columns:
            check_level_count(column.name, len(column.seen))
            numbers, found = read_levels(column, self.options, self.origin, self.notes)
            check_level_count(column.name, len(found))
            if (absent := numbers < 0).any():
                if self.options.missing == "error":
                    raise DataError(
                        f"{column.name!r} is missing in {self._where(int(absent.argmax()))}; "
                        f"pass {option('missing', 'drop')} or {option('missing', 'level')}"
                    )
                gaps[column.name] = self._cases(absent)
                incomplete |= absent
                if self.options.missing == "level":
                    found += [] if MISSING_LEVEL in found else [MISSING_LEVEL]
                    numbers[absent] = found.index(MISSING_LEVEL)
            codes.append(numbers)
            levels.append(found)
        if gaps:
            self._settle_missing(incomplete, gaps, codes, levels)
        return codes, levels

    def _settle_missing(
        self,
        incomplete: NDArray[np.bool_],
        gaps: dict[str, float],
        codes: list[NDArray[Any]],
        levels: list[list[Level]],
    ) -> None:
        worst = sorted(gaps, key=gaps.__getitem__, reverse=True)
        where = listing([f"{name}: {gaps[name]:,.10g}" for name in worst], 6)
        cases = plural(self._cases(incomplete), "case")
        if self.options.missing == "level":
            self.notes.append(
                f"{cases} with missing values kept, at the level {MISSING_LEVEL} ({where})"
            )
            return
        if incomplete.all():
            raise DataError(
                f"every case has a missing value ({where}); pass {option('missing', 'level')}, "
                f"or leave columns out with {option('drop', worst[:1])}"
            )
        total = self._cases(np.ones_like(incomplete))
        self.notes.append(
            f"dropped {cases} of {total:,.10g} for missing values ({where}); "
            f"{option('missing', 'level')} keeps them"
        )
        self._keep(~incomplete)
        for v, column in enumerate(self.columns):
            codes[v] = codes[v][~incomplete]
            if not column.declared:  # a level seen only in dropped rows goes with them
                used = np.bincount(codes[v], minlength=len(levels[v])) > 0
                codes[v] = (np.cumsum(used) - 1).astype(codes[v].dtype)[codes[v]]
                levels[v] = [level for level, kept in zip(levels[v], used, strict=True) if kept]

    def _cases(self, rows: NDArray[np.bool_]) -> float:
        return float(rows.sum() if self.counts is None else np.nansum(self.counts[rows]))

    def _blank_cells(self, codes: list[NDArray[Any]]) -> Codes:
        if self.counts is None or not (blank := np.isnan(self.counts)).any():
            return no_cells(len(codes))
        meaning = {"zero": "zero", "structural": "structural zeros"}
        self.notes.append(
            f"read {plural(blank.sum(), 'blank count')} as "
            + meaning.get(self.options.blank_count, "cells that cannot be observed")
        )
        return sum_repeats([numbers[blank] for numbers in codes], None)[0]
