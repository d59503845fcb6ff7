"""Many cheap moves on a surrogate for the score, and then one exact test.

The walk is reversible for the surrogate, so its Hastings ratio is exp(surrogate(x) − surrogate(y)),
and the chain targets the exact score however poor the surrogate is (Liu's surrogate transition).
"""

from __future__ import annotations

import math
from functools import cached_property
from random import Random

from mosslike.selection.posterior.streams import pick, seed_from
from mosslike.selection.posterior.target import State
from mosslike.selection.posterior.walk_tuning import Walker
from mosslike.selection.sample.updates.base import Proposal, Update

_MOST_SCORED = 500  # models that a chain keeps for the next adaptation
_LENGTHS = (1, 1, 1, 1 / 4)  # as shares of the tuned one; short walks pass where long ones stick


class Walk(Update):
    """A walk of about the tuned length."""

    @cached_property
    def walker(self) -> Walker:
        """Built once for a task."""
        assert self.tuning.walk_tuning is not None
        return Walker(self.target, self.tuning.walk_tuning)

    def __call__(self, state: State, random: Random) -> State:
        assert self.tuning.walk_tuning is not None
        length = self.tuning.walk_tuning.length * pick(_LENGTHS, random)
        walk = self.walker.walk(state.model, length, 1.0, seed_from(random))
        seen = self.chain.experience
        after, accepted = state, True
        if walk.model != state.model and not self.space.violation(walk.model):
            candidate, accepted = self.test(state, Proposal(walk.model, -walk.gain), random)
            if math.isfinite(candidate.value):
                seen.scored = [*seen.scored[-_MOST_SCORED:], candidate[:2]]
            after = candidate if accepted else state
        self.proposals += int(length * len(self.walker.tallies))
        seen.walks += (1, accepted)
        return after

    def end_segment(self) -> None:
        seen = self.chain.experience
        seen.tallies = self.walker.take_tallies() + (seen.tallies if len(seen.tallies) else 0)
