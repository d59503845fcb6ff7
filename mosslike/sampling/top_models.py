"""The best models seen so far."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable

from mosslike.structure.terms import Generators

# cBIC's plateaus can hold millions of tied models, which must not crowd out all the others.
MOST_TIES = 20


def tie_key(value: float) -> float:
    """A key that tied models share, though their fits differ by rounding error."""
    return round(value, 5)


def size_key(model: Generators) -> tuple[int, Generators]:
    """A key that puts the smaller of two tied models first."""
    return sum([1 << term.bit_count() for term in model]), model


class TopModels:
    """Keeps about the ``size`` best distinct values, each with its smallest few models."""

    def __init__(self, size: int, entries: Iterable[tuple[Generators, float]] = ()) -> None:
        self.size = size
        self._values: dict[Generators, float] = {}
        self._floor, self._prune_at = -math.inf, 4 * size
        self.extend(entries)

    def offer(self, model: Generators, value: float) -> None:
        """Consider one model."""
        if value > -math.inf and value >= self._floor:
            self._values.setdefault(model, value)
            if len(self._values) > self._prune_at:
                self.ranked()

    def extend(self, entries: Iterable[tuple[Generators, float]]) -> None:
        """Consider several."""
        for model, value in entries:
            self.offer(model, value)

    def ranked(self) -> list[tuple[Generators, float]]:
        """The models kept, best first."""
        seen: Counter[float] = Counter()
        kept = []
        for model, value in sorted(
            self._values.items(), key=lambda e: (-tie_key(e[1]), size_key(e[0]))
        ):
            seen[tie_key(value)] += 1
            if len(seen) > self.size:
                self._floor = value
                break
            if seen[tie_key(value)] <= MOST_TIES:
                kept.append((model, value))
        self._values, self._prune_at = dict(kept), 2 * len(kept) + 2 * self.size
        return kept
