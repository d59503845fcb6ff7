"""The inner set F₁: close the observed cells under larger models, in turn, until nothing grows."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from mosslike.data.table import Table, counts_of
from mosslike.errors import TooLargeError
from mosslike.faces import components
from mosslike.faces.bounds.strategies import Family, parts_of
from mosslike.faces.matrices.junction_tree import CliqueTable, JunctionTree, mask_of, whole
from mosslike.models import graphs
from mosslike.models.terms import Generators, Term, members
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Mask

# A family is passed over if one of its projections has more cells than this.
_MOST_PROJECTED = 1 << 18
# Completing a separator with more cells than this makes a component's own face too costly.
_MOST_SEPARATOR_CELLS = 1 << 9

Cells = TypeVar("Cells")


def grow_mask(
    table: Table, generators: Generators, families: Sequence[Family], solve: bool, most: int
) -> Mask:
    """F₁ on a listed table. Growth stops early at ``most`` cells, the size of an outer set."""

    def close(mask: Mask, family: Family) -> Mask:
        closed = np.ones((), bool)
        for part in parts_of(generators, family):
            margin = _any(mask, part)
            if solve and not margin.all():
                rows = np.argwhere(margin)[:, list(members(part))].astype(np.int16, order="C")
                projections = _local_face(table, CliqueTable(part, rows), generators, family)
                margin = mask_of(projections, margin.shape)
            closed = closed & margin
        return closed

    return _iterate(table.to_array() > 0, families, close, lambda m: int(np.count_nonzero(m)), most)


def grow_tree(
    table: Table, generators: Generators, families: Sequence[Family], solve: bool, most: int | None
) -> JunctionTree:
    """F₁ on a wide table, held by its projections."""

    def close(tree: JunctionTree, family: Family) -> JunctionTree:
        try:
            projections = [
                tree.project(part, _MOST_PROJECTED) for part in parts_of(generators, family)
            ]
        except TooLargeError:
            return tree
        if solve:
            projections = [
                m for p in projections for m in _local_face(table, p, generators, family)
            ]
        return JunctionTree(projections)

    return _iterate(
        JunctionTree([whole(counts_of(table).cells)]), families, close, lambda t: t.size, most
    )


def _iterate(
    cells: Cells,
    families: Sequence[Family],
    close: Callable[[Cells, Family], Cells],
    size: Callable[[Cells], int],
    most: int | None,
) -> Cells:
    families, idle, count = families or [[]], 0, size(cells)
    for family in itertools.cycle(families):
        if idle == len(families) or count == most:
            break
        deadline.check()
        cells, before = close(cells, family), count
        count = size(cells)
        idle = idle + 1 if count == before else 1
    return cells


def _any(mask: Mask, term: Term) -> Mask:
    """The projection on a term. Leading axes go first, while their strides are long."""
    for v in range(mask.ndim):
        if not term >> v & 1:
            before = (slice(None),) * v
            levels = [mask[(*before, slice(k, k + 1))] for k in range(mask.shape[v])]
            mask = levels[0]
            for level in levels[1:]:
                mask = mask | level
    return mask


def _local_face(
    table: Table, projection: CliqueTable, generators: Generators, family: Family
) -> list[CliqueTable]:
    """The face that holds a projection, or the projection itself if that is too costly to find."""
    inside = [separator for separator in family if not separator & ~projection.term]
    if any(graphs.cell_count(term, table.shape) > _MOST_SEPARATOR_CELLS for term in inside):
        return [projection]
    local = graphs.renumber(
        graphs.induced([*generators, *family], projection.term), projection.term
    )
    margin = components.table_of(projection, counts_of(table))
    try:
        return components.lifted(components.face_blocks(margin, local), projection.term)
    except TooLargeError:
        return [projection]
