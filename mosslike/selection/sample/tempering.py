"""Non-reversible parallel tempering (Syed, Bouchard-Côté, Deligiannidis and Doucet 2022).

Replicas run at inverse temperatures from 1 down. Neighbours try to swap, the even pairs and the odd
pairs in turn, which lets a state travel the ladder in a straight line.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from random import Random

import numpy as np
from scipy.special import erfcinv

from mosslike.runtime.arrays import Floats

_RISING, _FALLING = 1, -1
_WIDEST_GAP, _NARROWEST_GAP, _HOTTEST = math.log(2), 0.002, 0.01
_ACCEPTANCE, _MOST_RUNGS = 0.2, 16
# With more variables than this, a ladder that could be afforded would span almost nothing.
_MOST_TEMPERED = 150


def first_gaps(variables: int) -> list[float]:
    """The gaps in log β between the rungs of an untuned ladder."""
    rungs = min(variables, _MOST_RUNGS) if variables <= _MOST_TEMPERED else 1
    return [1 / variables**0.5] * (rungs - 1)


def betas_of(gaps: Sequence[float]) -> list[float]:
    """The inverse temperatures, of which the first is exactly 1."""
    return np.maximum(np.exp(-np.cumsum([0, *gaps])), _HOTTEST).tolist()


def tuned(gaps: Sequence[float], swaps: Floats) -> list[float]:
    """Gaps at which all pairs would swap as often, given each pair's trials and acceptances.

    If log weights are normal, a pair accepts erfc(c × gap) of its swaps, whatever c is.
    """
    rates = (swaps[:, 1] + _ACCEPTANCE) / (swaps[:, 0] + 1)
    factors = np.clip(erfcinv(_ACCEPTANCE) / erfcinv(rates), 0.5, 2)
    return np.clip(gaps * factors, _NARROWEST_GAP, _WIDEST_GAP).tolist()


@dataclass
class Ladder:
    """The journeys of the states on some rungs."""

    headings: list[int] = field(default_factory=list)  # of the state on each rung; 0 at first
    round_trips: int = 0  # from the cold rung to the hottest, and back
    rounds: int = 0

    def swap(
        self, order: list[int], values: Sequence[float], betas: Sequence[float], random: Random
    ) -> dict[int, float]:
        """One round. ``order`` has the replica on each rung; returns each pair's acceptance."""
        chances, headings = {}, self.headings
        for k in range(self.rounds % 2, len(betas) - 1, 2):
            gain = (betas[k] - betas[k + 1]) * (values[order[k + 1]] - values[order[k]])
            chances[k] = math.exp(min(gain, 0.0))
            if random.random() < chances[k]:
                order[k], order[k + 1] = order[k + 1], order[k]
                headings[k], headings[k + 1] = headings[k + 1], headings[k]
        self.rounds += 1
        if len(betas) > 1:
            self.round_trips += headings[0] == _FALLING
            headings[0] = _RISING
            headings[-1] = _FALLING if headings[-1] else 0
        return chances
