"""Thousands of compiled moves among the decomposable models, on a ladder of temperatures.

The target restricted to those models is left invariant, so a chain in any space may sweep whenever
its model is decomposable. That matters under cBIC, which favours large cliques on sparse tables:
one edge of such a clique brings more terms than any other update can add.
"""

from __future__ import annotations

from functools import lru_cache
from random import Random

import numpy as np

from mosslike.fits.chordal import ChordalWalk, moves_per_segment
from mosslike.models.terms import Generators, separators
from mosslike.selection.posterior.chordal import chordal_walk_on, report_limit
from mosslike.selection.posterior.settings import SEGMENT
from mosslike.selection.posterior.streams import seed_from
from mosslike.selection.posterior.target import State, Target
from mosslike.selection.sample.tempering import betas_of
from mosslike.selection.sample.updates.base import Update

_MOVES_PER_VARIABLE = 3  # between two rounds of swaps
_MOVE_WORK, _CALL_WORK = 600, 1e5


@lru_cache(16)
def is_decomposable(model: Generators, variables: int) -> bool:
    """Whether a sweep can move a model."""
    return separators(model, variables) is not None


def sweep_work(target: Target) -> float:
    """The work of one sweep."""
    return _CALL_WORK + _MOVE_WORK * moves_per_segment(target.problem.data) / SEGMENT


class Sweep(Update):
    """The chain's model takes the cold rung. Every replica moves, and neighbours try to swap."""

    _walk: ChordalWalk | None = None

    def __call__(self, state: State, random: Random) -> State:
        variables, chain = self.space.variables, self.chain
        if self._walk is None:
            self._walk = chordal_walk_on(self.target, chain.replicas, seed_from(random))
            self._order, self._cold = list(range(len(chain.replicas))), chain.replicas[0]
            self._betas, self._moves = betas_of(self.tuning.gaps), 0
        walk, order = self._walk, self._order
        if state.model != self._cold:
            if not is_decomposable(state.model, variables):
                return state
            walk.place(order[0], state.model)
        each = max(moves_per_segment(self.target.problem.data) // (SEGMENT * len(order)), 1)
        rounds = max(round(each / (_MOVES_PER_VARIABLE * variables)), 1)
        by_replica, swaps = np.empty(len(order)), chain.experience.swaps
        for _ in range(rounds):
            by_replica[order] = self._betas
            walk.run(by_replica, each // rounds)
            for k, chance in chain.ladder.swap(
                order, walk.values.tolist(), self._betas, random
            ).items():
                swaps[k, 0] += 1
                swaps[k, 1] += chance
        self._cold, self._moves = walk.model(order[0]), self._moves + each
        self.target.work += sweep_work(self.target)
        self.top.offer(self._cold, value := float(walk.values[order[0]]))
        return State(self._cold, value, state.fit)

    def end_segment(self) -> None:
        if self._walk is not None:
            self.chain.replicas = tuple(map(self._walk.model, self._order))
            self.top.offer(*self._walk.best())
            if self.target.all_add_up:  # elsewhere it cannot reach every model
                self.proposals += self._moves
                report_limit(self.target, self._walk, self._moves)
        self._walk = None
