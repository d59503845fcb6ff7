"""Propose a neighbouring model, with the log of its Hastings ratio."""

from __future__ import annotations

import bisect
import math
from random import Random
from typing import NamedTuple

import numpy as np

from mosslike.cells.sparse import SparseCounts
from mosslike.runtime.arrays import Floats
from mosslike.sampling.spaces import Space
from mosslike.structure.terms import Generators, Term, members

_MOST_INDICATORS, _MOST_ROWS = 3_000, 20_000
_UNIFORM_SHARE = 0.3
_ADD = _DELETE = 0.35  # the rest are swaps


class Proposal(NamedTuple):
    """A candidate y from x, and log q(y → x) − log q(x → y)."""

    model: Generators
    log_ratio: float


def associations(table: SparseCounts, partial: bool) -> Floats:
    """Summed squared correlations between the levels of each pair, or partial correlations."""
    shape, tally = table.shape, table
    if sum(shape) > _MOST_INDICATORS:
        return 1 - np.eye(len(shape))
    starts = np.cumsum([0, *shape[:-1]])
    stride = -(-len(tally.counts) // _MOST_ROWS)
    cells, weights = tally.cells[::stride], tally.counts[::stride]
    flags = np.zeros((len(cells), sum(shape)))
    flags[np.arange(len(cells))[:, None], cells + starts] = 1
    flags -= weights @ flags / weights.sum()
    flags *= np.sqrt(weights)[:, None]
    flags /= np.maximum(np.linalg.norm(flags, axis=0), 1e-12)
    matrix = flags.T @ flags
    if partial:
        matrix = np.linalg.inv(matrix + 0.3 * np.eye(len(matrix))).astype(np.float64)
    strength = np.add.reduceat(np.add.reduceat(matrix**2, starts, axis=0), starts, axis=1)
    np.fill_diagonal(strength, 0)
    return strength


class LocalMoves:
    """Add an element, delete one, or swap one of its variables.

    To grow a term, one of its variables nominates another, favouring those associated with it.
    Each method gives ``None`` where its candidate does not exist, and the chain then stays put.
    """

    def __init__(self, space: Space, strength: Floats) -> None:
        self.space = space
        others = 1 - np.eye(space.variables)
        uniform = others / max(space.variables - 1, 1)
        informed = (strength + 1e-12 * others) / (strength + 1e-12).sum(axis=1, keepdims=True)
        chances = _UNIFORM_SHARE * uniform + (1 - _UNIFORM_SHARE) * informed
        self._chances = chances.tolist()
        self._cumulative = chances.cumsum(axis=1).tolist()

    def propose(self, model: Generators, random: Random) -> Proposal | None:
        """One of the three moves, if its candidate meets the constraints."""
        kind = random.random()
        move = self.add if kind < _ADD else self.delete if kind < _ADD + _DELETE else self.swap
        proposal = move(model, random)
        return None if proposal is None or self.space.violation(proposal.model) else proposal

    def add(self, model: Generators, random: Random) -> Proposal | None:
        """Grow a random parent into a new element."""
        parent_terms = self.space.parent_terms(model)
        element = self._grow(pick(parent_terms, random), random)
        larger = element and self.space.added(model, element)
        if not larger:
            return None
        forward = self._growth(element) / len(parent_terms)
        return Proposal(larger, -math.log(forward * len(self.space.elements(larger))))

    def delete(self, model: Generators, random: Random) -> Proposal | None:
        """Delete a random element."""
        elements = self.space.elements(model)
        smaller = elements and self.space.deleted(model, element := pick(elements, random))
        if not smaller:
            return None
        parent_terms = len(self.space.parent_terms(model)) - self.space.parent_change()
        return Proposal(smaller, math.log(self._growth(element) / parent_terms * len(elements)))

    def swap(self, model: Generators, random: Random) -> Proposal | None:
        """Delete a random element, and grow all but one of its variables into another."""
        elements = self.space.elements(model)
        smaller = elements and self.space.deleted(model, old := pick(elements, random))
        if not smaller:
            return None
        parent = old ^ 1 << pick(members(old), random)
        new = self._grow(parent, random)
        swapped = new not in (0, old) and self.space.added(smaller, new)
        if not swapped:
            return None
        backward = self._proposal_probability(parent, old) / len(self.space.elements(swapped))
        return Proposal(
            swapped, math.log(backward * len(elements) / self._proposal_probability(parent, new))
        )

    def _grow(self, parent: Term, random: Random) -> Term:
        """The parent with one more variable, or 0."""
        v = bisect.bisect(self._cumulative[pick(members(parent), random)], random.random())
        return parent | 1 << v if v < self.space.variables and not parent >> v & 1 else 0

    def _proposal_probability(self, parent: Term, element: Term) -> float:
        """The probability that :meth:`_grow` turns the parent into the element."""
        v = (element ^ parent).bit_length() - 1
        return sum([self._chances[u][v] for u in members(parent)]) / parent.bit_count()

    def _growth(self, element: Term) -> float:
        return sum(
            [self._proposal_probability(element ^ 1 << v, element) for v in members(element)]
        )


def pick(items: list[int] | tuple[int, ...], random: Random) -> int:
    """A random item. Only ``random()`` is promised to be the same in every version of Python."""
    return items[int(random.random() * len(items))]
