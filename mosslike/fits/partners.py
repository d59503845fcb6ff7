"""Which variable joins a term: those associated with it are proposed more often."""

from __future__ import annotations

import bisect
from array import array
from random import Random

import numpy as np

from mosslike.data.counts.sparse import SparseCounts
from mosslike.models.terms import Term, members
from mosslike.runtime.arrays import Floats

# Limits on the levels in all, on those whose partial correlations are found, and on the products.
_MOST_INDICATORS, _MOST_INVERTED, _MOST_PRODUCTS, _MOST_ROWS = 4_000, 1_000, 3e10, 20_000
_UNIFORM_SHARE = 0.3


def associations(data: SparseCounts) -> Floats:
    """Each pair's strength, from the correlations of its levels; partial ones if affordable."""
    shape, levels = data.shape, sum(data.shape)
    if levels > _MOST_INDICATORS:
        return 1 - np.eye(len(shape))
    starts = np.cumsum([0, *shape[:-1]])
    stride = -(-len(data.counts) // min(_MOST_ROWS, int(_MOST_PRODUCTS / levels**2)))
    cells, weights = data.cells[::stride], data.counts[::stride]
    flags = np.zeros((len(cells), levels))
    flags[np.arange(len(cells))[:, None], cells + starts] = 1
    flags -= weights @ flags / weights.sum()
    flags *= np.sqrt(weights)[:, None]
    flags /= np.maximum(np.linalg.norm(flags, axis=0), 1e-12)
    matrix = flags.T @ flags
    if levels <= _MOST_INVERTED:
        matrix = np.linalg.inv(matrix + 0.3 * np.eye(levels)).astype(np.float64)
    strength = np.add.reduceat(np.add.reduceat(matrix**2, starts, axis=0), starts, axis=1)
    np.fill_diagonal(strength, 0)
    # Among so many, the chance and indirect correlations would together swamp the few strong ones.
    return strength if levels <= _MOST_INVERTED else strength**2


class Partners:
    """For each variable, the chance that it proposes each of the others."""

    def __init__(self, strength: Floats) -> None:
        self.variables = len(strength)
        others = 1 - np.eye(self.variables)
        uniform = others / max(self.variables - 1, 1)
        informed = strength + 1e-12 * others
        informed /= np.maximum(informed.sum(axis=1, keepdims=True), 1e-300)
        chances = _UNIFORM_SHARE * uniform + (1 - _UNIFORM_SHARE) * informed
        self.cumulative: Floats = chances.cumsum(axis=1)
        self._chances = [array("d", row.tobytes()) for row in chances]
        self._cumulative = [array("d", row.tobytes()) for row in self.cumulative]

    def grow(self, parent: Term, random: Random) -> Term:
        """The parent term with one more variable, which one of its own proposes; or 0."""
        proposer = members(parent)[int(random.random() * parent.bit_count())]
        v = bisect.bisect(self._cumulative[proposer], random.random())
        return parent | (1 << v) if v < self.variables and not (parent >> v) & 1 else 0

    def strongest(self, v: int, most: int) -> list[int]:
        """The variables that one proposes most often."""
        return [w for w in np.argsort(self._chances[v])[::-1][:most].tolist() if w != v]

    def chance(self, parent: Term, term: Term) -> float:
        """The probability that :meth:`grow` turns the parent into the term."""
        v = (term ^ parent).bit_length() - 1
        return sum([self._chances[u][v] for u in members(parent)]) / parent.bit_count()

    def total_chance(self, term: Term, parents: list[Term]) -> float:
        """The sum of :meth:`chance` over the term's parents."""
        return sum([self.chance(parent, term) for parent in parents])
