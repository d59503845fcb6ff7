"""A rough fit on a junction tree by proportional scaling, from which Newton's method can start.

A sweep costs a small part of one Hessian, and a few put every margin on its right scale, which
Newton's method does by only a factor of e to a step.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mosslike.faces.matrices.junction_tree import CliqueTable, JunctionTree, axes
from mosslike.kernels.clique_rows import CliqueRows, Generators
from mosslike.kernels.message_passing import match
from mosslike.kernels.proportional_scaling import ScalingLimits, scale
from mosslike.models.terms import Term
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats, Ints

_SWEEPS = 8


def scaled_potentials(tree: JunctionTree, terms: Sequence[Term], data: CliqueTable) -> Floats:
    """A number for each row of the tree, which add up to a cell's log mean.

    The means have roughly the margins of the ``data`` on the ``terms``. Every cell of those margins
    that the tree has should be observed.
    """
    homes = [tree.smallest_with(term) for term in terms]
    observed, starts = [data.project(clique.term) for clique in tree.blocks], [0]
    places, counts = [], []
    for term, k in zip(terms, homes, strict=True):
        deadline.check()
        within = axes(term, tree.blocks[k].term)
        numbers, cases, count = match(tree.blocks[k].rows, within, observed[k].rows, within)
        places.append(starts[-1] + numbers)
        counts.append(np.bincount(cases, observed[k].means, count))
        starts.append(starts[-1] + count)
    margins = Generators(np.zeros((0, 1), np.int64), np.array(starts), np.concatenate(counts))
    theta, stopping = np.zeros(starts[-1]), ScalingLimits(0.0, -np.inf, _SWEEPS)
    _, loglik, _ = scale(margins, _rows(tree, homes, places), theta, stopping)
    potentials = [np.zeros(len(clique.rows)) for clique in tree.blocks]
    for k, numbers in zip(homes, places, strict=True):
        potentials[k] += theta[numbers]
    potentials[-1] += (loglik - margins.counts @ theta) / counts[0].sum() + 1
    return np.concatenate(potentials)


def _rows(tree: JunctionTree, homes: list[int], places: list[Ints]) -> CliqueRows:
    """The tree as the kernel takes it, which is with parents first."""
    last, maps, states = len(tree.blocks) - 1, list(places), [0]
    for up, down, count in reversed(tree.separator_index):
        maps += [states[-1] + up, states[-1] + down]
        states.append(states[-1] + count)
    return CliqueRows(
        parents=np.array([-1, *(last - parent for parent in reversed(tree.parents[:-1]))]),
        homes=last - np.array(homes),
        row_starts=np.cumsum([0, *(len(clique.rows) for clique in reversed(tree.blocks))]),
        state_starts=np.array(states),
        map_starts=np.cumsum([0, *map(len, maps[:-1])]),
        places=np.concatenate(maps).astype(np.uint32),
    )
