"""A chain's step: each update in turn, so many times as its share of the work allows."""

from __future__ import annotations

from collections.abc import Iterator
from random import Random

from mosslike.models.terms import edges_of
from mosslike.selection.explore.archive import TopModels
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.posterior.settings import SEGMENT
from mosslike.selection.posterior.target import DRAW_WORK, SEGMENT_WORK, State, Target
from mosslike.selection.sample.chain import JUMP, PLAIN, SCORE, SWEEP, WALK, Chain, Tuning
from mosslike.selection.sample.updates.base import Update
from mosslike.selection.sample.updates.jumps import Jump
from mosslike.selection.sample.updates.plain import Plain
from mosslike.selection.sample.updates.sweep import Sweep
from mosslike.selection.sample.updates.walk import Walk

UPDATES: dict[str, type[Update]] = {PLAIN: Plain, JUMP: Jump, SWEEP: Sweep, WALK: Walk}
_WORK_PER_PAIR = 2e4  # in a step, on a table of few variables
_LEAST_WORK = 3e5  # in a step; with less, a short run's draws are too few to judge their own error
_CORRECTING_SHARE = 1 / 3  # of a step's work, where its draws only correct the surrogate's
_WALKING_SHARE = 0.85
_FEWEST_CALLS = 0.1  # in a step, however slow the fits


def segment_work(variables: int) -> float:
    """The usual work of a segment. On a small table each step can then move every edge."""
    return min(SEGMENT * _WORK_PER_PAIR * variables**2 / 2, SEGMENT_WORK)


def step_work(tuning: Tuning, problem: Problem) -> float:
    """The usual work of a step, or if affordable enough for a move a variable."""
    variables = problem.space.variables
    plain = min(variables * tuning.costs.get(PLAIN, 0.0), SEGMENT_WORK / SEGMENT)
    usual = max(segment_work(variables) / SEGMENT, plain)
    usual *= _CORRECTING_SHARE if problem.scorer.nearly_quadratic else 1
    if (share := tuning.shares.get(WALK, 0)) > _WALKING_SHARE:  # a second walk would add little
        usual = min(usual, tuning.costs[WALK] / share)
    calls = sum(share / tuning.costs[name] for name, share in tuning.shares.items())
    return max(usual, _LEAST_WORK, _FEWEST_CALLS / calls)


class Mixture:
    """The updates of one chain. How often each is called does not depend on the state."""

    def __init__(self, target: Target, tuning: Tuning, chain: Chain, top: TopModels) -> None:
        self._target, self._chain = target, chain
        self._updates = {name: UPDATES[name](target, tuning, chain, top) for name in tuning.shares}
        work = step_work(tuning, target.problem)
        self._rates = {
            name: work * tuning.shares[name] / tuning.costs[name] for name in tuning.shares
        }

    @property
    def proposals(self) -> int:
        """How many have been made that could have flipped any edge."""
        return sum(update.proposals for update in self._updates.values())

    def segment(self, random: Random) -> Iterator[State]:
        """The state after each step. The first is fitted afresh, so any process could make them."""
        target, chain, walk = self._target, self._chain, self._updates.get(WALK)
        near = State(chain.model, 0.0, walk.walker.start) if isinstance(walk, Walk) else None
        state = target(chain.model, near)
        target.take_work()
        for _ in range(SEGMENT):
            for name, rate in self._rates.items():
                if calls := int(rate + random.random()):
                    state = self._call(name, calls, state, random)
            yield state
        chain.model = state.model
        for update in self._updates.values():
            update.end_segment()

    def _call(self, name: str, calls: int, before: State, random: Random) -> State:
        """Only what some calls change between them counts, since no draw sees the rest."""
        after, update, seen = before, self._updates[name], self._chain.experience
        for _ in range(calls):
            after = update(after, random)
        seen.calls[name] += calls
        seen.work[name] += int(calls * DRAW_WORK + self._target.take_work())
        if after.model != before.model:
            seen.flips[name, SCORE] += 1
            for edge in edges_of(before.model) ^ edges_of(after.model):
                seen.flips[name, edge] += 1
        return after
