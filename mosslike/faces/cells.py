"""A set of cells of a table, held by its projections."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from mosslike.data.counts import lookup
from mosslike.data.counts.sparse import Codes
from mosslike.data.table import Table, counts_of
from mosslike.errors import DataError, listing
from mosslike.faces.held import HeldCells, can_list, require_listed
from mosslike.models.model import Model
from mosslike.runtime.arrays import Mask


def can_list_cells(table: Table) -> bool:
    """Whether results may go through the table cell by cell."""
    return can_list(counts_of(table))


def require_listed_cells(table: Table, what: str) -> None:
    """Raise :class:`TooLargeError` unless the table :func:`can_list_cells`."""
    require_listed(counts_of(table), what)


def as_codes(table: Table, cases: pd.DataFrame | Iterable[lookup.Cell]) -> Codes:
    """Cases, given as the rows of a frame or as a list of cells, as rows of level numbers."""
    data = counts_of(table)
    if not isinstance(cases, pd.DataFrame):
        cells = [lookup.one_cell(data, cell) for cell in cases]
        return np.array(cells, np.int16).reshape(-1, len(table.names))
    cases = cases.rename(columns=str)
    if absent := [name for name in table.names if name not in cases.columns]:
        raise DataError(f"the cases have no column for {listing(absent)}")
    codes = np.empty((len(cases), len(table.names)), np.int16)
    for v, name in enumerate(table.names):
        numbers, values = pd.factorize(cases[name], use_na_sentinel=False)
        codes[:, v] = np.array([lookup.level_number(data, v, x) for x in values], int)[numbers]
    return codes


class CellSet:
    """Cells of a table that need not be listed. Sets compare with ``==``, ``<=`` and ``<``."""

    table: Table
    model: Model
    _cells: HeldCells

    @property
    def size(self) -> int:
        """The exact number of cells."""
        return self._cells.size

    def contains(self, cell: lookup.Cell) -> bool:
        """Whether a cell, given as a tuple of levels or a mapping from names, is in the set."""
        return bool(self._cells.tree.contains(as_codes(self.table, [cell]))[0])

    __contains__ = contains

    def to_array(self) -> Mask:
        """The set as a Boolean array with one axis per variable."""
        return self._cells.mask.reshape(self.table.shape).copy()

    def __le__(self, other: CellSet) -> bool:
        if other.table.levels != self.table.levels or other.table.names != self.table.names:
            raise DataError("sets of cells compare only within one table")
        return self._cells.lies_within(cells_of(other))

    def __lt__(self, other: CellSet) -> bool:
        return self.size < other.size and self <= other

    def __eq__(self, other: Any) -> bool:
        if not isinstance(other, CellSet) or other.table.levels != self.table.levels:
            return False
        return self.size == other.size and self <= other

    def __hash__(self) -> int:
        return hash(self.size)


def cells_of(cells: CellSet) -> HeldCells:
    """The plain value that a face or a bound wraps."""
    return cells._cells
