"""The difference between two models, as a change that can be made to a third, and undone."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mosslike.models.terms import Generators, Term, canonical, holds, interactions, members
from mosslike.selection.posterior.spaces import Space

_MOST_ELEMENTS = 6_000  # a term of k variables holds about 2ᵏ, and cBIC can favour k = 12


class Change(NamedTuple):
    """The least and the greatest of the terms that go, and of those that come."""

    least_gone: Generators
    greatest_gone: Generators
    least_new: Generators
    greatest_new: Generators

    @classmethod
    def of(cls, gone: set[Term], new: set[Term]) -> Change:
        """The change that takes out some elements and puts in others."""

        def least(terms: set[Term]) -> Generators:
            lowest = [t for t in terms if not any(t ^ (1 << v) in terms for v in members(t))]
            return tuple(sorted(lowest))

        return cls(least(gone), canonical(gone, 0), least(new), canonical(new, 0))

    def reverse(self) -> Change:
        """The change that undoes this one."""
        return Change(self.least_new, self.greatest_new, self.least_gone, self.greatest_gone)

    def terms(self) -> tuple[set[Term], set[Term]]:
        """All that go, and all that come, in the hierarchical space."""
        gone, new = (
            {t for t in interactions(greatest) if any(t & low == low for low in least)}
            for least, greatest in (self[:2], self[2:])
        )
        return gone, new

    def make(self, space: Space, model: Generators) -> Generators | None:
        """The model after the change, if the reverse leads back and the constraints hold."""
        if not self.is_open(model):
            return None
        other = space.edited(model, self.least_gone, self.greatest_new)
        if other is None or not self.reverse().is_open(other) or space.violation(other):
            return None
        return other if space.edited(other, self.least_new, self.greatest_gone) == model else None

    def is_open(self, model: Generators) -> bool:
        """Whether a model holds all that goes, and none of what comes."""
        for term in self.greatest_gone:
            if not holds(model, term):
                return False
        return not any(holds(model, term) for term in self.least_new)


def difference(space: Space, model: Generators, other: Generators) -> tuple[set[Term], set[Term]]:
    """The elements that go and those that come; none if listing them would take too long."""
    if sum(map(space.count_within, set(model).symmetric_difference(other))) > _MOST_ELEMENTS:
        return set(), set()
    return space.difference(model, other)


def between(space: Space, model: Generators, other: Generators) -> list[Change]:
    """The whole change from one model to another, and then its parts that can be made alone."""
    gone, new = difference(space, model, other)
    changed = sorted(gone | new)
    groups = [set(changed)] if changed else []
    for least_shared in (1, 2):
        groups += _overlapping(changed, least_shared)
    return list(dict.fromkeys(Change.of(group & gone, group & new) for group in groups))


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
