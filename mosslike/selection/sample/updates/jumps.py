"""Repeat a change that has been found likely to be accepted, in either direction.

A jump may flip one term, or carry a chain from one mode to another. Few fits go to hopeless
proposals, and the Hastings ratio allows for the odds of proposing each.
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Iterable
from functools import cached_property
from random import Random

from mosslike.selection.posterior.changes import Change, difference
from mosslike.selection.posterior.spaces import Space
from mosslike.selection.posterior.target import State
from mosslike.selection.sample.chain import Trials
from mosslike.selection.sample.updates.base import NEAR, Proposal, Update

_LEAST_ODDS, _MOST_JUMPS, _MOST_FAVOUR = 0.004, 3_000, 50
# A jump of several terms must be accepted this often, or it only repeats the single ones.
_LEAST_COMPOUND_ODDS = 0.02


class Jump(Update):
    """Proposes each jump about as often as it is accepted.

    As many proposals again are shared among the slow edges, for the jumps that flip them.
    """

    def __call__(self, state: State, random: Random) -> State:
        changes, ends = self._cumulative
        if not changes:
            return state
        change = changes[bisect.bisect(ends, random.random() * ends[-1])]
        if (model := change.make(self.space, state.model)) is None:
            return state
        log_ratio = math.log(self._odds[change.reverse()] / self._odds[change])
        candidate, accepted = self.test(state, Proposal(model, log_ratio), random)
        observe(self.chain.experience.jumps, change, candidate.value - state.value)
        return candidate if accepted else state

    @cached_property
    def _cumulative(self) -> tuple[list[Change], list[float]]:
        return list(self._odds), list(itertools.accumulate(self._odds.values()))

    @cached_property
    def _odds(self) -> dict[Change, float]:
        jumps, focus = self.tuning.jumps, self.tuning.focus
        usual = {
            jump: accepted / trials + _LEAST_ODDS for jump, (trials, accepted) in jumps.items()
        }
        odds, total, flipping = dict(usual), sum(usual.values()), {e: list[Change]() for e in focus}
        for jump in jumps:
            for edge in flipping.keys() & (jump.least_gone + jump.least_new):
                flipping[edge].append(jump)
        for edge, own in flipping.items():
            favour = focus[edge] * total / (sum(usual[jump] for jump in own) or 1)
            for jump in own:
                odds[jump] += usual[jump] * min(favour, _MOST_FAVOUR)
        return odds


def observe(trials: Trials, jump: Change, gain: float) -> None:
    """Count a trial. As far as it would be accepted, it is a trial of the reverse too."""
    forward, backward = math.exp(min(gain, 0)), math.exp(min(-gain, 0))
    for key, weight, chance in ((jump, 1.0, forward), (jump.reverse(), forward + 1e-6, backward)):
        tried, accepted = trials.get(key, (0.0, 0.0))
        trials[key] = tried + weight, accepted + weight * chance


def notice(trials: Trials, space: Space, state: State, candidate: State) -> None:
    """Count the change from a state to a candidate, unless it is hopeless."""
    gain = candidate.value - state.value
    if gain > -NEAR and len(trials) < 4 * _MOST_JUMPS:
        gone, new = difference(space, state.model, candidate.model)
        if gone or new:
            observe(trials, Change.of(gone, new), gain)


def pooled(earlier: Trials, fresh: Iterable[Trials]) -> Trials:
    """All the trials, without the jumps least worth making."""
    totals = dict(earlier)
    for trials in fresh:
        for jump, (tried, accepted) in trials.items():
            before = totals.get(jump, (0.0, 0.0))
            totals[jump] = before[0] + tried, before[1] + accepted

    def worth(jump: Change) -> float:
        odds = min(accepted / tried for tried, accepted in (totals[jump], totals[jump.reverse()]))
        single = len(jump.greatest_gone + jump.greatest_new) == 1
        return odds if single else odds * _LEAST_ODDS / _LEAST_COMPOUND_ODDS

    kept = sorted([jump for jump in totals if jump < jump.reverse()], key=worth, reverse=True)
    kept = [jump for jump in kept[:_MOST_JUMPS] if worth(jump) > _LEAST_ODDS / 10]
    return {key: totals[key] for jump in kept for key in (jump, jump.reverse())}
