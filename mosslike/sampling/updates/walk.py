"""Many cheap moves on a surrogate for the score, and then one exact test.

The walk is reversible for the surrogate, so its Hastings ratio is exp(surrogate(x) − surrogate(y)),
and the chain targets the exact score however poor the surrogate is (Liu's surrogate transition).
"""

from __future__ import annotations

import math
from functools import cached_property
from random import Random

import numpy as np

from mosslike.kernels.walk import Course
from mosslike.posterior.streams import pick, seed_from
from mosslike.posterior.surrogate import Surrogate
from mosslike.posterior.target import State
from mosslike.sampling.updates.base import Proposal, Update

_MOST_ERRORS = 1_500  # that a chain records between two adaptations


class Walk(Update):
    """A walk of the tuned length, which keeps to the core if there is one."""

    lengths: tuple[float, ...] = (1.0,)  # as shares of the tuned one

    @cached_property
    def surrogate(self) -> Surrogate:
        """Built once for a task."""
        assert self.tuning.guide is not None
        return Surrogate(self.target, self.tuning.guide)

    def __call__(self, state: State, random: Random) -> State:
        seen, share = self.chain.experience, pick(self.lengths, random)
        if not len(seen.record):
            seen.record = np.zeros_like(self.surrogate.record)
        attempts = int(share * self.surrogate.guide.attempts) + 1
        course = Course(attempts, 1.0, seen.record, seed_from(random))
        walk, after, accepted = self.surrogate.walk(state.model, course, share == 1), state, True
        self.target.work += self.surrogate.start_work + walk.work
        self.proposals += attempts
        if walk.model != state.model and not self.space.violation(walk.model):
            candidate, accepted = self.test(state, Proposal(walk.model, -walk.gain), random)
            error = candidate.value - state.value - walk.gain
            if math.isfinite(error) and len(seen.errors) < _MOST_ERRORS:
                gone, new = self.space.difference(state.model, walk.model)
                seen.errors.append((tuple(sorted(gone)), tuple(sorted(new)), error))
            after = candidate if accepted else state
        if share == 1 and walk.work:
            seen.walks += (1, accepted, walk.work)
        return after


class ShortWalk(Walk):
    """A walk that may change any term, and gets through where the surrogate is poor."""

    lengths = (1 / 4, 1 / 16)
