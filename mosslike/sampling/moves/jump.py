"""Repeat a change that warm-up found likely to be accepted, in either direction.

A jump may flip one term, or carry a chain from one mode to another. The list and its odds are
frozen before sampling, so few fits go to hopeless proposals, and the ratio allows for the odds.
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from random import Random
from typing import NamedTuple, TypeAlias

from mosslike.sampling.metropolis import Proposal
from mosslike.sampling.spaces import Space
from mosslike.structure.terms import Generators, Term, canonical, holds, members

_LEAST_ODDS, _MOST_JUMPS, _MOST_FAVOUR = 0.004, 3_000, 50
_MOST_ELEMENTS = 6_000  # a term of k variables holds about 2ᵏ, and cBIC can favour k = 12
# A jump of several terms must be accepted this often, or it only repeats the single ones.
_LEAST_COMPOUND_ODDS = 0.02


class Jump(NamedTuple):
    """The least and the greatest of the terms that go, and of those that come."""

    least_gone: Generators
    greatest_gone: Generators
    least_new: Generators
    greatest_new: Generators

    def reverse(self) -> Jump:
        """The jump that undoes this one."""
        return Jump(self.least_new, self.greatest_new, self.least_gone, self.greatest_gone)


# For each jump, how often it was tried, and the sum of its chances of acceptance.
Record: TypeAlias = dict[Jump, tuple[float, float]]
Focus: TypeAlias = dict[Term, float]  # some edges, with shares that add up to one


def jump_of(gone: set[Term], new: set[Term]) -> Jump:
    """The jump that takes out some elements and puts in others."""

    def least(terms: set[Term]) -> Generators:
        lowest = [t for t in terms if not any(t ^ (1 << v) in terms for v in members(t))]
        return tuple(sorted(lowest))

    return Jump(least(gone), canonical(gone, 0), least(new), canonical(new, 0))


def difference(space: Space, model: Generators, other: Generators) -> tuple[set[Term], set[Term]]:
    """The elements that go and those that come; none if listing them would take too long."""
    if sum(map(space.count_within, set(model).symmetric_difference(other))) > _MOST_ELEMENTS:
        return set(), set()
    return space.difference(model, other)


def jumps_between(space: Space, model: Generators, other: Generators) -> list[Jump]:
    """The whole change from one model to another, and its parts that can be made alone."""
    gone, new = difference(space, model, other)
    changed = sorted(gone | new)
    groups = [set(changed)] if changed else []
    for least_shared in (1, 2):
        groups += _overlapping(changed, least_shared)
    return list(dict.fromkeys(jump_of(group & gone, group & new) for group in groups))


def _overlapping(terms: Sequence[Term], least_shared: int) -> Iterator[set[Term]]:
    """The classes of terms that are linked by sharing so many variables."""
    keys = {term: list(itertools.combinations(members(term), least_shared)) for term in terms}
    holders: dict[tuple[int, ...], list[Term]] = {}
    for term, shared in keys.items():
        for key in shared:
            holders.setdefault(key, []).append(term)
    for first in terms:
        group, waiting = set(), [first]
        while waiting:
            if (term := waiting.pop()) in keys:
                group.add(term)
                waiting += [other for key in keys.pop(term) for other in holders.pop(key, ())]
        if group:
            yield group


def make(space: Space, model: Generators, jump: Jump) -> Generators | None:
    """The model after a jump, if the reverse jump leads back and the constraints hold."""
    if not _is_open(model, jump):
        return None
    other = space.edited(model, jump.least_gone, jump.greatest_new)
    if other is None or not _is_open(other, jump.reverse()) or space.violation(other):
        return None
    return other if space.edited(other, jump.least_new, jump.greatest_gone) == model else None


def _is_open(model: Generators, jump: Jump) -> bool:
    for term in jump.greatest_gone:
        if not holds(model, term):
            return False
    return not any(holds(model, term) for term in jump.least_new)


def observe(record: Record, jump: Jump, gain: float) -> None:
    """Count a trial. As far as it would be accepted, it is a trial of the reverse too."""
    forward, backward = math.exp(min(gain, 0)), math.exp(min(-gain, 0))
    for key, weight, chance in ((jump, 1.0, forward), (jump.reverse(), forward + 1e-6, backward)):
        trials, accepted = record.get(key, (0.0, 0.0))
        record[key] = trials + weight, accepted + weight * chance


def pooled(records: Iterable[Record], earlier: Record | None = None) -> Record:
    """The mean of some records plus an earlier one, without the jumps least worth making."""
    records, totals = list(records), dict(earlier or {})
    for record in records:
        for jump, (trials, accepted) in record.items():
            before = totals.get(jump, (0.0, 0.0))
            totals[jump] = before[0] + trials / len(records), before[1] + accepted / len(records)

    def worth(jump: Jump) -> float:
        odds = min(accepted / trials for trials, accepted in (totals[jump], totals[jump.reverse()]))
        single = len(jump.greatest_gone + jump.greatest_new) == 1
        return odds if single else odds * _LEAST_ODDS / _LEAST_COMPOUND_ODDS

    kept = sorted([jump for jump in totals if jump < jump.reverse()], key=worth, reverse=True)
    kept = [jump for jump in kept[:_MOST_JUMPS] if worth(jump) > _LEAST_ODDS / 10]
    return {key: totals[key] for jump in kept for key in (jump, jump.reverse())}


class Jumps:
    """Proposes each jump of a record about as often as it is accepted.

    ``focus`` shares out as many proposals again among some edges, for the jumps that flip them.
    """

    def __init__(self, space: Space, record: Record, focus: Focus | None = None) -> None:
        self.space, self.jumps = space, list(record)
        self._odds = {
            jump: accepted / trials + _LEAST_ODDS for jump, (trials, accepted) in record.items()
        }
        if focus:
            self._favour(focus)
        self._ends = list(itertools.accumulate(self._odds.values()))
        self.last: Jump | None = None

    def _favour(self, focus: Focus) -> None:
        usual, flipping = dict(self._odds), {edge: list[Jump]() for edge in focus}
        for jump in self.jumps:
            for edge in flipping.keys() & (jump.least_gone + jump.least_new):
                flipping[edge].append(jump)
        total = sum(usual.values())
        for edge, jumps in flipping.items():
            own = sum(usual[jump] for jump in jumps)
            for jump in jumps:
                self._odds[jump] += usual[jump] * min(focus[edge] * total / own, _MOST_FAVOUR)

    def __call__(self, model: Generators, random: Random, /) -> Proposal | None:
        if not self.jumps:
            return None
        self.last = jump = self.jumps[bisect.bisect(self._ends, random.random() * self._ends[-1])]
        other = make(self.space, model, jump)
        if other is None:
            return None
        return Proposal(other, math.log(self._odds[jump.reverse()] / self._odds[jump]))
