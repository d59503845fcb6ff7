"""A set of cells of a table, held as a mask or by its projections."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from mosslike.data.counts.sparse import Codes, SparseCounts
from mosslike.errors import TooLargeError
from mosslike.faces.components import lists_within
from mosslike.faces.matrices.dense import DenseTable
from mosslike.faces.matrices.junction_tree import JunctionTree, full_blocks, mask_of, whole
from mosslike.faces.matrices.matrix import DenseMatrix, DesignMatrix, TreeMatrix
from mosslike.models.graphs import cell_count
from mosslike.runtime import sizes
from mosslike.runtime.arrays import Mask
from mosslike.runtime.memory import spell_count


def can_list(counts: SparseCounts) -> bool:
    """Whether results may go through the table cell by cell."""
    return lists_within(counts, sizes.LISTED_CELLS)


def require_listed(counts: SparseCounts, what: str) -> None:
    """Raise :class:`TooLargeError` unless one :func:`can_list` the table."""
    if not can_list(counts):
        raise TooLargeError(
            f"{what} needs every cell listed; this table has {spell_count(counts.size)} cells "
            f"and the limit is {sizes.LISTED_CELLS:,}"
        )


class HeldCells:
    """Some cells of a table. Whichever form they are given in, the other is made when needed."""

    def __init__(self, counts: SparseCounts, cells: Mask | JunctionTree) -> None:
        self.counts, self._given = counts, cells

    @cached_property
    def tree(self) -> JunctionTree:
        """The set by its projections."""
        if isinstance(self._given, JunctionTree):
            return self._given
        return JunctionTree([whole(np.argwhere(self._given))])

    @cached_property
    def mask(self) -> Mask:
        """The set as a flat array in C order."""
        require_listed(self.counts, "this")
        if isinstance(self._given, JunctionTree):
            return mask_of(self._given.blocks, self.counts.shape).ravel()
        return self._given.ravel()

    @property
    def size(self) -> int:
        """The exact number of cells."""
        if isinstance(self._given, JunctionTree):
            return self._given.size
        return int(np.count_nonzero(self._given))

    def matrix(self, columns: Codes) -> DesignMatrix:
        """Columns on this set."""
        if can_list(self.counts):
            return DenseMatrix(self.counts.derived(DenseTable), self.mask, columns)
        return TreeMatrix(self.tree, columns)

    def surroundings(self, columns: Codes) -> DesignMatrix:
        """Columns on all of I."""
        if can_list(self.counts):
            dense = self.counts.derived(DenseTable)
            return DenseMatrix(dense, dense.allowed, columns)
        cliques = [clique.term for clique in self.tree.blocks]
        return TreeMatrix(JunctionTree(full_blocks(cliques, self.counts.shape)), columns)

    def lies_within(self, other: HeldCells) -> bool:
        """Whether every cell is also in another set of the same table."""
        if self.size > other.size:
            return False
        if can_list(self.counts):
            return not (self.mask & ~other.mask).any()
        return all(
            clique.find(self.tree.project(clique.term)).min() >= 0
            for clique in other.tree.blocks
            if len(clique.rows) < cell_count(clique.term, self.counts.shape)
        )
