"""What a search has found: its best models, its modes, and where each round ended."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache

from mosslike.models.terms import Generators, Term, edges_of

Weighted = list[tuple[Generators, float]]  # models with their log weights

# cBIC's plateaus can hold millions of tied models, which must not crowd out all the others.
MOST_TIES = 20
DEPTH = 10.0  # a mode this far below the best has no weight to speak of
_MOST_ENDS, _MOST_MODES = 200, 24
CLOSE_EDGES = 2  # two models that differ in no more are one mode


def tie_key(value: float) -> float:
    """A key that tied models share, though their fits differ by rounding error."""
    return (value * 1e5 + 0.5) // 1 / 1e5


@lru_cache(1 << 13)
def size_key(model: Generators) -> tuple[int, Generators]:
    """A key that puts the smaller of two tied models first."""
    return sum([1 << term.bit_count() for term in model]), model


class TopModels:
    """Keeps about the ``size`` best distinct values, each with its smallest few models."""

    def __init__(
        self, size: int, entries: Iterable[tuple[Generators, float]] = (), floor: float = -math.inf
    ) -> None:
        self.size = size
        self._values: dict[Generators, float] = {}
        self.floor, self._prune_at = floor, 4 * size
        self.extend(entries)

    def offer(self, model: Generators, value: float) -> None:
        """Consider one model. Of two values the greater stands, since a fit only falls short."""
        if value > self._values.get(model, -math.inf) and value >= self.floor:
            self._values[model] = value
            if len(self._values) > self._prune_at:
                self.ranked()

    def extend(self, entries: Iterable[tuple[Generators, float]]) -> None:
        """Consider several."""
        for model, value in entries:
            self.offer(model, value)

    def ranked(self) -> Weighted:
        """The models kept, best first."""
        kept, last, distinct, ties = [], math.nan, 0, 0
        for key, _, model, value in sorted(
            (-tie_key(value), size_key(model), model, value)
            for model, value in self._values.items()
        ):
            distinct, ties, last = (
                (distinct, ties + 1, last) if key == last else (distinct + 1, 1, key)
            )
            if distinct > self.size:
                self.floor = value
                break
            if ties <= MOST_TIES:
                kept.append((model, value))
        self._values, self._prune_at = dict(kept), 2 * len(kept) + 2 * self.size
        return kept


@dataclass
class Archive:
    """Each list is best first, and does not depend on the order in which the finds came.

    Attributes
    ----------
    best
        The best models, however they were found.
    ends
        The local optima at which cycles of annealing, and climbs, have ended.
    rounds
        The best model of each round, in the order of their ending.
    hints
        Terms that a scan found, which every later cycle tries.
    floor
        A log weight that is known to be too low for ``best``.
    """

    best: Weighted = field(default_factory=list)
    ends: Weighted = field(default_factory=list)
    rounds: Weighted = field(default_factory=list)
    hints: list[Term] = field(default_factory=list)
    floor: float = -math.inf

    def add(self, size: int, found: Weighted, ends: Weighted) -> None:
        """Take in some finds, keeping the best ``size`` distinct values."""
        known = dict(self.best)
        if fresh := [(m, v) for m, v in [*found, *ends] if v > known.get(m, self.floor)]:
            top = TopModels(size, [*self.best, *fresh], self.floor)
            self.best, self.floor = top.ranked(), top.floor
        if ends:
            self.ends = TopModels(_MOST_ENDS, [*self.ends, *ends]).ranked()

    def near(self, depth: float) -> Weighted:
        """The best few ends, as far as they are within a depth of the first."""
        return [end for end in self.ends[:_MOST_MODES] if end[1] > self.ends[0][1] - depth]

    def modes(self) -> Weighted:
        """The ends that have any weight, without those that are close to a better one."""
        modes, graphs = Weighted(), list[set[Term]]()
        for model, value in self.ends:
            if value < self.ends[0][1] - DEPTH or len(modes) == _MOST_MODES:
                break
            edges = edges_of(model)
            if all(len(edges ^ other) > CLOSE_EDGES for other in graphs):
                modes.append((model, value))
                graphs.append(edges)
        return modes


class FoundModels:
    """What one task adds to the archive."""

    def __init__(self, size: int, floor: float = -math.inf) -> None:
        self.top, self.ends = TopModels(size, floor=floor), Weighted()

    def end_at(self, model: Generators, value: float) -> None:
        """Record a local optimum, whose value must be exact and depend on the model alone."""
        if value > -math.inf:
            self.ends.append((model, value))
