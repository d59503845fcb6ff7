"""A contingency table, held as its observed cells."""

from __future__ import annotations

import hashlib
import math
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mosslike.cells import lookup
from mosslike.cells.arrays import Levels, tally_array
from mosslike.cells.frames import tally_frame
from mosslike.cells.options import Options, Origin
from mosslike.cells.sparse import (
    MAX_TOTAL,
    Codes,
    Level,
    SparseCounts,
    among,
    check_names,
    distinct,
    no_cells,
    sum_repeats,
)
from mosslike.errors import DataError, listing, plural
from mosslike.runtime import memory

Derived = TypeVar("Derived")


class Table:
    """Counts over the cells of categorical variables.

    A table is immutable, and stores only the cells with a positive count. Build one with
    :meth:`from_frame`, :meth:`from_array` or :func:`mosslike.read_table`.

    Examples
    --------
    >>> Table.from_array([[3, 0], [1, 4]], names=["smoker", "cough"])
    <Table: 8 cases, 2 variables, 4 cells (1 empty)>
    """

    def __init__(self, tally: SparseCounts) -> None:
        if not isinstance(tally, SparseCounts):
            raise DataError("build a Table with Table.from_frame, Table.from_array or read_table")
        self._tally = tally
        self._local = threading.local()
        if not len(tally.counts):
            raise DataError("the table is empty: every count is zero")
        if not tally.counts.sum() <= MAX_TOTAL:
            raise DataError(f"the counts add up to more than {MAX_TOTAL:g}, which is the limit")
        if len(self._excluded) and (clash := among(tally.cells, self._excluded)).any():
            k = int(clash.argmax())
            raise DataError(
                f"the cell {self._spell_cell(tally.cells[k])} cannot be excluded from the table: "
                f"its count is {tally.counts[k]:g}"
            )

    @classmethod
    def from_array(
        cls, counts: Any, names: Sequence[str] | None = None, *, levels: Levels | None = None
    ) -> Table:
        """Build a table from an array of counts with one axis per variable.

        Names default to a, b, c… and levels to 0, 1, 2…; an ``xarray.DataArray`` brings its own.
        The masked cells of a NumPy masked array are structural zeros.
        """
        return cls(tally_array(counts, names, levels))

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame | pd.Series,
        count: str | bool | None = None,
        *,
        columns: str | Sequence[str] | None = None,
        drop: str | Sequence[str] = (),
        missing: str | None = None,
        na_values: str | Sequence[str] | None = None,
        blank_count: str = "error",
        keep_case: bool = False,
    ) -> Table:
        """Build a table from a frame with one row per case, or one row per cell and a count.

        A Series of counts indexed by the variables, and the output of ``pd.crosstab``, also work.
        Categorical columns keep their order and their unseen levels; other levels are sorted.
        Whatever was assumed is listed in :attr:`notes`.

        Parameters
        ----------
        count
            The count column. ``None`` takes the one numeric column called freq, count, n or the
            like, if there is one; ``False`` says that each row is one case.
        columns, drop
            The variables to keep, in order, or to leave out. A column named in ``columns`` is
            categorical however many values it has.
        missing
            What to do with a case that has a missing value: ``"drop"`` it (the default), give it a
            ``"level"`` of its own, or raise an ``"error"``.
        na_values
            The texts that mark a missing value, besides a blank.
        blank_count
            What a blank count means: an ``"error"``, a ``"zero"``, a ``"structural"`` zero, or an
            ``"unobservable"`` cell (see :meth:`exclude`).
        keep_case
            Keep ``Yes`` and ``yes`` apart.
        """
        options = Options(count, columns, drop, missing, na_values, blank_count, keep_case)
        return cls(tally_frame(frame, options, Origin()))

    def exclude(
        self,
        structural: lookup.Cell | Iterable[lookup.Cell] = (),
        *,
        unobservable: lookup.Cell | Iterable[lookup.Cell] = (),
    ) -> Table:
        """The table without some cells, which must be empty.

        ``structural`` cells cannot occur. ``unobservable`` cells exist but are never recorded, as
        in capture–recapture, so a fit also predicts their counts. Each argument is a slice such as
        ``{"Class": "Crew", "Age": "Child"}`` or ``"Class=Crew,Age=Child"``, a list of slices or of
        cells, or a Boolean array. ``"all-zero"`` is the cell with every variable at level 0.

        Examples
        --------
        >>> Table.from_array([[0, 30], [20, 10]]).exclude(unobservable="all-zero").size
        3
        """
        tally = self._tally
        impossible, hidden = (
            distinct(np.concatenate([known, lookup.matching_cells(tally, slices)]))
            for known, slices in (
                (tally.structural, structural),
                (tally.unobservable, unobservable),
            )
        )
        hidden = hidden[~among(hidden, impossible)]
        return Table(replace(tally, structural=impossible, unobservable=hidden))

    def margin(self, names: Sequence[str]) -> Table:
        """The marginal table of some variables, in the order given.

        A cell of the margin is excluded if every cell that it covers is.
        """
        tally = self._tally
        names = [names] if isinstance(names, str) else list(names)
        axes = [lookup.variable_number(tally.names, name) for name in names]
        check_names(names)
        cells, counts = sum_repeats([tally.cells[:, v] for v in axes], tally.counts)
        structural = unobservable = no_cells(len(axes))
        if len(self._excluded):
            covered = math.prod(size for v, size in enumerate(self.shape) if v not in axes)
            structural, excluded = (
                found[hits == covered]
                for group in (tally.structural, self._excluded)
                for found, hits in [sum_repeats([group[:, v] for v in axes], None)]
            )
            unobservable = excluded[~among(excluded, structural)]
        levels = tuple(tally.levels[v] for v in axes)
        labels = {name: label for name, label in tally.labels.items() if name in names}
        return Table(
            SparseCounts(tuple(names), levels, cells, counts, structural, unobservable, labels)
        )

    @property
    def names(self) -> tuple[str, ...]:
        """The variables' names."""
        return self._tally.names

    @property
    def levels(self) -> dict[str, tuple[Level, ...]]:
        """Each variable's levels. The first is the baseline."""
        return dict(zip(self.names, self._tally.levels, strict=True))

    @property
    def labels(self) -> dict[str, str]:
        """A readable description of each variable, or its name if it has none."""
        return {name: self._tally.labels.get(name, name) for name in self.names}

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, merged or dropped when the data were read."""
        return self._tally.notes

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of levels of each variable."""
        return tuple(len(levels) for levels in self._tally.levels)

    @cached_property
    def n(self) -> float:
        """N, the sum of the counts; an ``int`` if it is a whole number."""
        total = math.fsum(self._tally.counts)
        return int(total) if total.is_integer() else total

    @cached_property
    def size(self) -> int:
        """|I|, the number of cells, not counting excluded ones."""
        return math.prod(self.shape) - len(self._excluded)

    @property
    def observed_cells(self) -> int:
        """|I₊|, the number of cells with a positive count."""
        return len(self._tally.counts)

    def to_array(self) -> NDArray[np.float64]:
        """The counts as a dense array with one axis per variable; excluded cells hold zero."""
        self._require_cells(8)
        counts = np.zeros(self.shape)
        counts[tuple(self._tally.cells.T)] = self._tally.counts
        return counts

    def to_frame(self, *, zeros: bool = False) -> pd.DataFrame:
        """One row per observed cell, or with ``zeros`` per cell of I, and a ``count`` column.

        A result column that would take a variable's name gets a trailing underscore.
        """
        if not zeros:
            return self._frame(self._tally.cells, count=self._tally.counts)
        cells = self._all_cells()
        return self._frame(cells, count=self.to_array()[tuple(cells.T)])

    def describe(self) -> str:
        """What was read and assumed, each variable's levels, and how sparse the table is."""
        tally, width = self._tally, max(map(len, self.names))
        lines = [self._headline(), *(f"Note: {note}" for note in self.notes), ""]
        for v, (name, levels) in enumerate(self.levels.items()):
            totals = np.bincount(tally.cells[:, v], tally.counts, len(levels))
            shown = [
                f"{level} ({total:,.10g})" for level, total in zip(levels, totals, strict=True)
            ]
            label = f"{tally.labels[name]}: " if name in tally.labels else ""
            lines.append(f"{name:{width}}  {label}{listing(shown)}")
        lines.append(
            f"\nObserved: {plural(self.observed_cells, 'cell')}, "
            f"{(tally.counts == 1).sum():,} of them once. "
            f"Empty: {1 - self.observed_cells / self.size:.1%} of the table. "
            f"Largest count: {tally.counts.max():,.10g}."
        )
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Table: {self._headline()}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._fingerprint == other._fingerprint

    def __hash__(self) -> int:
        return hash(self._fingerprint)

    def __reduce__(self) -> tuple[type[Table], tuple[SparseCounts]]:
        return Table, (self._tally,)

    def _headline(self) -> str:
        empty, excluded = self.size - self.observed_cells, len(self._excluded)
        return (
            f"{plural(self.n, 'case')}, {plural(len(self.names), 'variable')}, "
            f"{memory.spell_count(self.size)} cells ({memory.spell_count(empty)} empty"
            + (f"; {excluded:,} more excluded)" if excluded else ")")
        )

    @cached_property
    def _excluded(self) -> Codes:
        return np.concatenate([self._tally.structural, self._tally.unobservable])

    @cached_property
    def _fingerprint(self) -> str:
        """A digest of everything that results depend on."""
        tally = self._tally
        levels = [[str(level) for level in axis] for axis in tally.levels]
        sizes = len(tally.cells), len(tally.structural), len(tally.unobservable)
        digest = hashlib.sha256(repr((tally.names, levels, sizes)).encode())
        for cells in (tally.cells, tally.structural, tally.unobservable):
            digest.update(cells.astype("<i2").tobytes())
        digest.update(tally.counts.astype("<f8").tobytes())
        return digest.hexdigest()

    def _derived(self, build: Callable[[Table], Derived]) -> Derived:
        """``build(self)``, kept with the table. It may be mutable, so each thread has its own."""
        kept = self._local.__dict__
        key = f"{build.__module__}.{build.__qualname__}"
        if key not in kept:
            kept[key] = build(self)
        return kept[key]

    def _require_cells(self, bytes_per_cell: int) -> None:
        cells = math.prod(self.shape)
        memory.require(
            cells * bytes_per_cell,
            f"listing the {memory.spell_count(cells)} cells of this table",
            "use fewer variables or merge levels",
        )

    def _all_cells(self) -> Codes:
        """The cells of I, in C order."""
        self._require_cells(12 * len(self.names) + 64)
        allowed = np.ones(self.shape, bool)
        allowed[tuple(self._excluded.T)] = False
        return np.argwhere(allowed).astype(np.int16)

    def _frame(self, cells: Codes, **values: Any) -> pd.DataFrame:
        """Cells as categorical columns, followed by a column for each of ``values``."""
        columns: dict[str, Any] = {
            name: pd.Categorical.from_codes(
                cells[:, v], pd.Index(list(levels), tupleize_cols=False)
            )
            for v, (name, levels) in enumerate(self.levels.items())
        }
        for name, column in values.items():
            if name == "count" and not (column % 1).any():
                column = column.astype(np.int64)
            while name in columns:
                name += "_"
            columns[name] = column
        return pd.DataFrame(columns)

    def _spell_cell(self, cell: Iterable[int]) -> str:
        tally = self._tally
        return ", ".join(f"{tally.names[v]}={tally.levels[v][k]}" for v, k in enumerate(cell))


def check_table(table: object) -> None:
    """Raise :class:`DataError` unless given a :class:`Table`."""
    if not isinstance(table, Table):
        raise DataError(
            f"expected a Table, not {type(table).__name__}; "
            "build one with Table.from_frame, Table.from_array or read_table"
        )
