"""The parameters μ_i = log m(i)/m(0) of Wang, Rauh and Massam, section 4.2."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from mosslike.data.counts.sparse import Codes
from mosslike.data.table import Table, counts_of
from mosslike.errors import SolverError
from mosslike.faces.matrices.junction_tree import whole
from mosslike.faces.matrices.matrix import DesignMatrix
from mosslike.kernels.message_passing import design_flags

# A 0/1 row that is this far, relative to its length, from the span of others is independent.
_INDEPENDENT = 1e-7


def zero_cell(table: Table) -> Codes:
    """The cell that the μ are relative to: the baseline if observed, or else the fullest."""
    data = counts_of(table)
    k = 0 if not data.cells[0].any() else int(data.counts.argmax())
    return data.cells[k : k + 1]


def independent_cells(table: Table, designs: Sequence[DesignMatrix]) -> list[Codes]:
    """For X on each of some nested sets, the cells that extend a basis of rows to span it.

    The zero cell comes first, and then observed cells by falling count.
    """
    data, columns = counts_of(table), designs[0].columns
    observed = np.concatenate([zero_cell(table), data.cells[np.argsort(-data.counts, stable=True)]])
    basis, used, found = np.empty((len(columns), len(columns))), 0, []
    for matrix in designs:
        candidates, pivots, _ = matrix.spanning_cells(observed)
        chosen = []
        for cell, row in _rows(columns, candidates):
            if used == len(pivots):
                break
            rest = row - basis[:used] @ row @ basis[:used]
            if np.linalg.norm(rest) > _INDEPENDENT * np.linalg.norm(row):
                rest -= basis[:used] @ rest @ basis[:used]
                basis[used] = rest / np.linalg.norm(rest)
                used += 1
                chosen.append(cell)
        if used != len(pivots):
            raise SolverError("no well-conditioned set of independent cells was found")
        found.append(np.array(chosen, np.int16).reshape(-1, columns.shape[1]))
    return found


def _rows(columns: Codes, cells: Codes) -> Iterator[tuple[Codes, np.ndarray]]:
    for start in range(0, len(cells), 1024):
        part = cells[start : start + 1024]
        yield from zip(part, design_flags(columns, part).astype(np.float64), strict=True)


def observed_counts(table: Table, cells: Codes) -> np.ndarray:
    """The count of each of some cells."""
    return np.append(counts_of(table).counts, 0)[whole(counts_of(table).cells).find(whole(cells))]
