"""Propose a neighbouring model, with the log of its Hastings ratio."""

from __future__ import annotations

import bisect
import math
from random import Random
from typing import NamedTuple

import numpy as np

from mosslike.runtime.arrays import Floats
from mosslike.sampling.spaces import Space
from mosslike.structure.terms import Generators, Term, members
from mosslike.table import Table

_MOST_INDICATORS, _MOST_ROWS = 3_000, 20_000
_UNIFORM_SHARE = 0.3
_ADD = _DELETE = 0.35  # the rest are swaps


class Proposal(NamedTuple):
    """A candidate y from x, and log q(y → x) − log q(x → y)."""

    model: Generators
    log_ratio: float


def associations(table: Table, partial: bool) -> Floats:
    """Summed squared correlations between the levels of each pair, or partial correlations."""
    shape, tally = table.shape, table._tally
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
        return None if proposal is None or self.space.fault(proposal.model) else proposal

    def add(self, model: Generators, random: Random) -> Proposal | None:
        """Grow a random stem into a new element."""
        stems = self.space.stems(model)
        element = self._grow(pick(stems, random), random)
        larger = element and self.space.added(model, element)
        if not larger:
            return None
        forward = self._growth(element) / len(stems)
        return Proposal(larger, -math.log(forward * len(self.space.elements(larger))))

    def delete(self, model: Generators, random: Random) -> Proposal | None:
        """Delete a random element."""
        elements = self.space.elements(model)
        smaller = elements and self.space.deleted(model, element := pick(elements, random))
        if not smaller:
            return None
        stems = len(self.space.stems(model)) - self.space.stem_change()
        return Proposal(smaller, math.log(self._growth(element) / stems * len(elements)))

    def swap(self, model: Generators, random: Random) -> Proposal | None:
        """Delete a random element, and grow all but one of its variables into another."""
        elements = self.space.elements(model)
        smaller = elements and self.space.deleted(model, old := pick(elements, random))
        if not smaller:
            return None
        stem = old ^ 1 << pick(members(old), random)
        new = self._grow(stem, random)
        swapped = new not in (0, old) and self.space.added(smaller, new)
        if not swapped:
            return None
        backward = self._nomination(stem, old) / len(self.space.elements(swapped))
        return Proposal(swapped, math.log(backward * len(elements) / self._nomination(stem, new)))

    def _grow(self, stem: Term, random: Random) -> Term:
        """The stem with one more variable, or 0."""
        v = bisect.bisect(self._cumulative[pick(members(stem), random)], random.random())
        return stem | 1 << v if v < self.space.variables and not stem >> v & 1 else 0

    def _nomination(self, stem: Term, element: Term) -> float:
        """The probability that :meth:`_grow` turns the stem into the element."""
        v = (element ^ stem).bit_length() - 1
        return sum([self._chances[u][v] for u in members(stem)]) / stem.bit_count()

    def _growth(self, element: Term) -> float:
        return sum([self._nomination(element ^ 1 << v, element) for v in members(element)])


def pick(items: list[int] | tuple[int, ...], random: Random) -> int:
    """A random item. Only ``random()`` is promised to be the same in every version of Python."""
    return items[int(random.random() * len(items))]
