"""The sets F₁ and F₂, with their ranks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mosslike.data.counts.lookup import Cell
from mosslike.data.counts.sparse import Codes
from mosslike.data.table import Table, counts_of
from mosslike.errors import TooLargeError
from mosslike.faces import components, reasons
from mosslike.faces.cells import CellSet, as_codes, can_list_cells
from mosslike.faces.held import HeldCells
from mosslike.faces.matrices import exact, triangulation
from mosslike.faces.matrices.dense import DenseTable
from mosslike.faces.matrices.junction_tree import (
    CliqueTable,
    JunctionTree,
    full_blocks,
    mask_of,
    whole,
)
from mosslike.faces.matrices.matrix import count_columns, list_columns
from mosslike.faces.matrices.modular import Elimination
from mosslike.faces.reasons import Form, Reason
from mosslike.kernels.message_passing import design_flags
from mosslike.models import graphs
from mosslike.models.model import Model, masks_of
from mosslike.models.terms import Term
from mosslike.runtime.arrays import Mask
from mosslike.runtime.memory import spell_count

_FEW_CELLS = 1_500
# An outer set is held as a tree only if its cliques have at most this many cells in all.
_MOST_TREE_CELLS = 1 << 21


class BoundSet(CellSet):
    """A set of cells with its ``size``, its ``dimension`` (the rank of X on it) and membership."""

    def __init__(self, table: Table, model: Model, cells: Mask | JunctionTree | None) -> None:
        self.table, self.model = table, model
        self._held = None if cells is None else HeldCells(counts_of(table), cells)

    @property
    def _cells(self) -> HeldCells:  # type: ignore[override]
        if self._held is None:
            raise TooLargeError("the outer set is too wide for that")
        return self._held

    @cached_property
    def dimension(self) -> Any:
        """The rank of the design matrix on the set."""
        table, generators = self.table, masks_of(self.model)
        if can_list_cells(table):
            dense = counts_of(table).derived(DenseTable)
            return len(exact.basis_on(dense.columns(generators), dense.mask_sums(self._cells.mask)))
        columns = list_columns(table.shape, generators)
        if self.size <= min(_FEW_CELLS, len(columns)):
            cells = self._cells.tree.project((1 << len(table.shape)) - 1).rows
            rows = design_flags(columns, cells).astype(np.float64)
            return len(exact.compact_echelon(rows @ rows.T)[0])
        return len(self._cells.matrix(columns).echelon(counts_of(table).cells)[0])

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.size and spell_count(self.size)} cells>"


class OuterSet(BoundSet):
    """The cells that lie on the face of every chosen sub-model.

    Where even this set is too wide for a tree, its ``size`` and ``dimension`` are ``None``.
    """

    def __init__(self, table: Table, model: Model, subsets: Sequence[Term]) -> None:
        generators = masks_of(model)
        self._margins = {term for subset in subsets for term in graphs.induced(generators, subset)}
        self._hidden = components.hidden_faces(counts_of(table), generators, subsets)
        margins = [
            components.observed_margin(counts_of(table), term) for term in sorted(self._margins)
        ]
        self._limits: list[CliqueTable] = [
            limit
            for limit in margins
            if len(limit.rows) < graphs.cell_count(limit.term, table.shape)
        ] + [limit for _, face in self._hidden for limit in face.margins()]
        cells = (
            mask_of(self._limits, table.shape)
            if can_list_cells(table)
            else self._as_tree(table, model)
        )
        super().__init__(table, model, cells)

    def _as_tree(self, table: Table, model: Model) -> JunctionTree | None:
        terms = (*masks_of(model), *(limit.term for limit in self._limits))
        cliques = triangulation.triangulate(terms, table.shape)
        if sum(graphs.cell_count(clique, table.shape) for clique in cliques) > _MOST_TREE_CELLS:
            return None
        return JunctionTree.within(
            full_blocks(cliques, table.shape), [(limit.term, limit) for limit in self._limits]
        )

    @property
    def size(self) -> Any:
        if not self._limits:
            return self.table.size
        return super().size if self._held else None

    @cached_property
    def dimension(self) -> Any:
        if not self._limits:
            return count_columns(self.table.shape, masks_of(self.model))
        return super().dimension if self._held else None

    def contains(self, cell: Cell) -> bool:
        return bool(self.holds(as_codes(self.table, [cell]))[0])

    __contains__ = contains

    def holds(self, cells: Codes) -> Mask:
        """Which of some cells, given as rows of level numbers, are in the set."""
        found = [limit.find(whole(cells)) >= 0 for limit in self._limits]
        return np.logical_and.reduce([np.ones(len(cells), bool), *found])

    @cached_property
    def _equations(self) -> tuple[list[reasons.Setting], list[Form]]:
        small = [term for term in self._margins if reasons.is_small(counts_of(self.table), term)]
        forms = [
            f for part in self._hidden for f in reasons.hidden_forms(counts_of(self.table), *part)
        ]
        unique = {frozenset(form.items()): form for form in forms}
        return list(reasons.empty_margins(counts_of(self.table), small)), list(unique.values())

    @property
    def reasons(self) -> tuple[Reason, ...]:
        """The equations that define the set. They all hold on the face too."""
        settings, forms = self._equations
        margins = [reasons.margin_reason(counts_of(self.table), setting) for setting in settings]
        return (*margins, *(reasons.hidden_reason(counts_of(self.table), form) for form in forms))

    def codimension(self) -> int:
        """At most the rank of the equations, each of which takes a dimension from the face."""
        from scipy.sparse import csr_array

        settings, forms = self._equations
        forms = [
            *(reasons.indicator(counts_of(self.table), setting) for setting in settings),
            *forms,
        ]
        place: dict[reasons.Setting, int] = {}
        entries = [
            (float(weight), k, place.setdefault(setting, len(place)))
            for k, form in enumerate(forms)
            if max(map(abs, form.values())) < 1 << 12  # so that the Gram matrix is exact
            for setting, weight in form.items()
        ]
        if not entries:
            return 0
        weights, rows, columns = zip(*entries, strict=True)
        matrix = csr_array((weights, (rows, columns)))
        square = matrix @ matrix.T if len(forms) < len(place) else matrix.T @ matrix
        return len(Elimination(square.toarray()).pivots)
