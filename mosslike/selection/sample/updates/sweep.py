"""Thousands of compiled moves among the decomposable models.

The target restricted to those models is left invariant, so a chain in any space may sweep whenever
its model is decomposable. That matters under cBIC, which favours large cliques on sparse tables:
one edge of such a clique brings more terms than any other update can add.
"""

from __future__ import annotations

from functools import lru_cache
from random import Random

from mosslike.fits.chordal import ChordalWalk, moves_per_segment
from mosslike.models.terms import Generators, separators
from mosslike.selection.posterior.chordal import chordal_walk_on, report_limit
from mosslike.selection.posterior.settings import SEGMENT
from mosslike.selection.posterior.streams import seed_from
from mosslike.selection.posterior.target import State, Target
from mosslike.selection.sample.updates.base import Update

_MOVE_WORK, _CALL_WORK = 600, 1e5


@lru_cache(16)
def is_decomposable(model: Generators, variables: int) -> bool:
    """Whether a sweep can move a model."""
    return separators(model, variables) is not None


def sweep_work(target: Target) -> float:
    """The work of one sweep."""
    return _CALL_WORK + _MOVE_WORK * moves_per_segment(target.problem.data) / SEGMENT


class Sweep(Update):
    """A stretch of the compiled walk, which goes on from where the last one ended if it can."""

    _walk: ChordalWalk | None = None
    _model: Generators = ()
    _moves = 0

    def __call__(self, state: State, random: Random) -> State:
        if self._walk is None or state.model != self._model:
            if not is_decomposable(state.model, self.space.variables):
                return state
            self.end_segment()
            self._walk = chordal_walk_on(self.target, state.model, seed_from(random))
        self._walk.run(1.0, moves := moves_per_segment(self.target.problem.data) // SEGMENT)
        (self._model, value), self._moves = self._walk.now(), self._moves + moves
        self.target.work += sweep_work(self.target)
        self.top.offer(self._model, value)
        return State(self._model, value, state.fit)

    def end_segment(self) -> None:
        if self._walk is not None:
            self.top.offer(*self._walk.best())
            if self.target.all_add_up:  # elsewhere it cannot reach every model
                self.proposals += self._moves
                report_limit(self.target, self._walk, self._moves)
        self._walk, self._moves = None, 0
