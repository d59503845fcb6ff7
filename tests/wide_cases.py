"""Tables and models for the tests of junction trees and of bounds."""

import naive
import numpy as np
import pandas as pd

from mosslike import Table
from mosslike.faces.cells import cells_of
from mosslike.runtime import sizes


def wide_table(rows):
    frame = pd.DataFrame(np.asarray(rows, int)).add_prefix("v")
    return Table.from_frame(frame.astype(pd.CategoricalDtype([0, 1])), count=False)


def grid(rows, columns):
    down = [(k, k + 1) for k in range(rows * columns) if (k + 1) % rows]
    across = [(k, k + rows) for k in range(rows * (columns - 1))]
    return [[f"v{u}", f"v{v}"] for u, v in down + across]


def sparse_case(seed):
    """Few cases on a ring with chords, where hidden faces are common."""
    random = np.random.default_rng(seed)
    shape = random.permutation([2, 2, 2, 2, 2, random.integers(2, 4), random.integers(1, 4)])
    counts = random.multinomial(random.integers(6, 22), np.ones(shape.prod()) / shape.prod())
    terms = [(v, (v + 1) % 7) for v in range(7)]
    terms += [
        tuple(random.choice(7, random.integers(2, 4), False)) for _ in range(random.integers(5))
    ]
    return counts.reshape(shape), naive.spell(terms)


def use_trees(monkeypatch):
    for name in (
        "SMALL_TABLE_CELLS",
        "WHOLE_FIT_CELLS",
        "TREE_COST",
        "DENSE_COMPONENT_CELLS",
        "LISTED_CELLS",
    ):
        monkeypatch.setattr(sizes, name, 0)


def members(found):
    every = np.argwhere(np.ones(found.table.shape)).astype(np.int16)
    return cells_of(found).tree.contains(every).reshape(found.table.shape)
