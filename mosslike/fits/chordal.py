"""Decomposable models as the compiled walk holds them."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from mosslike.data.counts.sparse import SparseCounts
from mosslike.faces.margins import MarginCounter
from mosslike.kernels import chordal_walk
from mosslike.models import graphs
from mosslike.models.terms import Generators, members
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats, Ints

_MOST_MOVES, _MOVES_PER_PAIR, _CELL_VISITS = 400_000, 600, 8e9


def moves_per_segment(data: SparseCounts) -> int:
    """A number of moves that takes a fraction of a second, from the table's size alone."""
    most = min(_MOST_MOVES, _MOVES_PER_PAIR * len(data.shape) ** 2)
    return max(min(most, int(_CELL_VISITS / len(data.counts))), 2_000)


class ChordalWalk:
    """Some decomposable models, each of which moves at its own temperature."""

    def __init__(
        self,
        margins: MarginCounter,
        rules: chordal_walk.Rules,
        weigh: Callable[[Generators], float],
        models: Sequence[Generators],
        seed: int,
    ) -> None:
        self._margins, self._rules, self._weigh = margins, rules, weigh
        variables, words = len(rules.edge_odds), margins.words
        placed = {model: self._placed(model) for model in dict.fromkeys(models)}
        adjacent = np.stack([placed[model][0] for model in models])
        self.values: Floats = np.array([placed[model][2] for model in models])
        self._graphs = chordal_walk.Graphs(
            adjacent=adjacent,
            edges=np.array([placed[model][1] for model in models], np.int64),
            values=self.values,
            best_values=self.values.copy(),
            best=adjacent.copy(),
            state=np.full(1, seed, np.uint64),
            tallies=np.zeros(3),
            sets=np.zeros((6, words), np.int64),
            flips=np.zeros((2, 2), np.int64),
            variables=np.zeros(variables, np.int64),
        )

    def run(self, betas: Floats, moves: int) -> None:
        """Make so many moves of each model."""
        done, arrays = 0, self._margins.arrays
        while done < moves * len(betas):
            deadline.check()
            done = chordal_walk.walk(arrays, self._rules, self._graphs, betas, moves, done)

    def place(self, k: int, model: Generators) -> None:
        """Put another model in the place of one."""
        self._graphs.adjacent[k], self._graphs.edges[k], self.values[k] = self._placed(model)

    def model(self, k: int) -> Generators:
        """Where a model is now."""
        return self._generators(self._graphs.adjacent[k])

    def best(self) -> tuple[Generators, float]:
        """The best model that any has visited, and its log weight."""
        k = int(self._graphs.best_values.argmax())
        return self._generators(self._graphs.best[k]), float(self._graphs.best_values[k])

    @property
    def stopped(self) -> tuple[int, int]:
        """How many moves at temperature one the limit on order stopped, and how many were gains."""
        return int(self._graphs.tallies[1]), int(self._graphs.tallies[2])

    def _placed(self, model: Generators) -> tuple[Ints, int, float]:
        """A model's rows of neighbours, its number of edges, and its log weight."""
        rows = [row for _, row in sorted(graphs.neighbours(model).items())]
        return self._margins.pack(rows), sum(map(int.bit_count, rows)) // 2, self._weigh(model)

    def _generators(self, adjacent: Ints) -> Generators:
        return tuple(sorted(self._margins.unpack(chordal_walk.cliques(adjacent)), key=members))
