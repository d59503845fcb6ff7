"""A set of cells too large to list, held by its projections on the cliques of a junction tree."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mosslike.data.counts.sparse import Codes
from mosslike.errors import TooLargeError
from mosslike.kernels.message_passing import Links, match
from mosslike.models.graphs import cell_count, join_tree
from mosslike.models.terms import Term, members
from mosslike.runtime import deadline, memory, sizes
from mosslike.runtime.arrays import Floats, Ints, Mask


class CliqueTable(NamedTuple):
    """Distinct cells of the margin on ``term``, and sometimes the fitted count of each."""

    term: Term
    rows: Codes
    means: Floats | None = None

    def keep(self, kept: Mask) -> CliqueTable:
        """The table with only some of its rows."""
        return CliqueTable(
            self.term, self.rows[kept], None if self.means is None else self.means[kept]
        )

    def find(self, other: CliqueTable) -> Ints:
        """For each row of ``other``, its number among our values of the shared variables, or −1."""
        return link(self, other)[1]

    def project(self, term: Term) -> CliqueTable:
        """The distinct values of those variables that also lie in ``term``."""
        term &= self.term
        kept = axes(term, self.term)
        numbers, _, count = match(self.rows, kept, self.rows[:0], kept)
        rows = np.empty((count, len(kept)), np.int16)
        rows[numbers] = self.rows[:, kept]
        if self.means is None:
            return CliqueTable(term, rows)
        return CliqueTable(
            term, rows, np.bincount(numbers, self.means).astype(np.float64, copy=False)
        )

    def join(self, other: CliqueTable, most: int) -> CliqueTable:
        """Every cell on both tables' variables that agrees with a row of each. Means multiply."""
        left, right = matching_pairs(*link(self, other), most)
        term = self.term | other.term
        rows = np.empty((len(right), term.bit_count()), np.int16)
        rows[:, axes(self.term, term)] = self.rows[left]
        rows[:, axes(other.term, term)] = other.rows[right]
        if self.means is None or other.means is None:
            return CliqueTable(term, rows)
        return CliqueTable(term, rows, self.means[left] * other.means[right])


@lru_cache(maxsize=1 << 14)
def axes(term: Term, within: Term) -> Ints:
    """The positions of a term's variables among those of a larger one."""
    return np.array([(within & ((1 << v) - 1)).bit_count() for v in members(term)], np.int64)


def link(first: CliqueTable, second: CliqueTable) -> tuple[Ints, Ints, int]:
    """:func:`match` two tables on the variables that they share."""
    shared = first.term & second.term
    return match(first.rows, axes(shared, first.term), second.rows, axes(shared, second.term))


def matching_pairs(mine: Ints, theirs: Ints, count: int, most: int) -> tuple[Ints, Ints]:
    """Every two places, one in each list, that :func:`match` gave the same number."""
    lengths = np.bincount(mine, minlength=count + 1)  # the last, for −1, is zero
    repeats = lengths[theirs]
    if repeats.sum() > most:
        raise TooLargeError(f"a projection has more than {most:,} cells")
    right = np.repeat(np.arange(len(theirs)), repeats)
    shift = np.cumsum(lengths)[theirs] - np.cumsum(repeats)
    return np.argsort(mine, kind="stable")[np.arange(len(right)) + shift[right]], right


def draw_rows(up: Ints, weights: Floats, states: Ints, uniforms: Floats) -> Ints:
    """A row for each of some states, in proportion to its weight among the rows of that state."""
    rows = np.flatnonzero(weights > 0)
    rows = rows[np.argsort(up[rows], kind="stable")]
    ends = np.cumsum(weights[rows] / np.bincount(up, weights)[up[rows]])
    first, after = (np.searchsorted(up[rows], states, side) for side in ("left", "right"))
    picks = np.searchsorted(ends, np.append(0, ends)[first].round() + uniforms)
    return rows[np.clip(picks, first, after - 1)]


def whole(cells: NDArray[Any]) -> CliqueTable:
    """Cells of the full table, as a :class:`CliqueTable`."""
    return CliqueTable((1 << cells.shape[1]) - 1, np.ascontiguousarray(cells, np.int16))


def mask_of(tables: Sequence[CliqueTable], shape: tuple[int, ...]) -> Mask:
    """The cells that project into every table."""
    mask = np.ones(shape, bool)
    for table in tables:
        margin = np.zeros([shape[v] for v in members(table.term)], bool)
        margin[tuple(table.rows.T)] = True
        mask &= margin.reshape([n if table.term >> v & 1 else 1 for v, n in enumerate(shape)])
    return mask


def full_blocks(cliques: Sequence[Term], shape: Sequence[int]) -> list[CliqueTable]:
    """Tables that list every cell of each clique, if they fit in memory."""
    lengths = [cell_count(clique, shape) for clique in cliques]
    if max(lengths) > sizes.CLIQUE_CELLS:
        raise TooLargeError(
            f"its junction tree has a clique of {memory.spell_count(max(lengths))} cells, "
            f"and the limit is {sizes.CLIQUE_CELLS:,}"
        )
    need = sum([size * (4 * c.bit_count() + 64) for size, c in zip(lengths, cliques, strict=True)])
    memory.require(need, "its junction tree", "use a sparser model")
    return [
        CliqueTable(
            c, (_small_grid if size <= 4096 else _grid)(tuple([shape[v] for v in members(c)]))
        )
        for size, c in zip(lengths, cliques, strict=True)
    ]


def _grid(shape: tuple[int, ...]) -> Codes:
    numbers, rows = np.arange(math.prod(shape)), np.empty((math.prod(shape), len(shape)), np.int16)
    for v in reversed(range(len(shape))):
        numbers, rows[:, v] = np.divmod(numbers, shape[v])
    return rows


_small_grid = lru_cache(maxsize=256)(_grid)


def flat_links(parents: Sequence[int], separators: Sequence[tuple[Ints, Ints, int]]) -> Links:
    """A tree's :attr:`~JunctionTree.separator_index`, as the kernels take it."""
    ups, downs, counts = zip(*separators, strict=True)
    states = np.cumsum([0, *counts])
    row_starts, down_starts = (np.cumsum([0, *map(len, part)]) for part in (ups, downs))
    up = np.concatenate(ups) + np.repeat(states[:-1], np.diff(row_starts))
    down = np.concatenate(downs) + np.repeat(states[:-1], np.diff(down_starts))
    return Links(np.array(parents), row_starts, states, up, down, down_starts)


def _smallest_with(tables: Sequence[CliqueTable], term: Term) -> int:
    return min((len(b.rows), k) for k, b in enumerate(tables) if not term & ~b.term)[1]


class JunctionTree:
    """The cells whose projection on each table is one of its rows.

    The tables must be the cliques of a chordal graph on all the variables. Rows that no cell uses
    are dropped, so each table is exactly the set's projection.
    """

    def __init__(self, tables: Sequence[CliqueTable]) -> None:
        children: dict[int, list[int]] = {}
        for k, parent in join_tree([table.term for table in tables]):
            children.setdefault(parent, []).append(k)
        order, stack = [], [(children[-1][0], -1)]
        while stack:
            order.append(stack.pop())
            stack += [(child, order[-1][0]) for child in children.get(order[-1][0], ())]
        place = {k: len(order) - 1 - i for i, (k, _) in enumerate(order)}
        self.parents = [place.get(parent, -1) for _, parent in reversed(order)]
        self.blocks = [tables[k] for k, _ in reversed(order)]
        self.variables = max(table.term for table in tables).bit_length()
        edges = list(enumerate(self.parents[:-1]))
        for source, target in edges + [(parent, k) for k, parent in reversed(edges)]:
            deadline.check()
            found = self.blocks[source].find(self.blocks[target])
            if found.min(initial=0) < 0:
                self.blocks[target] = self.blocks[target].keep(found >= 0)

    @classmethod
    def within(
        cls, tables: Sequence[CliqueTable], limits: Iterable[tuple[Term, CliqueTable]]
    ) -> JunctionTree:
        """The cells of ``tables`` whose projection on each limit's term is found in its table."""
        kept = [np.ones(len(table.rows), bool) for table in tables]
        for term, limit in limits:
            deadline.check()
            k = _smallest_with(tables, term)
            inner, outer = axes(term, limit.term), axes(term, tables[k].term)
            kept[k] &= match(limit.rows, inner, tables[k].rows, outer)[1] >= 0
        return cls([table.keep(mask) for table, mask in zip(tables, kept, strict=True)])

    @cached_property
    def separator_index(self) -> list[tuple[Ints, Ints, int]]:
        """Per table, the separator's state in its rows and its parent's, and how many there are."""
        found = [link(self.blocks[k], self.blocks[p]) for k, p in enumerate(self.parents[:-1])]
        return [*found, (np.zeros(len(self.blocks[-1].rows), np.int64), np.zeros(0, np.int64), 1)]

    @cached_property
    def links(self) -> Links:
        """The separators' states, as the flat arrays that the kernels take."""
        return flat_links(self.parents, self.separator_index)

    @cached_property
    def size(self) -> int:
        """The exact number of cells."""
        ways = [np.ones(len(table.rows), object) for table in self.blocks]
        for k, (up, down, count) in enumerate(self.separator_index[:-1]):
            totals = np.zeros(count, object)
            np.add.at(totals, up, ways[k])
            ways[self.parents[k]] *= totals[down]
        return int(ways[-1].sum())

    def smallest_with(self, term: Term) -> int:
        """The place of the smallest table that has all of a term's variables."""
        return _smallest_with(self.blocks, term)

    def per_clique(self, values: NDArray[Any]) -> list[NDArray[Any]]:
        """Cut an array with one value per row into one array per table."""
        return np.split(values, self.links.row_starts[1:-1])

    def contains(self, cells: Codes) -> Mask:
        """Which of the cells are in the set."""
        asked = whole(cells)
        return np.logical_and.reduce([table.find(asked) >= 0 for table in self.blocks])

    def log_means(self, cells: Codes) -> Floats:
        """The log of the counts that the tables' fitted margins imply; −∞ outside the set."""
        asked, logs = whole(cells), np.zeros(len(cells))
        for table, shares in zip(self.blocks, self.conditionals(), strict=True):
            logs += np.append(np.log(shares), -np.inf)[table.find(asked)]
        return logs

    def conditionals(self) -> list[Floats]:
        """Each row's share of its separator's fitted count; in the last table, the count itself."""
        found = []
        for table, parent, (up, _, _) in zip(
            self.blocks, self.parents, self.separator_index, strict=True
        ):
            assert table.means is not None
            means = np.maximum(table.means, 1e-290)  # a mean that underflows is still in the set
            found.append(means / np.bincount(up, means)[up] if parent >= 0 else means)
        return found

    def sample(self, weights: Floats, count: int, random: np.random.Generator) -> Codes:
        """Draw cells, choosing each row in proportion to its weight given its separator."""
        cells = np.empty((count, self.variables), np.int16)
        chosen: dict[int, Ints] = {}
        for k, weight in reversed(list(enumerate(self.per_clique(weights)))):
            (up, down, _), parent = self.separator_index[k], self.parents[k]
            states = down[chosen[parent]] if parent >= 0 else np.zeros(count, np.int64)
            chosen[k] = draw_rows(up, weight, states, random.random(count))
            cells[:, list(members(self.blocks[k].term))] = self.blocks[k].rows[chosen[k]]
        return cells

    def project(self, term: Term, most: int = sizes.CLIQUE_CELLS) -> CliqueTable:
        """The set's projection on any variables, or :class:`TooLargeError`."""
        # Work on the smallest subtree that holds the variables; the others restrict nothing.
        around: dict[int, set[int]] = {k: set() for k in range(len(self.blocks))}
        for k, parent in enumerate(self.parents[:-1]):
            around[k].add(parent)
            around[parent].add(k)
        tables = [CliqueTable(table.term, table.rows) for table in self.blocks]
        needed: set[int] = set()

        def matters(k: int) -> bool:
            (other,) = around[k]
            return k in needed or bool(tables[k].term & term & ~tables[other].term)

        while len(around) > 1:
            deadline.check()
            # Leaves that do not matter go first, or the variables would be carried through them.
            carried, leaf = min((matters(k), k) for k, others in around.items() if len(others) == 1)
            (other,) = around.pop(leaf)
            around[other].remove(leaf)
            if carried:
                keep = term | tables[leaf].term & tables[other].term
                keep |= sum({1 << v for k in around[other] for v in members(tables[k].term)})
                message = tables[leaf].project(keep & (term | tables[other].term))
                tables[other] = tables[other].project(keep).join(message, most)
                needed.add(other)
        return tables[next(iter(around))].project(term)
