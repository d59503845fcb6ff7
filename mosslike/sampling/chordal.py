"""Decomposable models as the compiled walk holds them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from mosslike.kernels import chordal_walk
from mosslike.kernels.chordal_walk import BARRED, MOST_FLIPS
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats
from mosslike.sampling import limits
from mosslike.sampling.target import Exclusions, Target
from mosslike.structure import graphs
from mosslike.structure.terms import Generators, edges_of, members

_MOST_MOVES, _MOVES_PER_PAIR, _CELL_VISITS = 400_000, 600, 8e9


def moves_per_segment(target: Target) -> int:
    """A number of moves that takes a fraction of a second, from the table's size alone."""
    data = target.problem.data
    most = min(_MOST_MOVES, _MOVES_PER_PAIR * len(data.shape) ** 2)
    return max(min(most, int(_CELL_VISITS / len(data.counts))), 2_000)


class ChordalWalk:
    """Some decomposable models, each of which moves at its own temperature."""

    def __init__(self, target: Target, models: Sequence[Generators], seed: int) -> None:
        problem, self._target, self._margins = target.problem, target, target.margins
        self._rules = problem.kept_value(("chordal", target.criterion), lambda: _rules(target))
        variables, words = problem.space.variables, self._margins.words
        rows = {model: graphs.neighbours(model) for model in dict.fromkeys(models)}
        adjacent = np.stack(
            [self._margins.pack([rows[model][v] for v in range(variables)]) for model in models]
        )
        values = {model: target.closed_form(model) + problem.prior(model) for model in rows}
        self.values: Floats = np.array([values[model] for model in models])
        self._graphs = chordal_walk.Graphs(
            adjacent=adjacent,
            edges=np.bitwise_count(adjacent.view(np.uint64)).sum(axis=(1, 2), dtype=np.int64) // 2,
            values=self.values,
            best_values=self.values.copy(),
            best=adjacent.copy(),
            state=np.full(1, seed, np.uint64),
            tallies=np.zeros(3),
            sets=np.zeros((6, words), np.int64),
            flips=np.zeros((MOST_FLIPS, 2), np.int64),
            variables=np.zeros(variables, np.int64),
        )

    def run(self, betas: Floats, moves: int) -> None:
        """Make so many moves of each model."""
        done, arrays = 0, self._margins.arrays
        while done < moves * len(betas):
            deadline.check()
            done = chordal_walk.walk(arrays, self._rules, self._graphs, betas, moves, done)

    def model(self, k: int) -> Generators:
        """Where a model is now."""
        return self._generators(self._graphs.adjacent[k])

    def best(self) -> tuple[Generators, float]:
        """The best model that any has visited, and its log weight."""
        k = int(self._graphs.best_values.argmax())
        return self._generators(self._graphs.best[k]), float(self._graphs.best_values[k])

    def report_limit(self, proposals: int) -> None:
        """Tell the target how the limit on order affected the proposals at temperature one."""
        _, stopped, wanted = self._graphs.tallies.tolist()
        causes = Counter({limits.on_order(self._target.problem): int(stopped)})
        ceiling = math.inf if wanted else -math.inf
        self._target.exclusions.add(Exclusions(+causes, ceiling, proposals))

    def _generators(self, adjacent: np.ndarray) -> Generators:
        return tuple(sorted(self._margins.unpack(chordal_walk.cliques(adjacent)), key=members))


def _rules(target: Target) -> chordal_walk.Target:
    problem, space, pack = target.problem, target.problem.space, target.margins.pack
    edges, terms = problem.prior.odds()
    edge_odds = np.full((space.variables,) * 2, edges[0] + terms[0])
    named = {term: problem.prior.log_odds(term) for term in [*edges, *terms] if term}
    named |= dict.fromkeys(space.forbidden, -BARRED)
    named |= dict.fromkeys(edges_of(space.smallest), BARRED)
    extra = {}
    for term, odds in named.items():
        if term.bit_count() == 2:
            u, v = members(term)
            edge_odds[u, v] = edge_odds[v, u] = odds
        else:
            extra[term] = odds if odds == -BARRED else odds - terms[0]
    counts = range(math.comb(space.variables, 2) + 1) if problem.settings.size_prior else ()
    cell_cost, observed_cost = target.costs
    return chordal_walk.Target(
        cell_cost=cell_cost,
        observed_cost=observed_cost,
        edge_odds=edge_odds,
        term_odds=terms[0],
        terms=pack(extra),
        extra_odds=np.array(list(extra.values()), float),
        size_prior=np.array([problem.prior.of_size(count) for count in counts], float),
        most_order=space.max_order,
        limit=problem.order_limit,
        chances=problem.partners.cumulative,
        clusters=pack(problem.hidden_terms),
    )
