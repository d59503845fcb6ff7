"""Decomposable models as the compiled walk holds them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from mosslike.faces.matrices import triangulation
from mosslike.kernels import chordal_walk
from mosslike.kernels.chordal_walk import BARRED
from mosslike.models import graphs
from mosslike.models.terms import Generators, edges_of, members
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats, Ints
from mosslike.selection.posterior import limits
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.posterior.target import Exclusions, Target

_MOST_MOVES, _MOVES_PER_PAIR, _CELL_VISITS = 400_000, 600, 8e9


def moves_per_segment(target: Target) -> int:
    """A number of moves that takes a fraction of a second, from the table's size alone."""
    data = target.problem.data
    most = min(_MOST_MOVES, _MOVES_PER_PAIR * len(data.shape) ** 2)
    return max(min(most, int(_CELL_VISITS / len(data.counts))), 2_000)


def smallest_chordal(problem: Problem) -> Generators | None:
    """The smallest model made decomposable, unless that breaks a constraint."""
    if problem.coded:
        return None
    model = triangulation.triangulate(problem.space.smallest, problem.data.shape)
    return None if problem.space.violation(model) else model


class ChordalWalk:
    """Some decomposable models, each of which moves at its own temperature."""

    def __init__(self, target: Target, models: Sequence[Generators], seed: int) -> None:
        problem, self._target, self._margins = target.problem, target, target.margins
        self._rules = problem.kept_value(("chordal", target.criterion), lambda: _rules(target))
        variables, words = problem.space.variables, self._margins.words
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

    def report_limit(self, proposals: int) -> None:
        """Tell the target how the limit on order affected the proposals at temperature one."""
        _, stopped, wanted = self._graphs.tallies.tolist()
        causes = Counter({limits.on_order(self._target.problem): int(stopped)})
        ceiling = math.inf if wanted else -math.inf
        self._target.exclusions.add(Exclusions(+causes, ceiling, proposals))

    def _placed(self, model: Generators) -> tuple[Ints, int, float]:
        """A model's rows of neighbours, its number of edges, and its log weight."""
        rows = [row for _, row in sorted(graphs.neighbours(model).items())]
        value = self._target.closed_form(model) + self._target.problem.prior(model)
        return self._margins.pack(rows), sum(map(int.bit_count, rows)) // 2, value

    def _generators(self, adjacent: Ints) -> Generators:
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
    )
