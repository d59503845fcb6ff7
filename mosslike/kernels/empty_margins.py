"""The outer set F₂: the cells that lie in no empty cell of a generator's margin.

This is the outer bound of Wang, Rauh and Massam (2019, section 3.3), taken on the generators.
``shape`` has the levels of each variable, and terms are bit masks.
"""

from __future__ import annotations

import numpy as np

from mosslike.kernels.columns import count_cells, list_cells
from mosslike.kernels.jit import kernel, lean, routine
from mosslike.runtime.arrays import Floats, Ints, Mask


@lean
def fill_margin(shape: Ints, term: int, sums: Floats, cells: Ints, margin: Floats) -> int:
    """List a margin's cells and its weights w, given ``sums`` = Xᵀw. Returns their number."""
    count = list_cells(shape, term, 0, cells)
    for i in range(count):
        margin[i] = sums[cells[i]]
    stride = 1
    for v in range(len(shape) - 1, -1, -1):  # undo the sums on the term's own variables
        if term >> v & 1:
            for base in range(0, count, stride * shape[v]):
                for other in range(base + stride, base + stride * shape[v], stride):
                    for i in range(stride):
                        margin[base + i] -= margin[other + i]
            stride *= shape[v]
    return count


@routine
def _room(shape: Ints, generators: Ints) -> tuple[Ints, Floats]:
    largest = 1
    for term in generators:
        largest = max(largest, count_cells(shape, term, 0))
    return np.empty(largest, np.int64), np.empty(largest)


@routine
def with_empty_margins(shape: Ints, generators: Ints, observed_sums: Floats) -> Ints:
    """The generators whose margins have an empty cell."""
    cells, margin = _room(shape, generators)
    found, count = np.empty(len(generators), np.int64), 0
    for term in generators:
        empty = False
        for i in range(fill_margin(shape, term, observed_sums, cells, margin)):
            empty |= margin[i] == 0
        found[count] = term
        count += empty
    return found[:count]


@kernel
def outer_set(
    shape: Ints, generators: Ints, observed_sums: Floats, allowed: Mask
) -> tuple[Mask, int]:
    """F₂ as a mask over the cells, and the number of ``allowed`` cells that it leaves out.

    ``observed_sums`` is Xᵀ1 over the observed cells. If no margin is empty, the mask returned is
    ``allowed`` itself.
    """
    mask, dropped = allowed, 0
    cells, margin = _room(shape, generators)
    for term in generators:
        count = fill_margin(shape, term, observed_sums, cells, margin)
        empty = 0
        for i in range(count):
            if margin[i] == 0:
                cells[empty] = cells[i]
                empty += 1
        if empty:
            if mask is allowed:
                mask = allowed.copy()
            rest = np.empty(len(allowed) // count, np.int64)
            list_cells(shape, ~term, 0, rest)
            for i in range(empty):
                for offset in rest:
                    dropped += mask[cells[i] + offset]
                    mask[cells[i] + offset] = False
    return mask, dropped
