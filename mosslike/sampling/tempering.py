"""Non-reversible parallel tempering (Syed, Bouchard-Côté, Deligiannidis and Doucet 2022).

Replicas run at inverse temperatures from 1 down. Neighbours try to swap, the even pairs and the odd
pairs in turn, which lets a state travel the ladder in a straight line. This wraps any step, as
it needs only the replicas' values, and gives back their rungs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from random import Random

_RISING, _FALLING = 1, -1
_WIDEST_GAP, _NARROWEST_GAP, _HOTTEST = math.log(2), 0.002, 0.01


@dataclass
class Ladder:
    """The gaps in log β between rungs, and the journeys of the states on them."""

    gaps: list[float] = field(default_factory=list)
    headings: list[int] = field(default_factory=list)  # of the state on each rung; 0 at first
    round_trips: int = 0  # from the cold rung to the hottest, and back
    rounds: int = 0

    @classmethod
    def even(cls, rungs: int, gap: float) -> Ladder:
        """A geometric ladder."""
        return cls([gap] * (rungs - 1), [0] * rungs)

    @property
    def betas(self) -> list[float]:
        """The inverse temperatures, of which the first is exactly 1."""
        betas = [1.0]
        for gap in self.gaps:
            betas.append(max(betas[-1] * math.exp(-gap), _HOTTEST))
        return betas

    def swap(
        self, order: list[int], values: Sequence[float], betas: Sequence[float], random: Random
    ) -> dict[int, float]:
        """One round. ``order`` has the replica on each rung; returns each pair's acceptance."""
        chances, headings = {}, self.headings
        for k in range(self.rounds % 2, len(self.gaps), 2):
            gain = (betas[k] - betas[k + 1]) * (values[order[k + 1]] - values[order[k]])
            chances[k] = math.exp(min(gain, 0.0))
            if random.random() < chances[k]:
                order[k], order[k + 1] = order[k + 1], order[k]
                headings[k], headings[k + 1] = headings[k + 1], headings[k]
        self.rounds += 1
        if self.gaps:
            self.round_trips += headings[0] == _FALLING
            headings[0] = _RISING
            headings[-1] = _FALLING if headings[-1] else 0
        return chances

    def tune(self, chances: dict[int, float], wanted: float, rate: float) -> None:
        """In warm-up, move each gap towards the ``wanted`` acceptance, so that all reject alike."""
        for k, chance in chances.items():
            gap = self.gaps[k] * math.exp(rate * (chance - wanted))
            self.gaps[k] = min(max(gap, _NARROWEST_GAP), _WIDEST_GAP)
        self.round_trips = 0
