"""A set of cells of a table, held by its projections."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mosslike.cells import lookup
from mosslike.cells.sparse import Codes
from mosslike.design.dense import DenseTable
from mosslike.design.junction_tree import JunctionTree, full_blocks, mask_of
from mosslike.design.matrix import DenseMatrix, DesignMatrix, TreeMatrix
from mosslike.errors import DataError, TooLargeError, listing
from mosslike.faces.components import lists_within
from mosslike.model import Model
from mosslike.runtime import sizes
from mosslike.runtime.arrays import Mask
from mosslike.runtime.memory import spell_count
from mosslike.structure.graphs import cell_count
from mosslike.table import Table, counts_of


def can_list_cells(table: Table) -> bool:
    """Whether results may go through the table cell by cell."""
    return lists_within(counts_of(table), sizes.LISTED_CELLS)


def require_listed_cells(table: Table, what: str) -> None:
    """Raise :class:`TooLargeError` unless the table :func:`can_list_cells`."""
    if not can_list_cells(table):
        raise TooLargeError(
            f"{what} needs every cell listed; this table has {spell_count(table.size)} cells "
            f"and the limit is {sizes.LISTED_CELLS:,}"
        )


def as_codes(table: Table, cases: pd.DataFrame | Iterable[lookup.Cell]) -> Codes:
    """Cases, given as the rows of a frame or as a list of cells, as rows of level numbers."""
    data = counts_of(table)
    if not isinstance(cases, pd.DataFrame):
        cells = [lookup.one_cell(data, cell) for cell in cases]
        return np.array(cells, np.int16).reshape(-1, len(table.names))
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
    _tree: JunctionTree

    @property
    def size(self) -> int:
        """The exact number of cells."""
        return self._tree.size

    def contains(self, cell: lookup.Cell) -> bool:
        """Whether a cell, given as a tuple of levels or a mapping from names, is in the set."""
        return bool(self._tree.contains(as_codes(self.table, [cell]))[0])

    __contains__ = contains

    def to_array(self) -> Mask:
        """The set as a Boolean array with one axis per variable."""
        return self._mask.reshape(self.table.shape).copy()

    @cached_property
    def _mask(self) -> Mask:
        require_listed_cells(self.table, "this")
        return mask_of(self._tree.blocks, self.table.shape).ravel()

    def _design(self, columns: Codes) -> DesignMatrix:
        """Columns on this set."""
        if can_list_cells(self.table):
            return DenseMatrix(counts_of(self.table).derived(DenseTable), self._mask, columns)
        return TreeMatrix(self._tree, columns)

    def _surroundings(self, columns: Codes) -> DesignMatrix:
        """Columns on all of I."""
        if can_list_cells(self.table):
            dense = counts_of(self.table).derived(DenseTable)
            return DenseMatrix(dense, dense.allowed, columns)
        cliques = [block.term for block in self._tree.blocks]
        return TreeMatrix(JunctionTree(full_blocks(cliques, self.table.shape)), columns)

    def __le__(self, other: CellSet) -> bool:
        if other.table.levels != self.table.levels or other.table.names != self.table.names:
            raise DataError("sets of cells compare only within one table")
        if self.size > other.size:
            return False
        if can_list_cells(self.table):
            return not (self._mask & ~other._mask).any()
        return all(
            block.find(self._tree.project(block.term)).min() >= 0
            for block in other._tree.blocks
            if len(block.rows) < cell_count(block.term, self.table.shape)
        )

    def __lt__(self, other: CellSet) -> bool:
        return self.size < other.size and self <= other

    def __eq__(self, other: Any) -> bool:
        if not isinstance(other, CellSet) or other.table.levels != self.table.levels:
            return False
        return self.size == other.size and self <= other

    def __hash__(self) -> int:
        return hash(self.size)
