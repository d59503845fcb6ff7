"""A rough fit on a junction tree by proportional scaling, from which Newton's method can start.

A sweep costs a small part of one Hessian, and a few put every margin on its right scale, which
Newton's method does by only a factor of e to a step. The tables are scaled one clique at a time,
on a tour of the tree (Jiroušek and Přeučil 1995).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mosslike.design.junction_tree import CliqueTable, JunctionTree, axes
from mosslike.kernels.message_passing import match
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats, Ints
from mosslike.structure.terms import Term

_SWEEPS = 8
_TINY = 1e-200


def scaled_potentials(tree: JunctionTree, terms: Sequence[Term], data: CliqueTable) -> Floats:
    """A number for each row of the tree, which add up to a cell's log mean.

    The means have roughly the margins of the ``data`` on the ``terms``. Every cell of those margins
    that the tree has should be observed.
    """
    cliques, index = tree.blocks, tree.separator_index
    margins: list[list[tuple[Ints, NDArray[Any]]]] = [[] for _ in cliques]
    observed = [data.project(clique.term) for clique in cliques]
    for term in terms:
        deadline.check()
        k = tree.smallest_with(term)
        within = axes(term, cliques[k].term)
        numbers, cases, count = match(cliques[k].rows, within, observed[k].rows, within)
        margins[k].append((numbers, np.bincount(cases, observed[k].means, count) + _TINY))

    # The table is the product of ``means`` over that of ``shared``, which are the separators'.
    means = [np.ones(len(clique.rows)) for clique in cliques]
    shared: list[NDArray[Any]] = [np.ones(count) for _, _, count in index]

    def pass_between(source: int, target: int) -> None:
        child = min(source, target)
        up, down, _ = index[child]
        leaving, entering = (up, down) if source == child else (down, up)
        message = np.bincount(leaving, means[source]) + _TINY
        means[target] *= (message / shared[child])[entering]
        shared[child] = message

    for child, parent in enumerate(tree.parents[:-1]):
        pass_between(child, parent)
    path = [len(cliques) - 1]  # from the root to the clique whose table is a true margin
    for k in [*reversed(range(len(cliques)))] * _SWEEPS:
        deadline.check()
        while len(path) > 1 and path[-1] != tree.parents[k]:
            pass_between(path.pop(), path[-1])
        if k != path[-1]:
            pass_between(path[-1], k)
            path.append(k)
        for numbers, target in margins[k]:
            means[k] *= (target / (np.bincount(numbers, means[k]) + _TINY))[numbers]
    pairs = zip(means, shared, index, strict=True)
    return np.concatenate([np.log(m + _TINY) - np.log(below)[up] for m, below, (up, _, _) in pairs])
