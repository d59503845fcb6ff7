"""The cells of a junction tree that each of some incomplete cases could be in.

Each clique lists an entry for every case and row that agree. Messages then pass for all the cases
at once, and a case costs only as many entries as its blanks allow (Lauritzen 1995).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mosslike.data.counts.sparse import BLANK, Codes, group_rows
from mosslike.errors import TooLargeError
from mosslike.faces.matrices.junction_tree import (
    CliqueTable,
    JunctionTree,
    draw_rows,
    flat_links,
    matching_pairs,
)
from mosslike.kernels.message_passing import Links, match
from mosslike.models.terms import members
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats, Ints

_CASES_AT_ONCE, _MOST_ENTRIES, _TINY = 2_048, 30_000_000, 1e-300


class Given(NamedTuple):
    """A distribution, given each case."""

    logs: Floats  # of the sum over the cells that the case could be in
    conditionals: list[Floats]  # each entry's chance, given its separator too
    chances: list[Floats]  # each entry's


def batches(count: int) -> list[slice]:
    """Runs of cases that are few enough to take together."""
    return [slice(start, start + _CASES_AT_ONCE) for start in range(0, count, _CASES_AT_ONCE)]


def agreeing(block: CliqueTable, cases: Codes) -> tuple[Ints, Ints]:
    """Each case and row that agree wherever the case has a value."""
    local = np.ascontiguousarray(cases[:, members(block.term)])
    kinds, _ = group_rows((local > BLANK).T, len(local))
    order, owners, rows, room = np.argsort(kinds, stable=True), [], [], _MOST_ENTRIES
    for alike in np.split(order, np.cumsum(np.bincount(kinds))[:-1]):
        deadline.check()
        seen = np.flatnonzero(local[alike[0]] > BLANK)
        try:
            left, right = matching_pairs(*match(block.rows, seen, local[alike], seen), room)
        except TooLargeError:
            raise TooLargeError("the blanks could be filled in too many ways") from None
        owners.append(alike[right])
        rows.append(left)
        room -= len(left)
    return np.concatenate(owners), np.concatenate(rows)


class Evidence:
    """For each clique, the case and the row of each entry."""

    def __init__(self, tree: JunctionTree, cases: Codes) -> None:
        self.tree, self.cases = tree, cases
        self.owners, self.rows = zip(
            *(agreeing(block, cases) for block in tree.blocks), strict=True
        )
        self._separators: list[tuple[Ints, Ints, Ints]] = []  # up, down, and each state's case
        for k, (up, down, count) in enumerate(tree.separator_index[:-1]):
            parent = tree.parents[k]
            mine = self.owners[k] * count + up[self.rows[k]]
            theirs = self.owners[parent] * count + down[self.rows[parent]]
            states, numbers = np.unique(np.concatenate([mine, theirs]), return_inverse=True)
            self._separators.append((numbers[: len(mine)], numbers[len(mine) :], states // count))
        self._separators.append((self.owners[-1], np.zeros(0, np.int64), np.arange(len(cases))))

    def given(self, conditionals: Sequence[Floats]) -> Given:
        """Condition on each case a distribution that has these chances given each separator."""
        values = [shares[rows] for shares, rows in zip(conditionals, self.rows, strict=True)]
        logs, parents = np.zeros(len(self.cases)), self.tree.parents
        for k, (up, down, owners) in enumerate(self._separators):
            message = np.bincount(up, values[k], len(owners))
            scale = np.bincount(owners, message, len(logs))
            values[k] = values[k] / np.maximum(message, _TINY)[up]
            with np.errstate(divide="ignore"):
                logs += np.log(scale)
            if parents[k] >= 0:
                values[parents[k]] *= (message / np.maximum(scale, _TINY)[owners])[down]
        chances = list(values)
        for k, (up, down, owners) in reversed(list(enumerate(self._separators[:-1]))):
            chances[k] = values[k] * np.bincount(down, chances[parents[k]], len(owners))[up]
        return Given(logs, values, chances)

    def links(self) -> Links:
        """The tree of the entries, as the kernels take one."""
        separators = [(up, down, len(owners)) for up, down, owners in self._separators]
        return flat_links(self.tree.parents, separators)

    def draw(self, given: Given, random: np.random.Generator) -> Codes:
        """A completion of each case."""
        cells, chosen = self.cases.copy(), dict[int, Ints]()
        for k, (up, down, _) in reversed(list(enumerate(self._separators))):
            parent, block = self.tree.parents[k], self.tree.blocks[k]
            states = down[chosen[parent]] if parent >= 0 else np.arange(len(cells))
            chosen[k] = draw_rows(up, given.conditionals[k], states, random.random(len(cells)))
            cells[:, members(block.term)] = block.rows[self.rows[k][chosen[k]]]
        return cells


def log_sums(tree: JunctionTree, cases: Codes) -> Floats:
    """The log of a tree's fitted counts, summed over the cells that each case could be in."""
    groups, count = group_rows(cases.T - BLANK, len(cases))
    distinct, conditionals = np.empty((count, cases.shape[1]), np.int16), tree.conditionals()
    distinct[groups] = cases
    logs = [Evidence(tree, distinct[run]).given(conditionals).logs for run in batches(count)]
    return np.concatenate(logs)[groups]
