"""Decomposable models as the compiled walk holds them."""

from __future__ import annotations

import numpy as np

from mosslike.data.counts.sparse import SparseCounts
from mosslike.faces.margins import MarginCounter
from mosslike.kernels import chordal_walk
from mosslike.models import graphs
from mosslike.models.terms import Generators, members
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Ints

_MOST_MOVES, _MOVES_PER_PAIR, _CELL_VISITS = 400_000, 600, 8e9
_FEW_VARIABLES = 20  # with fewer, each pair needs fewer moves too


def moves_per_segment(data: SparseCounts) -> int:
    """A number of moves that takes a fraction of a second, from the table's size alone."""
    count = len(data.shape)
    most = min(
        _MOST_MOVES, _MOVES_PER_PAIR * count**2 * min(count, _FEW_VARIABLES) // _FEW_VARIABLES
    )
    return max(min(most, int(_CELL_VISITS / len(data.counts))), 2_000)


class ChordalWalk:
    """A decomposable model that moves, given its log weight."""

    def __init__(
        self,
        margins: MarginCounter,
        rules: chordal_walk.Rules,
        model: Generators,
        value: float,
        seed: int,
    ) -> None:
        self._margins, self._rules = margins, rules
        rows = [row for _, row in sorted(graphs.neighbours(model).items())]
        self._graph = chordal_walk.Graph(
            adjacent=margins.pack(rows),
            edges=np.full(1, sum(map(int.bit_count, rows)) // 2, np.int64),
            values=np.full(2, float(value)),
            best=margins.pack(rows),
            state=np.full(1, seed, np.uint64),
            stopped=np.zeros(2, np.int64),
            sets=np.zeros((6, margins.words), np.int64),
            flips=np.zeros((2, 2), np.int64),
            variables=np.zeros(len(rows), np.int64),
        )

    def run(self, beta: float, moves: int) -> None:
        """Make so many moves at an inverse temperature."""
        while moves:
            deadline.check()
            moves = chordal_walk.walk(self._margins.arrays, self._rules, self._graph, beta, moves)

    def now(self) -> tuple[Generators, float]:
        """Where it is, with its log weight."""
        return self._generators(self._graph.adjacent), float(self._graph.values[0])

    def best(self) -> tuple[Generators, float]:
        """The best model that it has visited, with its log weight."""
        return self._generators(self._graph.best), float(self._graph.values[1])

    @property
    def stopped(self) -> list[int]:
        """How many moves the limit on order stopped, and how many of those would have been made."""
        return self._graph.stopped.tolist()

    def _generators(self, adjacent: Ints) -> Generators:
        return tuple(sorted(self._margins.unpack(chordal_walk.cliques(adjacent)), key=members))
